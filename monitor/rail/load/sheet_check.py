"""Whether the vehicle is close enough to its data sheet for its dampers to be judged by it.

A sheet's errors move the fit in ways that no worn damper does: springs, inertias and gains leave their
tolerances together, or a damper reads stronger than new. Commissioning has settled this beforehand.
"""

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.rail.damper_alarms import figures

_MOST_DEPARTURE = 2.0
"""See `SuspensionFit.departure`."""
_STRONG_SIGMAS, _STRONG_HEALTH = 3.5, 1.1
_TELLING_SIGMA = 0.08
"""Until some dampers are known this well, the run has tested nothing."""
# In windows in a row.
_TO_FIT, _TO_MISFIT, _TO_FIT_AGAIN = 4, 3, 30
_TO_SETTLE = 30
"""After this a departure is a fault of the vehicle, and no error of the sheet."""


class SheetCheck:
    def __init__(self, dampers: tuple[str, ...], commissioned: bool) -> None:
        self._dampers, self._commissioned = dampers, commissioned
        self.fits: bool | None = True if commissioned else None
        self._agreed = self._unexplained = 0

    @property
    def settled(self) -> bool:
        return self._commissioned or bool(self.fits and self._agreed >= _TO_SETTLE)

    def recall(self) -> None:
        """An earlier run has settled it."""
        self.fits, self._agreed = True, _TO_SETTLE

    def unexplained(self) -> None:
        """A window that no load and no dampers could explain."""
        self._unexplained += 1
        if self._unexplained >= _TO_MISFIT and not self.settled:
            self.fits, self._agreed = False, 0

    def explained(self, health: Floats, covariance: Floats, departure: float) -> None:
        self._unexplained = 0
        if self._commissioned:
            return
        shown = figures(self._dampers, health, covariance)
        strong = any(f.health > max(_STRONG_HEALTH, 1 + _STRONG_SIGMAS * f.sigma) for f in shown)
        if strong or (departure > _MOST_DEPARTURE and not self.settled):
            self.fits, self._agreed = False, 0
        elif not shown or np.min([figure.sigma for figure in shown]) < _TELLING_SIGMA:
            self._agreed += 1
            if self._agreed >= (_TO_FIT if self.fits is None else _TO_FIT_AGAIN):
                self.fits = True
