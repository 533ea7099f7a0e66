"""A wrong unit gives a sensor alarm that names the channel, and never a vehicle or track alarm."""

import re
from functools import cache

import numpy as np
import pytest

from monitor.config.loading import load_config
from monitor.rig.rail import RailRun
from monitor.supervisor.pipeline import Pipeline
from tests.sensors.test_sensors import healthy, screen
from tests.support.rail_sheets import rail_sheet
from tests.support.running import run_monitors
from tests.support.sensed import sensed

DEGREES, IN_G, KMH = {r"_g.$|_rad": 57.3}, {r"(^|_)a[xyz](_|$)": 1 / 9.81}, {"speed": 3.6}
MISTAKES = {
    "degrees": DEGREES,
    "g": IN_G,
    "ay in g": {r"(^|_)ay(_|$)": 1 / 9.81},
    "km/h": KMH,
    "all": DEGREES | IN_G | KMH,
}
ALL, ONE_BOGIE = ".", r"speed|bogie1_(ay|az|g.)$"
CAR_MONITORS = ["sideslip", "sideslip_tyre_free"]


@cache
def plain_run(preset):
    if preset == "sedan":
        return healthy(preset)
    run = RailRun(speed_kmh=70 if preset == "metro" else 140, track={"scale": 0.6})
    return sensed(rail_sheet(preset), run, 20, seed=1)


def misread(channels, mistake, kept=ALL):
    factors = {name: f for name in channels for pattern, f in mistake.items() if re.search(pattern, name)}
    read = {name: x * factors.get(name, 1) for name, x in channels.items() if re.search(kept, name)}
    return read, set(factors) & set(read)


def raised(runs):
    return {(name, alarm.subject) for name, run in runs.items() for alarm in run.raised()}


@pytest.mark.parametrize("mistake", MISTAKES)
@pytest.mark.parametrize(
    ("preset", "kept"), [("metro", ALL), ("metro", ONE_BOGIE), ("coach", ALL), ("coach", ONE_BOGIE)]
)
def test_a_rail_vehicle_names_just_those_channels(preset, kept, mistake):
    channels, wrong = misread(plain_run(preset), MISTAKES[mistake], kept)
    monitors = ["track", "damper_health", "wheel_forces"] if kept == ONE_BOGIE or mistake == "all" else []
    assert raised(run_monitors(preset, ["sensors", *monitors], channels)) == {("sensors", n) for n in wrong}


@pytest.mark.parametrize("mistake", MISTAKES)
def test_a_car_names_just_those_channels(mistake):
    channels, wrong = misread(plain_run("sedan"), MISTAKES[mistake])
    assert raised(run_monitors("sedan", CAR_MONITORS, channels)) == {("sensors", name) for name in wrong}


def test_the_message_names_the_mistake():
    said = {a.subject: a.message for a in screen("metro", misread(plain_run("metro"), MISTAKES["all"])[0])[0]}
    assert "km/h taken for m/s" in said["speed_m_s"]
    assert "degrees taken for radians" in said["bogie2_gx"]
    assert "g taken for m/s2" in said["car_ax"]


def test_one_unit_of_two_is_named_alone():
    channels, wrong = misread(plain_run("metro"), {"bogie2_g": 57.3})
    assert {alarm.subject for alarm in screen("metro", channels)[0]} == wrong


def test_units_are_judged_anew_after_a_gap():
    time_s, channels = np.arange(9600) / 200, misread(healthy("coach"), {}, ONE_BOGIE)[0]
    factor = np.select([time_s < 30, time_s < 33], [1, np.nan], 57.3)
    alarms, _, _ = screen("coach", channels | {"bogie1_gz": factor * channels["bogie1_gz"]})
    assert {alarm.subject for alarm in alarms} == {"bogie1_gz"}
    assert "degrees" in alarms[-1].message


def test_what_no_track_explains_is_left_empty_and_said():
    """With gyros alone no ratio can be formed."""
    channels, _ = misread(plain_run("metro"), DEGREES, r"speed|bogie._g")
    runs = run_monitors("metro", ["track", "wheel_forces"], channels)
    assert raised(runs) == {("track", "vehicle_model")}
    assert np.isnan(runs["track"]["twist_mm"]).all()


def test_with_axle_boxes_alone_track_names_a_faint_ay_and_goes_on():
    boxes = r"speed|ws[12]_.*_a[yz]"
    assert not raised(run_monitors("coach", ["track"], misread(plain_run("coach"), {}, boxes)[0]))
    channels, wrong = misread(plain_run("coach"), MISTAKES["ay in g"], boxes)
    runs = run_monitors("coach", ["track"], channels)
    assert raised(runs) == {("track", name) for name in wrong}
    assert np.isfinite(runs["track"]["level_d1_mm"]).mean() > 0.9


def test_a_log_that_begins_at_rest_gets_no_sound_channel_named():
    run = RailRun(speed_kmh=[[0, 0], [6, 0], [22, 56]])
    channels, wrong = misread(sensed(rail_sheet("metro"), run, 22, seed=1), DEGREES)
    assert {alarm.subject for alarm in screen("metro", channels)[0]} == wrong


def test_the_dampers_are_not_judged_by_what_passed_before_the_verdict():
    run = sensed(rail_sheet("coach"), RailRun(speed_kmh=40), 24, seed=1)
    channels, wrong = misread(run, MISTAKES["ay in g"])
    assert raised(run_monitors("coach", ["damper_health"], channels)) == {("sensors", n) for n in wrong}


def test_the_cut_into_blocks_changes_nothing():
    channels, _ = misread(plain_run("metro"), MISTAKES["ay in g"], ONE_BOGIE)
    first, second = (run_monitors("metro", ["track"], channels, None, size)["track"] for size in (7, 5000))
    assert np.isfinite(first["level_mm"]).any()
    np.testing.assert_allclose(first["level_mm"], second["level_mm"], atol=1e-9)


def test_a_slide_before_any_ordinary_turn_is_told_late_and_not_lost():
    time_s = np.arange(1500) / 100
    yaw_rate = np.select([time_s < 1, time_s < 2, time_s < 10], [0, 0.6, 0], 0.1)
    ay = np.where(time_s < 10, 3.0 * (yaw_rate > 0), 20 * yaw_rate)
    exact = {"speed_m_s": 20, "steer_rad": yaw_rate / 7, "yaw_rate_rad_s": yaw_rate, "ay_m_s2": ay}
    noise = np.random.default_rng(0).normal(0, 1e-3, len(time_s))
    channels = {name: x + noise for name, x in exact.items()}
    first, second = (run_monitors("sedan", CAR_MONITORS[1:], channels, None, size) for size in (3, 5000))
    assert first["sideslip_tyre_free"].alarms == second["sideslip_tyre_free"].alarms
    (slide,) = first["sideslip_tyre_free"].raised()
    assert 1 < slide.evidence["happened_s"] < 2.5 < 10 < slide.time_s < 11


def test_the_proof_outlasts_a_restart():
    learned = screen("sedan", plain_run("sedan"))[2].learned()
    pipeline = Pipeline(load_config("sedan"), ["sensors"])
    pipeline.start(tuple(plain_run("sedan")), "the test")
    assert not pipeline.monitors["sensors"].learned()
    pipeline.monitors["sensors"].recall(learned)
    assert pipeline.monitors["sensors"].learned() == learned != {}
