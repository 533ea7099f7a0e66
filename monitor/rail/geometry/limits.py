"""Default geometry limits by line speed. The product claims no conformity to any standard."""

from firmware_bridge.errors import ConfigError
from monitor.framework.line import Limits, Line
from monitor.framework.records import SEVERITIES, Severity
from monitor.rail.geometry.bands import D1, D1_FROM_1_M, D2, Band

_SOURCE = "a transcription of TRVINFRA-00013"
_FASTEST_KMH = 250
# By the top speed of each class: alert, intervention and immediate action, the source's PLAN, UH1 and KRIT.
_PEAK_MM = {
    "level": {  # Table K11.4
        40: (12, 15, 28),
        80: (10, 12, 28),
        120: (8, 10, 26),
        160: (6, 8, 23),
        200: (5, 7, 20),
        250: (4, 6, 16),
    },
    "alignment": {  # K11.6
        40: (10, 14, 22),
        80: (8, 11, 22),
        120: (5, 7, 17),
        160: (4, 5, 14),
        200: (3, 4, 12),
        250: (3, 4, 10),
    },
    "twist": {  # K11.10
        40: (9, 12, 18),
        80: (8, 10, 18),
        120: (7, 9, 18),
        160: (6, 8, 15),
        200: (5, 7, 15),
        250: (4, 6, 12),
    },
    "level_d2": {200: (12, 16, 33), 250: (10, 14, 28)},  # K11.5
    "alignment_d2": {200: (9, 12, 24), 250: (8, 10, 20)},  # K11.7
}
_D2_OVER_KMH = 160
_SD_ALERT_MM = {
    "level": {80: 2.75, 120: 1.80, 160: 1.40, 200: 1.15, 250: 0.85},  # K11.12
    "alignment": {80: 1.95, 120: 1.05, 160: 0.75, 200: 0.70, 250: 0.50},  # K11.13
}


def has_limits(line: Line, subject: str, speed_kmh: float) -> bool:
    """Long waves matter only to fast trains."""
    by_default = not subject.endswith("_d2") or _D2_OVER_KMH < speed_kmh <= _FASTEST_KMH
    return by_default or getattr(line, f"{subject}_limits") is not None


def peak_limits(line: Line, subject: str, speed_kmh: float) -> Limits:
    """For a subject that `has_limits` where the line permits that speed."""
    if own := getattr(line, f"{subject}_limits"):
        return own
    for up_to_kmh, (alert, intervention, immediate) in _PEAK_MM[subject].items():
        if speed_kmh <= up_to_kmh:
            source = f"{_SOURCE}, up to {up_to_kmh} km/h"
            return Limits(alert_mm=alert, intervention_mm=intervention, immediate_mm=immediate, source=source)
    raise ConfigError(
        f"The line permits {speed_kmh:g} km/h, but the default limits end at {_FASTEST_KMH} km/h; "
        f"give your own under [line.{subject}_limits]."
    )


def limited_band(line: Line, subject: str) -> Band | None:
    """The wavelengths that a subject's limits on peaks are for. Twist has no band."""
    if subject == "twist":
        return None
    if subject.endswith("_d2"):
        return D2
    own = getattr(line, f"{subject}_limits")
    return D1 if own and own.shortest_m == D1.shortest_m else D1_FROM_1_M


def sd_limit(line: Line, quantity: str, speed_kmh: float) -> tuple[float, str] | None:
    """The alert limit in mm on a section of `level` or `alignment`, and its source."""
    if (own := getattr(line, f"{quantity}_limits")) and own.sd_alert_mm:
        return own.sd_alert_mm, own.source
    for up_to_kmh, limit_mm in _SD_ALERT_MM[quantity].items():
        if speed_kmh <= up_to_kmh:
            return limit_mm, f"{_SOURCE}, up to {up_to_kmh} km/h"
    return None


def by_severity(limits: Limits) -> list[tuple[Severity, float]]:
    return list(zip(SEVERITIES, (limits.alert_mm, limits.intervention_mm, limits.immediate_mm), strict=True))
