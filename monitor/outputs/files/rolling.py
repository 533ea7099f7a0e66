"""The result files of a run that may never end."""

import math
import time
from contextlib import suppress

from monitor.framework.records import Block
from monitor.outputs.disk import EARLIER, MB, PARTS_A_QUOTA, Disk
from monitor.outputs.files.results import ResultFiles
from monitor.supervisor.pipeline import Pipeline, Results
from monitor.supervisor.session import RunSummary, Sink

_LOOK_S = 1.0


class RollingFiles(Sink):
    """Moves the files to `earlier/` at the start, at a reload and at a share of their quota. It may wait."""

    def __init__(self, disk: Disk, pipeline: Pipeline) -> None:
        self._disk, self._pipeline = disk, pipeline
        self._files: ResultFiles | None = None
        self._names = set(pipeline.monitors)
        self._look_s = -math.inf

    def write(self, block: Block | None, results: Results) -> None:
        try:
            if time.monotonic() >= self._look_s:
                self._look_s = time.monotonic() + _LOOK_S
                if self._files and self._files.sync() > self._disk.settings.results_mb * MB / PARTS_A_QUOTA:
                    self._let_go()
                if not self._files and not self._disk.full:
                    self._begin()
            if self._files:
                self._files.write(block, Results(alarms=results.alarms) if self._disk.full else results)
        except OSError:
            self._let_go()
            raise

    def reconfigure(self) -> None:
        self._let_go()
        self._look_s = -math.inf

    def close(self, summary: RunSummary) -> None:
        if self._files:
            self._files.close(summary)

    def _let_go(self) -> None:
        files, self._files = self._files, None
        if files:
            with suppress(OSError):
                files.close_streams()

    def _begin(self) -> None:
        folder = self._disk.folder
        self._names |= set(self._pipeline.monitors)
        patterns = ["alarms.jsonl", "defects.geojson", "summary.json", "report.html"]
        patterns += [f"{name}{tail}.csv" for name in self._names for tail in ("", "_*")]
        if (folder / "alarms.jsonl").exists():
            (shelf := self._disk.new_path(EARLIER)).mkdir()
            for path in {path for pattern in patterns for path in folder.glob(pattern)}:
                path.rename(shelf / path.name)
        self._files = ResultFiles(folder, self._pipeline)
