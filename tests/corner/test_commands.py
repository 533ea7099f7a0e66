import csv
import tomllib

import numpy as np
import pytest

from firmware_bridge.errors import RidewatchError
from firmware_bridge.units import conversion
from monitor.cli.main import app
from monitor.commissioning.identification import identify
from monitor.config.loading import load_config
from monitor.corner.sheet import LOADS
from monitor.inputs.logs.log_feed import open_log
from tests.support.running import write_log
from tests.support.suspension import READ, measured, percent_of_range, truth_of


def command(*arguments):
    app([str(argument) for argument in arguments], standalone_mode=False)


def test_from_a_simulated_shaker_to_selected_gauges_and_results(tmp_path):
    scenario, log, chosen = tmp_path / "s.toml", tmp_path / "log.csv", tmp_path / "chosen.toml"
    scenario.write_text('config = "suspension-rig"\nseconds = 1.2\nsuspension.sines = [{ frequency_hz = 4 }]')
    command("simulate", "--scenario", scenario, "--out", tmp_path)
    command(
        "select-sensors", log, "-c", "suspension-rig", "--reference", tmp_path / "truth.csv", "-o", chosen
    )
    assert len(tomllib.loads(chosen.read_text())["monitors"]["wheel_loads"]["gauges"]) == 6
    command("replay", log, "-c", chosen, "-o", tmp_path)
    run, truth = (
        np.genfromtxt(tmp_path / f"{name}.csv", delimiter=",", names=True)
        for name in ("wheel_loads", "truth")
    )
    assert percent_of_range(run, truth, ["fz_N"]) < 5
    counts = list(csv.DictReader((tmp_path / "wheel_loads_rainflow.csv").read_text().splitlines()))
    large = [
        float(row["cycles"]) for row in counts if row["signal"] == "fz" and float(row["range_from"]) > 400
    ]
    assert 3.5 <= sum(large) <= 5
    with pytest.raises(RidewatchError, match="no measured loads"):
        command("select-sensors", log, "-c", "suspension-rig", "-o", tmp_path / "other.toml")


def test_the_sweep_without_a_load_cell_ends_near_the_best_value(tmp_path):
    truth = truth_of("class A road", 1.5)
    log = write_log(tmp_path / "log.csv", truth["time_s"], measured(truth))
    cell = write_log(tmp_path / "cell.csv", truth["time_s"], {load: truth[load] for load in LOADS})
    blind, best = (
        identify("suspension-rig", None, log, reference).changes["monitors"]["wheel_loads"][
            "load_variance_N2"
        ]
        for reference in (None, cell)
    )
    assert 10 <= best <= 1000 and 0.3 < blind / best < 3.3


@pytest.mark.parametrize(
    ("header", "reading", "entry"),
    [
        ("g", 250, {}),
        ("g [µε]", 250, {}),
        ("g [um/m]", 250, {}),
        ("g [strain]", 250e-6, {}),
        ("g", 0.13125, {"gauge_factor": 2.1}),
        ("g [µV/V]", 262.5, {"gauge_factor": 2.1, "scale": 0.5}),
    ],
)
def test_a_gauge_may_come_as_strain_or_as_a_bridge_reading(tmp_path, header, reading, entry):
    (log := tmp_path / "log.csv").write_text(f"time_s,{header}\n0,{reading}\n0.001,{reading}\n", "utf-8")
    config = load_config("suspension-rig", {"channels": {READ[0]: {"signal": "g", **entry}}})
    feed = open_log(log, config, {READ[0]: "microstrain"}, 1000)
    assert np.concatenate([block.values for block in feed.blocks()])[0, 0] == pytest.approx(250)
    feed.close()


def test_a_bridge_reading_is_never_taken_for_a_strain():
    with pytest.raises(ValueError, match="without a gauge_factor"):
        conversion("mV/V", "microstrain")
