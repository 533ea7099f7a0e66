import numpy as np
import pytest

from monitor.corner.sheet import LOADS
from monitor.rig.corner.simulate import Sine, SuspensionRun, simulate_suspension
from tests.support.suspension import SHEET, STRAINS, stacked, truth_of


def test_at_rest_it_carries_its_static_load_and_the_gauges_read_zero():
    truth = simulate_suspension(SHEET, SuspensionRun(road_class="none"), 0.1, 1000, 0).truth["truth"]
    assert np.abs(stacked(truth, LOADS) - [0, 0, 3500, 0, 0, 0]).max() < 0.01
    assert np.abs(stacked(truth, STRAINS)).max() < 0.01


def test_the_strut_takes_the_work_that_the_shaker_does():
    run = SuspensionRun(road_class="none", sines=[Sine(frequency_hz=2, amplitude_mm=20)], mismatch=0)
    truth = simulate_suspension(SHEET, run, 1.001, 1000, 0).truth["truth"]
    time_s, force, travel = (truth[name][500:] for name in ("time_s", "fz_N", "travel_mm"))
    given = np.trapezoid(force, 0.02 * np.sin(4 * np.pi * time_s))
    speed = np.diff(travel)  # mm a ms
    taken = (np.where(speed > 0, 2207, 2280) * speed**2 + 135 * np.abs(speed)).sum() / 1000
    assert taken == pytest.approx(given, rel=0.02)  # The tyre's damping and the wheel's inertia are left out.


def test_the_tyres_side_force_acts_at_the_road_and_a_free_wheel_passes_no_torque():
    truth = truth_of("1 Hz", 1.5)
    assert np.polyfit(truth["fy_N"], truth["mx_Nm"], 1)[0] == pytest.approx(SHEET.wheel.radius_m, rel=0.02)
    assert np.abs(truth["my_Nm"]).max() < 0.1
