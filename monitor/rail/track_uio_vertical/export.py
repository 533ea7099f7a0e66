"""`track_uio_vertical` as a filter of the C core, for `ridewatch export`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from monitor.framework.bundle import Bundle
from monitor.framework.exporting import Core, Judge, Subject
from monitor.framework.line import ONE_DEFECT_M, SECTION_M, Line
from monitor.framework.records import SPEED, Column
from monitor.framework.streams.distance import CELL_M
from monitor.rail.calibration import exported_calibration
from monitor.rail.geometry import defects, indicators, limits
from monitor.rail.geometry.bands import D1, D2, Band
from monitor.rail.track_uio_vertical.design import lag_samples
from monitor.rail.track_uio_vertical.monitor import MODEL_ERROR, TrackUioVertical

COLUMNS = (
    Column("distance_m", "m", "position of the level, on the path of ws1 from the first sample"),
    Column("level_mm", "mm", "longitudinal level there, the mean of both rails"),
    Column("level_sigma_mm", "mm", "its standard uncertainty, nearly all in the longest waves"),
)
# In the order of rw_level_subject.
_SUBJECTS = (
    Subject("level", "mm", "peak of an isolated defect in D1"),
    Subject("level_sd", "mm", "standard deviation of a 200 m section in D1"),
    Subject("level_d2", "mm", "peak of an isolated defect in D2 alone"),
)


def core(monitor: TrackUioVertical, bundle: Bundle, channels: Sequence[str]) -> Core:
    sensors = monitor.sensors(channels)
    # The filter does not read the yaw gyros, but released programs give them as inputs.
    yaw_gyros = [name for name in channels if name in monitor.sheet.sensors and name not in sensors]
    design, signals = monitor.core_design(bundle, sensors), (SPEED, *sensors, *yaw_gyros)
    # It would double the flash.
    design.pop("observer_without_car", None)
    sizes = (len(sensors), design["observer"]["states"], design["knot_samples"], design["bridge_samples"])
    return Core(
        "track_level",
        "rw_track_level_design",
        design,
        f"RW_TRACK_LEVEL_BYTES{sizes}",
        signals,
        COLUMNS,
        Judge("level_alarms", _alarms(monitor.line), "rw_track_level_latest(monitor->filter)", _SUBJECTS),
        lag_samples=lag_samples(design),
        calibration=exported_calibration(monitor.sheet, signals, monitor.rate_hz),
    )


def _alarms(line: Line) -> dict[str, Any]:
    """The fields of rw_level_alarms_design, from the geometry stage's own filters and thresholds."""
    starts_m = (-math.inf, *(place_m - line.start_m for place_m, _ in line.speed_changes))
    zones = [_zone(line, *start) for start in zip(starts_m, line.speeds_kmh, strict=True)]
    with_d2 = any(limits.has_limits(line, "level_d2", kmh) for kmh in line.speeds_kmh)
    return {
        "cell_m": CELL_M,
        "d1": _band(D1, limits.limited_band(line, "level") or D1),
        **({"d2": _band(D2, D2)} if with_d2 else {}),
        "model_error": MODEL_ERROR,
        "short_wave_error": indicators.SHORT_WAVE_ERROR,
        "useless_sigma_mm": indicators.USELESS_SIGMA_MM,
        "guard_sigmas": defects.GUARD_SIGMAS,
        "significant_sigmas": defects.SIGNIFICANT_SIGMAS,
        "ringing_share": defects.RINGING_SHARE,
        "section_m": SECTION_M,
        "least_section_m": indicators.LEAST_SECTION_M,
        "start_in_section_m": line.start_m % SECTION_M,
        "facing": 1.0 if line.direction == "increasing" else -1.0,
        "zone_count": len(zones),
        "zones": np.array(zones, float),
    }


def _band(band: Band, of_peaks: Band) -> dict[str, Any]:
    cells_a_d1_m = band.longest_m / D1.longest_m / CELL_M
    return {
        "filter": {"taps": band.taps, "reach": band.reach},
        **({"peak_filter": {"taps": of_peaks.taps, "reach": of_peaks.reach}} if of_peaks != band else {}),
        "half_wave": round(band.longest_m / 2 / CELL_M),
        "one_defect": round(ONE_DEFECT_M * cells_a_d1_m),
        "ringing": round(defects.RINGING_M * cells_a_d1_m),
    }


def _zone(line: Line, from_m: float, speed_kmh: float) -> list[float]:
    """In the order of rw_level_zone."""
    sd_limit = limits.sd_limit(line, "level", speed_kmh)
    zone = [from_m, speed_kmh, sd_limit[0] if sd_limit else math.inf]
    for subject in ("level", "level_d2"):
        if limits.has_limits(line, subject, speed_kmh):
            zone += [
                limit_mm for _, limit_mm in limits.by_severity(limits.peak_limits(line, subject, speed_kmh))
            ]
        else:
            zone += [math.inf] * 3
    return zone
