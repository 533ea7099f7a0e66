"""Runs the vehicle along its track, and samples it as a recorder would."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError, RidewatchError
from firmware_bridge.units import KMH_PER_M_S
from monitor.rail.sheet import RailSheet
from monitor.rig._plant import ffi, lib
from monitor.rig.plant import MOST_SAMPLES, PlantRun, integration_steps
from monitor.rig.rail.mounts import Mounts
from monitor.rig.rail.roughness import Roughness
from monitor.rig.rail.schedule import DamperSchedule, SpeedProfile
from monitor.rig.rail.settings import SHORTEST_STEP_S, RailRun
from monitor.rig.rail.track import SPACING_M, TrackGeometry, smooth_step
from monitor.rig.rail.vehicle import Vehicle

_RATES_HZ = (10.0, 20_000.0)
_STEPS_A_PIECE = 5000
_RUN_IN_S, _FADE_IN_S = 6.0, 2.0
"""The track fades in under the vehicle, which then has time to forget that."""
_CUTOFF_SHARE = 0.35
"""Of the rate, for the anti-alias filter."""
_FILTER_REACH_SAMPLES = 10
"""On each side."""
_KAISER_BETA = 7.0
"""Puts the filter 70 dB down before half the rate."""
_STEPS_A_WAVE = 12
"""Over the shortest wave or dip, at the run's highest speed."""
_SPLINE_MARGIN_NODES = 3
_POSE_SCALES = {"y_mm": 1e3, "z_mm": 1e3, "roll_rad": 1.0, "yaw_rad": 1.0}
_WHEEL_FORCES = ("y_{}_left_N", "q_{}_left_N", "y_{}_right_N", "q_{}_right_N")


class DerailmentError(RidewatchError):
    """The simulated vehicle cannot follow its scenario."""


