"""The bundle of `track_uio_vertical`, and the rw_track_level_design that replay and export make of it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import lib
from monitor.framework.bundle import Bundle
from monitor.rail.geometry.bands import BANDS
from monitor.rail.observers.body_motion import (
    COORDINATES,
    LONGEST_BRIDGE_S,
    MOST_BRIDGING_ERROR_M_S,
    BodyMotion,
    samples_around_a_gap,
)
from monitor.rail.observers.drift import CUTOFF_RAD_S, KNOT_S
from monitor.rail.observers.scheduled import speed_resolution_m_s
from monitor.rail.sheet import RailSheet

_BOGIES, _CAR = slice(0, 4), slice(4, 6)
# Rounding to float32 could push the observer's two poles at zero to the unstable side. This slow leak
# outweighs it, and shifts no phase that matters: 0.1 degree at 0.15 Hz.
_HEIGHT_MEMORY_S = 600.0
# At the top speed itself, the speed sensor's noise must not punch holes in the level.
_OVERSPEED_M_S = 0.25
# By band: a wheelset rises as it shifts on its profile, and the observer takes that for track.
_WHEEL_LIFT_MM = (0.03, 0.05, 0.15)


def design_bogie_levels(
    sheet: RailSheet,
    density: Floats,
    rate_hz: float,
    pade_order: int,
    top_speed_kmh: float,
    place_poles: bool,
) -> Bundle:
    """Observers for both directions; with the car's sensors if it has enough, and without them."""
    from monitor.rail.observers.level_observer import LevelObserverDesigner, leaky_integrators

    designer = LevelObserverDesigner(
        sheet,
        COORDINATES,
        np.nan_to_num(density),
        pade_order=pade_order,
        leak_rad_s=CUTOFF_RAD_S,
        step_s=1 / rate_hz,
        place_poles=place_poles,
    )
    choices = [COORDINATES[_BOGIES]] if np.isnan(density[_CAR]).any() else [COORDINATES[_BOGIES], COORDINATES]
    return {
        "integrators": list(leaky_integrators(len(COORDINATES), CUTOFF_RAD_S, 1 / rate_hz)),
        "forward": [designer.schedule(used, 1, top_speed_kmh) for used in choices],
        "reverse": [designer.schedule(used, -1, top_speed_kmh) for used in choices],
    }


def lag_samples(design: Mapping[str, Any]) -> int:
    ahead = 2 * design["bridge_samples"] + design["around_samples"] + 1
    return int(lib.RW_LEVEL_LAG_KNOTS * design["knot_samples"] + ahead)


def core_design(
    sheet: RailSheet,
    bundle: Mapping[str, Any],
    sensors: Sequence[str],
    rate_hz: float,
    least_speed_m_s: float,
) -> dict[str, Any]:
    # The last observer is the one with the car's sensors, if there are enough of them.
    *spare, observer = (
        _observer(*ways, rate_hz) for ways in zip(bundle["forward"], bundle["reverse"], strict=True)
    )
    noise_rms, weights, residuals = BodyMotion(sheet, sensors, rate_hz).whitened_fit()
    if not spare:
        weights[_CAR] = 0
    places_m = np.array([sheet.bodies[name].centre_m[0] for name in sheet.wheelsets])
    front_m, rear_m = (places_m[0] - places_m).reshape(2, 2).T
    a, b, c, d = bundle["integrators"]
    return {
        "rate_hz": rate_hz,
        "least_speed_m_s": least_speed_m_s,
        "top_speed_m_s": float(observer["schedule"]["grid"][-1]) + _OVERSPEED_M_S,
        "ahead_m": [(-front_m).tolist(), rear_m.tolist()],
        "sensors": len(sensors),
        "knot_samples": round(KNOT_S * rate_hz),
        "bridge_samples": int(LONGEST_BRIDGE_S * rate_hz),
        "is_gyro": np.array([sheet.sensors[name].measures.startswith("g") for name in sensors]),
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
        "observer": observer,
        "most_bridging_error_m_s": MOST_BRIDGING_ERROR_M_S,
        "around_samples": samples_around_a_gap(rate_hz),
        "fit": {"noise_rms": noise_rms, "weights": weights, "residuals": residuals},
        "bands": [
            {"shortest_m": band.shortest_m, "longest_m": band.longest_m, "least_sigma_mm": lift_mm}
            for band, lift_mm in zip(BANDS, _WHEEL_LIFT_MM, strict=True)
        ],
        **({"observer_without_car": spare[0]} if spare else {}),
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
