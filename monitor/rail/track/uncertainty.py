"""Joins the wheelsets' estimates of one quantity into a profile, with the uncertainty that the run shows.

The variance in a band is the smoother's own under the noise levels that were learned, plus the local mean
square in that band of a few profiles, each as large as an error: the wheelsets' disagreement, the kinks that
missing samples may have left, and the two things that the model adds to what an axle box feels. Those are
the wheelset's shift between the rails and the rail's deflection under it.
"""

from typing import NamedTuple

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from monitor.framework.streams.distance import CELL_M, AxleJoiner
from monitor.rail.geometry.bands import BANDS
from monitor.rail.geometry.stage import ErrorProfile, Profile
from monitor.rail.sheet import RailSheet
from monitor.rail.track.estimate import Estimate, Hop
from monitor.rail.track.gains import MOST_ERROR_SHARE, Variances
from monitor.rail.track.misfit import SheetFit
from monitor.rail.track.model import wheelset_columns

_AXLES = 4
ERROR_PROFILES = _AXLES + 4

# What no run can show, since all wheelsets share it. `make validate STUDIES=track` holds the bounds to it.
_CALIBRATION_ERROR = 0.01
"""Of the sensors' gains, as a share of the profile."""
_SPEED_SCALE_ERROR = 0.02
"""Likewise, before commissioning: a speed that is 1 % out moves the bands' edges."""
_POSITION_ERROR_M = 0.05
"""How far an odometer's steps and lag move a cell against those around it."""
_LEARNED_CONTACT_ERROR = 0.08
_SHEET_CONTACT_ERROR = 0.25
"""Of conicity and creep, and so of the shift."""
_FLANGE_ERROR = 0.25
"""Of the shift, at a sway of one flange clearance. It grows with the sway's square."""
_MOST_SWAY = 1.2
_CLIMB_SHARE = 0.04
"""Of that error: how far the wheelset rises on its flange."""
_CURVE_ERROR = 0.6
"""Of the shift, in a curve where the wheels have left the plain cone."""
_FULL_CURVE_PER_M = 1 / 500
_COMPLIANCE_ERROR = 0.5
"""Of the track's compliance, where the rest of the sheet is borne out."""
_SOFT_TRACK_N_PER_M = 25e6
"""Under one wheel. Otherwise the track may be as soft as this."""
_CURVE_RESIDUE_MM = np.array([0.0, 0.5, 3.0])
"""In D1, D2 and D3: what the trend leaves of a full curve's steady forces."""
_END_VARIANCE = 30.0
"""Factor in D2 and D3 at the end of a run, where the smoother sees only one side."""
_END_FADES_S = 3.0
_BEYOND_D3_MM, _BEYOND_D1_MM = 1.0, 4.0
"""The waves that the trend takes, on plain track and where curvature changes."""

# Wheelsets share much of their error, so joining them takes away no more than this share of its variance.
_JOINED_VARIANCE = 0.5
# An error this large halves a wheelset's weight, unless the smoother's own error is larger.
_HALVING_MM = 0.1


class _Carried(NamedTuple):
    """What is averaged over the wheelsets at each place, beside the profile."""

    d1_variance_mm2: Floats
    d2_variance_mm2: Floats
    d3_variance_mm2: Floats
    d1_error_share: Floats
    d2_error_share: Floats
    d3_error_share: Floats
    shift_mm: Floats
    """As far as it enters this quantity."""
    shift_error: Floats
    deflection_mm: Floats
    compliance_error: Floats
    gap_error_mm: Floats
    transfer_error: Floats
    ws1_weight: Floats
    ws2_weight: Floats
    ws3_weight: Floats
    ws4_weight: Floats


def error_shares(variances: Variances, quantity: str) -> Floats:
    """In D1, D2 and D3: the share of a usual track's variance that the best wheelset gets wrong."""
    part = np.s_[: len(BANDS), wheelset_columns(quantity)]
    return np.asarray((variances.error[part] / variances.whole[part]).min(axis=1))


