"""What both sideslip monitors must do."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from monitor.config.loading import load_config
from tests.support.driving import (
    SEDAN,
    bend_with_ice,
    copied,
    drive,
    dry_slalom,
    error_deg,
    slalom,
    slide,
    without_sensor_checks,
)
from tests.support.running import run_monitor

pytestmark = pytest.mark.parametrize("name", ["sideslip", "sideslip_tyre_free"])


@pytest.mark.parametrize("block_samples", [1, 3, 257])
def test_results_do_not_depend_on_the_blocks(name, block_samples):
    channels = (bend_with_ice() if name == "sideslip" else slide()).channels
    whole, cut = (run_monitor(SEDAN, name, channels, block_samples=size) for size in (2048, block_samples))
    np.testing.assert_equal(cut.columns, whole.columns)
    assert whole.alarms
    assert (cut.alarms, cut.summary) == (whole.alarms, whole.summary)


@pytest.mark.parametrize("rate_hz", [10, 100, 500])
def test_a_stop_is_empty_and_teaches_the_yaw_offset(name, rate_hz):
    run = drive(14, rate_hz=rate_hz, speed_kmh=[[6, 0], [11, 30]], steer_deg=8)
    offset_rad_s = 0.015
    run.channels["yaw_rate_rad_s"] += offset_rad_s
    result = run_monitor(load_config("sedan", {"rate_hz": rate_hz}), name, run.channels)
    assert np.isnan(result["sideslip_rad"][run.time_s < 7]).all()
    assert np.isfinite(result["sideslip_rad"][run.time_s > 7.5]).all()
    assert error_deg(result, run) < 0.4
    assert abs(np.nanmean(result["yaw_rate_rad_s"] - run.truth["truth"]["yaw_rate_rad_s"])) < offset_rad_s / 4
    assert result.summary["restarts"] == 0


def test_at_a_crawl_the_estimate_does_not_lag_the_steering(name):
    run = drive(15, speed_kmh=10, steer_deg=slalom(20, 15, 0.1))
    assert error_deg(run_monitor(SEDAN, name, run.channels), run) < 0.2


def test_reversing_is_empty(name):
    channels = dry_slalom().channels
    backward = channels | {"speed_m_s": -channels["speed_m_s"]}
    assert run_monitor(SEDAN, name, backward).summary["valid_percent"] == 0


@without_sensor_checks
@settings(max_examples=25)
@example(seed=0, sizes=[4.0, 0.0, 0.0, 0.0, 3.0])
@given(seed=st.integers(0, 1000), sizes=st.lists(st.floats(), min_size=5, max_size=5))
def test_it_comes_back_after_any_nonsense(name, seed, sizes):
    channels, random = copied(dry_slalom()), np.random.default_rng(seed)
    for values, size in zip(channels.values(), sizes, strict=True):
        values[200:400] = size * random.uniform(0.5, 1, 200)
    result = run_monitor(SEDAN, name, channels)
    assert not np.isinf(np.array(list(result.columns.values()))).any()
    assert np.isfinite(result["sideslip_rad"][1000:]).all()
    assert error_deg(result, dry_slalom(), slice(1000, None)) < (0.5 if name == "sideslip" else 1)
