import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from monitor.framework.streams.distance import CELL_M, AxleJoiner, Odometer
from monitor.framework.streams.windows import Windows, bridge_gaps, interpolated
from monitor.rail.geometry.bands import D1, D2, D3
from monitor.rail.observers.drift import remove_drift, undo_high_pass

sizes = st.integers(0, 9)


@given(sizes, st.integers(1, 9), sizes, st.integers(0, 30), st.lists(st.integers(0, 60), max_size=8))
def test_windows_cover_each_row_once_however_the_stream_is_cut(before, hop, after, warm_up, cuts):
    def run(blocks):
        windows = Windows(1, before=before, hop=hop, after=after, warm_up=warm_up)
        seen = [(rows.ravel().tolist(), own) for block in blocks for rows, own in windows.push(block)]
        return seen + [(rows.ravel().tolist(), own) for rows, own in windows.flush()]

    stream = np.arange(60.0)[:, None]
    seen = run(np.split(stream, sorted(cuts)))
    assert seen == run([stream])
    assert [value for rows, own in seen for value in rows[own]] == list(range(60))
    for rows, own in seen:
        assert rows[0] == max(rows[own][0] - before, 0)
        assert rows[-1] >= min(rows[own][-1] + after, 59)


@given(sizes, st.integers(1, 9), sizes, st.integers(2, 5), st.lists(st.integers(0, 60), max_size=8))
def test_hops_that_share_a_window_keep_their_margins(before, hop, after, most_hops, cuts):
    windows = Windows(1, before=before, hop=hop, after=after, most_hops=most_hops)
    blocks = np.split(np.arange(60.0)[:, None], sorted(cuts))
    seen = [(rows.ravel().tolist(), own) for block in blocks for rows, own in windows.push(block)]
    seen += [(rows.ravel().tolist(), own) for rows, own in windows.flush()]
    assert [value for rows, own in seen for value in rows[own]] == list(range(60))
    for rows, own in seen:
        assert len(rows[own]) <= most_hops * hop
        assert rows[0] == max(rows[own][0] - before, 0)
        assert rows[-1] >= min(rows[own][-1] + after, 59)


def test_only_short_gaps_are_bridged():
    nan = np.nan
    bridged = bridge_gaps(np.array([nan, 1, nan, nan, 4, nan, nan, nan, 8]), longest=2)
    np.testing.assert_array_equal(bridged, [1, 1, 2, 3, 4, nan, nan, nan, 8])


def test_the_odometer_rests_at_a_stop_and_counts_on_in_reverse():
    noise = 0.02 * np.random.default_rng(0).normal(size=1000)
    speed = np.concatenate([np.linspace(10, 0, 1001), noise, np.linspace(0, -4, 501)])
    odometer = Odometer(100)
    path, _, direction, fresh = np.hstack([odometer.advance(part) for part in np.array_split(speed, 7)])
    assert path[[0, 1000, 2000, -1]] == pytest.approx([0, 50, 50, 60], abs=0.02)
    assert (direction[:2001] == 1).all() and direction[-1] == -1 and fresh.all()


def test_a_missing_or_impossible_speed_is_held_and_then_reported():
    speed = np.full(1000, 10.0)
    speed[50], speed[100:500] = 1e9, np.nan
    odometer = Odometer(100)
    path, _, _, fresh = np.hstack([odometer.advance(part) for part in np.array_split(speed, 9)])
    assert path[-1] == pytest.approx(99.9)
    assert np.flatnonzero(fresh == 0).tolist() == list(range(300, 500))
    assert odometer.guessed_m == pytest.approx(20)


