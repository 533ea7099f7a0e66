"""The time base as a filter: tones, uneven stamps, gaps, spikes, clipping and a slow speed."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from firmware_bridge.samples import Samples
from firmware_bridge.tally import Tally
from monitor.inputs.time_base import Tap, TimeBase

RATE_HZ = 200
GEOMETRY_HZ = 28  # Waves of 3 m at 300 km/h.
SPEED = Tap(0, 0, gradual=True, sparse=True)


def on_the_grid(stamps_s, values, taps=None, batch=10**9):
    """A column of `values` is a rail sensor, unless there are `taps`. Also gives each tick's wait."""
    values = values.reshape(len(values), -1)
    taps = taps or [Tap(0, column, integrated=True) for column in range(values.shape[1])]
    base, parts = TimeBase(taps, 1, RATE_HZ, Tally("t")), []
    for start in range(0, len(values), batch):
        own_s = stamps_s[start : start + batch]
        base.push(Samples(np.zeros(len(own_s), int), own_s, values[start : start + batch]))
        complete_s = own_s[-1] if start + batch < len(values) else math.inf
        parts += [(time_s, ticks, own_s[-1] - time_s) for time_s, ticks in base.pull(complete_s)]
    return map(np.concatenate, zip(*parts, strict=True))


def tones(time_s, frequencies_hz):
    return np.cos(2 * np.pi * np.outer(time_s, frequencies_hz) + 1)


def share_in_geometry(errors):
    """RMS, against that of a tone of amplitude 1."""
    hz, power = signal.periodogram(errors, RATE_HZ, "blackmanharris", detrend=False, axis=0)
    return np.sqrt(2 * power[hz <= GEOMETRY_HZ].sum(axis=0) * hz[1])


@pytest.mark.parametrize("rate_hz", [100, 128, 199, 250, 256, 1000 / 3, 400, 500, 512, 1000, 2000, 5120])
def test_a_sweep_of_tones_leaves_under_a_thousandth_in_the_geometry_bands(rate_hz):
    own_s, sweep_hz = np.arange(4 * rate_hz) / rate_hz, np.linspace(0, rate_hz / 2, 201)
    time_s, values, _ = on_the_grid(own_s, tones(own_s, sweep_hz))
    errors = (values - tones(time_s, sweep_hz) * (sweep_hz < RATE_HZ / 2))[40:-40]
    assert share_in_geometry(errors).max() < 1e-3
    assert np.abs(errors[:, sweep_hz <= min(rate_hz, RATE_HZ) / 3]).max() < 1e-3


@pytest.mark.parametrize(
    ("rate_hz", "jitter_s"), [(256, 0), (512, 0), (800, 0), (2000, 0), (200, 1e-3), (250, 1e-3), (1000, 2e-4)]
)
def test_rounded_or_jittered_stamps_modulate_nothing_into_the_geometry_bands(rate_hz, jitter_s):
    own_s, sweep_hz = np.arange(12 * rate_hz) / rate_hz, np.linspace(35, 0.49 * rate_hz, 30)
    jittered_s = own_s + np.random.default_rng(1).uniform(-jitter_s, jitter_s, len(own_s))
    _, values, _ = on_the_grid(jittered_s if jitter_s else own_s.round(3), tones(own_s, sweep_hz))
    assert not np.isnan(values[:-1]).any()
    assert share_in_geometry(values[4 * RATE_HZ : -40]).max() < 1e-3


def test_late_samples_are_told_from_lost_ones():
    own_s = np.arange(3000) / 500
    stamps_s = own_s.copy()
    stamps_s[1000:1004] = own_s[1003] + 1e-4 * np.arange(4)
    kept = np.arange(3000) != 2000
    time_s, values, _ = on_the_grid(stamps_s[kept], tones(own_s, [10])[kept])
    assert time_s[np.isnan(values[:, 0])] == pytest.approx([4])
    assert np.nanmax(np.abs(values - tones(time_s, [10]))[20:-20]) < 0.005


@pytest.mark.parametrize(("rate_hz", "delay_s"), [(200, 0), (100, 0.08), (256, 0.04), (2000, 0.04)])
def test_the_delay_is_as_stated_and_the_grids_own_samples_pass_at_once(rate_hz, delay_s):
    own_s = np.arange(rate_hz) / rate_hz
    _, values, waits_s = on_the_grid(own_s, tones(own_s, [7]), batch=1)
    assert waits_s[1:].max() == pytest.approx(delay_s, abs=1 / rate_hz if delay_s else 1e-9)
    if not delay_s:
        assert_array_equal(values, tones(own_s, [7]))


