from base64 import b64decode

import numpy as np
import pytest

from monitor.framework.records import Column, Plot
from monitor.outputs.report.strips import Strips, keep_within, unpack

PLOTS = [Plot("", ("value",), {"value": "sigma"})]


def strips_of(rows, axis="distance_m", block_rows=5000, budget_bytes=10**9):
    strips = Strips([Column(name, "", "") for name in (axis, "value", "sigma", "unplotted")], PLOTS)
    for start in range(0, len(rows), block_rows):
        strips.append(rows[start : start + block_rows])
        keep_within([strips], budget_bytes)
    return strips


def read(strips):
    return np.vstack([unpack(b64decode(chunk), len(strips.names)) for chunk in strips.in_base64()])


def noise(count):
    values = np.random.default_rng(count).normal(size=count)
    return np.column_stack([0.25 * np.arange(count), values, np.full(count, 0.3), values])


@pytest.mark.parametrize(("offset", "size"), [(0, 1), (1e5, 1), (0, 1e-9), (-3e12, 1e12)])
def test_values_of_any_size_keep_their_shape(offset, size):
    rows = noise(9000) * [1, size, size, 1] + [0, offset, 0, 0]
    rows[100:5000:7, 1], rows[4096:8192, 2] = np.nan, np.nan
    kept = read(strips_of(rows))
    np.testing.assert_array_equal(kept[:, 0], rows[:, 0])
    np.testing.assert_allclose(kept[:, 1:], rows[:, 1:3], rtol=0, atol=0.025 * size)


def test_a_wild_value_neither_coarsens_the_rest_nor_breaks_the_page():
    rows = noise(300)
    rows[5:7, 1] = 1e5, np.inf
    due = np.where(np.isinf(rows[:, 1]), np.nan, rows[:, 1])
    np.testing.assert_allclose(read(strips_of(rows))[:, 1], due, atol=0.003)


def test_what_is_kept_does_not_depend_on_the_blocks():
    rows = noise(9000)
    assert list(strips_of(rows, block_rows=7).in_base64()) == list(strips_of(rows).in_base64())


def test_a_long_run_is_thinned_to_its_budget_and_loses_no_peak():
    rows = noise(400_000)
    rows[[1234, 399_000], 1] = -9, 12
    strips = strips_of(rows, budget_bytes=60_000)
    kept = read(strips)
    assert 50_000 < strips.packed_bytes <= 60_000 and 8 <= strips.thinning <= 32
    assert (np.diff(kept[:, 0]) > 0).all() and kept[[0, -1], 0].tolist() == rows[[0, -1], 0].tolist()
    for row, peak in ((1234, kept[:, 1].argmin()), (399_000, kept[:, 1].argmax())):
        assert kept[peak, 1] == pytest.approx(rows[row, 1], abs=0.02)
        assert abs(kept[peak, 0] - rows[row, 0]) <= 2 * strips.thinning * 0.25


def test_track_is_thinned_last():
    track, forces = (strips_of(noise(100_000), axis) for axis in ("distance_m", "time_s"))
    keep_within([track, forces], round(1.3 * track.packed_bytes))
    assert track.thinning == 1 and forces.thinning >= 4
