"""Writes a simulated run: log.csv for the monitors, and the truth tables for whoever judges them."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError
from monitor.rig.plant import PlantRun
from monitor.rig.scenario import Scenario

FORMAT_VERSION = 1
_ROWS_AT_A_TIME = 4096


def write_run(folder: Path, run: PlantRun, scenario: Scenario) -> list[str]:
    """Gives the names of the files."""
    if (folder / "log.csv").exists() and not (folder / "simulation.json").exists():
        raise ConfigError(
            f"{folder / 'log.csv'} is no simulation's and was left as it is; choose another --out."
        )
    folder.mkdir(parents=True, exist_ok=True)
    # Under its bare name, a truth table would be overwritten by the results of the monitor `track`.
    truth = {name if name == "truth" else f"truth_{name}": table for name, table in run.truth.items()}
    tables = {"log": {"time_s": run.time_s} | run.channels} | truth
    files = [f"{name}.csv" for name in tables]
    script = scenario.model_dump(mode="json", exclude_none=True)
    record = {"format_version": FORMAT_VERSION, "simulated": True, "files": files, "scenario": script}
    (folder / "simulation.json").write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
    for name, columns in tables.items():
        _write_table(folder / f"{name}.csv", columns)
    return files


def _write_table(path: Path, columns: Mapping[str, Floats]) -> None:
    row_format = ",".join(["%.12g"] + ["%.7g"] * (len(columns) - 1)) + "\n"
    axis = next(iter(columns.values()))
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(columns) + "\n")
        for start in range(0, len(axis), _ROWS_AT_A_TIME):
            rows = np.column_stack([column[start : start + _ROWS_AT_A_TIME] for column in columns.values()])
            file.write(((row_format * len(rows)) % tuple(rows.ravel().tolist())).replace("nan", ""))
