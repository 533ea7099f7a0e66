"""Checks on a road vehicle's channels: three ways to its lateral acceleration, and two to its forward one."""

import math
from collections.abc import Iterator

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.records import SPEED
from monitor.framework.sensor_checks import SPEED_LIMITS, Checks, Limits, Verdict, explain_ratio
from monitor.road.sheet import RoadSheet
from monitor.sensors.units import Clue, UnitCheck

_STEER, _YAW, _AX, _AY = "steer_rad", "yaw_rate_rad_s", "ax_m_s2", "ay_m_s2"
_ACCELEROMETER = Limits(limit=60.0, least_jump=10.0, least_span=2.0, least_step=0.02)
_LIMITS = {
    SPEED: SPEED_LIMITS,
    # A steering wheel may rest, and has end stops.
    _STEER: Limits(limit=1.2, least_jump=0.1),
    _YAW: Limits(limit=6.0, least_jump=0.5, least_span=0.2, least_step=0.0007),
    _AX: _ACCELEROMETER,
    _AY: _ACCELEROMETER,
}
_SLOPE_M_S2 = 2.0
"""Gravity on a 20 % slope or bank. A smaller acceleration tells nothing."""
_AGREEMENT = 2.0
"""The ratio within which two ways to an acceleration agree."""
_STEERING_AGREEMENT = 12.0
"""On ice a car turns several times less than it is steered."""
_LEAST_SPEED_M_S = 3.0
_HOPS = 6
"""Longer than a spin, a drift or a stop on locked wheels."""
_KINDS = {SPEED: "speed", _STEER: "steer", _YAW: "gz", _AX: "ax", _AY: "ay"}
_TURN, _RUN = Clue("", ("speed", "gz"), ("ay",)), Clue("", ("speed",), ("ax",))
_STEERING = Clue("", ("steer",), ("gz",))
_SPREAD, _STEERING_SPREAD, _USUAL_STEERING = 0.25, 0.7, 2.0
_TELLING_M_S2, _PROVING_M_S2 = 1.0, 0.5
"""Less than a steep slope, which would also have to hold a ratio at just that of a usual mistake."""


