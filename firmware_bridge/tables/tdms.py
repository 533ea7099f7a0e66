"""National Instruments' TDMS files, through npTDMS."""

import logging
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.errors import InputError
from firmware_bridge.tables.cells import heading
from firmware_bridge.tables.columns import Hints, Table, damage_reported, library
from firmware_bridge.tables.vectors import Vector, VectorTable
from firmware_bridge.units import conversion, converts

KIND = "a TDMS file"
_LABVIEW_EPOCH = np.datetime64("1904-01-02")
"""A start before this is a relative one."""


class _Sampling(NamedTuple):
    """What the channels of one table share."""

    group: str
    length: int
    rate_hz: float | None
    start_s: float


def open_tdms(path: Path, hints: Hints) -> list[Table]:
    """A table for the channels of a group that were sampled together."""
    nptdms = library("nptdms", "tdms", path, KIND)
    library("nptdms.log", "tdms", path, KIND).log_manager.set_level(logging.CRITICAL)
    shared: dict[_Sampling, list[Vector]] = {}
    with damage_reported(path, KIND):
        file = nptdms.TdmsFile.open(path)
        for group in file.groups():
            for channel in group.channels():
                if len(channel) and channel.dtype.kind in "biufM":
                    shared.setdefault(_sampling(group.name, channel), []).append(_vector(channel))
        if file.file_status.incomplete_final_segment:
            logging.getLogger("ridewatch").warning("%s is cut short; it is read as far as it goes.", path)
    if not shared:
        file.close()
        raise InputError(f"{path} is {KIND} without a channel of numbers.")
    first_s = min((sampling.start_s for sampling in shared if sampling.rate_hz), default=0.0)
    tables: list[Table] = []
    for sampling, vectors in shared.items():
        tables.append(table := VectorTable(path, KIND, sampling.group, vectors, file.close))
        table.rate_hz, table.start_s = (
            sampling.rate_hz,
            sampling.start_s - first_s if sampling.rate_hz else 0.0,
        )
    return tables


def _vector(channel: Any) -> Vector:
    own = heading(channel.name)
    unit = channel.properties.get("unit_string") or channel.properties.get("NI_UnitDescription") or own.unit
    return Vector(
        own._replace(unit=str(unit).strip()), len(channel), channel.__getitem__, channel.dtype.kind == "M"
    )


def _sampling(group: str, channel: Any) -> _Sampling:
    properties = channel.properties
    step, unit = float(properties.get("wf_increment", 0)), str(properties.get("wf_xunit_string") or "s")
    # LabVIEW writes a step of 1 for a waveform that was given none.
    if not (0 < step < np.inf and converts(unit, "s")) or (step, unit) == (1, "s"):
        return _Sampling(group, len(channel), None, 0.0)
    start_s = float(properties.get("wf_start_offset", 0)) * conversion(unit, "s")
    if isinstance(start := properties.get("wf_start_time"), np.datetime64) and start > _LABVIEW_EPOCH:
        start_s += float((start - np.datetime64(0, "s")) / np.timedelta64(1, "s"))
    return _Sampling(group, len(channel), 1 / (step * conversion(unit, "s")), start_s)
