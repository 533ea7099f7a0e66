"""A weak blow-off valve and free play, on a vehicle that matches its sheet and on one in service."""

from functools import cache

import numpy as np
import pytest

from monitor.config.loading import load_config
from monitor.rig.rail import RailRun
from tests.support.ideal_commissioning import config_with, ideal_sheet
from tests.support.in_service import draw_vehicle
from tests.support.rail_sheets import rail_sheet
from tests.support.running import run_monitors
from tests.support.sensed import sensed

VALVE, PLAY, WEAK = "vertical_damper_rear_right", "yaw_damper_rear_left", "vertical_damper_front_left"
FAULTS = [
    {"name": VALVE, "blow_off": 0.3},
    {"name": PLAY, "free_play_mm": 1.3},
    {"name": WEAK, "health": 0.6},
]


def on_its_sheet(seconds, faults):
    run = RailRun(speed_kmh=180, load_factor=1.1, spring_scatter=0.02, damper_faults=faults)
    return load_config("coach"), sensed(rail_sheet("coach"), run, seconds, seed=8)


@cache
def in_service():
    vehicle = draw_vehicle("coach", seed=3)
    run = vehicle.run(21, track_seed=4, speed_kmh=180, load_factor=1.1, damper_faults=FAULTS)
    return config_with("coach", ideal_sheet(vehicle)), run.channels


def judged(config, channels):
    runs = run_monitors(config, ["damper_health"], channels)
    assert not runs["sensors"].alarms
    return runs["damper_health"]


@pytest.mark.parametrize("vehicle", [lambda: on_its_sheet(21, FAULTS), in_service])
def test_each_fault_is_named_with_its_damper(vehicle):
    health = judged(*vehicle())
    latest = {alarm.subject: alarm for alarm in health.raised()}
    assert set(latest) == {VALVE, PLAY, WEAK}
    assert "weak blow-off valve" in latest[VALVE].message
    assert latest[VALVE].evidence["blow_off"] == pytest.approx(0.3, abs=0.15)
    assert "free play" in latest[PLAY].message
    assert latest[PLAY].evidence["free_play_mm"] == pytest.approx(1.3, abs=0.5)
    assert "fault" not in latest[WEAK].evidence
    assert not health["held"].any()
    sound = [name for name in rail_sheet("coach").dampers if name not in latest]
    assert np.abs([health[f"{name}_health"][-1] - 1 for name in sound]).max() < 0.08


def test_a_doubtful_baseline_excuses_only_what_it_could_explain():
    config, channels = in_service()
    dampers = {n: d.model_copy(update={"baseline_sigma": 0.1}) for n, d in config.vehicle.dampers.items()}
    health = judged(config_with("coach", config.vehicle.model_copy(update={"dampers": dampers})), channels)
    assert {alarm.subject for alarm in health.raised()} == {PLAY}


def test_free_play_that_comes_in_service_is_named_and_clears_after_the_repair():
    name = "vertical_damper_front_right"
    faults = [
        {"name": name, "free_play_mm": 1.5, "time_s": 15},
        {"name": name, "free_play_mm": 0, "time_s": 29},
    ]
    *raised, cleared = judged(*on_its_sheet(111, faults)).alarms
    assert {(alarm.subject, alarm.event) for alarm in raised} == {(name, "raised")}
    assert 15 < raised[0].time_s <= raised[-1].time_s < 29
    assert raised[-1].evidence["fault"] == "free_play"
    assert (cleared.subject, cleared.event) == (name, "cleared")
