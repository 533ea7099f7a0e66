"""Where the studies look for recordings and reference logs, which are not part of the project."""

import os
from pathlib import Path

from tests.validation.row import NotRun

SHARED = Path(os.environ.get("RIDEWATCH_SHARED", Path(__file__).parents[3] / "shared"))


def absent(case, *paths):
    """What a study yields in place of its rows if any of these is missing; else None."""
    missing = [str(path) for path in paths if not path.exists()]
    return NotRun(case, f"there is no {' and no '.join(missing)}") if missing else None
