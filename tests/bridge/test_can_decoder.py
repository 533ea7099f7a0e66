import cantools
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from firmware_bridge.can_decoder import EXTENDED, CanDecoder, Dbc
from firmware_bridge.errors import ConfigError
from firmware_bridge.tally import Tally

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
        assert decoded.keys() == theirs.keys()
        for name, value in theirs.items():
            assert_allclose(decoded[name], value if np.isfinite(float(value)) else np.nan, rtol=1e-15)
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
