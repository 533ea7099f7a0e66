"""The `[can_output]` table of a configuration."""

from typing import Annotated

from pydantic import Field

from firmware_bridge.can.can_reports import DEFAULT_BASE_ID, ID_COUNT, Offset
from monitor.framework.section import Name, Section


class CanOutputSettings(Section):
    source: Name
    """The CAN source whose bus carries the alarms, estimates and heartbeat."""
    base_id: Annotated[int, Field(ge=0, le=0x800 - ID_COUNT)] = DEFAULT_BASE_ID
    """The first of the 64 standard identifiers that they may use."""
    estimates: Annotated[tuple[str, ...], Field(max_length=ID_COUNT - Offset.FIRST_ESTIMATE)] = ()
    """Columns to publish, each as "MONITOR.COLUMN"."""
    estimate_rate_hz: Annotated[float, Field(gt=0, le=100)] = 20.0
    """Each estimate is sent at most this often."""
