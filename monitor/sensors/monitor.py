"""Finds the channels that cannot be trusted, names them, and masks them for the monitors that follow.

It also passes a rail vehicle's readings on calibrated.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import chain
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from firmware_bridge.arrays import Floats
from firmware_bridge.core import ffi, lib
from monitor.framework.bundle import Bundle
from monitor.framework.monitor import Monitor, Setup
from monitor.framework.records import SPEED, AlarmEvent, Block, Channel, Column, Fact, Output, Table
from monitor.framework.section import Section
from monitor.framework.sensor_checks import Checks, Distrust, Fault, Passed, Proof, Verdict
from monitor.framework.streams.windows import bridge_gaps
from monitor.rail.axle_echo import AxlePairs
from monitor.rail.calibration import Timing, channel_gains
from monitor.rail.ride.sheet import CarBodySheet
from monitor.rail.sheet import RailSheet
from monitor.road.sheet import RoadSheet
from monitor.sensors.car_body import CarBodyChecks
from monitor.sensors.rail import RailChecks
from monitor.sensors.road import RoadChecks
from monitor.sensors.wheel_radius import WheelRadius

_WINDOW_S = 1.0
_WINDOWS_TO_CLEAR = 5
_SLOW_SPEED_WINDOWS = 4
"""A slow speed is bridged across a shorter gap in the whole input, and so seems to outlive the rest."""
_MOVING_M_S = 3.0
_BRIDGED_SAMPLES = 3
_MOST_OF_A_BLOCK = 0.9
_EPISODES, _EPISODE_FADE = 5.0, 0.9
"""Spikes or clips that raise an alarm, and the share of them that is still remembered a window later."""
_COUNTS = ("missing", "impossible", "frozen", "spikes", "clips")
"""The fields of `rw_screen_counts`."""


@dataclass
class _Debounce:
    """One check's fault on one channel, which changes only after enough verdicts in a row."""

    fault: Verdict | None = None
    streak: int = 0

    def hear(self, verdict: Verdict) -> None:
        contrary = (verdict.fault is None) != (self.fault is None)
        self.streak = self.streak + 1 if contrary else 0
        if self.streak >= (verdict.windows if verdict.fault else _WINDOWS_TO_CLEAR):
            self.fault, self.streak = verdict if verdict.fault else None, 0


