import tomllib

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from monitor.commissioning.toml_text import comment_text, tables_text

SCALARS = st.booleans() | st.text(max_size=150) | st.integers(-999, 999) | st.sampled_from([0.5, -1e-7, 2e20])
VALUES = st.recursive(
    SCALARS, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=12
)


@settings(max_examples=30, derandomize=True, deadline=None)
@given(st.dictionaries(st.text(), VALUES, max_size=3), st.text())
def test_any_tables_and_comments_read_back(tables, comment):
    text = comment_text(comment) + tables_text(tables, dict.fromkeys(tables, comment))
    assert tomllib.loads(text) == tables


def test_a_part_takes_one_line_and_five_digits():
    sensors = {"az": {"gain": np.float64(1.00234567), "axis": np.array([-1e-17, 0.0123456, 1])}}
    tables = {"vehicle": {"sensors": sensors, "body": {"mass_kg": 32123.456}, "unset": None}}
    assert tables_text(tables, {"vehicle.body": "As loaded."}).splitlines() == [
        "[vehicle]",
        "# As loaded.",
        "body = { mass_kg = 32123.0 }",
        "",
        "[vehicle.sensors]",
        "az = { gain = 1.0023, axis = [0.0, 0.012346, 1.0] }",
    ]
