"""Wheel and damper forces from the smoother of `track`, and the alarms on how the vehicle runs."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.units import GRAVITY_M_S2, KMH_PER_M_S
from monitor.framework.alarms.rainflow import Counted, Rainflow
from monitor.framework.bundle import Bundle
from monitor.framework.monitor import Monitor, Observation, Setup
from monitor.framework.records import (
    AlarmEvent,
    Block,
    Channel,
    Column,
    Fact,
    Judgement,
    Output,
    Plot,
    Table,
)
from monitor.framework.section import Positive, Section
from monitor.framework.streams.windows import Window, Windows
from monitor.rail.model import SIDES
from monitor.rail.sheet import RailSheet
from monitor.rail.track.estimate import Hop
from monitor.rail.track.gains import MOST_ERROR_SHARE, expected_variances
from monitor.rail.track.misfit import SheetFit
from monitor.rail.track.model import GEOMETRY_OUTPUTS, force_names
from monitor.rail.wheel_forces.alarms import (
    Finding,
    LimitAlarm,
    TrailingMean,
    nadal_limit,
    track_shift_limit_N,
)
from monitor.rail.wheel_forces.wheel_loading import DAMPERS, SIDE, WHEELS, Q, WheelLoading, Y

_BOGIES = ("bogie1", "bogie2")
_MEAN_M = 2.0
_SLOWEST_M_S = 10 / KMH_PER_M_S
# An estimate of Q under this share of the weight is within its error of none, and Y/Q would mean nothing.
_LEAST_LOAD = 0.1
_HUNTING_WINDOW_S, _HUNTING_HOP_S, _HUNTING_TOP_HZ = 2.0, 0.5, 10.0
# Longer than the window, so that one jolt cannot raise the alarm.
_HUNTING_LASTS_S = 3.0
_HUNTING_M_S2, _HUNTING_SOURCE = 0.3 * GRAVITY_M_S2, "ridewatch's default"
# Of a damper's blow-off force: the reversals that count as noise, and the range borne a million times.
_GATE_SHARE, _STRENGTH_SHARE = 0.02, 4.0


class Settings(Section):
    flange_angle_deg: Annotated[float, Field(ge=50, le=80)] = 70.0
    """With the sheet's friction, it gives Nadal's limit on Y/Q."""
    hunting_limit_m_s2: Positive = _HUNTING_M_S2
    """On the RMS over 2 s of a bogie frame's lateral acceleration up to 10 Hz."""


