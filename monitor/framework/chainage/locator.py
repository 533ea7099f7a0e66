"""The source of chainage for any monitor: follows the blocks, and gives an estimate each second."""

import math

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from monitor.framework.chainage.estimate import Estimate
from monitor.framework.chainage.fusion import UNCALIBRATED_SCALE_SIGMA, Fix, Fusion, OnMap, WithoutMap
from monitor.framework.chainage.hypothesis import NO_LINE, SCALE, SPEED_ERROR, Hypothesis, Motion
from monitor.framework.chainage.line_map import earth_centred
from monitor.framework.line import Line, Start
from monitor.framework.records import SPEED, Block, Channel
from monitor.framework.streams.distance import Odometer

POSITION = (Channel("latitude_deg", "deg", required=False), Channel("longitude_deg", "deg", required=False))
_CHANNELS = (SPEED, *(channel.name for channel in POSITION))
_STEP_S = 1.0
_COMMISSIONED_SCALE_SIGMA = 0.003
_TYPED_START_SIGMA_M = 10.0
_LOST_SIGMA_M = 1e4


def is_fix(latitude_deg: Floats, longitude_deg: Floats) -> Flags:
    """A receiver without a fix often reports zeros."""
    inside = (np.abs(latitude_deg) <= 90) & (np.abs(longitude_deg) <= 180)
    return inside & ((latitude_deg != 0) | (longitude_deg != 0))


class Locator:
    """It reads the speed and `POSITION`, of which any may be missing. Its path is that of an `Odometer`.

    The scale that it finds is what the speed still lacks after `sensors`, so nothing is corrected twice.
    """

    def __init__(self, line: Line, rate_hz: float, commissioned: bool = False) -> None:
        self._line, self._odometer = line, Odometer(rate_hz)
        self._step, self._filled = np.empty((round(_STEP_S * rate_hz), 1 + len(_CHANNELS))), 0
        self._step_s = len(self._step) / rate_hz
        start = _hypothesis(line, _COMMISSIONED_SCALE_SIGMA if commissioned else UNCALIBRATED_SCALE_SIGMA)
        self._fusion: Fusion = OnMap(start, line.line_map) if line.line_map else WithoutMap(start)
        self._position_deg, self._blind = np.full((1, 2), np.nan), True
        self._fix_path_m = 0.0
        knots = self._fusion.trail.knots.copy()
        self.latest = Estimate(
            -math.inf, 0.0, 0.0, 0.0, 0.0, float(start.state[SCALE]), False, line.line_map, knots
        )

    def follow(self, block: Block) -> list[Estimate]:
        """The estimates that this block completes. They do not depend on how blocks are cut."""
        found, start = [], 0
        while start < len(block):
            rows = self._step[self._filled : self._filled + len(block) - start]
            piece = slice(start, start := start + len(rows))
            rows[:, 0] = block.time_s[piece]
            for column, name in enumerate(_CHANNELS, 1):
                rows[:, column] = block.column(name)[piece] if name in block.channels else np.nan
            self._filled = (self._filled + len(rows)) % len(self._step)
            if not self._filled:
                self.latest = self._next_estimate(*self._step.T)
                found.append(self.latest)
        return found

    def _next_estimate(self, time_s: Floats, read_m_s: Floats, *position_deg: Floats) -> Estimate:
        last, fusion = self.latest, self._fusion
        path_m, speed_m_s, direction, fresh = self._odometer.advance(read_m_s)
        travel_m = last.travel_m + np.cumsum(np.diff(path_m, prepend=last.path_m) * direction)
        speed_m_s, fix = speed_m_s * direction, None
        if (at := self._newest_fix(*position_deg)) is not None:
            delay_s = self._line.fix_delay_s
            fix = Fix(
                earth_centred(position_deg[0][at], position_deg[1][at]),
                float(travel_m[at] + self._line.antenna_ahead_m - speed_m_s[at] * delay_s),
                float(time_s[-1] - time_s[at] + delay_s),
            )
        now_s, now_path_m, now_travel_m, now_m_s = (
            float(x[-1]) for x in (time_s, path_m, travel_m, speed_m_s)
        )
        self._blind &= not fresh.any()
        change_m_s = now_m_s - last.speed_m_s if math.isfinite(last.time_s) else 0.0
        motion = Motion(self._step_s, now_travel_m - last.travel_m, change_m_s, not fresh[-1], self._blind)
        fusion.step(motion, now_path_m, now_travel_m, fix)
        scale, had_fix = float(fusion.held.state[SCALE]), last.had_fix or fix is not None
        knots = fusion.trail.knots.copy()
        error_m_s = fusion.held.facing * float(fusion.held.state[SPEED_ERROR])
        return Estimate(
            now_s, now_path_m, now_travel_m, now_m_s, error_m_s, scale, had_fix, last.line_map, knots
        )

    def _newest_fix(self, latitude_deg: Floats, longitude_deg: Floats) -> int | None:
        """A position that is only repeated is an old one, unless the vehicle stands."""
        known = np.flatnonzero(is_fix(latitude_deg, longitude_deg))
        if not len(known):
            return None
        positions = np.vstack([self._position_deg, np.column_stack([latitude_deg, longitude_deg])[known]])
        self._position_deg = positions[-1:]
        new = known[(positions[1:] != positions[:-1]).any(axis=1)]
        if len(new):
            self._fix_path_m = self.latest.path_m
            return int(new[-1])
        stands = not self._blind and self.latest.path_m == self._fix_path_m
        return int(known[-1]) if stands else None


def _hypothesis(line: Line, scale_sigma: float) -> Hypothesis:
    facing = 1 if line.direction == "increasing" else -1
    if not line.line_map:
        start = line.resumed or Start(None, line.start_m, facing, 0.0, 1.0)
        return Hypothesis(NO_LINE, facing, line.start_m, start.sigma_m, start.scale, scale_sigma)
    typed_sigma_m = _TYPED_START_SIGMA_M if "start_m" in line.model_fields_set else math.inf
    start = line.resumed or Start(None, line.start_m, facing, typed_sigma_m, 1.0)
    lines = line.line_map.lines
    holding = [
        index
        for index, one in enumerate(lines)
        if start.line in (None, one.name) and (start.place_m - one.start_m) * (start.place_m - one.end_m) <= 0
    ]
    if len({lines[index].name for index in holding}) != 1 or not start.sigma_m < _LOST_SIGMA_M:
        return Hypothesis(NO_LINE, start.facing, start.place_m, 0.0, start.scale, scale_sigma)
    own = lines[holding[0]]
    along_m, facing = (
        (start.place_m - own.start_m) / own.stretch,
        start.facing * (1 if own.stretch > 0 else -1),
    )
    return Hypothesis(holding[0], facing, along_m, start.sigma_m, start.scale, scale_sigma)
