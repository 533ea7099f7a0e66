"""Ride comfort after EN 12299, and the spots where the ride is rough."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from firmware_bridge.arrays import Floats
from firmware_bridge.core import lib
from monitor.framework.bundle import Bundle
from monitor.framework.comfort import CONTINUOUS_EDGES_M_S2, ROUGH_RIDE, UNCOMFORTABLE
from monitor.framework.monitor import Monitor, Observation
from monitor.framework.records import AlarmEvent, Block, Channel, Column, Fact, Judgement, Output, Plot, Table
from monitor.framework.section import Section
from monitor.rail.ride import location, weightings
from monitor.rail.ride.binding import WINDOW_S, WINDOWS_A_PERIOD, RideFilter, window_samples
from monitor.rail.ride.location import MOVING_M_S, Location, Locator
from monitor.rail.ride.rough_spots import SLICES_A_SECOND, RoughSpot, RoughSpotFinder, Slice
from monitor.rail.ride.sheet import FLOOR_CHANNELS, CarBodySheet
from monitor.rail.ride.tally import PERIOD_S, Period, RideTally
from monitor.rail.sheet import RailSheet

DIRECTIONS = {"x": "longitudinal", "y": "lateral", "z": "vertical"}
# In the order of rw_ride_estimate.
COMFORT_COLUMNS = (
    *(
        Column(f"c{axis}_m_s2", "m/s2", f"{direction} continuous comfort over 5 s", digits=5)
        for axis, direction in DIRECTIONS.items()
    ),
    Column("mean_comfort", "", "mean comfort N_MV over 5 minutes", digits=4),
)
_COLUMNS = (
    Column("time_s", "s", "end of the 5 s"),
    *COMFORT_COLUMNS,
    Column("speed_m_s", "m/s", "mean speed in them", digits=4),
    Column("place_m", "m", "chainage at their end", digits=9),
    Column("latitude_deg", "deg", "latitude at their end", digits=9),
    Column("longitude_deg", "deg", "longitude at their end", digits=10),
)
_WRONG_UNIT = "readings that are not in m/s2"
_TURNED = "the sensor was moved"
_SEEN_SHARE = 0.4
"""Of a sensor's rate: up to there its vibration reaches the weightings within a few per cent."""
_TOLD_PERCENT = 2


class RideSettings(Section):
    rough_m_s2: Annotated[float, Field(ge=0.05, le=100)] = 0.63
    """A spot is rough where the weighted lateral or vertical acceleration has this RMS over 1 s."""