class WheelForces(Monitor[RailSheet, Settings]):
    name = "wheel_forces"
    purpose = "wheel and damper forces, wheel climb, track shift and hunting"
    sheet_type = RailSheet
    settings_type = Settings
    depends_on = ("sensors", "track")

    def __init__(self, setup: Setup[RailSheet, Settings]) -> None:
        super().__init__(setup)
        self._names = force_names(self.sheet)
        self._nadal = nadal_limit(self.settings.flange_angle_deg, self.sheet.contact.friction)
        self._heard: list[Hop] = []

    def needs(self) -> Sequence[Channel]:
        return [Channel(name, sensor.unit, required=False) for name, sensor in self.sheet.sensors.items()]

    def columns(self) -> Sequence[Column]:
        columns = [Column("time_s", "s", "time of the sample")]
        for name in self._names:
            meaning = "damper force" if name[:-2] in self.sheet.dampers else "force of the rail on the wheel"
            sigma = Column(f"{name[:-2]}_sigma_N", "N", f"standard uncertainty of {name}", digits=3)
            columns += [Column(name, "N", meaning, digits=5), sigma]
        return [
            *columns,
            Column("y_over_q", "1", "the largest Y/Q of any wheel, as a mean over the last 2 m", digits=3),
            Column("track_shift_share", "1", "the largest sum of Y over 2 m, over its limit", digits=3),
        ]

    def plots(self) -> Sequence[Plot]:
        def forces(title: str, *stems: str) -> Plot:
            sigmas = {f"{stem}_N": f"{stem}_sigma_N" for stem in stems}
            return Plot(title, tuple(sigmas), sigmas)

        return [
            Plot("Y/Q, worst wheel", ("y_over_q",), {}, [("intervention", self._nadal)], ("wheel_climb",)),
            Plot(
                "Sum of Y over its limit, worst wheelset",
                ("track_shift_share",),
                limits=[("intervention", 1.0)],
                alarm_subjects=("track_shift", "hunting"),
            ),
            forces("Lateral forces on ws1", "y_ws1_left", "y_ws1_right"),
            forces("Vertical forces on ws1", "q_ws1_left", "q_ws1_right"),
        ]

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        found = [Observation("hunting", bool(self._frame_sensors(channels)), "from an ay on a bogie frame")]
        if channels:
            seen = self._observable(channels)
            for quantity, part in (("Y", seen[Y]), ("Q", seen[Q]), ("damper forces", seen[DAMPERS])):
                found.append(Observation(quantity, bool(part.any()), f"{part.sum()} of {len(part)}"))
        return [
            *found,
            Observation("steady creep forces in curves", False, "they are predicted, not measured"),
        ]

    def design(self, channels: tuple[str, ...]) -> Bundle:
        return {"observable": self._observable(channels).astype(float)}

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        self._loading = WheelLoading(self.sheet, bundle["observable"] > 0)
        self._means = TrailingMean(_MEAN_M, WHEELS + 4, int(_MEAN_M / _SLOWEST_M_S * self.rate_hz) + 2)
        self._climb, self._shift = (
            LimitAlarm(self.name, subject, 0, self.rate_hz) for subject in ("wheel_climb", "track_shift")
        )
        self._hunting = LimitAlarm(self.name, "hunting", _HUNTING_LASTS_S, 1 / _HUNTING_HOP_S)
        self._frames = self._frame_sensors(channels)
        hop, window = (max(round(s * self.rate_hz), 1) for s in (_HUNTING_HOP_S, _HUNTING_WINDOW_S))
        self._swaying = Windows(1 + len(self._frames), before=window - hop, hop=hop, after=0)
        cycles = np.arange(1, min(round(_HUNTING_TOP_HZ * _HUNTING_WINDOW_S), window // 2) + 1)
        phases = 2 * np.pi * np.outer(cycles, np.arange(window)) / window
        self._waves = np.vstack([np.cos(phases), np.sin(phases)])
        knees_N = {name: d.damping_Ns_per_m * d.knee_m_per_s for name, d in self.sheet.dampers.items()}
        self._cycles = Rainflow(
            [Counted(name, "N", _GATE_SHARE * N, _STRENGTH_SHARE * N) for name, N in knees_N.items()]
        )

    def hear(self, shared: Sequence[object]) -> None:
        self._heard += [hop for hop in shared if isinstance(hop, Hop)]

    def samples_until_due(self) -> float:
        return self._swaying.lacking

    def step(self, block: Block) -> Output:
        alarms: list[AlarmEvent] = []
        if self._frames:
            for window in self._swaying.push(block.timed(self._frames)):
                alarms += self._judge_hunting(window)
        return self._publish(alarms)

    def flush(self) -> Output:
        return self._publish([])

    def summary(self) -> Mapping[str, Fact]:
        peaks = {
            "y_over_q_peak": self._climb.peak_share * self._nadal,
            "track_shift_peak_share": self._shift.peak_share,
            "hunting_peak_m_s2": self._hunting.peak_share * self.settings.hunting_limit_m_s2,
        }
        return {name: None if np.isnan(peak) else round(float(peak), 2) for name, peak in peaks.items()}

    def tables(self) -> Mapping[str, Table]:
        return {"cycles": self._cycles.table()} if self.sheet.dampers else {}

    def _observable(self, channels: tuple[str, ...]) -> Flags:
        """By force. What the car body tells of a bogie without sensors is no measurement."""
        if not channels:
            return np.zeros(len(self._names), dtype=bool)
        variances = expected_variances(self.sheet, channels, self.line.speed_kmh / KMH_PER_M_S, self.rate_hz)
        seen = (variances.error / variances.whole)[-1, GEOMETRY_OUTPUTS:] < MOST_ERROR_SHARE
        felt = {(self.sheet.sensors[name].body, self.sheet.sensors[name].measures) for name in channels}
        for part, kind in ((Y, "ay"), (Q, "az")):
            bodies = [(ws, _BOGIES[index // 2]) for index, ws in enumerate(self.sheet.wheelsets)]
            seen[part] &= np.repeat([(ws, kind) in felt or (frame, kind) in felt for ws, frame in bodies], 2)
        return np.asarray(seen)

    def _frame_sensors(self, channels: tuple[str, ...]) -> tuple[str, ...]:
        sensors = self.sheet.sensors
        return tuple(n for n in channels if sensors[n].measures == "ay" and sensors[n].body in _BOGIES)

    def _publish(self, alarms: list[AlarmEvent]) -> Output:
        hops, self._heard, tables = self._heard, [], []
        judged_s: dict[str, float] = defaultdict(float)
        for hop in hops:
            forces = sigmas = np.full((len(hop.time_s), len(self._names)), np.nan)
            if hop.estimate and hop.sheet_fit != SheetFit.MISFITS:
                forces, sigmas = self._loading.forces(hop, hop.estimate)
                forces[hop.speed_m_s < _SLOWEST_M_S] = sigmas[hop.speed_m_s < _SLOWEST_M_S] = np.nan
            slow, known = hop.speed_m_s < _SLOWEST_M_S, np.isfinite(forces).any(axis=1)
            by_judgement = {
                Judgement.JUDGED: known,
                Judgement.TOO_SLOW: slow,
                hop.why_unknown: ~(known | slow),
            }
            for judgement, samples in by_judgement.items():
                judged_s[judgement] += int(np.count_nonzero(samples)) / self.rate_hz
            if self.sheet.dampers:
                self._cycles.update(forces[:, DAMPERS])
            worst = self._judge_wheels(hop, forces, sigmas, alarms)
            pairs = np.stack([forces, sigmas], axis=2).reshape(len(forces), -1)
            tables.append(np.column_stack([hop.time_s, pairs, *worst]))
        return Output(np.concatenate(tables) if tables else None, alarms, judged=judged_s or None)

    def _judge_wheels(
        self, hop: Hop, forces: Floats, sigmas: Floats, alarms: list[AlarmEvent]
    ) -> list[Floats]:
        """Adds to the alarms, and gives the largest Y/Q and share of the track-shift limit."""
        weight_N, wheelsets = self._loading.weight_N, self.sheet.wheelsets
        y_N, q_N = forces[:, Y], np.maximum(forces[:, Q], _LEAST_LOAD * weight_N)
        means = self._means.update(hop.path_m, np.hstack([-SIDE * y_N / q_N, y_N[:, ::2] + y_N[:, 1::2]]))
        ratios, sums_N = means[:, :WHEELS], np.abs(means[:, WHEELS:])
        limits_N = track_shift_limit_N(2 * weight_N[::2])

        def found(row: int, wheelset: str, words: str, evidence: dict[str, Fact]) -> Finding:
            behind_m = self.sheet.bodies["ws1"].centre_m[0] - self.sheet.bodies[wheelset].centre_m[0]
            back_m = _MEAN_M / 2 + hop.direction * behind_m
            forward = 1 if self.line.direction == "increasing" else -1
            place_m = round(float(hop.place_m[row] - forward * hop.direction * back_m), 2)
            happened_s = round(float(hop.time_s[row]), 2)
            where: dict[str, Fact] = {"wheelset": wheelset, "place_m": place_m, "happened_s": happened_s}
            return round(float(hop.path_m[row] - back_m), 2), f"{words} at {place_m:.0f} m.", where | evidence

        friction = self.sheet.contact.friction

        def climbing(row: int, wheel: int) -> Finding:
            ratio, wheelset, side = float(ratios[row, wheel]), wheelsets[wheel // 2], list(SIDES)[wheel % 2]
            sigma = np.hypot(sigmas[row, Y][wheel], ratio * sigmas[row, Q][wheel]) / q_N[row, wheel]
            words = f"Y/Q of the {side} wheel of {wheelset} reached {ratio:.2f} (limit {self._nadal:.2f})"
            source = f"Nadal, flange {self.settings.flange_angle_deg:g} deg, friction {friction:g}"
            sizes = {"y_over_q": ratio, "y_over_q_sigma": float(sigma), "limit": self._nadal}
            return found(row, wheelset, words, {"side": side, **sizes, "limit_source": source})

        def shifting(row: int, axle: int) -> Finding:
            sum_N, limit_N = float(sums_N[row, axle]), float(limits_N[axle])
            words = f"The track shift force of {wheelsets[axle]} reached {sum_N / 1e3:.0f} kN"
            words += f" (limit {limit_N / 1e3:.0f} kN)"
            sizes = {"sum_y_N": sum_N, "sum_y_sigma_N": float(sigmas[row, Y][2 * axle]), "limit_N": limit_N}
            source = "Prud'homme, 10 kN and a third of the axle load"
            return found(row, wheelsets[axle], words, {**sizes, "limit_source": source})

        alarms += self._climb.update(hop.decided_s, ratios / self._nadal, climbing)
        alarms += self._shift.update(hop.decided_s, sums_N / limits_N, shifting)
        return [np.fmax.reduce(ratios, axis=1), np.fmax.reduce(sums_N / limits_N, axis=1)]

    def _judge_hunting(self, window: Window) -> list[AlarmEvent]:
        rows, limit = window[0], self.settings.hunting_limit_m_s2
        if len(rows) < self._waves.shape[1]:
            return []
        swing, counts = rows[:, 1:], np.array(float(len(rows)))
        if (missing := np.isnan(swing)).any():
            counts = len(rows) - missing.sum(axis=0)
            swing = np.where(missing, 0, swing - np.nansum(swing, axis=0) / np.maximum(counts, 1))
            counts = np.where(counts > len(rows) / 2, counts, np.nan)
        powers = (self._waves @ swing) ** 2
        rms = np.sqrt(2 * powers.sum(axis=0)) / counts

        def hunting(_row: int, sensor: int) -> Finding:
            channel, size = self._frames[sensor], float(rms[sensor])
            hertz = (1 + int(powers[:, sensor].reshape(2, -1).sum(axis=0).argmax())) / _HUNTING_WINDOW_S
            body = self.sheet.sensors[channel].body
            words = f"{body} is hunting at {hertz:g} Hz with {size:.1f} m/s2 RMS (limit {limit:.1f} m/s2)."
            source = _HUNTING_SOURCE if limit == _HUNTING_M_S2 else "the configuration"
            sizes = {"frequency_hz": hertz, "rms_m_s2": size, "limit_m_s2": limit}
            return None, words, {"channel": channel, **sizes, "limit_source": source}

        return self._hunting.update(float(rows[-1, 0]), rms[None] / limit, hunting)
