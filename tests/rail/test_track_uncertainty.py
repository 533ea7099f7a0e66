"""`track` on vehicles and signals that are not what its data sheet says."""

from functools import cache

import numpy as np
import pytest

from monitor.config.loading import load_config
from monitor.control.noise_levels import InnovationSpectra, innovation_responses
from monitor.control.pieces import finish
from monitor.control.smoother import NoisyModel, steady_smoother
from monitor.rail.track.gaps import gap_impulses
from tests.support.running import run_monitor, run_monitors
from tests.support.whole_track import band_score, d1_error, false_alarms, integration_error, plant_run

FRONT = ("ws1", "ws2", "bogie1", "car_front")
BOXES = ("ws1_left_az", "ws1_right_az")


@cache
def fast_coach():
    return plant_run("coach", 20, seed=5, speed_kmh=280)


@cache
def on_a_wrong_sheet():
    sheet = load_config("coach").vehicle
    elements = {
        name: {"stiffness_N_per_m": element.stiffness_N_per_m * 3}
        for name, element in sheet.elements.items()
        if name.startswith("primary")
    }
    config = load_config("coach", {"vehicle": {"elements": elements}})
    return run_monitors(config, ["track", "wheel_forces"], fast_coach().only(lambda n: n.startswith(FRONT)))


def test_a_wrong_sheet_is_said_once_and_nothing_is_raised_from_it():
    track, forces = (on_a_wrong_sheet()[name] for name in ("track", "wheel_forces"))
    assert len(track.raised("vehicle_model")) == 1 and track.summary["sheet_fits"] is False
    assert not false_alarms(track, fast_coach()) and not forces.alarms
    assert np.isnan(track["alignment_d1_mm"]).all() and np.isnan(forces["y_ws1_left_N"]).all()


@pytest.mark.parametrize("quantity", ["level", "cross_level"])
def test_a_wrong_sheet_is_no_worse_than_integrating_the_axle_boxes(quantity):
    run, found = fast_coach(), on_a_wrong_sheet()["track"]
    known = np.isfinite(found[f"{quantity}_mm"])
    found_mm = np.interp(run.track["distance_m"], found["distance_m"][known], found[f"{quantity}_mm"][known])
    assert d1_error(found_mm, run, quantity) < 1.05 * integration_error(run, quantity, wheelbase_m=2.56)
    _, within, filled = band_score(found, run, quantity)
    assert within > 0.9 and filled == 1


def test_axle_boxes_alone_have_no_gain_error_at_high_speed():
    found = run_monitor("coach", "track", fast_coach().only(lambda name: name in BOXES))
    assert band_score(found, fast_coach(), "level", "d2")[0] < 0.03


def test_wheels_on_a_bogie_without_sensors_get_no_forces():
    found = run_monitor("coach", "wheel_forces", fast_coach().only(lambda n: n.startswith((*FRONT, "car"))))
    assert np.isfinite(found["y_ws1_left_N"]).any()
    assert all(np.isnan(found[f"{kind}_ws{axle}_left_N"]).all() for kind in "yq" for axle in (3, 4))


def test_noisy_axle_boxes_are_found_noisy_and_do_not_blame_the_sheet():
    run = plant_run("metro", 30, seed=6, speed_kmh=70)
    channels, random = (
        run.only(lambda name: name.startswith(FRONT) and "right_ay" not in name),
        np.random.default_rng(0),
    )
    noisy = [name for name in channels if name.startswith("ws") and name.endswith("left_ay")]
    for name in noisy:
        channels[name] = channels[name] + random.normal(0, 0.2, len(channels[name]))
    found = run_monitor("metro", "track", channels)
    noise_rms = {row[0]: row[2] for row in found.tables["noise"].rows}
    assert [noise_rms[name] for name in noisy] == pytest.approx([0.2] * len(noisy), rel=0.25)
    assert noise_rms["bogie1_az"] < 0.02 and found.summary["sheet_fits"]
    assert band_score(found, run, "alignment")[1] > 0.9


def test_a_lost_impact_widens_the_bounds_there_and_is_no_defect():
    run = plant_run("metro", 25, seed=7, speed_kmh=70)
    channels = run.only(lambda name: name in BOXES)
    # A blow and its rebound, of which the blow's peak is lost.
    blow = np.gradient(np.gradient(np.exp(-0.5 * ((np.arange(25 * 200) - 2500) / 2.0) ** 2))) * 500
    for name in BOXES:
        channels[name] = channels[name] + blow
        channels[name][2499:2502] = np.nan
    found = run_monitor("metro", "track", channels)
    apart_m, sigma_mm = np.abs(found["distance_m"] - 243), found["level_d1_sigma_mm"]
    assert not found.raised("level")
    assert not (sigma_mm[apart_m < 5] < 10 * np.nanmedian(sigma_mm)).any()
    assert np.isfinite(sigma_mm[(apart_m > 100) & (apart_m < 150)]).all()


def test_a_gap_in_a_straight_line_costs_nothing_if_it_is_bridged():
    values, missing = np.arange(40.0)[:, None], np.isin(np.arange(40), [20, 21])[:, None]
    assert gap_impulses(values, missing, missing) == pytest.approx(0)
    impulses = gap_impulses(values, missing, np.zeros_like(missing))
    assert (np.abs(impulses[missing]) > 20).all() and not impulses[~missing].any()


def test_the_noises_of_a_random_walk_are_found_from_a_filter_designed_for_others():
    one, random = np.ones((1, 1)), np.random.default_rng(1)
    model = NoisyModel(one, one, one, 0 * one, one, 0 * one, one)
    gain = finish(steady_smoother(model)).gains.K
    y = np.cumsum(random.normal(0, 2, 20000)) + random.normal(0, 5, 20000)
    predicted, innovation = 0.0, np.empty(len(y))
    for index, measured in enumerate(y):
        innovation[index] = measured - predicted
        predicted += gain.item() * innovation[index]
    power = (np.abs(np.fft.rfft(innovation)[1:]) ** 2 / len(y)).reshape(20, -1)
    responses = finish(innovation_responses(model, gain, np.pi * (np.arange(20) + 0.5) / 20))
    spectra = InnovationSpectra(responses, power.mean(axis=1)[:, None, None], np.full(20, 500.0))
    assert np.sqrt(finish(spectra.fit(np.ones(2), np.full(2, 1e4)))) == pytest.approx([2, 5], rel=0.1)
