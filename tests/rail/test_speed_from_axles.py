from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from monitor.framework.records import SPEED, Block
from monitor.rail.calibration import calibrated
from monitor.rail.commissioning.speed import fit_speed
from monitor.rail.sheet import SpeedSensor
from monitor.supervisor.pipeline import Pipeline
from tests.support.ideal_commissioning import config_with, ideal_sheet
from tests.support.in_service import draw_vehicle

RATE_HZ = 200
VEHICLE = draw_vehicle("coach", 11)
SHEET = ideal_sheet(VEHICLE)
TRUE = SHEET.speed_sensor
UNKNOWN_SPEED = SHEET.model_copy(update={"speed_sensor": SpeedSensor()})


@cache
def run(sign=1, steady=False):
    speeds = [[0, 90], [16, 140], [24, 140], [40, 90]]
    plant = VEHICLE.run(40, 3, speed_kmh=133.3 if steady else [[t, sign * v] for t, v in speeds])
    block = Block(tuple(plant.channels), plant.time_s, np.column_stack(list(plant.channels.values())))
    return block, plant.truth["truth"]["distance_m"]


def only(block, *starts):
    names = tuple(name for name in block.channels if name.startswith((SPEED, *starts)))
    return Block(names, block.time_s, block.take(names))


def fitted(block, sheet=UNKNOWN_SPEED):
    return fit_speed([calibrated(block, sheet, RATE_HZ)], sheet, RATE_HZ)


@pytest.mark.parametrize(("sign", "bodies"), [(1, "ws"), (1, "bogie"), (-1, "ws")])
def test_the_axles_tell_the_gain_and_the_delay(sign, bodies):
    block = only(run(sign)[0], bodies)
    block.column(SPEED)[:] *= sign  # A tachometer that does not know the direction.
    fit = fitted(block)
    assert fit.spacing_m == 19 and fit.delay_told
    assert abs(fit.gain - TRUE.gain) < 2.5 * fit.gain_sigma < 0.001
    assert fit.delay_s == pytest.approx(TRUE.delay_s, abs=0.02)


def test_the_result_includes_what_the_sheet_had():
    first, again = fitted(run()[0]), fitted(run()[0], SHEET)
    assert again.gain == pytest.approx(first.gain, abs=2e-4)
    assert again.delay_s == pytest.approx(first.delay_s, abs=0.01)


def test_one_steady_speed_tells_no_delay_and_leaves_its_rounding_in_the_gain():
    fit = fitted(run(steady=True)[0])
    assert not fit.delay_told and fit.delay_s == 0
    assert abs(fit.gain - TRUE.gain) < 2 * fit.gain_sigma


def test_one_bogie_frame_or_unrelated_signals_tell_nothing():
    block = run()[0]
    assert fitted(only(block, "bogie1", "car")) is None
    noise = np.random.default_rng(0).normal(size=block.values.shape)
    noise[:, block.channels.index(SPEED)] = block.column(SPEED)
    assert fitted(replace(block, values=noise)) is None


def test_worn_wheels_are_followed_and_remembered():
    block, distance_m = run()
    block = only(block, "ws")
    block.column(SPEED)[:] *= 1.02

    def replayed(samples, checkpoint=None):
        pipeline = Pipeline(config_with("coach", SHEET), ["sensors"])
        pipeline.start(block.channels, "the test")
        if checkpoint:
            pipeline.resume(checkpoint)
        start_m = pipeline.place().path_m
        for start in range(0, len(block), samples):
            pipeline.step(block.cut(start, start + samples))
        pipeline.flush()
        return pipeline, pipeline.place().path_m - start_m

    first, first_m = replayed(4096)
    assert first.summaries()["sensors"]["speed_gain"] == pytest.approx(1.02 * TRUE.gain, abs=0.001)
    assert replayed(37)[1] == pytest.approx(first_m, abs=1e-6)
    assert replayed(4096, first.checkpoint())[1] == pytest.approx(distance_m[-1], rel=5e-4)
