from functools import cache

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from firmware_bridge.errors import ConfigError, DesignError
from monitor.config.loading import load_config
from monitor.rail.track_uio_vertical.monitor import TrackUioVertical
from tests.support.running import run_monitor
from tests.support.track_runs import RATE_HZ, LevelScore, TrackRun, band_pass, track_run

NAME = TrackUioVertical.name
DIP = {"kind": "level", "at_m": 700, "size_mm": -22, "length_m": 8}


@cache
def service():
    speed_kmh = [[0, 55], [25, 75], [60, 60]]
    return track_run("metro", 60, speed_kmh=speed_kmh, load_factor=1.2, track={"defects": [DIP]})


def monitor(channels, **options):
    return run_monitor("metro", NAME, channels, **options)


def spoiled(names, from_s, until_s=60, value=np.nan):
    channels = {name: values.copy() for name, values in service().channels.items()}
    for name in names:
        channels[name][round(from_s * RATE_HZ) : round(until_s * RATE_HZ)] = value
    return monitor(channels)


def alarm_places(result):
    return [event.distance_m for event in result.raised()]


def test_the_level_and_its_uncertainty_agree_with_a_richer_plant():
    result = monitor(service().channels)
    score = LevelScore(result, service())
    assert score.relative_error < 0.06
    assert score.covered == 1
    assert min(score.d1_within_bounds, score.level_within_bounds) > 0.9
    assert np.nanmedian(result["level_d1_sigma_mm"]) < 0.1
    assert np.diff(result["distance_m"]) == pytest.approx(0.25)
    assert result["distance_m"][-1] == pytest.approx(result.summary["distance_m"], abs=0.3)


def test_a_dip_raises_one_alarm_with_its_place_and_size():
    (event,) = monitor(service().channels).raised()
    assert (event.subject, event.severity) == ("level", "intervention")
    assert event.distance_m == pytest.approx(700, abs=0.5)
    true_mm = band_pass(service().level_mm, 3, 25).min()
    assert event.evidence["size_mm"] == pytest.approx(true_mm, abs=2 * event.evidence["sigma_mm"])


@pytest.mark.parametrize("block_samples", [3, 401])
def test_results_do_not_depend_on_the_blocks(block_samples):
    whole, cut = (monitor(service().channels, block_samples=size) for size in (20000, block_samples))
    for name, column in whole.columns.items():
        np.testing.assert_array_equal(cut[name], column)
    assert cut.alarms == whole.alarms


def test_a_stop_leaves_no_gap_and_no_alarm():
    run = track_run(
        "metro", 130, speed_kmh=[[0, 70], [20, 70], [40, 0], [90, 0], [110, 70]], load_factor=0.85
    )
    result = monitor(run.channels)
    score = LevelScore(result, run)
    assert (score.covered, result.alarms) == (1, [])
    assert score.relative_error < 0.12


def test_running_back_measures_the_same_track_again():
    dip = DIP | {"at_m": 300}
    run = track_run(
        "metro", 85, speed_kmh=[[0, 60], [25, 60], [42, 0], [46, 0], [63, -60]], track={"defects": [dip]}
    )
    result = monitor(run.channels)
    turn_m = cumulative_trapezoid(run.channels["speed_m_s"], dx=1 / RATE_HZ).max()
    assert alarm_places(result) == pytest.approx([300, 2 * turn_m - 300], abs=1)
    there = run.distance_m < turn_m
    path_m = np.concatenate([run.distance_m[there], 2 * turn_m - run.distance_m[there][::-1]])
    unfolded = TrackRun({}, path_m, np.concatenate([run.level_mm[there], run.level_mm[there][::-1]]))
    assert LevelScore(result, unfolded).relative_error < 0.12


@pytest.mark.parametrize("name", ["bogie1_az", "bogie2_gy", "bogie1_front_right_az", "car_rear_az"])
@pytest.mark.parametrize("until_s", [25, 60])
def test_any_one_sensor_may_die_or_come_back(name, until_s):
    result = spoiled([name], 20.3, until_s)
    score = LevelScore(result, service())
    assert score.covered == 1
    assert score.relative_error < 0.08
    assert alarm_places(result) == pytest.approx([700], abs=1)


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e30])
def test_a_few_lost_or_corrupt_samples_are_bridged(value):
    score = LevelScore(spoiled(service().channels, 20, 20.015, value), service())
    assert score.covered == 1
    assert score.relative_error < 0.08


