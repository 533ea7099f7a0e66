"""Bounds for a study's rows, kept in a table beside it."""

import tomllib
from dataclasses import replace
from pathlib import Path

from tests.validation.row import NotRun


def with_bounds(rows, study_file):
    """STUDY.toml has a table for each case, with `at_least` or `at_most` for each quantity."""
    table = tomllib.loads(Path(study_file).with_suffix(".toml").read_text(encoding="utf-8"))
    for row in rows:
        yield (
            row if isinstance(row, NotRun) else replace(row, **table.get(row.case, {}).get(row.quantity, {}))
        )