class Ride(Monitor[RailSheet | CarBodySheet, RideSettings]):
    name = "ride"
    purpose = "ride comfort after EN 12299, and rough spots"
    sheet_type = (RailSheet, CarBodySheet)
    settings_type = RideSettings
    depends_on = ("sensors",)

    def _candidates(self) -> list[list[str]]:
        """For x, y and z: the channels that serve, those on the centre line and furthest forward first."""
        if isinstance(self.sheet, CarBodySheet):
            return [[name] for name in FLOOR_CHANNELS]
        on_car = {name: sensor for name, sensor in self.sheet.sensors.items() if sensor.body == "car"}
        ranked = sorted(on_car, key=lambda name: (abs(on_car[name].at_m[1]), -on_car[name].at_m[0]))
        return [[name for name in ranked if on_car[name].measures == f"a{axis}"] for axis in DIRECTIONS]

    def accelerometers(self, channels: Sequence[str]) -> list[str]:
        """The channel for each of x, y and z, or "" if there is none."""
        return [next((name for name in names if name in channels), "") for names in self._candidates()]

    def needs(self) -> Sequence[Channel]:
        required = isinstance(self.sheet, CarBodySheet)
        return [
            *(Channel(n, "m/s2", required) for names in self._candidates() for n in names),
            *location.NEEDS,
        ]

    def columns(self) -> Sequence[Column]:
        return _COLUMNS

    def plots(self) -> Sequence[Plot]:
        return [
            Plot(
                f"Continuous comfort; cy and cz are less comfortable from {CONTINUOUS_EDGES_M_S2[-1]} m/s²",
                ("cx_m_s2", "cy_m_s2", "cz_m_s2"),
                alarm_subjects=(ROUGH_RIDE,),
            ),
            Plot(f"Mean comfort of each 5 minutes, uncomfortable from {UNCOMFORTABLE}", ("mean_comfort",)),
        ]

    def observes(self, channels: tuple[str, ...]) -> Sequence[Observation]:
        used = self.accelerometers(channels)
        speed, *position = (channel.name in channels for channel in location.NEEDS)
        placed = speed or all(position)
        return [
            Observation("continuous comfort", any(used), f"from {_listed(used)}" if any(used) else ""),
            Observation("mean comfort", all(used), "" if all(used) else "it needs all three directions"),
            Observation(
                "where the rough spots lie",
                any(used[1:]) and placed,
                "" if placed else "it needs speed_m_s, or latitude_deg and longitude_deg",
            ),
        ]

    def design(self, channels: tuple[str, ...]) -> Bundle:
        return {
            "rate_hz": self.rate_hz,
            "horizontal": weightings.discretised(weightings.WD, self.rate_hz),
            "vertical": weightings.discretised(weightings.WB, self.rate_hz),
            "finds_up": isinstance(self.sheet, CarBodySheet),
        }

    def start(self, bundle: Mapping[str, Any], channels: tuple[str, ...]) -> None:
        self._used = self.accelerometers(channels)
        self._placing = tuple(channel.name for channel in location.NEEDS if channel.name in channels)
        self._channels = (*filter(None, self._used), *self._placing)
        self._filter, self._finds_up = RideFilter(dict(bundle)), bundle["finds_up"]
        self._locator = Locator(self.line, self.rate_hz) if self._placing else None
        self._finder, self._tally = RoughSpotFinder(self.settings.rough_m_s2), RideTally()
        self._window_samples = window_samples(self.rate_hz)
        self._waiting: list[Floats] = []
        self._waiting_samples = self._windows = self._standing_windows = self._turns = 0
        self._time_s, self._source_rate_hz = math.nan, math.nan

    def samples_until_due(self) -> float:
        return self._window_samples - self._waiting_samples

    def step(self, block: Block) -> Output:
        """Only gathers samples until a window is full, which keeps a live block cheap."""
        if not any(self._used):
            return Output(judged={Judgement.NO_SENSORS: len(block) / self.rate_hz})
        self._waiting.append(block.timed(self._channels))
        self._waiting_samples += len(block)
        if self._waiting_samples < self._window_samples:
            return Output(judged={})
        self._source_rate_hz = block.source_rate_hz(next(name for name in self._used[::-1] if name))
        samples, size = np.concatenate(self._waiting), self._window_samples
        whole = len(samples) // size * size
        self._waiting, self._waiting_samples = [samples[whole:]], len(samples) - whole
        alarms: list[AlarmEvent] = []
        rows, judgements = zip(
            *(self._judge(samples[start : start + size], alarms) for start in range(0, whole, size)),
            strict=True,
        )
        judged = {judgement: count * size / self.rate_hz for judgement, count in Counter(judgements).items()}
        return Output(np.array(rows), alarms, judged=judged)

    def flush(self) -> Output:
        alarms: list[AlarmEvent] = []
        if self._waiting_samples:
            samples, self._waiting, self._waiting_samples = np.concatenate(self._waiting), [], 0
            self._find_spots(samples, self._filter.run(self._readings(samples)).samples_m_s2, alarms)
        self._tell(self._finder.flush(), alarms)
        state = self._filter.state()
        self._end_period(state.windows * WINDOW_S, state.mean_comfort)
        return Output(alarms=alarms)

    def _readings(self, samples: Floats) -> Floats:
        readings = np.full((len(samples), len(self._used)), np.nan)
        present = np.flatnonzero([bool(name) for name in self._used])
        readings[:, present] = samples[:, 1 : 1 + len(present)]
        return readings

    def _judge(self, samples: Floats, alarms: list[AlarmEvent]) -> tuple[list[float], str]:
        """A whole window's row, and what became of it."""
        weighted, turns = self._filter.run(self._readings(samples)), self._turns
        places = self._find_spots(samples, weighted.samples_m_s2, alarms)
        speeds_m_s = [place.speed_m_s for place in places if not math.isnan(place.speed_m_s)]
        speed_m_s = sum(speeds_m_s) / len(speeds_m_s) if speeds_m_s else math.nan
        continuous_m_s2, end = weighted.continuous_m_s2.tolist(), places[-1]
        judgement: str = Judgement.JUDGED
        if speed_m_s < MOVING_M_S:
            judgement, self._standing_windows = Judgement.TOO_SLOW, self._standing_windows + 1
        elif np.isnan(continuous_m_s2).all():
            wrong_unit = self._filter.state().gravity == lib.RW_RIDE_GRAVITY_WRONG_SIZE
            judgement = (
                _WRONG_UNIT if wrong_unit else _TURNED if self._turns > turns else Judgement.NO_SENSORS
            )
        else:
            self._tally.add_window(*continuous_m_s2[1:])
        self._windows, mean_comfort = self._windows + 1, math.nan
        if self._windows == WINDOWS_A_PERIOD:
            self._end_period(PERIOD_S, mean_comfort := weighted.mean_comfort)
        place = end.place_m, end.latitude_deg, end.longitude_deg
        return [self._time_s, *continuous_m_s2, mean_comfort, speed_m_s, *place], judgement

    def _end_period(self, duration_s: float, mean_comfort: float) -> None:
        """A night in the depot would flatter the vehicle."""
        if 2 * self._standing_windows < self._windows:
            self._tally.add_period(Period(self._time_s, duration_s, mean_comfort))
        self._windows = self._standing_windows = 0

    def _find_spots(self, samples: Floats, weighted_m_s2: Floats, alarms: list[AlarmEvent]) -> list[Location]:
        """Gives the location of each slice of the samples."""
        self._time_s = float(samples[-1, 0])
        slices = WINDOW_S * SLICES_A_SECOND
        starts = (np.arange(slices) * self._window_samples + slices // 2) // slices
        edges = np.append(starts[starts < len(samples)], len(samples))
        middles = (edges[:-1] + edges[1:]) // 2
        if self._locator:
            window = Block(self._placing, samples[:, 0], samples[:, -len(self._placing) :])
            places = self._locator.locate(window, middles)
        else:
            places = [Location(time_s) for time_s in samples[middles, 0].tolist()]
        turns, self._turns = self._turns, self._filter.state().turns
        if self._turns > turns:  # The hand that moved it is no fault of the track.
            self._finder.forget()
            return places
        squares = np.add.reduceat(np.fmax(weighted_m_s2[:, 1:] ** 2, 0), edges[:-1])
        for place, means in zip(places, (squares * SLICES_A_SECOND / self.rate_hz).tolist(), strict=True):
            self._tell(self._finder.push(Slice(place, *means)), alarms)
        return places

    def _tell(self, spot: RoughSpot | None, alarms: list[AlarmEvent]) -> None:
        """A spot without a location is only listed: nobody could act on it."""
        if spot:
            self._tally.add_spot(spot)
            if not math.isnan(spot.at.distance_m):
                alarms.append(self._alarm(spot))

    def _alarm(self, spot: RoughSpot) -> AlarmEvent:
        at, limit_m_s2 = spot.at, self.settings.rough_m_s2
        where = "" if math.isnan(at.place_m) else f" at {at.place_m:.0f} m"
        message = (
            f"Rough ride{where}: the weighted {spot.direction} acceleration is "
            f"{spot.rms_m_s2:.2f} m/s² RMS over 1 s, above the limit of {limit_m_s2:g} m/s²."
        )
        figures = {
            "place_m": round(at.place_m, 1),
            "latitude_deg": round(at.latitude_deg, 7),
            "longitude_deg": round(at.longitude_deg, 7),
            "happened_s": round(at.time_s, 2),
            "speed_m_s": round(at.speed_m_s, 1),
            "rms_m_s2": round(spot.rms_m_s2, 3),
            "limit_m_s2": limit_m_s2,
        }
        evidence: dict[str, Fact] = {name: value for name, value in figures.items() if not math.isnan(value)}
        evidence |= {"direction": spot.direction, "limit_source": "monitors.ride.rough_m_s2"}
        distance_m = round(at.distance_m, 1)
        return AlarmEvent(
            self._time_s, self.name, ROUGH_RIDE, "raised", "alert", message, distance_m, evidence
        )

    def summary(self) -> Mapping[str, Fact]:
        if math.isnan(self._time_s):
            return {}
        facts = self._tally.facts()
        facts["axes"] = _describe_axes(self._filter.state()) if self._finds_up else _listed(self._used)
        rate_hz = float(f"{np.fmin(self._source_rate_hz, self.rate_hz):.2g}")
        seen_hz = _SEEN_SHARE * rate_hz
        if (lost_percent := 100 * (1 - weightings.share_below(weightings.WB, seen_hz))) >= _TOLD_PERCENT:
            facts["rate_leaves_out"] = (
                f"{seen_hz:g} to {weightings.HIGHEST_HZ:g} Hz, at {rate_hz:g} samples a second; "
                f"if that is as strong as the rest, vertical comfort reads {lost_percent:.0f} % too low"
            )
        return facts

    def tables(self) -> Mapping[str, Table]:
        return self._tally.tables()


def _listed(channels: Sequence[str]) -> str:
    return ", ".join(filter(None, channels))


def _describe_axes(state: Any) -> str:
    if state.gravity == lib.RW_RIDE_GRAVITY_WRONG_SIZE:
        return f"not known: gravity reads {state.gravity_m_s2:.3g}, so set each unit under [channels]"
    if state.gravity == lib.RW_RIDE_GRAVITY_ABSENT:
        return "no gravity is felt, so z is taken for up and x for forward"
    up = np.array(list(state.up))
    nearest = np.abs(up).argmax()
    tilt_deg = math.degrees(math.acos(min(abs(up[nearest]), 1)))
    tilt = f", tilted by {tilt_deg:.0f}°" if tilt_deg else ""
    ahead = "xy"[state.ahead]
    return f"{'-' if up[nearest] < 0 else ''}{'xyz'[nearest]} is up{tilt}; {ahead} is taken for forward"
