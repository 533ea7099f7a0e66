"""The vehicle's lateral motion on random track in the frequency domain, with what is not known about it.

A parameter is the logarithm of a factor on the data sheet's value. `parameters.py` lists them.
"""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.units import GRAVITY_M_S2
from monitor.rail.bending import modal_damping, modal_mass, modal_stiffness, mode_coordinate
from monitor.rail.disturbances import SPECTRA
from monitor.rail.model import LATERAL, point_bending, point_motion, sensor_shares, stroke_shares
from monitor.rail.sheet import RailSheet
from monitor.rail.yaw_damper.pair import Pair
from monitor.rail.yaw_damper.spectral_tables import Shares, SpectralTables, combined

REFERENCE_SPEED_M_S = 50.0
_BOGIES = ("bogie1", "bogie2")
_REFERENCE_HZ = 5.0
_BLOW_OFF_YAW = "blow_off.yaw"
"""The input by which the dampers' force departs from a straight line, as a yaw angle of the bogie."""
# Over the sheet's creep and conicity: creep is partly saturated on any track, and treads are hollow.
_USUAL_CREEP, _USUAL_SLOPE = 0.8, 0.65
_GRAVITATIONAL_STIFFNESS_PER_M = 3.0
"""Over the wheel load: what spin creep leaves of the centring force of a hollow tread."""
_SPIN_CREEP_SHARE = 0.75
"""Of Kalker's linear lateral force from spin, which is partly saturated too."""
# Spectral densities, for an ERRI track at the reference speed, of the forces that the linear model lacks.
_CONTACT_FORCE_N2_PER_HZ, _CONTACT_MOMENT_N2M2_PER_HZ = 1e4, 1e3
_FAR_FORCE_N2_PER_HZ, _FAR_FORCE_CORNER_HZ = 1e5, 2.4
_CAR_ROLL_MOMENT_N2M2_PER_HZ = 1e3
_NO_POWER = 1e-30


def lateral_model(pair: Pair, parameters: Sequence[str], nodes_hz: Floats, direction: int) -> dict[str, Any]:
    """The tables of rw_spectral_design for running forward (1) or in reverse (-1)."""
    sheet = pair.sheet
    modes = {mode_coordinate(mode): mode for mode in sheet.bending_modes.values() if mode.kind != "vertical"}
    others = [name for name in sheet.bodies if name not in (*sheet.wheelsets, *_BOGIES, "car")]
    bodies = (*sheet.wheelsets, *others, *_BOGIES, "car")
    coordinates = [*(f"{body}.{motion}" for body in bodies for motion in LATERAL), *modes]
    tables = SpectralTables(coordinates, pair.sensors, parameters, nodes_hz)
    tables.add_source({_BLOW_OFF_YAW: 0}, _NO_POWER, {})
    for kind in ("alignment", "cross_level"):
        _add_track(tables, sheet, kind, direction)
    _add_unknown_forces(tables, pair)
    _add_masses(tables, sheet)
    for name, mode in modes.items():
        own = {name: 1.0}
        tables.add_term(modal_mass(sheet, mode), 2, own, own, {"load": 1})
        tables.add_term(modal_damping(sheet, mode), 1, own, own, {"load": 0.5})
        tables.add_term(modal_stiffness(sheet, mode), 0, own, own, {})
    _add_springs(tables, pair)
    _add_dampers(tables, pair)
    for wheelset in sheet.wheelsets:
        _add_rail_support(tables, sheet, wheelset)
        _add_creep(tables, sheet, wheelset, direction)
    for name in pair.sensors:
        _add_sensor(tables, pair, name)
    return tables.arrays(delay_exponents={"speed": -1, "speed_error": -1})


