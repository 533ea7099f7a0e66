"""`load` and `damper_health` on the nonlinear plant, with springs off the sheet and imperfect sensors."""

from functools import cache

import numpy as np
import pytest

from monitor.config.loading import load_config
from monitor.framework.records import Block
from monitor.outputs.report.page import Report
from monitor.rig.rail import RailRun
from monitor.supervisor.pipeline import Pipeline
from monitor.supervisor.session import RunSummary
from tests.support.rail_sheets import rail_sheet
from tests.support.running import run_monitors
from tests.support.sensed import sensed
from tests.validation.robustness_runs import JESUSSEK_CHANNELS

WEAK = {"vertical_damper_rear_left": 0.7, "yaw_damper_front_right": 0.3, "lateral_damper_rear_right": 0.7}


@cache
def coach(seconds, *faults, preset="coach", **changes):
    keys = ("name", "health", "time_s")
    run = {"speed_kmh": 180, "load_factor": 1.15, "spring_scatter": 0.02} | changes
    run["damper_faults"] = [dict(zip(keys, fault, strict=False)) for fault in faults]
    return sensed(rail_sheet(preset), RailRun(**run), seconds, seed=5)


def judge(channels, preset="coach", **options):
    return run_monitors(preset, ["damper_health"], channels, **options)


def subjects(run):
    return {alarm.subject for alarm in run.raised()}


@pytest.mark.parametrize("fourteen", [False, True])
def test_three_weak_dampers_and_the_load(fourteen):
    channels = coach(21, *WEAK.items())
    runs = judge({name: channels[name] for name in JESUSSEK_CHANNELS} if fourteen else channels)
    health = runs["damper_health"]
    assert subjects(health) == {"vertical_damper_rear_left", "yaw_damper_front_right", "lateral_damper_rear"}
    assert health.raised("yaw_damper_front_right")[-1].severity == "intervention"
    for name in rail_sheet("coach").dampers:
        true = 0.85 if name.startswith("lateral_damper_rear") else WEAK.get(name, 1)
        assert abs(health[f"{name}_health"][-1] - true) < 3 * health[f"{name}_sigma"][-1] < 0.1
    assert runs["load"]["load_factor"][-1] == pytest.approx(1.15, abs=0.025)


def test_a_sudden_fault_is_found_in_seconds_and_clears_after_the_repair():
    damper = "yaw_damper_rear_left"
    health = judge(coach(49, (damper, 0.6, 9.3), (damper, 1.0, 20)))["damper_health"]
    assert [(a.subject, a.event) for a in health.alarms] == [(damper, "raised"), (damper, "cleared")]
    assert 9.3 < health.alarms[0].time_s < 15


def test_it_holds_at_rest_and_follows_the_passengers():
    arriving = coach(27, preset="metro", speed_kmh=((0, 70), (8, 70), (22, 0)), load_factor=0.9)
    leaving = coach(31, preset="metro", speed_kmh=((3, 0), (17, 70)), load_factor=1.3)
    runs = judge({name: np.concatenate([x, leaving[name]]) for name, x in arriving.items()}, "metro")
    health, load = runs["damper_health"], runs["load"]
    at_rest = (health["time_s"] > 23) & (health["time_s"] < 31)
    assert health["held"][at_rest].all()
    assert np.ptp(health["vertical_damper_front_left_health"][at_rest]) == 0
    assert load["load_factor"][at_rest] == pytest.approx(0.9, abs=0.04)
    assert load["load_factor"][-1] == pytest.approx(1.3, abs=0.04)
    assert not health.alarms


def test_perfect_track_tells_nothing():
    runs = judge(sensed(rail_sheet("coach"), RailRun(speed_kmh=100, track={"scale": 0}), 21, seed=1))
    assert np.isnan(runs["load"]["load_factor"]).all()
    assert all(np.isnan(x).all() for name, x in runs["damper_health"].columns.items() if "damper" in name)


@pytest.mark.parametrize("kept", [("speed_m_s",), ("speed_m_s", "bogie1_az", "bogie1_gy", "ws1_left_ay")])
def test_too_few_sensors_tell_nothing(kept):
    runs = judge({name: coach(41)[name] for name in kept})
    assert np.isnan(runs["load"]["load_factor"]).all()
    assert not runs["damper_health"].alarms
    assert not Pipeline(load_config("coach"), ["load"]).monitors["load"].observes(kept)[0].observable


def observed(config, channels):
    seen = Pipeline(config, ["damper_health"]).monitors["damper_health"].observes(tuple(channels))
    return {one.quantity: one for one in seen}


