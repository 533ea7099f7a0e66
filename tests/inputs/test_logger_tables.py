"""Tables as loggers write them. Each holds 0.6 s at 100 Hz, in which az rises by 0.01 g a row."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from firmware_bridge import text
from firmware_bridge.errors import InputError, RidewatchError
from firmware_bridge.tables.dates import DateReader
from firmware_bridge.tables.notes import stated_rate_hz
from firmware_bridge.units import conversion
from tests.support.fuzzing import mutants
from tests.support.logs import replayed

ROWS = 60
TIME_S = np.arange(ROWS) / 100
AZ = 9.80665 * TIME_S


def rows(pattern, count=ROWS):
    return "".join(pattern.format(n=n, s=n / 100, ms=10 * n, g=n / 100) + "\n" for n in range(count))


PLAIN = rows("{s:.2f},{g:.2f},7")
VBOX_HEAD = (
    "File created on 01/02/2024 at 23:59:59\n\n[header]\nsatellites\ntime\nlatitude\nlongitude\n"
    "velocity knots\nLong accel g\naz\n\n[channel units]\ng\n\n[comments]\nLog Rate (Hz) : 100.00\n\n"
    "[column names]\nsats time lat long velocity Longacc az\n\n[data]\n"
)
VBOX = VBOX_HEAD + "".join(
    f"137 {'235959' if n < 30 else '000000'}.{(n + 70) % 100:02} -02010.0 +090.0 36 +0.1 {n / 100:+.3E} \n"
    for n in range(ROWS)
)
TABLES = {
    "wide notes": "Car,7,Driver,A,Track,B\nBeacons,1.5,2.5,3.5,4.5,5.5\nt,az [g],x\n" + PLAIN,
    "many notes": rows("key {n},{n}", 300) + "t,az [g],x\n" + PLAIN,
    "notes as wide": "Car,Driver,Track\nt,az [g],x\n" + PLAIN,
    "notes with another separator": "Car;Mass\n7;1200\nt,az [g],x\n" + PLAIN,
    "lines below the header": "t,az,x\nElapsed,Vertical,Other\ns,G,psi\nMaximum,0.59,7\n----\n" + PLAIN,
    "labelled units above": "Unit,g,V\nRange,2,10\nt,az,x\n" + PLAIN,
    "labelled units below": "t,az,x\nUnits:,g,V\n" + PLAIN,
    "text first": "car,driver,state,t,az (g)\n" + rows("Blue,Ann,run,{s},{g}"),
    "an index first": ",t,az (g)\n" + rows("{n},{s},{g}"),
    "a suffix": "t (s),az (G) *calc,x\n" + PLAIN,
    "a second bracket": "t,az (g) (filtered),x\n" + PLAIN,
    "quoted units": '"t"|"s"|0|0|1,"az"|"G"|-3|3|100,"x"|""|0|1|1\n' + PLAIN,
    "spaces": "# t [s]  az [g]\n" + rows("  {s:.2f}   {g:.2f}"),
    "remarks": "t\taz [g]\tComment\n0\t0\tstart\n" + rows("{s}\t{g}").partition("\n")[2],
    "joined files": "t,az,x\ns,g,V\n" + PLAIN.replace("0.30,0.30", "t,az,x\ns,g,V\n0.30,0.30"),
    "cells of two lines": 't,"az\n[g]",note\n' + rows('{s},{g},"a\nb"'),
    "month names": "time,az [g]\n" + rows("1 Feb 2024 10:00:00.{ms:03},{g}"),
    "semicolons as comments": ";Title, x\n;Headers, time,az [g],x\n" + PLAIN + ";switched off\n",
    "units after slashes": "Time / s,az / g,G(y)\n" + PLAIN,
    "names with spaces": "t   az (g)   oil temperature\n" + PLAIN.replace(",", "  "),
    "t and T": "T,az [g],t\n" + rows("7,{g},{s}"),
    "a time for each channel": "X_Value,az [g],X_Value,x\n" + rows("{s},{g},{s},7"),
    "ticks that fit the rate": "OutputRate:,100Hz\ntime,az [g]\n" + rows("{ms}000,{g}"),
    "unix ms": "time,az [g]\n" + rows("1700000000{ms:03},{g}"),
    "unix us": "timestamp,az [g]\n" + rows("1700000000{ms:03}000,{g}"),
    "unix ns": "%time,az [g]\n" + rows("1700000000{ms:03}000000,{g}"),
    "day first": "time;az [g]\n" + rows("28/02/2024 10:00:00,{ms:03};0,{n:02}"),
    "month first": "time,az [g]\n" + rows("2/28/2024 1:00:00.{ms:03} PM,{g}"),
    "dots": "Datum und Uhrzeit,az [g]\n" + rows("01.02.2024 10:00:00.{ms:03},{g}"),
    "date apart": "Date,Time,az [g]\n" + rows("01/02/2024,10:00:00:{ms:03},{g}"),
    "a unit of time": "Zeit [ms],az [g]\n" + rows("{ms},{g}"),
    "ticks of 100 us": "// Xsens\nPacketCounter\tSampleTimeFine\taz [g]\n" + rows("{n}\t{ms}0\t{g}"),
    "a rate": '"Sample Rate","100"\nx,az [g]\n' + rows("7,{g}"),
    "one column": "Sampling interval: 10 ms\naz [g]\n" + rows("{g}"),
    "distance": "Distance [km],az [g],speed_m_s [km/h]\n" + rows("12.{n:04},{g},36"),
    "vbox": VBOX,
    "descriptions": "t,az [g],x\nElapsed,Up/down,Other\n" + PLAIN,
}


@pytest.mark.parametrize("form", TABLES)
def test_each_form_gives_the_same_run(tmp_path, form):
    time_s, channels, counters = replayed(tmp_path / "run", TABLES[form])
    assert_allclose(time_s - time_s[0], TIME_S, atol=1e-6)
    assert_allclose(channels["az"], AZ, atol=1e-6)
    assert counters.keys() <= {"log.rows", "log.clock_wraps"}


@pytest.mark.parametrize(
    ("content", "table", "cause"),
    [
        ("time,az\n" + rows("01/02/2024 10:00:00.{ms:03},1"), {}, "line 2: .* set table.date_order"),
        ("time,az\n" + rows("{ms},1"), {}, "steps by 10 and states no unit.*time_unit"),
        ("count,lap time,Zeit,az\n" + rows("{n},0,{s},1"), {}, 'time_column = "Zeit"'),
        ("count,az\n" + rows("{n},1"), {}, "^(?!.*time_column).*give its rate_hz"),
        ("Log rate,10\nSample rate,100\nx,az\n" + rows("{n},1"), {}, "states no rate"),
        ("chainage,az\n" + rows("{n},1"), {}, "indexed by distance.*table.speed_m_s"),
        ("x,az\n" + rows("{n},1"), {"distance_column": "y"}, "does not fit table.distance_column"),
        ("t,az\n" + rows("0.01,{g}"), {}, "59 of 60 samples dropped: the stamps look like differences"),
        ("t,az\n" + rows("1700000000,{g}"), {}, "too few digits.*table.rate_hz"),
        ("t,az\n" + rows("-{s},{g}"), {}, "runs backward"),
        ("t_s,az\n" + rows("1700000000{ms:03},1"), {}, "not in seconds"),
        ("t,az\nSek.,Gs.\n" + rows("{s},1"), {}, "no unit"),
        ("t,az\n,gal\n" + rows("{s},1"), {}, "no unit 'gal'"),
        ("t,az\nUnits,counts\n" + rows("{s},1"), {}, "no unit 'counts'"),
        ("t,az\n" + rows("{s},1,2"), {}, "3 cells where the header has 2"),
        ("t,az" + ",x" * 20_000 + "\n0,1" + ",1" * 20_000 + "\n", {}, "over 16,384 columns"),
        ("x" * 3_000_000, {}, "a line of over"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_doubt_is_refused_with_its_cause(tmp_path, content, table, cause):
    with pytest.raises(RidewatchError if "no unit" in cause else InputError, match=cause):
        replayed(tmp_path / "run", content, table=table)


@pytest.mark.parametrize(
    ("content", "table"),
    [
        ("time,az\n" + rows("01/02/2024 10:00:00.{ms:03},1"), {"date_order": "dmy"}),
        ("time,az\n" + rows("{ms},1"), {"time_unit": "ms"}),
        ("count,az\n" + rows("{n},1"), {"rate_hz": 100}),
        ("t,az\n" + rows("1700000000,1"), {"rate_hz": 100}),
        ("t,az\n" + rows("{s},1"), {"rate_hz": 7}),
        ("pos [mm],az\n" + rows("-{ms}0,1"), {"distance_column": "pos", "speed_m_s": 10}),
    ],
    ids=lambda value: ",".join(value) if isinstance(value, dict) else "",
)
def test_a_setting_settles_it(tmp_path, content, table):
    time_s, channels, _ = replayed(tmp_path / "run", content, table=table)
    assert_allclose(time_s - time_s[0], TIME_S, atol=1e-6)
    assert_allclose(channels.get("speed_m_s", 10), 10)


@pytest.mark.parametrize("start", ["10:15:30", "10:59:30", "23:59:30", "00:00:30"])
@pytest.mark.parametrize("chunk_bytes", [1 << 19, 20_000])
def test_hhmmss_without_a_unit_runs_on_through_the_minute(tmp_path, monkeypatch, start, chunk_bytes):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk_bytes)
    moments = np.datetime64(f"2024-02-01T{start}") + np.arange(5000) * np.timedelta64(20, "ms")
    lines = "".join(f"{str(own)[11:].replace(':', '')},{n / 50}\n" for n, own in enumerate(moments))
    time_s, channels, _ = replayed(tmp_path / "run", "time,az\n" + lines, rate_hz=50)
    assert_allclose(time_s - time_s[0], np.arange(5000) / 50, atol=1e-6)
    assert_allclose(channels["az"], time_s - time_s[0], atol=1e-6)


def test_a_gap_in_seconds_is_not_taken_for_a_minute_s_end(tmp_path):
    lines = "".join(f"{n / 10},1\n" for n in range(2100) if not 1600 <= n < 2000)
    assert np.ptp(replayed(tmp_path / "run", "time,az\n" + lines, rate_hz=10).time_s) == pytest.approx(209.9)


@pytest.mark.parametrize("row", ["Elapsed,Vertical", "real,f32", "---,---", "AI0,AI1"])
def test_other_words_below_the_header_are_no_units(tmp_path, row):
    assert_allclose(replayed(tmp_path / "run", f"t,az\n{row}\n" + rows("{s},1")).channels["az"], 1)


def test_a_spreadsheet_s_day_numbers(tmp_path):
    content = "time,az\n" + "".join(f"{45_000 + s / 86_400:.12f},1\n" for s in TIME_S)
    assert np.ptp(replayed(tmp_path / "run", content).time_s) == pytest.approx(TIME_S[-1], abs=1e-4)


def test_a_packet_counter_shows_lost_rows_across_its_wrap(tmp_path):
    lines = [f"{(65530 + n) % 65536}\t\t{n}\n" for n in range(ROWS) if not 20 <= n < 30]
    head = "// Update Rate: 100.0Hz\nPacketCounter\tSampleTimeFine\taz\n"
    az = replayed(tmp_path / "run", head + "".join(lines)).channels["az"]
    assert_allclose(az, np.where(np.arange(ROWS) // 10 == 2, np.nan, np.arange(ROWS)))


@pytest.mark.parametrize("chunk_bytes", [1 << 19, 20_000])
def test_distance_and_a_rising_speed_give_the_time(tmp_path, monkeypatch, chunk_bytes):
    monkeypatch.setattr(text, "CHUNK_BYTES", chunk_bytes)
    distance_m = np.arange(2000) / 4
    speed_m_s = np.sqrt(20**2 + 2 * 0.5 * distance_m)
    lines = "".join(f"{x},{v:.6f},{(v - 20) / 0.5:.6f}\n" for x, v in zip(distance_m, speed_m_s, strict=True))
    time_s, channels, _ = replayed(tmp_path / "run", "distance_m,speed_m_s,az\n" + lines)
    assert_allclose(channels["az"], time_s, atol=0.04)  # The time base evens out the rows' changing rate.


@pytest.mark.parametrize("lag_s", [0, 0.004])
def test_interleaved_rows(tmp_path, lag_s):
    lines = "".join(f"{s:.3f},{s:.3f},\n{s + lag_s:.3f},,20\n" for s in TIME_S)
    time_s, channels, counters = replayed(tmp_path / "run", "t,az,speed_m_s\n" + lines)
    assert_allclose(channels["az"], time_s)
    assert_allclose(channels["speed_m_s"][1:], 20)
    assert counters == {"log.rows": 2 * ROWS}


def test_a_slow_sensor_s_own_rows_are_no_gaps_in_a_fast_one(tmp_path):
    lines = "".join(
        f"{s:.3f},{s:.3f},\n" + f"{s + 0.003:.3f},,1\n" * (n % 10 == 0) for n, s in enumerate(TIME_S)
    )
    assert_allclose(replayed(tmp_path / "run", "t,az,other\n" + lines).channels["az"], TIME_S)


def test_cells_that_are_empty_now_and_then_stay_missing(tmp_path):
    lines = "".join(f"{s:.2f},{'' if n % 9 == 4 else 1},2\n" for n, s in enumerate(TIME_S))
    az = replayed(tmp_path / "run", "t,az,x\n" + lines).channels["az"]
    assert np.flatnonzero(np.isnan(az)).tolist() == list(range(4, ROWS, 9))


def test_rows_that_name_their_sensor_are_kept_apart(tmp_path):
    content = "t,sensor,z\n" + rows("{s},ACC,{g}\n{s},GYR,99")
    with pytest.raises(RidewatchError, match=r"could be ACC\.z .* or GYR\.z"):
        replayed(tmp_path / "run", content, channels={"az": {"signal": "z"}})
    assert_allclose(replayed(tmp_path / "run", channels={"az": {"signal": "ACC.z"}}).channels["az"], TIME_S)
    content = "t,name,value,unit\n" + rows("{s},az,{g},g\n{s},speed_m_s,36,km/h")
    channels = replayed(tmp_path / "run", content).channels
    assert_allclose([channels["az"], channels["speed_m_s"]], [AZ, np.full(ROWS, 10)])


def test_columns_of_one_name_signs_and_units_in_names(tmp_path, caplog):
    content = "t,v,v,size,side,speed_km_h\n" + rows("{s},1,2,3,1,36")

    def first(channel, **entry):
        return replayed(tmp_path / "run", content, channels={channel: entry}).channels[channel][0]

    with pytest.raises(RidewatchError, match=r"could be v#1 .* or v#2"):
        first("az", signal="v")
    assert first("az", signal="v#2") == 2
    assert first("az", signal="size", sign_signal="side") == -3
    assert first("speed_m_s", signal="speed_km_h", scale=0.5) == 18
    assert first("speed_m_s", signal="speed_km_h") == pytest.approx(10)
    assert "taken to be in km/h" in caplog.text


def test_vbox_position_speed_and_rows_before_the_first_fix(tmp_path):
    content = VBOX.replace("[data]\n", "[data]\n000 000000.00 +0 +0 0 0 0\n")
    time_s, channels, _ = replayed(tmp_path / "run", content, channels={"speed_m_s": {"signal": "velocity"}})
    assert time_s[0] == pytest.approx(86_399.7)
    first = {name: values[0] for name, values in channels.items()}
    assert first == pytest.approx({"az": 0, "speed_m_s": 18.52, "latitude_deg": -33.5, "longitude_deg": -1.5})


def test_a_date_that_can_be_read_one_way_settles_the_others():
    cells = [
        "12/03/2024 23:59:59",
        "13/03/2024 00:00:00 +01:00",
        "13-Mar-2024 00:01",
        "2024/03/13 12:00:00 AM",
    ]
    assert [DateReader(cells).seconds(cell) - 1_710_288_000 for cell in cells] == [-1, -3600, 60, 0]


@pytest.mark.parametrize(
    ("note", "rate_hz"),
    [
        ("Sampling frequency (kHz);1,2", 1200),
        ("# fs = 512", 512),
        ("Delta_X\t0.010000\t0.010000", 100),
        ("Sample rate: 20 ms", 50),
        ("Sample rate: 1,000 Hz", None),
        ("Baud rate: 9600", None),
        ("Data rate: 500 kbit/s", None),
        ("Cut-off frequency: 30 Hz", None),
    ],
)
def test_stated_rates(note, rate_hz):
    assert stated_rate_hz([note]) == rate_hz


@pytest.mark.parametrize(
    "unit", ["Grad/s", "degrees per second", "deg/sek", "Unit_DegreOfArcPerSecon", "Â°/s"]
)
def test_spellings_of_a_unit(unit):
    assert conversion(unit, "deg/s") == 1


def test_advice_on_a_unit_offers_all_of_its_kind():
    with pytest.raises(ValueError, match="'deg/s', 'rad/s' or 'rpm'"):
        conversion("brad/s", "rad/s")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    "form", ["lines below the header", "day first", "a rate", "distance", "vbox", "spaces"]
)
def test_a_fuzzed_table_gives_numbers_or_one_sentence(tmp_path, form):
    read_through = 0
    for data in mutants("\n".join(TABLES[form].split("\n")[:-45]).encode() + b"\n", 30):
        try:
            time_s, channels, _ = replayed(tmp_path / "run", data, rate_hz=10)
        except RidewatchError as error:
            assert str(error).isprintable()
            continue
        assert (np.diff(time_s) > 0).all()
        assert not np.isinf(channels.get("az", 0)).any()
        read_through += 1
    assert read_through
