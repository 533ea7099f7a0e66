"""Clues to a rail vehicle's units: gravity, and that rails guide it along their long waves.

A guided body points where it goes, so its acceleration is the speed times its rate of turn: `az` goes with
`gy`, and `ay` with `gz`. Degrees, g and km/h each make that product too large, by factors far apart.
"""

from collections import defaultdict

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.units import GRAVITY_M_S2
from monitor.framework.records import SPEED
from monitor.rail.sheet import RailSheet
from monitor.sensors.units import Clue, UnitCheck

NO_GRAVITY_M_S2 = 0.5
_GRAVITY_SPREAD = 0.1
# Above curves and cant, and below the bogie's own motion on its springs.
_BAND_HZ = (1.0, 1.5)
_LEAST_SPEED_M_S, _EXCITED_NOISES = 3.0, 3.0
_PARTNERS = {"gx": "az", "gy": "az", "gz": "ay"}
# At low speed the waves are as short as a bogie, which spreads the ratios: it can pitch without rising.
_GUIDED_SPREAD, _SHORT_WAVES_M_S = 0.2, {"gy": 3.5, "gz": 2.0}
_TILT_M_S = 9.0
"""Below this speed `ay` feels more of the track's tilt than of its bends."""
# Roll, and any turn of the car body, keep only to the order of their acceleration over the band's frequency.
_LOOSE_S_PER_M, _LOOSE_SPREAD = 0.05, 0.8
_WINDOWS = 3


class RailUnits(UnitCheck):
    def __init__(self, sheet: RailSheet, channels: tuple[str, ...], rate_hz: float, window: int) -> None:
        sensors = [sheet.sensors.get(name) for name in channels]
        places = [(sensor.body, sensor.measures) if sensor else ("", "speed") for sensor in sensors]
        super().__init__(places, _WINDOWS)
        self._columns: dict[tuple[str, str], list[int]] = defaultdict(list)
        for index, place in enumerate(places):
            self._columns[place].append(index)
        self._speed = channels.index(SPEED) if SPEED in channels else None
        self._noise = np.array([sensor.noise_rms if sensor else 0.0 for sensor in sensors])
        self._pairs = [(b, k) for b, k in self._columns if (b, _PARTNERS.get(k)) in self._columns]
        self.compared = False
        """Whether the latest window could hold any gyro against an accelerometer."""
        self._band = _band_pass(2 * window, rate_hz)
        self._before = np.zeros((len(self._band), len(channels))) * np.nan

    def judge(self, values: Floats, means: Floats, grains: Floats) -> None:
        for (body, kind), columns in self._columns.items():
            # The largest speaks for a body's sensors of one kind: a single wrong one is for other checks.
            if kind == "az" and (felt := np.fmax.reduce(means[columns])) > NO_GRAVITY_M_S2:
                self.hear(Clue(body, (), ("az",)), GRAVITY_M_S2 / felt, _GRAVITY_SPREAD)
        older, newer = np.hsplit(self._band, 2)
        levels = np.linalg.norm(self._before + newer @ values, axis=0)
        self._before = older @ values
        speed_m_s = np.nan if self._speed is None else abs(means[self._speed])
        self.compared = not self._pairs
        for body, gyro in () if speed_m_s < _LEAST_SPEED_M_S else self._pairs:
            turns, feels = self._columns[body, gyro], self._columns[body, _PARTNERS[gyro]]
            rate, felt = np.fmin.reduce(levels[turns]), np.fmax.reduce(levels[feels])
            noise = max(self._noise[turns].max(), grains[turns].max())
            if not (rate > _EXCITED_NOISES * noise and felt > _EXCITED_NOISES * grains[feels].max() + 1e-9):
                continue
            self.compared, under = True, (_PARTNERS[gyro],)
            if body != "car" and gyro in _SHORT_WAVES_M_S and not np.isnan(speed_m_s):
                spread = _GUIDED_SPREAD + _SHORT_WAVES_M_S[gyro] / speed_m_s
                due = rate * np.hypot(speed_m_s, _TILT_M_S * (gyro == "gz"))
                self.hear(Clue(body, (gyro, "speed"), under), due / felt, spread)
            else:
                self.hear(Clue(body, (gyro,), under), rate / felt / _LOOSE_S_PER_M, _LOOSE_SPREAD)
        self.mend(values, self.compared)


def _band_pass(samples: int, rate_hz: float) -> Floats:
    """From a signal to its tapered spectrum in the band. Passes no ramp, and white noise at its own RMS."""
    time_s = (np.arange(samples) - (samples - 1) / 2) / rate_hz
    waves = np.cos(np.pi * time_s * rate_hz / samples) ** 2 * np.exp(2j * np.pi * np.outer(_BAND_HZ, time_s))
    band, trends = np.vstack([waves.real, waves.imag]), np.vander(time_s, 2)
    band -= band @ trends @ np.linalg.pinv(trends)
    return band / np.linalg.norm(band)
