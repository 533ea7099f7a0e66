"""Experiments on the rail plant that its tests and its study share."""

import numpy as np
from monitor.rig._plant import ffi, lib
from scipy.optimize import brentq
from scipy.signal import welch

from monitor.rail.sheet import RailSheet
from monitor.rig.rail import RailRun, simulate_rail
from monitor.rig.rail.track import SPACING_M, TrackGeometry
from tests.support.rail_sheets import rail_sheet


def wheel_on_rail(contact, side, load_N, y_m=0.0, roll=0.0, yaw=0.0, speed=2.0, spin=None):
    """One wheel pressed on a perfect rail by the compiled contact: force, contact angle, rolling radius."""
    model, rail, forces = (
        ffi.new("plant_contact *", contact.fields),
        ffi.new("plant_rail *"),
        ffi.new("plant_force[6]"),
    )
    spin = speed / model.radius if spin is None else spin

    def parts(z_m):
        wheelset = ffi.new(
            "plant_wheelset *", [speed, [0, y_m, z_m, roll, 0, yaw], [speed, 0, 0, 0, spin, 0]]
        )
        count = lib.plant_wheel_forces(model, side, rail, wheelset, forces)
        return np.array([force.force * np.array(list(force.row)) for force in forces[0:count]]).reshape(-1, 6)

    pressed = parts(brentq(lambda z_m: parts(z_m)[:, 2].sum() - load_N, -0.01, 0.012, xtol=1e-12))
    normals = pressed[::3, :3]
    radii_m = [-forces[3 * patch + 1].row[4] for patch in range(len(normals))]
    angle = np.arctan2(-side * normals[:, 1].sum(), normals[:, 2].sum())
    return pressed.sum(axis=0)[:3], angle, np.average(radii_m, weights=np.linalg.norm(normals, axis=1))


def free_wheelset_wavelength_m(conicity):
    """Of the coach's first wheelset at walking pace, with no yaw or lateral suspension, after a kick."""
    sheet = rail_sheet("coach").model_dump()
    for name, element in sheet["elements"].items():
        if name.startswith(("primary_x_ws1", "primary_y_ws1")):
            element.update(stiffness_N_per_m=0, damping_Ns_per_m=0)
    kick = {"kind": "alignment", "at_m": 3, "size_mm": 1, "length_m": 5}
    run = RailRun(speed_kmh=10, conicity=conicity, track={"scale": 0, "defects": [kick]})
    truth = simulate_rail(RailSheet(**sheet), run, 20, 50, 0).truth["truth"]
    place_m, y_mm = (truth[column][truth["distance_m"] > 10] for column in ("distance_m", "ws1_y_mm"))
    crossing = np.flatnonzero(y_mm[:-1] * y_mm[1:] < 0)
    return 2 * np.diff(place_m[crossing]).mean()


def klingel_m(conicity):
    contact = rail_sheet("coach").contact
    return 2 * np.pi * np.sqrt(contact.wheel_radius_m * contact.half_contact_spacing_m / conicity)


def spectrum_ratios(track, length_m, bands_m=((3, 25), (25, 70), (70, 200))):
    """Generated over stated power, by kind and band; the low spectra as Jesussek prints them (3.45)."""
    rows_m = TrackGeometry(track, 1).irregularities_m(0, round(length_m / SPACING_M))[:3]
    per_m, density = welch(rows_m, 1 / SPACING_M, nperseg=8192)
    w = 2 * np.pi * per_m
    shape = 1 / (0.00028855 + 0.6803895 * w**2 + w**4)
    angle = w**2 / (5.535659e-5 + 0.1308172 * w**2 + 0.8722335 * w**4 + w**6)
    stated = 2 * np.pi * np.array([2.741619e-7 * shape, 1.440846e-7 * shape, 4.87399e-7 * angle * 1.5**2])
    bands = [(per_m > 1 / long) & (per_m < 1 / short) for short, long in bands_m]
    return np.column_stack([(density[:, band] / stated[:, band]).mean(axis=1) for band in bands])
