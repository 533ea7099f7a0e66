"""Runs every `bench_*.py` here, or those named, and prints our figures beside their marks and goals."""

import sys

from tests.validation.runner import run_studies

sys.exit(run_studies("tests.benchmarks", "bench_", sys.argv[1:]))
