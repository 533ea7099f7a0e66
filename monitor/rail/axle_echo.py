"""The speed signal's scale, from the distance that it counts while a bump passes from one axle to another.

The vertical accelerations are laid out over that distance, so the speed need not be steady. The shift
between them is the slope of their cross-spectrum's phase.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats
from monitor.framework.records import SPEED
from monitor.framework.streams.windows import bridge_gaps
from monitor.rail.sheet import RailSheet

WINDOW_S, HOP_S = 8.0, 4.0
LEAST_SPEED_M_S = 4.0
SENSOR_DELAY_SIGMA_S = 1e-4
"""What commissioning leaves of the delay between the front and the rear sensors."""
_LEAST_LENGTH_M = 30.0
_LONGEST_GAP_S = 0.05
# Below, the car body drives the two bogies unlike. Above, the sensors' own filters differ.
_BAND_HZ, _MOST_SHARE_OF_RATE = (2.5, 40.0), 0.25
_SHORTEST_WAVE_M = 0.8
"""Sleepers lie closer than this."""
_WORN_RADIUS_SHARE, _LINE_HALF_WIDTH_BINS = 0.02, 1.5
"""How far from the sheet's wheel orders an out-of-round wheel may show."""
_SEARCH_SHARE, _SEARCH_STEP_M = 0.1, 0.04
_LEAST_BINS, _NEIGHBOUR_BINS = 16, 7
_LEAST_MATCH_SIGMAS = 3.5
"""The best match must stand this far above that of unrelated signals, and above any rival."""
_RIVAL_SHARE, _RIVAL_BEYOND_M = 0.8, 0.7
_MOST_COHERENCE = 0.998
_BINS_A_FREEDOM = 2.0
"""Under the taper, neighbouring bins err alike."""
_PASSES = 3

Spectrum = NDArray[np.complex128]


class Echo(NamedTuple):
    """What one window shows."""

    scale: float
    """The speed signal over the true speed."""
    sigma: float
    speed_m_s: float
    """The mean of the signal, unsigned."""
    acceleration_m_s2: float
    speed_range_m_s: float
    direction: int
    """1 if the front axle leads."""


class AxlePairs:
    """The vertical sensors that follow each other along the track, at the longest spacing that serves."""

    def __init__(self, sheet: RailSheet, channels: tuple[str, ...], rate_hz: float) -> None:
        self.spacing_m, pairs = _best_pairs(sheet, channels) if SPEED in channels else (0.0, [])
        self.channels = (SPEED, *(name for pair in pairs for name in pair)) if pairs else ()
        """The speed, then each pair's front and rear sensor. Empty if the sensors cannot tell."""
        self._rate_hz, self._wheel_rad_m = rate_hz, 1 / sheet.contact.wheel_radius_m

    def echo(self, window: Floats, expected_scale: float = 1.0) -> Echo | None:
        """Takes up to WINDOW_S of `channels`. None if the vehicle is too slow or the axles show no echo."""
        longest_gap = round(_LONGEST_GAP_S * self._rate_hz)
        speed = np.abs(bridge_gaps(window[:, 0], round(self._rate_hz))) / expected_scale
        if not (speed > LEAST_SPEED_M_S).all():
            return None
        readings = np.array([bridge_gaps(column, longest_gap) for column in window[:, 1:].T])
        readings = readings.reshape(-1, 2, len(window))
        readings = readings[~np.isnan(readings).any(axis=(1, 2))]
        path_m = (np.cumsum(speed) - (speed + speed[0]) / 2) / self._rate_hz
        if not len(readings) or path_m[-1] - self.spacing_m < _LEAST_LENGTH_M:
            return None
        curvatures = (readings - readings.mean(axis=2, keepdims=True)) / speed**2
        # A tachometer may not know the direction.
        for direction in (1, -1):
            leading, trailing = curvatures.swapaxes(0, 1)[::direction]
            if found := self._shift(leading, trailing, path_m, float(speed.mean())):
                shift_m, sigma_m = found
                return Echo(
                    expected_scale * (1 + shift_m / self.spacing_m),
                    sigma_m / self.spacing_m,
                    expected_scale * float(speed.mean()),
                    expected_scale * self._mean_acceleration(speed, path_m),
                    expected_scale * float(np.ptp(speed)),
                    direction,
                )
        return None

    def _mean_acceleration(self, speed: Floats, path_m: Floats) -> float:
        """From one axle's passing to the other's, under the taper."""
        places_m = np.linspace(0, path_m[-1] - self.spacing_m, len(speed))
        gained = np.interp(places_m + self.spacing_m, path_m, speed) - np.interp(places_m, path_m, speed)
        return float(np.average(gained, weights=np.hanning(len(speed)) ** 2) * speed.mean() / self.spacing_m)

    def _shift(
        self, leading: Floats, trailing: Floats, path_m: Floats, speed_m_s: float
    ) -> tuple[float, float] | None:
        """How much further than the spacing the trailing sensors meet the track, and its uncertainty."""
        places_m, step_m = np.linspace(0, path_m[-1] - self.spacing_m, len(path_m), retstep=True)
        rad_m = 2 * np.pi * np.fft.rfftfreq(len(places_m), float(step_m))
        used = self._telling_bins(rad_m, speed_m_s)
        if used.sum() < _LEAST_BINS:
            return None
        rad_m, taper = rad_m[used], np.hanning(len(places_m))

        def spectra(signals: Floats, start_m: float) -> Spectrum:
            laid_out = np.array([np.interp(places_m + start_m, path_m, signal) for signal in signals])
            return np.fft.rfft(laid_out * taper)[:, used]

        ahead = spectra(leading, 0.0)

        def phasors(shift_m: float) -> Spectrum:
            """Of unit size, so that no narrow line outweighs the rest."""
            cross = np.sum(ahead * spectra(trailing, self.spacing_m + shift_m).conj(), axis=0)
            return np.asarray(np.exp(1j * np.angle(cross)) * (cross != 0))

        shift_m = _coarse_shift(phasors(0.0), rad_m, _SEARCH_SHARE * self.spacing_m)
        if shift_m is None:
            return None
        for _ in range(_PASSES):
            rest_m, sigma_m = _phase_slope(phasors(shift_m), rad_m)
            shift_m += rest_m
        return shift_m, sigma_m

    def _telling_bins(self, rad_m: Floats, speed_m_s: float) -> NDArray[np.bool_]:
        """Leaves out the wheel's orders: each wheel is out of round at an angle of its own."""
        hz, orders = rad_m * speed_m_s / (2 * np.pi), rad_m / self._wheel_rad_m
        in_band = (hz > _BAND_HZ[0]) & (hz < min(_BAND_HZ[1], _MOST_SHARE_OF_RATE * self._rate_hz))
        clear = (
            np.abs(orders - orders.round()) > _WORN_RADIUS_SHARE * orders + _LINE_HALF_WIDTH_BINS * orders[1]
        )
        return np.asarray(in_band & clear & (rad_m < 2 * np.pi / _SHORTEST_WAVE_M))


