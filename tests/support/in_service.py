"""Simulated vehicles that differ from their data sheet as those in service do.

    vehicle = draw_vehicle("coach", seed=7)
    run = vehicle.run(120, track_seed=1, speed_kmh=160, load_factor=1.2)

`run.channels` is the log and `run.truth` the truth. Monitors are given `vehicle.sheet`.
"""

from dataclasses import dataclass, field
from zlib import crc32

import numpy as np

from monitor.rail.sheet import RailSheet
from monitor.rig.rail import RailRun
from monitor.rig.scenario import ScenarioFile, simulate_scenario
from tests.support.rail_sheets import rail_sheet

LOW_PASS_HZ = {"ws": (200, 500), "bogie": (100, 200), "car": (60, 120)}
"""By the start of the body's name: the range of the corners of its sensors' own filters."""
BELLOWS_AREA_M2 = 0.2


@dataclass
class _Draft:
    """The tables that the differences edit."""

    sheet: dict
    rail: dict = field(default_factory=dict)
    sensors: dict = field(default_factory=dict)

    def sensor(self, channel):
        return self.sensors.setdefault(channel, {})


def _springs(draft, random):
    """Springs of one design share most of their error."""
    designs = {}
    for element in draft.sheet["elements"].values():
        design = ("car" in element["between"], element["axis"])
        factor = designs.setdefault(design, random.uniform(0.87, 1.17))
        element["stiffness_N_per_m"] *= factor * random.uniform(0.975, 1.025)


def _dampers(draft, random):
    for damper in draft.sheet["dampers"].values():
        damper["damping_Ns_per_m"] *= random.uniform(0.95, 1.05)


def _masses(draft, random):
    designs = {}
    for name, body in draft.sheet["bodies"].items():
        drawn = random.uniform(0.95, 1.05), random.uniform(0.85, 1.15, 3)
        mass, inertias = designs.setdefault(name.rstrip("1234"), drawn)
        body["mass_kg"] *= mass
        body["inertia_kgm2"] = (inertias * body["inertia_kgm2"]).tolist()


def _centre_of_gravity(draft, random):
    car = draft.sheet["bodies"]["car"]
    car["centre_m"] = (car["centre_m"] + random.uniform(-1, 1, 3) * [0.3, 0.03, 0.15]).tolist()


def _bending(draft, random):
    bodies = draft.sheet["bodies"]
    spacing_m = bodies["bogie1"]["centre_m"][0] - bodies["bogie2"]["centre_m"][0]
    draft.sheet["car_length_m"] = spacing_m * random.uniform(1.3, 1.5)
    modes = [("vertical", 1, 8, 12), ("lateral", 1, 9, 13), ("torsion", 1, 10, 13), ("vertical", 2, 18, 26)]
    draft.sheet["bending_modes"] = {
        f"{kind}_{order}": {
            "kind": kind,
            "order": order,
            "frequency_hz": random.uniform(low_hz, high_hz),
            "damping_ratio": random.uniform(0.015, 0.04),
            "section_rotation": random.uniform(0.5, 1),
        }
        for kind, order, low_hz, high_hz in modes
    }


def _air_springs(draft, random):
    by_axis = {
        "z": {
            "load_exponent": random.uniform(0.7, 1),
            "dynamic_ratio": random.uniform(1.2, 1.6),
            "corner_hz": random.uniform(1.5, 5),
        }
    }
    by_axis["x"] = by_axis["y"] = {"load_exponent": random.uniform(0.3, 0.7)}
    for element in draft.sheet["elements"].values():
        if "car" in element["between"]:
            element["air"] = by_axis[element["axis"]]


def _delays(draft, random):
    for start, corners_hz in LOW_PASS_HZ.items():
        shared_s, low_pass_hz = random.uniform(0, 0.0035), random.uniform(*corners_hz)
        for channel, sensor in draft.sheet["sensors"].items():
            if sensor["body"].startswith(start):
                delay_s = shared_s + random.uniform(0, 0.0005)
                draft.sensor(channel).update(delay_s=delay_s, low_pass_hz=low_pass_hz)


def _tilts(draft, random):
    """Sensors at one point share a housing."""
    housings = {}
    draft.rail["sensor_tilts_deg"] = {
        channel: housings.setdefault((sensor["body"], sensor["at_m"]), random.uniform(-1, 1, 3).tolist())
        for channel, sensor in draft.sheet["sensors"].items()
    }


def _gains(draft, random):
    for channel in draft.sheet["sensors"]:
        draft.sensor(channel)["gain_error"] = random.uniform(-0.015, 0.015)


def _axle_box_noise(draft, random):
    factor = random.uniform(2, 10)
    for sensor in draft.sheet["sensors"].values():
        if sensor["body"].startswith("ws") and sensor["measures"].startswith("a"):
            sensor["noise_rms"] *= factor


