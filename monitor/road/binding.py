"""The C core's two sideslip monitors, and the double-track model."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import ffi, lib
from firmware_bridge.core.filter import check
from firmware_bridge.core.matrices import FilterError, pointer
from monitor.framework.records import SPEED
from monitor.road.sheet import AX, AY, STEER, YAW_RATE

SIGNALS = (SPEED, STEER, YAW_RATE, AY, AX)
"""In the order of rw_sideslip_signal."""


def _states(enumeration: str, prefix: str) -> dict[str, int]:
    named = ffi.typeof(f"enum {enumeration}").relements
    return {name.removeprefix(prefix).lower(): at for name, at in named.items() if name != f"{prefix}STATES"}


DOUBLE_TRACK_STATES = _states("rw_double_track_state", "RW_CAR_")
SINGLE_TRACK_STATES = _states("rw_single_track_state", "RW_SINGLE_")
"""Each state's index, by its name in the C header without the prefix."""


class _CarFilter:
    _NAME: ClassVar[str]
    """Of the C type, with which the names of its functions begin."""
    _COLUMNS: ClassVar[int]
    _LEARNED: ClassVar[Mapping[str, int]]

    def __init__(self, parameters: Mapping[str, Any]) -> None:
        """`parameters` has the fields of the C type's parameters."""
        name = self._NAME
        size, init, view, self._run, self._count = (
            getattr(lib, f"{name}_{verb}") for verb in ("size", "init", "view", "run", "count")
        )
        self._memory, handle = ffi.new("char[]", size()), ffi.new(f"{name} **")
        check(init(self._memory, size(), ffi.new(f"{name}_parameters *", parameters), handle))
        self._handle = handle[0]
        self._view = ffi.new("rw_view *")
        check(view(self._handle, self._view))

    @property
    def learned(self) -> Mapping[str, float]:
        """The states that outlast a drive. Setting them leaves their uncertainty as it is."""
        return {name: self._view.x[state] for name, state in self._LEARNED.items()}

    @learned.setter
    def learned(self, values: Mapping[str, float]) -> None:
        for name, state in self._LEARNED.items():
            self._view.x[state] = values.get(name, 0.0)  # Older releases kept fewer.

    def run(self, signals: Floats) -> Floats:
        """From a row of SIGNALS a sample to a row of estimates, as the C header lays them out."""
        signals = np.ascontiguousarray(signals, np.float64)
        if signals.shape[1:] != (len(SIGNALS),):
            raise FilterError(f"signals must have shape (samples, {len(SIGNALS)}), not {signals.shape}")
        estimates = np.empty((len(signals), self._COLUMNS))
        check(self._run(self._handle, len(signals), pointer(signals), pointer(estimates)))
        return estimates

    @property
    def tally(self) -> Any:
        tally = ffi.new(f"{self._NAME}_tally *")
        check(self._count(self._handle, tally))
        return tally


class SideslipFilter(_CarFilter):
    _NAME, _COLUMNS = "rw_sideslip", 2 * lib.RW_CAR_OUTPUTS
    _LEARNED: ClassVar = {
        "ay_offset_m_s2": lib.RW_CAR_AY_OFFSET,
        "yaw_rate_offset_rad_s": lib.RW_CAR_YAW_RATE_OFFSET,
        "steer_offset_rad": lib.RW_CAR_STEER_OFFSET,
        "steer_gain": lib.RW_CAR_STEER_GAIN,
        "steer_delay_s": lib.RW_CAR_STEER_DELAY,
        "accelerometer_x_m": lib.RW_CAR_ACCELEROMETER_X,
    }


class TyreFreeFilter(_CarFilter):
    _NAME, _COLUMNS = "rw_tyre_free", lib.RW_TYRE_FREE_COLUMNS
    _LEARNED: ClassVar = {
        name: at for name, at in SINGLE_TRACK_STATES.items() if at >= lib.RW_SINGLE_COMPLIANCE
    }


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
