"""Whether the vehicle is close enough to its data sheet for its dampers to be judged by it.

A sheet's errors move the fit in ways that no worn damper does: springs, inertias and gains leave their
tolerances together, or a damper reads stronger than new. Commissioning has settled this beforehand.
"""

from collections import deque

import numpy as np

from firmware_bridge.arrays import Floats
from monitor.rail.damper_alarms import figures

# See `SuspensionFit.departure`. A vehicle that has long fitted is allowed more, since a fault adds some too.
_USUAL_DEPARTURE, _MOST_DEPARTURE, _MOST_SETTLED_DEPARTURE = 1.15, 2.0, 2.6
_WIDENING_POWER = 6
"""Steep, since a departure is a mean over all parts and a sheet's error lies in a few."""
_STRONG_SIGMAS, _STRONG_HEALTH = 3.5, 1.1
_EXCITED_SIGMA = 0.08
"""Until some dampers are known this well, the run has tested nothing."""
# In windows in a row.
_TO_FIT, _TO_MISFIT, _TO_FIT_AGAIN = 4, 3, 30
_TO_SETTLE = 30
_TRIED_EVERY = 10
_MOST_FAILING = 2
"""Two may be swapped. More channels at odds with the sheet point to a car body that bends."""
_USUAL_WINDOWS = 5
_SHOCK_SIZE, _SHAKEN_SHARE = 2.0, 0.15
"""A window holds a shock if this share of the channels has so many times the RMS of the last windows."""
_SHOCK_KEPT = 0.99
"""From one window to the next, as the fit forgets."""


class SheetCheck:
    def __init__(self, dampers: tuple[str, ...], commissioned: bool) -> None:
        self._dampers, self._commissioned = dampers, commissioned
        self.fits: bool | None = True if commissioned else None
        self._agreed = self._unexplained = self._strong = self._since_tried = 0
        self._sizes: deque[Floats] = deque(maxlen=_USUAL_WINDOWS)
        self._last_departure = self._from_shocks = 0.0
        self.variance_factor = 1.0
        """On the dampers' variances: what else is out by more than its tolerance, they may be too."""

    @property
    def settled(self) -> bool:
        return self._commissioned or bool(self.fits and self._agreed >= _TO_SETTLE)

    def recall(self) -> None:
        """An earlier run has settled it."""
        self.fits, self._agreed = True, _TO_SETTLE

    def may_blame(self, failing_channels: int) -> bool:
        """Until the other channels bear the sheet out, it is as suspect as any one of them."""
        return bool(self.fits) and (self._commissioned or failing_channels <= _MOST_FAILING)

    def sits_out(self) -> bool:
        """Asked once a window. A fit to a wrong sheet is slow and tells nothing new, so it is rare."""
        self._since_tried = (
            (self._since_tried + 1) % _TRIED_EVERY if self.fits is False and not self._agreed else 0
        )
        return self._since_tried > 0

    def unexplained(self) -> None:
        """A window that nothing explains. Once the sheet has fitted, rough track may do that."""
        self._unexplained += 1
        if self._unexplained >= _TO_MISFIT and not self.fits:
            self.fits, self._agreed = False, 0

    def explained(self, health: Floats, covariance: Floats, departure: float, sizes: Floats) -> None:
        """A window that was used. `sizes` are its channels' standard deviations."""
        self._unexplained = 0
        if self._commissioned:
            return
        departure = self._without_shocks(departure, sizes)
        self.variance_factor = max(departure / _USUAL_DEPARTURE, 1) ** _WIDENING_POWER
        shown = figures(self._dampers, health, covariance)
        strong = any(f.health > max(_STRONG_HEALTH, 1 + _STRONG_SIGMAS * f.sigma) for f in shown)
        self._strong = self._strong + 1 if strong else 0
        if self._strong >= _TO_MISFIT or departure > (
            _MOST_SETTLED_DEPARTURE if self.settled else _MOST_DEPARTURE
        ):
            self.fits, self._agreed = False, 0
        elif not strong and min((figure.sigma for figure in shown), default=0) < _EXCITED_SIGMA:
            self._agreed += 1
            if self._agreed >= (_TO_FIT if self.fits is None else _TO_FIT_AGAIN):
                self.fits = True

    def _without_shocks(self, departure: float, sizes: Floats) -> float:
        """A large track defect moves the fit at a stroke, on a vehicle that matches its sheet too."""
        self._from_shocks *= _SHOCK_KEPT
        if self._sizes:
            ranked = np.sort(self._sizes, axis=0)
            usual = (ranked[len(ranked) // 2] + ranked[(len(ranked) - 1) // 2]) / 2
            shaken = (sizes > _SHOCK_SIZE * usual) & ~np.isnan(ranked[-1])
            if np.count_nonzero(shaken) > _SHAKEN_SHARE * len(sizes):
                self._from_shocks += max(departure - self._last_departure, 0)
        self._sizes.append(sizes)
        self._last_departure = departure
        return departure - min(self._from_shocks, departure / 2)
