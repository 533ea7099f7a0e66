"""Made-up readings of three accelerometers on a floor."""

import numpy as np

RATE_HZ = 200


def floor(seconds, highest_hz=60):
    """Noise in a band, most of it vertical, with gravity."""
    count = seconds * RATE_HZ
    f = np.fft.rfftfreq(count, 1 / RATE_HZ)[:, None]
    spectrum = np.fft.rfft(np.random.default_rng(seconds).normal(size=(count, 3)), axis=0)
    noise = np.fft.irfft(spectrum * ((f > 0.5) & (f < highest_hz)), axis=0)
    return noise / noise.std(axis=0) * [0.1, 0.15, 0.2] + [0, 0, 9.81]


def jolt(seconds, at_s, axis, size_m_s2=3.0, hz=6):
    since_s = np.arange(seconds * RATE_HZ) / RATE_HZ - at_s
    return np.outer(
        size_m_s2 * np.exp(-((since_s / 0.25) ** 2)) * np.sin(2 * np.pi * hz * since_s), np.eye(3)[axis]
    )


def channels_of(readings):
    return dict(zip(("car_ax", "car_ay", "car_az"), readings.T, strict=True))


def northwards(distance_m):
    return {"latitude_deg": 48 + distance_m / 111_200, "longitude_deg": 17 + 0 * distance_m}
