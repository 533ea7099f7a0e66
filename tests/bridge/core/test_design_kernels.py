import numpy as np
import pytest

from firmware_bridge.core.inverse import inverse
from firmware_bridge.core.sinc import lines_at_cells
from monitor.control.smoother import frequency_responses


@pytest.mark.parametrize("size", [1, 15, 16, 17, 116])
def test_the_inverse_is_lapacks(size):
    matrix = np.random.default_rng(size).normal(size=(size, size))
    assert inverse(matrix.T) == pytest.approx(np.linalg.inv(matrix.T), rel=1e-7, abs=1e-9)


@pytest.mark.parametrize("matrix", [np.zeros((3, 3)), np.ones((2, 3)), np.full((2, 2), np.nan)])
def test_a_matrix_without_an_inverse_is_refused(matrix):
    with pytest.raises(np.linalg.LinAlgError):
        inverse(matrix)


def test_frequency_responses_are_those_of_a_complex_solve():
    random, angles = np.random.default_rng(1), np.array([1e-3, 0.3, np.pi])
    a, b, c = (random.normal(size=shape) / 4 for shape in ((6, 6), (6, 2), (3, 6)))
    solved = [c @ np.linalg.solve(np.exp(1j * angle) * np.eye(6) - a, b) for angle in angles]
    assert np.array(list(frequency_responses(a, b, c, angles))) == pytest.approx(np.array(solved))


def test_lines_at_cells_are_numpys_with_gaps_and_beyond_the_ends():
    random = np.random.default_rng(2)
    place_m, rows = np.cumsum(random.integers(1, 9, 400)) / 8, random.normal(size=(3, 400))
    rows[1, 50:60] = np.nan
    cells_m = np.arange(-4, 1000) / 4
    expected = [np.interp(cells_m, place_m, row) for row in rows]
    np.testing.assert_allclose(lines_at_cells(place_m, rows, cells_m), expected, atol=1e-12)
