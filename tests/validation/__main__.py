"""Runs every `study_*.py` here, or those named, and prints our figures beside the published ones."""

import importlib
import sys
from pathlib import Path


def bound(row):
    limits = ((">=", row.at_least), ("<=", row.at_most))
    return " ".join(f"{sign} {limit:g}" for sign, limit in limits if limit is not None)


def main(chosen):
    studies = sorted(path.stem.removeprefix("study_") for path in Path(__file__).parent.glob("study_*.py"))
    if unknown := set(chosen) - set(studies):
        sys.exit(f"There is no study {', '.join(sorted(unknown))}; choose from {', '.join(studies)}.")
    failed = 0
    for name in chosen or studies:
        study = importlib.import_module(f"tests.validation.study_{name}")
        print(f"\n## {name}: {study.__doc__.splitlines()[0]}\n")
        print("| Case | Quantity | Ours | Reference | Source | Bound |\n|---|---|---|---|---|---|")
        for row in study.rows():
            failed += row.failed
            reference = "" if row.reference is None else f"{row.reference:.4g}"
            verdict = bound(row) + " MISSED" * row.failed
            cells = (row.case, row.quantity, f"{row.ours:.4g}", reference, row.source, verdict)
            print("| " + " | ".join(cells) + " |", flush=True)
    print(f"\n{failed} bounds missed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