@pytest.mark.parametrize(("rate_hz", "lost"), [(200, 1), (200, 2), (256, 1), (500, 2), (500, 50), (2000, 4)])
def test_a_rail_sensors_gap_stays_a_gap_of_about_its_own_length(rate_hz, lost):
    own_s = np.delete(np.arange(2 * rate_hz), rate_hz + np.arange(lost)) / rate_hz
    time_s, values, _ = on_the_grid(own_s, tones(own_s, [3]))
    empty_s = time_s[np.isnan(values[:, 0])]
    assert max(lost * RATE_HZ // rate_hz, 1) <= len(empty_s) <= lost * RATE_HZ / rate_hz + 2
    assert np.abs(empty_s - 1).min() < 0.005
    assert np.nanmax(np.abs(values - tones(time_s, [3]))[10:-10]) < 0.02


def vibration(rate_hz):
    own_s = np.arange(3 * rate_hz) / rate_hz
    return own_s, (9.81 + np.random.default_rng(2).normal(0, 3, len(own_s))).round(3)


def impact(own_s, size):
    """The wheelset rings on the track's stiffness."""
    since_s = np.maximum(own_s - 2, 0)
    return size * np.exp(-100 * since_s) * np.sin(2 * np.pi * 70 * since_s)


@pytest.mark.parametrize("rate_hz", [200, 256, 500, 2000])
@pytest.mark.parametrize("spike", [[80], [-300, -300], [1e30], [np.inf]])
def test_a_spike_is_removed_before_the_filter_can_smear_it(rate_hz, spike):
    own_s, sound = vibration(rate_hz)
    spoilt = sound.copy()
    spoilt[2 * rate_hz + 1 :][: len(spike)] = spike
    (_, due, _), (_, values, _) = on_the_grid(own_s, sound), on_the_grid(own_s, spoilt, batch=7)
    assert 1 <= np.isnan(values).sum() <= 3
    assert np.nanmax(np.abs(values - due)) < 2


@pytest.mark.parametrize("rate_hz", [200, 256, 500, 2000])
def test_an_impact_passes_and_a_clipped_one_is_missing(rate_hz):
    own_s, sound = vibration(rate_hz)
    assert not np.isnan(list(on_the_grid(own_s, sound + impact(own_s, 900)))[1]).any()
    time_s, values, _ = on_the_grid(own_s, np.clip(sound + impact(own_s, 900), -100, 100))
    empty_s = time_s[np.isnan(values[:, 0])]
    assert len(empty_s)
    assert 2 <= empty_s.min() <= empty_s.max() < 2.03


def test_rounded_tones_are_not_taken_for_clipped():
    own_s = np.arange(5000) / 500
    assert not np.isnan(list(on_the_grid(own_s, tones(own_s, np.arange(1, 250, 0.7)).round(3)))[1]).any()


@pytest.mark.parametrize("rate_hz", [200, 512])
def test_a_speed_in_every_so_many_rows_is_joined_by_lines_and_may_miss_a_turn(rate_hz):
    own_s = np.arange(12 * rate_hz + 1) / rate_hz
    speed = np.where((own_s % 1 == 0) & (own_s != 5), 20 - own_s, np.nan)
    time_s, values, _ = on_the_grid(own_s, speed, [SPEED], batch=50)
    assert_allclose(values[:, 0], 20 - time_s)


@pytest.mark.parametrize("rate_hz", [200, 512])
def test_a_speed_that_is_repeated_for_a_second_loses_its_steps(rate_hz):
    own_s = np.arange(20 * rate_hz + 1) / rate_hz

    def stop_and_go(time_s):
        return np.interp(time_s, [0, 8, 12, 20], [8, 0, 0, 8])

    time_s, values, waits_s = on_the_grid(own_s, stop_and_go(own_s // 1), [SPEED], batch=10)
    assert np.abs(values[:, 0] - stop_and_go(time_s))[time_s > 3.1].max() < 0.07
    assert waits_s.max() < 1.2


def test_a_steady_or_coarse_speed_passes_at_once():
    own_s = np.arange(20 * RATE_HZ) / RATE_HZ
    speed = np.round(np.maximum(own_s - 5, 0) ** 2 / 4)
    _, values, waits_s = on_the_grid(own_s, speed, [SPEED], batch=1)
    assert_array_equal(values[:, 0], speed)
    assert waits_s[1:].max() < 1e-9
