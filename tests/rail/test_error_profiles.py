import numpy as np
import pytest

from monitor.framework.streams.distance import CELL_M
from monitor.rail.geometry.bands import BANDS, D1
from monitor.rail.geometry.error_profiles import BandErrors, ErrorProfile, stacked
from monitor.rail.geometry.indicators import twist

CELLS = 40_000
INNER = slice(6000, -6000)


def wandering(seed):
    return np.cumsum(np.random.default_rng(seed).normal(size=CELLS)) * np.sqrt(CELL_M) / 10


def kept(band, errors, cuts=()):
    errors_of_band = BandErrors(band, 1, len(errors))
    for part in np.split(stacked([errors], len(errors), CELLS), cuts, axis=-1):
        errors_of_band.add(part)
    return errors_of_band


@pytest.mark.parametrize("band", BANDS)
def test_knots_give_the_variance_of_filtering_every_cell(band):
    one, other = wandering(1), wandering(2)
    other[20_000:20_010] = np.nan
    ours = kept(band, [ErrorProfile(one), ErrorProfile(other, 0.5)]).squares_mm2(range(CELLS))[0]
    exact = band.convolve(one) ** 2 + (0.5 * band.convolve(other)) ** 2
    assert ours[INNER].mean() == pytest.approx(exact[INNER].mean(), rel=0.02)


def test_the_error_of_twist_is_nearly_that_at_every_cell():
    ours = kept(D1, [ErrorProfile(wandering(3))]).step_squares_mm2(range(CELLS), 0, 3.0)
    assert ours[INNER].mean() == pytest.approx(np.mean(twist(wandering(3))[INNER] ** 2), rel=0.1)


def test_neither_the_cuts_nor_what_is_forgotten_matter():
    errors, cells = [ErrorProfile(wandering(4))], range(10_001, 20_000)
    in_parts = kept(BANDS[1], errors, [1, 2, 777, 15_000])
    in_parts.forget(cells.start)
    assert in_parts.squares_mm2(cells) == pytest.approx(kept(BANDS[1], errors).squares_mm2(cells))
