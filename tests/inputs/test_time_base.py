import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from firmware_bridge.samples import Samples
from firmware_bridge.tally import Tally
from monitor.inputs.clocks import Clock, Timeline
from monitor.inputs.time_base import LONGEST_FILL_S, REORDER_S, Tap, TimeBase


def samples_of(*streams):
    """Each stream is (times, values); they are merged by time."""
    parts = [
        Samples(np.full(len(time_s), stream), np.array(time_s, float), np.array(values, float)[:, None])
        for stream, (time_s, values) in enumerate(streams)
    ]
    merged = Samples.join(parts)
    return merged.where(merged.time_s.argsort(kind="stable")) if len(parts) > 1 else merged


def resample(samples, taps=None, batch=10**9):
    taps = taps or [Tap(stream, 0) for stream in range(samples.stream.max() + 1)]
    tally, count = Tally("t"), len(samples.time_s)
    base, timeline = TimeBase(taps, samples.stream.max() + 1, 100, tally), Timeline(Clock(), tally)
    ticks = []
    for start in range(0, count, batch):
        last = start + batch >= count
        base.push(timeline.straighten(samples.where(np.arange(start, min(start + batch, count))), last))
        ticks += base.pull(math.inf if last else timeline.newest_s - REORDER_S)
    return *map(np.concatenate, zip(*ticks, strict=True)), tally.counters()


def test_slow_and_jittered_signals_are_interpolated():
    rng = np.random.default_rng(1)
    jittered, slow = np.arange(300) / 83 + rng.uniform(0, 0.004, 300), np.arange(40) / 10
    streams = [(1.7e9 + own, np.sin(own)) for own in (jittered, slow)]
    time_s, values, counters = resample(samples_of(*streams), [Tap(0, 0, gradual=True), Tap(1, 0)])
    for column, stream in enumerate(streams):
        assert_allclose(values[:, column], np.interp(time_s, *stream, np.nan, np.nan), atol=3e-6)
    assert counters == {}


@pytest.mark.parametrize(("tap", "missing"), [(Tap(0, 0), 5), (Tap(0, 0, 0.06), 0), (Tap(0, 0, 0.015), 7)])
def test_gaps_are_bridged_up_to_the_timeout(tap, missing):
    ticks = np.delete(np.arange(100), [20, 21, 50, 51, 52, 53, 54])
    _, values, _ = resample(samples_of((ticks / 100, ticks)), [tap])
    known = ~np.isnan(values[:, 0])
    assert np.count_nonzero(~known) == missing
    assert_allclose(values[known, 0], np.flatnonzero(known))


def test_a_held_value_lasts_until_its_timeout():
    samples = samples_of(([0, 0.02, 0.07], [1, 2, 3]))
    values = resample(samples, [Tap(0, 0, 0.025, hold=True)])[1]
    assert_array_equal(values[:, 0], [1, 1, 2, 2, 2, np.nan, np.nan, 3])


@pytest.mark.parametrize("rate_hz", [200, 1000, 1234.5])
def test_fast_signals_are_filtered_without_delay(rate_hz):
    own = np.arange(2 * rate_hz) / rate_hz
    time_s, values, _ = resample(samples_of((own, own + np.cos(2 * np.pi * 100 * own))))
    assert_allclose(values[8:-8, 0], time_s[8:-8], atol=3e-4)


def test_repeated_backward_and_stray_stamps_are_dropped_and_counted():
    stamps = [0, 0.01, 0.01, 0.02, 0.005, 9e8, 0.03, np.nan, -500, 0.04, 0.9, 0.05]
    _, values, counters = resample(samples_of((stamps, [0, 1, 9, 2, 9, 9, 3, 9, 9, 4, 9, 5])))
    assert_array_equal(values[:, 0], range(6))
    assert counters == {"t.repeated_stamps": 1, "t.backward_stamps": 1, "t.bad_stamps": 4}


def test_a_huge_jump_is_skipped_and_keeps_the_logs_time():
    time_s, values, counters = resample(samples_of(([0, 0.01, 1e9, 1e9 + 0.01], [1, 2, 3, 4])))
    assert len(time_s) <= 4 + 100 * LONGEST_FILL_S
    assert_allclose(time_s[-2:] - 1e9, [0, 0.01], atol=1e-6)
    assert_array_equal(values[~np.isnan(values)], [1, 2, 3, 4])
    assert counters["t.long_gaps"] == counters["t.gaps"] == 1


