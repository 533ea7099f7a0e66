from contextlib import suppress

import cantools
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from firmware_bridge.can.dbc import EXTENDED, Dbc
from firmware_bridge.can.decoder import CanDecoder
from firmware_bridge.errors import ConfigError
from firmware_bridge.tally import Tally
from tests.support.fuzzing import mutants

MIXED = """VERSION ""
BU_: N
BO_ 2147483905 FLOATS: 16 N
 SG_ SINGLE : 7|32@0- (2,1) [0|0] "" N
 SG_ DOUBLE : 64|64@1- (1,0) [0|0] "" N
BO_ 257 PAGES: 4 N
 SG_ PAGE M : 0|2@1+ (1,0) [0|0] "" N
 SG_ ALWAYS : 2|6@1- (1,0) [0|0] "" N
 SG_ A m0 : 8|16@1+ (0.5,0) [0|0] "" N
 SG_ B m1 : 15|12@0- (1,-3) [0|0] "" N
 SG_ C m1 : 24|8@1+ (1,0) [0|0] "" N
SIG_VALTYPE_ 2147483905 SINGLE : 1;
SIG_VALTYPE_ 2147483905 DOUBLE : 2;
"""


def compare_with_cantools(path, text, frames):
    path.write_text(text)
    dbc, tally, oracle = Dbc(path, "bus"), Tally("bus"), cantools.database.load_string(text, strict=False)
    decoder = CanDecoder(dbc, dbc.signals, tally)
    ours = [{} for _ in frames]
    numbered = [(float(number), key, data) for number, (key, data) in enumerate(frames)]
    for stream, number, row in zip(*decoder.decode(numbered), strict=True):
        ours[int(number)] |= {s.name: value for s, value in zip(decoder.streams[stream], row, strict=False)}
    for (key, data), decoded in zip(frames, ours, strict=True):
        try:
            theirs = oracle.decode_message(key, data, decode_choices=False)
        except (cantools.database.DecodeError, KeyError):
            theirs = {}
            decoded.pop("PAGE", None), decoded.pop("ALWAYS", None)  # They need no page, and only one byte.
        assert decoded.keys() == theirs.keys()
        for name, value in theirs.items():
            signal = oracle.get_message_by_frame_id(key).get_signal_by_name(name)
            raw = oracle.decode_message(key, data, decode_choices=False, scaling=False)[name]
            missing = not np.isfinite(float(value)) or (signal.length > 8 and raw == 2**signal.length - 1)
            assert_allclose(decoded[name], np.nan if missing else value, rtol=1e-15)
    return tally.counters()


@given(
    st.integers(1, 57),
    st.integers(0, 455),
    st.booleans(),
    st.sampled_from("+-"),
    st.binary(min_size=64, max_size=64),
)
def test_any_field_equals_cantools(tmp_path_factory, length, bit, big, sign, data):
    start = bit ^ 7 if big else bit
    text = f'VERSION ""\nBO_ 5 M: 64 N\n SG_ S : {start}|{length}@{int(not big)}{sign} (0.25,7) [0|0] "" N\n'
    compare_with_cantools(tmp_path_factory.getbasetemp() / "field.dbc", text, [(5, data), (5, data[::-1])])


def test_floats_multiplexers_and_bad_frames_equal_cantools(tmp_path):
    rng = np.random.default_rng(0)
    frames = [(257, bytes([4 * number + number % 4]) + rng.bytes(3)) for number in range(40)]
    frames += [(257 | EXTENDED, rng.bytes(16)) for _ in range(300)] + [
        (257, b"\0"),
        (257, b""),
        (9, bytes(8)),
    ]
    counters = compare_with_cantools(tmp_path / "mixed.dbc", MIXED, frames)
    assert counters == {"bus.short_frames": 2, "bus.unknown_multiplexers": 20}


@pytest.mark.parametrize("text", ["", "BO_ what"])
def test_a_broken_dbc_is_one_sentence(tmp_path, text):
    (tmp_path / "bad.dbc").write_text(text)
    with pytest.raises(ConfigError, match=r"^[^\n]*bad\.dbc is not a readable DBC[^\n]*$"):
        Dbc(tmp_path / "bad.dbc", "bus")


