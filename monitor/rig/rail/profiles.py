"""Wheel and rail profiles: read from files, or built from arcs to suit a data sheet.

A profile is that of one side, in metres: y rises toward the field and z points down, so a wheel's z is
its extra radius. The wheel's y = 0 is its taping line, and so is the rail's under a centred wheelset.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError, InputError
from firmware_bridge.text import read_text
from monitor.rig.rail.settings import Profiles

GRID_M = 5e-5
"""Fine enough for the narrow patch on a flange."""
_GAUGE_DEPTH_M = 0.014
_RAIL_HEAD_DEPTH_M = 0.03
_WIDTHS_M = (0.03, 0.3)
"""Any wheel or rail head is this wide, which tells metres from millimetres."""
_FEWEST_POINTS = 10
_LARGEST_FILE_BYTES = 5_000_000
_LOWEST_FLANGE_M = 0.01
_NUMBER = r"[-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?"

# The built-in pair, loosely shaped like a worn main-line wheel on a 60 kg rail.
_CONICITIES = (0.01, 0.5)
_CLEARANCES_M = (0.003, 0.02)
_CROWN_RADIUS_M = 0.3
_SHOULDER_RADIUS_M = 0.08
_GAUGE_CORNER_RADIUS_M = 0.013
_TREAD_RADIUS_M = 0.75
_INNER_TREAD_RADIUS_M = 0.45
_FLANGE_ROOT_RADIUS_M = 0.015
_FLANGE_TIP_RADIUS_M = 0.012
_FLANGE_RAD = np.radians(70)
_RAIL_FACE_RAD = np.radians(87)


@dataclass(frozen=True, eq=False)
class Profile:
    first: int
    """The first point lies at y = first * GRID_M."""
    z_m: Floats

    @property
    def y_m(self) -> Floats:
        return np.arange(self.first, self.first + len(self.z_m), dtype=np.float64) * GRID_M


def _on_grid(y_m: Floats, z_m: Floats) -> Profile:
    from scipy.interpolate import Akima1DInterpolator

    y_m, kept = np.unique(y_m, return_index=True)
    nodes = np.arange(int(y_m[0] // GRID_M) + 2, int(y_m[-1] // GRID_M))
    return Profile(int(nodes[0]), Akima1DInterpolator(y_m, z_m[kept])(nodes * GRID_M))


def _arcs(angle: float, arcs: Sequence[tuple[float, float]]) -> tuple[Floats, Floats]:
    """Draws (length, curvature) arcs from the origin toward the flange; `angle` is the first slope."""
    lengths_m, curvatures = np.array(arcs).T
    along_m = np.arange(0, lengths_m.sum(), 2 * GRID_M)
    ends_m, turns = np.append(0, np.cumsum(lengths_m)), np.append(0, np.cumsum(lengths_m * curvatures))
    heading = angle + np.interp(along_m + GRID_M, ends_m, turns)
    return -2 * GRID_M * np.cumsum(np.cos(heading)), 2 * GRID_M * np.cumsum(np.sin(heading))


def _two_sided(
    angle: float, inward: Sequence[tuple[float, float]], outward: Sequence[tuple[float, float]]
) -> Profile:
    (inner_y, inner_z), (outer_y, outer_z) = _arcs(angle, inward), _arcs(-angle, outward)
    return _on_grid(np.concatenate([inner_y, [0], -outer_y]), np.concatenate([inner_z, [0], outer_z]))


def _rise_m(wheel: Profile, rail: Profile, shift_m: float) -> Floats:
    """How far the wheel must be lifted to clear each point of the rail."""
    return np.interp(rail.y_m - shift_m, wheel.y_m, wheel.z_m, -np.inf, -np.inf) - rail.z_m


def built_in_pair(
    conicity: float, clearance_m: float, radius_m: float, half_spacing_m: float
) -> tuple[Profile, Profile]:
    """A wheel and a rail with this conicity about the centre, whose flange touches at this shift."""
    from scipy.optimize import brentq

    for name, value, (low, high) in (
        ("conicity", conicity, _CONICITIES),
        ("flange_clearance_m", clearance_m, _CLEARANCES_M),
    ):
        if not low <= value <= high:
            raise ConfigError(
                f"The built-in profiles need a {name} from {low:g} to {high:g}, not {value:g}; "
                "give profile files under rail.profiles."
            )
    # Hollow treads multiply the contact angle's effect, and so does the roll that comes with a shift.
    slope = conicity / (
        _TREAD_RADIUS_M / (_TREAD_RADIUS_M - _CROWN_RADIUS_M)
        + conicity * (radius_m + _CROWN_RADIUS_M) / half_spacing_m
    )
    angle = float(np.arctan(slope))
    crown_m, shoulder_m = 0.008 + clearance_m, 0.01
    corner_rad = _RAIL_FACE_RAD - angle - crown_m / _CROWN_RADIUS_M - shoulder_m / _SHOULDER_RADIUS_M
    rail = _two_sided(
        angle,
        [
            (crown_m, 1 / _CROWN_RADIUS_M),
            (shoulder_m, 1 / _SHOULDER_RADIUS_M),
            (corner_rad * _GAUGE_CORNER_RADIUS_M, 1 / _GAUGE_CORNER_RADIUS_M),
            (0.015, 0),
        ],
        [(0.025, 1 / _CROWN_RADIUS_M), (0.01, 1 / _SHOULDER_RADIUS_M), (0.015, 1 / _GAUGE_CORNER_RADIUS_M)],
    )

    def wheel(inner_m: float) -> Profile:
        tread_m = clearance_m
        root_rad = _FLANGE_RAD - angle - tread_m / _TREAD_RADIUS_M - inner_m / _INNER_TREAD_RADIUS_M
        flange = [
            (root_rad * _FLANGE_ROOT_RADIUS_M, 1 / _FLANGE_ROOT_RADIUS_M),
            (0.008, 0),
            (_FLANGE_RAD * _FLANGE_TIP_RADIUS_M, -1 / _FLANGE_TIP_RADIUS_M),
        ]
        return _two_sided(
            angle,
            [(tread_m, 1 / _TREAD_RADIUS_M), (inner_m, 1 / _INNER_TREAD_RADIUS_M), *flange],
            [(0.02, 1 / _TREAD_RADIUS_M), (0.05, 0)],
        )

    def flange_overlap_m(inner_m: float) -> float:
        rise_m = _rise_m(wheel(inner_m), rail, clearance_m * (1 + slope * radius_m / half_spacing_m))
        on_corner = rail.y_m < -(crown_m + shoulder_m)
        return rise_m[on_corner].max() - rise_m[~on_corner].max()

    return wheel(brentq(flange_overlap_m, 0.01, 0.07, xtol=GRID_M / 5)), rail


def _read_points(path: Path) -> tuple[Floats, Floats]:
    """The points of a SIMPACK file, processed as its keys say, or of a plain table; in metres."""
    if path.is_file() and path.stat().st_size > _LARGEST_FILE_BYTES:
        raise InputError(f"{path} is too large for a profile: the limit is {_LARGEST_FILE_BYTES:,} bytes.")
    lines = [
        re.split(r"[!#%]", line)[0].replace('"', "").strip().lower() for line in read_text(path).split("\n")
    ]
    points: list[list[float]] = []
    for number, line in enumerate(lines, 1):
        # A comma separates only where nothing else does, or where it cannot be a decimal mark.
        comma_separates = "." in line or ", " in line or not re.search(r"[;|\s]", line)
        cells = re.split(r"[,;|\s]+" if comma_separates else r"[;|\s]+", line)[:2]
        if len(cells) == 2 and all(re.fullmatch(_NUMBER, cell) for cell in cells):
            points.append([float(cell.replace(",", ".")) for cell in cells])
        elif line == "point.end":
            break
        elif points and any(cells):
            raise InputError(f"{path}, line {number}: {line[:40]!r} is not a pair of numbers, y and z.")
    if len({y for y, _ in points}) < _FEWEST_POINTS:
        raise InputError(f"{path} is no profile: it has fewer than {_FEWEST_POINTS} lines of y and z.")
    pairs = (re.fullmatch(rf"([a-z.]+)\s*=\s*({_NUMBER})", line) for line in lines)
    keys = {pair[1]: float(pair[2].replace(",", ".")) for pair in pairs if pair}

    point = np.array(points) @ [1, 1j] + complex(keys.get("shift.y", 0), keys.get("shift.z", 0))
    point *= np.exp(1j * keys.get("rotate", 0) / (keys.get("units.ang.f") or 1))
    for axis, part in (("y", np.real), ("z", np.imag)):
        low, high = keys.get(f"bound.{axis}.min", 1), keys.get(f"bound.{axis}.max", 0)
        if low < high:
            point = point[(low <= part(point)) & (part(point) <= high)]
    width = np.ptp(point.real) if len(point) >= _FEWEST_POINTS else 0
    for per_metre in (keys.get("units.len.f") or 1, 1000):
        if _WIDTHS_M[0] < width / per_metre < _WIDTHS_M[1]:
            y_sign, z_sign = (-1 if keys.get(f"mirror.{axis}") else 1 for axis in "yz")
            return y_sign * point.real / per_metre, z_sign * point.imag / per_metre
    raise InputError(f"{path} is no profile in metres or millimetres: its y spans {width:g}.")


def read_wheel(path: Path) -> Profile:
    """The flange shows which way the file's axes point."""
    y_m, z_m = _read_points(path)
    if not y_m.min() < 0 < y_m.max():
        raise InputError(f"{path} must have y = 0 at the wheel's taping line.")
    order = y_m.argsort()
    z_m = z_m - np.interp(0, y_m[order], z_m[order])
    tip = np.abs(z_m).argmax()
    if abs(z_m[tip]) < _LOWEST_FLANGE_M:
        raise InputError(f"{path} is no wheel profile: it has no flange.")
    y_m, z_m = -np.sign(y_m[tip]) * y_m, np.sign(z_m[tip]) * z_m
    return _on_grid(y_m[y_m >= y_m[tip]], z_m[y_m >= y_m[tip]])


