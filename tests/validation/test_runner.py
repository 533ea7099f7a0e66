"""`make validate` fails whenever a study has not shown what it claims."""

import math
from uuid import uuid4

import pytest

from tests.validation.reference_data import absent
from tests.validation.row import NotRun, Row
from tests.validation.runner import run_studies

GOOD = Row("case", "error", 1.0, at_most=2)


@pytest.fixture
def exit_code(tmp_path, monkeypatch):
    def run(rows, *arguments, may_lack_bounds=()):
        (package := tmp_path / f"studies_{uuid4().hex}").mkdir()
        (package / "study_one.py").write_text('"""A study."""')
        monkeypatch.syspath_prepend(tmp_path)
        monkeypatch.setattr(f"{package.name}.study_one.rows", lambda: iter(rows), raising=False)
        return run_studies(package.name, "study_", arguments, may_lack_bounds)

    return run


def test_absent_data_fail_unless_the_caller_skips_them(exit_code, tmp_path, capsys):
    assert absent("real cars", tmp_path) is None
    rows = [GOOD, absent("real cars", tmp_path / "laps")]
    assert (exit_code(rows), exit_code(rows, "one", "--skip-absent")) == (1, 0)
    assert capsys.readouterr().out.count(f"NOT RUN: there is no {tmp_path / 'laps'}") == 2


@pytest.mark.parametrize("ours", [3.0, math.nan])
def test_skipping_excuses_no_missed_bound(exit_code, ours):
    assert exit_code([Row("case", "error", ours, at_most=2), NotRun("real", "absent")], "--skip-absent") == 1


@pytest.mark.parametrize("at_most", [None, math.inf])
def test_a_row_needs_a_bound_and_a_study_needs_a_row(exit_code, at_most):
    rows = [GOOD, Row("case", "coverage", 0.2, at_most=at_most)]
    assert (exit_code([GOOD]), exit_code(rows), exit_code([])) == (0, 1, 1)
    assert exit_code(rows, may_lack_bounds={"one"}) == 0
