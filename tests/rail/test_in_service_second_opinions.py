"""`sensors`, `damper_bank` and `yaw_damper` on a coach in service, before and after commissioning."""

from functools import cache

import numpy as np
import pytest

from monitor.framework.records import Judgement
from tests.support.ideal_commissioning import config_with, ideal_sheet
from tests.support.in_service import draw_vehicle
from tests.support.running import run_monitor, run_monitors
from tests.support.yaw_damper_runs import FIVE_SENSORS

VEHICLE = draw_vehicle("coach", 3)
"""Its axle boxes have nine times the sheet's noise."""
COMMISSIONED = config_with("coach", ideal_sheet(VEHICLE))


@cache
def channels():
    return VEHICLE.run(20, 1, speed_kmh=150, load_factor=1.1).channels


def raised(runs):
    return [alarm for run in runs.values() for alarm in run.raised()]


@pytest.mark.parametrize("only", [["damper_bank"], ["damper_health", "yaw_damper"]])
def test_before_commissioning_there_is_one_piece_of_advice_and_no_figure(only):
    runs = run_monitors("coach", only, {name: values[:1800] for name, values in channels().items()})
    (advice,) = raised(runs)
    assert advice.subject == "suspension_model" and advice.message.count("ridewatch commission") == 1
    run = runs[only[-1]]
    assert np.isnan([values[-1] for name, values in run.columns.items() if name.endswith("health")]).all()
    assert run.coverage.not_judged[Judgement.MISFIT]


def test_after_commissioning_the_yaw_dampers_are_judged_though_their_sides_differ():
    run = run_monitor(COMMISSIONED, "yaw_damper", {name: channels()[name] for name in FIVE_SENSORS})
    assert not run.alarms and abs(run["health"][-1] - 1) < 2 * run["health_sigma"][-1] < 0.3


@pytest.mark.parametrize("config", ["coach", COMMISSIONED], ids=["sheet", "commissioned"])
@pytest.mark.parametrize(
    ("channel", "gain", "also"),
    [
        ("bogie2_rear_right_ay", 0.5, ()),
        ("bogie1_gy", -1, ()),
        ("ws1_left_ay", -1, ("ws1_right_ay",)),
        ("speed_m_s", 0.5, ()),
    ],
)
def test_a_faulty_sensor_is_still_found(config, channel, gain, also):
    run = run_monitor(config, "sensors", channels() | {channel: gain * channels()[channel]})
    assert {alarm.subject for alarm in run.raised()} == {channel, *also}


def test_out_of_round_wheels_do_not_get_the_speed_blamed():
    turned_rad = np.cumsum(channels()["speed_m_s"]) / 200 / VEHICLE.sheet.contact.wheel_radius_m
    # Half a turn from where the track's echo lies.
    phases = {"ws1": 0, "ws2": np.pi - 2.56 / 0.46, "ws3": 0, "ws4": np.pi - 2.56 / 0.46}
    bumps = {f"{ws}_{side}_az": phase for ws, phase in phases.items() for side in ("left", "right")}
    shaken = {name: channels()[name] + 12 * np.sin(turned_rad + phase) for name, phase in bumps.items()}
    assert not run_monitor("coach", "sensors", channels() | shaken).raised()