def _coarse_shift(phasors: Spectrum, rad_m: Floats, reach_m: float) -> float | None:
    shifts_m = np.arange(-reach_m, reach_m, _SEARCH_STEP_M)
    matches = np.cos(np.angle(phasors) - np.outer(shifts_m, rad_m)) @ np.abs(phasors)
    best = int(matches.argmax())
    rival = matches[np.abs(shifts_m - shifts_m[best]) > _RIVAL_BEYOND_M].max(initial=0)
    by_chance = np.sqrt(_BINS_A_FREEDOM * len(rad_m) / 2)
    inside = 0 < best < len(shifts_m) - 1
    clear = matches[best] > max(_LEAST_MATCH_SIGMAS * by_chance, rival / _RIVAL_SHARE)
    return float(shifts_m[best]) if inside and clear else None


def _phase_slope(phasors: Spectrum, rad_m: Floats) -> tuple[float, float]:
    """A small shift and its uncertainty. Each bin weighs by how well its neighbours agree with no shift."""
    near = np.ones(_NEIGHBOUR_BINS)
    agreement = np.convolve(phasors.real, near, "same") / np.convolve(np.ones(len(rad_m)), near, "same")
    coherence = np.clip(agreement**2 * (agreement > 0), 1 - _MOST_COHERENCE, _MOST_COHERENCE)
    weights = rad_m * coherence / (1 - coherence)
    information = weights @ (rad_m * np.sqrt(coherence))
    shift_m = weights @ phasors.imag / information
    scatter = np.sqrt(_BINS_A_FREEDOM * np.sum((weights * (phasors.imag - shift_m * rad_m)) ** 2))
    return float(shift_m), float(scatter / information)


def _best_pairs(sheet: RailSheet, channels: tuple[str, ...]) -> tuple[float, list[tuple[str, str]]]:
    """Like places on the two bogies answer a bump alike, so they come first: axle boxes, then frames."""
    x_m = {name: body.centre_m[0] for name, body in sheet.bodies.items()}
    vertical = {n: s for n, s in sheet.sensors.items() if n in channels and s.measures == "az"}
    found: dict[tuple[int, float], list[tuple[str, str]]] = defaultdict(list)
    ranks = {("ws1", "ws3"): 3, ("ws2", "ws4"): 3, ("bogie1", "bogie2"): 2, ("ws1", "ws4"): 1}
    ranks |= {("ws2", "ws3"): 1, ("ws1", "ws2"): 0, ("ws3", "ws4"): 0}
    for front, a in vertical.items():
        for rear, b in vertical.items():
            spacing_m = round(x_m[a.body] - x_m[b.body], 4)
            alike = np.allclose(np.subtract(a.at_m, b.at_m)[:2], (spacing_m, 0), atol=0.05)
            if (a.body, b.body) in ranks and alike:
                found[ranks[a.body, b.body], spacing_m].append((front, rear))
    if not found:
        return 0.0, []
    rank, spacing_m = max(found)
    return spacing_m, found[rank, spacing_m]
