"""Fits a car's tyre curves and body lean to a drive with measured sideslip."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import binary_erosion, median_filter
from scipy.optimize import least_squares
from scipy.signal import butter, sosfiltfilt

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import DesignError
from monitor.road.binding import axle_forces_N
from monitor.road.design import accelerometer_gain
from monitor.road.sheet import GRAVITY_M_S2, MOST_LEAN_DEG_PER_G, FullRoadSheet
from monitor.road.sideslip.design import double_track

AXLES = ("front_tyres", "rear_tyres")
_HANDLING_HZ = 1.5  # Above this, the body's roll and the tyres' lag matter, and the fit knows neither.
_FIT_RATE_HZ = 5
_EDGE_S = 0.5  # Smoothing is wrong this close to a gap.
_LEAST_SPEED_M_S = 5.0
_LEAST_TURNING_M_S2, _LEAST_TURNING_S = 1.5, 5.0
_HARD_WORK_SHARE = 0.6  # Of the peak. Below it, the peak and the curvature would be guesses.
_LEAST_EXPLAINED_SHARE = 0.8
# Errors that change about once a second: of the force as a share of the axle load, and of the reference.
_FORCE_SCATTER, _SLIP_SCATTER_RAD = 0.025, 0.004
# Fitted for an axle: log stiffness factor, log peak factor, curvature, and an offset of its slip angle.
_PRIOR_SIGMAS = np.array([0.5, 0.3, 0.5, 0.02])
_MOST_LOG_FACTOR = math.log(4)
_CURVATURES = (-3, 0.9)  # Toward 1 the curve never reaches its peak, which then means nothing.


@dataclass(frozen=True)
class TyreFit:
    vehicle: dict[str, Any]
    """The keys of the data sheet that were fitted."""
    notes: list[str]


def fit_tyres(sheet: FullRoadSheet, signals: Floats, sideslip_rad: Floats, rate_hz: float) -> TyreFit:
    """`signals` has a column for each of SIGNALS, with NaN where a sample is missing."""
    has_ax = bool(np.isfinite(signals[:, -1]).any())
    raw = np.column_stack(
        [signals[:, :-1], signals[:, -1] if has_ax else np.zeros(len(signals)), sideslip_rad]
    )
    smooth, rates = _smoothed(raw, rate_hz)
    speed, _, yaw_rate, ay, ax, sideslip = smooth.T
    speed_rate, _, yaw_acceleration, _, _, sideslip_rate = rates.T
    vehicle: dict[str, Any] = {}

    lateral_m_s = speed * np.tan(sideslip)
    path_ay = speed * (yaw_rate + sideslip_rate / np.cos(sideslip) ** 2) + speed_rate * np.tan(sideslip)
    vehicle["roll_deg_per_g"] = _lean_deg_per_g(ay, path_ay, sheet.roll_deg_per_g)
    if has_ax:
        vehicle["pitch_deg_per_g"] = _lean_deg_per_g(
            ax, speed_rate - yaw_rate * lateral_m_s, sheet.pitch_deg_per_g
        )

    # The balance of lateral force and yaw moment gives each axle's force with no tyre model.
    lateral_N = sheet.mass_kg * ay / accelerometer_gain(vehicle["roll_deg_per_g"])
    moment_Nm = sheet.yaw_inertia_kgm2 * yaw_acceleration
    forces_N = (
        (lateral_N * sheet.rear_axle_m + moment_Nm) / sheet.wheelbase_m / np.cos(smooth[:, 1]),
        (lateral_N * sheet.front_axle_m - moment_Nm) / sheet.wheelbase_m,
    )
    notes = []
    for index, axle in enumerate(AXLES):
        vehicle[axle], note = _fit_axle(sheet, index, smooth[:, :-1], sideslip, forces_N[index])
        notes.append(note)
    return TyreFit(vehicle, notes)


def _smoothed(raw: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Values and their rates at the fit's own rate, where the car moves and nothing is missing."""
    index, present = np.arange(len(raw)), np.isfinite(raw)
    # Channels of other rates leave single holes, which need not cost a whole second.
    complete = median_filter(present.all(axis=1), size=5)
    usable = binary_erosion(complete & ~(raw[:, 0] < _LEAST_SPEED_M_S), iterations=round(_EDGE_S * rate_hz))
    turning = usable & (np.abs(raw[:, 0] * raw[:, 2]) > _LEAST_TURNING_M_S2)
    if turning.sum() < _LEAST_TURNING_S * rate_hz:
        raise DesignError(
            f"only {turning.sum() / rate_hz:.1f} s have a reference in turns of over "
            f"{_LEAST_TURNING_M_S2:g} m/s2 above {_LEAST_SPEED_M_S:g} m/s, "
            f"and the fit needs {_LEAST_TURNING_S:g} s"
        )
    filled = np.column_stack(
        [
            np.interp(index, index[known], column[known])
            for column, known in zip(raw.T, present.T, strict=True)
        ]
    )
    smooth = sosfiltfilt(
        butter(2, _HANDLING_HZ, fs=rate_hz, output="sos"), median_filter(filled, (3, 1)), axis=0
    )
    chosen = index[usable][:: round(rate_hz / _FIT_RATE_HZ)]
    return smooth[chosen], np.gradient(smooth, axis=0)[chosen] * rate_hz


