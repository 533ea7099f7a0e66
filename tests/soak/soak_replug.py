"""Each of the coach's sources is unplugged at speed and plugged in again, and then both at once."""

import time

from tests.soak.coach import RATE_HZ, leg, running_coach
from tests.validation.row import Row

_START_S, _ROUND_S, _AWAY_S = 55, 14, 4
_ROUNDS = (("rig_bus",), ("rig_line",), ("rig_bus", "rig_line"))


def rows():
    with running_coach() as coach:
        coach.rush(coach.ticks([leg()[: _START_S * RATE_HZ]]))
        coach.catch_up()
        later = leg()[_START_S * RATE_HZ :][: len(_ROUNDS) * _ROUND_S * RATE_HZ]
        batches = list(coach.ticks([later]))
        for number, names in enumerate(_ROUNDS):
            yield from _round(coach, names, batches[number * _ROUND_S :][:_ROUND_S])
        status = coach.status()
        coach.finish()
    parts = [*status["sources"], *status["sensors"]]
    yield Row("at the end", "sources and sensors not ok", sum(p["state"] != "ok" for p in parts), at_most=0)
    blamed = [event for event in coach.events() if event["monitor"] not in ("sources", "sensors")]
    yield Row("at the end", "alarms about the vehicle or a monitor", len(blamed), at_most=0)


def _round(coach, names, seconds):
    """`seconds` holds a batch of ticks for each."""
    case, samples = " and ".join(names), coach.status()["samples"]
    for name in names:
        coach.cables[name].unplug()
    yield Row(case, "s until reported", _delay_s(coach, names, "raised", seconds[:_AWAY_S]), at_most=1)
    if len(names) == 1:
        stepped_s = (coach.status()["samples"] - samples) / RATE_HZ
        yield Row(case, f"s stepped of the {_AWAY_S} without it", stepped_s, at_least=_AWAY_S - 0.5)
    for name in names:
        coach.cables[name].plug()
    # A port is tried every 5 s at the least.
    yield Row(case, "s until back", _delay_s(coach, names, "cleared", seconds[_AWAY_S:]), at_most=6)


def _delay_s(coach, names, change, batches):
    """Plays on, and tells how long it took until every one of these sources had such an event."""
    known, start_s, heard_s = len(coach.log), time.monotonic(), {}

    def listen(_):
        for alarm in (line["alarm"] for line in coach.log[known:] if "alarm" in line):
            if (alarm["monitor"], alarm["event"]) == ("sources", change):
                heard_s.setdefault(alarm["subject"], time.monotonic() - start_s)

    coach.play(batches, listen, wait=False)
    return max(heard_s.get(name, float("inf")) for name in names)
