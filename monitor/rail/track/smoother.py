"""The time-domain half of `track` and `wheel_forces`: from sensors to what lies under each wheelset.

Samples are smoothed a hop at a time, with the lag in view. So the speeds, the load and the channels that
stay alive are known before a hop begins, and its gains are designed for them when first needed.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.core.smoother import Smoothed, smooth
from firmware_bridge.errors import DesignError
from monitor.control.pieces import Pieces
from monitor.framework.line import Line
from monitor.framework.streams.pacer import Pacer
from monitor.framework.streams.windows import Windows, bridge_gaps, interpolated
from monitor.rail.sheet import RailSheet
from monitor.rail.track.contact import LEARNED_FROM, ContactLearner, measured_bogies, sway
from monitor.rail.track.estimate import Estimate, Hop
from monitor.rail.track.gains import TrackGains, steps_a_sample
from monitor.rail.track.gaps import gap_impulses, impulse_errors
from monitor.rail.track.misfit import VEHICLE, SheetFit, find_misfits, judge_sheet
from monitor.rail.track.model import wheelset_columns
from monitor.rail.track.noise import Innovations, NoiseLearner
from monitor.rail.track.runs import LEADING_COLUMNS, Run, RunCutter, columns_with_any
from monitor.rail.track.schedule import SLOWEST_NODE_M_S, GainSchedule, node_speed_m_s
from monitor.rail.track.trend import find_trend

HOP_S, LAG_S = 20.0, 15.0

_CROSSFADE_S = 4.0
_SHORTEST_RUN_S, _START_S = 2.0, 12.0
# A channel that misses more of a window is designed out of it. Shorter gaps get a zero innovation.
_MOST_MISSING = 0.02
# A sample that lacks more of the channels in use gives no estimate.
_MOST_ABSENT = 0.25
_FIRST_PASSES = 4
# Slower, or in a curve tighter than 2 km, the contact is not that of plain running.
_PLAIN_M_S, _PLAIN_PER_M = 5.0, 5e-4
# Nor is it where a bogie sways more: when it hunts, or at an alignment defect.
_PLAIN_SWAY = 0.7
# In nodes: noise is learned from the samples this near to the most used speed.
_NEAR_NODE = 0.8
_CALM_SWAYS = 1.5
"""Times the median sway: where a bogie sways this much, its innovations count half."""

_Carried = tuple[Floats, Floats]
"""Where a run goes on past a hop: its state there, and the outputs seen beyond."""


class TrackSmoother:
    def __init__(
        self,
        sheet: RailSheet,
        line: Line,
        sensors: Sequence[str],
        rate_hz: float,
        use: Callable[[Hop], Pieces[None]],
        *,
        learn: bool,
    ) -> None:
        """`use` is given each hop when it is done."""
        self._use = use
        self._sheet, self._sensors, self._rate_hz, self._learn = sheet, tuple(sensors), rate_hz, learn
        places_m = np.array([sheet.bodies[name].centre_m[0] for name in sheet.wheelsets])
        self.behind_m = places_m[0] - places_m
        lag = self._samples(LAG_S)
        windows = Windows(LEADING_COLUMNS + len(sensors), before=lag, hop=self._samples(HOP_S), after=lag)
        self.pacer = Pacer(windows, rate_hz, self._smooth_window)
        """Takes rows of time, speed, load factor and the sensors."""
        self.runs = RunCutter(sensors, rate_hz, lag)
        self._path_m, self._place_m, self._forward = (
            0.0,
            line.start_m,
            1 if line.direction == "increasing" else -1,
        )
        self.schedule = GainSchedule(sheet, rate_hz)
        self._contact, self.noise = ContactLearner(sheet), NoiseLearner(sheet)
        self.sheet_fit = SheetFit.UNTESTED
        self._carried: _Carried | None = None
        self._recalled = False

    @property
    def contact_known(self) -> bool:
        return self._recalled or bool(self._contact.factors)

    def recall(self, contact: Mapping[str, float]) -> None:
        """Starts from these fields of a Condition, until the run has shown its own."""
        self.schedule.adopt(**contact)
        self._recalled = True

    def recall_noise(self, levels: Mapping[str, float]) -> None:
        self.schedule.adopt_noise(levels)
        self.sheet_fit = judge_sheet(self._sheet, self._sensors, levels, self.sheet_fit)

    def flush(self) -> None:
        self.pacer.flush(last_windows=True)
        self.schedule.clear()

    def _samples(self, seconds: float) -> int:
        return max(round(seconds * self._rate_hz), 1)

    def _smooth_window(self, window: Floats, hop: slice) -> Pieces[None]:
        for run in self.runs.cut(window, hop):
            yield
            estimate, misfits = None, list[str]()
            carried, self._carried = self._carried if run.own.start else None, None
            if run.usable and len(run.time_s) >= self._samples(_SHORTEST_RUN_S):
                with suppress(DesignError):
                    estimate = yield from self._smooth_run(run, carried, misfits)
            yield
            yield from self._use(self._hop(run, estimate, misfits))

    def _hop(self, run: Run, estimate: Estimate | None, misfits: Sequence[str]) -> Hop:
        # Copies, or the whole window would live as long as the hop.
        time_s, path_m, speed_m_s = (own[run.own].copy() for own in (run.time_s, run.path_m, run.speed_m_s))
        place_m = self._place_m + self._forward * run.direction * (path_m - self._path_m)
        self._path_m, self._place_m = path_m[-1], place_m[-1]
        motion = (time_s, path_m, place_m, speed_m_s, run.direction)
        if self.sheet_fit == SheetFit.MISFITS:
            misfits = [*misfits, VEHICLE]
        vehicle = (self.schedule.condition, self.contact_known, self.sheet_fit)
        return Hop(self.pacer.now_s, *motion, *vehicle, estimate, misfits)

    def _smooth_run(self, run: Run, carried: _Carried | None, misfits: list[str]) -> Pieces[Estimate | None]:
        """Adds to `misfits`."""
        ahead, hop = slice(run.own.start, None), run.own.stop - run.own.start
        values, missing, bridged = run.values, np.isnan(run.values), run.bridged
        dead = [own for own in columns_with_any(missing) if missing[ahead, own].mean() > _MOST_MISSING]
        alive = [channel for channel in range(len(self._sensors)) if channel not in dead]
        if not alive:
            return None
        names = tuple(self._sensors[index] for index in alive)
        if dead:
            values, missing, bridged = values[:, alive], missing[:, alive], bridged[:, alive]
        yield
        whole_y, estimate = self._without_trend(run, names, values, missing)
        yield
        y = np.where(missing[ahead], np.nan, whole_y[ahead]) if missing.any() else whole_y[ahead]
        estimate, steps = estimate.cut(ahead), steps_a_sample(self._rate_hz)
        fine_y = interpolated(y, steps)
        loads = run.load[~np.isnan(run.load)]
        if len(loads):
            self.schedule.adopt(load=float(loads[-1]))
        path_m, speed_m_s, direction = run.path_m[ahead], run.speed_m_s[ahead], run.direction
        first, at = self.schedule.place(speed_m_s)
        bogies = measured_bogies(self._sheet, names) if self._learn else []

        # The first estimates rest on the sheet's contact and noises, so they are made again with the run's.
        settled = self.noise.learned_m or self.contact_known
        for passes_left in reversed(range(1 if settled else _FIRST_PASSES)):
            nodes = []
            for node in range(first, first + int(at.max()) + 3):
                nodes.append((yield from self.schedule.gains(names, node, direction)))
            x = carried[0] if carried else (yield from self._first_state(nodes, at, fine_y))
            yield
            fine = smooth([node.smoother.gains for node in nodes], x, fine_y, steps * hop, at.repeat(steps))
            smoothed = fine._replace(
                outputs=np.asfortranarray(fine.outputs[::steps]), innovation=fine.innovation[::steps]
            )
            yield
            if missing.any():
                smoothed.outputs[missing[ahead].mean(axis=1) > _MOST_ABSENT] = np.nan
            if found := find_misfits(self._sheet, names, y, speed_m_s, smoothed):
                misfits += found
                if VEHICLE in found:
                    return None
                run.values[:, [self._sensors.index(name) for name in found]] = np.nan
                return (yield from self._smooth_run(run, carried, misfits))
            shift_m = smoothed.outputs[:, wheelset_columns("shift")]
            swaying = sway(path_m, shift_m, self._sheet.contact.flange_clearance_m)
            estimate = replace(estimate, outputs=smoothed.outputs, at=at, nodes=nodes, sway=swaying)
            yield
            plain = (speed_m_s > _PLAIN_M_S) & ~(np.abs(estimate.curvature_per_m) > _PLAIN_PER_M)
            # The noises first, while the schedule's model is still the one that made the innovations.
            changed = (
                self.noise.is_due()
                and bool(plain.any())
                and (yield from self._learn_noise(names, first, direction, estimate, plain, fine_y, fine))
            )
            changed |= bool(bogies) and self._learn_contact(path_m, direction, estimate, plain, bogies)
            if not (changed and passes_left):
                break
            self._contact, self.noise = ContactLearner(self._sheet), NoiseLearner(self._sheet)

        self.sheet_fit = judge_sheet(self._sheet, names, self.noise.levels, self.sheet_fit)
        if (gaps := missing | bridged).any():
            sides = np.array([1 if self._sheet.sensors[name].at_m[1] >= 0 else -1 for name in names])
            gap_errors = yield from impulse_errors(
                estimate, gap_impulses(whole_y, gaps, bridged), sides, steps
            )
        else:
            gap_errors = np.broadcast_to(0.0, estimate.outputs.shape)
        estimate = replace(estimate, gap_errors=gap_errors)
        if carried:
            before = carried[1][:hop]
            fade = np.cos(np.pi / 2 * np.arange(len(before)) / self._samples(_CROSSFADE_S))[:, None] ** 2
            estimate.outputs[: len(before)] += fade * np.nan_to_num(before - estimate.outputs[: len(before)])
        self._carried = smoothed.x, estimate.outputs[hop : hop + self._samples(_CROSSFADE_S)].copy()
        return estimate.cut(slice(hop))

    def _without_trend(
        self, run: Run, names: Sequence[str], values: Floats, missing: Flags
    ) -> tuple[Floats, Estimate]:
        """The measurements with their gaps bridged, and an estimate with all that the trend tells."""
        sensors, gappy = [self._sheet.sensors[name] for name in names], columns_with_any(missing)
        whole = values.copy() if gappy else values
        for channel in gappy:
            whole[:, channel] = bridge_gaps(values[:, channel])
        trend = find_trend(whole, run.speed_m_s, sensors, self._rate_hz)

        def mean(kind: str) -> Floats:
            """The car leans in curves, so its sensors serve only if there are no others."""
            found = [index for index, sensor in enumerate(sensors) if sensor.measures == kind]
            return trend.mean([index for index in found if sensors[index].body != "car"] or found)

        speed_m_s = np.maximum(run.speed_m_s, SLOWEST_NODE_M_S)
        lateral_m_s2, curvature = mean("ay"), mean("gz") / (speed_m_s * run.direction)
        curvature = np.where(np.isnan(curvature), lateral_m_s2 / speed_m_s**2, curvature)
        index, nothing = np.arange(len(values)), np.empty(0)
        from_end_s = np.minimum(index, index[::-1]) / self._rate_hz
        # At a crawl a gyro's offset passes for a curve.
        tightest = np.full(len(values), np.fmax.reduce(np.abs(curvature[speed_m_s > _PLAIN_M_S]), initial=0))
        upright = [sensor.body for sensor in sensors if sensor.measures == "az"]
        has_axle_boxes = np.broadcast_to(
            [upright.count(name) > 1 for name in self._sheet.wheelsets], (len(values), 4)
        )
        told = (from_end_s, trend.long_waves_taken, curvature, tightest, lateral_m_s2, has_axle_boxes)
        return trend.taken_from(whole), Estimate(nothing, nothing, nothing, (), nothing, *told)

    def _first_state(self, nodes: Sequence[TrackGains], at: Floats, y: Floats) -> Pieces[Floats]:
        doublings = int(np.log2(min(len(y), steps_a_sample(self._rate_hz) * self._samples(_START_S))))
        place = float(at[: self._samples(_SHORTEST_RUN_S)].mean())
        node = nodes[round(place)].smoother
        yield
        adjoint = smooth([node.gains], np.zeros(len(node.gains.A)), y[: 2**doublings], 0).adjoint
        yield
        return node.start_gain(doublings) @ adjoint

    def _learn_contact(
        self, path_m: Floats, direction: float, estimate: Estimate, plain: Flags, bogies: Sequence[int]
    ) -> bool:
        """Whether the contact's values changed."""
        fit = (plain & ~estimate.long_waves_taken[:, 1])[:, None] & (estimate.sway < _PLAIN_SWAY)
        usable = {
            name: np.where(fit, estimate.outputs[:, wheelset_columns(name)], np.nan) for name in LEARNED_FROM
        }
        # The part that is not seen would only echo the model.
        usable["creep_error"] /= estimate.creep_seen
        place_m = (path_m - direction * self.behind_m[:, None]).T
        best_seen = float(estimate.creep_seen.mean(axis=0).max())
        self._contact.add(place_m, usable, self.schedule.condition, bogies, best_seen)
        return self.schedule.adopt(**self._contact.factors)

    def _learn_noise(
        self,
        names: tuple[str, ...],
        first: int,
        direction: float,
        estimate: Estimate,
        plain: Flags,
        fine_y: Floats,
        fine: Smoothed,
    ) -> Pieces[bool]:
        """Whether the noises' levels changed."""
        steps, used = (
            steps_a_sample(self._rate_hz),
            int(np.bincount(np.rint(estimate.at[plain]).astype(int)).argmax()),
        )
        # Flange impacts say nothing of plain running, and would set the level of the creep forces' error.
        swaying = estimate.sway.max(axis=1)
        calm = 1 / (1 + (swaying / (_CALM_SWAYS * np.median(swaying[plain]) + 1e-9)) ** 4)
        innovation = fine.innovation * (calm / np.sqrt(np.mean(calm[plain] ** 2))).repeat(steps)[:, None]
        usable = (plain & (np.abs(estimate.at - used) < _NEAR_NODE)).repeat(steps)
        run = Innovations(fine_y, innovation, usable, node_speed_m_s(first + used) / steps / self._rate_hz)
        model, gain = (
            self.schedule.model(names, first + used, direction),
            estimate.nodes[used].smoother.gains.K,
        )
        if changed := (yield from self.noise.update(model, self.schedule.noise, gain, run)):
            self.schedule.adopt_noise(self.noise.levels)
        return changed
