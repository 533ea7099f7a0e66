"""The coach's daemon over a simulated day, as fast as it steps.

Four simulated legs from stop to stop, each with its own speed, load and track, repeat at random.
Only speed comes on CAN, since a day of 55 channels on CAN would take hours to parse.
"""

import sys

import numpy as np

from tests.soak.coach import LEG_S, RATE_HZ, leg, running_coach
from tests.validation.row import Row
from tests.validation.runner import print_rows

LEGS = ((160, 1.0), (90, 1.3), (200, 1.15), (120, 0.95))
"""Top speed in km/h, and load factor."""
# Small quotas, so that files roll over and the oldest are deleted many times a day.
_SETTINGS = "results_mb = 200\nclips_mb = 100\nrecordings_mb = 100"


def rows(hours):
    legs = [leg(*kind, seed) for seed, kind in enumerate(LEGS)]
    order = np.random.default_rng(0).integers(len(legs), size=(hours, 3600 // LEG_S))
    hourly_mb = []
    with running_coach(on_serial=["ws*", "bogie*", "car*"], settings=_SETTINGS) as coach:
        for hour, chosen in enumerate(order, 1):
            after_leg_mb = []
            for index in chosen:
                coach.rush(coach.ticks([legs[index]]))
                after_leg_mb.append(coach.memory_mb())
            hourly_mb.append(np.mean(after_leg_mb))
            yield Row(f"hour {hour}", "mean resident memory, MB", hourly_mb[-1])
            yield Row(f"hour {hour}", "peak so far, MB", coach.memory_mb("VmHWM"), at_most=250)
        coach.catch_up()
        case, status = f"{hours} h", coach.status()
        yield Row(case, "processor time, s", coach.cpu_s())
        coach.finish()
        yield Row(case, "the report, MB", (coach.out / "report.html").stat().st_size / 1e6, at_most=15)
    yield Row(case, "peak memory with the report at the stop, MB", coach.peak_mb, at_most=250)
    # The first hours fill the clips' memory, the report's budget and the cache of gains.
    settled = hourly_mb[hours // 4 :]
    yield Row(case, "growth after the first quarter, MB an hour", _slope(settled), at_most=0.25)
    yield Row(case, "hours stepped", status["samples"] / RATE_HZ / 3600, at_least=hours - 0.01)
    yield Row(case, "frames lost", sum(source["lost_frames"] for source in status["sources"]), at_most=0)
    raised = [event for event in coach.events() if event["event"] == "raised"]
    for event in raised:
        yield Row(f"{event['monitor']}: {event['message']}", "at s", event["time_s"])
    yield Row(case, "alarms raised", len(raised))
    failures = [event for event in coach.events() if event["monitor"] == "supervisor"]
    yield Row(case, "failures of a monitor or the disk", len(failures), at_most=0)


def _slope(values):
    return np.polyfit(np.arange(len(values)), values, 1)[0] if len(values) > 1 else np.nan


if __name__ == "__main__":
    sys.exit(bool(print_rows("memory", __doc__, rows(int(sys.argv[1]) if sys.argv[1:] else 24))))