def test_a_short_gap_in_an_impact_is_not_bridged():
    channels = {name: values.copy() for name, values in service().channels.items()}
    since_s = np.maximum(np.arange(len(channels["bogie1_az"])) / RATE_HZ - 20, 0)
    for name in (name for name in channels if name.startswith("bogie") and name.endswith("az")):
        channels[name] += 30 * np.exp(-20 * since_s) * np.cos(200 * since_s) * (since_s > 0)
        channels[name][20 * RATE_HZ + 5 : 20 * RATE_HZ + 9] = np.nan
    result = monitor(channels)
    assert 0.8 < LevelScore(result, service()).covered < 1
    assert alarm_places(result) == pytest.approx([700], abs=2)


@pytest.mark.parametrize("lost", ["bogie2", "speed", ""], ids=["a bogie", "the speed", "everything"])
def test_an_outage_leaves_empty_cells_and_no_false_alarm(lost):
    result = spoiled([name for name in service().channels if name.startswith(lost)], 24, 28)
    score = LevelScore(result, service())
    assert 0.75 < score.covered < 0.95
    assert alarm_places(result) == pytest.approx([700], abs=2)


def test_it_tells_how_many_metres_it_judged_and_why_not_more():
    lost = spoiled([name for name in service().channels if name.startswith("bogie")], 20, 30)
    assert lost.coverage.judged == lost.summary["measured_m"]
    assert lost.coverage.total == pytest.approx(lost.summary["distance_m"], abs=0.5)
    assert lost.coverage.not_judged["sensors missing or masked"] == pytest.approx(205, abs=25)
    crawl = monitor(service().channels | {"speed_m_s": service().channels["speed_m_s"] / 50}).coverage
    assert crawl.judged == 0 < crawl.not_judged["too slow"]


def test_channels_that_start_late_cost_only_their_own_time():
    result = spoiled(service().channels.keys() - {"speed_m_s"}, 0, 0.5)
    assert LevelScore(result, service()).covered == 1


def test_a_car_sensor_that_starts_a_moment_late_costs_no_accuracy():
    late, prompt = (LevelScore(spoiled(["car_rear_az"], 0, until_s), service()) for until_s in (0.02, 0))
    assert late.relative_error < 1.02 * prompt.relative_error


@pytest.mark.parametrize("samples", [1, 2, 300, 1500])
def test_a_short_log_gives_rows_up_to_its_end(samples):
    result = monitor({name: values[:samples] for name, values in service().channels.items()})
    assert result["distance_m"][-1] == pytest.approx(result.summary["distance_m"], abs=0.3)
    assert np.isnan(result["level_mm"][:100]).all()


def test_the_papers_bogie_sensors_are_enough():
    wanted = ("speed_m_s", "bogie1_az", "bogie1_gy", "bogie2_az", "bogie2_gy")
    result = monitor({name: service().channels[name] for name in wanted})
    assert LevelScore(result, service()).relative_error < 0.12


def test_too_few_sensors_are_refused_with_the_reason():
    with pytest.raises(DesignError, match="no channels measure the pitch of bogie2"):
        monitor(
            {name: service().channels[name] for name in ("speed_m_s", "bogie1_az", "bogie1_gy", "bogie2_az")}
        )


def test_the_top_speed_follows_the_line():
    run = track_run("coach", 20, speed_kmh=230)
    score = LevelScore(run_monitor("coach", NAME, run.channels), run)
    assert score.covered > 0.8
    assert score.relative_error < 0.15


def test_a_speed_that_flickers_at_the_top_leaves_no_shreds_of_level():
    channels = {name: values[: 30 * round(RATE_HZ)] for name, values in service().channels.items()}
    channels["speed_m_s"] = 160 / 3.6 + 0.5 * np.sin(np.arange(len(channels["speed_m_s"])) / RATE_HZ * 2)
    assert np.isnan(monitor(channels)["level_mm"]).all()


def test_placed_poles_find_the_dip_through_changes_of_speed():
    settings = {"gains": "pole_placement", "pade_order": 2, "top_speed_kmh": 80}
    result = run_monitor(load_config("metro", {"monitors": {NAME: settings}}), NAME, service().channels)
    assert (
        LevelScore(monitor(service().channels), service()).relative_error
        < LevelScore(result, service()).relative_error
        < 0.207
    )
    assert alarm_places(result) == pytest.approx([700], abs=1)


def test_placed_poles_are_refused_where_their_gains_are_too_large():
    with pytest.raises(ConfigError, match="needs pade_order = 2"):
        load_config("metro", {"monitors": {NAME: {"gains": "pole_placement"}}})
