"""Runs every `study_*.py` here, or those named, and prints our figures beside the published ones."""

import sys

from tests.validation.runner import run_studies

sys.exit(run_studies("tests.validation", "study_", sys.argv[1:]))
