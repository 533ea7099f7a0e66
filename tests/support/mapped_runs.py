"""Simulated runs on a map. Unlike the locator's, this Earth is flat, and its fixes err otherwise."""

import json
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from monitor.framework.records import Block

RATE_HZ = 20
CHANNELS = ("speed_m_s", "latitude_deg", "longitude_deg")
_ORIGIN_DEG, _METRES_A_DEGREE = np.array([0.02, -60.0]), np.array([110_574.3, 111_319.5])


def degrees(points_m):
    """From east + 1j * north, to rows of latitude and longitude."""
    return _ORIGIN_DEG + np.column_stack([points_m.imag, points_m.real]) / _METRES_A_DEGREE


def course(length_m, start=0j, heading=0.3, curvature=lambda m: np.sin(m / 300) / 500):
    """A point each metre."""
    angle = heading + np.cumsum(curvature(np.arange(length_m, dtype=float)))
    return start + np.append(0, np.cumsum(np.exp(1j * angle)))


def feature(name, start_m, end_m, points_m):
    drawn = degrees(np.append(points_m[:-1:25], points_m[-1]))[:, ::-1].round(7).tolist()
    properties = {"name": name, "start_m": start_m, "end_m": end_m}
    return {
        "type": "Feature",
        "properties": properties,
        "geometry": {"type": "LineString", "coordinates": drawn},
    }


def write_map(folder, *features):
    path = folder / "line.geojson"
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return path


class Run(NamedTuple):
    time_s: np.ndarray
    along_m: np.ndarray
    speed_m_s: np.ndarray
    """As read."""
    fixes_m: np.ndarray
    """NaN between fixes. A test may spoil them in place."""

    def during(self, from_s, to_s):
        return (self.time_s >= from_s) & (self.time_s < to_s)

    def block(self):
        return Block(CHANNELS, self.time_s, np.column_stack([self.speed_m_s, degrees(self.fixes_m)]))


def run(points_m, start_m, speeds, facing=1, gain=1.015, seed=0, antenna_m=0.0, delay_s=0.0, rate_hz=RATE_HZ):
    """`speeds` are pairs of time and speed. The receiver has an offset, a slow wander and heavy tails."""
    random, (times_s, speeds_m_s) = np.random.default_rng(seed), np.transpose(speeds)
    time_s = np.arange(0, times_s[-1], 1 / rate_hz)
    speed_m_s = np.interp(time_s, times_s, speeds_m_s)
    along_m = start_m + facing * np.cumsum(speed_m_s) / rate_hz
    read_m_s = gain * np.interp(time_s - 0.15, time_s, speed_m_s) + random.normal(0, 0.02, len(time_s))
    at = np.arange(7, len(time_s), rate_hz)
    errors_m = lfilter([0.5], [1, -0.95], random.normal(size=(2, len(at) + 50)))[:, 50:]
    errors_m += random.normal(0, 1.0, (2, 1)) + 0.6 * random.standard_t(4, (2, len(at)))
    antenna_at_m = np.interp(time_s[at] - delay_s, time_s, along_m) + facing * antenna_m
    fixes_m = np.full(len(time_s), complex(np.nan, np.nan))
    fixes_m[at] = np.interp(antenna_at_m, np.arange(len(points_m)), points_m) + [1, 1j] @ errors_m
    return Run(time_s, along_m, read_m_s, fixes_m)
