"""Steps the monitors in the order of their dependencies. Replay and live running share it."""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError, InputError
from monitor.config.loading import Config
from monitor.framework.alarms.sheet_advice import SheetAdvice
from monitor.framework.bundle import Bundle, cached_bundle
from monitor.framework.chainage.locator import POSITION
from monitor.framework.checkpoint import Checkpoint
from monitor.framework.line import LOCATING_KEYS
from monitor.framework.monitor import AnyMonitor, Setup
from monitor.framework.records import SPEED, AlarmEvent, Block, Channel, Coverage, Fact, Output, joined
from monitor.framework.streams.path import Place
from monitor.registry import monitor_type
from monitor.supervisor.guard import Guard
from monitor.supervisor.position import RunPosition

_KEYS_ADDED_TO_PRESETS = {"accelerometer_x_m"}
"""Since release 1, whose learned values were stored without them."""
SENSOR_CHECKS = "sensors"
"""The one dependency whose alarms are always wanted: they explain the others' gaps."""
LONGEST_GATHERED_S = 0.5


@dataclass
class Results:
    """What all monitors gave for one block."""

    rows: dict[str, Floats] = field(default_factory=dict)
    """By monitor; those with nothing new are left out."""
    alarms: list[AlarmEvent] = field(default_factory=list)
    """In time order."""
    forgetful: list[str] = field(default_factory=list)
    """Monitors that have failed or been replaced, and so will never clear the alarms that they raised."""
    place_unsure: bool = False
    """The rows' places on the line may be far out."""


