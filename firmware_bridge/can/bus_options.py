"""Turns a source's `options`, which are plain TOML values, into python-can's arguments.

python-can does that only together with reading its own configuration files, which must not steer a monitor.
"""

from collections.abc import Mapping
from typing import Any

_SEGMENTS = ("brp", "tseg1", "tseg2", "sjw")
_TIMING_KEYS = ("f_clock", *_SEGMENTS, "nof_samples")
_FD_TIMING_KEYS = ("f_clock", *(f"{phase}_{key}" for phase in ("nom", "data") for key in _SEGMENTS))
_SLCAN_CLOCK_HZ, _SLCAN_SAMPLE_POINT_PERCENT = 80_000_000, 75.0
"""Any that give the bit rates exactly will do: only those are sent to the adapter."""


def bus_arguments(interface: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Raises ValueError for a state or a bit timing that cannot be."""
    import can

    arguments = dict(options)
    if "state" in options:
        if (state := str(options["state"]).upper()) not in ("ACTIVE", "PASSIVE"):
            raise ValueError(f'the option state must be "ACTIVE" or "PASSIVE", not {options["state"]!r}')
        arguments["state"] = can.BusState[state]
    if options.keys() >= set(_FD_TIMING_KEYS):
        arguments["timing"] = can.BitTimingFd(**_integers(options, _FD_TIMING_KEYS))
    elif options.keys() >= set(_TIMING_KEYS[:-1]):
        arguments["timing"] = can.BitTiming(**_integers(options, _TIMING_KEYS))
    elif interface == "slcan" and options.keys() >= {"bitrate", "data_bitrate"}:
        # Unlike the other drivers, it takes a data bit rate only as part of a timing.
        arguments["timing"] = can.BitTimingFd.from_sample_point(
            f_clock=_SLCAN_CLOCK_HZ,
            nom_bitrate=int(options["bitrate"]),
            nom_sample_point=_SLCAN_SAMPLE_POINT_PERCENT,
            data_bitrate=int(options["data_bitrate"]),
            data_sample_point=_SLCAN_SAMPLE_POINT_PERCENT,
        )
    return arguments


def _integers(options: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: int(options[key]) for key in keys if key in options}
