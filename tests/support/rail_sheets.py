"""The rail presets' data sheets, read without the configuration layer."""

import tomllib
from functools import cache
from importlib.resources import files

from monitor.framework.toml_files import merge
from monitor.rail.sheet import RailSheet


@cache
def rail_sheet(preset):
    text = (files("monitor.config") / "presets" / f"{preset}.toml").read_text(encoding="utf-8")
    return RailSheet.model_validate(tomllib.loads(text)["vehicle"])


def optional_parts():
    """Changes to either preset's `[vehicle]` that give it one of every optional part."""
    corners = [f"{end}_{side}" for end in ("front", "rear") for side in ("left", "right")]
    air = {"load_exponent": 0.9, "dynamic_ratio": 1.6, "corner_hz": 2.0}
    return {
        "bending_modes": {
            "first": {"kind": "vertical", "frequency_hz": 8.0},
            "second": {"kind": "vertical", "order": 2, "frequency_hz": 14.0, "section_rotation": 0.5},
            "sway": {"kind": "lateral", "frequency_hz": 9.0},
            "twist": {"kind": "torsion", "frequency_hz": 10.0},
        },
        "elements": {f"secondary_z_{corner}": {"air": air} for corner in corners},
        "anti_roll_bars": {
            "front": {"between": ["car", "bogie1"], "stiffness_Nm_per_rad": 1.5e6},
            "rear": {"between": ["bogie2", "car"], "stiffness_Nm_per_rad": 1.5e6},
        },
        "pressure_sensors": {"air_Pa": {"element": "secondary_z_front_left", "rest_pressure_Pa": 4e5}},
    }


def changed_sheet(preset, changes):
    return RailSheet.model_validate(merge(rail_sheet(preset).model_dump(), changes))
