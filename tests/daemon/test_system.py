from types import SimpleNamespace

import numpy as np

from monitor.daemon import system
from monitor.framework.records import Block
from monitor.supervisor.pipeline import Results


def test_the_watchdog_starves_only_when_samples_arrive_and_none_is_stepped(monkeypatch):
    now_s, pings, feed = 0, [], SimpleNamespace(heard_s={})
    monkeypatch.setenv("WATCHDOG_USEC", "4000000")
    monkeypatch.setattr(system, "time", SimpleNamespace(monotonic=lambda: now_s))
    monkeypatch.setattr(system, "notify", lambda _: pings.append(now_s))
    watchdog, block = system.Watchdog(feed), Block(("a",), np.zeros(1), np.zeros((1, 1)))
    for now_s in range(1, 121):
        silent, stuck = 30 < now_s <= 60, now_s > 90
        if not silent:
            feed.heard_s["bus"] = now_s
        watchdog.write(block.cut(0, 0) if silent or stuck else block, Results())
    assert pings == list(range(1, 90 + round(system.STALLED_S)))
