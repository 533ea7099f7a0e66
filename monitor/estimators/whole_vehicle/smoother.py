"""The time-domain half of `track` and `wheel_forces`: from sensors to what lies under each wheelset.

Samples are smoothed a hop at a time, with the lag in view. So the speeds, the load and the channels that
stay alive are known before a hop begins, and its gains are designed for them when first needed.
"""

from collections import OrderedDict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.core.smoother import smooth
from firmware_bridge.errors import DesignError
from monitor.design.pieces import Pieces
from monitor.design.track_gains import TrackGains, design_track_gains, steps_a_sample
from monitor.design.track_model import WHEELSET_OUTPUTS, wheelset_columns
from monitor.estimators.sensors.checks import SPEED, Distrust
from monitor.estimators.streams.distance import Odometer
from monitor.estimators.streams.pacer import Pacer
from monitor.estimators.streams.windows import Windows, bridge_gaps, interpolated
from monitor.estimators.whole_vehicle.contact import ContactLearner, sway, teaching_bogies
from monitor.estimators.whole_vehicle.misfit import VEHICLE, find_misfits
from monitor.estimators.whole_vehicle.trend import find_trend
from monitor.models.rail import Condition
from monitor.sheets.line import Line
from monitor.sheets.rail import RailSheet

HOP_S, LAG_S = 20.0, 15.0
GEOMETRY_OUTPUTS = 4 * len(WHEELSET_OUTPUTS)

_CROSSFADE_S = 4.0
_SHORTEST_RUN_S, _START_S = 2.0, 12.0
_BRIDGED_S = 0.02
# A channel that misses more of a window is designed out of it. Shorter gaps get a zero innovation.
_MOST_MISSING = 0.02
# A sample that lacks more of the channels in use gives no estimate.
_MOST_ABSENT = 0.25
# Gains are designed at speeds this factor apart, and blended in steps of 1 %.
_SLOWEST_NODE_M_S, _NODE_RATIO, _BLENDS = 2.0, 1.25, 24
_SPEED_MEAN_S = 0.5
_KEPT_DESIGNS = 32
# Smaller relative changes of load, conicity and creep are not worth new gains.
_WORTH_A_DESIGN = {"load": 0.04, "conicity": 0.03, "creep": 0.03, "contact_slope": 0.05}
_FIRST_LESSONS = 4
# Slower, or in a curve tighter than 2 km, the contact is not that of plain running.
_TEACHING_M_S, _TEACHING_PER_M = 5.0, 5e-4
# Nor is it where a bogie sways more: when it hunts, or at a kink.
_TEACHING_SWAY = 0.7

_TIME, _PATH, _SPEED, _DIRECTION, _LOAD, _SENSORS = range(6)


@dataclass(frozen=True)
class Hop:
    """Consecutive samples in one direction; arrays have a row for each. What is not known is NaN."""

    decided_s: float
    time_s: Floats
    path_m: Floats
    place_m: Floats
    """Of the wheelset ws1, along the line."""
    speed_m_s: Floats
    direction: float
    condition: Condition
    contact_known: bool
    estimate: "Estimate | None"
    misfits: Sequence[str] = ()
    """What was left out for not fitting: see `track_misfit`."""


