"""Where the studies look for recordings and reference logs, which are not part of the project."""

import os
from pathlib import Path

SHARED = Path(os.environ.get("RIDEWATCH_SHARED", Path(__file__).parents[3] / "shared"))
