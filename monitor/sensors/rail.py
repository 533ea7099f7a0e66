"""Checks on a rail vehicle's channels: gravity, the rigidity of each body, and the delay between axles."""

import math
from collections.abc import Iterator

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core.columns import column_statistics
from firmware_bridge.units import GRAVITY_M_S2
from monitor.framework.records import SPEED
from monitor.framework.sensor_checks import SPEED_LIMITS, Checks, Limits, Passed, Verdict, explain_ratio
from monitor.rail.sheet import RailSheet
from monitor.sensors.rail_units import NO_GRAVITY_M_S2, RailUnits
from monitor.sensors.rigid_bodies import RigidBodies

_LIMITS_M_S2 = {"car": 50.0, "bogie": 500.0, "wheelset": 5000.0}
_LIMIT_RAD_S = 10.0
# In multiples of a sensor's noise: the least spike, the least span that can be clipped, the least step of a
# reading that can freeze, and the least vibration.
_SPIKE_NOISES = 100
_SPAN_NOISES = 20
_STEP_NOISES = 0.5
_VIBRATION_NOISES = 10
# Curves, braking and offsets stay well within this over a second.
_GRAVITY_TOLERANCE_M_S2 = 4.0
_DELAY_WINDOWS = 4
_ECHO, _NO_ECHO = 0.85, 0.4
"""Correlations between two axles that do and do not show the same track."""
_SPEED_TOLERANCE = 0.15
_LINE_PERCENTILE = 95
"""Spectra are cut off there, or the lines of out-of-round wheels would pass for the track's echo."""


