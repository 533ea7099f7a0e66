"""Track alignment from three sensors, by a Kalman filter on one wheelset and a frame (Munoz)."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from firmware_bridge.arrays import Floats
from firmware_bridge.core import Schedule, StateSpace
from firmware_bridge.errors import DesignError
from firmware_bridge.units import KMH_PER_M_S
from monitor.control.discrete import Sampled
from monitor.framework.bundle import Bundle
from monitor.framework.monitor import Observation, Setup
from monitor.framework.records import SPEED, Block, Channel, Output
from monitor.framework.section import Positive, Section
from monitor.framework.streams.distance import AxleJoiner, Odometer, Unbroken, steady_speed
from monitor.framework.streams.windows import Window, Windows, bridge_gaps
from monitor.rail.geometry.bands import BANDS
from monitor.rail.geometry.coverage import TrackCoverage
from monitor.rail.geometry.monitor import GeometryMonitor
from monitor.rail.geometry.stage import GeometryStage, Profile
from monitor.rail.observers.body_motion import bridge_harmless_gaps
from monitor.rail.sheet import RailSheet
from monitor.rail.speed_range import SpeedRange
from monitor.rail.track_alignment_kf.model import OUTPUTS, STATES, Suspension

_ROLES = (("ws1", "ay"), ("ws1", "gz"), ("bogie1", "ay"))
# The high-pass and the smoother have then forgotten all but a few per cent of the window's end.
_LAG_S, _HOP_S = 20.0, 4.0
# Two windows differ by a slow wave. It is measured over this long, and made to fade at this rate.
_OVERLAP_S, _FADING_RAD_S = 1.0, 0.6
# On each side of a gap, the smoother misses what the gap hides for this long.
_SETTLING_S = 2.0
# Blending the gains anew for less than the speed sensor's noise gains nothing.
_SPEED_RESOLUTION_M_S = 0.02
# Of the error that the track causes, this share follows the alignment near by; the rest, from cross-level
# and from waves too short to see, is taken as on a usual track.
_LOCAL_SHARE = 0.7
# What waves longer than D3 add to the alignment, which the sensors cannot tell.
_LONG_WAVES_MM = 3.0
# A hop that reaches beyond this holds the long waves of a curve, which count as error.
_LARGEST_IRREGULARITY_MM = 25.0
# In a curve of 1 km radius, by band: from the wheel profile's curvature and from flange contact.
_CURVING_ERROR_MM = (0.3, 0.5, 1.5)


class Identified(Section):
    """What `ridewatch identify` writes. At other speeds each value changes as the data sheet's does."""

    speed_kmh: Positive
    """The speed at which these values hold."""
    kx_N_per_m: Positive
    cx_Ns_per_m: Positive
    ky_N_per_m: Positive
    cy_Ns_per_m: Positive
    wheelset_force_N: Positive
    """This and the next two are the diagonal of Q. Each noise is the root of a density."""
    wheelset_moment_Nm: Positive
    frame_force_N: Positive
    wheelset_ay_m_s2: Positive
    """This and the next two are each sensor's own noise in R."""
    wheelset_gz_rad_s: Positive
    frame_ay_m_s2: Positive
    shared_ay_m_s2: Positive
    """The noise in R that both accelerometers share, since roll moves both."""


class Published(Section):
    """What `ridewatch identify` writes for the published method."""

    rate_hz: Positive
    """The rate at which q and r hold."""
    kx_N_per_m: Positive
    cx_Ns_per_m: Positive
    ky_N_per_m: Positive
    cy_Ns_per_m: Positive
    q: tuple[tuple[float, ...], ...]
    """The covariance of one step's error in the seven states, in SI units."""
    r: tuple[tuple[float, ...], ...]
    """The covariance of the error in the three sensors and the virtual measurement."""

    @model_validator(mode="after")
    def _square(self) -> Self:
        for name, rows, size in (("q", self.q, len(STATES)), ("r", self.r, len(OUTPUTS))):
            if [len(row) for row in rows] != [size] * size:
                raise ValueError(f"{name} must have {size} rows of {size} numbers")
        return self


class Settings(SpeedRange):
    method: Literal["smoother", "filter", "published"] = "smoother"
    """For comparison: `filter` is causal, and `published` also has the paper's way to find its values."""
    published: Published | None = None
    """The equivalent suspension, Q and R of the published method."""
    identified: Identified | None = None
    """The equivalent suspension and the noise. Unset: fitted to the whole vehicle of the data sheet."""


def candidates(sheet: RailSheet) -> list[list[str]]:
    """For each of the three roles the sensors that can fill it, the nearest to its body's centre first."""

    def ahead_m(name: str) -> float:
        sensor = sheet.sensors[name]
        return abs(sensor.at_m[0] - sheet.bodies[sensor.body].centre_m[0])

    return [
        sorted((name for name, s in sheet.sensors.items() if (s.body, s.measures) == role), key=ahead_m)
        for role in _ROLES
    ]