def _add_track(tables: SpectralTables, sheet: RailSheet, kind: str, direction: int) -> None:
    """The ERRI spectrum, which the fit may raise, tilt and bend. Each wheelset meets it in turn."""
    low, high, numerator = SPECTRA[kind]
    square = (2 * np.pi * tables.nodes_hz / REFERENCE_SPEED_M_S) ** 2
    power = 2 * np.pi / REFERENCE_SPEED_M_S * numerator / ((square + low**2) * (square + high**2))
    growth_with_speed = 2 * square / (square + low**2) + 2 * square / (square + high**2) - 1
    log_hz = np.log(tables.nodes_hz / _REFERENCE_HZ)
    shape: dict[str, Floats | float] = {kind: 1, f"{kind}_slope": log_hz, f"{kind}_bend": log_hz**2}
    delays_s = {
        f"{ws}.{kind}": -direction * sheet.bodies[ws].centre_m[0] / REFERENCE_SPEED_M_S
        for ws in sheet.wheelsets
    }
    tables.add_source(delays_s, power, {"roughness": 1, "speed": growth_with_speed, **shape})


def _add_unknown_forces(tables: SpectralTables, pair: Pair) -> None:
    def add(name: str, shares: Shares, power: Floats | float, parameter: str) -> None:
        tables.add_source({name: 0}, power, {"roughness": 1, "speed": 2, parameter: 1})
        tables.add_term(1, 0, shares, {name: 1}, {})

    sheet = pair.sheet
    for ws in pair.wheelsets:
        add(f"{ws}.y_force", _tread(sheet, ws), _CONTACT_FORCE_N2_PER_HZ, "contact_force_noise")
        add(f"{ws}.yaw_force", {f"{ws}.yaw": 1}, _CONTACT_MOMENT_N2M2_PER_HZ, "contact_moment_noise")
    far_m = sheet.bodies[pair.other_bogie].centre_m
    far = point_motion(sheet, "car", far_m, "y") | point_bending(sheet, "car", far_m, "y")
    falling = 1 / (1 + (tables.nodes_hz / _FAR_FORCE_CORNER_HZ) ** 2)
    add("far_force", far, _FAR_FORCE_N2_PER_HZ * falling, "far_force_noise")
    add("car.roll_force", {"car.roll": 1}, _CAR_ROLL_MOMENT_N2M2_PER_HZ, "car_roll_noise")


def _add_masses(tables: SpectralTables, sheet: RailSheet) -> None:
    for name, body in sheet.bodies.items():
        for motion, size in zip(LATERAL, (body.mass_kg, *body.inertia_kgm2[::2]), strict=True):
            own = {f"{name}.{motion}": 1.0}
            factors = {"load": name == "car", "bogie_yaw_inertia": name in _BOGIES and motion == "yaw"}
            tables.add_term(size, 2, own, own, factors)


def _add_springs(tables: SpectralTables, pair: Pair) -> None:
    sheet = pair.sheet
    for element in sheet.elements.values():
        stroke, air = stroke_shares(sheet, element), element.air
        ours = element.axis == "x" and set(element.between) == {"car", pair.bogie}
        factors = {"stiffness": ours, "load": air.load_exponent if air else 0}
        tables.add_term(element.stiffness_N_per_m, 0, stroke, stroke, factors)
        tables.add_term(element.damping_Ns_per_m, 1, stroke, stroke, {})
        if air:
            lag_s = 1 / (2 * math.pi * air.corner_hz)
            rise = element.stiffness_N_per_m * (air.dynamic_ratio - 1)
            tables.add_term(rise * lag_s, 1, stroke, stroke, factors, lag_s)
    for bar in sheet.anti_roll_bars.values():
        twist = stroke_shares(sheet, bar)
        tables.add_term(bar.stiffness_Nm_per_rad, 0, twist, twist, {})
        tables.add_term(bar.damping_Nms_per_rad, 1, twist, twist, {})


def _add_dampers(tables: SpectralTables, pair: Pair) -> None:
    for name, damper in pair.sheet.dampers.items():
        stroke = worked = stroke_shares(pair.sheet, damper)
        factors: dict[str, float] = {}
        if name in pair.dampers:
            factors = {"health": 1, "blow_off": 1}
            worked = stroke | {_BLOW_OFF_YAW: stroke[f"{pair.bogie}.yaw"]}
        elif "car" in damper.between:
            whose = "" if pair.bogie in damper.between else "other_"
            factors = {f"{whose}damping_{damper.axis}": 1, "blow_off": damper.axis == "x"}
        lag_s = damper.damping_Ns_per_m / damper.series_stiffness_N_per_m
        tables.add_term(damper.damping_Ns_per_m, 1, stroke, worked, factors, lag_s)


