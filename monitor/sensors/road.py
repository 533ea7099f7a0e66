"""Checks on a road vehicle's channels: three ways to its lateral acceleration, and two to its forward one."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.units import GRAVITY_M_S2
from monitor.framework.records import SPEED
from monitor.framework.sensor_checks import SPEED_LIMITS, Checks, Limits, Verdict, explain_ratio
from monitor.road.sheet import AX, AY, STEER, YAW_RATE, RoadSheet
from monitor.sensors.units import Clue, UnitCheck

_ACCELEROMETER = Limits(limit=60.0, least_jump=10.0, least_span=2.0, least_step=0.02)
_LIMITS = {
    SPEED: SPEED_LIMITS,
    # A steering wheel may rest, and has end stops.
    STEER: Limits(limit=1.2, least_jump=0.1),
    YAW_RATE: Limits(limit=6.0, least_jump=0.5, least_span=0.2, least_step=0.0007),
    AX: _ACCELEROMETER,
    AY: _ACCELEROMETER,
}
_SLOPE_M_S2 = 2.0
"""Gravity on a 20 % slope or bank. A smaller acceleration tells nothing."""
_AGREEMENT = 2.0
"""The ratio within which two ways to an acceleration agree."""
_STEERING_AGREEMENT = 12.0
"""On ice a car turns several times less than it is steered."""
_LEAST_SPEED_M_S = 3.0
_WINDOWS_TO_ALARM = 6
"""Longer than a spin, a drift or a stop on locked wheels."""
_WINDOWS_TO_ALARM_ON_SIGN = 3
"""A slide that swings over gives ay and the yaw rate opposite signs for about a second."""
_KINDS = {SPEED: "speed", STEER: "steer", YAW_RATE: "gz", AX: "ax", AY: "ay"}
_TURN_CLUE = Clue("", ("speed", "gz"), ("ay",))
_FORWARD_CLUE = Clue("", ("speed",), ("ax",))
_STEERING_CLUE = Clue("", ("steer",), ("gz",))
_SPREAD = 0.25
_STEERING_SPREAD = 0.7
_USUAL_STEERING_RATIO = 2.0
"""Of the steered to the real lateral acceleration, midway between a dry road and a slippery one."""
_LEAST_FOR_UNITS_M_S2 = 1.0
"""Less than a steep slope, which would also have to hold a ratio at just that of a usual mistake."""
_LEAST_FOR_PROOF_M_S2 = 0.5
_OFFSET_M_S2 = 1.1
"""What an accelerometer's offset and a road's camber or grade give together."""


class RoadChecks(Checks):
    def __init__(self, sheet: RoadSheet, channels: tuple[str, ...], rate_hz: float) -> None:
        super().__init__(channels)
        self._rate_hz, self._units = rate_hz, sheet.channel_units()
        self._calibrations = sheet.calibrations()
        self._gains = np.array([self._calibrations[name].gain for name in channels])
        self._offsets = np.array([self._calibrations[name].offset for name in channels])
        self._wheelbase_m, self._understeer = sheet.wheelbase_m, _understeer(sheet)
        self._before = dict.fromkeys(_LIMITS, math.nan)
        self._turn_ratio = self._forward_ratio = math.nan
        """Speed x yaw rate over ay, and the speed's rate over ax, when they last told something."""
        self._unit_check = UnitCheck([("", _KINDS[name]) for name in channels], _WINDOWS_TO_ALARM)
        self._raw_before = self._before

    def limits(self, channel: str) -> Limits:
        limits, calibration = _LIMITS[channel], self._calibrations[channel]
        gain = abs(calibration.gain)
        return replace(
            limits, limit=gain * limits.limit + abs(calibration.offset), least_jump=gain * limits.least_jump
        )

    def verdicts(self, values: Floats, grains: Floats) -> Iterator[Verdict]:
        seen = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            means = np.where(seen, values, 0).sum(axis=0) / seen.sum(axis=0)
        means = (means - self._offsets) / self._gains
        window_s = len(values) / self._rate_hz
        if due := self._unit_check.is_due(means):
            self._judge_units(means, window_s)
        yield from self._kinematics(self._named(means), window_s)
        if due:
            yield from self._unit_check.verdicts()

    def _named(self, means: Floats) -> dict[str, float]:
        return dict.fromkeys(_LIMITS, math.nan) | dict(zip(self.channels, means.tolist(), strict=True))

    def _steered(self, mean: dict[str, float]) -> float:
        return mean[SPEED] ** 2 * mean[STEER] / (self._wheelbase_m + self._understeer * mean[SPEED] ** 2)

    def _judge_units(self, means: Floats, window_s: float) -> None:
        mean, check = self._named(means), self._unit_check
        before, self._raw_before = self._raw_before, mean
        turning, gaining = mean[SPEED] * mean[YAW_RATE], (mean[SPEED] - before[SPEED]) / window_s
        turn = turning * _inverse(mean[AY])
        agreed = _agrees(turn) and abs(turning) > _LEAST_FOR_PROOF_M_S2
        if mean[SPEED] > _LEAST_SPEED_M_S:
            # A slide spoils this ratio, so one that has been right is not asked again.
            if agreed or (_shows_unit(turning, mean[AY]) and not self.proven):
                check.hear(_TURN_CLUE, turn, _SPREAD)
            ax = (mean[AX] + before[AX]) / 2
            if _shows_unit(gaining, ax):
                check.hear(_FORWARD_CLUE, gaining * _inverse(ax), _SPREAD)
            steered = self._steered(mean)
            if agreed or max(abs(steered), abs(turning)) > _LEAST_FOR_UNITS_M_S2:
                check.hear(
                    _STEERING_CLUE, steered * _inverse(turning) / _USUAL_STEERING_RATIO, _STEERING_SPREAD
                )
        check.mend(means[None], agreed)
        # The monitors can do without ax, once it is masked.
        spared = {AX} if check.odd_windows >= _WINDOWS_TO_ALARM else set()
        self.proven |= agreed and {self.channels[index] for index in check.wrong} <= spared

    def _kinematics(self, mean: dict[str, float], window_s: float) -> Iterator[Verdict]:
        speed = mean[SPEED]
        before, self._before = self._before, mean
        if math.isnan(speed):
            return
        turn = _ratio(speed * mean[YAW_RATE], mean[AY])
        forward = _ratio((speed - before[SPEED]) / window_s, (mean[AX] + before[AX]) / 2)
        self._turn_ratio = self._turn_ratio if math.isnan(turn) else turn
        self._forward_ratio = self._forward_ratio if math.isnan(forward) else forward
        # A wrong speed spoils both ratios alike.
        both_off = _is_off(self._turn_ratio) and _is_off(self._forward_ratio)
        alike = both_off and math.isclose(self._turn_ratio, self._forward_ratio, rel_tol=0.5, abs_tol=0.1)
        if alike and (_is_off(turn) or _is_off(forward)):
            yield from self._blame(SPEED, self._turn_ratio, "ax, ay and the yaw rate")
            return
        if _agrees(turn) or _agrees(forward):
            yield from self._confirm(SPEED)
        if _agrees(forward):
            yield from self._confirm(AX)
        elif _is_off(forward) and _agrees(self._turn_ratio) and speed > _LEAST_SPEED_M_S:
            yield from self._blame(AX, _inverse(forward), "the changes of speed")
        if speed > _LEAST_SPEED_M_S:
            yield from self._lateral(turn, self._steered(mean), speed * mean[YAW_RATE], mean[AY])

    def _lateral(self, turn: float, steered: float, turning: float, felt: float) -> Iterator[Verdict]:
        if _is_off(turn):
            reversed_sign = _agrees(-turn)
            windows = _WINDOWS_TO_ALARM_ON_SIGN if reversed_sign else _WINDOWS_TO_ALARM
            # The steering decides between the two.
            if _distance(felt, steered) < _distance(turning, steered):
                yield from self._blame(YAW_RATE, turn, "ay and the steering", windows)
            elif not math.isnan(steered):
                yield from self._blame(AY, _inverse(turn), "the yaw rate and the steering", windows)
            return
        if _agrees(turn):
            yield from self._confirm(YAW_RATE, AY)
            ratio = steered / turning
            if _is_off(ratio, _STEERING_AGREEMENT):
                yield from self._blame(STEER, ratio, "ay and the yaw rate")
            elif not math.isnan(ratio):
                yield from self._confirm(STEER)

    def _confirm(self, *channels: str) -> Iterator[Verdict]:
        return (Verdict(self.channels.index(channel), "kinematics") for channel in channels)

    def _blame(
        self, channel: str, ratio: float, witnesses: str, windows: int = _WINDOWS_TO_ALARM
    ) -> Iterator[Verdict]:
        reason = f"reads {ratio:.2g} times what {witnesses} imply{explain_ratio(ratio, self._units[channel])}"
        yield Verdict(self.channels.index(channel), "kinematics", "implausible", reason, windows)


