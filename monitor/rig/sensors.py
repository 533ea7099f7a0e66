"""What real sensors make of a plant's signals, healthy or failing."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, Self
from zlib import crc32

import numpy as np
from pydantic import Field, model_validator

from firmware_bridge.arrays import Flags, Floats
from monitor.framework.section import Name, NonNegative, Positive, Section
from monitor.rail.sheet import RailSheet
from monitor.road.sheet import RoadSheet

_STEPS_IN_NOISE = 4  # Rounding to a quarter of the noise adds 0.3 % to it.
_LEAST_BITS, _MOST_BITS = 16, 32
_SPIKE_SHARE_OF_RANGE = 0.5
_SETTLING_PERIODS = 3
"""Of its corner frequency, after which a low-pass has forgotten all but a millionth."""
_LEAST_PADDING = 64


@dataclass(frozen=True)
class _Grade:
    """A typical sensor. Offset and drift are standard deviations, as multiples of the noise."""

    noise_rms: float
    least_range: float
    offset: float = 2.0
    drift_per_root_s: float = 0.02
    gain_error: float = 0.005
    counts_pulses: bool = False
    """A toothed wheel reads exactly zero at rest."""


_GRADES_BY_UNIT = {
    "m": _Grade(noise_rms=5e-5, least_range=4, gain_error=0.001),
    "N": _Grade(noise_rms=100, least_range=1e8),
    "Pa": _Grade(noise_rms=2000, least_range=4e6),
    "m/s2": _Grade(noise_rms=0.03, least_range=40),
    "rad/s": _Grade(noise_rms=0.001, least_range=4),
    "rad": _Grade(noise_rms=0.0002, least_range=1),
    "m/s": _Grade(0.02, least_range=150, offset=0, drift_per_root_s=0, gain_error=0.001, counts_pulses=True),
    "microstrain": _Grade(noise_rms=0.3, least_range=4000, offset=1),
}


class SensorErrors(Section):
    """One `[sensors.PATTERN]` table, in the channel's SI unit. A key left out keeps its typical value."""

    noise_rms: NonNegative | None = None
    offset: float | None = None
    drift_per_root_s: NonNegative | None = None
    """The offset's random walk after one second."""
    gain_error: Annotated[float, Field(ge=-2, le=100)] | None = None
    """0.01 reads 1 % high."""
    sign: Literal[1, -1] | None = None
    """-1 is a sensor mounted or wired backwards."""
    delay_s: Annotated[float, Field(ge=0, le=10)] | None = None
    low_pass_hz: Annotated[float, Field(ge=0.1)] | None = None
    """The corner of the sensor's own filter, a Butterworth of second order, which delays it further."""
    update_s: Positive | None = None
    """It holds each reading for this long."""
    resolution: Positive | None = None
    range: Positive | None = None
    """The reading saturates at plus and minus this, ahead of its own filter too."""


@dataclass(frozen=True)
class _Errors:
    """Those of one sensor, with every key of `SensorErrors` settled."""

    noise_rms: float
    offset: float
    drift_per_root_s: float
    gain_error: float
    resolution: float
    range: float
    sign: int = 1
    delay_s: float = 0.0
    low_pass_hz: float | None = None
    update_s: float | None = None


class Spell(Section):
    """The time for which a fault lasts."""

    from_s: NonNegative = 0.0
    until_s: Positive | None = None

    def covers(self, time_s: Floats) -> Flags:
        return (time_s >= self.from_s) & (time_s < (self.until_s or math.inf))

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.until_s is not None and self.until_s <= self.from_s:
            raise ValueError("until_s must come after from_s")
        return self


class SensorFault(Spell):
    channel: Name
    kind: Literal["dead", "stuck", "spiking"]
    """A dead sensor gives no samples; a stuck one repeats a value."""
    value: float | None = None
    """The stuck reading (by default the last one), or the size of a spike (by default half the range)."""
    spikes_per_s: Positive = 2.0


@dataclass(frozen=True)
class Sensor:
    """A sensor as a data sheet implies it: its grade and its converter."""

    unit: str
    grade: _Grade
    gain: float = 1.0
    delay_s: float = 0.0
    offset: float = 0.0
    """The sheet's calibration. A scenario's errors come on top of it."""

    @property
    def resolution(self) -> float:
        return max(self.grade.noise_rms / _STEPS_IN_NOISE, self.grade.least_range / 2 ** (_MOST_BITS - 1))

    @property
    def bits(self) -> int:
        return max(_LEAST_BITS, math.ceil(math.log2(2 * self.grade.least_range / self.resolution)))

    @property
    def range(self) -> float:
        return self.resolution * (2 ** (self.bits - 1) - 1)

    def draw_errors(self, random: np.random.Generator) -> _Errors:
        grade = self.grade
        return _Errors(
            noise_rms=grade.noise_rms,
            offset=random.normal(0, grade.offset * grade.noise_rms),
            drift_per_root_s=grade.drift_per_root_s * grade.noise_rms,
            gain_error=random.normal(0, grade.gain_error),
            resolution=self.resolution,
            range=self.range,
        )


