"""Turns what befalls a live source into its one alarm."""

import math
from typing import NamedTuple

from firmware_bridge.port import PortFault
from firmware_bridge.tally import Tally
from monitor.framework.records import AlarmEvent, Fact, Severity

SOURCES = "sources"
"""Stands as the monitor of these alarms."""
SILENT_S = 5.0
"""Lets a sensor start, and a source that sends once a second miss a few turns."""
LINGER_S = 10.0
"""A transient fault is cleared once it has not recurred for this long."""


class Fault(NamedTuple):
    cause: str
    severity: Severity
    wording: str


_SILENT = Fault("silent", "intervention", "gives no usable sample, so its channels are missing")
_TRANSIENT = {
    "withheld_samples": Fault(
        "damaged",
        "intervention",
        "has too many damaged frames, so its channels are missing; check its wiring",
    ),
    "overruns": Fault("overload", "alert", "sends faster than ridewatch can follow, and input was dropped"),
    "bus_off": Fault("bus_off", "alert", "went bus-off for a moment; check its wiring and bit rate"),
    "clock_jumps": Fault("clock_jump", "alert", "had a jump of its clock, and samples around it are missing"),
}
"""By the counter that tells of them, the worst first."""


class SourceWatch:
    def __init__(self, tally: Tally, timeout_s: float) -> None:
        """`timeout_s` is the longest gap that its channels allow."""
        self._tally, self._silent_s = tally, max(SILENT_S, timeout_s)
        self._due_s = math.inf
        self._counts = dict.fromkeys(_TRANSIENT, 0)
        self._recurred_s = dict.fromkeys(_TRANSIENT, -math.inf)
        self._raised: Fault | None = None

    def heard(self, now_s: float) -> None:
        self._due_s = now_s + self._silent_s

    def look(self, port_fault: PortFault | None, now_s: float, time_s: float) -> AlarmEvent | None:
        """`now_s` is the monotonic time, and `time_s` that of the time base."""
        if self._due_s == math.inf:  # Counted from here, because designing the monitors may have taken long.
            self._due_s = now_s + self._silent_s
        fault = self._fault(port_fault, now_s)
        was, self._raised = self._raised, fault
        name = self._tally.name
        if fault and not (was and (was.cause, was.severity) == (fault.cause, fault.severity)):
            evidence: dict[str, Fact] = {"cause": fault.cause}
            if fault.cause == "overload":
                evidence["dropped"] = self._tally.count("overruns")
            message = f"Source {name} {fault.wording}."
            return AlarmEvent(time_s, SOURCES, name, "raised", fault.severity, message, evidence=evidence)
        if was and not fault:
            message = f"Source {name} is {'in order again' if was in _TRANSIENT.values() else 'back'}."
            return AlarmEvent(
                time_s, SOURCES, name, "cleared", was.severity, message, None, {"cause": was.cause}
            )
        return None

    def _fault(self, port_fault: PortFault | None, now_s: float) -> Fault | None:
        for counter, seen in self._counts.items():
            if (count := self._tally.count(counter)) > seen:
                self._counts[counter], self._recurred_s[counter] = count, now_s
        was_away = self._raised and self._raised not in _TRANSIENT.values()
        if port_fault:
            self._due_s = -math.inf  # It is back only when it gives samples again.
            return Fault(port_fault.cause, "intervention", port_fault.wording)
        if now_s > self._due_s:
            return self._raised if self._raised and was_away else _SILENT
        if was_away:  # A source that returns has often restarted its clock, and that is no news.
            self._recurred_s.update(bus_off=-math.inf, clock_jumps=-math.inf)
        recent = (counter for counter, at_s in self._recurred_s.items() if now_s - at_s < LINGER_S)
        return _TRANSIENT.get(next(recent, ""))
