"""What every simulated vehicle hands to the rig, and what all of them share."""

import math
from dataclasses import dataclass

from firmware_bridge.arrays import Floats

GRAVITY_M_S2 = 9.81
MOST_SAMPLES = 2_000_000
"""Of a run that is held in memory. This many of a coach and its truth take about 2 GB."""


@dataclass(frozen=True)
class PlantRun:
    time_s: Floats
    channels: dict[str, Floats]
    """What perfect sensors would read, gravity included, for every channel of the data sheet, in SI."""
    truth: dict[str, dict[str, Floats]]
    """Tables by file name (`track`, `forces`, `truth`), each by column with its axis first."""


def integration_steps(rate_hz: float, least_step_rate_hz: float) -> tuple[int, float]:
    """How many steps make one sample, and the length of each in seconds."""
    substeps = math.ceil(round(least_step_rate_hz / rate_hz, 9))
    return substeps, 1 / (rate_hz * substeps)
