"""The rail fit, on the rig's metro with the differences of a vehicle in service."""

from functools import cache

import numpy as np
import pytest

from monitor.framework.commissioning import UnsuitableRunError
from tests.support.commissioned import commission_run
from tests.support.in_service import draw_vehicle
from tests.support.running import run_monitors

WEAK, REVERSED = "vertical_damper_rear_left", "bogie2_gy"


@cache
def metro():
    return draw_vehicle("metro", 2)


@cache
def first_run():
    """Not quite sound, and with one gyro the wrong way round."""
    fault = {"name": WEAK, "health": 0.6}
    return metro().run(
        50, 1, speed_kmh=[[0, 55], [50, 78]], damper_faults=[fault], sensors={REVERSED: {"sign": -1}}
    )


@cache
def commissioned():
    return commission_run("metro", first_run().channels)


def test_finds_the_bending_the_springs_and_the_centre_of_gravity():
    found, true = commissioned()[0].vehicle, metro().true_sheet
    for name in ("vertical_1", "lateral_1"):
        assert found.bending_modes[name].frequency_hz == pytest.approx(
            true.bending_modes[name].frequency_hz, rel=0.01
        )
    assert found.bodies["car"].centre_m == pytest.approx(true.bodies["car"].centre_m, abs=0.06)

    def over_mass(sheet):
        springs = (e for name, e in sheet.elements.items() if name.startswith("primary_z"))
        return sum(spring.stiffness_N_per_m for spring in springs) / sheet.bodies["car"].mass_kg

    assert over_mass(found) == pytest.approx(over_mass(true), rel=0.05)
    assert not found.anti_roll_bars and found.elements["secondary_z_front_left"].air


def test_finds_the_sensors_errors():
    found, true = commissioned()[0].vehicle, metro().sensors
    names = [name for name, sensor in found.sensors.items() if sensor.measures == "az"]
    gains = [found.sensors[name].gain / (1 + true[name]["gain_error"]) for name in names]
    assert np.std(gains) < 0.005
    boxes = [name for name in names if name.startswith("ws")]
    assert np.std([found.sensors[name].delay_s - true[name]["delay_s"] for name in boxes]) < 2e-4
    assert found.sensors["ws1_left_ay"].noise_rms == pytest.approx(
        metro().true_sheet.sensors["ws1_left_ay"].noise_rms, rel=0.15
    )
    assert found.speed_sensor.gain == pytest.approx(1 + true["speed_m_s"]["gain_error"], abs=0.003)
    assert [name for name, sensor in found.sensors.items() if sensor.gain < 0] == [REVERSED]


def test_warns_of_the_odd_damper_and_the_reversed_sensor_and_fits_better_on_what_it_did_not_see():
    found = commissioned()[1]
    assert sorted(warning.split()[0] for warning in found.warnings) == [REVERSED, WEAK]
    (figure,) = found.figures
    assert figure.after < 1.3 < 3 < figure.before


def test_health_counts_from_that_run_at_another_load_and_speed():
    faults = [{"name": WEAK, "health": 0.6}, {"name": "vertical_damper_front_right", "health": 0.65}]
    run = metro().run(
        24, 2, speed_kmh=66, load_factor=1.2, damper_faults=faults, sensors={REVERSED: {"sign": -1}}
    )
    found = run_monitors(commissioned()[0], ["damper_health"], run.channels)
    assert [event.subject for monitor in found.values() for event in monitor.raised()] == [faults[1]["name"]]
    assert found["damper_health"][f"{WEAK}_health"][-1] == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda channels: {name: values[:4000] for name, values in channels.items()}, "lasts 20 s"),
        (lambda channels: channels | {"speed_m_s": 0 * channels["speed_m_s"]}, "lasts 0 s"),
        (
            lambda channels: {n: channels[n] for n in ("speed_m_s", "ws1_left_az", "car_ax")},
            "cannot check each other",
        ),
        (
            lambda channels: {n: x / (1 if n == "speed_m_s" else 1e3) for n, x in channels.items()},
            "their noise",
        ),
    ],
)
def test_refuses_a_run_that_cannot_identify_the_vehicle(spoil, words):
    with pytest.raises(UnsuitableRunError, match=f"{words}.* needs "):
        commission_run("metro", spoil(first_run().channels))
