"""A million of a healthy coach's frames are corrupted, from one in a hundred to nine in ten.

A serial frame has a bit flipped. A CAN frame is cut short, since a controller would reject a flipped bit.
"""

from collections import Counter

from monitor.rig.scenario import LinkFault
from tests.soak.coach import LEG_S, RATE_HZ, leg, running_coach
from tests.validation.row import Row

SHARES = (0.01, 0.1, 0.3, 0.5, 0.9)
"""Of all frames, for one leg each."""


def rows():
    faults = [
        LinkFault(link=link, kind="corrupt", share=share, from_s=number * LEG_S, until_s=(number + 1) * LEG_S)
        for number, share in enumerate(SHARES)
        for link in ("can", "serial")
    ]
    with running_coach() as coach:
        coach.rush(coach.ticks([leg()] * len(SHARES) + [leg()[: 5 * RATE_HZ]], faults))
        counters = coach.finish()
    case = f"{len(SHARES) * LEG_S} s"
    skipped = counters["rig_bus.short_frames"] + counters["rig_line.lost_frames"]
    raised = Counter(event["monitor"] for event in coach.events() if event["event"] == "raised")
    of_input = raised.pop("sources", 0) + raised.pop("sensors", 0)
    failures = raised.pop("supervisor", 0) + sum(n for key, n in counters.items() if key.endswith("failures"))
    yield Row(case, "corrupted frames that were counted and skipped", skipped, at_least=1e6)
    yield Row(case, "failures of a monitor, a port or an output", failures, at_most=0)
    yield Row(case, "alarms about sources and sensors", of_input)
    yield Row(case, f"alarms about the vehicle or track {dict(raised) or ''}", raised.total(), at_most=0)
