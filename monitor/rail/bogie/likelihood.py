"""How likely a bogie frame's bounce and pitch are, for a suspension and a wheelbase.

Both axles meet the same rail, one after the other. So at each wavelength the frame's pitch stands to its
bounce in a ratio that does not depend on the track, and that holds the wheelbase and both resonances. The
track's spectrum is fitted too, as a smooth curve.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.control.noise_levels import Spectra
from monitor.framework.records import SPEED, Block
from monitor.rail.disturbances import SPECTRA

CHANNELS = ("bogie1_az", "bogie1_gy")
_STRETCH_M = 80.0
_WAVES = np.arange(2, 26)
"""In a stretch: down to 3.2 m, since the wheels' own unroundness lies below that."""
_SLOWEST_M_S, _MOST_SPEED_CHANGE = 5.0, 0.25
_HIGHEST_HZ = 25.0
KNOTS = 6
# Student's t: a weld or a defect is no evidence against a suspension.
_FREEDOM = 8.0


class Bogie(NamedTuple):
    wheelbase_m: float
    bounce_hz: float
    bounce_damping_ratio: float
    pitch_hz: float
    car_hz: float
    car_damping_ratio: float
    car_mass_ratio: float
    secondary_reach_m: float
    bounce_error: float
    pitch_error: float
    """As shares: what this model leaves out, such as the other bogie's effect on the car body."""
    imu_ahead_m: float


class FrameSpectra:
    """Fourier coefficients of stretches of track, with a row each."""

    def __init__(self, runs: Sequence[Block], rate_hz: float, noise_rms: Floats) -> None:
        found = [stretch for run in runs for stretch in _stretches(run, rate_hz)]
        self.stretches, self._noise = len(found), noise_rms**2 / rate_hz
        speed_m_s = np.repeat([speed for speed, _ in found], len(_WAVES))
        per_m = np.tile(2 * np.pi * _WAVES / _STRETCH_M, len(found))
        used = per_m * np.abs(speed_m_s) < 2 * np.pi * min(_HIGHEST_HZ, rate_hz / 4)
        self._measured: Spectra = np.vstack([np.empty((0, 2)), *(bins for _, bins in found)])[used].T
        self._along, self._s = (per_m * np.sign(speed_m_s))[used], 1j * (per_m * np.abs(speed_m_s))[used]
        low, high, numerator = SPECTRA["level"]
        self._usual = (np.pi * numerator / (per_m**2 + low**2) / (per_m**2 + high**2) / np.abs(speed_m_s))[
            used
        ]
        self.wavelengths_m = 2 * np.pi / per_m[used]
        self._knot_place = (
            (KNOTS - 1) * np.log(_STRETCH_M / _WAVES[0] / self.wavelengths_m) / np.log(_WAVES[-1] / _WAVES[0])
        )

    def cost(self, bogie: Bogie, pitch_sign: float, log_roughness: Floats) -> float:
        """The negative log-likelihood. `log_roughness` has the track's power over a usual one's, by knot."""
        bounce, pitch, loose = self._responses(bogie)
        power = self._usual * np.exp(np.interp(self._knot_place, range(KNOTS), log_roughness))
        own = (
            power * loose * np.array([[bogie.bounce_error], [bogie.pitch_error]]) ** 2 + self._noise[:, None]
        )
        shape = np.array([bounce, pitch_sign * pitch])
        # The covariance is diagonal but for the track, so Woodbury's identity inverts it.
        track = 1 + power * np.sum(np.abs(shape) ** 2 / own, axis=0)
        along = np.abs(np.sum(shape.conj() * self._measured / own, axis=0)) ** 2
        distance = np.sum(np.abs(self._measured) ** 2 / own, axis=0) - power * along / track
        return float(
            np.sum(np.log(track * own.prod(axis=0)) + (_FREEDOM + 2) * np.log1p(distance / _FREEDOM))
        )

    def disagreement(self, bogie: Bogie, pitch_sign: float) -> tuple[Floats, Floats]:
        """By coefficient: the squared gap between the tracks that bounce and pitch imply, and their power."""
        bounce, pitch, loose = self._responses(bogie)
        (bounce, pitch), (az, gy) = (
            x / np.sqrt(loose) for x in (np.array([bounce, pitch_sign * pitch]), self._measured)
        )
        return np.abs(az * pitch - gy * bounce) ** 2 / self._usual, (
            np.abs(az) ** 2 + np.abs(gy) ** 2
        ) / self._usual

    def _responses(self, bogie: Bogie) -> tuple[Spectra, Spectra, Floats]:
        """Of az and gy to the track, and the squares of their largest at any wheelbase."""
        s, half_m = self._s, bogie.wheelbase_m / 2
        bounce_rad_s, pitch_rad_s, car_rad_s = (
            2 * np.pi * np.array([bogie.bounce_hz, bogie.pitch_hz, bogie.car_hz])
        )
        # Forces for a unit of the frame's mass.
        primary = bounce_rad_s * (bounce_rad_s + 2 * bogie.bounce_damping_ratio * s)
        carrying = car_rad_s * (car_rad_s + 2 * bogie.car_damping_ratio * s)
        secondary = bogie.car_mass_ratio * carrying
        rise = primary / (s**2 + primary + secondary * s**2 / (s**2 + carrying))
        restraint = secondary * (bogie.secondary_reach_m / half_m) ** 2
        nose_down = -primary / ((s * bounce_rad_s / pitch_rad_s) ** 2 + primary + restraint) / half_m
        pitching = 1j * np.sin(self._along * half_m) * nose_down
        az = s**2 * (np.cos(self._along * half_m) * rise - bogie.imu_ahead_m * pitching)
        return az, s * pitching, np.abs([s**2 * rise, s * nose_down]) ** 2


def _stretches(run: Block, rate_hz: float) -> list[tuple[float, Spectra]]:
    """Each one's speed, and its coefficients as the roots of two-sided densities."""
    speed_m_s, readings, found = run.column(SPEED), run.take(CHANNELS), []
    path_m = np.cumsum(np.abs(np.nan_to_num(speed_m_s))) / rate_hz
    for start_m in np.arange(0, path_m[-1] - _STRETCH_M, _STRETCH_M / 2):
        part = slice(*path_m.searchsorted([start_m, start_m + _STRETCH_M]))
        speed = float(speed_m_s[part].mean())
        if abs(speed) > _SLOWEST_M_S and np.ptp(speed_m_s[part]) < _MOST_SPEED_CHANGE * abs(speed):
            along = (path_m[part] - start_m) / _STRETCH_M
            window = np.sin(np.pi * along) ** 2
            waves = (
                np.exp(-2j * np.pi * _WAVES[:, None] * along) * window / np.sqrt(rate_hz * window @ window)
            )
            found.append((speed, waves @ (readings[part] - readings[part].mean(axis=0))))
    return found