def _understeer(sheet: RoadSheet) -> float:
    """In rad for 1 m/s2. Without tyre data, neutral steering is well within the agreement asked for."""
    if not (sheet.front_tyres and sheet.rear_tyres):
        return 0.0
    return max(sheet.compliance_rad("front") - sheet.compliance_rad("rear"), 0.0) / GRAVITY_M_S2


def _shows_unit(kinematic_m_s2: float, read_m_s2: float) -> bool:
    """In a gentle bend an offset alone can give the ratio of a wrong unit."""
    beyond_offset = abs(kinematic_m_s2 - read_m_s2) > _OFFSET_M_S2
    agreeing = _agrees(kinematic_m_s2 * _inverse(read_m_s2))
    return abs(kinematic_m_s2) > _LEAST_FOR_UNITS_M_S2 and (agreeing or beyond_offset)


def _ratio(first: float, second: float) -> float:
    """NaN when a slope could explain both, or could be the reason why they differ."""
    ratio = first * _inverse(second)
    size = min(abs(first), abs(second)) if _agrees(ratio) else abs(first - second)
    return ratio if size > _SLOPE_M_S2 * (0.5 if _agrees(ratio) else 1) else math.nan


def _inverse(value: float) -> float:
    return 1 / (value or 1e-9)


def _agrees(ratio: float) -> bool:
    return 1 / _AGREEMENT <= ratio <= _AGREEMENT


def _is_off(ratio: float, tolerance: float = _AGREEMENT) -> bool:
    return ratio < 1 / tolerance or ratio > tolerance


def _distance(value: float, reference: float) -> float:
    ratio = value * _inverse(reference)
    return math.inf if ratio <= 0 else abs(math.log(ratio))
