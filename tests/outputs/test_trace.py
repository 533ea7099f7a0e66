import numpy as np

from monitor.outputs.report.trace import Trace


def test_keeps_the_latest_rows_through_a_long_gap():
    rows = np.arange(300.0).reshape(100, 3)
    rows[20:98, 2] = np.nan
    trace = Trace([2, 0], most_rows=5)
    for block in np.array_split(rows, 7):
        trace.append(block)
    np.testing.assert_array_equal(trace.rows(), rows[[18, 19, 20, 98, 99]][:, [2, 0]])
