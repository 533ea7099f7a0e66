"""A commissioning's result in words, for the terminal, the head of the file and the page."""

import math
from collections.abc import Sequence
from pathlib import Path

from monitor.framework.commissioning import Commissioned, Figure

_FIGURE_DIGITS = 3
_MOST_DIGITS = 5
_LEAST_IN_FULL = 1e-5
_MOST_IN_FULL = 1e9
"""Outside these two, a number has an exponent."""


def number(value: float, uncertainty: float = math.nan, digits: int = _MOST_DIGITS) -> str:
    """To the second digit of its uncertainty, and at most to so many digits."""
    if not math.isfinite(value):
        return "not known"
    places = digits - 1 - math.floor(math.log10(abs(value))) if value else None
    if 0 < uncertainty < math.inf:
        certain = 1 - math.floor(math.log10(uncertainty))
        places = min(digits if places is None else places, certain)
        value = round(value, places) + 0.0  # Which turns -0 into 0.
    elif places is None:
        return "0"
    if value and not _LEAST_IN_FULL <= abs(value) < _MOST_IN_FULL:
        return f"{value:.{digits}g}"
    return f"{round(value, places):,.{max(places, 0)}f}"


def figure_value(value: float, unit: str) -> str:
    text = f"{value:,.0f}" if float(value).is_integer() else number(value, digits=_FIGURE_DIGITS)
    return f"{text} {unit}".rstrip() if math.isfinite(value) else text


def count_identified(found: Commissioned) -> str:
    return f"The run identified {sum(v.identified for v in found.values)} of {len(found.values)} values."


def summary(found: Commissioned) -> list[str]:
    return [*_figures(found), count_identified(found), *found.notes, *_warnings(found)]


def file_head(found: Commissioned, logs: Sequence[Path], page: Path) -> list[str]:
    return [
        f"Fitted by `ridewatch commission` to {', '.join(log.name for log in logs)}.",
        f"{count_identified(found)} {page.name} has each with its uncertainty.",
        *_figures(found, deciding_only=True),
        *_warnings(found),
    ]


def refusal(found: Commissioned, source: str) -> str:
    worse = [_before_and_after(figure) for figure in found.figures if figure.decides and figure.worse]
    if not worse:
        return "The fit could not be checked on a part of the run that it did not see; give it a longer run."
    return (
        f"The fit is worse than {source} on a part of the run that it did not see ({'; '.join(worse)}). "
        "Check the channels with `ridewatch check --log`, or give it a longer and more varied run."
    )


def _figures(found: Commissioned, deciding_only: bool = False) -> list[str]:
    shown = [figure for figure in found.figures if figure.decides or not deciding_only]
    return [f"On {found.held_out}, which the fit did not see:", *(f"  {_before_and_after(f)}" for f in shown)]


def _before_and_after(figure: Figure) -> str:
    before, after = (figure_value(value, figure.unit) for value in (figure.before, figure.after))
    return f"{figure.name}: {before} before, {after} after"


def _warnings(found: Commissioned) -> list[str]:
    return [f"Warning: {warning}" for warning in found.warnings]
