import numpy as np
import pytest
import rainflow

from monitor.framework.alarms.rainflow import Counted, Rainflow


def counter(gate=0.0, exponent=3.0, signals=1):
    return Rainflow([Counted(f"s{i}", "N", gate, 1.0, 1.0, exponent) for i in range(signals)])


def counted(values, **settings):
    counts = counter(**settings)
    counts.update(np.asarray(values, float))
    return counts


def test_the_example_of_astm_e1049():
    rows = counted([-2, 1, -3, 5, -1, 3, -4, 4, -2]).table().rows
    expected = [(3, 0.5, -0.5), (4, 1.5, 1 / 3), (6, 0.5, 1), (8, 1.0, 0.5), (9, 0.5, 0.5)]
    for (size, cycles, mean), (_, _, low, high, *sums) in zip(expected, rows, strict=True):
        assert low <= size < high
        assert sums == pytest.approx([cycles, mean, cycles * size**3])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("gate", [0, 7.5])
def test_counts_match_the_rainflow_library(seed, gate):
    random = np.random.default_rng(seed)
    values = np.round(random.normal(size=4000).cumsum() + 4 * random.normal(size=4000))  # ties and plateaus
    sizes, _, cycles = np.array([cycle[:3] for cycle in rainflow.extract_cycles(values)]).T
    cycles[sizes <= gate] = 0
    counts = counted(values, gate=gate)
    assert counts.damage()[0] == pytest.approx(cycles @ sizes**3, rel=1e-12)
    for _, _, low, high, found, *_ in counts.table().rows:
        assert found == cycles[(sizes >= low * (1 - 1e-12)) & (sizes < high * (1 - 1e-12))].sum()


def test_blocks_gaps_and_reading_on_the_way_change_nothing():
    values = np.random.default_rng(1).normal(size=(900, 3))
    whole, cut = counter(0.5, signals=3), counter(0.5, signals=3)
    whole.update(values)
    for start in range(0, 900, 7):
        cut.update(values[start : start + 7])
        cut.update(np.full((2, 3), np.nan))
        cut.damage()
    assert cut.table() == whole.table()


def test_a_swing_that_dies_away_for_longer_than_the_memory_loses_no_cycle():
    values = np.linspace(100, 1, 3000) * (-1) ** np.arange(3000)
    assert counted(values).damage()[0] == pytest.approx(0.5 * (np.abs(np.diff(values)) ** 3).sum())


def test_a_sine_at_the_strength_uses_up_its_share_of_the_life():
    counts = Rainflow([Counted("force", "N", gate=1, strength=200, cycles=1e4, exponent=5)])
    counts.update(100 * np.cos(np.pi * np.arange(1001) / 10))
    assert counts.damage()[0] == pytest.approx(50 / 1e4)
