"""Whole wheel and damper forces: the smoother's, with the weight and the steady part of curving added."""

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.units import GRAVITY_M_S2
from monitor.rail.model import RailModel
from monitor.rail.sheet import RailSheet
from monitor.rail.track.estimate import Estimate, Hop
from monitor.rail.track.gains import MOST_ERROR_SHARE
from monitor.rail.track.model import GEOMETRY_OUTPUTS, wheelset_columns

WHEELS = 8
SIDE = np.tile([1, -1], 4)
"""By wheel, from ws1's left: 1 on the left."""
Y, Q, DAMPERS = slice(0, 2 * WHEELS, 2), slice(1, 2 * WHEELS, 2), slice(2 * WHEELS, None)
"""Columns of the forces."""

# Standard uncertainties, as shares: of the smoother's forces, of the weight, and of steady curving.
_WHEEL_ERROR, _DAMPER_ERROR, _WEIGHT_ERROR, _LEANING_ERROR, _CURVING_ERROR = 0.15, 0.05, 0.015, 0.25, 0.8
# Both wheels press outward alike, by an angle that accelerometers cannot feel, and that changes with shift.
_SPREAD_ERROR_RAD, _SPREAD_ERROR = 0.02, 0.5
# Of the force at a damper's knee: the slow strokes in a curve, which the trend takes out.
# Being stiff, it spreads that error over all that is in view.
_TRANSITION_ERROR = 0.12
# Of the flange clearance: between these shifts the flange takes over the whole lateral force.
_FLANGE_FROM, _FLANGE_FULLY = 0.8, 1.2
# The share of a sliding wheel's friction that acts across the track, with as much along it.
_SLIDING = 0.7
# A wheel bounces off its flange and back within this time.
_BOUNCE_S = 0.022