def decoded(tmp_path, text, frames, **keys):
    (tmp_path / "net.dbc").write_text('VERSION ""\n' + text)
    dbc, tally = Dbc(tmp_path / "net.dbc", "bus", **keys), Tally("bus")
    decoder = CanDecoder(dbc, dbc.signals, tally)
    samples = decoder.decode(
        [(number, key, bytes.fromhex(data)) for number, (key, data) in enumerate(frames)]
    )
    assert samples.time_s.tolist() == [
        number for number, (key, _) in enumerate(frames) if key in decoder.keys
    ]
    return samples, tally.counters()


def message(identifier, signal="0|16@1+ (0.01,0) [0|0]"):
    return f'BO_ {identifier} M: 2 N\n SG_ S : {signal} "" N\n'


J1939 = 'BA_DEF_ "ProtocolType" STRING ;\nBA_ "ProtocolType" "J1939";\n'


@pytest.mark.parametrize(
    ("in_dbc", "matched", "others"),
    [
        (0x0CF004FE, [0x0CF00400, 0x18F00400], [0x0CF00300, 0x0DF00400]),
        (0x0CF00411, [0x18F00411], [0x0CF00400]),
        (0x0CEFFEFE, [0x0CEF2100], [0x0CEE2100]),
    ],
    ids=["any sender", "one sender", "any receiver"],
)
def test_j1939_is_matched_by_pgn(tmp_path, in_dbc, matched, others):
    frames = [(key | EXTENDED, "0100") for key in matched + others]
    samples, counters = decoded(tmp_path, message(in_dbc | EXTENDED) + J1939, frames)
    assert (samples.time_s.tolist(), counters) == (list(range(len(matched))), {})


def test_j1939_can_be_configured_and_mixed_senders_are_pointed_out(tmp_path):
    frames = [(0x8CF00400, "0100"), (0x8CF00401, "0100")]
    assert not len(decoded(tmp_path, message(0x8CF004FE), frames)[0].time_s)
    assert decoded(tmp_path, message(0x8CF004FE), frames, j1939=True)[1] == {"bus.sender_changes": 1}


@pytest.mark.parametrize(
    ("signal", "protocol", "valid", "missing"),
    [
        ("0|16@1+ (1,0) [0|0]", J1939, ["FFFA"], ["00FB", "00FE", "FFFF"]),
        ("0|8@1+ (1,0) [0|0]", J1939, ["FA00"], ["FB00", "FE00", "FF00"]),
        ("0|2@1+ (1,0) [0|0]", J1939, ["0100"], ["0200", "0300"]),
        ("0|16@1+ (0.01,0) [0|655.35]", "", ["FEFF"], ["FFFF"]),
        ("0|16@1- (0.01,0) [0|0]", "", ["FFFF"], []),
        ("0|8@1+ (1,0) [0|255]", "", ["FF00"], []),
        ("0|8@1+ (1,0) [0|254]", "", ["FE00"], ["FF00"]),
    ],
)
def test_not_available_is_missing(tmp_path, signal, protocol, valid, missing):
    frames = [(0x8CF004FE, data) for data in valid + missing]
    samples, _ = decoded(tmp_path, message(0x8CF004FE, signal) + protocol, frames)
    assert np.isnan(samples.values[:, 0]).tolist() == [False] * len(valid) + [True] * len(missing)


def test_more_frames_than_a_batch_and_none(tmp_path):
    frames = [(5, number.to_bytes(2, "little").hex()) for number in range(2500)]
    assert_allclose(decoded(tmp_path, message(5), frames)[0].values[:, 0], np.arange(2500) / 100)
    assert decoded(tmp_path, message(5), [])[0].values.shape == (0, 1)


def test_a_fuzzed_dbc_is_refused_or_decodes_any_frame(tmp_path):
    rng, loaded = np.random.default_rng(0), 0
    frames = [(0.0, 257 | EXTENDED * (size % 2), rng.bytes(size)) for size in range(65)]
    for data in mutants(MIXED.encode(), 150):
        (tmp_path / "any.dbc").write_bytes(data)
        with suppress(ConfigError):
            dbc = Dbc(tmp_path / "any.dbc", "bus")
            assert not np.isinf(CanDecoder(dbc, dbc.signals, Tally("bus")).decode(frames).values).any()
            loaded += 1
    assert loaded
