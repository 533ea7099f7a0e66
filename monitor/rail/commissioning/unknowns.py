"""The values of a rail sheet that commissioning fits, each with what is believed of it beforehand."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.rail.model import SHIFTS, TURNS
from monitor.rail.sheet import Damper, Element, RailSheet

Key = tuple[str | int, ...]
Effect = Literal[
    "spring", "dashpot", "mass", "damping", "series_stiffness", "knee", "gain", "delay", "tilt", "any"
]

# Standard deviations of logarithms: what parts of one design share, and what each has alone.
_SPRING = 0.3, 0.03
_DASHPOT = 0.4, 0.05
_DAMPING = 0.25, 0.15
_SERIES_STIFFNESS = 0.3, 0.03
_KNEE = 0.15, 0.02
_INERTIA = 0.2, 0.03
_MASS = 0.2, 0.02
_GAIN = 0.02
_CENTRE_M = (0.4, 0.05, 0.2)
_TILT_DEG = 1.0, 0.3
"""Of a housing, and of a sensor within it."""
_DELAY_S = 0.003, 0.001, 0.0005
"""Of one kind of sensor on one kind of body; of those on one body; and of each."""

CANDIDATE_MODES = {
    "vertical_1": {"kind": "vertical", "order": 1, "frequency_hz": 10.0},
    "lateral_1": {"kind": "lateral", "order": 1, "frequency_hz": 11.0},
    "torsion_1": {"kind": "torsion", "order": 1, "frequency_hz": 12.0},
}
_CANDIDATE_AIR = {"load_exponent": 0.8, "dynamic_ratio": 1.15, "corner_hz": 3.0}
_CANDIDATE_BAR_SHARE = 0.05
"""Of the roll stiffness that the springs give."""
_RIGID_FROM_HZ, _REAL_BAR_FACTOR, _LEAST_AIR_RATIO = 25.0, 1.2, 1.04


@dataclass(frozen=True)
class Unknown:
    """A number of the sheet, or one that several parts share. Its coordinate is 0 at `start`."""

    keys: tuple[Key, ...]
    start: float
    spreads: Mapping[object, float]
    """Independent parts of its prior, as standard deviations. Unknowns share those with the same key."""
    effect: Effect = "any"
    """Where its slope has a closed form: what it scales in the part that its key names."""
    logarithmic: bool = True
    origin: float = 0.0
    """The logarithm is that of its excess over this."""
    bounds: tuple[float, float] = field(default=(-math.inf, math.inf))

    @property
    def part(self) -> str:
        return str(self.keys[0][1])

    def value(self, coordinate: float) -> float:
        if self.logarithmic:
            return self.origin + (self.start - self.origin) * math.exp(coordinate)
        return self.start + coordinate

    def coordinate(self, value: float) -> float:
        if not self.logarithmic:
            return value - self.start
        ratio = (value - self.origin) / (self.start - self.origin)
        return math.copysign(math.inf, value) if math.isinf(value) else math.log(ratio)


class Unknowns(Sequence[Unknown]):
    def __init__(self, tables: dict[str, Any], channels: Sequence[str]) -> None:
        """`tables` are those of a rail sheet."""
        self._tables = tables
        sheet = RailSheet.model_validate(tables)
        self._all = [*_suspension(sheet), *_bodies(sheet), *_flexibility(sheet), *_sensors(sheet, channels)]
        causes = {cause: i for i, cause in enumerate(dict.fromkeys(c for u in self._all for c in u.spreads))}
        root = np.zeros((len(self._all), len(causes)))
        for row, unknown in zip(root, self._all, strict=True):
            row[[causes[cause] for cause in unknown.spreads]] = list(unknown.spreads.values())
        self.prior: Floats = root @ root.T
        self.lowest, self.highest = np.array([[u.coordinate(b) for b in u.bounds] for u in self._all]).T

    def __len__(self) -> int:
        return len(self._all)

    def __getitem__(self, index: Any) -> Any:
        return self._all[index]

    def tables(self, coordinates: Floats) -> dict[str, Any]:
        tables = copy.deepcopy(self._tables)
        for unknown, coordinate in zip(self._all, coordinates.tolist(), strict=True):
            put(tables, unknown, coordinate)
        return tables


def put(tables: dict[str, Any], unknown: Unknown, coordinate: float) -> None:
    for *path, last in unknown.keys:
        table: Any = tables
        for name in path:
            table = table[name]
        table[last] = unknown.value(coordinate)


def with_candidates(sheet: RailSheet) -> dict[str, Any]:
    """The sheet's tables, with the usual bending modes, air springs and anti-roll bars where it has none."""
    tables = sheet.model_dump(mode="json")
    if not sheet.bending_modes:
        tables["bending_modes"] = {
            name: {**mode, "damping_ratio": 0.03} for name, mode in CANDIDATE_MODES.items()
        }
    rear_m, front_m = sheet.car_ends_m
    tables["car_length_m"] = max(front_m - rear_m, 1.05 * _shortest_car_m(sheet))
    for bogie in ("bogie1", "bogie2"):
        springs = {
            name: sheet.elements[name] for name in _carrying(sheet) if bogie in sheet.elements[name].between
        }
        for name in springs:
            tables["elements"][name]["air"] = tables["elements"][name]["air"] or dict(_CANDIDATE_AIR)
        rolling = sum(spring.stiffness_N_per_m * spring.at_m[1] ** 2 for spring in springs.values())
        if rolling and not sheet.anti_roll_bars:
            bar = {"between": ["car", bogie], "stiffness_Nm_per_rad": _CANDIDATE_BAR_SHARE * rolling}
            tables["anti_roll_bars"][f"anti_roll_bar_{bogie}"] = bar
    return tables