class WheelLoading:
    def __init__(self, sheet: RailSheet, observable: Flags) -> None:
        """Forces that are not `observable` are always left empty."""
        self._sheet, self._observable = sheet, observable
        self._load = np.nan
        dampers = sheet.dampers.values()
        self._knee_N = np.array([damper.damping_Ns_per_m * damper.knee_m_per_s for damper in dampers])
        self._blown_off = np.array([1 - damper.slope_above_knee for damper in dampers])
        self.weight_N = np.full(WHEELS, np.nan)
        """On each wheel, at the load of the latest hop."""

    def forces(self, hop: Hop, estimate: Estimate) -> tuple[Floats, Floats]:
        """In the order of `force_names`, and their standard uncertainties."""
        self._weigh(hop)
        variances = [node.variances for node in estimate.nodes]
        variance = estimate.blend(np.array([v.error[-1, GEOMETRY_OUTPUTS:] for v in variances]))
        unseen = np.array([(v.error[-1] / v.whole[-1])[GEOMETRY_OUTPUTS:] for v in variances])
        known = self._observable & (estimate.blend(unseen) <= MOST_ERROR_SHARE)
        forces = np.where(known, estimate.outputs[:, GEOMETRY_OUTPUTS:], np.nan)
        variance += estimate.gap_errors[:, GEOMETRY_OUTPUTS:] ** 2

        self._hand_to_flanges(forces[:, Y], forces[:, Q] + self.weight_N, hop.time_s, estimate)
        # The model's dampers are linear; real ones blow off.
        beyond_N = forces[:, DAMPERS] - forces[:, DAMPERS].clip(-self._knee_N, self._knee_N)
        forces[:, DAMPERS] -= self._blown_off * beyond_N
        variance[:, DAMPERS] += (_DAMPER_ERROR * forces[:, DAMPERS]) ** 2 + (
            self._blown_off * beyond_N / 2
        ) ** 2
        variance[:, Y] += (_SPREAD_ERROR * forces[:, Y]) ** 2 + (_SPREAD_ERROR_RAD * self.weight_N) ** 2
        variance[:, Q] += (_WHEEL_ERROR * forces[:, Q]) ** 2 + (_WEIGHT_ERROR * self.weight_N) ** 2

        contact = self._sheet.contact
        sideways_N = estimate.lateral_m_s2[:, None] / GRAVITY_M_S2 * self.weight_N
        leaning_N = -SIDE * np.nan_to_num(sideways_N) * self._height_m / contact.half_contact_spacing_m
        # The tread's slope tilts the load inward, and its spin creep pushes back.
        slope = contact.conicity * (hop.condition.contact_slope or 1)
        spread_N = slope * (self.weight_N - hop.condition.creep * contact.f23_Nm / contact.wheel_radius_m)
        creep_N = self._curving_N(np.nan_to_num(estimate.curvature_per_m))[:, None]
        leading = np.arange(WHEELS) // 2 % 2 == (hop.direction < 0)
        forces[:, Q] += self.weight_N + leaning_N
        forces[:, Y] += sideways_N - SIDE * (spread_N + leading * creep_N)
        variance[:, Q] += (_LEANING_ERROR * leaning_N) ** 2 + (_LEANING_ERROR * creep_N) ** 2
        in_view_N = self._curving_N(estimate.tightest_per_m)[:, None]
        curving = np.maximum(
            estimate.long_waves_taken[:, 1:], in_view_N / (contact.friction * self.weight_N.mean())
        )
        variance[:, DAMPERS] += (_TRANSITION_ERROR * self._knee_N * curving) ** 2
        variance[:, Y] += (_CURVING_ERROR * creep_N) ** 2 + (_LEANING_ERROR * sideways_N) ** 2
        return forces, np.where(np.isnan(forces), np.nan, np.sqrt(variance))

    def _hand_to_flanges(self, y_N: Floats, q_N: Floats, time_s: Floats, estimate: Estimate) -> None:
        """The linear model shares a wheelset's force between its wheels, but a flange bears it alone."""
        shift_m = estimate.outputs[:, wheelset_columns("shift")]
        reach = np.nan_to_num(shift_m) / self._sheet.contact.flange_clearance_m
        share = np.interp(np.abs(reach), [_FLANGE_FROM, _FLANGE_FULLY], [0, 1])
        against_N = np.minimum(np.sign(reach) * (y_N[:, ::2] + y_N[:, 1::2]), 0)
        # Around a blow that friction alone could not give, the other wheel slides and presses it further on.
        friction = self._sheet.contact.friction
        blows = np.cumsum(np.pad(-against_N > friction * 2 * self.weight_N[::2], ((1, 0), (0, 0))), axis=0)
        first, stop = np.searchsorted(time_s, [time_s - _BOUNCE_S, time_s + _BOUNCE_S])
        left_N, right_N = np.nan_to_num([q_N[:, ::2], q_N[:, 1::2]]).clip(0)
        own_N, other_N = np.where(reach > 0, [left_N, right_N], [right_N, left_N])
        pressing_N = np.minimum(_SLIDING * friction * other_N, own_N) * (blows[stop] > blows[first])
        y_N += SIDE * np.repeat(share * (against_N / 2 - pressing_N), 2, axis=1)

    def _weigh(self, hop: Hop) -> None:
        if hop.condition.load == self._load:
            return
        self._load, bodies = hop.condition.load, self._sheet.bodies
        self.weight_N = np.repeat(
            list(RailModel(self._sheet, 1, hop.condition).static_wheel_load_N.values()), 2
        )
        masses_kg = [body.mass_kg * (self._load if name == "car" else 1) for name, body in bodies.items()]
        self._height_m = np.average([body.centre_m[2] for body in bodies.values()], weights=masses_kg)

    def _curving_N(self, curvature_per_m: Floats) -> Floats:
        """A stiff bogie's leading wheelset runs askew. Its inner wheel slides outward, against the flange."""
        contact, (first, second) = self._sheet.contact, self._sheet.wheelsets[:2]
        wheelbase_m = self._sheet.bodies[first].centre_m[0] - self._sheet.bodies[second].centre_m[0]
        sliding_N = contact.friction * self.weight_N.mean()
        return sliding_N * np.tanh(contact.f22_N * np.abs(curvature_per_m) * wheelbase_m / 2 / sliding_N)