class _Simulation:
    def __init__(self, sheet: RailSheet, run: RailRun, rate_hz: float, seed: int) -> None:
        self._sheet, self._rate_hz = sheet, rate_hz
        self._speed, self._roughness = SpeedProfile(run), Roughness(sheet, run)
        resolving_hz = _STEPS_A_WAVE * self._speed.fastest_m_s / self._roughness.shortest_m
        steps_hz = min(max(1 / run.step_s, resolving_hz), 1 / SHORTEST_STEP_S)
        self._substeps, self._step_s = integration_steps(rate_hz, steps_hz)
        self._dampers = DamperSchedule(list(sheet.dampers), run.damper_faults)
        self._track = TrackGeometry(run.track, seed)
        self._vehicle = Vehicle(sheet, run, self._step_s, seed)
        self._state = ffi.new("plant_state *")
        self._mounts = Mounts(sheet, run, self._vehicle.bodies)
        self._columns = {
            "bodies": len(self._vehicle.bodies) * _doubles_in("plant_body_signals"),
            "modes": len(sheet.bending_modes) * _doubles_in("plant_mode_signals"),
            "wheelsets": len(sheet.wheelsets) * _doubles_in("plant_wheelset_signals"),
            "dampers": len(sheet.dampers),
            "air_branches": self._vehicle.series_links - len(sheet.dampers),
            "gauges": len(sheet.pressure_sensors),
        }
        """How many each part has in a row that the time loop writes."""
        self._given_nodes = (0, 0)
        """The track's nodes that earlier pieces have given."""

        self._reach_steps = _FILTER_REACH_SAMPLES * self._substeps
        lags = np.arange(-self._reach_steps, self._reach_steps + 1)
        taps = np.sinc(2 * _CUTOFF_SHARE * lags / self._substeps) * np.kaiser(len(lags), _KAISER_BETA)
        self._taps = taps / taps.sum() if run.anti_alias else (lags == 0).astype(float)

    def pieces(self, samples: int) -> Iterator[PlantRun]:
        size = max(_STEPS_A_PIECE // self._substeps, 1)
        columns = sum(self._columns.values())
        # Each piece's steps follow those of the last that the filter still needs.
        overlap = 2 * self._reach_steps
        steps = np.empty((overlap + size * self._substeps, columns))
        start = -self._reach_steps - round(_RUN_IN_S / self._step_s)
        for first in range(start, -self._reach_steps, len(steps)):
            self._advance(first, steps[: -self._reach_steps - first])
        self._advance(-self._reach_steps, steps[:overlap])
        for first in range(0, samples, size):
            count = min(size, samples - first)
            filled = steps[: overlap + count * self._substeps]
            self._advance(first * self._substeps + self._reach_steps, filled[overlap:])
            windows = sliding_window_view(filled, len(self._taps), axis=0)[:: self._substeps]
            yield self._record((first + np.arange(count)) / self._rate_hz, (windows @ self._taps).T.copy())
            steps[:overlap] = filled[-overlap:]

    def _advance(self, first_step: int, out: Floats) -> None:
        time_s = np.arange(first_step, first_step + len(out), dtype=np.float64) * self._step_s
        place_m, speed_m_s, acceleration_m_s2 = self._speed.at(time_s)
        faded = smooth_step((time_s + self._reach_steps * self._step_s + _RUN_IN_S) / _FADE_IN_S)
        motion = np.column_stack([place_m, speed_m_s, acceleration_m_s2, faded])
        roughness = self._roughness_rows(first_step, len(out))
        behind_m, ahead_m = self._vehicle.span_m
        first = math.floor((place_m.min() + behind_m) / SPACING_M) - _SPLINE_MARGIN_NODES
        stop = math.ceil((place_m.max() + ahead_m) / SPACING_M) + _SPLINE_MARGIN_NODES
        spline = self._track.spline(first, stop, 2 * self._sheet.contact.half_contact_spacing_m)
        nodes, taken = ffi.from_buffer("plant_node[]", spline), ffi.new("int *")
        status = lib.plant_run(
            self._vehicle.model,
            ffi.new("plant_track *", [nodes, first * SPACING_M, SPACING_M]),
            ffi.from_buffer("plant_motion[]", motion),
            ffi.from_buffer("plant_roughness[]", roughness),
            ffi.from_buffer("plant_wear[]", self._dampers.wear(time_s, self._vehicle.series_links)),
            len(out),
            self._state,
            ffi.from_buffer("double[]", out),
            taken,
        )
        if status == lib.PLANT_ON_TRACK:
            return
        step, wheelset = taken[0], self._sheet.wheelsets[self._state.wheelset_at_fault]
        when = f"at {time_s[step]:.2f} s" if time_s[step] >= 0 else "while running in before time 0"
        where = f"{when}, at {place_m[step]:.1f} m and {KMH_PER_M_S * speed_m_s[step]:.0f} km/h"
        if status == lib.PLANT_SLIDING:
            raise DerailmentError(
                f"The simulated wheelset {wheelset} lost adhesion {where}; change the speed more gently."
            )
        raise DerailmentError(
            f"The simulated wheelset {wheelset} derailed {where}; lower the speed or ease the track."
        )

    def _roughness_rows(self, first_step: int, count: int) -> Floats:
        """Rows of `plant_roughness`. A rate taken over two steps stays finite at the point of a dip."""
        rows = np.zeros((count, 2, len(self._sheet.wheelsets), 2))
        if self._roughness.shortest_m < math.inf:
            time_s = np.arange(first_step - 1, first_step + count + 1, dtype=np.float64) * self._step_s
            rise_m = self._roughness.rise_m(self._speed.at(time_s)[0])
            rows[:, 0], rows[:, 1] = rise_m[1:-1], (rise_m[2:] - rise_m[:-2]) / (2 * self._step_s)
        return rows

    def _record(self, time_s: Floats, signals: Floats) -> PlantRun:
        sheet = self._sheet
        ends = np.cumsum(list(self._columns.values()))
        parts = dict(zip(self._columns, np.split(signals, ends[:-1]), strict=True))
        wheelsets = np.split(parts["wheelsets"], len(sheet.wheelsets))
        place_m, speed_m_s, _ = self._speed.at(time_s)
        forces, truth = {"time_s": time_s}, {"time_s": time_s, "distance_m": place_m}
        truth |= self._dampers.truth(time_s)
        for name, rows in zip(sheet.wheelsets, wheelsets, strict=True):
            loads, pose = np.split(rows, [len(_WHEEL_FORCES)])
            forces |= {
                column.format(name): row.copy() for column, row in zip(_WHEEL_FORCES, loads, strict=True)
            }
            truth |= {
                f"{name}_{key}": scale * row
                for (key, scale), row in zip(_POSE_SCALES.items(), pose, strict=True)
            }
        forces |= {f"{name}_N": row.copy() for name, row in zip(sheet.dampers, parts["dampers"], strict=True)}
        channels = {"speed_m_s": speed_m_s} | self._mounts.read(parts["bodies"], parts["modes"])
        channels |= self._vehicle.pressures_Pa(parts["gauges"], parts["air_branches"])
        return PlantRun(
            time_s, channels, {"track": self._new_track(place_m), "forces": forces, "truth": truth}
        )

    def _new_track(self, place_m: Floats) -> dict[str, Floats]:
        low, high = self._given_nodes
        self._given_nodes = (
            min(low, math.ceil(place_m.min() / SPACING_M)),
            max(high, math.floor(place_m.max() / SPACING_M) + 1),
        )
        first, stop = self._given_nodes
        return _join([self._track.truth(first, low), self._track.truth(high, stop)])


def _doubles_in(struct: str) -> int:
    return int(ffi.sizeof(struct) // ffi.sizeof("double"))


def _join(tables: Sequence[dict[str, Floats]]) -> dict[str, Floats]:
    return {column: np.concatenate([table[column] for table in tables]) for column in tables[0]}


def stream_rail(
    sheet: RailSheet, run: RailRun, seconds: float, rate_hz: float, seed: int
) -> Iterator[PlantRun]:
    """A run of any length as consecutive pieces of a few seconds, in bounded memory.

    A piece's `track` holds the places that the first wheelset reaches for the first time.
    """
    if not _RATES_HZ[0] <= rate_hz <= _RATES_HZ[1]:
        raise ConfigError(
            f"The rail plant samples at {_RATES_HZ[0]:g} to {_RATES_HZ[1]:g} Hz, not {rate_hz:g}."
        )
    if not 1 <= seconds * rate_hz < math.inf:
        raise ConfigError(f"A run of {seconds:g} s cannot be sampled at {rate_hz:g} Hz.")
    if seed < 0:
        raise ConfigError(f"The seed must be 0 or more, not {seed}.")
    return _Simulation(sheet, run, rate_hz, seed).pieces(round(seconds * rate_hz))


def simulate_rail(sheet: RailSheet, run: RailRun, seconds: float, rate_hz: float, seed: int) -> PlantRun:
    """The whole run at once. Raises DerailmentError if the vehicle cannot follow it."""
    stream = stream_rail(sheet, run, seconds, rate_hz, seed)
    if seconds * rate_hz > MOST_SAMPLES:
        raise ConfigError(
            f"A run of {seconds:g} s is too long to hold at once: the limit at {rate_hz:g} Hz "
            f"is {MOST_SAMPLES / rate_hz:g} s."
        )
    pieces = list(stream)
    truth = {name: _join([piece.truth[name] for piece in pieces]) for name in pieces[0].truth}
    by_place = truth["track"]["distance_m"].argsort()
    truth["track"] = {column: values[by_place] for column, values in truth["track"].items()}
    time_s = np.concatenate([piece.time_s for piece in pieces])
    return PlantRun(time_s, _join([piece.channels for piece in pieces]), truth)
