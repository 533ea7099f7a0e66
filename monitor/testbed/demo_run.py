"""The rig and the monitor in one process, joined by a virtual bus and a virtual serial cable."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import chain, starmap, takewhile
from pathlib import Path

from firmware_bridge.can.can_reports import AlarmReport
from firmware_bridge.errors import InputError, RidewatchError
from firmware_bridge.tally import Tally
from monitor.config.loading import load_config
from monitor.inputs.live.live_feed import LiveFeed
from monitor.outputs.console import activity, console
from monitor.outputs.monitoring import can_output, monitor_feed
from monitor.rig.links import CABLE_BAUD, RigLine, virtual_cable
from monitor.rig.player import Listener, Playback, play
from monitor.rig.scenario import Scenario, simulate_scenario
from monitor.rig.wiring import Encoder
from monitor.supervisor.pipeline import Pipeline
from monitor.testbed import bench
from monitor.testbed.scenarios import load_scenario

_SCENARIO = "metro-dip"
_PACE = 8
_FIRST_BEAT_S = 60.0
_BUS = bench.BusAddress("virtual", "demo")


def run_demo(out: Path) -> None:
    scenario, config = load_scenario(_SCENARIO)
    console.print(f"Simulated: {scenario.description[0].lower()}{scenario.description[1:]}.")
    with activity("Simulating") as status, virtual_cable(out / "serial.pty") as (own_port, their_port):
        wanted = Pipeline(config).wanted
        channels = [channel for channel in config.vehicle.channel_units() if channel in wanted]
        wiring = bench.wire(config, channels, bench.INERTIAL_UNIT)
        config = load_config(bench.write_monitor_files(out, scenario, config, wiring, _BUS, their_port))
        blocks = bench.blocks_of(simulate_scenario(scenario, config.vehicle, config.rate_hz), channels)
        ticks = chain.from_iterable(starmap(Encoder(wiring, (), scenario.seed).ticks, blocks))
        pipeline, stop = Pipeline(config), threading.Event()
        pipeline.start(channels, "The demo", status.show_design)
        console.print(
            f"Sending {scenario.seconds:g} s at {_PACE} times real time: "
            f"{len(channels) - len(wiring.serial_channels)} channels on CAN, "
            f"{len(wiring.serial_channels)} on a serial line."
        )
        with (
            closing(_BUS.open(config)) as bus,
            closing(RigLine(own_port, CABLE_BAUD, Tally("rig"))) as line,
            closing(LiveFeed(config, wanted, config.rate_hz, stop)) as feed,
            ThreadPoolExecutor(1) as rig,
        ):
            listener = Listener(bus, bench.report_ids(config).start, on_alarm=lambda _: None)

            def play_then_stop() -> Playback:
                try:
                    listener.await_heartbeat(_FIRST_BEAT_S)  # Progress is counted from the first one.
                    return play(takewhile(lambda _: not stop.is_set(), ticks), _PACE, bus, line, listener)
                finally:
                    stop.set()

            sinks = can_output(pipeline, feed, out)
            playing = rig.submit(play_then_stop)
            try:
                monitor_feed(pipeline, feed, "a simulated run over CAN and serial", out, status, sinks)
            finally:
                stop.set()
            if failure := playing.result().failure:
                raise InputError(failure)
    _compare_with_truth(scenario, listener.alarms)


def _compare_with_truth(scenario: Scenario, alarms: Sequence[AlarmReport]) -> None:
    (dip,) = scenario.expect
    found_m = next((alarm.distance_m for alarm in alarms if dip.met_by(alarm)), None)
    if found_m is None:
        raise RidewatchError(
            f"The dip at {dip.distance_m:g} m raised no alarm, which is a fault in ridewatch."
        )
    console.print(
        f"The alarm on CAN puts the dip at {found_m:.1f} m. It really is at {dip.distance_m:.1f} m."
    )
