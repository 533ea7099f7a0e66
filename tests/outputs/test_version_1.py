"""What the first release stored and sent. Every later one must read it, so no specimen may ever change."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from firmware_bridge.can import can_reports
from firmware_bridge.errors import RidewatchError
from firmware_bridge.serial.protocols import FrameParser, encode_frame
from firmware_bridge.tally import Tally
from monitor.cli.main import app
from monitor.config.loading import load_config
from monitor.fleet.store import FleetStore
from monitor.fleet.survey import survey
from monitor.framework.bundle import unpack_bundle
from monitor.framework.checkpoint import Checkpoint
from monitor.inputs.logs.recording import RecordingFeed
from monitor.outputs.disk import Disk
from monitor.outputs.store.journal import Journal
from monitor.outputs.store.place import PlaceKeeper
from monitor.supervisor.pipeline import Pipeline
from monitor.telemetry.messages import pack_receipts, receipt_of, unpack, unpack_receipts
from monitor.telemetry.outbox import Outbox
from monitor.telemetry.parcel import read_parcel

SPECIMENS = Path(__file__).with_name("version_1")
SERIAL_FRAME = bytes.fromhex("a55a011200ec 9307ce001312d092ca3fc00000ca7fc00000 47913156")
RECEIPTS = bytes.fromhex(
    "82ae666f726d61745f76657273696f6e01a87265636569707473c430"
    "75b8f48880431375efbdcd627c07069a4e2c471ea00ff436bee720fb53c731f5f15e21b8650ac7fe5833f856c599af84"
)
CAN_FRAMES = [
    (0x700, "0902010172143D44"),
    (0x701, "0900D43000000000"),
    (0x702, "0900AA9006000000"),
    (0x703, "0900747261636B2F"),
    (0x703, "09016C6576656C00"),
    (0x704, "110AC83200000000"),
    (0x708, "0000C03F0000803E"),
]


@pytest.fixture
def folder(tmp_path, toy_plug_ins):
    shutil.copytree(SPECIMENS, folder := tmp_path / "run")
    change_store(folder, (folder / "state.sql").read_text())
    return folder


def change_store(folder, script, name="state.sqlite"):
    with closing(sqlite3.connect(folder / name)) as store:
        store.executescript(script)


def started(folder):
    """As the daemon starts."""
    pipeline = Pipeline(load_config(folder / "car.toml"))
    pipeline.start(["speed_m_s"], "the test")
    with closing(Journal(Disk(folder, pipeline.config.daemon), Tally("daemon"))) as journal:
        journal.recall(pipeline)
        PlaceKeeper(journal).resume(pipeline, 0.0)
    return pipeline


def test_the_store_s_alarms_can_be_read_and_handled(folder, capsys):
    def command(*words):
        app(["alarms", *words, "4", "--json", "--out", str(folder)], standalone_mode=False)
        return json.loads(capsys.readouterr().out)["alarms"][0]

    shown = command("show")
    assert (shown["state"], shown["severity"], shown["distance_m"]) == ("latched", "immediate", 430.25)
    assert (shown["raised_at"], shown["evidence"]) == ("2001-09-09T01:46:40Z", {"size_mm": -29.5})
    assert shown["clip"] == str(folder / "clip.mcap")
    assert [entry["note"] for entry in shown["history"]] == ["A dip.", "seen"]
    assert command("reset")["state"] == "closed"


def test_learned_values_and_the_place_return_to_the_same_configuration(folder):
    pipeline = started(folder)
    assert (pipeline.monitors["learner"].seen, pipeline.place().travel_m) == (700, 1250.5)


def test_a_clip_gives_its_samples_place_and_learned_values(folder):
    with closing(RecordingFeed(folder / "clip.mcap", {"speed_m_s": "m/s"}, 100)) as feed:
        (block,) = feed.blocks()
    np.testing.assert_array_equal(block.values[:, 0], [20, np.nan, 21.5])
    np.testing.assert_array_equal(block.time_s, 1.8e9 + np.arange(3) / 100)
    assert feed.checkpoint.place == (900, -300, None)
    identity, packed = feed.checkpoint.learned["learner"]
    assert identity == started(folder).guards["learner"].identity
    assert unpack_bundle(packed)["table"].tolist() == [[1.5, -2]]


def test_the_serial_frame():
    [(time_s, values)] = FrameParser(Tally("port")).feed(SERIAL_FRAME)
    np.testing.assert_array_equal([time_s, *values], [1.25, 1.5, np.nan])
    assert encode_frame(7, time_s, values, float32=True) == SERIAL_FRAME


def test_the_can_output():
    alarm = can_reports.AlarmReport("track", "level", "raised", "intervention", 12.5, 430.25)
    frames = [
        *can_reports.alarm_frames(0x700, 9, alarm),
        can_reports.heartbeat_frame(0x700, can_reports.Heartbeat("running", 10, 13.0)),
        can_reports.estimate_frame(0x700, 0, 1.5, 0.25),
    ]
    assert frames == [(identifier, bytes.fromhex(data)) for identifier, data in CAN_FRAMES]


def test_the_uplink_s_messages_and_their_receipts():
    vehicles, payloads = zip(*read_parcel(SPECIMENS / "outbox.parcel"), strict=True)
    alarm, health, track = map(unpack, payloads)
    assert set(vehicles) == {"car 101"}
    assert (alarm.series, alarm.sequence, alarm.unix_s) == (3, 9, 1.8e9)
    assert (alarm.body.severity, alarm.body.distance_m, alarm.body.place_unsure) == (
        "immediate",
        430.25,
        True,
    )
    assert (health.body.dampers["yaw_damper"].health, health.body.figures) == (
        0.75,
        {"load": {"mass_kg": 2e4}},
    )
    section = track.body
    assert (section.from_m, section.place_unsure, section.limits_mm) == (5430, True, {"level": [10, 12, 28]})
    np.testing.assert_allclose(
        section.traces["level_d1_mm"].values(section.cells), [1.5, -29.5, np.nan, 0.25]
    )
    assert unpack_receipts(RECEIPTS) == [*map(receipt_of, payloads)]
    assert pack_receipts([*map(receipt_of, payloads)]) == RECEIPTS


def test_the_outbox_gives_what_waits_and_takes_more(folder):
    change_store(folder, (folder / "outbox.sql").read_text(), "outbox.sqlite")
    with closing(Outbox(folder, "car 101")) as outbox:
        payloads = [outbox.payload(receipt) for receipt in outbox.first()]
        assert payloads == [payload for _, payload in read_parcel(folder / "outbox.parcel")]
        outbox.remove(unpack_receipts(RECEIPTS))
        outbox.add(unpack(payloads[1]).body, 1.9e9)
        state = outbox.state()
    assert (state.messages, state.sequence, state.alarm_series, state.alarm_sequence) == (1, 3, 3, 9)


def test_the_fleet_s_store_is_surveyed_and_knows_its_messages_again(folder):
    change_store(folder, (folder / "fleet.sql").read_text(), "fleet.sqlite")
    with closing(FleetStore(str(folder / "fleet.sqlite"), create=True)) as store:
        ((line, _, item, *_),) = store.passages(0)
        assert (line, store.sections(item)[0].body.from_m) == ("L", 5430)
        found = survey(store, 1.8e9 + 100, 90)
        assert store.take(list(read_parcel(folder / "outbox.parcel"))).new == 0
    (vehicle,) = found.vehicles
    assert (vehicle.name, vehicle.link, vehicle.dampers[0].readings[0].value) == ("car 101", "online", 0.75)
    assert [alarm.change.message for alarm in found.alarms] == ["A dip."]
    assert [name for name, _, _ in found.set_aside] == ["car 102"]


def test_a_newer_store_is_refused_and_left_as_it_is(folder):
    change_store(folder, "PRAGMA user_version = 99")
    before = (folder / "state.sqlite").read_bytes()
    with pytest.raises(RidewatchError, match="format version 99; upgrade"):
        started(folder)
    assert (folder / "state.sqlite").read_bytes() == before


def test_a_newer_clip_is_refused(folder):
    clip, version = folder / "clip.mcap", b"format_version\1\0\0\0"
    clip.write_bytes(clip.read_bytes().replace(version + b"1", version + b"9"))
    with pytest.raises(RidewatchError, match="format version 9; upgrade"):
        RecordingFeed(clip, {}, 100)


def test_newer_learned_values_are_learned_anew(folder, caplog):
    pipeline = started(folder)
    identity, packed = pipeline.checkpoint().learned["learner"]
    newer = packed.replace(b"format_version\1", b"format_version\x09")
    pipeline.resume(Checkpoint(learned={"learner": (identity, newer)}))
    assert pipeline.monitors["learner"].seen == 0
    assert "format version 1" in caplog.text


def test_newer_serial_frames_are_skipped_by_name(monkeypatch, caplog):
    with monkeypatch.context() as patched:
        patched.setattr("firmware_bridge.serial.protocols.VERSION", 9)
        newer = encode_frame(0, 0, [1])
    assert len(FrameParser(Tally("port")).feed(newer + SERIAL_FRAME)) == 1
    assert "frames of version 9 cannot be read" in caplog.text
