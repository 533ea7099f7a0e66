"""Tells when the smoother's data do not fit the vehicle, in ways that `sensors` had no means to find.

Each test goes by most of a run's moving samples, which no defect fills.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from enum import Enum, auto

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core.smoother import Smoothed
from monitor.framework.records import AlarmEvent
from monitor.rail.sheet import RailSheet
from monitor.rail.track.model import wheelset_columns
from monitor.rail.track.noise import check_each_other, track_roughness

VEHICLE = "vehicle_model"
"""The subject when no one channel is to blame."""
TELLING_M_S = 3.0
"""More slowly the track hardly moves the vehicle, so no misfit shows."""
_STRIDE, _LEAST_SAMPLES = 16, 20
# Level and cross-level usually change by 1 or 2 mm from one axle to the next. No track has ten times that.
_IMPOSSIBLE_STEP_M = 0.02
# An axle box's ay is predicted with an error of up to twice its own size, or ten times if it is in g.
_FAINT = 4.0
# The error of the bogies' equations, over what a sheet is allowed: see `equation_error`.
_MISFITS_FROM, _FITS_UNDER = 6.0, 4.0
_BOGIE_EQUATIONS = [f"bogie{end}.{motion}" for end in (1, 2) for motion in ("y", "z", "roll", "pitch", "yaw")]


class SheetFit(Enum):
    UNTESTED = auto()
    FITS = auto()
    MISFITS = auto()


def equation_error(noise: Mapping[str, float]) -> float:
    """The second largest among the bogies' equations, less what a rough track adds to them all."""
    second = sorted(noise.get(name, 1.0) for name in _BOGIE_EQUATIONS)[-2]
    return float(np.sqrt(second / track_roughness(noise)))


def judge_sheet(
    sheet: RailSheet, names: Sequence[str], noise: Mapping[str, float], before: SheetFit
) -> SheetFit:
    if not noise or not check_each_other(sheet, names):
        return before
    limit = _FITS_UNDER if before == SheetFit.MISFITS else _MISFITS_FROM
    return SheetFit.MISFITS if equation_error(noise) > limit else SheetFit.FITS


def find_misfits(
    sheet: RailSheet, names: Sequence[str], y: Floats, speed_m_s: Floats, smoothed: Smoothed
) -> tuple[str, ...]:
    """Channels that are far too faint for the others, or else `VEHICLE` if the track would be impossible."""
    rows = _STRIDE * np.flatnonzero(speed_m_s[::_STRIDE] > TELLING_M_S)
    if len(rows) < _LEAST_SAMPLES:
        return ()
    # Curves fill the alignment, so it is left out.
    for quantity in ("level", "cross_level"):
        steps_m = np.diff(smoothed.outputs[rows][:, wheelset_columns(quantity)])[:, ::2]
        if ((np.abs(steps_m) > _IMPOSSIBLE_STEP_M).mean(axis=0) > 0.5).any():
            return (VEHICLE,)
    sensors = [sheet.sensors[name] for name in names]
    if any(sensor.measures == "gz" and sensor.body != "car" for sensor in sensors):
        return ()
    boxes = [i for i, s in enumerate(sensors) if s.measures == "ay" and s.body in sheet.wheelsets]
    error, size = (
        np.median(np.abs(np.nan_to_num(x[rows][:, boxes])), axis=0) for x in (smoothed.innovation, y)
    )
    return tuple(names[i] for i, faint in zip(boxes, error > _FAINT * size, strict=True) if faint)


class MisfitAlarms:
    def __init__(self, monitor: str) -> None:
        self._monitor, self._standing = monitor, set[str]()

    def update(self, time_s: float, misfits: Iterable[str], telling: bool) -> Iterator[AlarmEvent]:
        """Only a hop that is `telling` clears an alarm."""
        before, self._standing = self._standing, {*misfits, *(() if telling else self._standing)}
        for subject in sorted(self._standing - before):
            message = (
                "The sensors do not fit the data sheet. Alignment in D1, the forces, and all that no axle "
                "box measures are left empty. Check the channels' units and the sheet."
                if subject == VEHICLE
                else f"The channel {subject} is far too small for the vehicle's motion (g taken for m/s2?). "
                "The track is judged without it."
            )
            yield AlarmEvent(time_s, self._monitor, subject, "raised", "alert", message)
        for subject in sorted(before - self._standing):
            what = "The sensors fit" if subject == VEHICLE else f"The channel {subject} fits"
            yield AlarmEvent(
                time_s, self._monitor, subject, "cleared", "alert", f"{what} the data sheet again."
            )
