"""An observer's tables over speed, made ready to run."""

from collections.abc import Mapping
from typing import Any

from firmware_bridge.arrays import Floats
from firmware_bridge.core import Schedule, UnknownInputObserver

# Blending the tables anew for less than the speed sensor's noise gains nothing.
_BLENDING_RESOLUTION_M_S = 0.02
# Each switch jolts the observer, and chattering between two sets of gains makes it diverge.
_SWITCHING_HYSTERESIS_M_S = 0.3


def speed_resolution_m_s(tables: Mapping[str, Any]) -> float:
    return _SWITCHING_HYSTERESIS_M_S if tables.get("switched") else _BLENDING_RESOLUTION_M_S


def scheduled_observer(tables: Mapping[str, Floats]) -> UnknownInputObserver:
    schedule = Schedule(tables["speed_m_s"], speed_resolution_m_s(tables))
    return UnknownInputObserver(
        tables["F"], tables["K"], tables["H"], readout=tables["readout"], schedule=schedule
    )
