import zlib

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from monitor.telemetry.link import account_of, vehicle_of
from monitor.telemetry.messages import MessageError, NewerMessageError, Trace, unpack
from tests.support.messages import ODD_NAME, alarm, health, message, rough_track, sections

SECTION = next(sections(rough_track(1), 1))


def enveloped(content):
    return msgpack.packb({"format_version": 1, "content": zlib.compress(content)})


@pytest.mark.parametrize(
    "body", [alarm(evidence={"size_mm": np.float64(2), "x": None}), health(a=0.9), SECTION]
)
def test_a_message_comes_back_as_it_was(body):
    assert unpack(message(body).pack()) == message(body)


@given(st.lists(st.floats(-1e7, 1e7) | st.just(np.nan), min_size=1, max_size=50))
def test_a_trace_keeps_values_to_half_a_step_and_keeps_its_gaps(values):
    back = Trace.of(np.array(values), 1, 0.05).values(len(values))
    np.testing.assert_allclose(back, values, rtol=0, atol=0.025001)


def test_a_thinned_trace_reaches_its_last_cell():
    np.testing.assert_allclose(Trace.of(np.arange(23.0), 8, 0.5).values(23), np.arange(23))


@pytest.mark.parametrize(
    ("payload", "reason"),
    [
        (b"", "not one whole msgpack map"),
        (message(alarm()).pack()[:-3], "not one whole msgpack map"),
        (msgpack.packb({1: 2}), "text keys"),
        (msgpack.packb({"content": b""}), "lacks a format version"),
        (message(alarm()).pack()[:-1] + b"?", "damaged"),
        (bytes(70_000), "at most 65,536"),
        (enveloped(bytes(10_000_000)), "opens to over"),
        (enveloped(msgpack.packb(message(alarm()).model_dump() | {"unix_s": np.nan})), "unix_s"),
        (b"\xc1", "msgpack"),
        (
            enveloped(
                msgpack.packb(message(SECTION).model_dump() | {"body": SECTION.model_dump() | {"cells": 7}})
            ),
            "does not hold 7 cells",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_no_message_is_refused_with_a_reason(payload, reason):
    with pytest.raises(MessageError, match=reason):
        unpack(payload)


@given(st.integers(0, 200), st.binary(min_size=1, max_size=4))
def test_damaged_content_raises_nothing_else(at, noise):
    content = msgpack.packb(message(alarm()).model_dump())
    try:
        assert unpack(enveloped(content[:at] + noise + content[at + len(noise) :])).body.kind == "alarm"
    except MessageError as error:
        assert str(error).isprintable()


def test_a_later_version_is_told_apart():
    with pytest.raises(NewerMessageError, match="upgrade"):
        unpack(msgpack.packb({"format_version": 2}))


def test_a_name_has_one_account_with_nothing_that_a_topic_or_password_file_minds():
    assert vehicle_of(account_of(ODD_NAME)) == ODD_NAME
    assert not set(account_of(ODD_NAME + ":@")) & set("/+#$:@ ")
    assert [vehicle_of(account) for account in ("%63ar", "collector@1", "a%00", "%FF", "")] == [None] * 5
