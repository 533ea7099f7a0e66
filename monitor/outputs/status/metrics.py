"""The board's figures in Prometheus's text format."""

from collections.abc import Iterator
from itertools import accumulate

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString

from monitor.outputs.disk import MB
from monitor.outputs.status.board import LATENCY_BOUNDS_S, Board


def metrics_text(board: Board) -> bytes:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Figures(board))
    return generate_latest(registry)


class _Figures(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board

    def collect(self) -> Iterator[Metric]:
        status = self._board.status()
        sources, monitors = status["sources"], status["monitors"]
        counted = {
            (owner, kind): n for owner, kinds in status["counters"].items() for kind, n in kinds.items()
        }
        estimates = {(m["name"], one["name"]): one for m in monitors for one in m["estimates"]}
        counter, gauge = CounterMetricFamily, GaugeMetricFamily
        for kind, name, meaning, labels, values in (
            (
                gauge,
                "info",
                "Always 1.",
                "vehicle version",
                {(status["vehicle"], status["ridewatch_version"]): 1},
            ),
            (counter, "samples", "Samples stepped.", "", {(): status["samples"]}),
            (
                counter,
                "frames_lost",
                "Frames never decoded.",
                "source",
                {(s["name"],): s["lost_frames"] for s in sources},
            ),
            (counter, "events", "What was read, skipped or dropped.", "owner kind", counted),
            (gauge, "source_ok", "1 while it delivers.", "source", _flags(sources, "ok")),
            (
                gauge,
                "sensor_ok",
                "1 while it delivers and is trusted.",
                "channel",
                _flags(status["sensors"], "ok"),
            ),
            (
                gauge,
                "monitor_running",
                "0 while it rests after a failure.",
                "monitor",
                _flags(monitors, "running"),
            ),
            (
                gauge,
                "open_alarms",
                "Alarms not closed.",
                "severity",
                {(k,): n for k, n in status["open_alarms"].items()},
            ),
            (
                gauge,
                "estimate",
                "The latest, where known.",
                "monitor column",
                {k: e["value"] for k, e in estimates.items()},
            ),
            (
                gauge,
                "estimate_sigma",
                "Its uncertainty.",
                "monitor column",
                {k: e["sigma"] for k, e in estimates.items()},
            ),
            (gauge, "disk_free_bytes", "Room on the disk.", "", {(): status["disk_free_mb"] * MB}),
        ):
            family = kind(f"ridewatch_{name}", meaning, labels=labels.split())
            for key, value in values.items():
                if value is not None:
                    family.add_metric(key, value)
            yield family
        buckets = zip(
            map(floatToGoString, LATENCY_BOUNDS_S), accumulate(self._board.latency_counts), strict=True
        )
        yield HistogramMetricFamily(
            "ridewatch_latency_seconds",
            "From a frame's arrival to the end of its filter step.",
            list(buckets),
            self._board.latency_sum_s,
        )


def _flags(parts: list[dict[str, str]], good: str) -> dict[tuple[str], int]:
    return {(part["name"],): int(part["state"] == good) for part in parts}
