"""Bounds just outside what a study has measured, so that it fails when a monitor gets worse.

They stand in bounds/STUDY.toml, by case and quantity. A study's own bounds say what must hold at all.
"""

import tomllib
from dataclasses import replace
from pathlib import Path

FOLDER = Path(__file__).with_name("bounds")


def with_measured_bounds(study, rows):
    """The tighter bound counts."""
    table = tomllib.loads((FOLDER / f"{study}.toml").read_text())
    for row in rows:
        measured = table.get(row.case, {}).get(row.quantity, {})
        yield replace(
            row,
            at_most=_tighter(min, row.at_most, measured.get("at_most")),
            at_least=_tighter(max, row.at_least, measured.get("at_least")),
        )


def _tighter(choose, *limits):
    return choose((limit for limit in limits if limit is not None), default=None)
