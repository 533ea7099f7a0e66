"""Lets a monitor judge dampers only as far as `load` has found the vehicle to match its data sheet."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from monitor.framework.alarms.sheet_advice import SUSPENSION_MODEL
from monitor.framework.records import AlarmEvent, Judgement
from monitor.rail.load.monitor import Fitted
from monitor.rail.sheet import RailSheet
from monitor.rail.straight_running import Hop

_GAPPY_SHARE = 0.05
"""Of the living channels' samples. With more missing, bridging them is enough to spoil the test."""
_SPOILT_S = 75.0
"""For which a verdict from such samples lasts."""
_TRUSTED_AFTER_WINDOWS = 8
"""A wrong sheet shows sooner. With few sensors, a later doubt can be the slow drift of the test's own fit."""


class SheetGate:
    def __init__(self, monitor: str, sheet: RailSheet) -> None:
        self._monitor, self._waiting = monitor, deque[Fitted]()
        self._fits: bool | None = True if sheet.commissioned else None
        self._testable = self._advised = False
        self._spoilt_until_s = -math.inf
        self._fitting_windows = 0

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
        time_s, missing = float(hop.time_s[-1]), np.isnan(hop.readings).mean(axis=0)
        if not self.contradicted and missing[missing < 1].sum() > _GAPPY_SHARE * (missing < 1).sum():
            self._spoilt_until_s = time_s + _SPOILT_S
        while self._waiting and self._waiting[0].decided_s <= time_s:
            fitted = self._waiting.popleft()
            self._fitting_windows += bool(fitted.sheet_fits and fitted.fresh)
            trusted = self._fitting_windows >= _TRUSTED_AFTER_WINDOWS
            overruled = fitted.sheet_fits is False and (trusted or time_s < self._spoilt_until_s)
            self._fits = None if overruled else fitted.sheet_fits
            if fitted.judgement != Judgement.TOO_SLOW:
                self._testable = not overruled and fitted.judgement != Judgement.NO_SENSORS
        if self.contradicted and not self._advised:
            self._advised = True
            message = "The vehicle does not match its data sheet, so its dampers are not judged."
            yield AlarmEvent(time_s, self._monitor, SUSPENSION_MODEL, "raised", "alert", message)
        elif self._fits and self._advised:
            self._advised = False
            message = "The vehicle matches its data sheet again."
            yield AlarmEvent(time_s, self._monitor, SUSPENSION_MODEL, "cleared", "alert", message)
