from functools import cache

import numpy as np
import pytest

from firmware_bridge.errors import ConfigError, DesignError
from monitor.config.loading import load_config
from monitor.supervisor.pipeline import Pipeline
from tests.support.running import run_monitor
from tests.support.track_runs import RATE_HZ, TrackScore, band_pass, track_run

NAME = "track_uio_lateral"
KINK = {"kind": "alignment", "at_m": 400, "size_mm": 22, "length_m": 14}
TWIST = {"kind": "cross_level", "at_m": 650, "size_mm": 14, "length_m": 6}


@cache
def service():
    run = {"load_factor": 1.15, "conicity": 0.13, "creep_scale": 0.85}
    return track_run("metro", 50, speed_kmh=[[0, 55], [30, 70]], **run)


def monitor(channels, **options):
    config = load_config("metro", {"monitors": {NAME: {"min_speed_kmh": 40, "top_speed_kmh": 80}}})
    return run_monitor(config, NAME, channels, **options)


def spoiled(name, from_s, until_s):
    channels = service().channels | {name: service().channels[name].copy()}
    channels[name][from_s * RATE_HZ : until_s * RATE_HZ] = np.nan
    return monitor(channels)


@pytest.mark.parametrize(("quantity", "at_most"), [("alignment", 0.3), ("cross_level", 0.12)])
def test_profiles_and_their_uncertainty_agree_with_a_richer_plant(quantity, at_most):
    result = monitor(service().channels)
    score = TrackScore(result, service(), quantity)
    assert (score.covered, result.alarms) == (1, [])
    assert score.relative(3, 70) < at_most
    assert min(score.within_bounds("d1"), score.within_bounds("d2")) > 0.85


def test_a_kink_and_a_twist_raise_one_alarm_each():
    run = track_run("metro", 50, speed_kmh=65, track={"defects": [KINK, TWIST]})
    result = monitor(run.channels)
    (kink,), (twist,) = result.raised("alignment"), result.raised("twist")
    assert (kink.distance_m, twist.distance_m) == pytest.approx((400, 650), abs=3)
    true_mm = band_pass(run.track["alignment_mm"], 3, 25).max()
    assert kink.evidence["size_mm"] == pytest.approx(true_mm, abs=2 * kink.evidence["sigma_mm"])


def test_in_reverse_it_measures_the_same_track():
    run = track_run("metro", 45, speed_kmh=-60)
    result = monitor(run.channels)
    result.columns["distance_m"] = result["place_m"] - result["place_m"][-1]
    columns = {name: column[::-1] for name, column in result.columns.items()}
    shifted = type(run)({}, run.distance_m - result["place_m"][-1], run.level_mm, run.track)
    assert TrackScore(columns, shifted, "alignment").relative(3, 70) < 0.35
    assert TrackScore(columns, shifted, "cross_level").relative(3, 70) < 0.12


def test_results_do_not_depend_on_the_blocks():
    whole, cut = (monitor(service().channels, block_samples=size) for size in (20000, 7))
    for name, column in whole.columns.items():
        np.testing.assert_array_equal(cut[name], column)


def test_a_spare_sensor_may_die_and_a_needed_one_leaves_a_gap():
    spare = TrackScore(spoiled("ws2_left_ay", 20, 50), service(), "alignment")
    assert spare.covered == 1
    assert spare.relative(3, 25) < 0.3
    needed = spoiled("ws2_left_ax", 20, 24)
    assert 0.6 < TrackScore(needed, service(), "alignment").covered < 0.9
    assert not needed.alarms


def test_too_few_sensors_and_an_empty_speed_range_are_refused():
    with pytest.raises(DesignError, match="no channels measure the yaw of ws3"):
        monitor({name: values for name, values in service().channels.items() if name != "ws3_left_ax"})
    with pytest.raises(ConfigError, match="must be above min_speed_kmh"):
        load_config("metro", {"monitors": {NAME: {"top_speed_kmh": 15}}})


@pytest.mark.parametrize("name", [NAME, "track_alignment_kf"])
def test_the_top_speed_follows_the_line(name):
    config = load_config("metro", {"line": {"speed_changes": [[1000, 200]]}})
    notes = [
        seen.note for seen in Pipeline(config, [name]).monitors[name].observes(tuple(config.vehicle.sensors))
    ]
    assert "from 20 to 260 km/h" in notes[0]


def test_placed_poles_give_a_rougher_alignment_and_no_alarm():
    settings = {"gains": "pole_placement", "pade_order": 2, "min_speed_kmh": 40, "top_speed_kmh": 80}
    result = run_monitor(load_config("metro", {"monitors": {NAME: settings}}), NAME, service().channels)
    placed, default = (TrackScore(r, service(), "alignment") for r in (result, monitor(service().channels)))
    assert default.relative(3, 70) < placed.relative(3, 70) < 0.85
    assert (placed.covered, result.alarms) == (1, [])
