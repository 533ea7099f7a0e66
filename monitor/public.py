"""The public Python interface, installed as `ridewatch`."""

from firmware_bridge.core import (
    Estimates,
    ExtendedKalmanFilter,
    FilterBank,
    FilterError,
    Health,
    KalmanFilter,
    Likelihoods,
    Predictors,
    PythonModel,
    Readout,
    Schedule,
    StateSpace,
    SteadyStateKalmanFilter,
    UnknownInputObserver,
    UnscentedKalmanFilter,
    Verdict,
    available_kernels,
)
from firmware_bridge.errors import ConfigError, DesignError, InputError, RidewatchError
from monitor.design.observer import design_observer
from monitor.estimators.base import Monitor, Observation
from monitor.records import AlarmEvent, Block, Channel, Column, Output, Plot, Table
from monitor.sheets.section import Section

__all__ = [
    "AlarmEvent",
    "Block",
    "Channel",
    "Column",
    "ConfigError",
    "DesignError",
    "Estimates",
    "ExtendedKalmanFilter",
    "FilterBank",
    "FilterError",
    "Health",
    "InputError",
    "KalmanFilter",
    "Likelihoods",
    "Monitor",
    "Observation",
    "Output",
    "Plot",
    "Predictors",
    "PythonModel",
    "Readout",
    "RidewatchError",
    "Schedule",
    "Section",
    "StateSpace",
    "SteadyStateKalmanFilter",
    "Table",
    "UnknownInputObserver",
    "UnscentedKalmanFilter",
    "Verdict",
    "available_kernels",
    "design_observer",
]
