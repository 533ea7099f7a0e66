"""What the daemon is doing now, gathered in the filters' thread for the status page and the metrics."""

import math
import time
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from importlib.metadata import version
from itertools import accumulate
from typing import Any

from firmware_bridge.arrays import Floats
from firmware_bridge.tally import Tally
from monitor.framework.monitor import AnyMonitor
from monitor.framework.records import Block, Coverage, Fact
from monitor.inputs.live.live_feed import LiveFeed
from monitor.inputs.live.source_watch import SOURCES
from monitor.outputs.disk import MB
from monitor.outputs.files.results import plain
from monitor.outputs.store.database import StoreError, opened
from monitor.outputs.store.journal import Journal
from monitor.outputs.wording import describe_coverage, describe_fact
from monitor.supervisor.guard import Guard
from monitor.supervisor.pipeline import SENSOR_CHECKS, Pipeline, Results
from monitor.supervisor.session import Sink

FORMAT_VERSION = 1
LATENCY_BOUNDS_S = (0.002, 0.005, 0.01, 0.015, 0.02, 0.03, 0.05, 0.1, 0.2, 0.5, 1.0, 5.0, math.inf)
LOSSES = ("overruns", "lost_frames")
"""The counters of frames that were sent and never decoded."""
MOST_ALARMS_SHOWN = 200
_QUIET_S = 2.0
_SUMMARY_S = 1.0


