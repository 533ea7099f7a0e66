"""1,000 vehicles, each with its own account and TLS connection, and two collectors into one PostgreSQL.

They send real track sections through the product's link, but keep their outboxes in memory.
"""

import json
import multiprocessing
import os
import selectors
import subprocess
import time
import traceback
from collections import deque
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import closing
from pathlib import Path

import numpy as np

from monitor.fleet.store import FleetStore
from monitor.telemetry.link import MESSAGES, ONLINE, PRESENCE, RECEIPTS, Link
from monitor.telemetry.messages import MOST_IN_FLIGHT, receipt_of, unpack, unpack_receipts
from tests.support.back_office import COLLECTORS
from tests.support.daemons import PATIENCE_S
from tests.validation.row import Row

NAMES = [f"car{number}" for number in range(1000)]
PERIOD_S, STEADY_S = 12.0, 24.0
"""At 120 km/h a vehicle sends four sections and a summary a minute. Here all five are sections."""
BACKLOG = 20
"""Messages that each vehicle then sends at once: 10 km of tunnel."""
_PROCESSES = 4
"""paho waits with select(), which takes only a process's first 1,024 files."""


class _Car:
    def __init__(self, name, settings):
        self.name, self.link = name, Link(settings, name, PRESENCE + name)
        self.link.subscribe(RECEIPTS + name, qos=0)
        self.link.client.publish(PRESENCE + name, ONLINE, qos=1, retain=True)
        self.waiting, self.flying = deque(), {}

    def step(self, spans):
        self.link.poll(0)
        while self.link.inbox:
            for receipt in unpack_receipts(self.link.inbox.popleft().payload):
                spans.append((self.flying.pop(receipt), time.monotonic()))
        while self.waiting and len(self.flying) < MOST_IN_FLIGHT:
            queued_s, payload = self.waiting.popleft()
            self.flying[receipt_of(payload)] = queued_s
            self.link.client.publish(MESSAGES + self.name, payload, qos=1)


def _play(cars, due):
    """`due` has a time, a car and a payload. Gives when each was queued and when its receipt came."""
    due, spans, start_s = deque(sorted(due, key=lambda entry: entry[0])), [], time.monotonic()
    count, swept_s = len(due), start_s
    with selectors.DefaultSelector() as selector:
        for car in cars:
            selector.register(car.link.client.socket(), selectors.EVENT_READ, car)
        while len(spans) < count and time.monotonic() < start_s + PATIENCE_S:
            busy = {key.data for key, _ in selector.select(0.01)}
            while due and start_s + due[0][0] <= time.monotonic():
                at_s, car, payload = due.popleft()
                car.waiting.append((start_s + at_s, payload))
                busy.add(car)
            if time.monotonic() > swept_s + 2:  # For pings, and for writes that had to wait.
                busy, swept_s = cars, time.monotonic()
            for car in busy:
                car.step(spans)
    return spans


def _idle(cars, busy):
    """Keeps the cars pinging while `busy` runs, or the broker would drop them on a slow machine."""
    with ThreadPoolExecutor(1) as pool:
        task = pool.submit(busy)
        while wait([task], 2).not_done:
            for car in list(cars):
                car.link.poll(0)
        task.result()


def _drive(settings, payloads, together):
    cars, random = [], np.random.default_rng(len(payloads[0]))
    times_s = np.arange(0, STEADY_S, PERIOD_S) + random.uniform(0, PERIOD_S, (len(settings), 1))
    try:
        _idle(cars, lambda: cars.extend(_Car(*pair) for pair in settings.items()))
        _idle(cars, together.wait)
        due = [(t, car, payloads[i]) for car, ts in zip(cars, times_s, strict=True) for i, t in enumerate(ts)]
        steady = _play(cars, due)
        _idle(cars, together.wait)
        burst = _play(cars, [(0.0, car, payload) for car in cars for payload in payloads[-BACKLOG:]])
        together.wait()
    except Exception:
        traceback.print_exc()
        together.abort()
        raise
    return steady, burst


def _cpu_s(pid):
    """With its live children's."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    return sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK") + sum(map(_cpu_s, children))


def rows(broker, postgres, sections):
    payloads = [unpack(one).model_copy(update={"sequence": n}).pack() for n, one in enumerate(sections)]
    collectors = [broker.collector(a, postgres.url(), stdout=subprocess.PIPE) for a in COLLECTORS]
    servers = {"the broker": [broker.process], "a collector": collectors, "PostgreSQL": [postgres.process]}
    spawning, used_s = multiprocessing.get_context("spawn"), []
    try:
        assert all(json.loads(process.stdout.readline())["event"] == "ready" for process in collectors)
        with spawning.Manager() as manager, ProcessPoolExecutor(_PROCESSES, spawning) as pool:
            together = manager.Barrier(_PROCESSES + 1, timeout=2 * PATIENCE_S)
            shares = (
                {name: broker.settings(name) for name in NAMES[n::_PROCESSES]} for n in range(_PROCESSES)
            )
            running = [pool.submit(_drive, share, payloads[n:], together) for n, share in enumerate(shares)]
            for _ in range(3):
                together.wait()
                used_s.append([sum(_cpu_s(process.pid) for process in group) for group in servers.values()])
            steady, burst = (
                np.concatenate(spans) for spans in zip(*(run.result() for run in running), strict=True)
            )
        broker_kb = int(Path(f"/proc/{broker.process.pid}/status").read_text().split("VmHWM:")[1].split()[0])
    finally:
        for process in collectors:
            process.terminate()
        logs = [process.communicate()[0].splitlines() for process in collectors]
    with closing(FleetStore(postgres.url("reader"))) as store:
        ((stored, disk_bytes),) = store.query(
            "SELECT count(*), pg_total_relation_size('messages') FROM messages"
        )
    sent = len(NAMES) * (round(STEADY_S / PERIOD_S) + BACKLOG)
    least = min(json.loads(log[-1])["counters"]["collector.stored"] for log in logs)
    case = "1,000 vehicles at 120 km/h"
    backlog = max(((steady[:, 0] <= at_s) & (at_s < steady[:, 1])).sum() for at_s in steady[:, 0])
    yield Row(case, "messages a second", len(steady) / np.ptp(steady), at_least=0.9 * len(NAMES) / PERIOD_S)
    yield Row(case, "largest backlog, messages", backlog, at_most=len(NAMES))
    yield Row(case, "from queueing to receipt, 99th percentile, s", np.percentile(np.diff(steady), 99))
    for name, cpu_s in zip(servers, np.diff(used_s, axis=0)[0], strict=True):
        yield Row(case, f"CPU of {name}, ms a message", 1000 * cpu_s / len(steady))
    case = "all 1,000 leave a 10 km tunnel"
    yield Row(case, "backlog, messages", len(burst), at_least=len(NAMES) * BACKLOG)
    yield Row(case, "cleared in, s", np.ptp(burst))
    yield Row(case, "messages a second", len(burst) / np.ptp(burst))
    for name, cpu_s in zip(servers, np.diff(used_s, axis=0)[1], strict=True):
        yield Row(case, f"CPU of {name}, ms a message", 1000 * cpu_s / len(burst))
    yield Row(case, "the broker's peak memory, MB", broker_kb / 1000)
    yield Row(case, "messages stored in all", stored, sent, "sent", sent, sent)
    yield Row(case, "share of the less busy collector", least / sent, at_least=0.4)
    yield Row(case, "kB a message in PostgreSQL", disk_bytes / stored / 1000)
