"""Keeps account of how much of a run one monitor has judged, and why not more."""

from collections import defaultdict
from typing import Any, Literal

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.framework.monitor import Monitor
from monitor.framework.records import Block, Coverage, Judgement, Output
from monitor.framework.streams.distance import CELL_M

_DECIMALS = 3


class CoverageMeter:
    """Adds up `Output.judged`. For a monitor that never gives it, reads the same from its rows and inputs."""

    def __init__(self, monitor: Monitor[Any, Any], channels: tuple[str, ...]) -> None:
        names = [column.name for column in monitor.columns()]
        plotted = {name for plot in monitor.plots() for name in plot.columns}
        others = range(1, len(names))
        self._estimates = [index for index in others if names[index] in plotted] or list(others)
        self._by_distance, self._period_s = names[0] == "distance_m", 1 / monitor.rate_hz
        self._channels = channels
        self._required = tuple(c.name for c in monitor.needs() if c.required and c.name in channels)
        self._reported: dict[str, float] | None = None
        self._run_s = self._failed_s = self._blind_s = 0.0
        self._first_path_m = 0.0
        # Along the monitor's axis.
        self._in_rows = self._in_known_rows = self._last_row = 0.0

    def begin(self, time_s: float, path_m: float) -> None:
        """The monitor starts here, or starts again."""
        self._last_row = path_m if self._by_distance else time_s - self._period_s
        if not self._run_s:
            self._first_path_m = path_m

    def add_block(self, block: Block, failed: bool) -> None:
        self._run_s += len(block) * self._period_s
        if failed:
            self._failed_s += len(block) * self._period_s
        elif self._reported is None and self._channels:
            missing = np.isnan(block.take(self._required or self._channels))
            blind = missing.any(axis=1) if self._required else missing.all(axis=1)
            self._blind_s += int(np.count_nonzero(blind)) * self._period_s

    def add_output(self, output: Output) -> None:
        if output.judged is not None:
            if self._reported is None:
                self._reported = defaultdict(float)
            for judgement, amount in output.judged.items():
                self._reported[str(judgement)] += float(amount)
        elif self._reported is None and output.rows is not None and len(output.rows):
            self._add_rows(np.asarray(output.rows, dtype=float))

    def coverage(self, path_m: float) -> Coverage:
        """`path_m` is where the vehicle is now."""
        run = path_m - self._first_path_m if self._by_distance and self._run_s else self._run_s
        amounts = defaultdict(float, self._inferred(run) if self._reported is None else self._reported)
        left = max(run - sum(amounts.values()), 0.0)
        if self._by_distance and left < CELL_M:
            left = 0.0
        amounts[Judgement.FAILED] = min(left, run * self._share_of_run(self._failed_s))
        # What no result has reached lies in the monitor's look-ahead, or in a last, short window.
        amounts[Judgement.TOO_SHORT] += left - amounts[Judgement.FAILED]
        total, judged = sum(amounts.values()), amounts.pop(Judgement.JUDGED, 0.0)
        by_size = sorted(amounts, key=lambda reason: -amounts[reason])
        reasons = {str(reason): size for reason in by_size if (size := round(amounts[reason], _DECIMALS))}
        if not (reasons or judged):
            reasons = {str(self._why_no_run()): 0.0}
        unit: Literal["s", "m"] = "m" if self._by_distance else "s"
        return Coverage(unit, round(total, _DECIMALS), round(judged, _DECIMALS), reasons)

    def _share_of_run(self, seconds: float) -> float:
        return seconds / self._run_s if self._run_s else 0.0

    def _why_no_run(self) -> Judgement:
        if not self._run_s:
            return Judgement.TOO_SHORT
        return Judgement.NO_SENSORS if self._share_of_run(self._blind_s) > 0.5 else Judgement.TOO_SLOW

    def _add_rows(self, rows: Floats) -> None:
        """A row stands for the stretch since the one before it."""
        axis = rows[:, 0]
        stretches = np.fmax(axis - np.concatenate(([self._last_row], axis[:-1])), 0)
        self._in_rows += float(stretches.sum())
        self._in_known_rows += float(stretches @ np.isfinite(rows[:, self._estimates]).any(axis=1))
        self._last_row = float(axis[-1])

    def _inferred(self, run: float) -> dict[str, float]:
        working, blind = (
            run * (1 - self._share_of_run(self._failed_s)),
            run * self._share_of_run(self._blind_s),
        )
        # A filter may coast without readings, and a monitor without estimates judges all that it can read.
        judged = min(self._in_known_rows if self._estimates else working, working)
        if not self._by_distance or not self._estimates:
            judged = max(min(judged, working - blind), 0.0)
        blind = min(blind, working - judged)
        empty = max(min(self._in_rows, working) - judged - blind, 0.0)
        return {Judgement.JUDGED: judged, Judgement.NO_SENSORS: blind, Judgement.NO_ESTIMATE: empty}