def three_sensors(sheet: RailSheet, channels: Sequence[str]) -> tuple[str, ...]:
    chosen = tuple(next((name for name in names if name in channels), "") for names in candidates(sheet))
    if "" in chosen:
        body, kind = _ROLES[chosen.index("")]
        raise DesignError(
            f"track_alignment_kf cannot run: it needs a channel that measures {kind} on {body}."
        )
    return chosen


class TrackAlignmentKf(GeometryMonitor[Settings]):
    name = "track_alignment_kf"
    purpose = "track alignment from three sensors"
    settings_type = Settings
    depends_on = ("sensors",)

    def __init__(self, setup: Setup[RailSheet, Settings]) -> None:
        super().__init__(setup)
        self._geometry = GeometryStage(
            self.name, self.sheet, self.line, self.rate_hz, ["alignment"], curving_error_mm=_CURVING_ERROR_MM
        )
        self._speeds = self.settings.speeds_on(self.line)

    def needs(self) -> Sequence[Channel]:
        names = (name for role in candidates(self.sheet) for name in role)
        sensors = (Channel(name, self.sheet.sensors[name].unit, required=False) for name in names)
        return list(dict.fromkeys([Channel(SPEED, "m/s"), *sensors, *self._geometry.needs()]))

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        try:
            sensors = ", ".join(three_sensors(self.sheet, channels))
        except DesignError:
            return [Observation("alignment", False, "it needs an ay and a gz on ws1, and an ay on bogie1")]
        return [Observation("alignment", True, f"from {sensors}; with ws1 leading, {self._speeds.in_words}")]

    def design(self, channels: tuple[str, ...]) -> Bundle:
        from monitor.rail.track_alignment_kf.design import design_filter, design_smoother, forward_filter
        from monitor.rail.track_alignment_kf.tuning import VALUES, fit_to_sheet

        sheet, rate_hz, ends_m_s = self.sheet, self.rate_hz, self._speeds.ends_m_s
        sensors = three_sensors(sheet, channels)
        if self.settings.method == "published":
            return design_filter(sheet, sensors, self._published_filter(), ends_m_s, rate_hz)
        tuning = fit_to_sheet(sheet, sensors, *ends_m_s, rate_hz)
        if given := self.settings.identified:
            values = np.array([getattr(given, name) for name in VALUES])
            tuning = tuning.scaled(values / tuning.at(given.speed_kmh / KMH_PER_M_S))
        if self.settings.method == "filter":
            filter_at = partial(forward_filter, sheet, tuning, rate_hz=rate_hz)
            return design_filter(sheet, sensors, filter_at, ends_m_s, rate_hz)
        return design_smoother(sheet, sensors, tuning, rate_hz)

    def _published_filter(self) -> Callable[[float], Sampled]:
        from monitor.rail.track_alignment_kf.published import FilterValues, published_filter

        given = self.settings.published
        if given is None or given.rate_hz != self.rate_hz:
            raise DesignError(
                f"{self.name}'s published method has no values for {self.rate_hz:g} Hz; "
                "run `ridewatch identify` on a simulated log with the true motion."
            )
        suspension = Suspension(*(getattr(given, name) for name in Suspension._fields))
        values = FilterValues(suspension, np.array(given.q), np.array(given.r))
        return partial(published_filter, self.sheet, values, rate_hz=self.rate_hz)

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        self._channels = (SPEED, *three_sensors(self.sheet, channels))
        self._coverage = TrackCoverage(
            self.columns(), self._channels, self._speeds, self.rate_hz, forward_only=True
        )
        schedule = Schedule(bundle["speed_m_s"], _SPEED_RESOLUTION_M_S)
        self._forward = StateSpace(*bundle["forward"], schedule=schedule)
        self._backward = StateSpace(*bundle["backward"], schedule=schedule) if "backward" in bundle else None
        self._error_speeds_m_s = bundle["error_speed_m_s"]
        track, by_track, by_noise = np.moveaxis(bundle["errors"], 1, 0)
        sigma_mm = 1e3 * np.sqrt(by_noise + (1 - _LOCAL_SHARE) * by_track)
        self._errors = np.hstack([sigma_mm, np.sqrt(_LOCAL_SHARE * by_track / track)])
        self._offsets = np.full(len(_ROLES), np.nan)
        self._is_gyro = np.array([self.sheet.sensors[name].unit == "rad/s" for name in self._channels[1:]])
        self._odometer, self._unbroken = Odometer(self.rate_hz), Unbroken()
        hop, lag, self._settling = (round(s * self.rate_hz) for s in (_HOP_S, _LAG_S, _SETTLING_S))
        ahead = self._settling if self._backward is None else lag
        self._samples = Windows(2 + len(_ROLES), before=0, hop=hop, after=ahead)
        fading = _FADING_RAD_S * np.arange(hop + round(_OVERLAP_S * self.rate_hz)) / self.rate_hz
        self._slow_waves = np.exp(-fading)[:, None] * np.vander(fading, 3)
        self._overlap_m = np.empty(0)
        self._joiner = AxleJoiner(axles=1, extras=2 * len(BANDS))

    def samples_until_due(self) -> float:
        return self._samples.lacking

    def step(self, block: Block) -> Output:
        self._geometry.follow(block)
        self._coverage.follow(block)
        self._estimate(self._samples.push(block.timed(self._channels)))
        return self._coverage.account(self._geometry.take())

    def flush(self) -> Output:
        self._estimate(self._samples.flush())
        return self._coverage.account(self._geometry.flush())

    def _estimate(self, windows: Iterable[Window]) -> None:
        for rows, hop in windows:
            count, time_s, measured_m_s, readings = hop.stop, rows[:, 0], rows[:, 1], rows[:, 2:]
            path_m, speed_m_s, direction, fresh = self._odometer.advance(measured_m_s[hop])
            signals = self._without_offsets(readings)
            ahead_m_s = np.nan_to_num(bridge_gaps(measured_m_s))
            usable = self._speeds.holds(ahead_m_s) & ~np.isnan(signals).any(axis=1)
            signals = np.nan_to_num(np.column_stack([bridge_gaps(column) for column in signals.T]))
            smoothed_m = self._smooth(signals, steady_speed(ahead_m_s, self.rate_hz), count)

            settled = self._unbroken.count(usable[hop] & fresh, direction) > self._settling
            gaps = np.cumsum(np.pad(~usable, (0, self._settling), constant_values=True))
            settled &= gaps[self._settling :][hop] == gaps[hop]
            alignment_mm = np.where(settled, 1e3 * smoothed_m, np.nan)
            errors = (np.interp(speed_m_s, self._error_speeds_m_s, column) for column in self._errors.T)
            self._joiner.add(0, path_m, np.ones(count), alignment_mm, *errors)
            # With nothing ahead the run has ended, and the joiner need not wait for more.
            passed_m = path_m[-1] if count < len(rows) else np.nextafter(path_m[-1], np.inf)
            distance_m, value_mm, _, *spread = self._joiner.take(passed_m).T
            band_mm, relative = spread[: len(BANDS)], tuple(spread[len(BANDS) :])
            sigma_mm = np.sqrt(_LONG_WAVES_MM**2 + np.sum(np.square(band_mm), axis=0))
            if (curve_mm := np.abs(1e3 * smoothed_m).max()) > _LARGEST_IRREGULARITY_MM:
                sigma_mm = np.hypot(sigma_mm, curve_mm)
            profile = Profile(value_mm, sigma_mm, band_mm, relative)
            self._geometry.push(float(time_s[-1]), distance_m, {"alignment": profile})

    def _smooth(self, signals: Floats, speed_m_s: Floats, count: int) -> Floats:
        """The alignment at the first `count` samples, given them all. The next call begins after those."""
        parts = [self._forward.run(signals[:count], at=speed_m_s[:count])]
        if self._backward is None:
            return parts[0][:, 0]
        state = self._forward.x.copy()
        if count < len(signals):
            parts.append(self._forward.run(signals[count:], at=speed_m_s[count:]))
        self._forward.x, self._backward.x = state, 0 * self._backward.x
        backward = self._backward.run(np.concatenate(parts)[::-1], at=speed_m_s[::-1])
        alignment_m = backward[::-1, 0][: len(self._slow_waves)]
        # Ahead of a curve the windows differ by decimetres. A step or a kink would look like a defect.
        if shared := len(self._overlap_m):
            amounts = np.linalg.lstsq(self._slow_waves[:shared], self._overlap_m - alignment_m[:shared])[0]
            alignment_m = alignment_m + self._slow_waves[: len(alignment_m)] @ amounts
        self._overlap_m = alignment_m[count:]
        return alignment_m[:count]

    def _without_offsets(self, readings: Floats) -> Floats:
        """The high-pass would remove them too, but ring for long after the start."""
        signals = bridge_harmless_gaps(readings, self._is_gyro, self.rate_hz)
        for column in np.flatnonzero(np.isnan(self._offsets) & ~np.isnan(signals).all(axis=0)):
            self._offsets[column] = signals[~np.isnan(signals[:, column]), column][
                : len(self._slow_waves)
            ].mean()
        return signals - self._offsets