class Pipeline:
    def __init__(self, config: Config, only: Sequence[str] = (), live: bool = False) -> None:
        """Runs the configured monitors, or `only` those named, together with what they depend on.

        `live` blocks hold a few samples each. They are gathered until some monitor is due, which delays no
        result and spares nine passes in ten.
        """
        self.config, self._live = config, live
        self.chosen = tuple(dict.fromkeys(only or config.monitors))
        if not self.chosen:
            raise ConfigError(
                f"The configuration {config.name!r} has no monitor; add a [monitors.NAME] table."
            )
        self.monitors: dict[str, AnyMonitor] = {}
        for name in self.chosen:
            self._add(name, ())
        self.guards: dict[str, Guard] = {}
        """One for each monitor, once they are started."""
        self.successor: Pipeline | None = None
        """A started pipeline on the same channels, which any thread may leave here to take over."""
        self._position = self._position_from(Place())
        self._advice, self._time_s = SheetAdvice(), 0.0
        self._gathered: list[Block] = []
        self._until_due = 0.0
        self._unpublished = Results()
        self._readers: list[str] = []
        self._onlookers: list[str] = []
        """The last monitors, if they read nothing. They need not wait for the others, nor hurry them."""

    def _position_from(self, start: Place) -> RunPosition:
        commissioned = getattr(self.config.vehicle, "commissioned", False)
        return RunPosition(self.config.line, self.config.rate_hz, commissioned, start)

    def _add(self, name: str, dependants: tuple[str, ...]) -> None:
        if name in dependants:
            raise ConfigError(f"The monitors {', '.join(dependants)} depend on each other in a circle.")
        if name in self.monitors:
            return
        kind, config = monitor_type(name), self.config
        if not isinstance(config.vehicle, kind.sheet_type):
            raise ConfigError(f"{name} is not for a {config.vehicle.kind} vehicle such as {config.name!r}.")
        for dependency in kind.depends_on:
            self._add(dependency, (*dependants, name))
        settings = config.monitors.get(name) or kind.settings_type()
        self.monitors[name] = kind(Setup(config.vehicle, settings, config.line, config.rate_hz))

    @property
    def wanted(self) -> dict[str, str]:
        """The SI unit of every channel that some monitor reads, or that the map needs."""
        channels = [channel for monitor in self.monitors.values() for channel in monitor.needs()]
        channels += [Channel(SPEED, "m/s"), *POSITION] if self.config.line.map else []
        return {channel.name: channel.unit for channel in channels}

    def raises_alarms(self, name: str) -> bool:
        """One that runs only because another depends on it does not."""
        return name in self.chosen or name == SENSOR_CHECKS

    def bundle(
        self, name: str, present: Sequence[str], on_design: Callable[[str], None] | None = None
    ) -> Bundle:
        """One monitor's gains for the channels present. `on_design` hears when they are not cached."""
        monitor = self.monitors[name]
        channels = channels_of(monitor, present)
        return cached_bundle(name, _inputs(monitor, channels), partial(_design, monitor, channels, on_design))

    def require_channels(self, present: Sequence[str], origin: str) -> None:
        for name, monitor in self.monitors.items():
            if missing := missing_channels(monitor, present):
                raise InputError(
                    f"{origin} has no channel {', '.join(missing)}, which {name} needs; "
                    f"map a signal to it under [channels.{missing[0]}]."
                )

    def start(
        self, present: Sequence[str], origin: str, on_design: Callable[[str], None] | None = None
    ) -> None:
        """Starts every monitor on the channels that `origin`, a log or the live sources, has."""
        self.require_channels(present, origin)
        for name, monitor in self.monitors.items():
            channels = channels_of(monitor, present)
            identity = _identity(monitor, channels)
            self.guards[name] = Guard(monitor, self.bundle(name, present, on_design), channels, identity)
        self._line_up()

    def step(self, block: Block) -> Results:
        """A monitor that fails is left out and restarted, and an alarm says so."""
        if count := len(block):
            self._gathered.append(block)
            self._until_due -= count
            self._time_s = block.time_s.item(-1)
        if self._until_due <= 0 or not count:
            self._catch_up()
        for name in self._onlookers if count else ():
            self._gather(name, self.guards[name].step(block, self._position.place), self._unpublished)
        return self._with_one_advice(self._take_results())

    def due_in_s(self) -> float:
        """How much more input the monitors need before one has work."""
        return self._until_due / self.config.rate_hz

    def flush(self) -> Results:
        self._catch_up()
        results = self._take_results()
        for name in self.guards:
            self._flush(name, results)
        return self._with_one_advice(results)

    def summaries(self) -> dict[str, Mapping[str, Fact]]:
        return {name: guard.summary() for name, guard in self.guards.items()}

    def coverage(self) -> dict[str, Coverage]:
        """Of the samples that the monitors have taken."""
        path_m = self._position.place().path_m
        return {name: guard.meter.coverage(path_m) for name, guard in self.guards.items()}

    def judged_nothing(self, coverage: Mapping[str, Coverage]) -> bool:
        """Sound sensors say nothing of the vehicle or the track, so their check counts only on its own."""
        asked = [name for name in self.chosen if name != SENSOR_CHECKS] or self.chosen
        return not any(coverage[name].judged for name in asked)

    def place(self) -> Place:
        self._catch_up()
        return self._position.place()

    def checkpoint(self) -> Checkpoint:
        self._catch_up()
        learned = {name: (guard.identity, guard.learned()) for name, guard in self.guards.items()}
        kept = {name: (identity, values) for name, (identity, values) in learned.items() if values}
        return Checkpoint(self._position.place(), kept)

    def released_identities(self) -> dict[str, str]:
        """By monitor: the identity under which release 1 stored what it learned on this setup."""
        return {
            name: _identity(guard.monitor, guard.channels, without=_KEYS_ADDED_TO_PRESETS)
            for name, guard in self.guards.items()
        }

    def resume(self, checkpoint: Checkpoint) -> None:
        """Between `start` and the first step. Values learned under another setup are left out."""
        self._position, as_released = self._position_from(checkpoint.place), self.released_identities()
        for name, guard in self.guards.items():
            identity, values = checkpoint.learned.get(name, ("", b""))
            same = identity in (guard.identity, as_released[name])
            if same or any(checkpoint.place):
                guard.begin(checkpoint.place, values if same else None)
                self.monitors[name] = guard.monitor

    def hand_over(self) -> Results:
        """Becomes its successor. Monitors whose setup is the same run on; gives what the others held."""
        self._catch_up()
        new, self.successor, results = self.successor, None, self._take_results()
        assert new
        for name, guard in self.guards.items():
            if name in new.guards and new.guards[name].identity == guard.identity:
                new.guards[name] = guard
            else:
                self._flush(name, results)
                results.forgetful.append(name)
        results = self._with_one_advice(results)
        for name, guard in new.guards.items():
            if guard is not self.guards.get(name):
                guard.begin(self._position.place())
            new.monitors[name] = guard.monitor
        self.config, self.chosen, self.monitors, self.guards = (
            new.config,
            new.chosen,
            new.monitors,
            new.guards,
        )
        self._line_up()
        return results

    def _line_up(self) -> None:
        self._readers, self._onlookers, self._until_due = list(self.guards), [], 0
        while self._live and self._readers and self.guards[self._readers[-1]].reads_nothing:
            self._onlookers.insert(0, self._readers.pop())

    def _catch_up(self) -> None:
        if not self._gathered:
            return
        block, self._gathered = joined(self._gathered), []
        self._pass_through(self._readers, block, self._unpublished)
        if self._live:
            due = (self.guards[name].samples_until_due() for name in self._readers)
            self._until_due = min((LONGEST_GATHERED_S * self.config.rate_hz, *due))

    def _take_results(self) -> Results:
        results, self._unpublished = self._unpublished, Results()
        return results

    def _with_one_advice(self, results: Results) -> Results:
        if results.alarms or results.forgetful:
            # Monitor by monitor, the order would depend on where the blocks were cut.
            events = sorted(map(self._position.locate, results.alarms), key=lambda event: event.time_s)
            results.alarms = list(
                self._advice.merge(events, getattr(self.config.vehicle, "commissioned", False))
            )
            results.alarms += self._advice.forget(results.forgetful, self._time_s)
        return results

    def _pass_through(self, names: Sequence[str], block: Block, results: Results) -> None:
        for name in names:
            if len(block):
                output = self.guards[name].step(block, self._position.place)
                self._gather(name, output, results)
                if output.block is not None:
                    block = replace(output.block, source_rate_hz=block.source_rate_hz)
        if len(block):
            results.alarms += self._position.follow(block)

    def _flush(self, name: str, results: Results) -> None:
        """The samples that a monitor still held go through those after it."""
        output, names = self.guards[name].flush(), list(self.guards)
        self._gather(name, output, results)
        if output.block is not None:
            later = [other for other in names[names.index(name) + 1 :] if other not in self._onlookers]
            self._pass_through(later, output.block, results)

    def _gather(self, name: str, output: Output, results: Results) -> None:
        if output.rows is not None and len(output.rows):
            earlier = results.rows.get(name)
            results.rows[name] = output.rows if earlier is None else np.concatenate([earlier, output.rows])
        if self.raises_alarms(name):
            results.alarms.extend(output.alarms)
        for other in self.guards.values() if output.shared else ():
            if name in other.monitor.depends_on and not other.resting:
                other.hear(output.shared, self.guards[name])
        guard = self.guards[name]
        self.monitors[name] = guard.monitor
        if guard.news:
            results.alarms += guard.news
            guard.news = []
            if guard.resting:
                results.forgetful.append(name)