def read_rail(path: Path, inclination: float, gauge_face_m: float) -> Profile:
    """The head of the rail, with its gauge point at y = gauge_face_m."""
    y_m, z_m = _read_points(path)
    if z_m[len(z_m) // 2] > (z_m[0] + z_m[-1]) / 2:  # the file's z points up
        z_m = -z_m
    point = (y_m + 1j * z_m) * np.exp(-1j * np.arctan(inclination))
    y_m, z_m = point.real, point.imag - point.imag.min()
    if y_m[0] > y_m[-1]:
        y_m, z_m = y_m[::-1], z_m[::-1]
    # Keep what can be seen from above: beyond its widest points the head curls under.
    head = np.flatnonzero(z_m < _RAIL_HEAD_DEPTH_M)
    seen = slice(head[y_m[head].argmin()], head[y_m[head].argmax()] + 1)
    y_m, z_m = y_m[seen], z_m[seen]
    if len(y_m) < _FEWEST_POINTS or z_m[0] < _GAUGE_DEPTH_M / 2:
        raise InputError(f"{path} is no rail profile: it must run over the head and down the gauge face.")
    face = slice(z_m.argmin(), None, -1)
    return _on_grid(y_m - np.interp(_GAUGE_DEPTH_M, z_m[face], y_m[face]) + gauge_face_m, z_m)


def read_pair(files: Profiles, half_spacing_m: float) -> tuple[Profile, Profile]:
    gauge_face_m = files.gauge_mm / 2000 - half_spacing_m
    return read_wheel(files.wheel), read_rail(files.rail, files.rail_inclination, gauge_face_m)
