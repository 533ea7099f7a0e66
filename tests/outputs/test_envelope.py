import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from monitor.outputs.report.envelope import Envelope


@given(st.integers(1, 700), st.integers(1, 90))
def test_bins_hold_the_extremes_of_their_rows_for_any_block_size(count, block_rows):
    rows = np.random.default_rng(count).normal(size=(count, 2))
    envelope = Envelope(2, most_bins=16)
    for start in range(0, count, block_rows):
        envelope.append(rows[start : start + block_rows])
    low, high = envelope.bounds()
    size = next(2**power for power in range(10) if count <= 16 * 2**power)
    bins = [rows[start : start + size] for start in range(0, count, size)]
    np.testing.assert_array_equal(low, [part.min(0) for part in bins])
    np.testing.assert_array_equal(high, [part.max(0) for part in bins])
