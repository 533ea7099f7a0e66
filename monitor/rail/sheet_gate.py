"""Lets a monitor judge dampers only as far as `load` has found the vehicle to match its data sheet."""

from collections import deque
from collections.abc import Iterator, Sequence

from monitor.framework.alarms.sheet_advice import SUSPENSION_MODEL
from monitor.framework.records import AlarmEvent, Judgement
from monitor.rail.load.monitor import Fitted
from monitor.rail.sheet import RailSheet
from monitor.rail.straight_running import Hop


class SheetGate:
    def __init__(self, monitor: str, sheet: RailSheet) -> None:
        self._monitor, self._waiting = monitor, deque[Fitted]()
        self._fits: bool | None = True if sheet.commissioned else None
        self._testable = self._advised = False

    @property
    def contradicted(self) -> bool:
        """No figure may be given."""
        return self._fits is False

    @property
    def confirmed(self) -> bool:
        return self._fits is True

    @property
    def may_blame(self) -> bool:
        """With too few sensors to test the sheet, the monitor's own uncertainty must do."""
        return self.confirmed or (self._fits is None and not self._testable)

    def hear(self, shared: Sequence[object]) -> None:
        self._waiting.extend(news for news in shared if isinstance(news, Fitted))

    def advance(self, hop: Hop) -> Iterator[AlarmEvent]:
        """Takes in what was known at its end, wherever the blocks were cut."""
        time_s = float(hop.time_s[-1])
        while self._waiting and self._waiting[0].decided_s <= time_s:
            fitted = self._waiting.popleft()
            self._fits = fitted.sheet_fits
            if fitted.judgement != Judgement.TOO_SLOW:
                self._testable = fitted.judgement != Judgement.NO_SENSORS
        if self.contradicted and not self._advised:
            self._advised = True
            message = "The vehicle does not match its data sheet, so its dampers are not judged."
            yield AlarmEvent(time_s, self._monitor, SUSPENSION_MODEL, "raised", "alert", message)
        elif self._fits and self._advised:
            self._advised = False
            message = "The vehicle matches its data sheet again."
            yield AlarmEvent(time_s, self._monitor, SUSPENSION_MODEL, "cleared", "alert", message)
