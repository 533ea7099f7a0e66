"""The metres that a track monitor has judged, and what held when it passed the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from monitor.framework.records import Block, Column, Judgement, Output
from monitor.framework.streams.distance import CELL_M, Odometer
from monitor.rail.speed_range import Speeds

_JUDGED_COLUMNS = ("level_d1_mm", "alignment_d1_mm", "twist_mm")
"""Those that have limits on their peaks."""
# The first that holds is the reason. An empty cell with none of the others lies near a gap or an end.
_REASONS = (Judgement.TOO_SLOW, Judgement.TOO_FAST, "in reverse", Judgement.NO_SENSORS, Judgement.TOO_SHORT)


class TrackCoverage:
    """Keeps each cell's reason until its row leaves. `channels` are the speed and then the sensors."""

    def __init__(
        self,
        columns: Sequence[Column],
        channels: tuple[str, ...],
        speeds: Speeds,
        rate_hz: float,
        forward_only: bool = False,
    ) -> None:
        self._judged = [index for index, column in enumerate(columns) if column.name in _JUDGED_COLUMNS]
        self._channels, self._speeds, self._forward_only = channels, speeds, forward_only
        self._odometer = Odometer(rate_hz)
        self._reasons, self._cells = bytearray(), 0

    def follow(self, block: Block) -> None:
        values = block.take(self._channels)
        path_m, speed_m_s, direction, fresh = self._odometer.advance(values[:, 0])
        cells = np.arange(self._cells, int(path_m[-1] / CELL_M) + 1)
        at = np.searchsorted(path_m, cells * CELL_M).clip(max=len(path_m) - 1)
        slowest_m_s, fastest_m_s = self._speeds.ends_m_s
        holds = (
            fresh[at] & (speed_m_s[at] < slowest_m_s),
            fresh[at] & (speed_m_s[at] > fastest_m_s),
            (direction[at] < 0) & self._forward_only,
            np.isnan(values[at]).any(axis=1),
            np.ones(len(at), dtype=bool),
        )
        self._reasons += np.argmax(holds, axis=0).astype(np.uint8).tobytes()
        self._cells += len(cells)

    def account(self, output: Output) -> Output:
        """Adds `judged` to the stage's output, whose rows are the next cells."""
        if (rows := output.rows) is None:
            return output
        known = np.isfinite(rows[:, self._judged]).any(axis=1)
        passed = self._reasons[: len(rows)].ljust(len(rows), bytes([len(_REASONS) - 1]))
        del self._reasons[: len(rows)]
        counts = np.bincount(np.frombuffer(passed, np.uint8)[~known], minlength=len(_REASONS))
        judged: dict[str, float] = dict(zip(_REASONS, (CELL_M * counts).tolist(), strict=True))
        return replace(output, judged=judged | {Judgement.JUDGED: CELL_M * int(known.sum())})
