"""Munoz's simplified vehicle: one wheelset under a frame that sways and does not yaw."""

from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.units import GRAVITY_M_S2
from monitor.control.linear import LinearSystem
from monitor.rail.sheet import RailSheet

STATES = ("y", "yaw", "frame_y", "y_rate", "yaw_rate", "frame_y_rate", "alignment")
INPUTS = ("y_force", "yaw_moment", "frame_force", "alignment_rate")
OUTPUTS = ("wheelset_ay", "wheelset_gz", "frame_ay", "alignment")


class Suspension(NamedTuple):
    """Of one side. These stand for the whole rest of the vehicle, so no data sheet has them."""

    kx_N_per_m: float
    cx_Ns_per_m: float
    ky_N_per_m: float
    cy_Ns_per_m: float


def wheelset_model(sheet: RailSheet, suspension: Suspension, speed_m_s: float) -> LinearSystem:
    """For ws1, running forward. The lengthwise springs act as far out as the wheels."""
    contact, (kx, cx, ky, cy) = sheet.contact, suspension
    wheelset, half_m = sheet.bodies["ws1"], contact.half_contact_spacing_m
    frame_kg = sheet.bodies["car"].mass_kg / 4 + sheet.bodies["bogie1"].mass_kg / 2
    unit = np.eye(len(STATES) + len(INPUTS))
    y, yaw, frame, y_rate, yaw_rate, frame_rate, alignment, *pushes, alignment_rate = unit

    sideways, spin = y_rate / speed_m_s - yaw, yaw_rate / speed_m_s
    radius_change = contact.conicity * (y - alignment)
    lengthways = half_m * spin + radius_change / contact.wheel_radius_m
    spring = 2 * (ky * (y - frame) + cy * (y_rate - frame_rate))
    centring = (wheelset.mass_kg + frame_kg) * GRAVITY_M_S2 * radius_change / half_m
    force = -2 * (contact.f22_N * sideways + contact.f23_Nm * spin) - centring - spring
    moment = 2 * (contact.f23_Nm * sideways - contact.f11_N * half_m * lengthways)
    moment -= 2 * half_m**2 * (kx * yaw + cx * yaw_rate)
    inertia = np.array([wheelset.mass_kg, wheelset.inertia_kgm2[2], frame_kg])
    accelerations: Floats = (np.array([force, moment, spring]) + pushes) / inertia[:, None]

    a, b = np.hsplit(np.array([y_rate, yaw_rate, frame_rate, *accelerations, alignment_rate]), [len(STATES)])
    c, d = np.hsplit(np.array([accelerations[0], yaw_rate, accelerations[2], alignment]), [len(STATES)])
    return LinearSystem(STATES, INPUTS, OUTPUTS, a, b, c, d)
