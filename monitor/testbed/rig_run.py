"""One run of `ridewatch rig`, from its options to its verdict."""

import logging
import shlex
import tomllib
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rich.text import Text

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError, InputError
from firmware_bridge.tally import Tally
from monitor.config.loading import Config
from monitor.inputs.logs.log_feed import open_log
from monitor.outputs.console import Activity, activity, console
from monitor.rail.sheet import RailSheet
from monitor.rig.links import CABLE_BAUD, RigLine, virtual_cable
from monitor.rig.player import Listener, Playback, play
from monitor.rig.scenario import PLANTS, Scenario, simulate_scenario
from monitor.rig.verdict import Check, describe, judge, junit_xml
from monitor.rig.wiring import Encoder, Tick, Wiring
from monitor.testbed import bench
from monitor.testbed.bench import BusAddress
from monitor.testbed.scenarios import load_scenario

_PACES = (0.01, 1000)
_warn = logging.getLogger("ridewatch").warning
Blocks = Iterator[tuple[Floats, Floats]]


@dataclass(frozen=True)
class RigOptions:
    log: Path | None
    can: str | None
    can_options: list[str]
    serial: str | None
    baud: int
    channels: list[str]
    on_serial: list[str]
    pace: float
    wait_s: float
    out: Path


def run_rig(source: str | None, vehicle: str | None, options: RigOptions) -> bool:
    """Tells whether every check passed."""
    junit = options.out / "junit.xml"
    junit.unlink(missing_ok=True)  # An earlier verdict must not pass for this run's.
    scenario, config = load_scenario(source, config=vehicle)
    _refuse_contradictions(scenario, options)
    with ExitStack() as stack, activity("Simulating") as status:
        channels, blocks = _samples(scenario, config, options, stack)
        if options.can or options.serial:
            own_bus = their_bus = _bus_address(options.can, options.can_options) if options.can else None
            own_port = their_port = options.serial
        else:
            bus_ends = stack.enter_context(virtual_cable(options.out / "can.pty"))
            own_bus, their_bus = (BusAddress("serial", end) for end in bus_ends)
            own_port, their_port = stack.enter_context(virtual_cable(options.out / "serial.pty"))
        wiring = _wiring(config, channels, options, has_bus=bool(own_bus), has_line=bool(own_port))
        bus = stack.enter_context(closing(own_bus.open(config))) if own_bus else None
        baud = options.baud if options.serial else CABLE_BAUD
        line = stack.enter_context(closing(RigLine(own_port, baud, Tally("rig")))) if own_port else None
        path = bench.write_monitor_files(options.out, scenario, config, wiring, their_bus, their_port, baud)
        console.print(f"Start the monitor with: ridewatch run --config {shlex.quote(str(path))}")

        listener = None
        if bus:
            base_id = bench.report_ids(config).start
            listener = Listener(bus, base_id, lambda alarm: console.print(f"Heard: {describe(alarm)}"))
        encoder = Encoder(wiring, scenario.link_faults, scenario.seed)
        try:
            if listener and options.wait_s:
                status.show("Waiting for the monitor's heartbeat")
                _await_fresh_monitor(listener, scenario, options.wait_s)
        except InputError as error:
            playback = Playback(failure=str(error))
        else:
            ticks = _ticks(encoder, blocks, status, None if options.log else scenario.seconds)
            playback = play(ticks, options.pace, bus, line, listener)
    if encoder.clipped_readings:
        _warn(f"{encoder.clipped_readings:,} readings were clipped to their CAN signal's range.")

    checks = [Check("the run is played to its end", not playback.failure, playback.failure or "")]
    if listener and (options.wait_s or listener.beat or scenario.expect):
        checks += listener.checks(playback.end_s)
        if source:
            checks += judge(scenario.expect, scenario.tolerate, listener.alarms)
    else:
        _warn("No monitor was heard, so no alarm was checked.")
    figures = _figures(playback)
    name = Path(source or options.log or config.name).stem
    junit.write_bytes(junit_xml(name, checks, playback.wall_s, figures | {"pace": options.pace}))
    _print_verdict(playback, figures, checks, junit)
    return all(check.passed for check in checks)


def _refuse_contradictions(scenario: Scenario, options: RigOptions) -> None:
    if not _PACES[0] <= options.pace <= _PACES[1]:
        raise ConfigError(f"--pace must lie between {_PACES[0]} and {_PACES[1]}, not {options.pace:g}.")
    if options.pace != 1 and any(fault.ppm for fault in scenario.link_faults):
        raise ConfigError("A clock's drift shows only against real time; leave out --pace.")
    if options.serial and not options.can and scenario.expect:
        raise ConfigError("The scenario expects alarms, and they come back on CAN; add --can.")
    if options.can and not options.serial and options.on_serial:
        raise ConfigError("--on-serial needs a port; add --serial.")
    if options.can_options and not options.can:
        raise ConfigError("--can-option needs a bus; add --can.")
    for key in (*PLANTS, "sensors", "sensor_faults"):
        if options.log and getattr(scenario, key):
            raise ConfigError(f"A log is played as it was recorded; take the key {key} out of the scenario.")


