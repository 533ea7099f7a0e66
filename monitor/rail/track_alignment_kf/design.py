"""The gains of Munoz's filter and its smoother over speed, with the errors to expect of them."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import block_diag, solve_continuous_are

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import DesignError
from firmware_bridge.units import KMH_PER_M_S
from monitor.control.discrete import Sampled, sample_linear
from monitor.control.observer import split_unobservable
from monitor.control.schedule import speed_nodes
from monitor.framework.bundle import Bundle
from monitor.rail.sheet import RailSheet
from monitor.rail.track_alignment_kf.model import STATES, Suspension, wheelset_model
from monitor.rail.track_alignment_kf.tuning import (
    CUTOFF_RAD_S,
    FIT_RATIO,
    Spectra,
    Tuning,
    error_power,
    noise_densities,
    power_of_error,
    sheet_spectra,
)

# The gains are blended in a straight line between nodes, and creep goes as 1 / speed.
_NODE_RATIO = 1.04
# States are counted in this, which keeps the Riccati equation's terms of one size.
UNIT_M = 1e-4


def design_smoother(sheet: RailSheet, sensors: Sequence[str], tuning: Tuning, rate_hz: float) -> Bundle:
    speeds_m_s = speed_nodes(tuning.speeds_m_s[0], tuning.speeds_m_s[-1], _NODE_RATIO)
    gains = [_gains(sheet, tuning.at(speed), speed, rate_hz) for speed in speeds_m_s]
    tables = [np.array(table) for table in zip(*gains, strict=True)]

    def power(spectra: Spectra) -> Floats:
        return error_power(sheet, tuning.at(spectra.speed_m_s), spectra)

    return {
        "speed_m_s": speeds_m_s,
        "forward": tables[:4],
        "backward": tables[4:],
        **_expected_errors(sheet, sensors, tuning.speeds_m_s, rate_hz, power),
    }


def design_filter(
    sheet: RailSheet,
    sensors: Sequence[str],
    filter_at: Callable[[float], Sampled],
    ends_m_s: tuple[float, float],
    rate_hz: float,
) -> Bundle:
    """With no backward pass. For a speed, `filter_at` gives the system from the sensors to the alignment."""

    def power(spectra: Spectra) -> Floats:
        a, b, c, d = filter_at(spectra.speed_m_s)
        turn = np.exp(2j * np.pi * spectra.speed_m_s / spectra.wavelength_m / rate_hz)
        response = c @ np.linalg.solve(turn[:, None, None] * np.eye(len(a)) - a, b[None]) + d
        return power_of_error(response[:, 0], spectra)

    speeds_m_s = speed_nodes(*ends_m_s, _NODE_RATIO)
    return {
        "speed_m_s": speeds_m_s,
        "forward": [np.array(table) for table in zip(*map(filter_at, speeds_m_s), strict=True)],
        **_expected_errors(sheet, sensors, speed_nodes(*ends_m_s, FIT_RATIO), rate_hz, power),
    }


def forward_filter(sheet: RailSheet, tuning: Tuning, speed_m_s: float, rate_hz: float) -> Sampled:
    """The smoother's forward pass alone."""
    a, b, c, d = _gains(sheet, tuning.at(speed_m_s), speed_m_s, rate_hz)[:4]
    return Sampled(a, b, c[-1:], d[-1:])


def _expected_errors(
    sheet: RailSheet,
    sensors: Sequence[str],
    speeds_m_s: Floats,
    rate_hz: float,
    power: Callable[[Spectra], Floats],
) -> dict[str, Floats]:
    """`errors` has by speed and band: the track's variance, and the error's from the track and from noise."""
    errors = []
    for speed_m_s in speeds_m_s:
        spectra = sheet_spectra(sheet, sensors, speed_m_s, rate_hz)
        whole, noise = (part.in_bands(power(part)) for part in spectra)
        errors.append([spectra[0].in_bands(spectra[0].joint[:, 3, 3].real), whole - noise, noise])
    return {"error_speed_m_s": speeds_m_s, "errors": np.array(errors)}


def _gains(sheet: RailSheet, values: Floats, speed_m_s: float, rate_hz: float) -> list[Floats]:
    """The four matrices of each of two linear systems (Bryson and Frazier).

    The first runs forward, from the measurements to their innovations and the predicted alignment.
    The second runs backward, from the innovations and that prediction to the smoothed alignment.
    """
    model, n = wheelset_model(sheet, Suspension(*values[:4]), speed_m_s), len(STATES)
    if split_unobservable(model.a, model.c)[1].size:
        raise DesignError(f"The simplified model is not observable at {KMH_PER_M_S * speed_m_s:.0f} km/h.")
    process, measurement = noise_densities(values, speed_m_s)
    b, c, d = model.b * np.sqrt(process) / UNIT_M, model.c * UNIT_M, model.d * np.sqrt(process)
    # An accelerometer feels a force at once, so the two noises are correlated.
    white = np.linalg.inv(np.linalg.cholesky(measurement + d @ d.T))
    c, d, m = white @ c, white @ d, len(white)
    try:
        p = solve_continuous_are(model.a.T, c.T, b @ b.T, np.eye(m), s=b @ d.T)
    except (np.linalg.LinAlgError, ValueError):
        raise DesignError(
            f"track_alignment_kf has no steady-state gain at {KMH_PER_M_S * speed_m_s:.0f} km/h; "
            "check its suspension and noise values."
        ) from None
    k = p @ c.T + b @ d.T
    f, h = model.a - k @ c, UNIT_M * np.eye(n)[[STATES.index("alignment")]]
    forward = f, k @ white, np.vstack([-c, h]), np.vstack([white, np.zeros(m)])
    backward = f.T, np.pad(c.T, ((0, 0), (0, 1))), h @ p, np.eye(m + 1)[m:]
    # The virtual measurement is zero, and so needs no input.
    sensors = _high_pass(m - 1)
    sensors = sensors._replace(c=np.eye(m, m - 1) @ sensors.c, d=np.eye(m, m - 1))
    passes = _in_series(sensors, Sampled(*forward)), _in_series(Sampled(*backward), _high_pass(1))
    return [matrix for system in passes for matrix in sample_linear(*system, 1 / rate_hz)]


def _high_pass(count: int) -> Sampled:
    a = CUTOFF_RAD_S * np.array([[-np.sqrt(2), -1], [1, 0]])
    return Sampled._make(np.kron(np.eye(count), matrix) for matrix in (a, np.eye(2, 1), a[:1], np.eye(1)))


def _in_series(first: Sampled, second: Sampled) -> Sampled:
    a = block_diag(first.a, second.a)
    a[len(first.a) :, : len(first.a)] = second.b @ first.c
    b, c = np.vstack([first.b, second.b @ first.d]), np.hstack([second.d @ first.c, second.c])
    return Sampled(a, b, c, second.d @ first.d)
