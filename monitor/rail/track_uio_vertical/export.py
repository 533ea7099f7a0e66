"""The bundle of `track_uio_vertical` as an rw_track_level_design."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import lib
from firmware_bridge.units import KMH_PER_M_S
from monitor.framework.bundle import Bundle
from monitor.framework.exporting import Core
from monitor.framework.monitor import AnyMonitor
from monitor.framework.records import SPEED, Column
from monitor.rail.calibration import channel_gains
from monitor.rail.observers.body_motion import COORDINATES, LONGEST_BRIDGE_S, BodyMotion
from monitor.rail.observers.bogie_levels import speed_resolution_m_s
from monitor.rail.observers.drift import CUTOFF_RAD_S, KNOT_S

COLUMNS = (
    Column("distance_m", "m", "place of the level, on the path of ws1 from the first sample"),
    Column("level_mm", "mm", "mean rise of both rails at that place"),
    Column("level_sigma_mm", "mm", "its standard uncertainty, nearly all in the longest waves"),
)
_BOGIE_COORDINATES, _BOUNCES = 4, [0, 2]
# Rounding to float32 could push the observer's two poles at zero to the unstable side. This slow leak
# outweighs it, and shifts no phase that matters: 0.1 degree at 0.15 Hz.
_HEIGHT_MEMORY_S = 600.0
# At the top speed itself, the speed sensor's noise must not punch holes in the level.
_OVERSPEED_M_S = 0.25


def core(monitor: AnyMonitor, bundle: Bundle, channels: Sequence[str]) -> Core:
    sensors = [channel for channel in channels if channel in monitor.sheet.sensors]
    design = _design(monitor, bundle, sensors)
    knot, bridge = design["knot_samples"], design["bridge_samples"]
    return Core(
        "track_level",
        "rw_track_level_design",
        design,
        f"RW_TRACK_LEVEL_BYTES({len(sensors)}, {design['observer']['states']}, {knot}, {bridge})",
        (SPEED, *sensors),
        COLUMNS,
        lag_samples=lib.RW_LEVEL_LAG_KNOTS * knot + bridge + 1,
    )


def _design(monitor: AnyMonitor, bundle: Bundle, sensors: Sequence[str]) -> dict[str, Any]:
    sheet, rate_hz = monitor.sheet, monitor.rate_hz
    motion = BodyMotion(sheet, sensors, rate_hz)
    choices = [motion.weights(~lost) for lost in np.eye(len(sensors) + 1, len(sensors), dtype=bool)]
    weights, density = map(np.array, zip(*choices, strict=True))
    # The last observer is the one with the car's sensors, if there are enough of them.
    forward, reverse = bundle["forward"][-1], bundle["reverse"][-1]
    used = len(COORDINATES) if len(bundle["forward"]) > 1 else _BOGIE_COORDINATES
    density[np.isnan(density[:, :used]).any(axis=1)] = np.nan
    places_m = np.array([sheet.bodies[name].centre_m[0] for name in sheet.wheelsets])
    front_m, rear_m = (places_m[0] - places_m).reshape(2, 2).T
    a, b, c, d = bundle["integrators"]
    return {
        "rate_hz": rate_hz,
        "least_speed_m_s": monitor.settings.min_speed_kmh / KMH_PER_M_S,
        "top_speed_m_s": float(forward["speed_m_s"][-1]) + _OVERSPEED_M_S,
        "ahead_m": [(-front_m).tolist(), rear_m.tolist()],
        "sensors": len(sensors),
        "knot_samples": round(KNOT_S * rate_hz),
        "bridge_samples": int(LONGEST_BRIDGE_S * rate_hz),
        "is_gyro": np.array([sheet.sensors[name].measures.startswith("g") for name in sensors]),
        "weights": weights / channel_gains(sheet, tuple(sensors)),
        "noise_density": density[:, _BOUNCES],
        "cutoff_rad_s": CUTOFF_RAD_S,
        "integrators": {
            "form": "RW_STEADY_STATE",
            "states": len(a),
            "inputs": len(COORDINATES),
            "outputs": len(COORDINATES),
            "A": _table(a),
            "B": _table(b),
            "readout": {"x": _table(c), "u": _table(d)},
        },
        "observer": _observer(forward, reverse, rate_hz),
    }


def _observer(forward: Mapping[str, Floats], reverse: Mapping[str, Floats], rate_hz: float) -> dict[str, Any]:
    """Both directions on one grid of signed speeds."""
    grid = np.concatenate([-reverse["speed_m_s"][::-1], forward["speed_m_s"]])
    f, k, h = (np.concatenate([reverse[name][::-1], forward[name]]) for name in "FKH")
    readout, states = forward["readout"], f.shape[-1]
    # The states that rest at every speed: the whole vehicle standing higher, on either bogie.
    resting = np.linalg.svd(f[-1] - np.eye(states))[2][-lib.RW_LEVEL_BOGIES :].T
    leak = resting @ np.linalg.solve(readout @ resting, readout) / (_HEIGHT_MEMORY_S * rate_hz)
    return {
        "form": "RW_UNKNOWN_INPUT",
        "states": states,
        "measurements": len(COORDINATES),
        "outputs": len(readout),
        "F": _table(f - leak),
        "K": _table(k),
        "H": _table(h),
        "readout": {"x": _table(readout)},
        "schedule": {"points": len(grid), "grid": grid, "resolution": speed_resolution_m_s(forward)},
    }


def _table(values: Floats) -> dict[str, Any]:
    return {"values": values, "scheduled": values.ndim == 3}
