"""defects.geojson: each track alarm that has a position, as a point for a map (RFC 7946)."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

FORMAT_VERSION = 1
_HEAD = b'{"type": "FeatureCollection", "format_version": %d, "features": [\n' % FORMAT_VERSION
_TAIL = b"\n]}\n"


class DefectMap:
    """The file appears with its first point and is whole after each, so a map can read it during a run."""

    def __init__(self, path: Path) -> None:
        self._path, self._begun = path, False
        path.unlink(missing_ok=True)

    def add(self, alarm: Mapping[str, Any]) -> None:
        """Takes a line of alarms.jsonl."""
        position = [alarm.get("longitude_deg"), alarm.get("latitude_deg")]
        if None in position:
            return
        feature = {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": position},
            "properties": alarm,
        }
        with self._path.open("r+b" if self._begun else "wb") as file:
            if self._begun:
                file.seek(-len(_TAIL), os.SEEK_END)
            file.write((b",\n" if self._begun else _HEAD) + json.dumps(feature).encode() + _TAIL)
        self._begun = True
