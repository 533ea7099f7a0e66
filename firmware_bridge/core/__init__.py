"""The C core's filters as Python classes. `ffi` and `lib` reach all else that its headers declare."""

from firmware_bridge._core import ffi, lib
from firmware_bridge.core.bank import FilterBank, Likelihoods
from firmware_bridge.core.filter import Estimates, Health, Verdict, available_kernels
from firmware_bridge.core.fixed_gain import (
    Readout,
    Schedule,
    StateSpace,
    SteadyStateKalmanFilter,
    UnknownInputObserver,
)
from firmware_bridge.core.implicit import ImplicitKalmanFilter, PythonImplicitModel
from firmware_bridge.core.kalman import ExtendedKalmanFilter, KalmanFilter, PythonModel
from firmware_bridge.core.matrices import FilterError
from firmware_bridge.core.predictors import Predictors
from firmware_bridge.core.unscented import UnscentedKalmanFilter

__all__ = [
    "Estimates",
    "ExtendedKalmanFilter",
    "FilterBank",
    "FilterError",
    "Health",
    "ImplicitKalmanFilter",
    "KalmanFilter",
    "Likelihoods",
    "Predictors",
    "PythonImplicitModel",
    "PythonModel",
    "Readout",
    "Schedule",
    "StateSpace",
    "SteadyStateKalmanFilter",
    "UnknownInputObserver",
    "UnscentedKalmanFilter",
    "Verdict",
    "available_kernels",
    "ffi",
    "lib",
]
