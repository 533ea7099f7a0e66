"""Decides which fixes to believe, and keeps the hypothesis that explains them."""

import math
from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.chainage.estimate import OVERRUN_M, UNSURE_M
from monitor.framework.chainage.hypothesis import (
    ALONG,
    FIX_ERROR,
    FIX_ORIGIN,
    NO_LINE,
    SCALE,
    SPEED_ERROR,
    STATES,
    UNKNOWN_M,
    Hypothesis,
    Motion,
)
from monitor.framework.chainage.line_map import LineMap
from monitor.framework.chainage.trail import Trail

UNCALIBRATED_SCALE_SIGMA = 0.02
"""Between a new wheel and a worn one lie about 8 %."""
CORRIDOR_M = 25.0
"""A fix further from a line is not on it."""
FEWEST_FIXES, MOST_FIXES = 5, 60
"""To overrule a hypothesis takes as many fixes in a row as have borne it out, within these bounds."""
_FACING_PROVEN_M = 25.0
_OVERRULING_RUN_M = 200.0
"""Reflections in a station last as long as the stop does."""
_JUNCTION_WITHIN_M = 1500.0
_MOST_RIVALS, _RIVAL_MISSES = 12, 3
_LOOK_ALIKE_M = 10.0
"""A receiver does not tell lines apart that are closer."""
_STEP_ERROR_M, _STEP_ERROR_SHARE = 8.0, 0.1
_CHORD_M, _LONGEST_CHORD_M = 40.0, 130.0
"""Noise lengthens a short chord, and a curve shortens a long one."""


class Fix(NamedTuple):
    point_m: Floats
    travel_m: float
    """Of the antenna, when the fix was taken."""
    age_s: float


class Fusion:
    """Counts on from the start by the odometer. The subclasses use fixes."""

    def __init__(self, start: Hypothesis) -> None:
        self.held, self.trail = start, Trail(start)
        self._path_m = self._travel_m = 0.0

    def step(self, motion: Motion, path_m: float, travel_m: float, fix: Fix | None) -> None:
        self._path_m, self._travel_m = path_m, travel_m
        self.trail.transform(self.held.predict(motion))
        self.trail.extend(self.held, path_m, travel_m)
        self._weigh(motion, fix)

    def _weigh(self, motion: Motion, fix: Fix | None) -> None:
        raise NotImplementedError

    def _use(self, hypothesis: Hypothesis, fix: Fix, along_m: float, aside_m: float = 0.0) -> bool:
        row = hypothesis.row(fix.travel_m - self._travel_m, fix.age_s)
        spread = hypothesis.covariance @ row
        if (used := hypothesis.update(row, along_m, aside_m)) and hypothesis is self.held:
            self.trail.update(row, spread, *used)
        return used is not None

    def _transform(self, hypothesis: Hypothesis, transition: Floats, noise: Floats | float = 0.0) -> None:
        hypothesis.transform(transition, noise)
        if hypothesis is self.held:
            self.trail.transform(transition)


class WithoutMap(Fusion):
    """The chords from fix to fix measure the distance run, and so the odometer's scale."""

    def __init__(self, start: Hypothesis) -> None:
        super().__init__(start)
        self._last: Fix | None = None
        self._along_m = self._last_path_m = 0.0

    def _weigh(self, motion: Motion, fix: Fix | None) -> None:
        if not fix:
            return
        path_m = self._path_m - self._last_path_m
        if not self._last or path_m > _LONGEST_CHORD_M:
            forgetting = np.eye(STATES)
            forgetting[FIX_ORIGIN] = 0
            self._transform(self.held, forgetting, UNKNOWN_M**2 * np.eye(STATES)[FIX_ORIGIN])
            along_m = float(self.held.row(fix.travel_m - self._travel_m, fix.age_s) @ self.held.state)
        elif abs(travel_m := fix.travel_m - self._last.travel_m) >= _CHORD_M:
            chord_m = math.dist(fix.point_m, self._last.point_m)
            along_m = self._along_m + self.held.facing * math.copysign(chord_m, travel_m)
        else:
            return
        if self._use(self.held, fix, along_m):
            self._last, self._along_m, self._last_path_m = fix, along_m, self._path_m


