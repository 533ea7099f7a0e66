"""Default geometry limits by line speed. The product claims no conformity to any standard."""

from firmware_bridge.errors import ConfigError
from monitor.framework.line import Limits, Line
from monitor.framework.records import SEVERITIES, Severity

_SOURCE = "a transcription of TRVINFRA-00013"
_UP_TO_KMH = (80, 120, 160, 200, 250)
# For each of those speeds: alert, intervention and immediate action.
_PEAK_MM = {
    "level": ((10, 12, 28), (8, 10, 26), (6, 8, 23), (5, 7, 20), (4, 6, 16)),
    "alignment": ((8, 11, 22), (5, 7, 17), (4, 5, 14), (3, 4, 12), (3, 4, 10)),
    "twist": ((8, 10, 18), (7, 9, 18), (6, 8, 15), (5, 7, 15), (4, 6, 12)),
}
_SD_ALERT_MM = {"level": (2.75, 1.80, 1.40, 1.15, 0.85), "alignment": (1.95, 1.05, 0.75, 0.70, 0.50)}


def peak_limits(line: Line, subject: str, speed_kmh: float) -> Limits:
    """For `level`, `alignment` or `twist`, where the line permits that speed."""
    if own := getattr(line, f"{subject}_limits"):
        return own
    for up_to_kmh, (alert, intervention, immediate) in zip(_UP_TO_KMH, _PEAK_MM[subject], strict=True):
        if speed_kmh <= up_to_kmh:
            source = f"{_SOURCE}, up to {up_to_kmh} km/h"
            return Limits(alert_mm=alert, intervention_mm=intervention, immediate_mm=immediate, source=source)
    raise ConfigError(
        f"The line permits {speed_kmh:g} km/h, but the default limits end at {_UP_TO_KMH[-1]} km/h; "
        f"give your own under [line.{subject}_limits]."
    )


def sd_limit(line: Line, quantity: str, speed_kmh: float) -> tuple[float, str] | None:
    """The alert limit in mm on a section of `level` or `alignment`, and its source."""
    if (own := getattr(line, f"{quantity}_limits")) and own.sd_alert_mm:
        return own.sd_alert_mm, own.source
    for up_to_kmh, limit_mm in zip(_UP_TO_KMH, _SD_ALERT_MM[quantity], strict=True):
        if speed_kmh <= up_to_kmh:
            return limit_mm, f"{_SOURCE}, up to {up_to_kmh} km/h"
    return None


def by_severity(limits: Limits) -> list[tuple[Severity, float]]:
    return list(zip(SEVERITIES, (limits.alert_mm, limits.intervention_mm, limits.immediate_mm), strict=True))
