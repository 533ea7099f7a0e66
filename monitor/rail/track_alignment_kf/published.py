"""Munoz's method as published: the identification (8), Q and R (29, 31), and the filter (22 to 26)."""

from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import StateSpace
from firmware_bridge.core.riccati import steady_state
from firmware_bridge.units import KMH_PER_M_S
from monitor.control.discrete import Sampled, sample_linear
from monitor.rail.sheet import RailSheet
from monitor.rail.track_alignment_kf.design import UNIT_M
from monitor.rail.track_alignment_kf.model import STATES, Suspension, wheelset_model
from monitor.rail.track_alignment_kf.tuning import first_suspension

# The paper's noise of the virtual measurement, about the size of the alignment itself.
_VIRTUAL_RMS_M = 0.005
# The model starts at rest and the vehicle does not, so the misfit counts from here on.
_RUN_IN_S = 3.0
# The search stays within this factor of the first guess, where the model can still be sampled.
_FURTHEST_FACTOR = 1e3
_DIVERGED_M = 1.0


class TrueRun(NamedTuple):
    """A simulated run at one speed, a row a sample."""

    speed_m_s: float
    rate_hz: float
    positions: Floats
    """The wheelset's shift and yaw, and the frame's shift."""
    alignment_m: Floats
    readings: Floats
    """Of the three sensors."""

    @property
    def states(self) -> Floats:
        from scipy.interpolate import CubicSpline

        time_s = np.arange(len(self.positions)) / self.rate_hz
        rates = CubicSpline(time_s, self.positions)(time_s, 1)
        return np.column_stack([self.positions, rates, self.alignment_m])


class FilterValues(NamedTuple):
    suspension: Suspension
    q: Floats
    r: Floats
    """Both are covariances of one sample, and hold at one rate."""


def motion_error(sheet: RailSheet, suspension: Suspension, run: TrueRun) -> Floats:
    """The wheelset's shift and yaw as the model has them on this track, less the true ones."""
    a = wheelset_model(sheet, suspension, run.speed_m_s).a
    driven = sample_linear(a[:-1, :-1], a[:-1, -1:], np.eye(2, len(a) - 1), np.zeros((2, 1)), 1 / run.rate_hz)
    error = StateSpace(*driven).run(run.alignment_m[:, None]) - run.positions[:, :2]
    return np.nan_to_num(error[round(_RUN_IN_S * run.rate_hz) :], nan=_DIVERGED_M).clip(
        -_DIVERGED_M, _DIVERGED_M
    )


def identify_suspension(sheet: RailSheet, run: TrueRun) -> Suspension:
    """Equation 8, which adds metres to radians without weights."""
    from scipy.optimize import least_squares

    guess, reach = np.array(first_suspension(sheet, run.speed_m_s)), np.log(_FURTHEST_FACTOR)

    def misfit(change: Floats) -> Floats:
        return motion_error(sheet, Suspension(*guess * np.exp(change)), run).ravel() / UNIT_M

    found = least_squares(misfit, np.zeros(len(guess)), bounds=(-reach, reach), ftol=1e-4)
    return Suspension(*(guess * np.exp(found.x)).tolist())


def estimate_noise(sheet: RailSheet, suspension: Suspension, run: TrueRun) -> FilterValues:
    """Equations 28 to 31: the mean squares of what the model gets wrong of the true states and readings."""
    (f, h), states = _sampled_model(sheet, suspension, run.speed_m_s, run.rate_hz), run.states
    by_step, by_sensor = states[1:] - states[:-1] @ f.T, run.readings - states @ h[:-1].T
    r = np.pad(by_sensor.T @ by_sensor / len(by_sensor), (0, 1))
    r[-1, -1] = _VIRTUAL_RMS_M**2
    return FilterValues(suspension, by_step.T @ by_step / len(by_step), r)


def _sampled_model(
    sheet: RailSheet, suspension: Suspension, speed_m_s: float, rate_hz: float
) -> tuple[Floats, Floats]:
    from scipy.linalg import expm

    model = wheelset_model(sheet, suspension, speed_m_s)
    return expm(model.a / rate_hz), model.c


def published_filter(sheet: RailSheet, values: FilterValues, speed_m_s: float, rate_hz: float) -> Sampled:
    """From the three sensors to the alignment, with the gain that equations 23 to 26 settle at."""
    f, h = _sampled_model(sheet, values.suspension, speed_m_s, rate_hz)
    place = f" for track_alignment_kf's published values at {KMH_PER_M_S * speed_m_s:.0f} km/h"
    gain = steady_state(f, h, values.q / UNIT_M**2, values.r / UNIT_M**2, np.empty(0), place)[0]
    # The virtual measurement is zero, and so needs no input.
    kept, by_sensors, row = np.eye(len(f)) - gain @ h, gain[:, :-1], [STATES.index("alignment")]
    return Sampled(f @ kept, f @ by_sensors, kept[row], by_sensors[row])
