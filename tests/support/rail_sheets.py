"""The rail presets' data sheets, read without the configuration layer."""

import tomllib
from functools import cache
from importlib.resources import files

from monitor.sheets.rail import RailSheet


@cache
def rail_sheet(preset):
    text = (files("monitor") / "presets" / f"{preset}.toml").read_text(encoding="utf-8")
    return RailSheet.model_validate(tomllib.loads(text)["vehicle"])