def _samples(
    scenario: Scenario, config: Config, options: RigOptions, stack: ExitStack
) -> tuple[list[str], Blocks]:
    units = config.vehicle.channel_units()
    if isinstance(config.vehicle, RailSheet):
        units |= config.vehicle.pressure_units()
    channels = bench.choose(list(units), options.channels, "--channel")
    if not options.log:
        return channels, bench.blocks_of(
            simulate_scenario(scenario, config.vehicle, config.rate_hz), channels
        )
    wanted = {channel: units[channel] for channel in channels}
    feed = stack.enter_context(closing(open_log(options.log, config, wanted, config.rate_hz)))
    if not feed.channels:
        raise InputError(f"{options.log} has none of the channels of {config.name}.")
    return list(feed.channels), bench.in_small_blocks((block.time_s, block.values) for block in feed.blocks())


def _bus_address(text: str, pairs: list[str]) -> BusAddress:
    interface, _, channel = text.partition(":")
    if not interface or not channel:
        raise ConfigError(f"--can takes INTERFACE:CHANNEL, such as socketcan:can0, not {text!r}.")
    options: dict[str, Any] = {}
    for pair in pairs:
        key, _, value = pair.partition("=")
        if not key or not value:
            raise ConfigError(f"--can-option takes KEY=VALUE, such as bitrate=500000, not {pair!r}.")
        options[key] = value
        with suppress(tomllib.TOMLDecodeError):
            options[key] = tomllib.loads(f"value = {value}")["value"]
    return BusAddress(interface, int(channel) if channel.isdecimal() else channel, options)


def _wiring(
    config: Config, channels: list[str], options: RigOptions, has_bus: bool, has_line: bool
) -> Wiring:
    chosen = bench.choose(channels, options.on_serial, "--on-serial") or bench.INERTIAL_UNIT
    wiring = bench.wire(config, channels, ["*"] if not has_bus else chosen if has_line else [])
    if wiring.messages:
        on_bus, needed = len(channels) - len(wiring.serial_channels), wiring.can_bits_per_s * options.pace
        console.print(f"CAN: {on_bus} channels in {len(wiring.messages)} messages, {needed / 1e3:.0f} kbit/s")
    if wiring.serial_channels:
        needed = wiring.serial_bits_per_s * options.pace
        console.print(f"Serial: {len(wiring.serial_channels)} channels, {needed / 1e3:.0f} kbit/s")
        if options.serial and needed > options.baud:
            _warn(f"That is more than --baud {options.baud} carries, so the run will fall behind.")
    return wiring


def _await_fresh_monitor(listener: Listener, scenario: Scenario, wait_s: float) -> None:
    listener.await_heartbeat(wait_s)
    if scenario.expect and listener.beat and listener.beat.state != "waiting":
        raise InputError(
            "The monitor has had samples before, so its times and distances are off; restart it."
        )


def _ticks(encoder: Encoder, blocks: Blocks, status: Activity, seconds: float | None) -> Iterator[Tick]:
    for time_s, values in blocks:
        status.show(f"Playing, at {time_s[0]:,.0f} s", seconds and time_s[0] / seconds)
        yield from encoder.ticks(time_s, values)


def _figures(playback: Playback) -> dict[str, object]:
    quantiles = {"jitter_median_ms": 0.5, "jitter_p99_ms": 0.99, "jitter_worst_ms": 1.0}
    jitter = {name: round(playback.jitter_ms(quantile), 3) for name, quantile in quantiles.items()}
    return {"can_frames": playback.can_frames, "serial_bytes": playback.serial_bytes, **jitter}


def _print_verdict(playback: Playback, figures: dict[str, object], checks: list[Check], junit: Path) -> None:
    if playback.wall_s:
        console.print(
            f"Played {playback.end_s:.1f} s in {playback.wall_s:.1f} s: "
            f"{playback.can_frames:,} CAN frames and {playback.serial_bytes:,} serial bytes"
        )
        jitter = "Jitter: median {jitter_median_ms} ms, 99 % {jitter_p99_ms} ms, worst {jitter_worst_ms} ms"
        console.print(jitter.format_map(figures))
    for check in checks:
        mark = ("PASS", "bold green") if check.passed else ("FAIL", "bold red")
        console.print(Text.assemble(mark, f" {check.name}", check.detail and f": {check.detail}"))
    console.print(f"JUnit: {junit}")
