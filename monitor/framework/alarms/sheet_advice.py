"""One alarm for a vehicle that does not fit its data sheet, however many monitors find that."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from monitor.framework.records import AlarmEvent

VEHICLE_MODEL, SUSPENSION_MODEL = "vehicle_model", "suspension_model"
"""The subjects under which monitors say so."""
_COMMAND = "`ridewatch commission`"
_ADVICE_BY_COMMISSIONED = {
    False: f"Run {_COMMAND} on a few minutes of the sound vehicle.",
    True: "Something has changed since it was commissioned: inspect the suspension and the sensors.",
}


class SheetAdvice:
    """The first monitor's alarm speaks for all, and stands until the last of them has cleared."""

    def __init__(self) -> None:
        self._standing: dict[tuple[str, str], AlarmEvent] = {}
        self._shown: AlarmEvent | None = None

    def merge(self, events: Iterable[AlarmEvent], commissioned: bool) -> Iterator[AlarmEvent]:
        """Takes events in time order. Those on other subjects pass."""
        for event in events:
            if event.subject not in (VEHICLE_MODEL, SUSPENSION_MODEL):
                yield event
            elif event.event == "raised":
                advised = _advised(event, commissioned)
                self._standing[event.monitor, event.subject] = advised
                if not self._shown:
                    self._shown = advised
                    yield advised
            else:
                self._standing.pop((event.monitor, event.subject), None)
                if self._shown and not self._standing:
                    shown, self._shown = self._shown, None
                    yield replace(
                        event, monitor=shown.monitor, subject=shown.subject, severity=shown.severity
                    )

    def forget(self, monitors: Iterable[str], time_s: float) -> Iterator[AlarmEvent]:
        """Monitors that start again will never clear their alarms, so another's may take over."""
        gone = set(monitors)
        self._standing = {key: event for key, event in self._standing.items() if event.monitor not in gone}
        if self._shown and self._shown.monitor in gone:
            self._shown = next(iter(self._standing.values()), None)
            if self._shown:
                yield replace(self._shown, time_s=time_s)
        elif self._shown and not self._standing:
            shown, self._shown = self._shown, None
            message = "No monitor finds that the data sheet does not fit."
            yield AlarmEvent(time_s, shown.monitor, shown.subject, "cleared", shown.severity, message)


def _advised(event: AlarmEvent, commissioned: bool) -> AlarmEvent:
    if not commissioned and _COMMAND.strip("`") in event.message:
        return event
    return replace(event, message=f"{event.message} {_ADVICE_BY_COMMISSIONED[commissioned]}")
