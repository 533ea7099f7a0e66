"""What every simulated vehicle hands to the rig."""

from dataclasses import dataclass

from firmware_bridge.arrays import Floats


@dataclass(frozen=True)
class PlantRun:
    time_s: Floats
    channels: dict[str, Floats]
    """What perfect sensors would read, gravity included, for every channel of the data sheet, in SI."""
    truth: dict[str, dict[str, Floats]]
    """Tables by file name (`track`, `forces`, `truth`), each by column with its axis first."""
