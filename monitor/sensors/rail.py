"""Checks on a rail vehicle's channels: gravity, the rigidity of each body, and the delay between axles."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.samples import Indices
from monitor.framework.records import SPEED
from monitor.framework.sensor_checks import SPEED_LIMITS, Checks, Limits, Verdict, explain_ratio
from monitor.rail.model import GRAVITY_M_S2, SHIFTS, TURNS, point_motion
from monitor.rail.sheet import RailSheet
from monitor.sensors.rail_units import NO_GRAVITY_M_S2, RailUnits

_LIMITS_M_S2 = {"car": 50.0, "bogie": 500.0, "wheelset": 5000.0}
_LIMIT_RAD_S = 10.0
# In multiples of a sensor's noise.
_SPIKE_NOISES, _SPAN_NOISES, _STEP_NOISES, _VIBRATION_NOISES = 100, 20, 0.5, 10
# Curves, braking and offsets stay well within this over a second.
_GRAVITY_TOLERANCE_M_S2 = 4.0
# Above the drift of sensors and below the bending of a bogie frame. A car body bends from about 8 Hz.
_RIGID_BAND_HZ = (2.0, 8.0)
_RIGID_SHARE = 0.05
"""Of a reading: what gain errors, misalignment and bending may leave unexplained."""
_RIGID_NOISES = 3.0
_DISAGREEMENT = 3.0
_DELAY_HOPS = 4
_ECHO, _NO_ECHO = 0.85, 0.4
"""Correlations between two axles that do and do not show the same track."""
_SPEED_TOLERANCE = 0.15


class RailChecks(Checks):
    def __init__(self, sheet: RailSheet, channels: tuple[str, ...], rate_hz: float, hop: int) -> None:
        super().__init__(channels)
        self._sheet, self._rate_hz = sheet, rate_hz
        self._sensors = {index: sheet.sensors[name] for index, name in enumerate(channels) if name != SPEED}
        self._is_gyro = np.array([name != SPEED and sheet.sensors[name].unit == "rad/s" for name in channels])
        self._noise = np.array([1.0 if name == SPEED else sheet.sensors[name].noise_rms for name in channels])
        self._peers = {
            i: [
                j for j, t in self._sensors.items() if j != i and (t.body, t.measures) == (s.body, s.measures)
            ]
            for i, s in self._sensors.items()
        }
        self._bands = _band_passes(hop, rate_hz)
        in_band = np.sqrt([np.sum(band**2) / len(band) for band in self._bands])
        self._band_noise = self._noise * in_band[self._is_gyro.astype(int)]
        self._groups = [group for body in sheet.bodies for group in self._redundant_groups(body)]
        # From readings to what no rigid motion explains.
        self._leftover = np.zeros((len(channels),) * 2)
        for members, geometry in self._groups:
            self._leftover[np.ix_(members, members)] = np.eye(len(members)) - geometry @ np.linalg.pinv(
                geometry
            )
        self._axles = self._axle_pair()
        self._history: list[Floats] = []
        self._units = RailUnits(sheet, channels, rate_hz, hop)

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

    def verdicts(self, values: Floats, grains: Floats) -> Iterator[Verdict]:
        mean = values.mean(axis=0)
        if due := self._units.is_due(mean):
            self._units.judge(values, mean, grains)
            mean = values.mean(axis=0)
        yield from self._gravity(mean.tolist())
        yield from self._stillness(values, grains)
        swing = values - mean
        banded = np.where(self._is_gyro, self._bands[1] @ swing, self._bands[0] @ swing)
        floor = self._band_noise * (_RIGID_NOISES + grains / self._noise)
        level = np.sqrt(np.mean(banded**2, axis=0))
        tolerance, lively = np.hypot(floor, _RIGID_SHARE * level), level > _VIBRATION_NOISES * floor
        unexplained = np.mean((np.nan_to_num(banded) @ self._leftover) ** 2, axis=0) / tolerance**2
        for members, geometry in self._groups:
            # The unweighted fit is quick, and leaves at least as much as the best one.
            if not unexplained[members].sum() < _DISAGREEMENT**2:
                # While the vehicle stands or creeps, a gyro in degrees would get the accelerometers blamed.
                if due and not self._units.compared and (lively & self._is_gyro)[members].any():
                    continue
                yield from self._rigidity(
                    members, geometry, banded[:, members], tolerance[members], lively[members]
                )
            elif lively[members].any():
                yield from (Verdict(index, "rigidity") for index in members.tolist())
        if self._axles:
            yield from self._speed(values)
        if due:
            yield from self._units.verdicts()

    def _gravity(self, mean: list[float]) -> Iterator[Verdict]:
        for index, sensor in self._sensors.items():
            reading = mean[index]
            if sensor.unit != "m/s2" or reading != reading:
                continue
            upright = sensor.measures == "az"
            off = abs(reading - GRAVITY_M_S2 * upright) > _GRAVITY_TOLERANCE_M_S2
            # A piezoelectric accelerometer does not feel gravity.
            if off and abs(reading) > NO_GRAVITY_M_S2:
                cause = explain_ratio(reading / GRAVITY_M_S2, "m/s2") if upright else " (swapped or tilted?)"
                reason = f"averages {reading:.3g} m/s2 where {GRAVITY_M_S2 * upright:g} is due{cause}"
                yield Verdict(index, "gravity", "implausible", reason, hops=2)
            else:
                yield Verdict(index, "gravity")

    def _stillness(self, values: Floats, grains: Floats) -> Iterator[Verdict]:
        """Finds a channel that was never lively, which the screen cannot tell from a quiet one."""
        spans = np.ptp(values, axis=0).tolist()
        for index, peers in self._peers.items():
            if spans[index] > 0:
                yield Verdict(index, "stillness")
            elif spans[index] == 0 and peers:
                quiet = _VIBRATION_NOISES * max(self._noise[index], grains[[index, *peers]].max())
                if values[:, peers].std(axis=0).min() > quiet:
                    yield Verdict(index, "stillness", "stuck", "stays at one value while its body vibrates")

    def _redundant_groups(self, body: str) -> Iterator[tuple[Indices, Floats]]:
        """A body's sensors that check each other, with their shares in its six accelerations."""
        members = np.array([index for index, s in self._sensors.items() if s.body == body], dtype=int)
        geometry = np.zeros((len(members), len(SHIFTS + TURNS)))
        for row, sensor in zip(geometry, (self._sensors[index] for index in members), strict=True):
            kind, axis = sensor.measures
            shares = point_motion(self._sheet, body, sensor.at_m, axis)
            if kind == "g":
                shares = {f"{body}.{TURNS[SHIFTS.index(axis)]}": 1.0}
            row[:] = [shares.get(f"{body}.{motion}", 0.0) for motion in SHIFTS + TURNS]
        if len(members):
            checked = np.diag(geometry @ np.linalg.pinv(geometry)) < 1 - 1e-9
            if checked.any():
                yield members[checked], geometry[checked]

    def _rigidity(
        self, members: Indices, geometry: Floats, banded: Floats, tolerance: Floats, lively: Flags
    ) -> Iterator[Verdict]:
        """Blames the fewest sensors without which the rest agree, and all such sets if there are several."""
        alive = np.flatnonzero(~np.isnan(tolerance)).tolist()
        shares, readings = geometry / tolerance[:, None], banded.T / tolerance[:, None]

        def misfit(kept: list[int]) -> float:
            left = readings[kept] - shares[kept] @ np.linalg.lstsq(shares[kept], readings[kept], 1e-9)[0]
            return float(np.sqrt(np.sum(left**2) / len(banded)))

        if len(alive) < 2:
            return
        if misfit(alive) < _DISAGREEMENT:
            # Agreement at rest clears no one.
            if lively.any():
                yield from (Verdict(int(members[i]), "rigidity") for i in alive)
            return
        blamed: set[int] = set()
        for count in (1, 2):
            misfits = {out: misfit([i for i in alive if i not in out]) for out in combinations(alive, count)}
            least = min(misfits.values())
            if least < _DISAGREEMENT:
                blamed = {i for out, left in misfits.items() if left**2 < least**2 + 1 for i in out}
                break
        blamed = blamed or set(alive)
        for i in alive:
            if i not in blamed:
                yield Verdict(int(members[i]), "rigidity")
                continue
            sensor = self._sensors[int(members[i])]
            reason = f"disagrees with the other sensors on {sensor.body}"
            if others := [self.channels[members[j]] for j in sorted(blamed - {i})]:
                reason += f"; the fault lies in it or in {', '.join(others)}, or they are swapped"
            else:
                rest = [j for j in alive if j != i]
                due = shares[i] @ np.linalg.lstsq(shares[rest], readings[rest], 1e-9)[0]
                ratio = float(readings[i] @ due / (due @ due)) if due.any() else 0.0
                reason += f", at {ratio:.2g} times their reading{explain_ratio(ratio, sensor.unit)}"
            yield Verdict(int(members[i]), "rigidity", "implausible", reason)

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
        if len(self._history) < _DELAY_HOPS:
            return
        speed, front, rear = np.concatenate(self._history).T
        self._history.clear()
        count = len(speed)
        spectra = np.fft.rfft([front - front.mean(), rear - rear.mean()], 2 * count)
        power = count * front.std() * rear.std()
        if not power > count * (_VIBRATION_NOISES * self._noise[columns[1]]) ** 2 or np.isnan(speed).any():
            return
        echo = np.fft.irfft(spectra[0].conj() * spectra[1]) / power
        delays = np.fft.fftfreq(2 * count, 1 / (2 * count))
        # Delay in samples times speed, unsigned, since a tachometer may not know the direction.
        due, stated = spacing_m * self._rate_hz, abs(float(speed.mean()))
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


def _band_passes(hop: int, rate_hz: float) -> tuple[Floats, Floats]:
    """Matrices from a hop of a signal to the tapered spectrum in the band, of it and of its derivative."""
    time_s = (np.arange(hop) + 0.5) / rate_hz
    hop_s = hop / rate_hz
    lowest, highest = _RIGID_BAND_HZ
    rad_s = 2 * np.pi * np.arange(lowest, max(min(highest, rate_hz / 4), lowest) + 0.5)[:, None]
    angle = np.pi * time_s / hop_s
    waves = np.exp(-1j * rad_s * time_s) / hop
    plain = np.sin(angle) ** 2 * waves
    # By parts: the derivative moves from the signal onto the taper and the wave.
    derivative = 1j * rad_s * plain - np.pi / hop_s * np.sin(2 * angle) * waves
    return np.vstack([plain.real, plain.imag]), np.vstack([derivative.real, derivative.imag])
