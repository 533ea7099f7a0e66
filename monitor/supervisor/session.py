"""The loop that carries a feed through a started pipeline into sinks, for logs and live sources."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from firmware_bridge.errors import InputError
from monitor.framework.records import Block, Coverage, Fact
from monitor.inputs.feed import Feed
from monitor.supervisor.pipeline import Pipeline, Results


@dataclass(frozen=True)
class RunSummary:
    vehicle: str
    origin: str
    """The log's name, or the live sources'."""
    samples: int
    start_s: float | None
    duration_s: float
    monitors: Mapping[str, Mapping[str, Fact]]
    """Each monitor's own figures."""
    alarms_raised: Mapping[str, int]
    """By monitor."""
    counters: Mapping[str, int]
    """What the input read, skipped and lost."""
    input_error: str | None
    """Why the input ended early, if it did. The results then cover the part before that."""
    failures: Mapping[str, str] = field(default_factory=dict)
    """The last error of each monitor that failed. Its results then have gaps."""
    coverage: Mapping[str, Coverage] = field(default_factory=dict)
    """By monitor."""
    nothing_judged: bool = False
    """By any monitor that was asked for, so that the lack of alarms means nothing."""
    alarms_off: Sequence[str] = ()
    """Monitors that ran only to serve others."""


class Sink:
    """Somewhere that results go. It runs in the filters' thread, so it must never wait."""

    def write(self, block: Block | None, results: Results) -> None:
        """Called for every block, an empty one too, and last with no block for what the lags still held."""

    def reconfigure(self) -> None:
        """Called after a reload has changed the pipeline's monitors, before their first results."""

    def close(self, summary: RunSummary) -> None:
        """Called once, after the last results."""


def drive(pipeline: Pipeline, feed: Feed, sinks: Sequence[Sink], origin: str) -> RunSummary:
    """Runs until the feed ends. When the input breaks off, the part before is still finished and written."""
    samples, start_s, input_error = 0, None, None
    raised: Counter[str] = Counter()

    def publish(block: Block | None, results: Results) -> None:
        for event in results.alarms:
            raised[event.monitor] += event.event == "raised"
        for sink in sinks:
            sink.write(block, results)

    try:
        for block in feed.blocks():
            if start_s is None and len(block):
                start_s = float(block.time_s[0])
            samples += len(block)
            if pipeline.successor:
                publish(block.cut(0, 0), pipeline.hand_over())
                for sink in sinks:
                    sink.reconfigure()
            results = pipeline.step(block)
            results.alarms.extend(feed.events())
            publish(block, results)
    except InputError as error:
        input_error = str(error)
    publish(None, pipeline.flush())
    coverage = pipeline.coverage()
    summary = RunSummary(
        vehicle=pipeline.config.name,
        origin=origin,
        samples=samples,
        start_s=start_s,
        duration_s=samples / pipeline.config.rate_hz,
        monitors=pipeline.summaries(),
        alarms_raised=dict(raised),
        counters=dict(feed.counters()),
        input_error=input_error,
        failures={name: repr(guard.failure) for name, guard in pipeline.guards.items() if guard.failure},
        coverage=coverage,
        nothing_judged=pipeline.judged_nothing(coverage),
        alarms_off=[name for name in pipeline.guards if not pipeline.raises_alarms(name)],
    )
    for sink in sinks:
        sink.close(summary)
    return summary
