"""The public Python interface, installed as `ridewatch`."""

from firmware_bridge.core import (
    Estimates,
    ExtendedKalmanFilter,
    FilterError,
    Health,
    KalmanFilter,
    PythonModel,
    Readout,
    Schedule,
    StateSpace,
    SteadyStateKalmanFilter,
    UnknownInputObserver,
    Verdict,
    available_kernels,
)

__all__ = [
    "Estimates",
    "ExtendedKalmanFilter",
    "FilterError",
    "Health",
    "KalmanFilter",
    "PythonModel",
    "Readout",
    "Schedule",
    "StateSpace",
    "SteadyStateKalmanFilter",
    "UnknownInputObserver",
    "Verdict",
    "available_kernels",
]
