import gzip
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from firmware_bridge.errors import InputError
from firmware_bridge.tables.table import read_columns
from firmware_bridge.units import conversion

CLEAN = "time_s,force_N,az\n0,1234.5,9.81\n0.5,,-2\n"
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
UNITS = {"time_s": "s", "force_N": "N", "az": "m/s2"}
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "gzip": gzip.compress(CLEAN.encode()),
    "cp1252 with units": CLEAN.replace("az\n", "az\ns,N,m/s²\n").encode("cp1252"),
    "units in names": "Time s,Force N (kN),AZ [m/s^2]\n0,1.2345,9.81\n0.5,NA,-2",
    "decimal commas": SEMICOLONS,
    "thousands": SEMICOLONS.replace("1234", "1.234"),
    "quoted commas": 'time_s,force_N,az\n0,"1234,5","9,81"\n"0,5",,-2\n',
    "title": "Run 5, car 3\nrate,200\n,,\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\r\n,,\r\n\r\n"),
    "carriage returns": CLEAN.replace("\n", "\r"),
    "spaces": "time_s  force_N az\n0   1234.5 9.81\n 0.5 nan -2\n",
    "iso times": CLEAN.replace("\n0,", "\n1970-01-01T01:00:00+01:00,").replace(
        "0.5,", "1970-01-01 00:00:00.5,"
    ),
}


def read(tmp_path, content, units=UNITS, **options):
    (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_columns(tmp_path / "a.csv", units, **options)


@pytest.mark.parametrize("form", SAVED)
def test_every_form_gives_the_same_numbers(tmp_path, form):
    assert_allclose(list(read(tmp_path, SAVED[form]).values()), [[0, 0.5], [1234.5, np.nan], [9.81, -2]])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time_s\tforce_N\taz\n1\t1,234\t2\n", "decimals or thousands"),
        ("time_s,force_N [N],az\nca. 0.000,1.000,2.000\n1.000,1.000,2.000\n", "line 2: 'ca. 0.000'"),
        (CLEAN + "1,2,3,4\n", "line 4: it has 4 cells where the header has 3"),
        (CLEAN.replace("force_N", "forces_N"), "did you mean 'forces_N'"),
        (CLEAN.replace("az", "az [deg]"), "column az: the unit 'deg' cannot be converted"),
        (CLEAN.replace("\n0,", "\n01/02/2024 10:00,"), "is ambiguous: .* set table.date_order"),
    ],
)
def test_doubt_is_refused_by_name(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_optional_columns_may_be_absent(tmp_path):
    assert list(read(tmp_path, CLEAN, {"az": "g", "ay": "g"}, optional={"ay"})) == ["az"]


@pytest.mark.parametrize(
    ("unit", "to", "factor"),
    [
        ("KM/H", "m/s", 1 / 3.6),
        ("m/s/s", "m/s2", 1),
        ("m s⁻²", "m/s2", 1),
        ("°/sec", "rad/s", math.pi / 180),
        ("µs", "s", 1e-6),
        ("G", "m/s2", 9.80665),
        ("MN", "kN", 1e3),
    ],
)
def test_units_convert(unit, to, factor):
    assert conversion(unit, to) == pytest.approx(factor)


@pytest.mark.parametrize(("unit", "to"), [("Hz", "rad/s"), ("mN", "N"), ("m/s", "m/s2")])
def test_near_misses_do_not(unit, to):
    with pytest.raises(ValueError, match=unit):
        conversion(unit, to)
