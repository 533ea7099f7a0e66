"""A live feed on a simulated clock, with scripted ports."""

import threading
from collections import deque

import numpy as np

from monitor.config.input_settings import InputSettings
from monitor.inputs import sources
from monitor.inputs.live import live_feed
from tests.support.devices import imu_packet
from tests.support.inputs import joined

RATE_HZ = 200


class Host:
    """Stands in for the module `time`."""

    now_s = 0.0

    def monotonic(self):
        return self.now_s

    time = monotonic

    def sleep(self, seconds):
        self.now_s += 4 * seconds  # Fewer rounds than in life, to keep the tests quick.


class ScriptedPort:
    fault = None

    def __init__(self, host, arrivals, end_s):
        self._host, self._arrivals, self._end_s = host, deque(arrivals), end_s

    @property
    def receiving(self):
        return self._host.now_s < self._end_s

    def poll(self):
        return self._host.now_s

    def take(self):
        taken = []
        while self._arrivals and self._arrivals[0][0] <= self._host.now_s:
            taken.append(self._arrivals.popleft())
        return taken

    def close(self):
        pass


class Player:
    def __init__(self, monkeypatch):
        self._monkeypatch, self.host = monkeypatch, Host()

    def __call__(self, scripts, end_s, channels, wanted=None):
        """`scripts` has each source's settings, and what arrives when."""
        self._monkeypatch.setattr(live_feed, "time", self.host)
        for kind in (sources.CanReader, sources.SerialReader):
            self._monkeypatch.setattr(
                kind, "open", lambda own, _: ScriptedPort(self.host, scripts[own.tally.name][1], end_s)
            )
        inputs = InputSettings(sources={name: own[0] for name, own in scripts.items()}, channels=channels)
        feed = live_feed.LiveFeed(
            inputs, wanted or dict.fromkeys(channels, "m/s2"), RATE_HZ, threading.Event()
        )
        time_s, values = joined(feed.blocks())
        return time_s, values, feed.events(), feed.counters()


def delayed(true_s, seed):
    """Arrivals in order, after 0.5 ms and a random wait of 3 ms on average."""
    return np.maximum.accumulate(
        true_s + 0.0005 + np.random.default_rng(seed).exponential(0.003, len(true_s))
    )


def imu(protocol, true_s, clock=lambda s: s, seed=0):
    """It measures the true time, so that each sample shows how well it is aligned."""
    packets = [imu_packet(protocol, clock(s), (s, 0, 0)) for s in true_s]
    settings = {"kind": "serial", "port": "unused", "protocol": protocol}
    return settings, zip(delayed(true_s, seed), packets, strict=True)


def from_each(*names):
    return {name: {"signal": "acc_x", "source": name} for name in names}


def story(events):
    assert {event.monitor for event in events} <= {"sources"}
    return [(event.subject, event.event, event.evidence["cause"]) for event in events]
