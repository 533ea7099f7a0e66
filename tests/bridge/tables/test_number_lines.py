import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.tables.number_lines import format_lines, parse_lines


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
    lines = format_lines(values[:, None], [digits]).decode().splitlines()
    assert lines == [f"{value:.{min(digits, 17)}g}" for value in values]


def test_nan_is_an_empty_cell_and_columns_keep_their_digits():
    rows = np.array([[np.nan, np.pi], [np.pi, np.nan], [-np.nan, 1e-5]]).T.copy().T
    assert format_lines(rows, [3, 5]) == b",3.1416\n3.14,\n,1e-05\n"


@pytest.mark.parametrize("form", [".3g", ".15g", "+.18e", ".16E"])
def test_numbers_are_read_as_python_reads_them(form):
    cells = [format(value, form) for value in awkward_numbers() if np.isfinite(value)]
    cells += ["9007199254740993", ".5", "5.", "1e9999", "1e-9999"]
    rows = parse_lines("\n".join(cells) + "\n", ",", ".", 1, [0])
    assert rows.tobytes() == np.array([float(cell) for cell in cells]).tobytes()


def test_columns_are_picked_in_any_order_past_text_and_empty_cells():
    rows = parse_lines("1,5;on;;4\n2;;-3e2;\n", ";", ",", 4, [3, 0, 2, 0])
    np.testing.assert_equal(rows, [[4, 1.5, np.nan, 1.5], [np.nan, 2, -300, 2]])


@pytest.mark.parametrize(
    "text", ["1,2", "1\n", "1,2,3\n", ",2\n", "#,2\n", '"a,2\n', "1,2\n\n", "1,2\0\n", "1,2e\n"]
)
def test_anything_unusual_is_left_to_another_parser(text):
    assert parse_lines(text, ",", ".", 2, [1]) is None


@given(
    st.lists(st.text("0123456789.eE+-", max_size=8) | st.text("0129.", max_size=24), min_size=1, max_size=3)
)
def test_whatever_is_read_is_what_python_reads(cells):
    rows = parse_lines(",".join(cells) + "\n", ",", ".", len(cells), range(len(cells)))
    if rows is not None:
        np.testing.assert_equal(rows, [[float(cell or "nan") for cell in cells]])
