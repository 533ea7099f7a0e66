"""DBC files as people edit them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from firmware_bridge.can.dbc import EXTENDED, LARGEST_DBC_CHARACTERS, Dbc
from firmware_bridge.can.decoder import CanDecoder
from firmware_bridge.errors import ConfigError, RidewatchError
from firmware_bridge.no_data import means_no_data
from firmware_bridge.tally import Tally
from monitor.config.input_settings import ChannelEntry
from monitor.inputs.channel_map import Catalogue, signals_of

HEAD = 'VERSION ""\nNS_ :\n\tCM_\n\tVAL_\nBS_:\nBU_: ABS\n'
BRAKES = "BO_ 80 BRAKES: 8 ABS\n"
RATE = ' SG_ RATE : 0|16@1+ (0.5,0) [0|0] "" ABS\n'


def decode(tmp_path, text, payloads, key=80, **entry):
    """The values of RATE, and the counters."""
    (tmp_path / "net.dbc").write_text(HEAD + text)
    dbc, tally = Dbc(tmp_path / "net.dbc", "bus"), Tally("bus")
    entries = {"rate": ChannelEntry(**{"signal": "RATE"} | entry)}
    decoder = CanDecoder(dbc, signals_of(Catalogue(dbc.signals).recipes(entries, {}, {"rate": "1"})), tally)
    samples = decoder.decode([(0.0, key, bytes.fromhex(data)) for data in payloads])
    return samples.values.squeeze(1) if samples.values.shape[1] == 1 else samples.values, tally.counters()


@pytest.mark.parametrize(
    ("text", "flawed_line"),
    [
        (BRAKES + RATE.replace("0.5", ".5"), None),
        (BRAKES + RATE.replace(" ABS", ""), None),
        (BRAKES + RATE.replace(' [0|0] "" ABS', ""), None),
        (BRAKES.replace("80", "0x50").replace(" ABS", "") + RATE, None),
        (BRAKES + RATE + 'BO_ 81 2ND: 8 ABS\n SG_ 4X4 : 0|1@1+ (1,0) [0|1] "" ABS\n', None),
        (BRAKES + RATE + "BO_ 400000000 LONG: 8 ABS\n", None),
        (BRAKES + "// the rate\n" + RATE.replace("\n", " // of the wheel\n"), None),
        (BRAKES + RATE + 'CM_ BO_ 80 "was\nBO_ 80 OLD: 8 ABS\n SG_ RATE : 8|8@1+ (1,0)\nbefore";\n', None),
        (BRAKES + RATE + 'BA_ "NeverDefined" BO_ 80 5;\n', None),
        ('CM_ "no end"\n' + BRAKES + RATE, 7),
        ('CM_ "open quote;\n' + BRAKES + RATE, 7),
        (BRAKES + RATE + 'CM_ SG_ 80 "which?";\n', 9),
        (BRAKES + ' SG_ OTHER : 16|8@1+ (1,0) [0|0] "km/h\n' + RATE, 8),
        (BRAKES + RATE + 'VAL_ 80 GONE 1 "x";\n', 9),
        (BRAKES + RATE + "=======\n", 9),
    ],
)
def test_what_is_sound_is_read_and_the_rest_is_warned_of(tmp_path, caplog, text, flawed_line):
    assert_array_equal(decode(tmp_path, text, ["0a00"])[0], [5])
    assert [f"line {flawed_line}:" in line for line in caplog.messages] == [True] * bool(flawed_line)


def test_a_flawed_signal_is_refused_only_when_it_is_used(tmp_path):
    with pytest.raises(ConfigError, match=r"line 8: BRAKES.RATE cannot be decoded"):
        decode(tmp_path, BRAKES + RATE.replace("0.5", "0,5"), [])


@pytest.mark.parametrize("header", ["BO 81 NEXT: 8 ABS", "BO_ x NEXT: 8 ABS", "// BO_ 81 NEXT: 8 ABS"])
def test_signals_under_a_broken_header_do_not_join_the_message_above(tmp_path, header):
    with pytest.raises(ConfigError, match=r"line 10: .*its message"):
        decode(tmp_path, BRAKES + RATE.replace("RATE", "FIRST") + f"{header}\n{RATE}", [])


def test_a_long_identifier_needs_no_flag_and_a_long_name_is_restored(tmp_path):
    text = BRAKES.replace("80", "70000") + RATE.replace("RATE", "RA")
    text += 'BA_ "SystemSignalLongSymbol" SG_ 70000 RA "RATE";\n'
    assert_array_equal(decode(tmp_path, text, ["0a00"], 70000 | EXTENDED)[0], [5])


def test_j1939_by_the_frame_format_of_one_message(tmp_path):
    text = BRAKES.replace("80", str(0x98FEF1FE)) + RATE
    text += (
        f'BA_DEF_ BO_ "VFrameFormat" ENUM "StandardCAN","J1939PG";\nBA_ "VFrameFormat" BO_ {0x98FEF1FE} 1;\n'
    )
    assert_array_equal(decode(tmp_path, text, ["0a00"], 0x8CFEF103)[0], [5])


def test_two_messages_of_one_name_are_told_apart_by_their_identifiers(tmp_path):
    text = BRAKES + RATE + BRAKES.replace("80", "96") + RATE
    with pytest.raises(ConfigError, match=r"BRAKES@0x50.RATE in bus or BRAKES@0x60.RATE"):
        decode(tmp_path, text, [], signal="BRAKES.RATE")
    assert_array_equal(decode(tmp_path, text, ["0a00"], signal="BRAKES@0x50.RATE")[0], [5])


def paged(name, mark, start):
    return f' SG_ {name} {mark} : {start}|8@1+ (1,0) [0|0] "" ABS\n'


NESTED = paged("TOP", "M", 0) + paged("SUB", "m1M", 8) + paged("RATE", "m2", 16)


@pytest.mark.parametrize(
    ("signals", "taken"),
    [
        (paged("TOP", "m", 0) + paged("RATE", "m1", 16), [11, 12]),
        (paged("RATE", "m1", 16) + paged("TOP", "m0M", 0), [11, 12]),
        (paged("TOP", "M", 0) + paged("RATE", "", 16), [10, 11, 12, 13]),
        (paged("TOP", "M", 0) + paged("A", "m0", 8) + paged("RATE", "", 16), [10, 11, 12, 13]),
        (paged("TOP", "M", 0) + paged("RATE", "m0", 16) + paged("RATE", "m7", 16), [10, 13]),
        (NESTED + "SG_MUL_VAL_ 80 RATE SUB 2-4000000000;\n", [12]),
        (NESTED + "SG_MUL_VAL_ 80 RATE SUB 0-0, 2-2;\nSG_MUL_VAL_ 80 SUB TOP 1-7;\n", [11, 12, 13]),
    ],
)
def test_multiplexers(tmp_path, signals, taken):
    assert_array_equal(decode(tmp_path, BRAKES + signals, ["00020a", "01000b", "01020c", "07020d"])[0], taken)


@pytest.mark.parametrize("signals", [paged("RATE", "m1", 16), NESTED])
def test_pages_without_one_multiplexer_are_refused(tmp_path, signals):
    with pytest.raises(ConfigError, match="it is multiplexed, but"):
        decode(tmp_path, BRAKES + signals, [])


def test_a_short_frame_gives_the_signals_inside_it(tmp_path):
    text = BRAKES + RATE + ' SG_ LATE : 23|12@0+ (1,0) [0|0] "" ABS\n'
    values, counters = decode(tmp_path, text, ["0a", "0a0001", "0a000100"], signal=["RATE", "LATE"])
    assert_array_equal(values, [[5, np.nan], [5, 16]])
    assert counters == {"bus.short_frames": 2}


@pytest.mark.parametrize(
    ("layout", "labels", "kept", "missing"),
    [
        ("0|16@1+ (1,0) [0|0]", '9 "Signal_Not_Available" 8 "Init" 7 "No error" 0 "Init"', [0, 7], [8, 9]),
        ("0|16@1+ (1,0) [0|300]", '400 "Sonderwert" 300 "Top speed"', [300, 401], [400, 0x7FFF, 0xFFFD]),
        ("0|16@1- (0.5,0) [-16383.5|16383]", "", [0x8001, 0x7FFE], [0x8000, 0x7FFF]),
        ("0|16@1- (1,0) [0|0]", '32768 "SNA"', [0x7FFF], [0x8000]),
        ("0|16@1+ (1,0) [0|1]", '5 "Five"', [5, 0xFFFE], [0xFFFF]),
        ("0|10@1+ (0.04,-20) [0|65535]", "", [0, 1], [1023]),
    ],
    ids=["by text", "by range", "signed", "as a bit pattern", "placeholder range", "range of raw values"],
)
def test_codes_for_no_data_are_missing(tmp_path, layout, labels, kept, missing):
    text = f'{BRAKES} SG_ RATE : {layout} "" ABS\nVAL_ 80 RATE {labels};\n'
    values, counters = decode(tmp_path, text, [raw.to_bytes(2, "little").hex() for raw in kept + missing])
    assert np.isnan(values).tolist() == [False] * len(kept) + [True] * len(missing)
    assert counters == ({"bus.out_of_range": 1} if 401 in kept else {})


def test_labels():
    codes = "N/A|SNV|NotAvailable|NoDataExists|Faulty|SENSOR_ERROR|Ungültig|Fehler|nicht_verfuegbar|INVALID"
    assert all(means_no_data(label, 1) for label in codes.split("|"))
    assert not any(means_no_data(own, 1) for own in ("Standstill", "NoFault", "Default", "valid", "negative"))


def test_a_separate_sign(tmp_path, caplog):
    text = BRAKES + RATE + ' SG_ VZ_RATE : 16|2@1+ (1,0) [0|3] "" ABS\n'
    values, _ = decode(tmp_path, text, ["0a0000", "0a0001", "0a0002", "0a00"], sign_signal="vz_rate")
    assert_allclose(values, [5, -5, np.nan])
    decode(tmp_path, text, [])
    assert 'set sign_signal = "VZ_RATE"' in caplog.text
    with pytest.raises(ConfigError, match=r"sign_signal: .* no signal 'ELSEWHERE'"):
        decode(tmp_path, text + "BO_ 81 B: 8 ABS\n" + paged("ELSEWHERE", "", 0), [], sign_signal="ELSEWHERE")


@pytest.mark.parametrize(("start", "run"), [("BO_ 1 A", " "), ("CM_", " "), ('CM_ "', '\\"')])
def test_a_long_run_of_spaces_or_quotes_is_only_a_flaw(tmp_path, start, run):
    assert_array_equal(decode(tmp_path, BRAKES + RATE + start + run * 200_000 + "x", ["0a00"])[0], [5])


def test_a_dbc_past_the_limit_is_refused(tmp_path):
    with pytest.raises(RidewatchError, match="over 8,000,000 characters"):
        decode(tmp_path, "\n" * LARGEST_DBC_CHARACTERS, [])
