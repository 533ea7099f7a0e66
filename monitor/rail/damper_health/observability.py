"""Which dampers a set of sensors can observe: the uncertainty that the fit reaches on very rough track."""

from collections.abc import Sequence

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.control.pieces import finish
from monitor.framework.monitor import Observation
from monitor.rail.damper_alarms import Figure, figures
from monitor.rail.load.balance import TOP_HZ, WINDOW_S
from monitor.rail.load.model import Suspension
from monitor.rail.load.suspension_fit import SuspensionFit
from monitor.rail.sheet import RailSheet

_WHEELSET_RATES = {"x": 0.0, "y": 0.03, "z": 0.04, "roll": 0.03, "yaw": 0.005}
"""RMS in m/s and rad/s. They are generous, since a damper that they do not show is never judged."""
_DRAWN_WINDOWS = 2
_RUN_S = 120.0


def observations(sheet: RailSheet, channels: Sequence[str], rate_hz: float) -> list[Observation]:
    """One for each damper, or for each pair whose sides cannot be told."""
    names, covariance = tuple(sheet.dampers), best_covariance(sheet, channels, rate_hz)
    sensed = {
        i
        for figure in figures(names, np.ones(len(names)), covariance)
        if figure.known
        for i in figure.members
    }
    found = []
    for figure in _with_baselines(sheet, covariance):
        if figure.known:
            note = (
                "as a pair; a large fault may still be traced to one side" if len(figure.members) > 1 else ""
            )
        elif sensed.issuperset(figure.members):
            note = "commissioning left its baseline too uncertain; commission on a longer run"
        else:
            note = "it needs more sensors on its bogie, and on the car or the axle boxes"
        found.append(Observation(figure.subject, figure.known, note))
    return found


def observable(sheet: RailSheet, channels: Sequence[str], rate_hz: float) -> list[int]:
    """The indices of the dampers that `observations` calls observable, alone or in a pair."""
    best = _with_baselines(sheet, best_covariance(sheet, channels, rate_hz))
    return [member for figure in best if figure.known for member in figure.members]


def _with_baselines(sheet: RailSheet, covariance: Floats) -> list[Figure]:
    doubts = np.diag([damper.baseline_sigma**2 for damper in sheet.dampers.values()])
    return figures(tuple(sheet.dampers), np.ones(len(doubts)), covariance + doubts)


def best_covariance(sheet: RailSheet, channels: Sequence[str], rate_hz: float) -> Floats:
    """Of the health of the sound vehicle's dampers."""
    sensors = [name for name in channels if name in sheet.sensors]
    fit = SuspensionFit(sheet, sensors, rate_hz)
    information = np.zeros_like(fit.covariance)
    random, count = np.random.default_rng(0), len(information)
    for _ in range(_DRAWN_WINDOWS if fit.has_enough_sensors() else 0):
        finish(fit.balance.weigh(_rough_window(fit.model, rate_hz, random), fit.mean))
        information += fit.balance.normal[:count, :count] * _RUN_S / (_DRAWN_WINDOWS * WINDOW_S)
    covariance = np.linalg.solve(np.eye(len(information)) + fit.covariance @ information, fit.covariance)
    return np.asarray(covariance[fit.dampers, fit.dampers], float)


def _rough_window(model: Suspension, rate_hz: float, random: np.random.Generator) -> Floats:
    """The readings while the wheelsets move at random, with a sample at both ends."""
    samples, bins = round(WINDOW_S * rate_hz), round(min(TOP_HZ, rate_hz / 5) * WINDOW_S)
    s = np.arange(1, bins + 1, dtype=np.complex128) * (2j * np.pi * rate_hz / samples)
    rates = np.array([_WHEELSET_RATES[name.split(".")[-1]] for name in model.coordinates[model.equations :]])
    wheelsets = s[:, None] * rates * np.exp(2j * np.pi * random.random((bins, len(rates))))
    forces = (model.pushes * model.impedances(s, np.ones(len(model.terms)))[:, None]) @ model.levers
    on_sprung, on_wheelsets = np.split(forces, [model.equations], axis=2)
    sprung = np.linalg.solve(on_sprung, -on_wheelsets @ wheelsets[..., None])
    spectra = (model.sensing(s) @ np.concatenate([sprung, wheelsets[..., None]], axis=1))[..., 0]
    readings = np.fft.irfft(np.pad(spectra, ((1, 0), (0, 0))), samples, axis=0) * samples / np.sqrt(2 * bins)
    return np.vstack([readings, readings[:1]])
