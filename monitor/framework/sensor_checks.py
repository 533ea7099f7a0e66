"""What the checks of each kind of vehicle have in common."""

import math
from collections.abc import Container, Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from firmware_bridge.arrays import Floats
from firmware_bridge.units import GRAVITY_M_S2, KMH_PER_M_S

Fault = Literal["dead", "stuck", "saturated", "spiking", "implausible"]


@dataclass(frozen=True)
class Limits:
    """The settings of one channel's screen, as screen.h explains them. An infinite one turns its test off."""

    limit: float = math.inf
    least_jump: float = 0.0
    least_span: float = math.inf
    least_step: float = math.inf


SPEED_LIMITS = Limits(limit=170.0, least_jump=5.0)


class Verdict(NamedTuple):
    """What one check makes of one channel in one window. A check that cannot tell gives no verdict."""

    channel: int
    check: str
    fault: Fault | None = None
    reason: str = ""
    """Completes "The channel NAME ..."."""
    windows: int = 3
    """How many such verdicts in a row raise the alarm."""


class Passed(NamedTuple):
    """Stands for a verdict without a fault on each of these channels."""

    channels: Container[int]
    check: str


class Distrust(NamedTuple):
    """Shared when a channel is found implausible. It has been so for some time, which nobody can tell."""

    channel: str
    decided_s: float


class Proof(NamedTuple):
    """Shared each second, once a road vehicle's channels have agreed in a turn."""

    decided_s: float


class Checks:
    """For a vehicle about which nothing is known but its channels."""

    proven = False

    def __init__(self, channels: tuple[str, ...]) -> None:
        self.channels = channels

    def limits(self, channel: str) -> Limits:
        return Limits()

    def verdicts(self, values: Floats, grains: Floats) -> Iterator[Verdict | Passed]:
        """Judges a window of screened samples. `grains` are the converters' steps where they are coarse.

        A channel's column turns to NaN as soon as a fault is yielded for it.
        """
        return iter(())


def explain_ratio(ratio: float, unit: str) -> str:
    """The usual mistake that makes a channel read `ratio` times the truth, as an aside, if there is one."""
    mistakes = {
        "m/s2": {1 / GRAVITY_M_S2: "g taken for m/s2", GRAVITY_M_S2: "m/s2 taken for g"},
        "m/s": {
            KMH_PER_M_S: "km/h taken for m/s",
            1 / KMH_PER_M_S: "m/s taken for km/h",
            2.237: "mph taken for m/s",
        },
        "rad": {57.3: "degrees taken for radians", 1 / 57.3: "radians taken for degrees"},
    }
    known = {-1.0: "upside down or wired in reverse"} | mistakes.get(unit.replace("rad/s", "rad"), {})
    return next((f" ({cause}?)" for usual, cause in known.items() if 0.8 < ratio / usual < 1.25), "")
