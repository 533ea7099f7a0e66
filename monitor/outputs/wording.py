"""The phrases that the terminal and the report share."""

import math
from collections.abc import Mapping

from monitor.framework.records import SIGMAS_FOR_95_PERCENT, Coverage, Fact
from monitor.supervisor.session import RunSummary

NOTHING_JUDGED = "Nothing could be judged, so this run is no sign of health."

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


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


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


def describe_estimate(value: float, sigma: float | None) -> str:
    """The 95 % bound gets two digits, and the value as many decimals."""
    if not sigma:
        return f"{value:.6g}"
    bound = SIGMAS_FOR_95_PERCENT * sigma
    decimals = max(1 - math.floor(math.log10(bound)), 0)
    return f"{value:.{decimals}f} ± {bound:.{decimals}f}"


def describe_counters(counters: Mapping[str, int]) -> str:
    """From `SOURCE.KIND`, as in "bus (3,000 frames, 2 unsent frames), imu (600 frames)"."""
    by_source: dict[str, list[str]] = {}
    for name, count in counters.items():
        if count:
            source, _, kind = name.rpartition(".")
            by_source.setdefault(source, []).append(f"{count:,} {kind.replace('_', ' ')}")
    return ", ".join(f"{source} ({', '.join(counts)})".lstrip() for source, counts in by_source.items())


def describe_coverage(coverage: Coverage) -> str:
    """As in "judged 45 of 60 s (75 %); not judged: too slow (10 s), in curves (5 s)"."""
    unit = coverage.unit
    if not coverage.judged:
        return f"nothing could be judged in {_amount(coverage.total)} {unit}: {describe_reasons(coverage)}"
    if not coverage.not_judged:
        return f"judged all {_amount(coverage.total)} {unit}"
    share = f"{_amount(coverage.judged)} of {_amount(coverage.total)} {unit} ({describe_share(coverage)})"
    return f"judged {share}; not judged: {describe_reasons(coverage)}"


def describe_share(coverage: Coverage) -> str:
    """Never rounded to all or to nothing."""
    if not (coverage.judged and coverage.not_judged):
        return "100 %" if coverage.judged else "0 %"
    percent = 100 * coverage.judged / coverage.total
    return "under 1 %" if percent < 1 else f"{min(percent, 99):.0f} %"


def describe_reasons(coverage: Coverage) -> str:
    if len(coverage.not_judged) == 1:
        return next(iter(coverage.not_judged))
    return ", ".join(
        f"{reason} ({_amount(amount)} {coverage.unit})" for reason, amount in coverage.not_judged.items()
    )


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def describe_run(summary: RunSummary) -> str:
    return f"{summary.duration_s:,.1f} s ({summary.samples:,} samples) from {summary.origin}"
