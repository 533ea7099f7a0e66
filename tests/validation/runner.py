"""Runs the studies of a folder and prints their rows, for `make validate`, `make soak` and `make bench`."""

import argparse
import importlib
from collections import Counter
from pathlib import Path

from tests.validation.row import NotRun

MISSED, UNBOUNDED, NOT_RUN = "bounds missed", "rows without a bound", "cases not run"


def bound(row):
    limits = ((">=", row.at_least), ("<=", row.at_most))
    return " ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)


def print_rows(name, docstring, rows, needs_bounds=False):
    """Gives a count of each kind of fault."""
    print(f"\n## {name}: {docstring.splitlines()[0]}\n")
    print("| Case | Quantity | Ours | Reference | Source | Bound |\n|---|---|---|---|---|---|", flush=True)
    faults, empty = Counter(), True
    for row in rows:
        empty = False
        if isinstance(row, NotRun):
            faults[NOT_RUN] += 1
            print(f"| {row.case} | NOT RUN: {row.cause} | | | | |", flush=True)
            continue
        unbounded = needs_bounds and not row.bounded
        faults.update({MISSED: int(row.failed), UNBOUNDED: int(unbounded)})
        ours = f"{row.ours:,}" if isinstance(row.ours, int) else f"{row.ours:.4g}"
        reference = "" if row.reference is None else f"{row.reference:.4g}"
        verdict = bound(row) + " MISSED" * bool(row.failed) + "NO BOUND" * unbounded
        print(
            "| " + " | ".join((row.case, row.quantity, ours, reference, row.source, verdict)) + " |",
            flush=True,
        )
    if empty:
        faults[MISSED] += 1
        print("| The study gave no row | | | | | MISSED |")
    return +faults


def run_studies(package, prefix, arguments, may_lack_bounds=None):
    """Every module of the package whose name has the prefix, or those chosen. Gives the exit code.

    Given `may_lack_bounds`, every row of any other study must have a bound.
    """
    folder = Path(importlib.import_module(package).__path__[0])
    studies = sorted(path.stem.removeprefix(prefix) for path in folder.glob(f"{prefix}*.py"))
    parser = argparse.ArgumentParser(f"python -m {package}")
    parser.add_argument("chosen", nargs="*", metavar="STUDY", help=f"any of {', '.join(studies)}")
    parser.add_argument("--skip-absent", action="store_true", help="pass over cases whose data are absent")
    given = parser.parse_intermixed_args(arguments)
    if unknown := set(given.chosen) - set(studies):
        parser.error(f"there is no study {', '.join(sorted(unknown))}; choose from {', '.join(studies)}")
    faults = Counter()
    for name in given.chosen or studies:
        study = importlib.import_module(f"{package}.{prefix}{name}")
        needs_bounds = may_lack_bounds is not None and name not in may_lack_bounds
        faults += print_rows(name, study.__doc__, study.rows(), needs_bounds)
    print("\n" + ", ".join(f"{faults[kind]} {kind}" for kind in dict.fromkeys([MISSED, *faults])))
    if faults.pop(NOT_RUN, 0) and not given.skip_absent:
        print(
            "Set RIDEWATCH_SHARED to the data's folder, or pass over them with SKIP_ABSENT=1 (--skip-absent)."
        )
        return 1
    return int(bool(faults))