def _inputs(monitor: AnyMonitor, channels: tuple[str, ...]) -> dict[str, Any]:
    return {
        "class": f"{type(monitor).__module__}.{type(monitor).__qualname__}",
        "sheet": monitor.sheet.model_dump_json(),
        "settings": monitor.settings.model_dump_json(),
        "line": monitor.line.model_dump_json(exclude=LOCATING_KEYS),
        "rate_hz": monitor.rate_hz,
        "channels": channels,
    }


def _identity(monitor: AnyMonitor, channels: tuple[str, ...], without: set[str] | None = None) -> str:
    """Stored with learned values, so it leaves out what a later release may change: new keys, class names."""
    sections = (monitor.sheet, without), (monitor.settings, None), (monitor.line, LOCATING_KEYS)
    given = [own.model_dump(mode="json", exclude_defaults=True, exclude=keys) for own, keys in sections]
    return hashlib.sha256(json.dumps([monitor.name, monitor.rate_hz, channels, given]).encode()).hexdigest()


def channels_of(monitor: AnyMonitor, present: Sequence[str]) -> tuple[str, ...]:
    return tuple(channel.name for channel in monitor.needs() if channel.name in present)


def missing_channels(monitor: AnyMonitor, present: Sequence[str]) -> list[str]:
    return [channel.name for channel in monitor.needs() if channel.required and channel.name not in present]


def _design(
    monitor: AnyMonitor, channels: tuple[str, ...], on_design: Callable[[str], None] | None
) -> Bundle:
    if on_design:
        on_design(monitor.name)
    return monitor.design(channels)
