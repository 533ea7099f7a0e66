"""Turns two profiles into the tables from which the time loop reads the contact.

For each shift of the wheel, tread and flange each get one patch. Its place and angle are means over
the profiles' overlap under the static load, weighted by its square as elastic energy is, so they move
smoothly where a rigid contact point would jump. Its Hertz ellipse is that of a parabola as wide.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError
from monitor.rail.sheet import Contact
from monitor.rig._plant import ffi
from monitor.rig.rail.profiles import GRID_M, Profile, built_in_pair, read_pair
from monitor.rig.rail.settings import RailRun

SHEAR_MODULUS_PA, POISSON = 82e9, 0.28
_CONTACT_MODULUS_PA = SHEAR_MODULUS_PA / (1 - POISSON)

_NODES_A_SHIFT = 2
_SHIFT_NODES = np.arange(-1000, 700, _NODES_A_SHIFT)
"""From 50 mm inward, for the inner wheel on a widened track, to 35 mm outward, atop the flange."""
SHIFTS_M = _SHIFT_NODES * GRID_M
_CENTRED = int(np.flatnonzero(_SHIFT_NODES == 0)[0])
_FLANGE_FROM_SLOPE = np.tan(np.radians(35))
_NO_WHEEL_M = -1.0
_PATCH_PASSES = 4
_PARABOLA_WIDTH = 7 / 5
"""The width, as measured below, of the overlap 1 - y^2."""

RISE, ARM, RADIUS, SLOPE, COMPLIANCE, F11, F22, F23 = range(8)
"""The columns of `plant_patch`."""

# Kalker's c11, c22 and c23 at Poisson's ratio 0.25, then at 0.5, for a/b = 0.1 to 1 and on to b/a = 0.1.
_KALKER_RATIOS = np.concatenate([np.arange(1, 11) / 10, 10 / np.arange(9, 0, -1)])
_KALKER_QUARTER, _KALKER_HALF = np.array([
    [3.31, 2.52, 0.473, 4.85, 2.53, 0.731],
    [3.37, 2.63, 0.603, 4.81, 2.66, 0.809],
    [3.44, 2.75, 0.715, 4.8, 2.81, 0.889],
    [3.53, 2.88, 0.823, 4.82, 2.98, 0.977],
    [3.62, 3.01, 0.929, 4.83, 3.14, 1.07],
    [3.72, 3.14, 1.03, 4.91, 3.31, 1.18],
    [3.81, 3.28, 1.14, 4.97, 3.48, 1.29],
    [3.91, 3.41, 1.25, 5.05, 3.65, 1.4],
    [4.01, 3.54, 1.36, 5.12, 3.82, 1.51],
    [4.12, 3.67, 1.47, 5.2, 3.98, 1.63],
    [4.22, 3.81, 1.57, 5.3, 4.16, 1.77],
    [4.36, 3.99, 1.75, 5.42, 4.39, 1.94],
    [4.54, 4.21, 1.95, 5.58, 4.67, 2.18],
    [4.78, 4.5, 2.23, 5.8, 5.04, 2.5],
    [5.1, 4.9, 2.62, 6.11, 5.56, 2.96],
    [5.57, 5.48, 3.24, 6.57, 6.31, 3.7],
    [6.34, 6.4, 4.32, 7.34, 7.51, 5.01],
    [7.78, 8.14, 6.63, 8.82, 9.79, 7.89],
    [11.7, 12.8, 14.6, 12.9, 16.0, 18.0],
]).T.reshape(2, 3, -1)  # fmt: skip
_KALKER = _KALKER_QUARTER + (POISSON - 0.25) / 0.25 * (_KALKER_HALF - _KALKER_QUARTER)


@cache
def _ellipses() -> tuple[Floats, Floats, Floats, Floats]:
    """Hertz's solution by elliptic integrals, for 1 N and a unit smaller gap coefficient: the larger
    coefficient, both semi-axes and the approach."""
    from scipy.special import ellipe, ellipk

    ratio = np.geomspace(0.9999, 0.02, 400)
    parameter = 1 - ratio**2
    first, second = ellipk(parameter), ellipe(parameter)
    major = np.cbrt(3 * (first - second) / (2 * np.pi * _CONTACT_MODULUS_PA * parameter))
    approach = 3 * first / (2 * np.pi * _CONTACT_MODULUS_PA * major)
    return (second / ratio**2 - first) / (first - second), major, ratio * major, approach


def hertz(along: Floats, across: Floats) -> tuple[Floats, Floats, Floats]:
    """Semi-axes a, b and the approach under 1 N, for a gap of along * x^2 + across * y^2."""
    smaller = np.minimum(along, across)
    contrast, *tables = _ellipses()
    major, minor, approach = (np.interp(np.maximum(along, across) / smaller, contrast, row) for row in tables)
    scale, long = np.cbrt(smaller), along < across
    return np.where(long, major, minor) / scale, np.where(long, minor, major) / scale, approach * scale


def _overlap_m(wheel: Profile, rail: Profile) -> Floats:
    """Of the wheel with each point of the rail, a row a shift."""
    reach = np.arange(rail.first - _SHIFT_NODES[-1], rail.first + len(rail.z_m) - _SHIFT_NODES[0]) * GRID_M
    wheel_z = np.interp(reach, wheel.y_m, wheel.z_m, _NO_WHEEL_M, _NO_WHEEL_M)
    return sliding_window_view(wheel_z, len(rail.z_m))[::-_NODES_A_SHIFT] - rail.z_m


def _zone_table(
    wheel: Profile, rail: Profile, roll: Floats, radius_m: float, half_spacing_m: float, load_N: float
) -> Floats:
    rail_y, overlap_m = rail.y_m, _overlap_m(wheel, rail)
    rise_m = overlap_m.max(axis=1)
    overlap_m -= roll[:, None] * rail_y
    overlap_m -= overlap_m.max(axis=1, keepdims=True)

    moments = np.column_stack([np.ones_like(rail_y), rail_y, -np.gradient(rail.z_m, GRID_M)])
    depth_m = np.full(len(SHIFTS_M), GRID_M)
    for _ in range(_PATCH_PASSES):
        weights = np.maximum(depth_m[:, None] + overlap_m, 0) ** 2
        total, *sums = (weights @ moments).T
        centre_m, slope = sums / total
        cosine = 1 / np.hypot(1, slope)
        rolling_m = radius_m + np.interp(centre_m - SHIFTS_M, wheel.y_m, wheel.z_m)
        # Unlike a variance, this width leaves out the gap in a patch that is about to split in two.
        width_m = GRID_M * total**2 / np.einsum("ij,ij->i", weights, weights) / cosine
        a, b, compliance = hertz(
            cosine / (2 * rolling_m), depth_m * cosine * (_PARABOLA_WIDTH / width_m) ** 2
        )
        depth_m = compliance * (load_N / cosine) ** (2 / 3) / cosine
    c11, c22, c23 = (SHEAR_MODULUS_PA * np.interp(a / b, _KALKER_RATIOS, row) for row in _KALKER)
    arm_m = half_spacing_m + centre_m - SHIFTS_M
    return np.column_stack(
        [rise_m, arm_m, rolling_m, slope, compliance, c11 * a * b, c22 * a * b, c23 * (a * b) ** 1.5]
    )


def tabulate(wheel: Profile, rail: Profile, radius_m: float, half_spacing_m: float, load_N: float) -> Floats:
    """Rows of `plant_patch` at SHIFTS_M, for the tread and for the flange. A centred wheel has no rise."""
    steep = np.flatnonzero((-np.gradient(wheel.z_m, GRID_M) > _FLANGE_FROM_SLOPE) & (wheel.y_m < 0))
    if not len(steep):
        raise ConfigError("rail.profiles: the wheel profile has no flange steeper than 35 degrees.")
    root = int(steep[-1]) + 1
    zones = Profile(wheel.first + root, wheel.z_m[root:]), Profile(wheel.first, wheel.z_m[:root])
    tread_m, flange_m = (_overlap_m(zone, rail).max(axis=1) for zone in zones)
    on_flange = SHIFTS_M[flange_m >= tread_m]
    if not len(on_flange) or on_flange[0] <= 0:
        raise ConfigError(
            "rail.profiles: a centred wheelset does not stand on its treads between the rails; "
            "check gauge_mm against the sheet's half_contact_spacing_m."
        )
    # A shifted wheelset rolls, and the tilt moves its patches.
    free_m = np.clip(SHIFTS_M, -on_flange[0], on_flange[0])
    roll = (np.interp(free_m, SHIFTS_M, tread_m) - np.interp(-free_m, SHIFTS_M, tread_m)) / (
        2 * half_spacing_m
    )
    tables = np.array([_zone_table(zone, rail, roll, radius_m, half_spacing_m, load_N) for zone in zones])
    tables[:, :, RISE] -= tread_m[_CENTRED]
    return tables


@lru_cache(maxsize=16)
def _matched_tables(contact: Contact, conicity: float, load_N: float) -> Floats:
    """For the built-in profiles, with Kalker's coefficients scaled to the sheet's at the centre."""
    size = contact.wheel_radius_m, contact.half_contact_spacing_m
    tables = tabulate(*built_in_pair(conicity, contact.flange_clearance_m, *size), *size, load_N)
    wanted = np.array([contact.f11_N, contact.f22_N, contact.f23_Nm]) / load_N ** np.array([2 / 3, 2 / 3, 1])
    tables[:, :, F11:] *= wanted / tables[0, _CENTRED, F11:]
    return tables


@dataclass(frozen=True)
class WheelContact:
    tables: Floats
    """Owns the memory that `fields` points to."""
    fields: dict[str, Any]
    """Of `plant_contact`."""


def wheel_contact(contact: Contact, run: RailRun, sheet_load_N: float, load_N: float) -> WheelContact:
    """A wheel that carries `load_N` stands at height 0. The sheet's creep values hold at `sheet_load_N`."""
    size = contact.wheel_radius_m, contact.half_contact_spacing_m
    if run.profiles:
        tables = tabulate(*read_pair(run.profiles, contact.half_contact_spacing_m), *size, load_N)
    else:
        tables = _matched_tables(contact, run.conicity or contact.conicity, sheet_load_N).copy()
    tables[:, :, F11:] *= run.creep_scale
    hertz_sink_m = tables[0, _CENTRED, COMPLIANCE] * load_N ** (2 / 3)
    tables[:, :, RISE] += load_N / contact.track_stiffness_N_per_m + hertz_sink_m
    fields = {
        "tread": ffi.from_buffer("plant_patch[]", tables[0]),
        "flange": ffi.from_buffer("plant_patch[]", tables[1]),
        "rows": len(SHIFTS_M),
        "first_shift": SHIFTS_M[0],
        "shift_step": _NODES_A_SHIFT * GRID_M,
        "radius": contact.wheel_radius_m,
        "half_spacing": contact.half_contact_spacing_m,
        "track_stiffness": contact.track_stiffness_N_per_m,
        "track_damping": contact.track_damping_Ns_per_m,
        "friction": run.friction or contact.friction,
        "static_load": load_N,
    }
    return WheelContact(tables, fields)