def _lean_deg_per_g(read_m_s2: Floats, path_m_s2: Floats, sheet_deg_per_g: float) -> float:
    """From the excess of the accelerometer over the path's acceleration, if that varies enough to show it."""
    if np.ptp(path_m_s2) < 2 * _LEAST_TURNING_M_S2:
        return sheet_deg_per_g
    excess = np.polyfit(path_m_s2, read_m_s2 - path_m_s2, 1)[0]
    return float(np.clip(math.degrees(excess), 0, MOST_LEAN_DEG_PER_G))


def _fit_axle(
    sheet: FullRoadSheet, rear: int, signals: Floats, sideslip: Floats, force_N: Floats
) -> tuple[dict[str, float], str]:
    car, name = double_track(sheet, _FIT_RATE_HZ), AXLES[rear].replace("_", " ")
    given = car["axles"][rear].copy()
    load_N = sheet.mass_kg * GRAVITY_M_S2 * abs(car["axles"][1 - rear]["x_m"]) / sheet.wheelbase_m
    prior = np.array([0, 0, np.clip(given["curvature_e"], *_CURVATURES), 0])
    most = np.array([_MOST_LOG_FACTOR, _MOST_LOG_FACTOR, _CURVATURES[1], np.inf])
    least = np.array([-_MOST_LOG_FACTOR, -_MOST_LOG_FACTOR, _CURVATURES[0], -np.inf])

    def tyres(values: Floats) -> dict[str, float]:
        return {
            "cornering_stiffness_N_per_rad": given["cornering_stiffness_N_per_rad"] * math.exp(values[0]),
            "peak_friction": given["peak_friction"] * math.exp(values[1]),
            "curvature_e": float(values[2]),
        }

    def misfit_N(values: Floats) -> Floats:
        car["axles"][rear] = given | tyres(values)
        return axle_forces_N(car, signals, sideslip + values[3])[:, rear] - force_N

    def weighted_misfit(values: Floats) -> Floats:
        """Total least squares. Taking the slip angle as exact would flatten the curve's steep part."""
        nudge = np.array([0, 0, 0, _SLIP_SCATTER_RAD])
        from_slip_N = (misfit_N(values + nudge) - misfit_N(values - nudge)) / 2
        return misfit_N(values) / np.hypot(load_N * _FORCE_SCATTER, from_slip_N) / math.sqrt(_FIT_RATE_HZ)

    def solve(free: list[int], curvatures: Sequence[float]) -> Floats:
        def residuals(chosen: Floats) -> Floats:
            values[free] = chosen
            return np.concatenate([weighted_misfit(values), (values - prior) / _PRIOR_SIGMAS])

        values = prior.copy()
        starts = (np.array([0, 0, curvature, 0])[free] for curvature in curvatures)
        options = {"bounds": (least[free], most[free]), "x_scale": _PRIOR_SIGMAS[free], "loss": "soft_l1"}
        values[free] = min((least_squares(residuals, x, **options) for x in starts), key=lambda s: s.cost).x
        return values

    # A sharp curve with a low peak and a round one with a high peak can both be local minima.
    values = solve([0, 1, 2, 3], _CURVATURES)
    used = float(np.quantile(np.abs(force_N), 0.99)) / (load_N * tyres(values)["peak_friction"])
    if used < _HARD_WORK_SHARE:
        values = solve([0, 3], [prior[2]])
    error_N = float(np.sqrt(np.mean(misfit_N(values) ** 2)))
    explained = 1 - error_N**2 / max(float(np.mean(force_N**2)), 1.0)
    if explained < _LEAST_EXPLAINED_SHARE or abs(values[0]) > 0.99 * _MOST_LOG_FACTOR:
        raise DesignError(
            f"no tyre curve near the data sheet's explains the forces on the {name}; "
            "check the sign, unit and timing of the reference and of the channels"
        )
    note = f"The {name} fit within {error_N:.0f} N RMS"
    if used < _HARD_WORK_SHARE:
        stiffness = "cornering_stiffness_N_per_rad"
        return {
            stiffness: tyres(values)[stiffness]
        }, f"{note}, but never worked hard enough to show their peak."
    return tyres(values), f"{note}, and used up to {used:.0%} of their fitted peak."
