"""A straight line through readings over time, since the last step in them, and when it meets a limit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from firmware_bridge.arrays import Floats

HORIZON_DAYS = 730
_LEAST_READINGS, _LEAST_SPAN_DAYS = 4, 1.0
_SURE = 0.999
"""One-sided. A fleet has thousands of dampers, and few of the sound ones may seem to fade."""
_STEP_SIGMAS = 5.0


class Reading(NamedTuple):
    day: float
    value: float
    sigma: float


class Outlook(NamedTuple):
    """Days from now until a limit is met, with 95 % bounds. Infinite beyond the horizon."""

    days: float
    soonest: float
    latest: float


@dataclass
class Trend:
    """Weighted least squares. The readings' own scatter counts where it is more than they state."""

    readings: list[Reading] = field(default_factory=list)
    _weight: float = 0.0
    _day: float = 0.0
    _value: float = 0.0
    _day_day: float = 0.0
    _day_value: float = 0.0
    _value_value: float = 0.0

    def add(self, reading: Reading) -> None:
        weight, day, value = reading.sigma**-2, reading.day - self._day, reading.value - self._value
        self.readings.append(reading)
        self._weight += weight
        self._day += day * weight / self._weight
        self._value += value * weight / self._weight
        self._day_day += weight * day * (reading.day - self._day)
        self._day_value += weight * day * (reading.value - self._value)
        self._value_value += weight * value * (reading.value - self._value)

    @property
    def sloped(self) -> bool:
        """There are readings enough to tell a slope."""
        span_days = self.readings[-1].day - self.readings[0].day
        return len(self.readings) >= _LEAST_READINGS and span_days >= _LEAST_SPAN_DAYS

    @property
    def slope(self) -> float:
        """A day."""
        return self._day_value / self._day_day if self.sloped else math.nan

    @property
    def slope_sigma(self) -> float:
        return math.sqrt(self._excess() / self._day_day) if self.sloped else math.nan

    @cached_property
    def direction(self) -> int:
        """1 or -1 if it surely rises or falls, else 0."""
        sure = self.sloped and abs(self.slope) > self._quantile(_SURE) * self.slope_sigma
        return int(math.copysign(1, self.slope)) if sure else 0

    @property
    def present(self) -> Reading:
        """At the last reading. It is no surer than that, since errors that all readings share remain."""
        last = self.readings[-1]
        if not self.sloped:
            return last
        value, sigma = self.at(last.day)
        return Reading(last.day, float(value), max(float(sigma), last.sigma))

    def at(self, day: Floats | float) -> tuple[Floats | float, Floats | float]:
        """The line and its standard uncertainty."""
        if not self.sloped:
            return self._value, math.sqrt(self._excess() / self._weight)
        ahead = day - self._day
        variance = self._excess() * (1 / self._weight + ahead**2 / self._day_day)
        return self._value + self.slope * ahead, variance**0.5

    def outlook(self, limit: float, direction: int, today: float) -> Outlook | None:
        """For a limit that is met by going in `direction`. None unless it surely goes that way."""
        if self.direction != direction:
            return None
        days = np.arange(HORIZON_DAYS + 1.0)
        value, sigma = self.at(today + days)
        past, reach = direction * (value - limit), self._quantile(0.975) * sigma
        return Outlook(*(float(days[past + x >= 0].min(initial=math.inf)) for x in (0, reach, -reach)))

    def surprise(self, reading: Reading, least_step: float) -> int:
        """The sign of the step that the reading would be, or 0 if it fits."""
        value, sigma = self.at(reading.day)
        step = reading.value - value
        noise = math.hypot(sigma, reading.sigma * math.sqrt(self._excess()))
        return int(math.copysign(1, step)) if math.fabs(step) > max(least_step, _STEP_SIGMAS * noise) else 0

    def _excess(self) -> float:
        return max(1.0, self._scatter())

    def _scatter(self) -> float:
        """The readings' variance about the line, over the variance that they state."""
        explained = self._day_value * self.slope if self.sloped else 0.0
        freedom = len(self.readings) - 1 - self.sloped
        return max(self._value_value - explained, 0.0) / freedom if freedom else 0.0

    def _quantile(self, share: float) -> float:
        """In standard uncertainties. It holds by the stated errors, and by the scatter of a few readings."""
        by_scatter = stdtrit(len(self.readings) - 2, share) * math.sqrt(self._scatter() / self._excess())
        return float(max(ndtri(share), by_scatter))


def trend_of(readings: Sequence[Reading], least_step: float, worse: int) -> Trend:
    """Begins anew after a repair or a sudden failure, and passes over a single stray reading.

    Until a slope is known, a step for the `worse` (1 or -1) is taken for steep wear.
    """
    trend = Trend()
    for index, reading in enumerate(readings):
        step = trend.surprise(reading, least_step) if trend.readings else 0
        if step:
            following = readings[index + 1 : index + 2]
            if following and not trend.surprise(following[0], least_step):
                continue
            if trend.sloped or step != worse:
                trend = Trend()
        trend.add(reading)
    return trend