def without_idle_candidates(
    candidates: dict[str, Any], fitted: dict[str, Any], sheet: RailSheet, is_identified: Callable[[Key], bool]
) -> dict[str, Any]:
    """The tables of `with_candidates`, less the parts that the fit did not see or switched off."""
    tables = copy.deepcopy(candidates)
    for name, mode in fitted["bending_modes"].items():
        real = mode["frequency_hz"] < _RIGID_FROM_HZ and is_identified(
            ("bending_modes", name, "damping_ratio")
        )
        if name not in sheet.bending_modes and not real:
            del tables["bending_modes"][name]
    if not tables["bending_modes"]:
        tables["car_length_m"] = sheet.car_length_m
    for name, bar in fitted["anti_roll_bars"].items():
        stiffer = bar["stiffness_Nm_per_rad"] / candidates["anti_roll_bars"][name]["stiffness_Nm_per_rad"]
        real = stiffer > _REAL_BAR_FACTOR and is_identified(("anti_roll_bars", name, "stiffness_Nm_per_rad"))
        if name not in sheet.anti_roll_bars and not real:
            del tables["anti_roll_bars"][name]
    for name in _carrying(sheet):
        real = is_identified(("elements", name, "air", "dynamic_ratio"))
        if not sheet.elements[name].air and not (
            real and fitted["elements"][name]["air"]["dynamic_ratio"] > _LEAST_AIR_RATIO
        ):
            tables["elements"][name]["air"] = None
    return tables


def _carrying(sheet: RailSheet) -> list[str]:
    return [
        n for n, e in sheet.elements.items() if "car" in e.between and e.axis == "z" and e.stiffness_N_per_m
    ]


def _shortest_car_m(sheet: RailSheet) -> float:
    parts: list[Element | Damper] = [*sheet.elements.values(), *sheet.dampers.values()]
    places_m = [part.at_m[0] for part in parts if "car" in part.between]
    places_m += [sensor.at_m[0] for sensor in sheet.sensors.values() if sensor.body == "car"]
    return 2.02 * max(abs(place_m - sum(sheet.car_ends_m) / 2) for place_m in places_m)


def _of_a_design(
    key: Key, start: float, design: object, spreads: tuple[float, float], effect: Effect
) -> Unknown:
    return Unknown((key,), start, {(key[-1], design): spreads[0], key: spreads[1]}, effect)


def _suspension(sheet: RailSheet) -> Iterator[Unknown]:
    for name, element in sheet.elements.items():
        design = ("car" in element.between, element.axis, float(f"{element.stiffness_N_per_m:.1g}"))
        if start := element.stiffness_N_per_m:
            yield _of_a_design(("elements", name, "stiffness_N_per_m"), start, design, _SPRING, "spring")
        if start := element.damping_Ns_per_m:
            yield _of_a_design(("elements", name, "damping_Ns_per_m"), start, design, _DASHPOT, "dashpot")
    curve: tuple[tuple[str, tuple[float, float], Effect], ...] = (
        ("damping_Ns_per_m", _DAMPING, "damping"),
        ("series_stiffness_N_per_m", _SERIES_STIFFNESS, "series_stiffness"),
        ("knee_m_per_s", _KNEE, "knee"),
    )
    for name, damper in sheet.dampers.items():
        for key, spreads, effect in curve:
            kind = ("car" in damper.between, damper.axis, "damper")
            yield _of_a_design(("dampers", name, key), getattr(damper, key), kind, spreads, effect)


