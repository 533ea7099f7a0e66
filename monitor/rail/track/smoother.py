"""The time-domain half of `track` and `wheel_forces`: from sensors to what lies under each wheelset.

Samples are smoothed a hop at a time, with the lag in view. So the speeds, the load and the channels that
stay alive are known before a hop begins, and its gains are designed for them when first needed.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.core.smoother import Smoothed, smooth
from firmware_bridge.errors import DesignError
from monitor.control.pieces import Pieces
from monitor.framework.line import Line
from monitor.framework.records import SPEED
from monitor.framework.sensor_checks import Distrust
from monitor.framework.streams.distance import Odometer
from monitor.framework.streams.pacer import Pacer
from monitor.framework.streams.windows import Windows, bridge_gaps, interpolated
from monitor.rail.sheet import RailSheet
from monitor.rail.track.contact import LEARNED_FROM, ContactLearner, measured_bogies, sway
from monitor.rail.track.estimate import Estimate, Hop
from monitor.rail.track.gains import TrackGains, steps_a_sample
from monitor.rail.track.gaps import gap_impulses
from monitor.rail.track.misfit import VEHICLE, SheetFit, find_misfits, judge_sheet
from monitor.rail.track.model import wheelset_columns
from monitor.rail.track.noise import Innovations, NoiseLearner
from monitor.rail.track.schedule import SLOWEST_NODE_M_S, GainSchedule, node_speed_m_s
from monitor.rail.track.trend import find_trend

HOP_S, LAG_S = 20.0, 15.0

_CROSSFADE_S = 4.0
_SHORTEST_RUN_S, _START_S = 2.0, 12.0
_BRIDGED_S = 0.02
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

_TIME, _PATH, _SPEED, _DIRECTION, _LOAD, _SENSORS = range(6)


@dataclass(frozen=True)
class _Run:
    """Unbroken samples in one direction."""

    rows: Floats
    bridged: Flags
    """By sample and sensor: where a straight line stands for a missing sample."""
    own: slice
    """The hop's samples. Those before them only steady the trend."""
    carried: tuple[Floats, Floats] | None
    """If the run began in the last hop: the state at this one's start, and the outputs seen beyond it."""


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
        windows = Windows(3 + len(sensors), before=lag, hop=self._samples(HOP_S), after=lag)
        self.pacer = Pacer(windows, rate_hz, self._smooth_window)
        """Takes rows of time, speed, load factor and the sensors."""
        self._odometer = Odometer(rate_hz)
        self._path_m, self._place_m, self._forward = (
            0.0,
            line.start_m,
            1 if line.direction == "increasing" else -1,
        )
        self._motion = np.empty((0, 3))
        self.schedule = GainSchedule(sheet, rate_hz)
        self._contact, self.noise = ContactLearner(sheet), NoiseLearner(sheet)
        self.sheet_fit = SheetFit.UNTESTED
        # Where a run goes on past the last hop: its state there, and the outputs seen beyond.
        self._carried: tuple[Floats, Floats] | None = None
        self._recalled = False
        self.distrusted: list[Distrust] = []
        """What such a channel gave before it was found out is dropped too, as far as it is still in view."""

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
        seen = len(self._motion)
        if seen < len(window):
            path_m, speed_m_s, direction, fresh = self._odometer.advance(window[seen:, 1])
            news = np.column_stack([path_m, np.where(fresh, speed_m_s, np.nan), direction])
            self._motion = np.vstack([self._motion, news])
        rows = np.column_stack([window[:, 0], self._motion, window[:, 2:]])
        del window  # Megabytes, which would stay until the last pause.
        self._motion = self._motion[max(hop.stop - self._samples(LAG_S), 0) :]
        self._drop_distrusted(rows)
        values = rows[:, _SENSORS:]
        missing, bridged = np.isnan(values), np.zeros(values.shape, dtype=bool)
        for channel in _columns_with_any(missing):
            values[:, channel] = bridge_gaps(values[:, channel], self._samples(_BRIDGED_S))
            bridged[:, channel] = missing[:, channel] & ~np.isnan(values[:, channel])
        usable = ~((missing ^ bridged).all(axis=1) | np.isnan(rows[:, _SPEED]))
        breaks = np.flatnonzero(np.diff(usable) | (np.diff(rows[:, _DIRECTION]) != 0)) + 1
        yield
        for start, stop in zip([0, *breaks], [*breaks, len(rows)], strict=True):
            own = slice(max(start, hop.start) - start, min(stop, hop.stop) - start)
            if own.start >= own.stop:
                continue
            run, estimate, misfits = rows[start:stop], None, list[str]()
            carried, self._carried = self._carried if own.start else None, None
            if usable[start] and len(run) >= self._samples(_SHORTEST_RUN_S):
                try:
                    estimate = yield from self._smooth_run(
                        _Run(run, bridged[start:stop], own, carried), misfits
                    )
                except DesignError:
                    estimate = None
            yield
            yield from self._use(self._hop(run[own, :_LOAD].copy(), estimate, misfits))

    def _drop_distrusted(self, rows: Floats) -> None:
        self.distrusted = [news for news in self.distrusted if news.decided_s >= rows[0, _TIME]]
        for channel, decided_s in self.distrusted:
            if decided_s <= rows[-1, _TIME]:
                column = _SPEED if channel == SPEED else _SENSORS + self._sensors.index(channel)
                rows[rows[:, _TIME] <= decided_s, column] = np.nan

    def _hop(self, rows: Floats, estimate: Estimate | None, misfits: Sequence[str]) -> Hop:
        time_s, path_m, speed_m_s, direction = rows.T
        place_m = self._place_m + self._forward * direction * (path_m - self._path_m)
        self._path_m, self._place_m = path_m[-1], place_m[-1]
        motion = (time_s, path_m, place_m, speed_m_s, direction[0])
        if self.sheet_fit == SheetFit.MISFITS:
            misfits = [*misfits, VEHICLE]
        vehicle = (self.schedule.condition, self.contact_known, self.sheet_fit)
        return Hop(self.pacer.now_s, *motion, *vehicle, estimate, misfits)

    def _smooth_run(self, run: _Run, misfits: list[str]) -> Pieces[Estimate | None]:
        """Adds to `misfits`."""
        rows, carried = run.rows, run.carried
        ahead, hop = slice(run.own.start, None), run.own.stop - run.own.start
        missing = np.isnan(rows[:, _SENSORS:])
        dead = [own for own in _columns_with_any(missing) if missing[ahead, own].mean() > _MOST_MISSING]
        alive = [channel for channel in range(len(self._sensors)) if channel not in dead]
        if not alive:
            return None
        names = tuple(self._sensors[index] for index in alive)
        values, bridged = rows[:, _SENSORS:], run.bridged
        if dead:
            values, missing, bridged = values[:, alive], missing[:, alive], bridged[:, alive]
        yield
        whole_y, estimate = self._without_trend(rows, names, values, missing)
        yield
        y = np.where(missing[ahead], np.nan, whole_y[ahead]) if missing.any() else whole_y[ahead]
        estimate, steps = estimate.cut(ahead), steps_a_sample(self._rate_hz)
        fine_y = interpolated(y, steps)
        loads = rows[~np.isnan(rows[:, _LOAD]), _LOAD]
        if len(loads):
            self.schedule.adopt(load=float(loads[-1]))
        speed_m_s, direction = rows[ahead, _SPEED], rows[0, _DIRECTION]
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
                rows[:, [_SENSORS + self._sensors.index(name) for name in found]] = np.nan
                return (yield from self._smooth_run(run, misfits))
            shift_m = smoothed.outputs[:, wheelset_columns("shift")]
            swaying = sway(rows[ahead, _PATH], shift_m, self._sheet.contact.flange_clearance_m)
            estimate = replace(estimate, outputs=smoothed.outputs, at=at, nodes=nodes, sway=swaying)
            yield
            plain = (speed_m_s > _PLAIN_M_S) & ~(np.abs(estimate.curvature_per_m) > _PLAIN_PER_M)
            # The noises first, while the schedule's model is still the one that made the innovations.
            changed = (
                self.noise.is_due()
                and bool(plain.any())
                and (yield from self._learn_noise(names, first, direction, estimate, plain, fine_y, fine))
            )
            changed |= bool(bogies) and self._learn_contact(rows[ahead], estimate, plain, bogies)
            if not (changed and passes_left):
                break
            self._contact, self.noise = ContactLearner(self._sheet), NoiseLearner(self._sheet)

        self.sheet_fit = judge_sheet(self._sheet, names, self.noise.levels, self.sheet_fit)
        if (gaps := missing | bridged).any():
            gap_errors = yield from self._gap_errors(names, estimate, gap_impulses(whole_y, gaps, bridged))
        else:
            gap_errors = np.broadcast_to(0.0, estimate.outputs.shape)
        estimate = replace(estimate, gap_errors=gap_errors)
        if carried:
            before = carried[1][:hop]
            fade = np.cos(np.pi / 2 * np.arange(len(before)) / self._samples(_CROSSFADE_S))[:, None] ** 2
            estimate.outputs[: len(before)] += fade * np.nan_to_num(before - estimate.outputs[: len(before)])
        self._carried = smoothed.x, estimate.outputs[hop : hop + self._samples(_CROSSFADE_S)].copy()
        return estimate.cut(slice(hop))

    def _gap_errors(self, names: Sequence[str], estimate: Estimate, impulses: Floats) -> Pieces[Floats]:
        """`impulses` begin before the estimate, whose start their errors reach into."""
        steps, earlier = steps_a_sample(self._rate_hz), len(impulses) - len(estimate.at)
        gains = [node.smoother.gains for node in estimate.nodes]
        at = np.pad(estimate.at, (earlier, 0), mode="edge").repeat(steps)

        def response(y: Floats) -> Floats:
            return smooth(gains, np.zeros(len(gains[0].A)), y.repeat(steps, axis=0), 0, at).outputs[::steps]

        yield
        errors = np.asfortranarray(response(impulses)[earlier:])
        yield
        # Errors alike on both sides would cancel in the cross level.
        sides = [1 if self._sheet.sensors[name].at_m[1] >= 0 else -1 for name in names]
        rolling = wheelset_columns("cross_level")
        errors[:, rolling] = response(impulses * sides)[earlier:, rolling]
        return errors

    def _without_trend(
        self, run: Floats, names: Sequence[str], values: Floats, missing: Flags
    ) -> tuple[Floats, Estimate]:
        """The measurements with their gaps bridged, and an estimate with all that the trend tells."""
        sensors, gappy = [self._sheet.sensors[name] for name in names], _columns_with_any(missing)
        whole = values.copy() if gappy else values
        for channel in gappy:
            whole[:, channel] = bridge_gaps(values[:, channel])
        trend = find_trend(whole, run[:, _SPEED], sensors, self._rate_hz)

        def mean(kind: str) -> Floats:
            """The car leans in curves, so its sensors serve only if there are no others."""
            found = [index for index, sensor in enumerate(sensors) if sensor.measures == kind]
            return trend.mean([index for index in found if sensors[index].body != "car"] or found)

        speed_m_s = np.maximum(run[:, _SPEED], SLOWEST_NODE_M_S)
        lateral_m_s2, curvature = mean("ay"), mean("gz") / (speed_m_s * run[0, _DIRECTION])
        curvature = np.where(np.isnan(curvature), lateral_m_s2 / speed_m_s**2, curvature)
        index, nothing = np.arange(len(run)), np.empty(0)
        from_end_s = np.minimum(index, index[::-1]) / self._rate_hz
        # At a crawl a gyro's offset passes for a curve.
        tightest = np.full(len(run), np.fmax.reduce(np.abs(curvature[speed_m_s > _PLAIN_M_S]), initial=0))
        upright = [sensor.body for sensor in sensors if sensor.measures == "az"]
        has_axle_boxes = np.broadcast_to(
            [upright.count(name) > 1 for name in self._sheet.wheelsets], (len(run), 4)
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

    def _learn_contact(self, run: Floats, estimate: Estimate, plain: Flags, bogies: Sequence[int]) -> bool:
        """Whether the contact's values changed."""
        fit = (plain & ~estimate.long_waves_taken[:, 1])[:, None] & (estimate.sway < _PLAIN_SWAY)
        usable = {
            name: np.where(fit, estimate.outputs[:, wheelset_columns(name)], np.nan) for name in LEARNED_FROM
        }
        # The part that is not seen would only echo the model.
        usable["creep_error"] /= estimate.creep_seen
        place_m = (run[:, _PATH] - run[0, _DIRECTION] * self.behind_m[:, None]).T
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


def _columns_with_any(flags: Flags) -> list[int]:
    return np.flatnonzero(flags.any(axis=0)).tolist() if flags.any() else []
