"""The cost of input at a coach's load: decoding its CAN traffic, reading a log, and listening live."""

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

from firmware_bridge.can.dbc import Dbc
from firmware_bridge.can.decoder import CanDecoder
from firmware_bridge.tally import Tally
from monitor.config.input_settings import InputSettings
from monitor.config.loading import load_config
from monitor.inputs.live.live_feed import LiveFeed
from monitor.inputs.logs.log_feed import open_log
from monitor.rig.sensors import sensors_of
from monitor.rig.wiring import STAMP_SIGNAL, Encoder, Wiring
from tests.benchmarks.timing import race
from tests.support.simulating import simulate
from tests.validation.row import Row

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
    run = simulate(config="coach", seconds=2)
    wiring = Wiring(sensors_of(load_config("coach").vehicle), (), RATE_HZ, range(0))
    path.write_text(wiring.dbc())
    values = np.column_stack([run.channels[channel] for channel in wiring.channels])
    ticks = Encoder(wiring, (), 0).ticks(run.time_s, values)
    frames = [(tick.time_s, *frame) for tick in ticks for frame in tick.can_frames]
    dbc, oracle = Dbc(path, "bus"), cantools.database.load_file(path)
    signals = [signal for signal in dbc.signals if signal.name != STAMP_SIGNAL]
    decoder = CanDecoder(dbc, signals, Tally("bus"), STAMP_SIGNAL)
    decoded = decoder.decode(frames)
    for (_, key, data), stream, row in zip(frames, decoded.stream, decoded.values, strict=True):
        expected = oracle.decode_message(key, data, decode_choices=False)
        names = [signal.name for signal in decoder.streams[stream]]
        np.testing.assert_allclose(row[: len(names)], [expected[name] for name in names], rtol=1e-9)
    for size in (2 * len(wiring.messages), RATE_HZ * len(wiring.messages)):
        batches = [frames[at : at + size] for at in range(0, len(frames), size)]
        yield race(
            f"Decoding {len(signals)} channels, batches of {size} frames",
            "cantools",
            lambda batches=batches: deque(map(decoder.decode, batches), 0),
            lambda: deque((oracle.decode_message(key, data) for _, key, data in frames), 0),
            len(frames),
            mark=5,
            goal=20,
            rounds=15,
        )


def replay(path, seconds=100):
    table = np.column_stack(
        (np.arange(seconds * RATE_HZ) / RATE_HZ, RNG.normal(0, 5, (seconds * RATE_HZ, 56)))
    )
    with gzip.open(path, "wt", compresslevel=4) as file:
        np.savetxt(file, table, "%.3f", ",", header=",".join(("time_s", *WANTED)), comments="")
    spent_s = cpu_s(lambda: list(open_log(path, InputSettings(), WANTED, RATE_HZ).blocks()))
    yield Row("Gzipped CSV to blocks", "x real time", seconds / spent_s)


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
    with closing(LiveFeed(InputSettings(sources={"bus": source}), WANTED, RATE_HZ, stop)) as feed:
        threading.Timer(start_s + LIVE_S - time.monotonic(), stop.set).start()
        spent_s = cpu_s(lambda: delays_s.extend(time.monotonic() - start_s - b.time_s for b in feed.blocks()))
    median_ms, worst_ms = 1000 * np.percentile(np.concatenate(delays_s)[RATE_HZ:], [50, 99])
    yield Row("Live over a pty", "% of a core", 100 * spent_s / LIVE_S)
    yield Row("From sending a frame to its block", f"99th percentile, ms (median {median_ms:.1f})", worst_ms)


def rows():
    with tempfile.TemporaryDirectory() as folder:
        (dbc_path := Path(folder, "coach.dbc")).write_text(DBC)
        yield from decoding(Path(folder, "rig.dbc"))
        yield from replay(Path(folder, "coach.csv.gz"))
        yield from live(dbc_path)