def test_sensors_on_one_bogie_observe_and_blame_only_its_dampers():
    front = {n: x for n, x in coach(21, *WEAK.items()).items() if not n.startswith(("bogie2", "ws3", "ws4"))}
    seen = observed(load_config("coach"), front)
    assert all(one.observable == ("front" in name) for name, one in seen.items())
    assert {"yaw_damper_front_right", "yaw_damper_rear"} <= set(seen)
    assert "more sensors" in seen["yaw_damper_rear"].note
    assert subjects(judge(front)["damper_health"]) == {"yaw_damper_front_right"}


def test_yaw_dampers_are_observed_without_longitudinal_sensors_or_gyros_if_both_bogies_have_sensors():
    channels = {n: x for n, x in coach(21, *WEAK.items()).items() if n.endswith(("_ay", "_az", "_m_s"))}
    assert all(one.observable for one in observed(load_config("coach"), channels).values())
    assert any(s.startswith("yaw_damper_front") for s in subjects(judge(channels)["damper_health"]))


def test_a_damper_whose_baseline_is_unknown_is_neither_observed_nor_blamed():
    name = "yaw_damper_rear_left"
    config = load_config("coach", {"vehicle": {"dampers": {name: {"baseline_sigma": 0.16}}}})
    run = RailRun(speed_kmh=180, damper_faults=[{"name": name, "free_play_mm": 1.5}])
    channels = sensed(rail_sheet("coach"), run, 15, seed=5)
    unseen = {n: one.note for n, one in observed(config, channels).items() if not one.observable}
    assert list(unseen) == [name]
    assert "baseline" in unseen[name]
    assert not run_monitors(config, ["damper_health"], channels)["damper_health"].alarms


def about_its_mean(gain):
    return lambda x: x.mean() + gain * (x - x.mean())


@pytest.mark.parametrize(
    ("channel", "change", "named"),
    [
        ("car_front_az", about_its_mean(0.7), True),
        ("car_rear_ay", about_its_mean(-1), True),
        ("car_left_az", about_its_mean(0.9), False),
        ("bogie1_gz", about_its_mean(0), True),
    ],
)
def test_a_failing_sensor_is_never_taken_for_a_damper(channel, change, named):
    channels = dict(coach(41))
    channels[channel] = np.concatenate([channels[channel][:1750], change(channels[channel][1750:])])
    runs = judge(channels)
    assert subjects(runs["sensors"]) | subjects(runs["damper_health"]) == ({channel} if named else set())
    for name in rail_sheet("coach").dampers:
        assert runs["damper_health"][f"{name}_health"][-1] == pytest.approx(1, abs=0.06)


def test_swapped_sensors_that_nothing_else_checks_are_named():
    channels, pair = {name: x[:4500] for name, x in coach(41).items()}, ("car_front_ay", "car_rear_ay")
    runs = judge(channels | {pair[0]: channels[pair[1]], pair[1]: channels[pair[0]]})
    assert subjects(runs["damper_health"]) == set(pair)


def test_the_load_channel_is_causal_however_the_blocks_are_cut():
    channels = {name: x[:1300] for name, x in coach(41).items()}
    whole = Block(tuple(channels), np.arange(1300) / 200, np.column_stack(list(channels.values())))
    added = []
    for size in (3, 400, 1300):
        pipeline = Pipeline(load_config("coach"), ["load"])
        pipeline.start(whole.channels, "the test")
        blocks = (pipeline.monitors["load"].step(whole.cut(i, i + size)).block for i in range(0, 1300, size))
        added.append(np.concatenate([block.column("load_factor") for block in blocks]))
    np.testing.assert_equal(added[1:], [added[0]] * 2)
    # The first window ends at sample 400, and the work on it is spread over the next.
    first = np.isnan(added[0]).argmin()
    assert 400 < first < 800
    assert added[0][first:] == pytest.approx(1.15, abs=0.05)


def test_the_report_draws_the_vehicle(tmp_path):
    channels = {name: x[:2900] for name, x in coach(21, *WEAK.items()).items()}
    block = Block(tuple(channels), np.arange(2900) / 200, np.column_stack(list(channels.values())))
    pipeline = Pipeline(load_config("coach"), ["damper_health"])
    pipeline.start(block.channels, "the test")
    report = Report(tmp_path, pipeline)
    report.write(block, pipeline.step(block))
    report.close(RunSummary("coach", "the test", 2900, 0, 14.5, pipeline.summaries(), {}, {}, None))
    page = report.path.read_text(encoding="utf-8").partition("</main>")[0]
    assert page.count("<circle") == 12
    assert "yaw: intervention" in page
    assert "% as a pair" in page