def sensors_of(sheet: Any) -> dict[str, Sensor]:
    """A sensor for each channel of a data sheet, with the sheet's noise where it gives one."""
    listed, units = getattr(sheet, "sensors", {}), sheet.channel_units()
    if isinstance(sheet, RailSheet):
        listed, units = listed | sheet.pressure_sensors, units | sheet.pressure_units()
    sensors = {}
    for channel, unit in units.items():
        grade = _GRADES_BY_UNIT[unit]
        if channel in listed:
            grade = replace(grade, noise_rms=listed[channel].noise_rms)
        sensors[channel] = Sensor(unit, grade)
    if isinstance(sheet, RailSheet):
        for channel in sheet.channel_units():
            known = sheet.sensors.get(channel) or sheet.speed_sensor
            grade = sensors[channel].grade
            grade = replace(grade, gain_error=0.0) if sheet.commissioned else grade
            sensors[channel] = Sensor(units[channel], grade, known.gain, known.delay_s)
    if isinstance(sheet, RoadSheet):
        for channel, of in sheet.calibrations().items():
            grade = sensors[channel].grade
            grade = replace(grade, least_range=grade.least_range * max(abs(of.gain), 1))
            sensors[channel] = Sensor(units[channel], grade, of.gain, of.delay_s, of.offset)
    return sensors


def _lagged(time_s: Floats, exact: Floats, errors: _Errors) -> Floats:
    """Delays and filters a signal as the analogue parts would, if it holds nothing above half the rate."""
    from scipy.fft import next_fast_len

    step_s, settling_s = time_s[1] - time_s[0], _SETTLING_PERIODS / (errors.low_pass_hz or math.inf)
    held = _LEAST_PADDING + math.ceil((abs(errors.delay_s) + settling_s) / step_s)
    size = next_fast_len(len(exact) + 3 * held, real=True)
    # The transform wraps around, so the last value leads gently back to the first, which stood before time 0.
    back = np.interp(np.arange(size - len(exact)), [held, 2 * held], [exact[-1], exact[0]])
    looped, jf = np.concatenate([exact, back]), 1j * np.fft.rfftfreq(size, step_s)
    response = np.exp(-2 * np.pi * errors.delay_s * jf)
    if errors.low_pass_hz:
        looped = np.clip(looped, -errors.range, errors.range)
        response /= np.polyval([1, math.sqrt(2), 1], jf / errors.low_pass_hz)
    return np.fft.irfft(np.fft.rfft(looped) * response, size)[: len(exact)]


def _held(time_s: Floats, values: Floats, update_s: float) -> Floats:
    updates = np.floor(np.round(time_s / update_s, 9))
    return values[np.searchsorted(updates, updates)]


def measure(
    channel: str,
    sensor: Sensor,
    time_s: Floats,
    exact: Floats,
    *,
    overrides: Mapping[str, SensorErrors],
    faults: Sequence[SensorFault],
    seed: int,
) -> Floats:
    """One channel's readings. They depend on the seed and its name, never on the other channels."""
    random = np.random.default_rng([seed, crc32(channel.encode())])
    errors = sensor.draw_errors(random)
    for pattern, override in overrides.items():
        if fnmatchcase(channel, pattern):
            errors = replace(errors, **override.model_dump(exclude_none=True))
    errors = replace(errors, delay_s=errors.delay_s + sensor.delay_s)
    live = np.interp(time_s - errors.delay_s, time_s, exact) != 0 if sensor.grade.counts_pulses else True
    if (errors.delay_s or errors.low_pass_hz) and len(time_s) > 1:
        exact = live * _lagged(time_s, exact, errors)
    steps_s = np.diff(time_s, prepend=time_s[:1])
    noise, walk = random.standard_normal((len(time_s), 2)).T
    drift = errors.drift_per_root_s * np.cumsum(walk * np.sqrt(steps_s))
    values = exact * (errors.sign * (1 + errors.gain_error)) + errors.offset + drift
    values += errors.noise_rms * noise * live
    values = values * sensor.gain + sensor.offset
    if errors.update_s:
        values = _held(time_s, values, errors.update_s)

    for fault in (fault for fault in faults if fault.channel == channel):
        failing = fault.covers(time_s)
        if fault.kind == "dead":
            values[failing] = np.nan
        elif fault.kind == "stuck":
            values[failing] = values[failing.argmax()] if fault.value is None else fault.value
        else:
            hit = failing & (random.random(len(time_s)) < fault.spikes_per_s * steps_s)
            size = _SPIKE_SHARE_OF_RANGE * errors.range if fault.value is None else fault.value
            values[hit] += size * random.choice([-1, 1], hit.sum())
    rounded = np.round(values / errors.resolution) * errors.resolution
    return np.clip(rounded, -errors.range, errors.range)