class RailChecks(Checks):
    def __init__(self, sheet: RailSheet, channels: tuple[str, ...], rate_hz: float, window: int) -> None:
        super().__init__(channels)
        self._sheet, self._rate_hz = sheet, rate_hz
        self._sensors = {index: sheet.sensors[name] for index, name in enumerate(channels) if name != SPEED}
        self._noise = np.array([1.0 if name == SPEED else sheet.sensors[name].noise_rms for name in channels])
        self._peers = {
            i: [
                j for j, t in self._sensors.items() if j != i and (t.body, t.measures) == (s.body, s.measures)
            ]
            for i, s in self._sensors.items()
        }
        measures = np.array([sheet.sensors[name].measures if name != SPEED else "" for name in channels])
        self._is_accelerometer = np.isin(measures, ("ax", "ay", "az"))
        self._gravity_m_s2 = GRAVITY_M_S2 * (measures == "az")
        self._bodies = RigidBodies(sheet, channels, rate_hz, window)
        self._axles = self._axle_pair()
        self._history: list[Floats] = []
        self._units = RailUnits(sheet, channels, rate_hz, window)

    def limits(self, channel: str) -> Limits:
        if channel == SPEED:
            return SPEED_LIMITS
        sensor = self._sheet.sensors[channel]
        kind = (
            "wheelset" if sensor.body in self._sheet.wheelsets else "car" if sensor.body == "car" else "bogie"
        )
        limit, noise = _LIMITS_M_S2[kind] if sensor.unit == "m/s2" else _LIMIT_RAD_S, sensor.noise_rms
        # Below the car an impact is as sudden as a spike. Only the time base sees whether it rings on.
        jump = math.inf if kind != "car" and sensor.unit == "m/s2" else _SPIKE_NOISES * noise
        return Limits(limit, jump, _SPAN_NOISES * noise, _STEP_NOISES * noise)

    def verdicts(self, values: Floats, grains: Floats) -> Iterator[Verdict | Passed]:
        mean, spans = _means_and_spans(values)
        if due := self._units.is_due(mean):
            self._units.judge(values, mean, grains)
            mean, spans = _means_and_spans(values)
        yield from self._gravity(mean)
        yield from self._stillness(values, spans, grains)
        yield from self._bodies.verdicts(values - mean, grains, due and not self._units.compared)
        if self._axles:
            yield from self._speed(values)
        if due:
            yield from self._units.verdicts()

    def _gravity(self, mean: Floats) -> Iterator[Verdict | Passed]:
        judged = self._is_accelerometer & (mean == mean)
        # A piezoelectric accelerometer does not feel gravity.
        off = (np.abs(mean - self._gravity_m_s2) > _GRAVITY_TOLERANCE_M_S2) & (np.abs(mean) > NO_GRAVITY_M_S2)
        yield Passed((judged & ~off).nonzero()[0], "gravity")
        for index in (judged & off).nonzero()[0].tolist():
            reading, expected = mean[index], self._gravity_m_s2[index]
            cause = explain_ratio(reading / expected, "m/s2") if expected else " (swapped or tilted?)"
            reason = f"averages {reading:.3g} m/s2 where {expected:g} is expected{cause}"
            yield Verdict(index, "gravity", "implausible", reason, windows=2)

    def _stillness(self, values: Floats, spans: Floats, grains: Floats) -> Iterator[Verdict | Passed]:
        """Finds a channel that was never lively, which the screen cannot tell from a quiet one."""
        # The check of gravity may just have taken a channel out.
        spans = spans + 0 * values[0]
        yield Passed((spans > 0).nonzero()[0], "stillness")
        for index in (spans == 0).nonzero()[0].tolist():
            if peers := self._peers.get(index):
                quiet = _VIBRATION_NOISES * max(self._noise[index], grains[[index, *peers]].max())
                if values[:, peers].std(axis=0).min() > quiet:
                    yield Verdict(index, "stillness", "stuck", "stays at one value while its body vibrates")

    def _axle_pair(self) -> tuple[list[int], float] | None:
        """The speed, two vertical sensors over the same rail on one bogie's axles, and their spacing."""
        boxes = {
            i: s for i, s in self._sensors.items() if s.measures == "az" and s.body in self._sheet.wheelsets
        }
        pairs = [
            (a.at_m[0] - b.at_m[0], i, j)
            for i, a in boxes.items()
            for j, b in boxes.items()
            if a.at_m[1] == b.at_m[1] and a.at_m[0] > b.at_m[0]
        ]
        if SPEED not in self.channels or not pairs:
            return None
        spacing_m, front, rear = min(pairs)
        return [self.channels.index(SPEED), front, rear], spacing_m

    def _speed(self, values: Floats) -> Iterator[Verdict]:
        """The second axle meets each bump later by their spacing over the speed."""
        assert self._axles
        columns, spacing_m = self._axles
        self._history.append(values[:, columns])
        if len(self._history) < _DELAY_WINDOWS:
            return
        history = np.concatenate(self._history)
        self._history.clear()
        count, found = len(history), column_statistics(history)
        if (
            found.missing.any()
            or not math.prod(found.deviation[1:]) > (_VIBRATION_NOISES * self._noise[columns[1]]) ** 2
        ):
            return
        spectra = np.fft.rfft((history - found.mean).T[1:], 2 * count)
        sizes, rank = np.abs(spectra), round((spectra.size - 1) * _LINE_PERCENTILE / 100)
        spectra /= np.maximum(sizes / np.partition(sizes, rank, axis=None)[rank], 1)
        power = np.prod(np.linalg.norm(np.fft.irfft(spectra), axis=1))
        echo = np.fft.irfft(spectra[0].conj() * spectra[1]) / power
        delays = np.fft.fftfreq(2 * count, 1 / (2 * count))
        # Delay in samples times speed, unsigned, since a tachometer may not know the direction.
        due, stated = spacing_m * self._rate_hz, abs(float(found.mean[0]))
        fitting = np.abs(np.abs(delays) * stated - due) <= _SPEED_TOLERANCE * due + stated
        best = int(echo.argmax())
        if echo[best] < _ECHO or abs(delays[best]) < 2:
            return
        if fitting[best]:
            yield Verdict(columns[0], "delay")
        elif echo[fitting].max(initial=0) < _NO_ECHO:
            true = due / abs(delays[best])
            reason = f"reads {stated:.3g} m/s where the delay between the axles shows {true:.2g} m/s"
            yield Verdict(columns[0], "delay", "implausible", reason + explain_ratio(stated / true, "m/s"), 2)


def _means_and_spans(values: Floats) -> tuple[Floats, Floats]:
    """NaN for a channel with a gap."""
    found = column_statistics(values)
    mean = np.where(found.missing, np.nan, found.mean)
    return mean, found.highest - found.lowest + 0 * mean