class ProfileJoiner:
    def __init__(self, sheet: RailSheet, quantity: str, observable: Floats) -> None:
        """`observable` tells for each band whether these sensors can give it at all."""
        self._sheet, self._quantity, self._observable = sheet, quantity, observable
        self._joiner = AxleJoiner(axles=_AXLES, extras=len(_Carried._fields))

    def add(self, hop: Hop, place_m: Floats, fast_enough: Flags) -> Flags:
        """`place_m` has a column a wheelset. Tells at which samples D1 is known."""
        if not hop.estimate:
            for axle in range(_AXLES):
                self._joiner.add(axle, place_m[:, axle], *[np.nan] * (2 + len(_Carried._fields)))
            return np.zeros(len(place_m), dtype=bool)
        weights, profiles_mm, carried = self._samples(hop, hop.estimate)
        profiles_mm[~fast_enough] = np.nan
        columns = [np.broadcast_to(own, place_m.shape) for own in (place_m, weights, profiles_mm, *carried)]
        for axle in range(_AXLES):
            self._joiner.add(axle, *(own[:, axle] for own in columns))
        return np.isfinite(profiles_mm).any(axis=1) & (carried.d1_error_share[:, 0] <= MOST_ERROR_SHARE)

    def take(self, passed_m: float) -> Floats:
        """Cells for `profile`, whose first column is the distance."""
        return self._joiner.take(passed_m)

    def profile(self, cells: Floats) -> Profile:
        _, value_mm, *columns = cells.T
        axles_mm, c = columns[:_AXLES], _Carried(*columns[_AXLES:])
        variance_mm2 = np.array([c.d1_variance_mm2, c.d2_variance_mm2, c.d3_variance_mm2])
        shares = np.array([c.d1_error_share, c.d2_error_share, c.d3_error_share])
        weights = np.maximum([c.ws1_weight, c.ws2_weight, c.ws3_weight, c.ws4_weight], 0)
        variance_mm2[0] *= np.maximum((weights**2).sum(axis=0), _JOINED_VARIANCE)
        hidden = shares > MOST_ERROR_SHARE
        long_mm = np.where(hidden[1], _BEYOND_D1_MM, _BEYOND_D3_MM)
        errors = [
            *(
                ErrorProfile(own_mm - value_mm, np.sqrt(_JOINED_VARIANCE * weight))
                for own_mm, weight in zip(axles_mm, weights, strict=True)
            ),
            ErrorProfile(c.shift_mm, c.shift_error),
            ErrorProfile(c.deflection_mm, c.compliance_error),
            ErrorProfile(c.gap_error_mm),
            ErrorProfile(np.gradient(value_mm, CELL_M) if len(value_mm) > 1 else value_mm, _POSITION_ERROR_M),
        ]
        # The smoother misses a share of the longest waves, and so more of them on a rough track.
        scale_error = 0.0 if self._sheet.commissioned else _SPEED_SCALE_ERROR
        relative = np.sqrt(_CALIBRATION_ERROR**2 + scale_error**2 + c.transfer_error**2)
        in_d3 = np.sqrt(relative**2 + np.abs(shares[2]))
        return Profile(
            value_mm,
            np.sqrt(variance_mm2.sum(axis=0) + long_mm**2),
            list(np.where(hidden, np.nan, np.sqrt(np.abs(variance_mm2)))),
            (relative, relative, in_d3),
            errors,
        )

    def _samples(self, hop: Hop, estimate: Estimate) -> tuple[Floats, Floats, _Carried]:
        """Each wheelset's weight and profile, and the rest; all by sample and wheelset."""
        quantity, contact = self._quantity, self._sheet.contact
        columns, nodes = wheelset_columns(quantity), [node.variances for node in estimate.nodes]
        part = np.s_[: len(BANDS), columns]
        variance_mm2 = estimate.blend(1e6 * np.array([node.error[part].min(axis=1) for node in nodes]))
        # D3 reaches over all speeds in view, and is worst at the slowest.
        variance_mm2[:, 2] = np.maximum(
            variance_mm2[:, 2], 1e6 * np.mean([node.error[2, columns].min() for node in nodes])
        )
        shares = estimate.blend(np.array([error_shares(node, quantity) for node in nodes]))
        shares[:, self._observable == 0] = 1
        weights = estimate.blend(np.array([_weights(node, quantity) for node in nodes]))
        hidden = (shares[:, :2] > MOST_ERROR_SHARE).all(axis=1, keepdims=True)
        profiles_mm = 1e3 * np.where(hidden, np.nan, estimate.outputs[:, columns])

        shares[estimate.long_waves_taken[:, int(quantity != "level")], 1:] = 1
        variance_mm2[:, 1:] *= 1 + _END_VARIANCE * np.exp(-estimate.from_end_s[:, None] / _END_FADES_S)
        # What a curve leaves in D3 spreads over all that the smoother has in view.
        here_per_m = np.abs(np.nan_to_num(estimate.curvature_per_m))
        curving = np.array([here_per_m, here_per_m, estimate.tightest_per_m]).T / _FULL_CURVE_PER_M
        curving = np.minimum(curving, 1)
        # A shifting wheelset rolls on its cones, and does not rise.
        shift_share = {"level": 0.0, "alignment": 1.0, "cross_level": 2 * contact.conicity}[quantity]
        shift_mm = 1e3 * shift_share * estimate.outputs[:, wheelset_columns("shift")]
        variance_mm2 += (curving * _CURVE_RESIDUE_MM * (shift_share or 1)) ** 2

        flange_error = _FLANGE_ERROR * np.minimum(estimate.sway, _MOST_SWAY) ** 2
        contact_error = _SHEET_CONTACT_ERROR
        if hop.contact_known:
            contact_error = min(
                _LEARNED_CONTACT_ERROR / np.sqrt(estimate.creep_seen.mean(axis=0).max()), contact_error
            )
        shift_error = np.sqrt(contact_error**2 + flange_error**2 + (_CURVE_ERROR * curving[:, :1]) ** 2)
        flange_mm = (
            1e3
            * contact.flange_clearance_m
            * _FLANGE_ERROR
            * estimate.sway**2
            * estimate.sway
            * (shift_share or _CLIMB_SHARE)
        )
        weights = weights / (1 + flange_mm**2 / (_HALVING_MM**2 + variance_mm2[:, :1]))
        own_mm, slope = self._own_mm(estimate), hop.condition.contact_slope or 1.0
        deflection_mm = profiles_mm + shift_mm * (slope if quantity == "cross_level" else 1) - own_mm
        compliance_error = _COMPLIANCE_ERROR
        if hop.sheet_fit != SheetFit.FITS:
            compliance_error = max(
                contact.track_stiffness_N_per_m / _SOFT_TRACK_N_PER_M - 1, compliance_error
            )
        if hop.sheet_fit == SheetFit.MISFITS or not self._sheet.knows_lateral_suspension:
            shift_error = np.ones_like(shift_error)
        if hop.sheet_fit == SheetFit.MISFITS:
            if quantity == "alignment":
                shares[:, 0] = 1
                # A correction that is as uncertain as it is large is best taken by half.
                profiles_mm = (profiles_mm + own_mm) / 2
            else:
                # The deflection rests on the primary suspension alone, which commissioning has fitted.
                own_mm = own_mm + deflection_mm * self._sheet.commissioned
                profiles_mm = np.where(estimate.has_axle_boxes & np.isfinite(profiles_mm), own_mm, np.nan)
                weights = np.ones_like(weights)

        by_band = [*variance_mm2.T[..., None], *shares.T[..., None]]
        shifting, deflecting = (
            (shift_mm, shift_error),
            (deflection_mm, np.array(compliance_error)),
        )
        transfer_error = self._sheet.transfer_error * ~estimate.has_axle_boxes[0]
        gap_error_mm = 1e3 * estimate.gap_errors[:, columns]
        return (
            weights,
            profiles_mm,
            _Carried._make([*by_band, *shifting, *deflecting, gap_error_mm, transfer_error, *np.eye(_AXLES)]),
        )

    def _own_mm(self, estimate: Estimate) -> Floats:
        """The wheelset's own motion, as integrating its axle boxes gives it."""
        outputs, spacing_m = estimate.outputs, 2 * self._sheet.contact.half_contact_spacing_m
        if self._quantity == "alignment":
            return 1e3 * (outputs[:, wheelset_columns("alignment")] + outputs[:, wheelset_columns("shift")])
        name, factor = ("z", 1.0) if self._quantity == "level" else ("roll", spacing_m)
        return 1e3 * factor * outputs[:, wheelset_columns(name)]


def _weights(variances: Variances, quantity: str) -> Floats:
    """A poorly seen wheelset's estimate is drawn toward zero, so it counts for even less than it knows."""
    whole, error = (table[0, wheelset_columns(quantity)] for table in (variances.whole, variances.error))
    weights = np.maximum(whole / error - 1, 0) ** 2
    return np.asarray(weights / (weights.max() or 1))
