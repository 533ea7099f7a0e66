"""The optional parts of the rail sheet: bending modes, air springs and anti-roll bars."""

import numpy as np
import pytest
from pydantic import ValidationError

from monitor.framework.toml_files import merge
from monitor.rail.bending import section_motion
from monitor.rail.model import Condition, RailModel
from monitor.rail.sheet import BendingMode
from tests.support.rail_sheets import changed_sheet, optional_parts, rail_sheet

COACH = rail_sheet("coach")


def coach_with(part):
    return changed_sheet("coach", {part: optional_parts()[part], "car_length_m": 25.0})


def test_the_shapes_are_those_of_a_free_beam():
    sheet, x_m = coach_with("bending_modes"), np.linspace(-12.5, 12.5, 1001)
    modes = [BendingMode(kind="vertical", order=order, frequency_hz=9) for order in (1, 2, 3, 4)]
    z, pitch = (
        np.array([[section_motion(sheet, mode, x)[motion] for x in x_m] for mode in modes])
        for motion in ("z", "pitch")
    )
    shapes = np.vstack([np.ones_like(x_m), x_m / 12.5 * np.sqrt(3), z])
    assert np.trapezoid(shapes[:, None] * shapes, x_m) / 25 == pytest.approx(np.eye(6), abs=1e-4)
    assert x_m[np.abs(z[0, :500]).argmin()] == pytest.approx(-12.5 + 0.224 * 25, abs=0.02)
    assert pitch[:, 1:-1] == pytest.approx(-np.gradient(z, x_m, axis=1)[:, 1:-1], abs=1e-3)


@pytest.mark.parametrize("load", [1.0, 1.44])
def test_a_body_off_its_suspension_rings_at_its_modes(load):
    sheet = coach_with("bending_modes").model_copy(update={"elements": {}, "dampers": {}})
    model = RailModel(sheet, 20, Condition(load=load))
    poles = np.linalg.eigvals(model.system([c for c in model.coordinates if "_mode_" in c]).a)
    assert np.sort(np.abs(poles))[::2] / (2 * np.pi) == pytest.approx(np.array([8, 9, 10, 14]) / load**0.5)
    assert -poles.real / np.abs(poles) == pytest.approx(0.02)


def test_an_air_spring_stiffens_with_load_and_frequency_in_the_matrices_too():
    sheet, hz = coach_with("elements").model_copy(update={"dampers": {}}), np.array([2.0])
    stiffness = 430e3 * 1.3**0.9 * (1.3 + 0.3j)  # At its corner, halfway to 1.6 times as stiff.
    bounce = RailModel(sheet, 20, Condition(load=1.3)).system(["car.z"])
    response = bounce.pick(["car.z_force"], ["car.z_acceleration"]).response(2 * np.pi * hz)
    assert response.item() == pytest.approx(1 / (1.3 * 32000 - 4 * stiffness / (4 * np.pi) ** 2))


def test_anti_roll_bars_stiffen_roll_alone():
    plain, barred = (
        RailModel(sheet, 20).system(["car.roll", "car.z"]).a
        for sheet in (COACH, coach_with("anti_roll_bars"))
    )
    expected = np.zeros_like(plain)
    expected[2, 0] = -3e6 / 56800
    assert barred - plain == pytest.approx(expected)


def test_rigid_parts_leave_the_modes_out():
    plain, bending = RailModel(COACH, 20), RailModel(coach_with("bending_modes"), 20)
    rigid = bending.system(bending.select(("x", "y", "z", "roll", "pitch", "yaw")))
    assert rigid.a == pytest.approx(plain.system().a)
    assert bending.static_wheel_load_N == pytest.approx(plain.static_wheel_load_N, abs=10), "the body sags"


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"car_length_m": 15.0}, "lies beyond the car body, which bends from x = -7.5 to 7.5 m"),
        ({"bending_modes": {"second": {"order": 1}}}, "same kind and order"),
        ({"anti_roll_bars": {"front": {"between": ["car", "bogie"]}}}, "did you mean 'bogie"),
        ({"pressure_sensors": {"air_Pa": {"element": "secondary_z"}}}, "there is no element"),
        ({"pressure_sensors": {"air_Pa": {"element": "secondary_y_front_left"}}}, "carries the car"),
        ({"pressure_sensors": {"air_Pa": {"rest_pressure_Pa": 4.0}}}, "rest_pressure_Pa"),
    ],
)
def test_parts_that_do_not_fit_are_refused(changes, complaint):
    with pytest.raises(ValidationError, match=complaint):
        changed_sheet("coach", merge(optional_parts(), changes))