def _bodies(sheet: RailSheet) -> Iterator[Unknown]:
    for name, body in sheet.bodies.items():
        if name in sheet.wheelsets:
            continue
        key: Key = ("bodies", name, "mass_kg")
        if name != "car":  # Only ratios of masses and forces show, so all count from the car body's mass.
            yield _of_a_design(key, body.mass_kg, name.rstrip("0123456789"), _MASS, "any")
        for axis, inertia in enumerate(body.inertia_kgm2):
            key = ("bodies", name, "inertia_kgm2", axis)
            yield _of_a_design(
                key, inertia, name.rstrip("0123456789"), _INERTIA, "any" if name == "car" else "mass"
            )
    for axis, place_m in enumerate(sheet.bodies["car"].centre_m):
        key = ("bodies", "car", "centre_m", axis)
        yield Unknown((key,), place_m, {key: _CENTRE_M[axis]}, logarithmic=False)


def _flexibility(sheet: RailSheet) -> Iterator[Unknown]:
    def one(
        keys: Sequence[Key], start: float, spread: float, bounds: tuple[float, float], **more: Any
    ) -> Unknown:
        return Unknown(tuple(keys), start, {keys[0]: spread}, bounds=bounds, **more)

    for name, mode in sheet.bending_modes.items():
        yield one([("bending_modes", name, "frequency_hz")], mode.frequency_hz, 0.5, (4.0, 90.0))
        yield one([("bending_modes", name, "damping_ratio")], mode.damping_ratio, 0.7, (0.002, 0.3))
        if mode.kind != "torsion":
            key = ("bending_modes", name, "section_rotation")
            yield one([key], mode.section_rotation, 0.5, (0.0, 1.9), logarithmic=False)
    if sheet.bending_modes and sheet.car_length_m:
        yield one([("car_length_m",)], sheet.car_length_m, 0.1, (_shortest_car_m(sheet), 49.0))
    if carrying := [
        name for name in _carrying(sheet) if (air := sheet.elements[name].air) and air.dynamic_ratio > 1
    ]:
        air = sheet.elements[carrying[0]].air
        assert air
        ratios, corners, exponents = (
            [("elements", name, "air", key) for name in carrying]
            for key in ("dynamic_ratio", "corner_hz", "load_exponent")
        )
        yield one(ratios, air.dynamic_ratio, 1.5, (1.001, 5.0), origin=1.0)
        yield one(corners, air.corner_hz, 0.7, (0.2, 30.0))
        yield one(exponents, air.load_exponent, 0.4, (0.0, 1.5), logarithmic=False)
    for name, bar in sheet.anti_roll_bars.items():
        key = ("anti_roll_bars", name, "stiffness_Nm_per_rad")
        yield Unknown((key,), bar.stiffness_Nm_per_rad, {"anti-roll bars": 2.0, key: 0.1}, "spring")


def _sensors(sheet: RailSheet, channels: Sequence[str]) -> Iterator[Unknown]:
    for name in channels:
        sensor = sheet.sensors[name]
        gain: Key = ("sensors", name, "gain")
        bounds = math.copysign(0.51, sensor.gain), math.copysign(1.99, sensor.gain)
        yield Unknown((gain,), sensor.gain, {gain: _GAIN}, "gain", bounds=bounds)
        delay: Key = ("sensors", name, "delay_s")
        causes = (sensor.body.rstrip("0123456789"), sensor.unit), (sensor.body, "delay"), delay
        spreads: dict[object, float] = dict(zip(causes, _DELAY_S, strict=True))
        yield Unknown((delay,), sensor.delay_s, spreads, "delay", logarithmic=False, bounds=(-0.04, 0.04))
        for axis in range(len(TURNS)):
            if SHIFTS[axis] != sensor.measures[1]:
                tilt: Key = ("sensors", name, "tilt_deg", axis)
                spreads = dict(zip(((sensor.body, sensor.at_m, axis), tilt), _TILT_DEG, strict=True))
                yield Unknown(
                    (tilt,), sensor.tilt_deg[axis], spreads, "tilt", logarithmic=False, bounds=(-9.0, 9.0)
                )