@dataclass(frozen=True)
class Estimate:
    outputs: Floats
    """Those of `track_model`, as departures from the trend."""
    at: Floats
    """The place among `nodes`."""
    nodes: Sequence[TrackGains]
    sway: Floats
    """A column a wheelset: see `contact.sway`."""
    from_end_s: Floats
    """To the nearer end of the unbroken run, as far as it was in view."""
    supple: Flags
    curvature_per_m: Floats
    tightest_per_m: Floats
    """The largest curvature in view, behind or ahead."""
    lateral_m_s2: Floats
    """The unbalanced acceleration in the plane of the track."""
    roll_felt: Flags
    """A column a wheelset: whether two az on it tell its roll, which otherwise only the model infers."""

    def cut(self, part: slice) -> "Estimate":
        arrays = {name: value[part] for name, value in vars(self).items() if name != "nodes"}
        return Estimate(nodes=self.nodes, **arrays)

    def blend(self, table: Floats) -> Floats:
        """By sample, from a table with a row a node."""
        lower = self.at.astype(int)
        upper, share = np.minimum(lower + 1, len(table) - 1), (self.at - lower)[:, None]
        return table[lower] + share * (table[upper] - table[lower])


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
        self._designs: OrderedDict[tuple[object, ...], TrackGains] = OrderedDict()
        self._learner = ContactLearner(sheet)
        self.condition = Condition(contact_slope=1.0)
        # Where a run goes on past the last hop: its state there, and the outputs seen beyond.
        self._carried: tuple[Floats, Floats] | None = None
        self._recalled = False
        self.distrusted: list[Distrust] = []
        """What such a channel gave before it was found out is dropped too, as far as it is still in view."""

    @property
    def contact_known(self) -> bool:
        return self._recalled or bool(self._learner.factors)

    def recall(self, contact: Mapping[str, float]) -> None:
        """Starts from these fields of a Condition, until the run has taught its own."""
        self._adopt(**contact)
        self._recalled = True

    def flush(self) -> None:
        self.pacer.flush(last_windows=True)
        self._designs.clear()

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
        for channel in np.flatnonzero(np.isnan(values).any(axis=0)):
            values[:, channel] = bridge_gaps(values[:, channel], self._samples(_BRIDGED_S))
        usable = ~(np.isnan(values).all(axis=1) | np.isnan(rows[:, _SPEED]))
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
                    estimate = yield from self._smooth_run(run, own, carried, misfits)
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
        return Hop(self.pacer.now_s, *motion, self.condition, self.contact_known, estimate, misfits)

    def _smooth_run(
        self, run: Floats, own: slice, carried: tuple[Floats, Floats] | None, misfits: list[str]
    ) -> Pieces[Estimate | None]:
        """Adds to `misfits`."""
        ahead, hop = slice(own.start, None), own.stop - own.start
        missing = np.isnan(run[:, _SENSORS:])
        alive = np.flatnonzero(missing[ahead].mean(axis=0) <= _MOST_MISSING).tolist()
        if not alive:
            return None
        names = tuple(self._sensors[index] for index in alive)
        y, estimate = self._without_trend(run, alive, ahead)
        steps = steps_a_sample(self._rate_hz)
        fine_y = interpolated(y, steps)
        loads = run[~np.isnan(run[:, _LOAD]), _LOAD]
        self._adopt(load=float(loads[-1]) if len(loads) else self.condition.load)
        speed_m_s, direction = run[ahead, _SPEED], run[0, _DIRECTION]
        first, at = self._schedule(speed_m_s)
        bogies = teaching_bogies(self._sheet, names) if self._learn else []

        # The first estimates rest on the sheet's contact, so they are made again with what they taught.
        for lessons_left in reversed(range(1 if self.contact_known else _FIRST_LESSONS)):
            nodes = []
            for node in range(first, first + int(at.max()) + 3):
                nodes.append((yield from self._design(names, node, direction)))
            x = carried[0] if carried else (yield from self._first_state(nodes, at, fine_y))
            yield
            smoothed = smooth(
                [node.smoother.gains for node in nodes], x, fine_y, steps * hop, at.repeat(steps)
            )
            smoothed = smoothed._replace(outputs=smoothed.outputs[::steps])
            yield
            smoothed.outputs[np.isnan(y).mean(axis=1) > _MOST_ABSENT] = np.nan
            if found := find_misfits(self._sheet, names, y, speed_m_s, smoothed):
                misfits += found
                if VEHICLE in found:
                    return None
                run[:, [_SENSORS + self._sensors.index(name) for name in found]] = np.nan
                return (yield from self._smooth_run(run, own, carried, misfits))
            shift_m = smoothed.outputs[:, wheelset_columns("shift")]
            swaying = sway(run[ahead, _PATH], shift_m, self._sheet.contact.flange_clearance_m)
            estimate = replace(estimate, outputs=smoothed.outputs, at=at, nodes=nodes, sway=swaying)
            yield
            if not (bogies and self._teach(run[ahead], estimate, bogies) and lessons_left):
                break
            self._learner = ContactLearner(self._sheet)

        if carried:
            before = carried[1][:hop]
            fade = np.cos(np.pi / 2 * np.arange(len(before)) / self._samples(_CROSSFADE_S))[:, None] ** 2
            estimate.outputs[: len(before)] += fade * np.nan_to_num(before - estimate.outputs[: len(before)])
        self._carried = smoothed.x, estimate.outputs[hop : hop + self._samples(_CROSSFADE_S)].copy()
        return estimate.cut(slice(hop))

    def _without_trend(self, run: Floats, alive: list[int], ahead: slice) -> tuple[Floats, Estimate]:
        """The measurements, and an estimate with all that the trend tells."""
        sensors = [self._sheet.sensors[self._sensors[index]] for index in alive]
        values = run[:, _SENSORS:][:, alive]
        whole = values.copy() if np.isnan(values).any() else values
        for channel in np.flatnonzero(np.isnan(values).any(axis=0)):
            whole[:, channel] = bridge_gaps(values[:, channel])
        trend = find_trend(whole, run[:, _SPEED], sensors, self._rate_hz)

        def mean(kind: str) -> Floats:
            """The car leans in curves, so its sensors serve only if there are no others."""
            found = [index for index, sensor in enumerate(sensors) if sensor.measures == kind]
            found = [index for index in found if sensors[index].body != "car"] or found
            return trend.values[:, found].mean(axis=1) if found else np.full(len(run), np.nan)

        speed_m_s = np.maximum(run[:, _SPEED], _SLOWEST_NODE_M_S)
        lateral_m_s2, curvature = mean("ay"), mean("gz") / (speed_m_s * run[0, _DIRECTION])
        curvature = np.where(np.isnan(curvature), lateral_m_s2 / speed_m_s**2, curvature)
        index, nothing = np.arange(len(run)), np.empty(0)
        from_end_s = np.minimum(index, index[::-1]) / self._rate_hz
        # At a crawl a gyro's offset passes for a curve.
        tightest = np.full(len(run), np.fmax.reduce(np.abs(curvature[speed_m_s > _TEACHING_M_S]), initial=0))
        upright = [sensor.body for sensor in sensors if sensor.measures == "az"]
        roll_felt = np.broadcast_to(
            [upright.count(name) > 1 for name in self._sheet.wheelsets], (len(run), 4)
        )
        told = (from_end_s, trend.supple, curvature, tightest, lateral_m_s2, roll_felt)
        return values[ahead] - trend.values[ahead], Estimate(nothing, nothing, (), nothing, *told).cut(ahead)

    def _schedule(self, speed_m_s: Floats) -> tuple[int, Floats]:
        """The slowest node needed, and each sample's place counted from it."""
        half = self._samples(_SPEED_MEAN_S / 2)
        sums = np.cumsum(np.pad(speed_m_s, (half + 1, half), mode="edge"))
        mean_m_s = (sums[2 * half + 1 :] - sums[: -2 * half - 1]) / (2 * half + 1)
        place = np.log(np.maximum(mean_m_s / _SLOWEST_NODE_M_S, 1)) / np.log(_NODE_RATIO)
        # Held for a while, since a speed on the edge between two steps would blend anew at each sample.
        held = place[np.minimum(np.arange(len(place)) // half * half + half // 2, len(place) - 1)]
        place = np.round(held * _BLENDS) / _BLENDS
        first = int(place.min()) - 1
        return first, place - first

    def _design(self, names: tuple[str, ...], node: int, sign: float) -> Pieces[TrackGains]:
        key = (names, node, sign)
        if key not in self._designs:
            speed_m_s = sign * _SLOWEST_NODE_M_S * _NODE_RATIO**node
            self._designs[key] = yield from design_track_gains(
                self._sheet, names, speed_m_s, self.condition, self._rate_hz
            )
            if len(self._designs) > _KEPT_DESIGNS:
                self._designs.popitem(last=False)
        self._designs.move_to_end(key)
        return self._designs[key]

    def _first_state(self, nodes: Sequence[TrackGains], at: Floats, y: Floats) -> Pieces[Floats]:
        doublings = int(np.log2(min(len(y), steps_a_sample(self._rate_hz) * self._samples(_START_S))))
        place = float(at[: self._samples(_SHORTEST_RUN_S)].mean())
        node = nodes[round(place)].smoother
        yield
        adjoint = smooth([node.gains], np.zeros(len(node.gains.A)), y[: 2**doublings], 0).adjoint
        yield
        return node.start_gain(doublings) @ adjoint

    def _teach(self, run: Floats, estimate: Estimate, bogies: Sequence[int]) -> bool:
        """Whether the contact's values changed."""
        plain = (run[:, _SPEED] > _TEACHING_M_S) & ~(np.abs(estimate.curvature_per_m) > _TEACHING_PER_M)
        plain &= ~estimate.supple[:, 1]
        fit = plain[:, None] & (estimate.sway < _TEACHING_SWAY)
        wheelsets = estimate.outputs[:, :GEOMETRY_OUTPUTS].reshape(len(run), 4, -1)
        place_m = run[:, [_PATH]] - run[0, _DIRECTION] * self.behind_m
        self._learner.add(place_m, np.where(fit[..., None], wheelsets, np.nan), self.condition, bogies)
        return self._adopt(**self._learner.factors)

    def _adopt(self, **factors: float) -> bool:
        now = vars(self.condition)
        changed: dict[str, Any] = now | factors
        if all(abs(value / now[name] - 1) < _WORTH_A_DESIGN[name] for name, value in factors.items()):
            return False
        self.condition = Condition(**changed)
        self._designs.clear()
        return True
