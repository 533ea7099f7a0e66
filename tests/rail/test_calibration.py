import numpy as np
import pytest

from monitor.framework.records import SPEED, Block
from monitor.rail.calibration import Timing, calibrated
from monitor.rail.sheet import RailSheet
from tests.support.ideal_commissioning import config_with, ideal_sheet
from tests.support.in_service import draw_vehicle
from tests.support.rail_sheets import rail_sheet
from tests.support.running import run_monitors

RATE_HZ = 200
CHANNELS = (SPEED, "ws1_left_az", "bogie1_az", "other")
TIME_S = 100 + np.arange(1200) / RATE_HZ


def sheet_with(delay_s, gain=1.0):
    sheet = rail_sheet("coach").model_dump()
    sheet["sensors"]["bogie1_az"].update(delay_s=delay_s, gain=gain)
    return RailSheet.model_validate(sheet)


def wave(hz, late_s=0.0):
    return 9.81 + np.sin(2 * np.pi * hz * (TIME_S - late_s))


def block_of(late, speed=20.0):
    return Block(CHANNELS, TIME_S, np.column_stack(np.broadcast_arrays(speed, wave(7), late, TIME_S)))


@pytest.mark.parametrize("delay_s", [-0.05, -0.0012, 0.0025, 0.004, 0.0431])
@pytest.mark.parametrize("hz", [0.5, 11, 30, 55])
def test_gain_and_delay_are_undone_and_nothing_else_moves(delay_s, hz):
    raw = block_of(-1.02 * wave(hz, delay_s))
    block = calibrated(raw, sheet_with(delay_s, -1.02), RATE_HZ)
    assert np.abs(block.column("bogie1_az") - wave(hz))[20:-20].max() < 1e-3
    untouched = (SPEED, "ws1_left_az", "other")
    assert np.array_equal(block.take(untouched), raw.take(untouched))


def test_a_missing_sample_stays_one_whatever_the_blocks():
    late, sheet = wave(11, 0.002), sheet_with(0.002)
    late[[300, 500, 502, *range(700, 760)]] = np.nan
    raw, timing = block_of(late), Timing(sheet, CHANNELS, RATE_HZ)
    whole = calibrated(raw, sheet, RATE_HZ)
    assert np.array_equal(np.isnan(whole.column("bogie1_az")), np.isnan(late))
    assert np.nanmax(np.abs(whole.column("bogie1_az") - wave(11))) < 0.05
    pieces = [*(timing.push(raw.cut(i, i + 3)) for i in range(0, len(raw), 3)), timing.flush()]
    assert np.array_equal(np.concatenate([piece.time_s for piece in pieces]), TIME_S)
    np.testing.assert_allclose(np.concatenate([piece.values for piece in pieces]), whole.values, atol=1e-12)


def test_a_late_speed_is_brought_up_to_date_and_stops_at_zero():
    true, late = (np.clip(4 - (TIME_S - 100 - late_s), 0, None) for late_s in (0, 0.2))
    sheet = rail_sheet("coach").model_dump() | {"speed_sensor": {"gain": 1.015, "delay_s": 0.2}}
    speed = calibrated(block_of(0.0, 1.015 * late), RailSheet.model_validate(sheet), RATE_HZ).column(SPEED)
    np.testing.assert_allclose(speed[RATE_HZ:], true[RATE_HZ:], atol=1e-9)


def test_a_sheet_without_calibration_passes_the_very_block():
    raw = block_of(wave(3))
    assert Timing(rail_sheet("coach"), CHANNELS, RATE_HZ).push(raw) is raw


def test_the_rig_obeys_a_commissioned_sheet_and_the_monitors_undo_it():
    vehicle = draw_vehicle("metro", 1, ("delays", "gains", "odometer"))
    sheet = ideal_sheet(vehicle)
    runs = []
    for own in (vehicle.sheet.model_copy(update={"commissioned": True}), sheet):
        plain = type(vehicle)("metro", 1, (), own, own, {}, {})
        channels = plain.run(8, 1, speed_kmh=60).channels
        runs.append((channels, run_monitors(config_with("metro", own), ["load"], channels, block_samples=5)))
    (exact, plain), (late, commissioned) = runs
    assert np.std(late["bogie1_az"] - exact["bogie1_az"]) > 0.05 * np.std(exact["bogie1_az"])
    assert np.array_equal(commissioned["load"]["time_s"], plain["load"]["time_s"])
    assert commissioned["load"].summary["load_factor"] == pytest.approx(
        plain["load"].summary["load_factor"], abs=0.005
    )
    assert commissioned["load"].coverage.total == 8
