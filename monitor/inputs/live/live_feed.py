"""Buses and serial ports as a feed."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.can.can_port import CanPort
from firmware_bridge.errors import ConfigError, InputError
from firmware_bridge.port import Port
from firmware_bridge.samples import Samples
from firmware_bridge.suggest import unknown_name
from firmware_bridge.tally import Tally
from monitor.config.input_settings import InputSettings
from monitor.framework.records import AlarmEvent, Block
from monitor.inputs.channel_map import ChannelMap
from monitor.inputs.clocks import Clock, Timeline
from monitor.inputs.live.clock_steps import SoleClock
from monitor.inputs.live.damaged_messages import DamageScreen
from monitor.inputs.live.source_watch import SourceWatch
from monitor.inputs.sources import Reader, read_sources, select_signals
from monitor.inputs.time_base import REORDER_S, TimeBase

POLL_S = 0.01
RELAXED_POLL_S = 0.014
"""While no monitor is due before then. Most of a poll's cost is the same however little has come."""
_JITTER_S = 0.0007
IDLE_S = 0.1
"""An empty block leaves after this long without any other."""
PATIENCE_S = 1.0
"""How long a silent source is waited for while others deliver."""
LONGEST_LEAD_S = 60.0
"""A source that lags the newest by more than this is not waited for, which bounds the memory."""


class Arrival(NamedTuple):
    """Of the first frame in a batch."""

    sample_s: float
    """On the time base."""
    monotonic_s: float


@dataclass
class _Input:
    reader: Reader
    port: Port[Any]
    streams: slice
    clock: Clock | None
    """None for a source that is timed by arrival."""
    timeline: Timeline
    watch: SourceWatch
    damage: DamageScreen
    newest_s: float = -math.inf
    has_advanced: bool = False
    waited_s: float = 0.0


