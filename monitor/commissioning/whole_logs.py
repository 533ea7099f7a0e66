"""Logs held whole in memory, and replayed from there. A fit needs both, unlike a replay."""

from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from firmware_bridge.errors import InputError
from monitor.config.loading import Config
from monitor.framework.commissioning import Replayed
from monitor.framework.records import Block
from monitor.inputs.logs.log_feed import open_log
from monitor.supervisor.pipeline import Pipeline

MOST_SAMPLES = 1_000_000
"""On the time base, in all the logs of one fit."""
_REPLAY_BLOCK_SAMPLES = 4096


def read_whole(paths: Sequence[Path], config: Config, wanted: Mapping[str, str]) -> list[Block]:
    """A block for each log, with those of the wanted channels (name: SI unit) that it has."""
    logs: list[Block] = []
    for path in paths:
        logs.append(_read(path, config, wanted, sum(map(len, logs))))
    return logs


def read_for_monitors(
    paths: Sequence[Path], config: Config, monitors: Sequence[str], also: Mapping[str, str]
) -> list[Block]:
    """As `read_whole`, but a channel that one of the monitors requires must be there."""
    pipeline = Pipeline(config, monitors)
    logs = read_whole(paths, config, {**pipeline.wanted, **also})
    for path, log in zip(paths, logs, strict=True):
        pipeline.require_channels(log.channels, str(path))
    return logs


def replay_whole(log: Block, config: Config, monitors: Sequence[str], origin: str) -> Replayed:
    pipeline = Pipeline(config, monitors)
    pipeline.start(log.channels, origin)
    starts = range(0, len(log), _REPLAY_BLOCK_SAMPLES)
    parts = [pipeline.step(log.cut(start, start + _REPLAY_BLOCK_SAMPLES)) for start in starts]
    parts.append(pipeline.flush())
    columns = {}
    for name, monitor in pipeline.monitors.items():
        names = [column.name for column in monitor.columns()]
        rows = [np.empty((0, len(names))), *(part.rows[name] for part in parts if name in part.rows)]
        columns[name] = dict(zip(names, np.concatenate(rows).T, strict=True))
    return Replayed(columns, [event for part in parts for event in part.alarms])


def _read(path: Path, config: Config, wanted: Mapping[str, str], earlier_samples: int) -> Block:
    blocks, samples = [], 0
    with closing(open_log(path, config, wanted, config.rate_hz)) as feed:
        for block in feed.blocks():
            blocks.append(block)
            samples += len(block)
            if earlier_samples + samples > MOST_SAMPLES:
                raise InputError(
                    f"{path}{', with the logs before it,' if earlier_samples else ''} has more than the "
                    f"{MOST_SAMPLES:,} samples that a fit takes: "
                    f"{MOST_SAMPLES / config.rate_hz / 60:.3g} minutes at {config.rate_hz:g} Hz."
                )
    if not samples:
        raise InputError(f"{path} holds no samples.")
    times_s, values = zip(*((block.time_s, block.values) for block in blocks), strict=True)
    return Block(feed.channels, np.concatenate(times_s), np.concatenate(values))
