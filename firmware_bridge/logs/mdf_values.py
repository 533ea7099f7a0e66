"""From the raw values of an MDF channel to measurements, with NaN for its codes for "no data"."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.arrays import Flags, Floats
from firmware_bridge.no_data import SHARE_FOR_CODES, means_no_data

_HAS_LIMITS, _CONVERSION_HAS_RANGE = 1 << 4, 1 << 1
"""Flags of a channel and of a conversion in MDF 4."""


class _Label(NamedTuple):
    text: str
    applies: Flags


def unit_of(channel: Any) -> str:
    return str(getattr(channel.conversion, "unit", "") or channel.unit).strip()


def physical_values(channel: Any, raw: Any) -> Floats:
    conversion = channel.conversion
    with np.errstate(all="ignore"):
        converted = conversion.convert(raw, ignore_value2text_conversions=True) if conversion else raw
        values = np.array(converted if converted.dtype.kind in "biuf" else raw, float)
    blocks = getattr(conversion, "referenced_blocks", None) or {}
    scales = [block for block in blocks.values() if hasattr(block, "convert")]
    low, high = _limits(channel)
    for text, applies in _labels(conversion, blocks, raw):
        # asammdf leaves a labelled value raw, though all around it are scaled.
        own = np.asarray(scales[-1].convert(raw[applies]) if scales else raw[applies], float)
        # Among scaled numbers, any text but that of zero is a code, unless a range says otherwise.
        is_code = (own != 0) & bool(scales) if np.isinf(high) else (own < low) | (own > high)
        values[applies] = np.where(is_code | means_no_data(text, own[0]), np.nan, own)
    if raw.dtype.kind in "iu" and 1 < channel.bit_count <= 64:
        count = 2.0**channel.bit_count
        share = raw / count + 0.5 * (raw.dtype.kind == "i")
        values[(share >= 1 - SHARE_FOR_CODES) & (values > high)] = np.nan
        values[(share <= SHARE_FOR_CODES) & (values < low) & (values != 0)] = np.nan
    values[np.isinf(values)] = np.nan
    return values


def _limits(channel: Any) -> tuple[float, float]:
    """The physical range, slightly widened since its ends are rounded. Infinite where none is stated."""
    low = high = 0.0
    if getattr(channel, "flags", 0) & _HAS_LIMITS:
        low, high = channel.lower_limit, channel.upper_limit
    elif getattr(channel.conversion, "flags", 0) & _CONVERSION_HAS_RANGE:
        low, high = channel.conversion.min_phy_value, channel.conversion.max_phy_value
    if not low < high or (low, high) == (0, 1):
        return -np.inf, np.inf
    rounding = 1e-9 * (high - low)
    return low - rounding, high + rounding


def _labels(conversion: Any, blocks: dict[str, Any], raw: Any) -> Iterator[_Label]:
    """The texts that apply to any of these raw values."""
    unclaimed = np.ones(len(raw), bool)
    for key, block in blocks.items():
        number = key.removeprefix("text_")
        if hasattr(conversion, f"lower_{number}"):
            applies = (raw >= conversion[f"lower_{number}"]) & (raw <= conversion[f"upper_{number}"])
        elif hasattr(conversion, f"val_{number}"):
            applies = raw == conversion[f"val_{number}"]
        else:
            continue
        if isinstance(block, bytes) and (applies & unclaimed).any():
            yield _Label(block.decode(errors="replace"), applies & unclaimed)
        unclaimed &= ~applies
    if isinstance(default := blocks.get("default_addr"), bytes) and unclaimed.any():
        is_among_scales = any(hasattr(block, "convert") for block in blocks.values())
        if is_among_scales:  # No range gives these a number.
            yield _Label(f"no value {default.decode(errors='replace')}", unclaimed)
