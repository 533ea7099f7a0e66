"""Clips as other programs see them: through mcap's own reader, and the schema that the file holds."""

import struct
from contextlib import closing

import numpy as np
import pytest
from mcap.reader import NonSeekingReader, make_reader
from mcap.records import Chunk, MessageIndex
from mcap.stream_reader import StreamReader, get_chunk_data_stream

from monitor.framework.checkpoint import Checkpoint
from monitor.framework.line import Start
from monitor.framework.records import Block
from monitor.framework.streams.path import Place
from monitor.inputs.logs.recording import RecordingFeed, RecordingWriter

CHANNELS = ("speed_m_s", "fy_N", "time_s", "2nd gauge/µ")
START_S = 1.8e9


@pytest.fixture
def block():
    values = np.random.default_rng(1).normal(size=(250, len(CHANNELS)))
    values[5] = np.nan, np.inf, -0.0, 5e-324
    return Block(CHANNELS, START_S + np.arange(250) / 100, values)


@pytest.fixture
def clip(tmp_path, block):
    with closing(RecordingWriter(tmp_path / "clip.mcap", CHANNELS, 100, Checkpoint())) as writer:
        for at in range(0, len(block), 100):
            writer.append(block.cut(at, at + 100))
    return writer.path


def test_a_clip_keeps_the_chainage_at_its_start(tmp_path, block):
    place = Place(900.0, -300.0, Start("Main", 12_300.0, -1, 2.5, 0.99))
    with closing(RecordingWriter(tmp_path / "clip.mcap", CHANNELS, 100, Checkpoint(place))) as writer:
        writer.append(block)
    with closing(RecordingFeed(writer.path, {}, 100)) as feed:
        assert feed.checkpoint.place == place


@pytest.mark.parametrize("reader", [make_reader, NonSeekingReader])
def test_each_sample_is_a_ros_2_message_with_a_field_for_each_channel(clip, block, reader):
    with clip.open("rb") as file:
        found = list(reader(file, validate_crcs=True).iter_messages())
    schema, channel, _ = found[0]
    assert (schema.encoding, channel.message_encoding, channel.topic) == ("ros2msg", "cdr", "/samples")
    fields = ["time_s", "speed_m_s", "fy_n", "time_s_2", "channel_2nd_gauge"]
    assert schema.data.decode().splitlines() == [f"float64 {field}" for field in fields]
    rows = zip(block.time_s, block.values, strict=True)
    assert [own.data for _, _, own in found] == [b"\0\1\0\0" + struct.pack("<5d", s, *row) for s, row in rows]
    for stamps_ns in zip(*((own.log_time, own.publish_time) for _, _, own in found), strict=True):
        assert np.array(stamps_ns) / 1e9 == pytest.approx(block.time_s, abs=1e-6, rel=0)


def test_the_indexes_lead_to_each_record(clip):
    data = clip.read_bytes()
    with clip.open("rb") as file:
        reader = make_reader(file)
        summary, (attachment,), (metadata,) = (
            reader.get_summary(),
            reader.iter_attachments(),
            reader.iter_metadata(),
        )
        file.seek(0)
        records = list(StreamReader(file, emit_chunks=True).records)
    assert (attachment.name, metadata.metadata["format_version"]) == ("checkpoint", "2")
    assert summary.statistics.channel_message_counts == {1: 250}
    chunks, indexes = ([own for own in records if isinstance(own, kind)] for kind in (Chunk, MessageIndex))
    for chunk, index, entry in zip(chunks, indexes, summary.chunk_indexes, strict=True):
        opcode, length = struct.unpack_from("<BQ", data, entry.message_index_offsets[1])
        assert (opcode, 9 + length) == (7, entry.message_index_length)
        stream, size = get_chunk_data_stream(chunk)
        plain = stream.read(size)
        assert [(struct.unpack_from("<Q", plain, at + 15)[0], at) for _, at in index.records] == index.records


def test_a_replay_gets_every_bit_back_under_the_channels_own_names(clip, block):
    with closing(RecordingFeed(clip, dict.fromkeys(CHANNELS, ""), 100)) as feed:
        blocks = list(feed.blocks())
    assert np.concatenate([own.values for own in blocks]).tobytes() == block.values.tobytes()
    assert np.concatenate([own.time_s for own in blocks]).tobytes() == block.time_s.tobytes()