def test_a_microsecond_counter_wraps_and_a_reset_is_spliced():
    wrapped = (4294.9 + np.arange(20) / 100) % (2**32 / 1e6)
    _, values, counters = resample(samples_of((wrapped, range(20))))
    assert_array_equal(values[:, 0], range(20))
    assert counters == {"t.clock_wraps": 1}
    _, values, counters = resample(samples_of(([50, 50.01, 0, 0.01], range(4))))
    assert_array_equal(values[~np.isnan(values)], range(4))
    assert counters["t.clock_jumps"] == 1


@given(st.integers(0, 10**6), st.integers(1, 40))
def test_batching_changes_nothing(seed, batch):
    rng = np.random.default_rng(seed)
    streams = []
    for period_s in (0.002, 0.01, 0.012, 0.1):
        count = int(0.8 / period_s)
        steps_s = period_s * rng.choice([0, 1, 1.3, 9], count, p=[0.02, 0.8, 0.16, 0.02])
        streams.append((steps_s.cumsum(), np.where(rng.random(count) < 0.02, np.nan, rng.normal(size=count))))
        streams[-1][1][rng.integers(count)] *= 100
    samples = samples_of(*streams)
    count = len(samples.time_s)
    samples = samples.where((np.arange(count) + rng.uniform(0, 3, count)).argsort())
    samples.time_s[rng.integers(1, count) :] += rng.choice([0, 0, -30, 5, 1000])
    samples.time_s[rng.integers(1, count)] += rng.choice([0, -0.5, 0.3, 77])
    taps = [*(Tap(stream, 0) for stream in range(4)), Tap(3, 0, 0.15, hold=True), Tap(0, 0, 0.05)]
    taps += [Tap(stream, 0, integrated=True) for stream in range(3)] + [Tap(0, 0, gradual=True, sparse=True)]
    whole, cut = resample(samples, taps), resample(samples, taps, batch)
    assert_array_equal(whole[0], cut[0])
    assert_array_equal(whole[1], cut[1])


@given(
    st.lists(st.sampled_from([0, 0.01, 0.01, 0.01, 0.09, -0.05, 0.3, -0.3, 2, -40]), min_size=1, max_size=40)
)
def test_the_quick_path_for_stamps_in_step_gives_what_the_slow_one_does(steps_s):
    def straightened(quick):
        tally = Tally("t")
        timeline = Timeline(Clock(), tally)
        if not quick:
            timeline._in_step = lambda _: None
        batches = np.array_split(100 + np.cumsum(steps_s), (len(steps_s) + 1) // 2)
        times_s = [timeline.straighten(samples_of((batch, batch))).time_s.tolist() for batch in batches]
        return times_s, timeline.newest_s, tally.counters()

    assert straightened(quick=True) == straightened(quick=False)


def test_the_wait_for_a_dead_signal_and_the_memory_are_bounded():
    base, ticks = TimeBase([Tap(0, 0), Tap(1, 0)], 2, 100, Tally("t")), 0
    base.push(Samples(np.array([1, 1]), np.array([0, 0.1]), np.ones((2, 1))))
    for tick in range(600):
        base.push(samples_of(([tick / 100], [0])))
        ticks += sum(len(time_s) for time_s, _ in base.pull(tick / 100 - REORDER_S))
        assert tick - ticks <= 100 * (REORDER_S + (0.35 if tick < 60 else 0)) + 1
    assert base.capacity <= 256


@pytest.mark.parametrize(
    ("start_s", "drift", "step_s"), [(3600, 2e-4, 0), (42, -2e-4, 3600), (1.7e9, 0, -3600)]
)
def test_a_drifting_and_stepping_clock_is_mapped_to_within_a_sample(start_s, drift, step_s):
    rng, clock = np.random.default_rng(2), Clock()
    timeline, errors_s = Timeline(clock, Tally("t")), []
    for true_s in np.arange(3000) / 50:
        stamp_s = start_s + true_s * (1 + drift) + step_s * (true_s > 30)
        time_s = timeline.straighten(samples_of(([stamp_s], [0]))).time_s
        if len(time_s):
            errors_s.append(clock.to_host(time_s, true_s + rng.exponential(0.004))[-1] - true_s)
    assert np.abs(np.delete(errors_s, np.r_[:20, 1500:1520])).max() < 0.002


def test_sources_that_share_a_clock_splice_its_reset_alike():
    clock = Clock()
    first, second = Timeline(clock, Tally("a")), Timeline(clock, Tally("b"))
    first.straighten(samples_of(([99.4, 99.9], [0, 0])))
    second.straighten(samples_of(([99.0, 99.1], [0, 0])))
    after = [line.straighten(samples_of(([0, 0.1], [0, 0]))).time_s for line in (first, second)]
    assert_array_equal(*after)
    assert after[0][0] > 99.9
