"""Runs every `study_*.py` here, or those named, and prints our figures beside the published ones."""

import sys

from tests.validation.runner import run_studies

MAY_LACK_BOUNDS = frozenset()
"""In any other study a row without a bound fails. Take a name out once its rows have theirs; add none."""

sys.exit(run_studies("tests.validation", "study_", sys.argv[1:], MAY_LACK_BOUNDS))
