"""What `load` does beside its fit: the check on the sheet, the air springs' pressure, and a restart."""

from functools import cache

import numpy as np
import pytest

from firmware_bridge.core import available_kernels
from monitor.config.loading import load_config
from monitor.control.pieces import finish
from monitor.framework.records import Judgement
from monitor.rail.load.suspension_fit import SuspensionFit
from monitor.supervisor.pipeline import Pipeline
from tests.support.commissioned import as_block
from tests.support.in_service import DIFFERENCES, draw_vehicle
from tests.support.running import run_monitor, run_monitors

WEAK = "vertical_damper_rear_left"


@pytest.mark.parametrize("differences", [DIFFERENCES, ("delays",), ("air_springs",), ("bending",)])
def test_a_vehicle_unlike_its_sheet_gets_one_piece_of_advice_and_no_blame(differences):
    run = draw_vehicle("coach", 3, differences).run(14, 1, speed_kmh=170)
    found = run_monitors("coach", ["damper_health"], run.channels)
    (advice,) = (event for monitor in found.values() for event in monitor.raised())
    assert advice.subject == "suspension_model" and "ridewatch commission" in advice.message
    assert np.isnan(found["damper_health"][f"{WEAK}_health"][-1]) and np.isnan(
        found["load"]["load_factor"][-1]
    )
    assert Judgement.MISFIT in found["damper_health"].coverage.not_judged


@pytest.mark.parametrize("speed_kmh", [0, 60])
def test_pressure_tells_the_load_at_rest_and_on_a_sheet_that_does_not_fit(speed_kmh):
    vehicle = draw_vehicle(
        "metro", 4, [name for name in DIFFERENCES if name != "masses"], pressure_sensors=True
    )
    sensors = vehicle.sheet.model_dump()["pressure_sensors"]
    config = load_config("metro", {"vehicle": {"pressure_sensors": sensors}})
    found = run_monitor(config, "load", vehicle.run(10, 1, speed_kmh=speed_kmh, load_factor=1.25).channels)
    assert found["load_factor"][-1] == pytest.approx(1.25, abs=2 * found["load_factor_sigma"][-1])
    assert found["load_factor_sigma"][-1] < 0.025


@cache
def worn_run():
    return draw_vehicle("metro", 1, ("gains",)).run(
        16, 1, speed_kmh=70, damper_faults=[{"name": WEAK, "health": 0.6}]
    )


@pytest.mark.parametrize("left_out", [(), ("ws",), ("bogie2", "ws3", "ws4")])
def test_every_set_of_kernels_gives_the_same_fit(left_out):
    sheet, channels = load_config("metro").vehicle, worn_run().channels
    names = [name for name in sheet.sensors if not name.startswith(left_out)]
    readings = np.column_stack([channels[name] for name in names])
    fits = [SuspensionFit(sheet, names, 200, kernels) for kernels in available_kernels()]
    for fit in fits:
        assert all(finish(fit.update(readings[start : start + 401])) for start in (400, 800))
        sigmas = np.sqrt(fit.covariance.diagonal())
        assert (np.abs(fit.mean - fits[0].mean) < 0.01 * sigmas).all()
        assert sigmas == pytest.approx(np.sqrt(fits[0].covariance.diagonal()), rel=0.01)


def test_health_is_known_at_rest_after_a_restart():
    config, block = load_config("metro", {"vehicle": {"commissioned": True}}), as_block(worn_run().channels)
    before, after = (Pipeline(config, ["damper_health"]) for _ in range(2))
    for pipeline in (before, after):
        pipeline.start(block.channels, "the test")
    before.step(block)
    after.resume(before.checkpoint())
    standing = as_block(draw_vehicle("metro", 1, ("gains",)).run(4, 2, speed_kmh=0).channels)
    row = after.step(standing).rows["damper_health"][0]
    columns = [column.name for column in after.monitors["damper_health"].columns()]
    assert row[columns.index(f"{WEAK}_health")] == pytest.approx(0.6, abs=0.05) and row[columns.index("held")]


def test_large_track_defects_do_not_count_against_a_sheet_that_fits():
    dips = [{"kind": "level", "at_m": at_m, "size_mm": -28, "length_m": 8} for at_m in (220, 380, 520)]
    run = draw_vehicle("metro", 1, ()).run(32, 1, speed_kmh=72, track={"defects": dips})
    found = run_monitor("metro", "damper_health", run.channels)
    assert not found.alarms and found[f"{WEAK}_sigma"][-1] < 0.05
