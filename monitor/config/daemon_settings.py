"""The `[daemon]` table of a configuration."""

import re
from ipaddress import ip_address
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from monitor.framework.records import Severity
from monitor.framework.section import Section


def _host_name(text: str) -> str:
    if not re.fullmatch(r"[\w.-]{1,253}", text, re.ASCII):
        raise ValueError(
            'give a name alone, such as "car101.depot.example", with no scheme, port or wildcard'
        )
    return text


Megabytes = Annotated[float, Field(ge=0, le=1e9)]
HostName = Annotated[str, AfterValidator(_host_name)]


class DaemonSettings(Section):
    latch_from: Severity | Literal["never"] = "immediate"
    """Alarms of this severity or worse stay latched after they clear, until an operator resets them."""
    clip_before_s: Annotated[float, Field(ge=0, le=600)] = 120.0
    """The least data kept from before an alarm. A track alarm's clip also reaches back beyond its place."""
    clip_after_s: Annotated[float, Field(ge=0, le=300)] = 15.0
    clips_mb: Megabytes = 1000.0
    """The quota of the alarms' clips; the oldest go first. 0 keeps none."""
    recordings_mb: Megabytes = 0.0
    """The quota of the continuous recording. 0 turns it off."""
    results_mb: Annotated[float, Field(gt=0, le=1e9)] = 1000.0
    """The quota of the result files, with those of earlier runs."""
    keep_free_mb: Annotated[float, Field(ge=1, le=1e9)] = 100.0
    """With less free on the disk, recordings go first, then input clips, earlier results and clips."""
    address: Annotated[str, AfterValidator(lambda text: str(ip_address(text)))] = "127.0.0.1"
    """Where the status page and the metrics listen."""
    port: Annotated[int, Field(ge=0, le=65535)] = 8750
    """If it is 0 or taken, a free one is used; `ridewatch status` tells which."""
    host_names: Annotated[tuple[HostName, ...], Field(max_length=16)] = ()
    """Further names under which the page and the metrics answer, beside localhost and the host's own."""
    realtime_priority: Annotated[int, Field(ge=0, le=49)] = 0
    """Above 0, the daemon runs under SCHED_FIFO at this priority with its memory locked."""
