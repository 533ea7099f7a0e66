import numpy as np
import pytest
from scipy.optimize import brentq

from firmware_bridge.units import GRAVITY_M_S2
from monitor.rail.model import LATERAL, VERTICAL, Condition, RailModel
from monitor.rail.sheet import Body, Element
from tests.support.rail_sheets import rail_sheet

METRO, COACH = rail_sheet("metro"), rail_sheet("coach")


def at_rest(system, inputs):
    """States and outputs by name, once constant inputs have settled."""
    u = np.array([inputs.get(name, 0.0) for name in system.inputs])
    x = -np.linalg.solve(system.a, system.b @ u)
    return dict(zip(system.states + system.outputs, [*x, *(system.c @ x + system.d @ u)], strict=True))


def everywhere(kind, size):
    return {f"{wheelset}.{kind}": size for wheelset in METRO.wheelsets}


@pytest.mark.parametrize("load", [1.0, 1.2])
def test_the_car_bounces_on_its_secondary_suspension(load):
    model = RailModel(METRO, 20, Condition(load=load), series_springs=False)
    poles = np.linalg.eigvals(model.system(["car.z"]).a)
    assert np.sort(poles) == pytest.approx(np.sort(np.roots([17817 * load, 4 * 37500, 4 * 510100])))


def test_the_wheels_carry_the_weight():
    loads = RailModel(METRO, 20, Condition(load=1.2)).static_wheel_load_N
    weight = (1.2 * 17817 + 2 * 2100 + 4 * 1050) * GRAVITY_M_S2
    assert list(loads.values()) == pytest.approx([weight / 8] * 4)


@pytest.mark.parametrize("speed", [1.0, -1.0])
def test_a_free_wheelset_hunts_at_klingels_wavelength(speed):
    held = {name: part for name, part in METRO.elements.items() if part.axis == "z"}
    model = RailModel(
        METRO.model_copy(update={"elements": held}), speed, Condition(conicity=1.5), coned_roll=False
    )
    poles = np.linalg.eigvals(model.system(["ws1.y", "ws1.yaw"]).a)
    hunting = poles[np.abs(poles).argmin()]
    assert 2 * np.pi / abs(hunting.imag) == pytest.approx(2 * np.pi * np.sqrt(0.41 * 0.75 / 0.18), rel=0.01)


def test_a_coned_wheelset_rolls_as_it_shifts():
    system = RailModel(METRO, 20).system(["ws1.z", "ws1.roll"], driven=["ws1.y"])
    roll = at_rest(system, {"ws1.y": 1e-3})["ws1.roll"]
    assert roll == pytest.approx(0.12e-3 / (0.75 - 0.12 * 0.41), rel=0.15)


def test_the_vehicle_follows_a_shifted_track_without_force():
    rest = at_rest(RailModel(COACH, 40).system(), everywhere("level", 0.01) | everywhere("alignment", 0.02))
    assert (rest["car.z"], rest["car.y"]) == pytest.approx((0.01, 0.02))
    assert [rest["q_ws2_left_N"], rest["y_ws3_right_N"], rest["car_front_ay"]] == pytest.approx(
        [0, 0, 0], abs=1e-3
    )


def test_tilted_accelerometers_feel_gravity():
    system = RailModel(METRO, 20).system()
    canted = at_rest(system, everywhere("cross_level", 0.015))
    assert canted["bogie1_ay"] == pytest.approx(GRAVITY_M_S2 * 0.01, rel=0.02)
    uphill = at_rest(system, {f"{ws}.level": 0.01 * METRO.bodies[ws].centre_m[0] for ws in METRO.wheelsets})
    assert uphill["car_ax"] == pytest.approx(GRAVITY_M_S2 * 0.01, rel=1e-6)


def test_wheel_forces_accelerate_the_whole_vehicle():
    model = RailModel(COACH, 40)
    system = model.system()
    response = dict(zip(system.outputs, system.response(np.array([9.0]))[0, :, :12], strict=True))
    for motion, force in (("z", "q"), ("y", "y")):
        inertia = sum(
            body.mass_kg * response[f"{n}.{motion}_acceleration"] for n, body in COACH.bodies.items()
        )
        wheels = sum(row for name, row in response.items() if name.startswith(f"{force}_ws"))
        assert wheels == pytest.approx(inertia, rel=1e-6, abs=1)


def test_a_damper_acts_through_its_series_spring():
    name = "yaw_damper_front_left"
    system = RailModel(COACH, 40, Condition(dampers={name: 0.5})).system(["car.z"], driven=["bogie1.x"])
    force = system.pick(["bogie1.x_rate"], [f"{name}_N"]).response(np.array([60.0]))
    assert force.item() == pytest.approx(-87500 / (1 + 60j * 87500 / 30e6))


@pytest.mark.parametrize(("sheet", "expected_kmh"), [(METRO, 185), (COACH, 380)], ids=["metro", "coach"])
def test_hunting_starts_near_the_speed_of_an_independent_simulator(sheet, expected_kmh):
    def growth(speed_kmh):
        return np.linalg.eigvals(RailModel(sheet, speed_kmh / 3.6).system().a).real.max()

    assert brentq(growth, 100, 600, xtol=1) == pytest.approx(expected_kmh, rel=0.08)


def test_parts_have_the_papers_sizes_and_their_own_dampers():
    model = RailModel(COACH, 40)
    assert (len(model.select(VERTICAL)), len(model.select(LATERAL))) == (10, 21)
    system = model.system(model.select(["z"]))
    assert {name.split("_")[0] for name in system.states if "damper" in name} == {"vertical"}


def test_a_held_body_reads_nothing():
    model = RailModel(METRO, 20)
    system = model.system(model.select(VERTICAL))
    assert not system.pick(system.inputs, ["ws1_left_ax"]).c.any()


def test_an_extra_body_rides_on_its_mount():
    motor = Body(mass_kg=400, inertia_kgm2=(20, 20, 20), centre_m=(5.55, 0, 0.5))
    mount = Element(between=("motor", "bogie1"), at_m=(5.55, 0, 0.5), axis="z", stiffness_N_per_m=4e6)
    update = {"bodies": METRO.bodies | {"motor": motor}, "elements": METRO.elements | {"mount": mount}}
    model = RailModel(METRO.model_copy(update=update), 20)
    assert np.abs(np.linalg.eigvals(model.system(["motor.z"]).a)) == pytest.approx([100, 100])
    loads = model.static_wheel_load_N
    assert loads["ws1"] - loads["ws4"] == pytest.approx(400 * GRAVITY_M_S2 / 4)


def test_a_part_that_would_wedge_a_wheelset_is_refused():
    with pytest.raises(ValueError, match="ws1 would wedge"):
        RailModel(METRO, 20).system(["ws1.y", "ws1.yaw"])
