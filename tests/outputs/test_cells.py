import numpy as np
import pytest

from monitor.outputs.cells import number_lines


def awkward_numbers():
    random = np.random.default_rng(1)
    tens = 10.0 ** np.arange(-30, 31)
    ties = np.outer([0.5, 1.5, 2.5, 9.5, 99.5, 0.125, 1234.5, 99999.5, 9999999.5], tens).ravel()
    edges = np.concatenate([tens, ties, 2.0 ** np.arange(-70, 70)])
    return np.concatenate(
        [
            [0, -0.0, np.inf, -np.inf, 5e-324, -np.finfo(float).max, -np.finfo(float).tiny],
            *(np.nextafter(edges, toward) for toward in (0, edges, np.inf)),
            random.normal(size=5000) * 10 ** random.uniform(-12, 12, 5000),
            np.nan_to_num(random.integers(2**64, size=1000, dtype=np.uint64).view(float)),
            1.8e9 + np.arange(1000) / 200,
        ]
    )


@pytest.mark.parametrize("digits", range(19))
def test_numbers_are_written_as_python_writes_them(digits):
    values = awkward_numbers()
    lines = number_lines(values[:, None], [digits]).decode().splitlines()
    assert lines == [f"{value:.{min(digits, 17)}g}" for value in values]


def test_nan_is_an_empty_cell_and_columns_keep_their_digits():
    rows = np.array([[np.nan, np.pi], [np.pi, np.nan], [-np.nan, 1e-5]]).T.copy().T
    assert number_lines(rows, [3, 5]) == b",3.1416\n3.14,\n,1e-05\n"
