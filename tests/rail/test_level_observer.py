from functools import cache

import numpy as np
import pytest

from monitor.rail.model import RailModel, rates
from monitor.rail.observers.body_motion import COORDINATES
from monitor.rail.observers.level_observer import LevelObserverDesigner
from tests.support.rail_sheets import rail_sheet

STEP_S = 0.005


@cache
def schedule(preset, direction, top_speed_kmh, pade_order=4):
    density = np.full(len(COORDINATES), 1e-7)
    return LevelObserverDesigner(
        rail_sheet(preset), COORDINATES, density, pade_order=pade_order, leak_rad_s=0.3, step_s=STEP_S
    ).schedule(COORDINATES, direction, top_speed_kmh)


@pytest.mark.parametrize("pade_order", [2, 6])
def test_only_the_two_heights_stay_at_zero(pade_order):
    for transition in schedule("coach", 1, 40, pade_order)["F"]:
        poles = np.sort(np.log(np.abs(np.linalg.eigvals(transition)))) / STEP_S
        assert poles[-2:] == pytest.approx([0, 0], abs=1e-8)
        assert poles[-3] < -0.01


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("wavelength_m", [3, 4.3, 10, 40])
def test_between_nodes_the_level_is_recovered_from_a_vehicle_with_true_delays(direction, wavelength_m):
    """4.3 m is twice the wheelbase, where the bogie only pitches."""
    sheet, speed_m_s = rail_sheet("metro"), 52.5 / 3.6
    omega = 2 * np.pi * speed_m_s / wavelength_m
    places_m = np.array([sheet.bodies[name].centre_m[0] for name in sheet.wheelsets])
    level = np.exp(2j * np.pi * direction * places_m / wavelength_m)
    inputs = [f"{name}.level" for name in sheet.wheelsets]
    outputs = [f"{name}_acceleration" for name in COORDINATES]
    vehicle = RailModel(sheet, direction * speed_m_s).system().pick([*inputs, *rates(inputs)], outputs)
    velocities = vehicle.response(np.array([omega]))[0] @ np.concatenate([level / (1j * omega), level])

    tables = schedule("metro", direction, 55)
    f, k, h = (tables[name][-2:].mean(axis=0) for name in "FKH")
    states = (np.linalg.solve(np.exp(1j * omega * STEP_S) * np.eye(len(f)) - f, k) + h) @ velocities
    assert tables["readout"] @ states == pytest.approx(level[(direction < 0) :: 2], abs=0.05)
