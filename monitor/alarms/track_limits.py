"""Default geometry limits by line speed. The product claims no conformity to any standard."""

from firmware_bridge.errors import ConfigError
from monitor.records import SEVERITIES, Severity
from monitor.sheets.line import Limits, Line

_SOURCE = "a transcription of TRVINFRA-00013"
# Up to a line speed in km/h: alert, intervention and immediate action, in mm.
_LEVEL_D1_MM = {80: (10, 12, 28), 120: (8, 10, 26), 160: (6, 8, 23), 200: (5, 7, 20), 250: (4, 6, 16)}


def level_limits(line: Line) -> Limits:
    if line.level_limits:
        return line.level_limits
    for speed_kmh, (alert, intervention, immediate) in _LEVEL_D1_MM.items():
        if line.speed_kmh <= speed_kmh:
            source = f"{_SOURCE}, up to {speed_kmh} km/h"
            return Limits(alert_mm=alert, intervention_mm=intervention, immediate_mm=immediate, source=source)
    raise ConfigError(
        f"line.speed_kmh is {line.speed_kmh:g}, but the default limits end at {max(_LEVEL_D1_MM)} km/h; "
        "give your own under [line.level_limits]."
    )


def by_severity(limits: Limits) -> list[tuple[Severity, float]]:
    return list(zip(SEVERITIES, (limits.alert_mm, limits.intervention_mm, limits.immediate_mm), strict=True))