class Sensors(Monitor[Any, Section]):
    name = "sensors"
    purpose = "finds and masks faulty channels"

    def __init__(self, setup: Setup[Any, Section]) -> None:
        super().__init__(setup)
        self._channels: tuple[str, ...] = ()
        self._faults: dict[int, Verdict] = {}
        self._wheels: WheelRadius | None = None

    def needs(self) -> Sequence[Channel]:
        return [Channel(name, unit, required=False) for name, unit in self.sheet.channel_units().items()]

    def columns(self) -> Sequence[Column]:
        return [
            Column("time_s", "s", "end of the second that was judged"),
            Column("faulty_channels", "", "channels that are masked from now on"),
        ]

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        self._channels = channels
        self._window = np.empty((round(_WINDOW_S * self.rate_hz), len(channels)))
        self._checks = Checks(channels)
        self._gains: Floats | None = None
        self._timing: Timing | None = None
        if isinstance(self.sheet, RailSheet):
            if ((gains := channel_gains(self.sheet, channels)) != 1).any():
                self._gains = gains
            if self.sheet.commissioned and (pairs := AxlePairs(self.sheet, channels, self.rate_hz)).channels:
                self._wheels = WheelRadius(pairs, self.rate_hz)
            self._checks = RailChecks(self.sheet, channels, self.rate_hz, len(self._window))
        elif isinstance(self.sheet, RoadSheet):
            self._checks = RoadChecks(self.sheet, channels, self.rate_hz)
        elif isinstance(self.sheet, CarBodySheet):
            self._checks = CarBodyChecks(channels)
        self._screens = ffi.new("rw_screen[]", [asdict(self._checks.limits(name)) for name in channels])
        self._window_start, self._masked = ffi.from_buffer("double[]", self._window), ffi.new("size_t *")
        self._counts = self._of_screens("counts", np.uint32, len(_COUNTS))
        self._grains = self._of_screens("grain", np.float64, 1)[:, 0]
        self._debounces: dict[str, dict[int, _Debounce]] = {}
        """By check and channel, while it has a fault or may be getting one."""
        self._episodes = np.zeros((2, len(channels)))
        self._faulty_windows = np.zeros(len(channels), dtype=int)
        self._absent, self._missing, self._clipped = np.zeros((3, len(channels)), dtype=np.uint64)
        self._filled, self._moving = 0, False

    def health(self) -> dict[str, Fault | Literal["ok", "absent"]]:
        """The state of every channel of the sheet, as of the last whole second."""
        states: dict[str, Any] = dict.fromkeys(self.sheet.channel_units(), "absent")
        states |= dict.fromkeys(self._channels, "ok")
        states.update((self._channels[index], verdict.fault) for index, verdict in self._faults.items())
        return states

    def samples_until_due(self) -> float:
        return len(self._window) - self._filled

    def step(self, block: Block) -> Output:
        values, changed = block.take(self._channels), self._gains is not None
        if self._gains is not None:
            values /= self._gains
        rows: list[tuple[float, float]] = []
        alarms: list[AlarmEvent] = []
        shared: list[Distrust | Proof] = []
        start = 0
        while start < len(values) and self._channels:
            piece = values[start : start + len(self._window) - self._filled]
            changed |= self._screen(piece)
            start += len(piece)
            if self._filled == len(self._window):
                time_s = float(block.time_s[start - 1])
                alarms += (events := list(self._judge(time_s)))
                shared += self._news(time_s, events)
                rows.append((time_s, len(self._faults)))
        passed = block
        if changed:
            passed = Block(block.channels, block.time_s, block.values.copy())
            passed.values[:, [block.channels.index(name) for name in self._channels]] = values
        if isinstance(self.sheet, RailSheet):
            # Only a block tells which other channels travel with these.
            self._timing = self._timing or Timing(self.sheet, block.channels, self.rate_hz)
            passed = self._with_true_speed(self._timing.push(passed))
        return Output(np.array(rows) if rows else None, alarms, None if passed is block else passed, shared)

    def flush(self) -> Output:
        return Output(block=self._with_true_speed(self._timing.flush()) if self._timing else None)

    def learned(self) -> Bundle:
        learned: Bundle = {"proven": 1} if self._checks.proven else {}
        return learned | ({"speed_scale": self._wheels.scale} if self._wheels else {})

    def recall(self, learned: Mapping[str, Any]) -> None:
        self._checks.proven = bool(learned.get("proven"))
        if self._wheels:
            self._wheels.recall(float(learned["speed_scale"]))

    def summary(self) -> Mapping[str, Fact]:
        faulty = ", ".join(f"{self._channels[i]} ({verdict.fault})" for i, verdict in self._faults.items())
        facts: dict[str, Fact] = {"channels": len(self._channels), "faulty_now": faulty or "none"}
        if self._channels:
            facts |= {name: int(counts.sum()) for name, counts in self._sample_counts().items()}
        if self._wheels:
            facts["speed_gain"] = round(self.sheet.speed_sensor.gain * self._wheels.scale, 5)
        return facts

    def tables(self) -> Mapping[str, Table]:
        columns = [
            Column("channel", "", "the channel's name"),
            Column("state", "", "ok, absent, or its fault at the end of the run"),
            Column("masked_s", "s", "time under an alarm"),
            Column("removed_samples", "", "spikes, and impossible or frozen readings", digits=12),
            Column("clipped_samples", "", "at the end of the sensor's range", digits=12),
            Column("missing_samples", "", "that never came", digits=12),
        ]
        figures = np.column_stack([self._faulty_windows * _WINDOW_S, *self._sample_counts().values()])
        own, unknown = dict(zip(self._channels, figures.tolist(), strict=True)), [np.nan] * figures.shape[1]
        rows = [(name, state, *own.get(name, unknown)) for name, state in self.health().items()]
        return {"channels": Table(columns, rows)}

    def _of_screens(self, field: str, kind: type[np.generic], count: int) -> NDArray[Any]:
        """A view of one field, with a row for each channel."""
        memory = np.frombuffer(ffi.buffer(self._screens), np.uint8).reshape(-1, ffi.sizeof("rw_screen"))
        return memory[:, ffi.offsetof("rw_screen", field) :].view(kind)[:, :count]

    def _with_true_speed(self, block: Block) -> Block:
        return self._wheels.corrected(block) if self._wheels else block

    def _sample_counts(self) -> dict[str, NDArray[np.uint64]]:
        """By channel, up to the latest sample."""
        absent, missing, clipped = self._absent.copy(), self._missing.copy(), self._clipped.copy()
        self._count_window(absent, missing, clipped)
        return {
            "removed_samples": absent - missing - clipped,
            "clipped_samples": clipped,
            "missing_samples": missing,
        }

    def _count_window(
        self, absent: NDArray[np.uint64], missing: NDArray[np.uint64], clipped: NDArray[np.uint64]
    ) -> list[int]:
        """Adds this window's samples to the counts, and gives the channels that lack any."""
        if not (holes := np.isnan(self._window[: self._filled])).any():
            return []
        absent += (lacking := holes.sum(axis=0, dtype=np.uint64))
        missing += self._counts[:, _COUNTS.index("missing")]
        counts = ffi.from_buffer("uint64_t[]", clipped)
        lib.rw_screen_count_clipped(len(clipped), self._window_start, self._filled, counts)
        return list(np.flatnonzero(lacking))

    def _screen(self, piece: Floats) -> bool:
        """Masks a piece of one window in place, and tells whether that changed it.

        The window keeps the samples of a faulty channel, so that the checks can see it recover.
        """
        count, width = piece.shape
        kept = self._window[self._filled : self._filled + count]
        kept[:], self._masked[0] = piece, 0
        place = self._window_start + self._filled * width
        lib.rw_screen_run(self._screens, width, place, count, self._moving, self._masked)
        self._filled += count
        if not (self._masked[0] or self._faults):
            return False
        piece[:] = kept
        # What a dead channel sends again is used at once.
        piece[:, [index for index, verdict in self._faults.items() if verdict.fault != "dead"]] = np.nan
        return True

    def _judge(self, time_s: float) -> Iterator[AlarmEvent]:
        gappy = self._count_window(self._absent, self._missing, self._clipped)
        self._filled, window = 0, self._window
        counted = list(self._counted_verdicts())
        for column in gappy:
            window[:, column] = bridge_gaps(window[:, column], _BRIDGED_SAMPLES)
        self._moving = (
            SPEED not in self._channels
            or not (np.abs(window[:, self._channels.index(SPEED)]) < _MOVING_M_S).any()
        )
        for verdict in chain(counted, self._checks.verdicts(window, self._grains)):
            self._hear(verdict)
        before, faults = self._faults, dict[int, Verdict]()
        for debounces in self._debounces.values():
            for index, debounce in debounces.items():
                if debounce.fault:
                    faults.setdefault(index, debounce.fault)
        self._faults = dict(sorted(faults.items()))
        if faults:
            self._faulty_windows[list(faults)] += 1
        for index in sorted(before.keys() ^ self._faults.keys()):
            yield self._event(time_s, self._faults.get(index) or before[index], index in self._faults)

    def _hear(self, verdict: Verdict | Passed) -> None:
        debounces = self._debounces.setdefault(verdict.check, {})
        if isinstance(verdict, Passed):
            for index in [index for index in debounces if index in verdict.channels]:
                self._hear(Verdict(index, verdict.check))
        elif verdict.fault:
            debounces.setdefault(verdict.channel, _Debounce()).hear(verdict)
            # Checks run from plain to subtle, and a faulty channel is no witness in the later ones.
            self._window[:, verdict.channel] = np.nan
        elif debounce := debounces.get(verdict.channel):
            debounce.hear(verdict)
            if not debounce.fault:
                del debounces[verdict.channel]

    def _news(self, time_s: float, events: Sequence[AlarmEvent]) -> Iterator[Distrust | Proof]:
        for event in events:
            if event.event == "raised" and event.evidence["fault"] == "implausible":
                yield Distrust(event.subject, time_s)
        if self._checks.proven:
            yield Proof(time_s)

    def _counted_verdicts(self) -> Iterator[Verdict | Passed]:
        """From what the screens counted in this window."""
        self._episodes *= _EPISODE_FADE
        eventful = self._counts.any(axis=1) | (self._episodes >= _EPISODES / 2).any(axis=0)
        if not eventful.any():
            yield Passed(range(len(self._channels)), "screen")
            return
        yield Passed(np.flatnonzero(~eventful).tolist(), "screen")
        mostly = _MOST_OF_A_BLOCK * len(self._window)
        # When every channel is missing at once, the input has failed and no sensor is to blame.
        silent = int(np.isnan(self._window).all(axis=1).sum()) if len(self._channels) > 1 else 0
        sensors = [index for index, name in enumerate(self._channels) if name != SPEED]
        only_speed = len(sensors) > 1 and np.isnan(self._window[:, sensors]).all(axis=1).sum() > mostly
        for index in np.flatnonzero(eventful).tolist():
            screen, (spikes, clips) = self._screens[index], self._episodes[:, index].tolist()
            counts = screen.counts
            if counts.missing - silent > mostly:
                yield Verdict(
                    index, "screen", "dead", "gives no samples", _SLOW_SPEED_WINDOWS if only_speed else 2
                )
            elif counts.frozen > mostly:
                yield Verdict(index, "screen", "stuck", f"is stuck at {screen.last:.4g}", windows=2)
            elif counts.impossible > len(self._window) - mostly:
                reason = f"reads beyond {screen.limit:g}, which is impossible (a wrong unit?)"
                yield Verdict(index, "screen", "implausible", reason, windows=2)
            elif counts.spikes + counts.impossible and spikes + counts.spikes + counts.impossible > _EPISODES:
                yield Verdict(index, "screen", "spiking", "has spikes that no other channel shows", windows=1)
            elif counts.clips and clips + counts.clips > _EPISODES:
                reason = f"is clipped: it reads only {screen.low:.4g} to {screen.high:.4g}"
                yield Verdict(index, "screen", "saturated", reason, windows=2)
            elif counts.missing + counts.frozen < mostly and max(spikes, clips) < _EPISODES / 2:
                yield Verdict(index, "screen")
            if counts.spikes or counts.impossible or counts.clips:
                episodes = (counts.spikes + counts.impossible, counts.clips)
                self._episodes[:, index] = np.minimum(self._episodes[:, index] + episodes, 2 * _EPISODES)
        self._counts[:] = 0

    def _event(self, time_s: float, verdict: Verdict, raised: bool) -> AlarmEvent:
        channel = self._channels[verdict.channel]
        message = f"The channel {channel} " + (
            f"{verdict.reason}. It is left out until it recovers." if raised else "has recovered."
        )
        event: Literal["raised", "cleared"] = "raised" if raised else "cleared"
        return AlarmEvent(
            time_s, self.name, channel, event, "alert", message, evidence={"fault": verdict.fault}
        )
