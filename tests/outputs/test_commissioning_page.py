import math

import numpy as np
import pytest

from monitor.framework.commissioning import Curves, FittedValue
from monitor.outputs.commissioning.charts import draw_curves
from monitor.outputs.commissioning.groups import grouped
from monitor.outputs.commissioning.wording import number


@pytest.mark.parametrize(
    ("value", "uncertainty", "text"),
    [
        (1.23456, 0.02, "1.235"),
        (1_234_567, 31_000, "1,235,000"),
        (-0.001, 2, "0.0"),
        (0, math.nan, "0"),
        (0.123456789, 1e-12, "0.12346"),
        (2.5e-9, math.inf, "2.5e-09"),
        (math.nan, 1, "not known"),
    ],
)
def test_a_number_has_the_digits_that_its_uncertainty_earns(value, uncertainty, text):
    assert number(value, uncertainty) == text


def test_a_group_names_its_largest_certain_change():
    delays, springs = grouped(
        [
            FittedValue("Delays", "sure", "ms", 0, 3, 0.1),
            FittedValue("Springs", "primary", "N/m", 1e6, 0.8e6, 1e4),
            FittedValue("Delays", "unsure", "ms", 0, 5, 4),
            FittedValue("Delays", "unseen", "ms", 0, 9, 1, identified=False),
            FittedValue("Springs", "new", "N/m", math.nan, 1e5, math.nan),
        ]
    )
    assert [row.value.name for row in delays.differing] == ["sure"] and delays.unidentified == ["unseen"]
    assert [str(group.largest_change.change) for group in (delays, springs)] == ["+3.00 ms", "-20.0 %"]
    assert delays.percent_along(delays.rows[1].change, 1) == 100
    assert springs.rows[1].cells == ("none", "100,000", "")


def test_a_long_curve_stays_small_and_keeps_its_peak():
    x = np.arange(200_000.0)
    before = np.random.default_rng(0).uniform(1, 2, len(x))
    before[123_457] = 1000
    chart = draw_curves(Curves("Misfit", "x", "y", x, before, np.full(len(x), np.nan), log_y=True))
    assert len(chart) < 200_000 and ">1000<" in chart
