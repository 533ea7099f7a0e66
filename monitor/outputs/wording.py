"""The phrases that the terminal and the report share."""

import math

from monitor.records import Fact
from monitor.supervisor.session import RunSummary

# Longest first, so that `_m_s` is not taken for `_s`.
_UNIT_SUFFIXES = {
    "_m_s2": "m/s²",
    "_rad_s": "rad/s",
    "_m_s": "m/s",
    "_kmh": "km/h",
    "_percent": "%",
    "_microstrain": "microstrain",
    "_deg": "°",
    "_hz": "Hz",
    **{f"_{unit}": unit for unit in ("rad", "mm", "km", "kg", "kN", "Nm", "kJ", "m", "s", "N", "J")},
}
_CAPITALS = {"d1", "d2", "d3", "rms", "sd"}


def describe_fact(name: str, value: Fact) -> tuple[str, str]:
    """A label and its text: ("largest_level_mm", 11.234) gives ("largest level", "11.23 mm")."""
    suffix = next((suffix for suffix in _UNIT_SUFFIXES if name.endswith(suffix)), "")
    words = name.removesuffix(suffix).split("_")
    label = " ".join(word.upper() if word in _CAPITALS else word for word in words)
    if value is None or (isinstance(value, float) and not math.isfinite(value)):
        return label, "not known"
    if isinstance(value, bool):
        return label, "yes" if value else "no"
    if isinstance(value, float):
        value = f"{value:.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return label, f"{value} {_UNIT_SUFFIXES.get(suffix, '')}".rstrip()


def describe_run(summary: RunSummary) -> str:
    return f"{summary.duration_s:,.1f} s ({summary.samples:,} samples) from {summary.origin}"