class RoadChecks(Checks):
    def __init__(self, sheet: RoadSheet, channels: tuple[str, ...], rate_hz: float) -> None:
        super().__init__(channels)
        self._rate_hz, self._units = rate_hz, sheet.channel_units()
        self._wheelbase_m, self._understeer = sheet.wheelbase_m, _understeer(sheet)
        self._before = dict.fromkeys(_LIMITS, math.nan)
        self._turn_ratio = self._run_ratio = math.nan
        """Speed x yaw rate over ay, and the speed's rate over ax, when they last told something."""
        self._unit_check = UnitCheck([("", _KINDS[name]) for name in channels], _HOPS)
        self._raw_before = self._before

    def limits(self, channel: str) -> Limits:
        return _LIMITS[channel]

    def verdicts(self, values: Floats, grains: Floats) -> Iterator[Verdict]:
        seen = ~np.isnan(values)
        with np.errstate(invalid="ignore"):
            means = np.where(seen, values, 0).sum(axis=0) / seen.sum(axis=0)
        hop_s = len(values) / self._rate_hz
        if due := self._unit_check.is_due(means):
            self._judge_units(means, hop_s)
        yield from self._kinematics(self._named(means), hop_s)
        if due:
            yield from self._unit_check.verdicts()

    def _named(self, means: Floats) -> dict[str, float]:
        return dict.fromkeys(_LIMITS, math.nan) | dict(zip(self.channels, means.tolist(), strict=True))

    def _steered(self, mean: dict[str, float]) -> float:
        return mean[SPEED] ** 2 * mean[_STEER] / (self._wheelbase_m + self._understeer * mean[SPEED] ** 2)

    def _judge_units(self, means: Floats, hop_s: float) -> None:
        mean, check = self._named(means), self._unit_check
        before, self._raw_before = self._raw_before, mean
        turning, gaining = mean[SPEED] * mean[_YAW], (mean[SPEED] - before[SPEED]) / hop_s
        turn = turning * _inverse(mean[_AY])
        agreed = _agrees(turn) and abs(turning) > _PROVING_M_S2
        if mean[SPEED] > _LEAST_SPEED_M_S:
            # A slide spoils this ratio, so one that has been right is not asked again.
            if agreed or (abs(turning) > _TELLING_M_S2 and not self.proven):
                check.hear(_TURN, turn, _SPREAD)
            if abs(gaining) > _TELLING_M_S2:
                check.hear(_RUN, gaining * _inverse((mean[_AX] + before[_AX]) / 2), _SPREAD)
            steered = self._steered(mean)
            if agreed or max(abs(steered), abs(turning)) > _TELLING_M_S2:
                check.hear(_STEERING, steered * _inverse(turning) / _USUAL_STEERING, _STEERING_SPREAD)
        check.mend(means[None], agreed)
        # The monitors can do without ax, once it is masked.
        spared = {_AX} if check.odd_hops >= _HOPS else set()
        self.proven |= agreed and {self.channels[index] for index in check.wrong} <= spared

    def _kinematics(self, mean: dict[str, float], hop_s: float) -> Iterator[Verdict]:
        speed = mean[SPEED]
        before, self._before = self._before, mean
        if math.isnan(speed):
            return
        turn = _ratio(speed * mean[_YAW], mean[_AY])
        run = _ratio((speed - before[SPEED]) / hop_s, (mean[_AX] + before[_AX]) / 2)
        self._turn_ratio = self._turn_ratio if math.isnan(turn) else turn
        self._run_ratio = self._run_ratio if math.isnan(run) else run
        # A wrong speed spoils both ratios alike.
        both_off = _is_off(self._turn_ratio) and _is_off(self._run_ratio)
        alike = both_off and math.isclose(self._turn_ratio, self._run_ratio, rel_tol=0.5, abs_tol=0.1)
        if alike and (_is_off(turn) or _is_off(run)):
            yield from self._blame(SPEED, self._turn_ratio, "ax, ay and the yaw rate")
            return
        if _agrees(turn) or _agrees(run):
            yield from self._vouch(SPEED)
        if _agrees(run):
            yield from self._vouch(_AX)
        elif _is_off(run) and _agrees(self._turn_ratio) and speed > _LEAST_SPEED_M_S:
            yield from self._blame(_AX, _inverse(run), "the changes of speed")
        if speed > _LEAST_SPEED_M_S:
            yield from self._lateral(turn, self._steered(mean), speed * mean[_YAW], mean[_AY])

    def _lateral(self, turn: float, steered: float, turning: float, felt: float) -> Iterator[Verdict]:
        if _is_off(turn):
            # The steering decides between the two.
            if _distance(felt, steered) < _distance(turning, steered):
                yield from self._blame(_YAW, turn, "ay and the steering")
            elif not math.isnan(steered):
                yield from self._blame(_AY, _inverse(turn), "the yaw rate and the steering")
            return
        if _agrees(turn):
            yield from self._vouch(_YAW, _AY)
            ratio = steered / turning
            if _is_off(ratio, _STEERING_AGREEMENT):
                yield from self._blame(_STEER, ratio, "ay and the yaw rate")
            elif not math.isnan(ratio):
                yield from self._vouch(_STEER)

    def _vouch(self, *channels: str) -> Iterator[Verdict]:
        return (Verdict(self.channels.index(channel), "kinematics") for channel in channels)

    def _blame(self, channel: str, ratio: float, witnesses: str) -> Iterator[Verdict]:
        reason = f"reads {ratio:.2g} times what {witnesses} imply{explain_ratio(ratio, self._units[channel])}"
        yield Verdict(self.channels.index(channel), "kinematics", "implausible", reason, _HOPS)


def _understeer(sheet: RoadSheet) -> float:
    """In rad for 1 m/s2. Without tyre data, neutral steering is well within the agreement asked for."""
    if not (sheet.front_tyres and sheet.rear_tyres):
        return 0.0
    front = sheet.rear_axle_m / sheet.front_tyres.cornering_stiffness_N_per_rad
    rear = sheet.front_axle_m / sheet.rear_tyres.cornering_stiffness_N_per_rad
    return max(sheet.mass_kg * (front - rear) / sheet.wheelbase_m, 0.0)


def _ratio(first: float, second: float) -> float:
    """NaN when a slope could explain both, or could be the reason why they differ."""
    ratio = first * _inverse(second)
    telling = min(abs(first), abs(second)) if _agrees(ratio) else abs(first - second)
    return ratio if telling > _SLOPE_M_S2 * (0.5 if _agrees(ratio) else 1) else math.nan


def _inverse(value: float) -> float:
    return 1 / (value or 1e-9)


def _agrees(ratio: float) -> bool:
    return 1 / _AGREEMENT <= ratio <= _AGREEMENT


def _is_off(ratio: float, tolerance: float = _AGREEMENT) -> bool:
    return ratio < 1 / tolerance or ratio > tolerance


def _distance(value: float, reference: float) -> float:
    ratio = value * _inverse(reference)
    return math.inf if ratio <= 0 else abs(math.log(ratio))
