"""Unit names as DBC files and table headers spell them, and their factors to SI."""

import math
import re
import unicodedata
from functools import lru_cache

from firmware_bridge.suggest import unknown_name

Dimension = tuple[int, ...]
"""Powers of metre, second, kilogram and radian. Angles count, so that Hz is not taken for rad/s."""

KMH_PER_M_S = 3.6
_DEGREE = math.pi / 180
_STANDARD_GRAVITY = 9.80665
_STRAINS = {"strain": 1, "microstrain": 1e-6, "ustrain": 1e-6, "uε": 1e-6, "ue": 1e-6}
# A bridge's output over its supply. It is no strain until a gauge factor makes it one.
_BRIDGE_RATIOS = {"v/v": 1.0, "mv/v": 1e-3, "uv/v": 1e-6}
_SIZES: dict[Dimension, dict[str, float]] = {
    (0, 0, 0, 0): {"1": 1, "-": 1, "%": 0.01, **_STRAINS},
    (1, 0, 0, 0): {"m": 1, "km": 1e3, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "in": 0.0254, "ft": 0.3048},
    (0, 1, 0, 0): {"s": 1, "sec": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60, "h": 3600, "hr": 3600},
    (0, 0, 1, 0): {"kg": 1},
    (0, 0, 0, 1): {"rad": 1, "mrad": 1e-3, "deg": _DEGREE, "°": _DEGREE, "degree": _DEGREE},
    (0, -1, 0, 0): {"Hz": 1},
    (0, -1, 0, 1): {"rpm": math.tau / 60, "dps": _DEGREE},
    (1, -1, 0, 0): {"kph": 1 / KMH_PER_M_S, "kmh": 1 / KMH_PER_M_S, "mph": 0.44704, "knot": 1852 / 3600},
    (1, -2, 0, 0): {"g": _STANDARD_GRAVITY, "mg": _STANDARD_GRAVITY / 1e3},
    (1, -2, 1, 0): {"N": 1, "daN": 10, "kN": 1e3, "MN": 1e6, "lbf": 0.45359237 * _STANDARD_GRAVITY},
    (2, -2, 1, 0): {"Nm": 1, "kNm": 1e3},
    (-1, -2, 1, 0): {"Pa": 1, "kPa": 1e3, "MPa": 1e6, "bar": 1e5},
}
_ATOMS = {name: (size, dimension) for dimension, sizes in _SIZES.items() for name, size in sizes.items()}
# In another letter case these would be other units: millinewton, nanometre, millipascal.
_ANY_CASE = {name.lower(): atom for name, atom in _ATOMS.items() if name not in ("MN", "Nm", "MPa")}
_SUGGESTED = ("m/s", "km/h", "m/s2", "g", "rad", "deg", "rad/s", "deg/s", "m", "mm", "N", "kN", *_ATOMS)
_FACTOR = re.compile(r"([A-Za-z°%ε]+|1|-)\^?(-?\d)?")


@lru_cache(maxsize=256)
def _parse(unit: str) -> tuple[float, Dimension] | None:
    plain = unicodedata.normalize("NFKC", unit.replace("º", "°")).replace("**", "^")
    plain = plain.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\N{MINUS SIGN}", "-")
    if ratio := _BRIDGE_RATIOS.get(plain.lower().replace(" ", "")):
        return ratio, ()
    size, dimension = 1.0, (0, 0, 0, 0)
    for place, product in enumerate((plain or "1").split("/")):
        for factor in re.split(r"[ *·]+", product.strip()):
            if not (match := _FACTOR.fullmatch(factor)):
                return None
            name = match[1].lower()
            singular = name.removesuffix("s") if name in ("degrees", "knots") else name
            if not (atom := _ATOMS.get(match[1]) or _ANY_CASE.get(singular)):
                return None
            power = int(match[2] or 1) * (-1 if place else 1)
            size *= atom[0] ** power
            dimension = tuple(a + power * b for a, b in zip(dimension, atom[1], strict=True))  # type: ignore[assignment]
    return size, dimension


def is_unit(unit: str) -> bool:
    return _parse(unit) is not None


def known_unit(unit: str) -> str:
    """The name itself, or a ValueError that suggests another."""
    if not is_unit(unit):
        raise ValueError(unknown_name("unit", unit, _SUGGESTED))
    return unit


def conversion(unit: str, to: str) -> float:
    """The factor that takes a value from one unit to another, or a ValueError that says why none does."""
    if unit == to:
        return 1.0
    given, target = _parse(known_unit(unit)), _parse(to)
    if not given or not target or given[1] != target[1]:
        hint = " without a gauge_factor" if given and not given[1] and to in _STRAINS else ""
        raise ValueError(f"the unit {unit!r} cannot be converted to {to}{hint}")
    return given[0] / target[0]