class LiveFeed:
    def __init__(
        self,
        inputs: InputSettings,
        wanted: Mapping[str, str],
        rate_hz: float,
        stop: threading.Event,
        may_be_absent: bool = False,
    ) -> None:
        """Opens every source or none. If they `may_be_absent`, it waits for those that are not there.

        Once `stop` is set, the feed gives what has arrived and ends.
        """
        if not inputs.sources:
            raise InputError("The configuration has no [sources] to read; add a CAN bus or a serial port.")
        readers, recipes = read_sources(inputs, wanted)
        streams, places = select_signals(readers, recipes)
        self._map = ChannelMap(recipes, streams, inputs)
        self.channels = self._map.channels
        self._stop, self._measures_vibration = stop, inputs.measures_vibration
        self.due_in_s: Callable[[], float] = float
        """How much more input its reader needs before it has work."""
        self.arrivals: deque[Arrival] = deque(maxlen=256)
        self.heard_s: dict[str, float] = {}
        """By source, `time.monotonic()` at the arrival of its latest usable sample."""
        self._tallies = [Tally("input"), *(reader.tally for reader in readers.values())]
        self._time_base = TimeBase(self._map.taps, len(streams), rate_hz, self._tallies[0])
        self._complete_s = np.empty(len(streams))
        self._emitted_s = self._watched_s = -math.inf
        self._events: deque[AlarmEvent] = deque(maxlen=256)
        self._ports: dict[str, Port[Any]] = {}
        with ExitStack() as opened:
            for name, reader in readers.items():
                self._ports[name] = reader.open(may_be_absent)
                opened.callback(self._ports[name].close)
            self._opened = opened.pop_all()

        clocks: dict[str, Clock] = {}
        self._inputs = []
        for name, place in places.items():
            reader, source = readers[name], inputs.sources[name]
            clock = None if source.timed_by == "arrival" else clocks.setdefault(source.clock or name, Clock())
            timeline = Timeline(clock or Clock(), reader.tally, source.wrap_s)
            timeouts_s = [
                tap.timeout_s or 0.0 for tap in self._map.taps if place.start <= tap.stream < place.stop
            ]
            watch = SourceWatch(reader.tally, max(timeouts_s))
            damage = DamageScreen(place.stop - place.start, rate_hz, reader.tally)
            self._inputs.append(_Input(reader, self._ports[name], place, clock, timeline, watch, damage))
        self._unused = [port for name, port in self._ports.items() if name not in places]
        self._outputs: dict[CanPort, SourceWatch] = {}
        self._tally_of = {name: reader.tally for name, reader in readers.items()}
        on_one_clock = len(clocks) == 1 and all(source.clock for source in self._inputs)
        self._sole_clock = SoleClock(*clocks.values()) if on_one_clock else None
        self._unix_minus_monotonic_s = time.time() - time.monotonic()

    def blocks(self) -> Iterator[Block]:
        polled_s = yielded_s = time.monotonic()
        while True:
            if self._stop.is_set():
                for port in self._ports.values():
                    port.stop_receiving()
            ended = not any(port.receiving for port in self._ports.values())
            previous_s, polled_s = polled_s, time.monotonic()
            # A stall of this thread says nothing about the sources, so it does not count as waiting.
            self._gather(min(polled_s - previous_s, IDLE_S), ended)
            if polled_s - self._watched_s >= IDLE_S and not self._stop.is_set():
                self._watch(polled_s)
            for time_s, tapped in self._time_base.pull(math.inf if ended else self._complete_s, eager=True):
                self._emitted_s, yielded_s = time_s.item(-1), polled_s
                yield self._map.block(time_s, tapped, self._time_base)
            if ended:
                return
            if polled_s - yielded_s >= IDLE_S:
                yielded_s = polled_s
                yield Block(self.channels, np.empty(0), np.empty((0, len(self.channels))))
            time.sleep(max(0.0, self._next_poll_s(polled_s) - time.monotonic()))

    def events(self) -> list[AlarmEvent]:
        return [self._events.popleft() for _ in range(len(self._events))]

    def can_port(self, source_name: str) -> CanPort:
        """The open bus of a source, for sending on it until the feed is closed."""
        buses = {name: port for name, port in self._ports.items() if isinstance(port, CanPort)}
        if source_name not in buses:
            raise ConfigError(f"In [sources] {unknown_name('CAN source', source_name, buses)}.")
        if (bus := buses[source_name]) in self._unused:
            bus.only_sends = True
            self._outputs[bus] = SourceWatch(self._tally_of[source_name], 0.0)
        return bus

    def only_sends(self, source_name: str) -> bool:
        return self._ports[source_name] in self._outputs

    def progress(self) -> None:
        return None

    def counters(self) -> Mapping[str, int]:
        return {name: count for tally in self._tallies for name, count in tally.counters().items()}

    def close(self) -> None:
        self._opened.close()

    def _next_poll_s(self, polled_s: float) -> float:
        """In step with senders that keep a beat, so that their samples are read just after they have come."""
        if self.due_in_s() > RELAXED_POLL_S:
            return polled_s + RELAXED_POLL_S
        age_s = polled_s - max(self.heard_s.values(), default=-math.inf)
        if not age_s < POLL_S:
            return polled_s + POLL_S
        return polled_s + max(POLL_S + _JITTER_S - max(age_s, 0), POLL_S / 2)

    def _watch(self, now_s: float) -> None:
        self._watched_s = now_s
        time_s = now_s + self._unix_minus_monotonic_s
        if self._sole_clock and self._emitted_s > -math.inf:
            time_s = self._emitted_s
        for source in self._inputs:
            if event := source.watch.look(source.port.fault, now_s, time_s):
                self._events.append(event)
        for bus, watch in self._outputs.items():
            watch.heard(now_s)  # Its silence is no fault.
            if event := watch.look(bus.fault, now_s, time_s):
                self._events.append(event)

    def _gather(self, elapsed_s: float, last: bool) -> None:
        for port in self._unused:
            port.take()
        newest_s = -math.inf
        for source in self._inputs:
            was_s = source.newest_s
            if samples := self._receive(source, last):
                self._time_base.push(samples)
            source.has_advanced, newest_s = source.newest_s > was_s, max(newest_s, source.newest_s)
        for source in self._inputs:
            was_awaited = source.waited_s <= PATIENCE_S
            if source.has_advanced:
                source.waited_s = 0.0
            elif source.newest_s < newest_s - REORDER_S:
                source.waited_s += elapsed_s
            if was_awaited and source.waited_s > PATIENCE_S:
                source.reader.tally.add("silences")
            far_behind = -math.inf < source.newest_s < newest_s - LONGEST_LEAD_S
            given_up = source.waited_s > PATIENCE_S or far_behind
            self._complete_s[source.streams] = (newest_s if given_up else source.newest_s) - REORDER_S

    def _receive(self, source: _Input, last: bool) -> Samples | None:
        # Arrivals must be exact only where they time samples, or align one clock with another.
        unread_since_s = source.port.poll() if self._sole_clock and source.reader.has_stamps else math.inf
        received = source.port.take()
        if not received and not last:
            return None
        tally = source.reader.tally
        try:
            stream, time_s, values = samples = source.reader.decode(received)
        except Exception as error:  # A fault in one decoder must not stop the other sources.
            tally.add("decoder_failures", 1, f"input was dropped because its decoder failed with {error!r}")
            return None
        if source.clock:
            stream, time_s, values = source.timeline.straighten(samples, last)
        if not len(time_s):
            return None
        arrival_s = received[-1][0] if received else time.monotonic()
        if self._sole_clock:
            time_s = self._sole_clock.without_steps(time_s, arrival_s, tally)
        else:
            if source.clock:
                jumps = source.clock.jumps
                time_s = source.clock.to_host(time_s, arrival_s)
                tally.add("clock_jumps", source.clock.jumps - jumps)
            time_s = time_s + self._unix_minus_monotonic_s
        if (
            newest_s := time_s.item(time_s.argmax())
        ) > source.newest_s:  # A clock that stands still gives nothing.
            source.newest_s, self.heard_s[tally.name] = newest_s, arrival_s
            source.watch.heard(time.monotonic())
        first_s = time_s.item(0)
        if received:
            first_arrival_s, _ = received[0]
            self.arrivals.append(Arrival(first_s, min(first_arrival_s, unread_since_s)))
        if first_s < self._emitted_s - REORDER_S:
            # A held value is used whenever it comes.
            awaited = [tap.stream - source.streams.start for tap in self._map.taps if not tap.hold]
            late = np.count_nonzero((time_s < self._emitted_s - REORDER_S) & np.isin(stream, awaited))
            tally.add("late_samples", late, "samples came too late to be used; check its clock")
        if self._measures_vibration:
            values = source.damage.screen(Samples(stream, time_s, values)).values
        return Samples(stream + source.streams.start, time_s, values)


def live_channels(inputs: InputSettings, wanted: Mapping[str, str]) -> tuple[str, ...]:
    """Those of the wanted channels that the sources would give. Opens no port."""
    readers, recipes = read_sources(inputs, wanted)
    select_signals(readers, recipes)  # Refuses what LiveFeed would refuse.
    return tuple(recipes)
