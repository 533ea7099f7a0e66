"""Parquet, xlsx, MATLAB and TDMS files, each written by its own library, and files that cannot be read."""

import gzip
import sys
import zipfile
from datetime import datetime, timedelta

import h5py
import nptdms
import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from firmware_bridge.errors import InputError, RidewatchError
from firmware_bridge.tables import matlab, parquet, vectors, xlsx
from tests.support.fuzzing import mutants
from tests.support.logs import replayed

TIME_S = np.arange(40) / 100
AZ = 9.80665 * TIME_S
MOMENTS = [datetime(2024, 2, 1) + timedelta(seconds=s) for s in TIME_S]


def write_parquet(path, time=MOMENTS):
    table = pa.table({"note": ["x"] * 40, "time": time, "az": TIME_S})
    in_g = table.schema.set(2, pa.field("az", pa.float64(), metadata={"unit": "g"}))
    pq.write_table(table.cast(in_g), path, row_group_size=16)


def write_xlsx(path):
    book = openpyxl.Workbook()
    book.active.append(["Read the next sheet"])
    sheet = book.create_sheet("Run")
    for row in (["A title"], [], ["Time", "az\n[g]", "note"], *zip(MOMENTS, TIME_S.tolist(), strict=True)):
        sheet.append(row)
    book.save(path)


def write_matlab(path, **keys):
    savemat(
        path, {"run": {"t": TIME_S, "imu": {"az": AZ}, "note": "x"}, "gain": [1, 2]}, appendmat=False, **keys
    )


def write_matlab_7_3(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["az"], file["Fs"] = AZ[None], [[100.0]]
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write_tdms(path):
    def waveform(name, values, step_s, unit):
        start = np.datetime64("2024-02-01T00:00:00", "us")
        properties = {"wf_increment": step_s, "wf_start_time": start, "unit_string": unit}
        return nptdms.ChannelObject("Run", name, values, properties)

    with nptdms.TdmsWriter(str(path)) as file:
        for half in np.split(TIME_S, 2):
            file.write_segment(
                [waveform("az", half, 0.01, "g"), waveform("speed_m_s", np.full(2, 36.0), 0.1, "km/h")]
            )


WRITERS = {
    "parquet": write_parquet,
    "parquet with unix ns": lambda path: write_parquet(path, 1_700_000_000 * 10**9 + np.arange(40) * 10**7),
    "parquet with text": lambda path: write_parquet(path, [own.isoformat() for own in MOMENTS]),
    "xlsx": write_xlsx,
    "matlab": write_matlab,
    "matlab compressed": lambda path: write_matlab(path, do_compression=True, oned_as="column"),
    "matlab 7.3": write_matlab_7_3,
    "tdms": write_tdms,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run"


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_gives_the_same_run(path, monkeypatch, kind):
    for module in (parquet, vectors):
        monkeypatch.setattr(module, "ROWS_AT_ONCE", 7)
    WRITERS[kind](path)
    time_s, channels, _ = replayed(path)
    assert_allclose(time_s - time_s[0], TIME_S, atol=1e-6)
    assert_allclose(channels["az"], AZ, atol=1e-6)
    if kind == "tdms":
        assert_allclose(channels["speed_m_s"][:31], 10)


def test_the_columns_of_a_matrix_are_numbered(path):
    savemat(path, {"data": np.column_stack((TIME_S, AZ))}, appendmat=False)
    settings = {"table": {"time_column": "data_1"}, "channels": {"az": {"signal": "data_2"}}}
    assert_allclose(replayed(path, **settings).channels["az"], AZ)


def test_two_sheets_with_one_column_must_be_told_apart(path):
    book = openpyxl.Workbook()
    for value in (1, 2):
        sheet = book.create_sheet(f"Run{value}")
        for row in (["t", "az"], [0, value], [0.01, value]):
            sheet.append(row)
    book.save(path)
    with pytest.raises(RidewatchError, match=r"could be Run1\.az .* or Run2\.az"):
        replayed(path)
    assert_allclose(replayed(path, channels={"az": {"signal": "Run2.az"}}).channels["az"], 2)


@pytest.mark.parametrize(
    ("kind", "module"),
    [("parquet", "pyarrow"), ("xlsx", "openpyxl"), ("matlab 7.3", "h5py"), ("tdms", "nptdms")],
)
def test_a_missing_extra_is_named(path, monkeypatch, kind, module):
    WRITERS[kind](path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"install ridewatch\[{kind.split()[0]}\]"):
        replayed(path)


@pytest.mark.parametrize(
    ("kind", "module", "limit"),
    [
        ("parquet", parquet, "LARGEST_COLUMN_CHUNK_BYTES"),
        ("xlsx", xlsx, "LARGEST_SHEET_BYTES"),
        ("xlsx", xlsx, "LARGEST_OTHER_PARTS_BYTES"),
        ("xlsx", xlsx, "MOST_SHEETS"),
        ("matlab compressed", matlab, "LARGEST_LOADED_BYTES"),
        ("matlab 7.3", matlab, "MOST_COLUMNS"),
    ],
)
def test_a_file_past_a_limit_is_refused(path, monkeypatch, kind, module, limit):
    WRITERS[kind](path)
    monkeypatch.setattr(module, limit, 1)
    with pytest.raises(InputError, match="which is the limit"):
        replayed(path)


@pytest.mark.parametrize(
    ("content", "kind"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(99), "Excel 97"),
        (b"#ROSBAG V2.0\n\x0d\x10\0\0", "ROS bag"),
        (b"\x89HDF\r\n\x1a\n" + bytes(99), "HDF5"),
        (gzip.compress(b"PAR1" + bytes(99)), "unpack it first"),
        (b"a\x01\tb\x1b\n1\t2\n\x00\x02", "binary file"),
        (bytes(2_000_000), "binary file"),
        (b'[{"time": 0, "az": 1},\n{"time": 1, "az": 2}]\n', "JSON"),
        (b'<?xml version="1.0"?>\n<gpx>\n', "GPX"),
        (b"Timestamp;BusChannel;ID;IDE;DLC;DataBytes\n1.5;1;100;0;2;0A00\n", "CAN frames"),
        (b"  can0  100   [2]  0A 00\n" * 3, "candump -l"),
        (b"$GPGGA,120000,4830.0,N,01115.0,E,1,08\n" * 3, "NMEA without checksums"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_files_are_named_for_what_they_are(path, content, kind):
    with pytest.raises(InputError, match=kind) as error:
        replayed(path, content)
    assert str(error.value).isprintable()


def test_an_archive_is_not_taken_for_a_workbook(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("run.csv", "t,az\n0,1\n")
    with pytest.raises(InputError, match="ZIP archive; unpack it"):
        replayed(path)


@pytest.mark.parametrize("kind", ["parquet", "xlsx", "matlab", "matlab 7.3", "tdms"])
def test_a_fuzzed_file_gives_numbers_or_one_sentence(path, capfd, kind):
    WRITERS[kind](path)
    refused = 0
    for data in mutants(path.read_bytes(), 12):
        try:
            time_s, channels, _ = replayed(path, data, rate_hz=10)
            assert (np.diff(time_s) > 0).all()
            assert not np.isinf(channels.get("az", 0)).any()
        except RidewatchError as error:
            assert str(error).isprintable()
            refused += 1
    assert refused
    assert capfd.readouterr() == ("", "")
