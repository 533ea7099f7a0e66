"""The C core's sideslip monitor and its double-track model."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from firmware_bridge._core import ffi, lib
from firmware_bridge.arrays import Floats
from firmware_bridge.core.filter import check
from firmware_bridge.core.matrices import FilterError, pointer

SIGNALS = ("speed_m_s", "steer_rad", "yaw_rate_rad_s", "ay_m_s2", "ax_m_s2")
"""In the order of rw_sideslip_signal."""
_OFFSETS = {
    "ay_offset_m_s2": lib.RW_CAR_AY_OFFSET,
    "yaw_rate_offset_rad_s": lib.RW_CAR_YAW_RATE_OFFSET,
    "steer_offset_rad": lib.RW_CAR_STEER_OFFSET,
}


class SideslipFilter:
    def __init__(self, parameters: Mapping[str, Any]) -> None:
        """`parameters` has the fields of rw_sideslip_parameters."""
        size, handle = lib.rw_sideslip_size(), ffi.new("rw_sideslip **")
        self._memory = ffi.new("char[]", size)
        check(
            lib.rw_sideslip_init(self._memory, size, ffi.new("rw_sideslip_parameters *", parameters), handle)
        )
        self._handle = handle[0]
        self._view = ffi.new("rw_view *")
        check(lib.rw_sideslip_view(self._handle, self._view))

    @property
    def offsets(self) -> Mapping[str, float]:
        """Of the sensors. Setting them leaves their uncertainty as it is."""
        return {name: self._view.x[state] for name, state in _OFFSETS.items()}

    @offsets.setter
    def offsets(self, values: Mapping[str, float]) -> None:
        for name, state in _OFFSETS.items():
            self._view.x[state] = values[name]

    def run(self, signals: Floats) -> Floats:
        """From a row of SIGNALS a sample to a row of each output followed by its standard uncertainty."""
        signals = np.ascontiguousarray(signals, np.float64)
        if signals.shape[1:] != (len(SIGNALS),):
            raise FilterError(f"signals must have shape (samples, {len(SIGNALS)}), not {signals.shape}")
        estimates = np.empty((len(signals), 2 * lib.RW_CAR_OUTPUTS))
        check(lib.rw_sideslip_run(self._handle, len(signals), pointer(signals), pointer(estimates)))
        return estimates

    @property
    def tally(self) -> Any:
        """An rw_sideslip_tally."""
        tally = ffi.new("rw_sideslip_tally *")
        check(lib.rw_sideslip_count(self._handle, tally))
        return tally


def axle_forces_N(car: Mapping[str, Any], signals: Floats, sideslip_rad: Floats) -> Floats:
    """The model's front and rear lateral forces on a dry road. `car` has the fields of rw_double_track."""
    speed, steer, yaw_rate, ay, ax = signals.T
    x, u = np.zeros((len(signals), lib.RW_CAR_STATES)), np.zeros((len(signals), lib.RW_CAR_INPUTS))
    x[:, [lib.RW_CAR_VX, lib.RW_CAR_VY, lib.RW_CAR_YAW_RATE]] = np.c_[
        speed, speed * np.tan(sideslip_rad), yaw_rate
    ]
    u[:, [lib.RW_CAR_IN_STEER, lib.RW_CAR_IN_LOAD_AY, lib.RW_CAR_IN_LOAD_AX]] = np.c_[steer, ay, ax]
    outputs = np.empty((len(signals), lib.RW_CAR_OUTPUTS))
    parameters = ffi.new("rw_double_track *", car)
    check(lib.rw_double_track_outputs(parameters, len(signals), pointer(x), pointer(u), pointer(outputs)))
    return (
        outputs[:, lib.RW_CAR_OUT_FY_FRONT_LEFT : lib.RW_CAR_OUT_FY_REAR_RIGHT + 1]
        .reshape(-1, 2, 2)
        .sum(axis=2)
    )