def _tread(sheet: RailSheet, ws: str) -> Shares:
    """The wheelset's sideways motion where it meets the rails."""
    return {f"{ws}.y": 1, f"{ws}.roll": sheet.contact.wheel_radius_m}


def _shift(sheet: RailSheet, ws: str) -> Shares:
    return {**_tread(sheet, ws), f"{ws}.alignment": -1}


def _cant_gap(sheet: RailSheet, ws: str) -> Shares:
    """How far the left rail rises against a cylindrical wheel."""
    return {f"{ws}.cross_level": 0.5, f"{ws}.roll": -sheet.contact.half_contact_spacing_m}


def _wheel_load_N(sheet: RailSheet) -> float:
    return GRAVITY_M_S2 * sum(body.mass_kg for body in sheet.bodies.values()) / (2 * len(sheet.wheelsets))


def _add_rail_support(tables: SpectralTables, sheet: RailSheet, ws: str) -> None:
    """The wheel loads, which act at the contact angle. Spin creep cancels part of their lateral component."""
    contact, load_N, tread = sheet.contact, _wheel_load_N(sheet), _tread(sheet, ws)
    slope = _USUAL_SLOPE * contact.conicity
    squeezes = [(_cant_gap(sheet, ws), 0), (combined((slope, _shift(sheet, ws))), 1)]
    spin_share = _SPIN_CREEP_SHARE * contact.f23_Nm / (contact.wheel_radius_m * load_N)
    actions = [*squeezes, (combined((-spin_share * slope, tread)), 1)]
    for order, size in enumerate((contact.track_stiffness_N_per_m, contact.track_damping_Ns_per_m)):
        for (rows, row_power), (columns, power) in product(actions, squeezes):
            tables.add_term(2 * size, order, rows, columns, {"contact_angle": row_power + power})
    tables.add_term(2 * load_N, 0, tread, {f"{ws}.roll": 1}, {})
    stiffness = _GRAVITATIONAL_STIFFNESS_PER_M * load_N
    tables.add_term(stiffness, 0, tread, _shift(sheet, ws), {"gravitational_stiffness": 1})


def _add_creep(tables: SpectralTables, sheet: RailSheet, ws: str, direction: int) -> None:
    """Kalker's linear creep forces of both wheels."""
    contact, yaw = sheet.contact, {f"{ws}.yaw": 1.0}
    f11, f22, f23 = (2 * _USUAL_CREEP * f for f in (contact.f11_N, contact.f22_N, contact.f23_Nm))
    half_m, speed_m_s = contact.half_contact_spacing_m, REFERENCE_SPEED_M_S
    slide = combined((1, _tread(sheet, ws)), (-_USUAL_SLOPE * contact.conicity, _cant_gap(sheet, ws)))
    steady, moving = {"creep": 1}, {"creep": 1, "speed": -1, "speed_error": -1}
    tables.add_term(f22 / speed_m_s, 1, slide, slide, moving)
    tables.add_term(-direction * f22, 0, slide, yaw, steady)
    tables.add_term(f23 / speed_m_s, 1, slide, yaw, moving)
    tables.add_term(-f23 / speed_m_s, 1, yaw, slide, moving)
    tables.add_term(direction * f23, 0, yaw, yaw, steady)
    tables.add_term(f11 * half_m**2 / speed_m_s, 1, yaw, yaw, moving | {"longitudinal_creep": 1})
    steering = direction * f11 * half_m * contact.conicity / contact.wheel_radius_m
    tables.add_term(steering, 0, yaw, _shift(sheet, ws), steady | {"longitudinal_creep": 1, "conicity": 1})


def _add_sensor(tables: SpectralTables, pair: Pair, name: str) -> None:
    sensor, row, noise = pair.sheet.sensors[name], {name: 1.0}, f"{name}.noise"
    for order, shares in enumerate(reversed(sensor_shares(pair.sheet, sensor))):
        tables.add_term(1, order, row, shares, {})
    kind = "axle_box" if sensor.body in pair.wheelsets else sensor.body
    tables.add_source({noise: 0}, sensor.noise_rms**2 / (pair.rate_hz / 2), {f"{kind}_noise": 1})
    tables.add_term(1, 0, row, {noise: 1}, {})
