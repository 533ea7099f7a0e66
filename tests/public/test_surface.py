"""What users build on is kept for ever. Add to surface.txt with care, and never remove a line."""

import re
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
import ridewatch
import typer

from monitor.cli.main import app
from monitor.config.loading import Config, load_config, presets
from monitor.registry import BUILT_IN, monitor_type
from monitor.rig.scenario import ScenarioFile
from monitor.supervisor.pipeline import Pipeline
from tests.support.daemons import install_plug_ins
from tests.support.running import run_monitor

HERE = Path(__file__).parent
INTERNAL = {"Monitor.sheet_type"}
"""Reachable from a public name, and called internal in docs/plug-ins.md."""


def python_names():
    for name in (name for name in dir(ridewatch) if not name.startswith("_")):
        yield name
        thing = getattr(ridewatch, name)
        if thing.__module__ in ("monitor.framework.records", "monitor.framework.monitor"):
            members = (
                [field.name for field in fields(thing)] if is_dataclass(thing) else thing.__annotations__
            )
            members = {f"{name}.{member}" for member in (*members, *vars(thing)) if member[0] != "_"}
            yield from members - INTERNAL


def commands(command, words):
    yield words
    for parameter in command.params:
        yield from (f"{words} {flag}" for flag in (*parameter.opts, *parameter.secondary_opts))
    for name, below in getattr(command, "commands", {}).items():
        yield from commands(below, f"{words} {name}")


def keys(annotation, path):
    """The names that users give to tables, such as a sensor's, are left out of the path."""
    if isinstance(annotation, type) and issubclass(annotation, ridewatch.Section):
        annotation.model_rebuild()
        for name, field in annotation.model_fields.items():
            yield path + (field.alias or name)
            yield from keys(field.annotation, f"{path}{field.alias or name}.")
    for argument in get_args(annotation):
        yield from keys(argument, path)


def surface():
    yield from (f"python {name}" for name in python_names())
    yield from commands(typer.main.get_command(app), "ridewatch")
    yield from (f"preset {name}" for name in presets())
    yield from keys(Config, "config ")
    yield from keys(ScenarioFile, "scenario ")
    for name in BUILT_IN:
        yield f"config monitors.{name}"
        yield from keys(monitor_type(name).settings_type, f"config monitors.{name}.")


def test_the_public_names_are_those_listed():
    listed, found = set((HERE / "surface.txt").read_text().splitlines()), set(surface())
    assert not listed - found, "users rely on these"
    assert not found - listed, "list these in surface.txt if they are to be kept for ever"


@pytest.mark.parametrize("preset", ["coach", "isolator", "sedan", "suspension-rig"])
def test_a_version_1_file_from_init_still_opens(preset, tmp_path):
    """One for each kind of vehicle, as first written and with every default switched on. Never edit them."""
    frozen = HERE / "version_1" / f"{preset}.toml"
    head, tables = re.split(r"\n(?=\[)", frozen.read_text(encoding="utf-8"), maxsplit=1)
    edited = tmp_path / "edited.toml"
    edited.write_text(head + "\n" + re.sub(r"(?m)^# (?=\w+ = )", "", tables), encoding="utf-8")
    for config in map(load_config, (frozen, edited)):
        assert config.name == preset
        assert Pipeline(config).wanted
    assert "latch_from" in config.daemon.model_fields_set


def test_the_manuals_plug_in_runs(tmp_path, monkeypatch):
    manual = (HERE.parents[1] / "docs" / "plug-ins.md").read_text(encoding="utf-8")
    site = install_plug_ins(tmp_path / "site", smooth_speed="my_package:SmoothSpeed")
    (Path(site) / "my_package.py").write_text(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1])
    monkeypatch.syspath_prepend(site)
    speed_m_s = np.random.default_rng(1).normal(20, 0.2, 1000)
    smooth = run_monitor("sedan", "smooth_speed", {"speed_m_s": speed_m_s})["speed_m_s"]
    assert np.abs(smooth[100:] - 20).mean() < 0.05
