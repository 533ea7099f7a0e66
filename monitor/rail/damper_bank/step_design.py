"""What the core's step of the damper bank needs beside its predictors: the rates and the band-pass."""

import math
from collections.abc import Iterator, Sequence

from monitor.framework.bundle import Bundle
from monitor.rail.sheet import RailSheet
from monitor.rail.straight_running import HOP_S

FAULT = 0.2
"""The share of its damping that a damper has lost under its hypothesis."""
EXTRA_LOAD = 0.1
"""What the last hypothesis adds to the car's load factor."""
BAND_HZ = (0.7, 10.0)
"""Where the secondary suspension works. Offsets and curves lie below, and bending of the bodies above."""
LEAST_RATE_HZ = 10 * BAND_HZ[1]

_STEP_RATE_HZ = 20 * BAND_HZ[1]
"""Faster readings are decimated towards this. At half of it, held inputs treble the yaw dampers' error."""
_INNOVATION_RATE_HZ = 2.5 * BAND_HZ[1]
_LOW_PASS_ORDER = 8
_GAIN_LOSS = 0.8
"""Of a sensor on the car, under its hypothesis."""
_LEAST_MISFIT = 0.01
"""No block is believed to fit better than this share of its innovations' energy."""
_REPLAYED_BLOCKS = 3


def decimation(rate_hz: float) -> int:
    """The samples to a step of the predictors. A block has a whole number of steps."""
    samples = round(HOP_S * rate_hz)
    return max(d for d in range(1, max(1, int(rate_hz / _STEP_RATE_HZ)) + 1) if samples % d == 0)


def design_step(sheet: RailSheet, sensors: Sequence[str], rate_hz: float, states: int) -> Bundle:
    """The fields of rw_damper_bank_design."""
    on_car = [index for index, name in enumerate(sensors) if sheet.sensors[name].body == "car"]
    band_pass = list(_band_pass(rate_hz))
    curve = {"damping_Ns_per_m", "series_stiffness_N_per_m", "knee_m_per_s", "slope_above_knee"}
    return {
        "states": states,
        "sensors": len(sensors),
        "dampers": len(sheet.dampers),
        "gains": len(on_car),
        "biquads": len(band_pass),
        "samples": round(HOP_S * rate_hz),
        "decimation": decimation(rate_hz),
        "every": int(rate_hz / decimation(rate_hz) / _INNOVATION_RATE_HZ),
        "settling_blocks": _REPLAYED_BLOCKS,
        "step_s": 1 / rate_hz,
        "damper_curves": [damper.model_dump(include=curve) for damper in sheet.dampers.values()],
        "gain_sensors": on_car,
        "band_pass": band_pass,
        "changes": [*[-FAULT] * len(sheet.dampers), EXTRA_LOAD, *[-_GAIN_LOSS] * len(on_car)],
        "least_misfit": _LEAST_MISFIT,
    }


def _band_pass(rate_hz: float) -> Iterator[list[float]]:
    """Butterworth's: two high-passes of second order, which settle sooner than one of fourth; a low-pass."""
    for _ in range(2):
        yield _biquad(BAND_HZ[0] / rate_hz, math.sqrt(2), high_pass=True)
    for pole in range(1, _LOW_PASS_ORDER, 2):
        yield _biquad(
            BAND_HZ[1] / rate_hz, 2 * math.sin(math.pi * pole / (2 * _LOW_PASS_ORDER)), high_pass=False
        )


def _biquad(corner_over_rate: float, inverse_q: float, *, high_pass: bool) -> list[float]:
    """By the bilinear transform, which here saves importing scipy.signal."""
    k = math.tan(math.pi * corner_over_rate)
    numerator = [1, -2, 1] if high_pass else [k**2, 2 * k**2, k**2]
    terms = [*numerator, 2 * (k**2 - 1), 1 - inverse_q * k + k**2]
    return [term / (1 + inverse_q * k + k**2) for term in terms]