class OnMap(Fusion):
    """Fixes that the held hypothesis cannot explain start rivals, on each line near them and both ways."""

    def __init__(self, start: Hypothesis, line_map: LineMap) -> None:
        super().__init__(start)
        self._map = line_map
        self._rivals: list[Hypothesis] = []
        self._look_alikes: set[int] = set()
        self._last: Fix | None = None
        self._agreed_m = -math.inf
        """The path at the last fix that the held hypothesis explained."""
        self._against, self._against_from_m, self._doubt_m = 0, 0.0, 0.0
        """Fixes since then that agree with each other and with the odometer."""
        self._facing_guessed = False
        self._guessed_from_m = -math.inf
        """The path from which the knots rest on the held hypothesis alone."""

    def _weigh(self, motion: Motion, fix: Fix | None) -> None:
        for rival in self._rivals:
            rival.predict(motion)
        for hypothesis in (self.held, *self._rivals):
            self._pass_line_end(hypothesis)
        if fix and self._explains(self.held, fix):
            if self._doubt_m < math.inf:  # Or it has been off the map, and has come back the same way.
                self.trail.doubt(self._agreed_m, 0.0)
            self._settle()
        elif fix:
            self._count_against(fix, motion)
            self._try_rivals(fix, motion)
        self._last = fix or self._last
        if self._doubt_m:
            self.trail.doubt(self._agreed_m, self._doubt_m)
        elif not self._facing_proven and self._facing_guessed:
            self.trail.doubt(self._path_m, 2 * abs(self.held.travel_m))

    @property
    def _facing_proven(self) -> bool:
        return self.held.proven_m >= _FACING_PROVEN_M

    @property
    def _fixes_to_overrule(self) -> int:
        return min(max(self.held.fixes, FEWEST_FIXES), MOST_FIXES) if self._facing_proven else FEWEST_FIXES

    def _settle(self) -> None:
        self._agreed_m, self._against, self._doubt_m, self._rivals = self._path_m, 0, 0.0, []

    def _explains(self, hypothesis: Hypothesis, fix: Fix) -> bool:
        if hypothesis.line == NO_LINE:
            return False
        reach_m = 4 * hypothesis.sigma_m + abs(fix.travel_m - self._travel_m) + CORRIDOR_M
        foot = self._map.lines[hypothesis.line].foot(fix.point_m, hypothesis.along_m, reach_m, 3 * OVERRUN_M)
        # One that has lost its way would follow the first wrong fix, so it waits for a rival instead.
        lost = hypothesis.sigma_m > UNSURE_M / 2 and hypothesis is self.held
        return foot.aside_m <= CORRIDOR_M and not lost and self._use(hypothesis, fix, *foot)

    def _pass_line_end(self, hypothesis: Hypothesis) -> None:
        while hypothesis.line != NO_LINE:
            length_m = self._map.lines[hypothesis.line].length_m
            beyond_m = hypothesis.along_m - min(max(hypothesis.along_m, 0), length_m)
            if not beyond_m or not (way := self._map.onward(hypothesis.line, beyond_m > 0)):
                return
            turning = np.eye(STATES)
            turning[[ALONG, FIX_ERROR, SPEED_ERROR]] *= way.sense
            self._transform(hypothesis, turning)
            hypothesis.line, hypothesis.facing = way.line, way.sense * hypothesis.facing
            hypothesis.state[ALONG] = way.along_m + way.sense * beyond_m

    def _count_against(self, fix: Fix, motion: Motion) -> None:
        """Fixes that jump about say nothing. Steady ones widen the uncertainty, though they move nothing."""
        if not self._last or self.held.line == NO_LINE:
            return
        run_m, step_m = abs(fix.travel_m - self._last.travel_m), math.dist(fix.point_m, self._last.point_m)
        if not motion.stale and abs(step_m - run_m) > _STEP_ERROR_M + _STEP_ERROR_SHARE * run_m:
            self._against = 0
            return
        self._against_from_m = self._against_from_m if self._against else self._path_m
        self._against += 1
        if self._against >= FEWEST_FIXES and self._doubt_m < math.inf:
            off_the_map = self._outweighed(fix, self._against) and not self._rivals
            self._doubt_m = math.inf if off_the_map else self._apart_m(fix)

    def _apart_m(self, fix: Fix) -> float:
        along_m = self.held.along_m + self.held.facing * (fix.travel_m - self._travel_m)
        return math.dist(fix.point_m, self._map.lines[self.held.line].points_m(np.array([along_m]))[0])

    def _outweighed(self, fix: Fix, fixes: int) -> bool:
        if fixes < self._fixes_to_overrule:
            return False
        has_run = self._against and self._path_m - self._against_from_m >= _OVERRULING_RUN_M
        return not self._facing_proven or bool(has_run) or self._apart_m(fix) > UNSURE_M

    def _try_rivals(self, fix: Fix, motion: Motion) -> None:
        for rival in self._rivals:
            rival.misses += not self._explains(rival, fix)
        # A young rival may have begun at a wrong fix.
        self._rivals = [rival for rival in self._rivals if rival.misses < min(rival.fixes, _RIVAL_MISSES)]
        if all(rival.misses for rival in self._rivals):
            self._start_rivals(fix, motion)
        ready = [rival for rival in self._rivals if not rival.misses and self._may_take_over(rival, fix)]
        if ready:
            self._take_over(min(ready, key=lambda rival: round(rival.misfit, 6)))

    def _start_rivals(self, fix: Fix, motion: Motion) -> None:
        held, scale = self.held, float(self.held.state[SCALE])
        sigma = math.sqrt(held.covariance[SCALE, SCALE])
        # A scale that was trusted too much may be why the held one has lost the fixes.
        sigma = max(sigma, UNCALIBRATED_SCALE_SIGMA) if self._facing_proven else sigma
        rising = held.facing * (1 if held.line == NO_LINE or self._map.lines[held.line].stretch > 0 else -1)
        for index, foot in self._map.near(fix.point_m, CORRIDOR_M):
            likelier = rising if self._map.lines[index].stretch > 0 else -rising
            for facing in (likelier, -likelier)[: _MOST_RIVALS - len(self._rivals)]:
                along_m = foot.along_m - facing * (fix.travel_m - self._travel_m)
                rival = Hypothesis(index, facing, along_m, UNKNOWN_M, scale, sigma)
                rival.predict(motion._replace(travel_m=0.0, duration_s=0.0))
                self._use(rival, fix, *foot)
                self._rivals.append(rival)

    def _may_take_over(self, rival: Hypothesis, fix: Fix) -> bool:
        if rival.fixes < FEWEST_FIXES:
            return False
        held = self.held
        if held.line == NO_LINE or held.sigma_m > UNSURE_M / 2 or self._doubt_m == math.inf:
            return True
        return (
            not 0 <= held.along_m <= self._map.lines[held.line].length_m
            or rival.line in self._look_alikes
            or self._map.meet_near(held.line, rival.line, fix.point_m, _JUNCTION_WITHIN_M)
            or self._outweighed(fix, rival.fixes)
        )

    def _take_over(self, rival: Hypothesis) -> None:
        alike = [one for one in self._rivals if one.misfit < rival.misfit + _LOOK_ALIKE_M**2]
        self._look_alikes = {one.line for one in alike} - {rival.line}
        self._facing_guessed = any(one.line == rival.line and one is not rival for one in alike)
        if self._doubt_m == math.inf:  # The way here from the last good fix is not on the map.
            from_m = self._path_m - abs(rival.travel_m)
        else:
            from_m = self._agreed_m if self._facing_proven else self._guessed_from_m
        self._guessed_from_m, self.held = from_m, rival
        self.trail.redraw(rival, from_m)
        self._settle()