def test_axles_are_joined_by_place_and_weight_with_no_step_where_one_drops_out():
    joiner, tables = AxleJoiner(axles=2, extras=1), []
    for path in np.array_split(np.arange(0, 1500, 0.07), 110):
        front = np.where((path > 40) & (path < 1400), np.nan, np.sin(path) + 1)
        rear = np.where((path > 1360) & (path < 1390), np.nan, np.sin(path - 10) - 3)
        joiner.add(0, path, np.full_like(path, 3), front, np.full_like(path, 4))
        joiner.add(1, path - 10, np.ones_like(path), rear, np.full_like(path, 8))
        tables.append(joiner.take(path[-1] - 10))
    distance, joined, front, rear, extra = np.vstack(tables).T
    assert distance == pytest.approx(np.arange(len(distance)) * CELL_M)
    error = joined - np.sin(distance)
    np.testing.assert_allclose(error[[5200, 5480]], [-3, np.nan], atol=0.01)
    assert np.nanmax(np.abs(np.diff(error))) < 0.01
    assert (front[80] - rear[80], extra[80], extra[400]) == pytest.approx((4, 5, 8), abs=0.01)


@pytest.mark.parametrize("band", [D1, D2, D3], ids=lambda band: band.name)
def test_a_band_in_a_bounded_window_equals_butterworth_run_both_ways(band):
    profile = np.random.default_rng(2).normal(size=30000).cumsum()
    sos = signal.butter(4, [1 / band.longest_m, 1 / band.shortest_m], "band", fs=1 / CELL_M, output="sos")
    expected = signal.sosfiltfilt(sos, profile)[12000:18000]
    ours = band.filter(profile[12000 - band.reach : 18000 + band.reach])[band.reach : -band.reach]
    assert np.std(ours - expected) < 0.01 * expected.std()


def test_a_band_is_empty_near_a_gap():
    profile = np.zeros(1000)
    profile[500] = np.nan
    empty = np.flatnonzero(np.isnan(D1.filter(profile)))
    assert empty.tolist() == [*range(50), *range(450, 551), *range(950, 1000)]


def test_the_high_pass_is_undone():
    time = np.arange(0, 60, 0.01)
    wave = np.sin(0.9 * time) ** 3
    passed = signal.lsim(signal.butter(2, 0.3, "high", analog=True), wave, time)[1]
    assert undo_high_pass(passed, 0.3, 0.01) == pytest.approx(wave, abs=1e-3)


def test_drift_is_removed_through_a_stop():
    time = np.arange(0, 60, 0.01)
    path = np.cumsum(np.clip(np.abs(time - 30) - 8, 0, 15)) * 0.01
    level = 0.004 * np.sin(path / 3)
    noise = 0.03 + 0.005 * np.random.default_rng(3).normal(size=len(time))
    height = level + noise.cumsum().cumsum() * 0.01**2
    density = np.full_like(time, 0.005**2 * 0.01)
    found, variance = remove_drift(height, path, density, 50, 0.01, slice(1500, 4500))
    error = found - level[1500:4500]
    assert np.ptp(error[800:2200]) < 3e-4
    assert np.all(np.abs(error) < 3 * np.sqrt(variance))


@pytest.mark.parametrize(
    ("speed_m_s", "wave_m"), [(2, 0.1), (2, 0.24), (2, 3), (15, 0.27), (19, 3), (50, 3), (83, 3), (83, 25)]
)
def test_cells_keep_the_bands_waves_and_fold_no_shorter_ones_into_them(speed_m_s, wave_m):
    time_s = np.arange(0, 100 / speed_m_s, 1 / 200)
    path = speed_m_s * time_s * (1 + 0.1 * time_s / time_s[-1])
    joiner, tables = AxleJoiner(axles=1, extras=0), []
    for part in np.array_split(path, 23):
        joiner.add(0, part, np.ones_like(part), np.sin(2 * np.pi * part / wave_m))
        tables.append(joiner.take(part[-1]))
    distance, _, own = np.vstack(tables)[20:].T
    assert distance[-1] > path[-1] - 5
    assert np.abs(own - np.sin(2 * np.pi * distance / wave_m) * (wave_m >= 3)).max() < 1e-3


def test_interpolation_keeps_a_tone_and_makes_no_image():
    tone = np.cos(2 * np.pi * 0.3 * np.arange(400) / 2)[:, None]
    np.testing.assert_allclose(interpolated(tone[::2], 2)[20:-20], tone[20:-20], atol=1e-3)
