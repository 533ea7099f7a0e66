"""The data sheet of a road vehicle."""

from typing import Literal

from monitor.sheets.section import Positive, Section


class Tyre(Section):
    """An axle's tyres: lateral force = friction x load x sin(C atan(B a - E (B a - atan(B a))))."""

    cornering_stiffness_N_per_rad: Positive
    """Of the whole axle, at its static load."""
    peak_friction: Positive = 1.0
    """On a dry road."""
    shape_c: Positive = 1.3
    curvature_e: float = 0.0


class RoadSheet(Section):
    kind: Literal["road"]
    mass_kg: Positive
    yaw_inertia_kgm2: Positive
    front_axle_m: Positive
    """From the centre of gravity."""
    rear_axle_m: Positive
    track_m: Positive
    centre_height_m: Positive
    front_tyres: Tyre
    rear_tyres: Tyre

    def channel_units(self) -> dict[str, str]:
        return {
            "speed_m_s": "m/s",
            "steer_rad": "rad",
            "yaw_rate_rad_s": "rad/s",
            "ax_m_s2": "m/s2",
            "ay_m_s2": "m/s2",
        }
