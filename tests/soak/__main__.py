"""Runs every `soak_*.py` here, or those named."""

import sys

from tests.validation.runner import run_studies

sys.exit(run_studies("tests.soak", "soak_", sys.argv[1:]))
