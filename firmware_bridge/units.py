"""Unit names as DBC files and table headers spell them, and their factors to SI."""

import math
import re
import unicodedata
from difflib import get_close_matches
from functools import lru_cache

Dimension = tuple[int, ...]
"""Powers of metre, second, kilogram and radian. Angles count, so that Hz is not taken for rad/s."""

KMH_PER_M_S = 3.6
GRAVITY_M_S2 = 9.81
"""What the models take a vehicle to weigh by. The unit g is the standard value below."""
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
_SPELLINGS = {
    "m": "meter metre",
    "km": "kilometer kilometre",
    "cm": "centimeter centimetre",
    "mm": "millimeter millimetre",
    "in": "inch inches",
    "ft": "foot feet",
    "s": "sec second sek sekunde sekunden secon",
    "ms": "msec millisec millisecond millis",
    "us": "usec microsecond micros",
    "ns": "nsec nanosecond nanos",
    "min": "minute",
    "h": "hour",
    "rad": "radian",
    "deg": "degree grad degre degreofarc",
    "rpm": "upm",
    "knot": "knot kt",
    "kph": "kmph",
    "g": "forceofgravi",
    "N": "newton",
    "%": "percent",
}
"""Lower case and singular. Grad is German for a degree; the clipped words are those of Volkswagen's DBCs."""
_WORDS = {
    word + ending: _ATOMS[name]
    for name, words in _SPELLINGS.items()
    for word in words.split()
    for ending in ("", "s")
} | {"mps": (1.0, (1, -1, 0, 0))}
_USUAL = (
    ("km/h", "m/s", "mph", "knot"),
    ("m/s2", "g", "mg"),
    ("deg/s", "rad/s", "rpm"),
    ("deg", "rad", "mrad"),
    ("m", "mm", "km"),
    ("s", "ms", "us", "ns"),
    ("N", "kN"),
    ("microstrain", "strain", "mV/V", "%"),
)
_FACTOR = re.compile(r"([A-Za-z°%ε]+|1|-)\^?(-?\d)?")
_MULTIPLE = re.compile(r"(\d{1,9}(?:\.\d{1,9})?) +(\D.*)")
_LONGEST_UNIT = 60
_ALSO_WORDS = ("in", "min", "h", "-", "1")


def _plain(unit: str) -> str:
    # The first letter is what UTF-8's ², ° and µ gain when a file is saved again as cp1252.
    plain = unicodedata.normalize("NFKC", unit.replace("Â", "").replace("º", "°")).replace("**", "^")
    plain = plain.replace("\N{GREEK SMALL LETTER MU}", "u").replace("\N{MINUS SIGN}", "-")
    plain = re.sub(r"[ _]per[ _]|(?<=[a-z])Per(?=[A-Z])", "/", plain.removeprefix("Unit_"))
    plain = re.sub(r"/\(([^()/]*)\)$", r"/\1", plain)
    return re.sub(r"[ _]?[Ss]quar(?:ed?)?$", "2", plain)


@lru_cache(maxsize=256)
def _parse(unit: str) -> tuple[float, Dimension] | None:
    if len(unit) > _LONGEST_UNIT:
        return None
    plain, size, dimension = _plain(unit), 1.0, (0, 0, 0, 0)
    if ratio := _BRIDGE_RATIOS.get(plain.lower().replace(" ", "")):
        return ratio, ()
    if (multiple := _MULTIPLE.fullmatch(plain)) and float(multiple[1]) and multiple[2][0] not in "/*":
        size, plain = float(multiple[1]), multiple[2]
    for place, product in enumerate((plain or "1").split("/")):
        for factor in re.split(r"[ *·]+", product.strip()):
            if not (match := _FACTOR.fullmatch(factor)):
                return None
            name = match[1].lower()
            if not (atom := _ATOMS.get(match[1]) or _ANY_CASE.get(name) or _WORDS.get(name)):
                return None
            power = int(match[2] or 1) * (-1 if place else 1)
            size *= atom[0] ** power
            dimension = tuple(a + power * b for a, b in zip(dimension, atom[1], strict=True))  # type: ignore[assignment]
    return size, dimension


def is_unit(unit: str) -> bool:
    return _parse(unit) is not None


def converts(unit: str, to: str) -> bool:
    given, target = _parse(unit), _parse(to)
    return bool(given and target and given[1] == target[1])


def known_unit(unit: str, to: str = "") -> str:
    """The name itself, or a ValueError. That offers all units of a kind, since the nearest in spelling may
    be 57 times too large.
    """
    if is_unit(unit):
        return unit
    nearest = get_close_matches(unit[:_LONGEST_UNIT].lower(), [own for kind in _USUAL for own in kind], n=1)
    like = to or next(iter(nearest), "")
    if kind := next((kind for kind in _USUAL if like and converts(kind[0], like)), None):
        hint = f"did you mean {', '.join(map(repr, kind[:-1]))} or {kind[-1]!r}?"
    else:
        hint = "write it as in km/h, m/s2, g, deg/s or kN"
    raise ValueError(f"there is no unit {unit[:_LONGEST_UNIT]!r} ({hint})")


def unit_in_name(name: str, to: str) -> str:
    """The unit that a name ends in, as in `speed_km_h` or `Yaw rate deg/s`, if it converts to `to`."""
    words = re.split(r"[\s_]+", name.strip())
    endings = ("/".join(words[-count:]) for count in (2, 1) if len(words) > count)
    return next((own for own in endings if own and own.lower() not in _ALSO_WORDS and converts(own, to)), "")


def conversion(unit: str, to: str) -> float:
    """The factor that takes a value from one unit to another, or a ValueError that says why none does."""
    if unit == to:
        return 1.0
    if unit == "kn" and converts(to, "knot"):  # Otherwise a kilonewton in lower case.
        unit = "knot"
    given, target = _parse(known_unit(unit, to)), _parse(to)
    if not given or not target or given[1] != target[1]:
        hint = " without a gauge_factor" if given and not given[1] and to in _STRAINS else ""
        raise ValueError(f"the unit {unit!r} cannot be converted to {to}{hint}")
    return given[0] / target[0]
