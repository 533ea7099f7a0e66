"""The cost of input at a coach's load: 56 signals at 200 Hz in 14 CAN messages.

python -m tests.benchmarks.bench_inputs
"""

import gzip
import multiprocessing
import os
import struct
import tempfile
import threading
import time
from collections import deque
from contextlib import closing
from pathlib import Path

import cantools
import numpy as np

from firmware_bridge.can_decoder import CanDecoder
from firmware_bridge.dbc import Dbc
from firmware_bridge.tally import Tally
from monitor.rig.sensors import sensors_of
from monitor.rig.wiring import STAMP_SIGNAL, Encoder, Wiring
from monitor.supervisor.config import load_config
from monitor.supervisor.input_settings import InputSettings
from monitor.supervisor.live_feed import open_live
from monitor.supervisor.log_feed import open_log
from tests.support.simulating import simulate

MESSAGES, RATE_HZ, LIVE_S = 14, 200, 5
WANTED = {f"s{number}": "m/s2" for number in range(4 * MESSAGES)}
DBC = 'VERSION ""\n' + "".join(
    f"BO_ {key} M{key}: 8 N\n"
    + "".join(f' SG_ s{4 * key + n} : {16 * n}|16@1- (0.01,0) [0|0] "m/s2" N\n' for n in range(4))
    for key in range(MESSAGES)
)
RNG = np.random.default_rng(0)


def cpu_s(work):
    start_s = time.process_time()
    work()
    return time.process_time() - start_s


def decoding(path):
    """The coach's traffic as the rig sends it, in batches of 10 ms and of 1 s."""
    run = simulate(config="coach", seconds=4)
    wiring = Wiring(sensors_of(load_config("coach").vehicle), (), RATE_HZ, range(0))
    path.write_text(wiring.dbc())
    values = np.column_stack([run.channels[channel] for channel in wiring.channels])
    ticks = Encoder(wiring, (), 0).ticks(run.time_s, values)
    frames = [(tick.time_s, *frame) for tick in ticks for frame in tick.can_frames]
    dbc, oracle = Dbc(path, "bus"), cantools.database.load_file(path)
    signals = [signal for signal in dbc.signals if signal.name != STAMP_SIGNAL]
    decoder = CanDecoder(dbc, signals, Tally("bus"), STAMP_SIGNAL)
    for size in (2 * len(wiring.messages), RATE_HZ * len(wiring.messages)):
        batches = [frames[at : at + size] for at in range(0, len(frames), size)]
        ratios = [
            cpu_s(lambda: deque((oracle.decode_message(key, data) for _, key, data in frames), 0))
            / cpu_s(lambda batches=batches: deque(map(decoder.decode, batches), 0))
            for _ in range(7)
        ]
        print(f"decoding {len(signals)} channels in batches of {size}: {np.median(ratios):.1f} x cantools")


def replay(path, seconds=100):
    rows = np.column_stack(
        (np.arange(seconds * RATE_HZ) / RATE_HZ, RNG.normal(0, 5, (seconds * RATE_HZ, 56)))
    )
    with gzip.open(path, "wt", compresslevel=4) as file:
        np.savetxt(file, rows, "%.3f", ",", header=",".join(("time_s", *WANTED)), comments="")
    spent_s = cpu_s(lambda: list(open_log(path, InputSettings(), WANTED, RATE_HZ).blocks()))
    print(f"gzipped CSV to blocks: {seconds / spent_s:.0f} x real time")


def play(pty, start_s):
    for tick in range(LIVE_S * RATE_HZ):
        time.sleep(max(0, start_s + tick / RATE_HZ - time.monotonic()))
        frames = (struct.pack("<BIBI8xB", 0xAA, 5 * tick, 8, key, 0xBB) for key in range(MESSAGES))
        os.write(pty, b"".join(frames))


def live(path):
    far, near = os.openpty()
    source = {"kind": "can", "interface": "serial", "channel": os.ttyname(near), "dbc": path}
    start_s, stop, delays_s = time.monotonic() + 1, threading.Event(), []
    multiprocessing.get_context("fork").Process(target=play, args=(far, start_s)).start()
    with closing(open_live(InputSettings(sources={"bus": source}), WANTED, RATE_HZ, stop)) as feed:
        threading.Timer(start_s + LIVE_S - time.monotonic(), stop.set).start()
        spent_s = cpu_s(lambda: delays_s.extend(time.monotonic() - start_s - b.time_s for b in feed.blocks()))
    median_ms, worst_ms = 1000 * np.percentile(np.concatenate(delays_s)[RATE_HZ:], [50, 99])
    print(f"live over a pty: {spent_s / LIVE_S:.1%} of a core, {feed.counters()}")
    print(f"from sending to block: median {median_ms:.1f} ms, 99th percentile {worst_ms:.1f} ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        (dbc_path := Path(folder, "coach.dbc")).write_text(DBC)
        decoding(Path(folder, "rig.dbc"))
        replay(Path(folder, "coach.csv.gz"))
        live(dbc_path)
