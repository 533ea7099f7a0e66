"""Learns the contact from the smoother's estimates, on each bogie whose axle boxes are measured.

Creep is the lateral force over the creepage. Both wheelsets of a bogie meet the same track at one place,
but one stands further to the left there than the other: the gap in their roll over that gap is the tread's
slope, and the gap in their rolling radii a rough conicity. A wrong conicity also leaves the vehicle's own
swaying in the alignment, as a ripple in a spectrum that should be smooth, and that pins it down.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firmware_bridge.arrays import Floats
from firmware_bridge.core.sinc import lines_at_cells
from monitor.rail.model import Condition
from monitor.rail.sheet import RailSheet

LEARNED_FROM = ("alignment", "shift", "cross_level", "lateral_force", "creep_error")

_CELL_M = 0.5
_MEMORY_M, _LEAST_M = 5000.0, 100.0
# The sheet's values count as much as 100 m of a track that is smoother than any.
_PRIOR_M, _PRIOR_SHIFT_M, _PRIOR_FORCE_N = 100.0, 5e-5, 100.0
_FACTORS = np.geomspace(0.3, 3, 231)
# Relative standard deviations of the conicity about the sheet's, and about the rough one.
_SHEET_SPREAD, _ROUGH_SPREAD = 0.25, 0.1
_GAP, _CROSS_LEVEL, _ROLL, _RADIUS, _FORCE, _CREEPAGE = range(6)

# Passes about 5 to 25 m, where the wheelsets move most between the rails.
_TAPS = np.pad(np.hanning(9) / 4, 20) - np.hanning(49) / 24
# Spectra from 5 to 43 m, on stretches of 128 m that overlap by three quarters.
_STRETCH, _STRIDE, _BINS = 256, 64, np.arange(3, 28)
_WAVES = np.hanning(_STRETCH)[:, None] * np.exp(-2j * np.pi * np.outer(range(_STRETCH), _BINS) / _STRETCH)
# Overlap and the window's width leave this share of the bins independent.
_INDEPENDENT = 1 / 6
_PARABOLA = np.vander(np.log(_BINS), 3)
# The longest wave of D1, and about two of a hunting bogie.
_SWAY_M = 25.0


def sway(path_m: Floats, shift_m: Floats, clearance_m: float) -> Floats:
    """By sample and wheelset: the RMS near by of its bogie's swinging between the rails, in clearances.

    From about a half on the flanges touch and creep saturates, of which the linear model knows nothing.
    """
    first, stop = np.searchsorted(path_m, [path_m - _SWAY_M / 2, path_m + _SWAY_M / 2])
    per_sample = 1 / (stop - first)

    def near_by(rows: Floats) -> Floats:
        sums = np.zeros((len(rows), len(path_m) + 1))
        np.cumsum(np.where(np.isnan(rows), 0, rows), axis=1, out=sums[:, 1:])
        return np.asarray((sums.take(stop, axis=1) - sums.take(first, axis=1)) * per_sample)

    squares = ((shift_m.T - near_by(shift_m.T)) ** 2).reshape(2, 2, -1).mean(axis=1)
    return (np.sqrt(np.abs(near_by(near_by(squares)))) / clearance_m).repeat(2, axis=0).T


def measured_bogies(sheet: RailSheet, sensors: Sequence[str]) -> list[int]:
    """Those whose creepage and lateral force are measured. Elsewhere they would only echo the model."""

    def count(body: str, *kinds: str) -> int:
        return sum(sheet.sensors[n].body == body and sheet.sensors[n].measures in kinds for n in sensors)

    return [
        bogie
        for bogie in (0, 1)
        if count(f"bogie{bogie + 1}", "ay", "gz") >= 2
        and all(count(ws, "ay") >= 1 and count(ws, "az") >= 2 for ws in sheet.wheelsets[2 * bogie :][:2])
    ]


class ContactLearner:
    """Its sums hold only what does not depend on the values that the smoother assumed."""

    def __init__(self, sheet: RailSheet) -> None:
        self._conicity = sheet.contact.conicity
        self._moments = np.zeros((2, 6, 6))
        self._spectra = np.zeros((3, len(_BINS)))
        self._length_m = self._stretches = 0.0
        self.factors: dict[str, float] = {}
        """Fields of a Condition, once it has learned."""

    def add(
        self,
        place_m: Floats,
        outputs: Mapping[str, Floats],
        condition: Condition,
        bogies: Sequence[int],
        seen: float,
    ) -> None:
        """By sample and wheelset: the place, and those LEARNED_FROM, which are NaN where they are of no use.

        `seen` is the share of the contact's forces that the sensors show above their noise.
        """
        cells_m = np.arange(place_m[0].max(), place_m[-1].min(), _CELL_M)
        if len(cells_m) <= len(_TAPS):
            return
        named = {name: output.T for name, output in outputs.items()}
        slope = condition.contact_slope or condition.conicity
        signals = (
            named["alignment"] + named["shift"],
            named["cross_level"],
            named["cross_level"] / (2 * self._conicity) + slope * named["shift"],
            condition.conicity * named["shift"],
            named["lateral_force"],
            (named["lateral_force"] - named["creep_error"]) / condition.creep,
        )
        axles = [ws for bogie in bogies for ws in (2 * bogie, 2 * bogie + 1)]
        cells = np.array([lines_at_cells(place_m[:, ws], [s[ws] for s in signals], cells_m) for ws in axles])
        self._add_spectra(cells[:, _GAP].mean(axis=0), condition.creep * cells[:, _RADIUS].mean(axis=0))
        cells[1::2, _CROSS_LEVEL] *= -1
        before_m = self._length_m
        for bogie, gaps in zip(bogies, cells[::2] - cells[1::2], strict=True):
            rows = np.array([np.convolve(row, _TAPS, "valid") for row in gaps])
            rows = rows[:, ~np.isnan(rows).any(axis=0)]
            length_m = rows.shape[1] * _CELL_M
            self._moments[bogie] *= np.exp(-length_m / _MEMORY_M)
            self._moments[bogie] += rows @ rows.T * _CELL_M
            self._length_m += length_m / len(bogies)
        if self._length_m >= _LEAST_M:
            # Settled values scatter by 4 %. Their mean is truer, and spares a design of gains at most hops.
            kept = float(np.exp((before_m - self._length_m) / _MEMORY_M)) if before_m > _MEMORY_M else 0.0
            self.factors = {
                name: value + kept * (self.factors.get(name, value) - value)
                for name, value in self._fit(seen).items()
            }

    def _add_spectra(self, position: Floats, steering: Floats) -> None:
        """Alignment is the position less the steering over conicity times creep."""
        if len(position) <= _STRETCH:
            return
        stretches = sliding_window_view(np.diff([position, steering]), _STRETCH, axis=1)[:, ::_STRIDE]
        y, d = stretches[:, ~np.isnan(stretches).any(axis=(0, 2))] @ _WAVES
        kept = np.exp(-len(y) * _STRIDE * _CELL_M / _MEMORY_M)
        self._spectra = kept * self._spectra + np.real([y * y.conj(), y * d.conj(), d * d.conj()]).sum(axis=1)
        self._stretches = kept * self._stretches + len(y)

    def _fit(self, seen: float) -> dict[str, float]:
        gap = np.full(6, _PRIOR_M * _PRIOR_SHIFT_M**2)
        for moments in self._moments:
            # Unequal sensor gains leak cross-level into the gaps, so it is regressed out.
            if (cross := moments[_CROSS_LEVEL])[_CROSS_LEVEL]:
                gap += moments[_GAP] - cross[_GAP] * cross / cross[_CROSS_LEVEL]
        force = self._moments[:, _FORCE].sum(axis=0) + _PRIOR_M * _PRIOR_FORCE_N**2
        ratios = [gap[_RADIUS] / gap[_GAP], gap[_ROLL] / gap[_GAP], force[_FORCE] / force[_CREEPAGE]]
        rough, slope, creep = np.clip(ratios, _FACTORS[0], _FACTORS[-1]).tolist()
        cost = (np.log(_FACTORS) / _SHEET_SPREAD) ** 2 + seen * (
            np.log(_FACTORS / rough) / _ROUGH_SPREAD
        ) ** 2
        share = 1 / (_FACTORS[:, None] * creep)
        spectra = self._spectra[0] - 2 * share * self._spectra[1] + share**2 * self._spectra[2]
        if (spectra > 0).all():
            ripple = np.linalg.lstsq(_PARABOLA, np.log(spectra).T)[1]
            cost += _INDEPENDENT * self._stretches * ripple
        conicity = float(_FACTORS[cost.argmin()])
        # A hollow tread has less slope than conicity, a cone as much, and no wheel more.
        return {"conicity": conicity, "contact_slope": min(slope, conicity), "creep": creep}