class Board(Sink):
    """`write` only keeps references; `status` does the work, in the thread of whoever asks."""

    def __init__(self, pipeline: Pipeline, feed: LiveFeed, journal: Journal, tally: Tally) -> None:
        self._pipeline, self._feed, self._journal, self._tally = pipeline, feed, journal, tally
        self._started_s = time.monotonic()
        self._stepped_s = self._summary_s = -math.inf
        self._block: Block | None = None
        self._samples = 0
        self._rows: dict[str, Floats] = {}
        self._summaries: Mapping[str, Mapping[str, Fact]] = {}
        self._coverage: Mapping[str, Coverage] = {}
        self._nothing_judged = True
        self.latency_counts, self.latency_sum_s = [0] * len(LATENCY_BOUNDS_S), 0.0

    def write(self, block: Block | None, results: Results) -> None:
        now_s = time.monotonic()
        if block:
            self._block, self._stepped_s = block, now_s
            self._samples += len(block)
            self._rows.update(results.rows)
            self._time_arrivals(block.time_s.item(-1), now_s)
        if now_s - self._summary_s >= _SUMMARY_S:
            self._summary_s, self._summaries = now_s, self._pipeline.summaries()
            self._coverage = self._pipeline.coverage()
            self._nothing_judged = self._pipeline.judged_nothing(self._coverage)

    def reconfigure(self) -> None:
        self._rows = {}

    def _time_arrivals(self, stepped_to_s: float, now_s: float) -> None:
        arrivals, waiting = self._feed.arrivals, []
        for arrival in arrivals:
            if arrival.sample_s > stepped_to_s:
                waiting.append(arrival)
            else:
                self.latency_counts[bisect_left(LATENCY_BOUNDS_S, now_s - arrival.monotonic_s)] += 1
                self.latency_sum_s += now_s - arrival.monotonic_s
        arrivals.clear()
        arrivals.extend(waiting)

    def status(self) -> dict[str, Any]:
        now_s, config = time.monotonic(), self._pipeline.config
        alarms, counts, faults, fault = [], {}, {}, self._journal.fault
        try:
            with opened(self._journal.disk.folder) as store:
                alarms = store.describe(store.alarms(most=MOST_ALARMS_SHOWN))
                counts = store.open_counts()
                faults = {(alarm.monitor, alarm.subject): alarm.message for alarm in store.conditions()}
        except StoreError as error:
            fault = fault or str(error)
        counters: dict[str, dict[str, int]] = {name: {} for name in config.sources}
        for key, count in {**self._feed.counters(), **self._tally.counters()}.items():
            owner, _, kind = key.partition(".")
            counters.setdefault(owner, {})[kind] = count
        flowing = now_s - self._stepped_s < _QUIET_S
        return {
            "format_version": FORMAT_VERSION,
            "ridewatch_version": version("ridewatch"),
            "vehicle": config.name,
            "state": "running" if flowing else "silent" if self._block else "waiting",
            "uptime_s": round(now_s - self._started_s, 1),
            "samples": self._samples,
            "latency_p99_s": self._latency_bound_s(0.99),
            "disk_free_mb": round(self._journal.disk.free_bytes() / MB),
            "store_fault": fault,
            "counters": counters,
            "sources": [
                {
                    "name": name,
                    "kind": source.kind,
                    "lost_frames": sum(counters[name].get(k, 0) for k in LOSSES),
                }
                | _health(faults.get((SOURCES, name)), self._is_busy(name, now_s))
                for name, source in config.sources.items()
            ],
            "sensors": self._sensors(faults, flowing),
            "monitors": [self._monitor(name, guard) for name, guard in self._pipeline.guards.items()],
            "nothing_judged": self._nothing_judged,
            "open_alarms": counts,
            "alarms": alarms,
        }

    def _is_busy(self, source: str, now_s: float) -> bool:
        return self._feed.only_sends(source) or now_s - self._feed.heard_s.get(source, -math.inf) < _QUIET_S

    def _latency_bound_s(self, share: float) -> float | None:
        totals = list(accumulate(self.latency_counts))
        return plain(LATENCY_BOUNDS_S[bisect_left(totals, share * totals[-1])]) if totals[-1] else None

    def _sensors(self, faults: Mapping[tuple[str, str], str], flowing: bool) -> Sequence[Mapping[str, Any]]:
        block, units = self._block, self._pipeline.wanted
        latest = dict(zip(block.channels, block.values[-1], strict=True)) if block and flowing else {}
        return [
            {"name": name, "value": (value := plain(latest.get(name))), "unit": units.get(name, "")}
            | _health(faults.get((SENSOR_CHECKS, name)), value is not None)
            for name in sorted(self._feed.channels)
        ]

    def _monitor(self, name: str, guard: Guard) -> Mapping[str, Any]:
        monitor, rows = guard.monitor, self._rows.get(name)
        columns = monitor.columns()
        latest = {}
        if rows is not None and rows.shape[1] == len(columns) and not guard.resting:
            latest = dict(zip((c.name for c in columns), rows[-1], strict=True))
        sigma_of, coverage = sigma_columns(monitor), self._coverage.get(name)
        estimates = [
            {"name": c.name, "unit": c.unit, "meaning": c.meaning}
            | plain({"value": latest.get(c.name), "sigma": latest.get(sigma_of.get(c.name, ""))})
            for c in columns
            if latest and c.name != "time_s" and c.name not in sigma_of.values()
        ]
        return {
            "name": name,
            "purpose": monitor.purpose,
            "state": "restarting" if guard.resting else "running",
            "coverage": asdict(coverage) if coverage else None,
            "coverage_text": describe_coverage(coverage) if coverage else "nothing judged yet",
            "figures": dict(describe_fact(*fact) for fact in self._summaries.get(name, {}).items()),
            "estimates": estimates,
        }


def sigma_columns(monitor: AnyMonitor) -> dict[str, str]:
    """By the name of each estimate that has one, that of its uncertainty."""
    plotted = {column: sigma for plot in monitor.plots() for column, sigma in plot.sigmas.items()}
    # Not every estimate is plotted, but an uncertainty is always named after its estimate.
    return plotted | {c.name.replace("_sigma", ""): c.name for c in monitor.columns() if "_sigma" in c.name}


def _health(fault: str | None, delivering: bool) -> dict[str, str]:
    return {"state": "faulty" if fault else "ok" if delivering else "silent", "message": fault or ""}
