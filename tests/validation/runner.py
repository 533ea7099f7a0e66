"""Runs the studies of a folder and prints their rows, for `make validate` and `make soak`."""

import importlib
import sys
from pathlib import Path


def bound(row):
    limits = ((">=", row.at_least), ("<=", row.at_most))
    return " ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)


def print_rows(name, docstring, rows):
    """Gives the number of bounds missed."""
    print(f"\n## {name}: {docstring.splitlines()[0]}\n")
    print("| Case | Quantity | Ours | Reference | Source | Bound |\n|---|---|---|---|---|---|", flush=True)
    failed = 0
    for row in rows:
        failed += row.failed
        ours = f"{row.ours:,}" if isinstance(row.ours, int) else f"{row.ours:.4g}"
        reference = "" if row.reference is None else f"{row.reference:.4g}"
        cells = (row.case, row.quantity, ours, reference, row.source, bound(row) + " MISSED" * row.failed)
        print("| " + " | ".join(cells) + " |", flush=True)
    return failed


def run_studies(package, prefix, chosen):
    """Every module of the package whose name has the prefix, or those chosen. Gives the exit code."""
    folder = Path(importlib.import_module(package).__path__[0])
    studies = sorted(path.stem.removeprefix(prefix) for path in folder.glob(f"{prefix}*.py"))
    if unknown := set(chosen) - set(studies):
        sys.exit(f"There is no study {', '.join(sorted(unknown))}; choose from {', '.join(studies)}.")
    failed = 0
    for name in chosen or studies:
        study = importlib.import_module(f"{package}.{prefix}{name}")
        failed += print_rows(name, study.__doc__, study.rows())
    print(f"\n{failed} bounds missed")
    return int(failed > 0)