def _wheels(draft, random):
    draft.rail["out_of_round"] = [
        {
            "wheelset": f"ws{axle}",
            "side": side,
            "order": order,
            "amplitude_mm": random.uniform(0, most_mm),
            "angle_deg": random.uniform(0, 360),
        }
        for axle in range(1, 5)
        for side in ("left", "right")
        for order, most_mm in ((1, 0.15), (int(random.integers(2, 5)), 0.03))
    ]


def _odometer(draft, random):
    draft.sensor("speed_m_s").update(
        gain_error=random.uniform(-0.015, 0.015),
        resolution=random.uniform(0.1, 1) / 3.6,
        delay_s=random.uniform(0, 0.2),
        update_s=0.1,
    )


def _welds_and_sleepers(random):
    welds = [
        {
            "kind": "weld",
            "side": side,
            "at_m": random.uniform(0, 60),
            "every_m": random.uniform(25, 60),
            "size_mm": random.choice([-1, 1]) * random.uniform(0.1, 0.4),
        }
        for side in ("left", "right")
    ]
    return {"impacts": welds, "sleepers": {"amplitude_mm": random.uniform(0.01, 0.03)}}


_EDITS = {
    "springs": _springs,
    "dampers": _dampers,
    "masses": _masses,
    "centre_of_gravity": _centre_of_gravity,
    "bending": _bending,
    "air_springs": _air_springs,
    "delays": _delays,
    "tilts": _tilts,
    "gains": _gains,
    "axle_box_noise": _axle_box_noise,
    "wheels": _wheels,
    "odometer": _odometer,
}
DIFFERENCES = (*_EDITS, "welds")


def _random(seed, name):
    """A stream for each difference, so that leaving one out does not change the others."""
    return np.random.default_rng([seed, crc32(name.encode())])


@dataclass(frozen=True)
class InServiceVehicle:
    preset: str
    seed: int
    differences: tuple
    sheet: RailSheet
    """What its owner believes."""
    true_sheet: RailSheet
    """Load factors and damper health count from this one."""
    rail: dict
    """Tilts and wheels, as keys of a scenario's `[rail]` table."""
    sensors: dict
    """Delays, filters and gains by channel, as a scenario's `[sensors]` tables."""

    def run(self, seconds, track_seed, *, rate_hz=200, track=None, sensors=None, sensor_faults=(), **rail):
        """`rail` takes speed_kmh, load_factor, damper_faults and any other key of `[rail]`.

        Noise and offsets are new for each track seed; all else stays with the vehicle.
        """
        rough = _welds_and_sleepers(_random(track_seed, "welds")) if "welds" in self.differences else {}
        tables = {channel: dict(errors) for channel, errors in self.sensors.items()}
        for pattern, errors in (sensors or {}).items():
            tables[pattern] = tables.pop(pattern, {}) | errors
        scenario = ScenarioFile(
            config=self.preset,
            seconds=seconds,
            seed=int(np.random.default_rng([self.seed, track_seed]).integers(2**62)),
            rail=RailRun(**self.rail | rail, track=rough | {"seed": track_seed} | (track or {})),
            sensors=tables,
            sensor_faults=sensor_faults,
        )
        return simulate_scenario(scenario, self.true_sheet, rate_hz)


def _with_pressure_sensors(sheet):
    springs = [name for name, e in sheet["elements"].items() if "car" in e["between"] and e["axis"] == "z"]
    rest_Pa = sheet["bodies"]["car"]["mass_kg"] * 9.81 / (len(springs) * BELLOWS_AREA_M2)
    sensors = {f"{name}_Pa": {"element": name, "rest_pressure_Pa": rest_Pa} for name in springs}
    return sheet | {"pressure_sensors": sensors}


def draw_vehicle(preset, seed, differences=DIFFERENCES, pressure_sensors=False):
    """A sound `metro` or `coach` with those of the DIFFERENCES."""
    assert set(differences) <= set(DIFFERENCES), f"choose among {DIFFERENCES}"
    believed, draft = rail_sheet(preset).model_dump(), _Draft(rail_sheet(preset).model_dump())
    for channel in rail_sheet(preset).channel_units():
        draft.sensor(channel)["gain_error"] = 0.0
    for name, edit in _EDITS.items():
        if name in differences:
            edit(draft, _random(seed, name))
    sheets = [_with_pressure_sensors(s) if pressure_sensors else s for s in (believed, draft.sheet)]
    for channel in sheets[0]["pressure_sensors"]:
        draft.sensor(channel)["gain_error"] = _random(seed, channel).uniform(-0.015, 0.015)
    sheet, true_sheet = map(RailSheet.model_validate, sheets)
    return InServiceVehicle(preset, seed, tuple(differences), sheet, true_sheet, draft.rail, draft.sensors)
