"""Reads a map from GeoJSON (RFC 7946), with errors that name the file, the feature and the cause."""

import json
import math
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import InputError
from firmware_bridge.text import TextFile
from monitor.framework.chainage.line_map import LineMap, MapLine, earth_centred

MAX_FILE_BYTES = 32 << 20
MOST_LINES = 20_000
LONGEST_NETWORK_M = 2e8
_MOST_STRETCH, _END_ERROR_M = 1.2, 10.0
"""How far a line's span of chainage may differ from its drawn length."""
_SHORTEST_M = 1.0
_LONGEST_NAME = 64
_FURTHEST_CHAINAGE_M = 1e8


def read_map(path: Path) -> LineMap:
    """Raises ValueError. A file that has not changed gives the same object."""
    if not path.is_file():
        raise ValueError(f"{path} is not a file" if path.exists() else f"{path} does not exist")
    status = path.stat()
    return _read(path, (path.resolve(), status.st_mtime_ns, status.st_size))


@lru_cache(maxsize=2)
def _read(path: Path, _version: object) -> LineMap:
    document = _document(path)
    features = document.get("features", [document]) if isinstance(document, dict) else None
    if not isinstance(features, list):
        raise ValueError(f"{path} is not GeoJSON: it must be a FeatureCollection or a Feature")
    if len(features) > MOST_LINES:
        raise ValueError(f"{path} has more than the {MOST_LINES} features allowed for a map")
    lines, length_m = [], 0.0
    for number, feature in enumerate(features, 1):
        try:
            if (points_m := _points_m(feature)) is None:
                continue
            drawn_m = float(np.linalg.norm(np.diff(points_m, axis=0), axis=1).sum())
            if (length_m := length_m + drawn_m) > LONGEST_NETWORK_M:
                raise ValueError(f"the lines up to here are over {LONGEST_NETWORK_M / 1e3:.0f} km long")
            lines.append(_line(feature.get("properties"), points_m, drawn_m))
        except ValueError as error:
            raise ValueError(f"{path}, feature {number}: {error}") from None
    if not lines:
        raise ValueError(f"{path} has no feature that is a LineString")
    return LineMap(lines)


def _document(path: Path) -> Any:
    chunks, size = [], 0
    try:
        for chunk in TextFile(path).chunks():
            chunks.append(chunk)
            if (size := size + len(chunk)) > MAX_FILE_BYTES:
                raise ValueError(f"{path} is larger than the {MAX_FILE_BYTES >> 20} MiB allowed for a map")
        return json.loads("".join(chunks), parse_int=float)
    except InputError as error:
        raise ValueError(str(error)) from None
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}, line {error.lineno}, is not valid JSON: {error.msg.lower()}") from None
    except RecursionError:
        raise ValueError(f"{path} nests too deeply to be GeoJSON") from None


def _points_m(feature: Any) -> Floats | None:
    """None for what is no line, such as a station."""
    if not isinstance(feature, dict) or "geometry" not in feature:
        raise ValueError("it must be a Feature, with a geometry and the properties name, start_m and end_m")
    geometry = feature["geometry"] if isinstance(feature["geometry"], dict) else {}
    kind, coordinates = str(geometry.get("type")).lower(), geometry.get("coordinates", ())
    if kind not in ("linestring", "multilinestring"):
        return None
    try:
        parts = [
            np.array([position[:2] for position in part], dtype=float)
            for part in (coordinates if kind == "multilinestring" else [coordinates])
        ]
        longitude, latitude = np.vstack(parts).T
    except (TypeError, ValueError, KeyError):
        raise ValueError("its coordinates must be a list of [longitude, latitude]") from None
    if any((earlier[-1] != later[0]).any() for earlier, later in pairwise(parts)):
        raise ValueError("its parts do not join end to start; make each a feature with its own chainage")
    if (wild := ~((np.abs(longitude) <= 180) & (np.abs(latitude) <= 90))).any():
        at = int(wild.argmax())
        raise ValueError(
            f"point {at + 1} is [{longitude[at]:.10g}, {latitude[at]:.10g}], which is not "
            "[longitude, latitude] in degrees; export the map in WGS 84"
        )
    return earth_centred(latitude, longitude)


def _line(properties: Any, points_m: Floats, drawn_m: float) -> MapLine:
    given = {k.strip().lower(): v for k, v in properties.items()} if isinstance(properties, dict) else {}
    start_m, end_m = (_chainage_m(given, key) for key in ("start_m", "end_m"))
    name = given.get("name")
    name = f"{name:.15g}" if isinstance(name, float) else name if isinstance(name, str) else ""
    name = " ".join("".join(letter if letter.isprintable() else " " for letter in name).split())
    if not 0 < len(name) <= _LONGEST_NAME:
        raise ValueError(f"it needs the property name, of 1 to {_LONGEST_NAME} characters")
    span_m = abs(end_m - start_m)
    if min(span_m, drawn_m) < _SHORTEST_M or max(span_m, drawn_m) > (
        _MOST_STRETCH * min(span_m, drawn_m) + _END_ERROR_M
    ):
        raise ValueError(
            f"{name!r} is drawn {drawn_m:.0f} m long, but start_m and end_m lie {span_m:g} m apart; "
            "give them in metres, and each point as [longitude, latitude]"
        )
    return MapLine(name, start_m, end_m, points_m)


def _chainage_m(properties: dict[str, Any], key: str) -> float:
    if (given := properties.get(key)) is None:
        raise ValueError(f"it needs the property {key}, the chainage of that end in metres")
    try:
        metres = math.nan if isinstance(given, bool) else float(given)
    except (TypeError, ValueError):
        metres = math.nan
    if not abs(metres) <= _FURTHEST_CHAINAGE_M:
        raise ValueError(f"{key} must be a number of metres, not {str(given)[:40]!r}")
    return metres
