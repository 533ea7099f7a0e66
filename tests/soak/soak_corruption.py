"""A million of a healthy coach's frames are corrupted, from just under the share that is withheld to 95 %.

A serial frame has a bit flipped. A CAN frame is cut short, since a controller would reject a flipped bit.
"""

from itertools import count

from monitor.rig.scenario import LinkFault
from monitor.rig.wiring import Encoder
from tests.soak.coach import LEG_S, RATE_HZ, leg, running_coach
from tests.validation.row import Row

SHARES = (0.015, 0.04, 0.2, 0.7, 0.95)
"""Of all frames, for one leg each, from and to this time in a leg, when the coach is at full speed."""
_ONSET_S = 70


def rows():
    faults = [
        LinkFault(link=link, kind="corrupt", share=share, from_s=from_s, until_s=from_s + LEG_S)
        for from_s, share in zip(count(_ONSET_S, LEG_S), SHARES)
        for link in ("can", "serial")
    ]
    with running_coach() as coach:
        coach.encoder = Encoder(coach.wiring, faults, seed=0)
        coach.rush(coach.ticks([leg()] * len(SHARES) + [leg()[: 2 * _ONSET_S * RATE_HZ]]))
        counters = coach.finish()
    case = f"{coach.sent // RATE_HZ} s"
    skipped = counters["rig_bus.short_frames"] + counters["rig_line.lost_frames"]
    raised = [event for event in coach.events() if event["event"] == "raised"]
    of_input = [event for event in raised if event["monitor"] in ("sources", "sensors")]
    of_input += [event for event in raised if (event["monitor"], event["subject"]) == ("supervisor", "place")]
    others = [event for event in raised if event not in of_input]
    of_itself = [event for event in others if event["monitor"] == "supervisor"]
    restarts = sum("diverged" in event["message"] for event in of_itself)
    crashes = len(of_itself) - restarts + sum(n for key, n in counters.items() if key.endswith("failures"))
    for event in others:
        yield Row(f"{event['monitor']}: {event['message']}", "at s", event["time_s"])
    yield Row(case, "corrupted frames that were counted and skipped", skipped, at_least=1e6)
    yield Row(case, "crashes of a monitor, a port or an output", crashes, at_most=0)
    yield Row(case, "filters that diverged, restarted and said so", restarts)
    yield Row(case, "alarms about sources and sensors", len(of_input))
    yield Row(case, "alarms about the vehicle or the track", len(others) - len(of_itself), at_most=0)
