"""The store's thread, the clips and the quotas, driven in one process as the daemon drives them."""

import json
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from firmware_bridge.errors import InputError
from firmware_bridge.tally import Tally
from monitor.cli.main import app
from monitor.config.loading import load_config
from monitor.framework.checkpoint import Checkpoint
from monitor.framework.records import AlarmEvent, Block
from monitor.inputs.logs.log_feed import open_log
from monitor.inputs.logs.recording import RecordingFeed, RecordingWriter
from monitor.outputs import disk as disks
from monitor.outputs.disk import MB, Disk
from monitor.outputs.files import rolling
from monitor.outputs.store.database import opened
from monitor.outputs.store.journal import Durable, Journal
from monitor.outputs.store.recorder import Recorder
from monitor.supervisor.pipeline import Pipeline, Results
from monitor.supervisor.session import Sink
from tests.support.daemons import eventually
from tests.support.track_runs import track_run

pytestmark = pytest.mark.usefixtures("toy_plug_ins")


class Daemon(Sink):
    def __init__(self, folder, channels, preset="sedan", only=("learner",), name="car", **settings):
        config = load_config(preset, {"daemon": settings, "name": name})
        self.pipeline, self.heard, self.tally = Pipeline(config, only), [], Tally("daemon")
        names = tuple(name for name in self.pipeline.wanted if name in channels)
        values = np.column_stack([channels[name] for name in names])
        self.whole = Block(names, 1.8e9 + np.arange(len(values)) / config.rate_hz, values)
        self.pipeline.start(names, "the test")
        self.journal = Journal(Disk(folder, config.daemon), self.tally)
        self.journal.recall(self.pipeline)
        self.sink = Durable(
            self.journal, self.pipeline, [self, Recorder(self.journal, self.pipeline, self.tally)]
        )

    def write(self, block, results):
        self.heard += results.alarms

    def step(self, start, stop):
        block = self.whole.cut(start, stop)
        self.sink.write(block, results := self.pipeline.step(block))
        return results

    def run(self, block_samples=500):
        for at in range(0, len(self.whole), block_samples):
            if self.step(at, at + block_samples).alarms:
                self.journal.submit(lambda _: None).result()  # Live, the disk is quick beside the samples.
        self.end()
        return self

    def end(self):
        self.sink.write(None, self.pipeline.flush())
        self.sink.close(None)
        self.journal.close()


def speeds(*stretches):
    return {
        "speed_m_s": np.concatenate([np.full(100 * seconds, float(speed)) for seconds, speed in stretches])
    }


def replayed(clip, preset, monitor, out):
    app(["replay", str(clip), "-c", preset, "--only", monitor, "-o", str(out)], standalone_mode=False)
    return [json.loads(line) for line in (out / "alarms.jsonl").read_text().splitlines()]


def test_the_filters_go_on_while_an_alarm_waits_for_the_disk(tmp_path):
    daemon, disk_answers = Daemon(tmp_path, speeds((2, 40))), threading.Event()
    daemon.journal.submit(lambda _: disk_answers.wait())
    assert daemon.step(0, 100).alarms
    assert daemon.step(100, 200).rows
    assert daemon.heard == []
    disk_answers.set()
    eventually(lambda: daemon.sink.write(daemon.whole.cut(0, 0), Results()) or daemon.heard)
    with opened(tmp_path) as store:
        assert store.alarm(daemon.heard[0].evidence["alarm_id"]).subject == "speed"
    daemon.end()


def test_a_damaged_store_is_set_aside_and_learning_is_tied_to_the_vehicle(tmp_path):
    (tmp_path / "state.sqlite").write_text("not a database" * 20)
    runs = [Daemon(tmp_path, speeds((1, 40)), name=name).run() for name in ("car", "car", "other")]
    assert [run.heard[0].evidence["seen"] for run in runs] == [2, 102, 2]
    assert len(list(tmp_path.glob("damaged-*"))) == 1


def test_the_standing_alarms_follow_what_an_operator_does(tmp_path):
    daemon = Daemon(tmp_path, speeds((1, 40)))
    daemon.step(0, 100)
    (alarm,) = eventually(lambda: daemon.journal.standing)
    with opened(tmp_path) as store, store.transaction():
        store.act([alarm.id], "shelve", "me", hours=1)
    eventually(lambda: not daemon.journal.standing)
    daemon.end()


def test_damaged_stores_do_not_pile_up(tmp_path):
    for number in range(100, 130):
        (tmp_path / f"damaged-{number}-state.sqlite").touch()
    (tmp_path / "state.sqlite").write_text("not a database" * 20)
    Daemon(tmp_path, speeds((1, 20))).run()
    assert len(list(tmp_path.glob("damaged-*"))) == 13
    assert (tmp_path / "damaged-100-state.sqlite").exists()


def test_an_event_that_does_not_fit_the_store_costs_no_other(tmp_path):
    daemon, disk_answers = Daemon(tmp_path, speeds((1, 20))), threading.Event()
    daemon.journal.submit(lambda _: disk_answers.wait())
    events = [AlarmEvent(time_s, "toy", "part", "raised", "alert", "") for time_s in (0, 10**30)]
    daemon.sink.write(daemon.whole.cut(0, 0), Results(alarms=events))
    disk_answers.set()
    daemon.end()
    assert [event.evidence for event in daemon.heard] == [{"alarm_id": 1}, {"stored": False}]


def test_after_a_restart_only_what_would_have_shown_again_clears_by_itself(tmp_path, monkeypatch):
    monkeypatch.setattr("monitor.outputs.store.journal.LAPSE_S", 0)
    faults = [("sources", "mended"), ("sources", "broken"), ("damper_health", "yaw")]
    for lasting in (faults, faults[1:2]):
        daemon = Daemon(tmp_path, speeds((1, 20)))
        daemon.sink.write(
            None, Results(alarms=[AlarmEvent(0, *one, "raised", "alert", "") for one in lasting])
        )
        daemon.run()
    with opened(tmp_path) as store:
        states = {alarm.subject: (alarm.active, alarm.confirmed) for alarm in store.alarms()}
    assert states == {"mended": (False, True), "broken": (True, True), "yaw": (True, False)}


def test_a_clip_reproduces_an_alarm_that_rests_on_learned_values(tmp_path):
    daemon = Daemon(tmp_path, speeds((200, 20), (5, 40), (60, 20))).run()
    (clip,) = (tmp_path / "clips").iterdir()
    again = replayed(clip, "sedan", "learner", tmp_path / "again")
    assert [(a["time_s"], a["seen"]) for a in again] == [(a.time_s, a.evidence["seen"]) for a in daemon.heard]
    assert 135 <= json.loads((tmp_path / "again/summary.json").read_text())["duration_s"] <= 160


def test_a_clip_reproduces_a_track_defect_that_was_decided_after_a_stop(tmp_path):
    track = {"defects": [{"kind": "level", "at_m": 1330, "size_mm": -22, "length_m": 8}]}
    speed_kmh = [[0, 72], [60, 72], [76, 0], [100, 0], [116, 72]]
    channels = track_run("metro", 150, speed_kmh=speed_kmh, track=track).channels
    (live,) = Daemon(tmp_path, channels, "metro", ["track_uio_vertical"], clip_before_s=10).run().heard
    with opened(tmp_path) as store:
        clip = tmp_path / store.alarm(live.evidence["alarm_id"]).clip
    (again,) = replayed(clip, "metro", "track_uio_vertical", tmp_path / "again")
    assert json.loads((tmp_path / "again/summary.json").read_text())["start_s"] > 1.8e9
    assert (again["subject"], again["severity"]) == (live.subject, live.severity)
    assert again["distance_m"] == pytest.approx(live.distance_m, abs=0.5)
    assert again["place_m"] == pytest.approx(live.evidence["place_m"], abs=0.5)
    assert again["size_mm"] == pytest.approx(live.evidence["size_mm"], abs=0.2)


def read(path):
    with closing(open_log(path, load_config("sedan"), {"speed_m_s": "m/s"}, 100)) as feed:
        return np.concatenate([block.values[:, 0] for block in feed.blocks()])


def test_a_recording_gives_its_good_part_wherever_it_is_cut_or_damaged(tmp_path):
    speed = np.random.default_rng(1).uniform(0, 20, 1000)
    speed[5] = np.nan
    Daemon(tmp_path, {"speed_m_s": speed}, recordings_mb=100).run(100)
    (path,) = (tmp_path / "recordings").iterdir()
    np.testing.assert_array_equal(read(path), speed)
    data, lengths = path.read_bytes(), set()
    for size in range(8, len(data), 211):
        path.write_bytes(data[:size])
        try:
            part = read(path)
        except InputError:
            assert not lengths
        else:
            np.testing.assert_array_equal(part, speed[: len(part)])
            lengths.add(len(part))
    assert lengths == set(range(100, 1001, 100))
    at = data.index(b"zstd", len(data) // 2) + 100  # Within a chunk of samples.
    path.write_bytes(data[:at] + b"!!" + data[at + 2 :])
    with pytest.raises(InputError, match="is damaged after"):
        read(path)


def test_recordings_keep_to_their_quota_and_leave_no_gap(tmp_path):
    speed = np.random.default_rng(1).uniform(0, 20, 50_000)
    Daemon(tmp_path, {"speed_m_s": speed}, recordings_mb=0.2).run(1000)
    paths = sorted((tmp_path / "recordings").iterdir())
    assert 0.15 * MB < sum(path.stat().st_size for path in paths) <= 0.2 * MB
    kept = np.concatenate([read(path) for path in paths])
    np.testing.assert_array_equal(kept, speed[-len(kept) :])


def test_a_full_disk_costs_recordings_then_results_then_clips(tmp_path, monkeypatch):
    disk = Disk(tmp_path, load_config("sedan", {"daemon": {"keep_free_mb": 1}}).daemon)
    paths = []
    for kind in (disks.RECORDINGS, disks.INPUT_CLIPS, disks.EARLIER, disks.CLIPS):
        paths.append(disk.new_path(kind))
        paths[-1].write_bytes(b"x")
    (own := tmp_path / "clips" / "mine.mcap").touch()
    for lacking in range(6):
        monkeypatch.setattr(disk, "free_bytes", lambda n=lacking: MB - n + sum(not p.exists() for p in paths))
        disk.tidy()
        assert [path for path in paths if path.exists()] == paths[lacking:]
        assert disk.full == (lacking == 5)
    assert own.exists()


@pytest.mark.parametrize("monitor", ["sources", "sensors"])
def test_a_flapping_input_costs_no_clip_of_the_vehicle(tmp_path, monitor):
    speed = np.random.default_rng(1).uniform(0, 20, 60_000)
    daemon = Daemon(tmp_path, {"speed_m_s": speed}, clips_mb=0.2, clip_before_s=10, clip_after_s=2)
    for second in range(0, 600, 5):
        block = daemon.whole.cut(100 * second, 100 * second + 500)
        about = [("dampers", "yaw")] * (second == 20) + [(monitor, "bus")] * (second % 20 == 0)
        events = [AlarmEvent(block.time_s[-1], *own, "raised", "alert", "") for own in about]
        daemon.sink.write(block, Results(alarms=events))
        daemon.journal.submit(lambda _: None).result()
    daemon.end()
    with opened(tmp_path) as store:
        clips = {alarm.monitor: tmp_path / alarm.clip for alarm in store.alarms()}
    assert 1000 <= len(read(clips["dampers"])) <= 3000
    assert sum(path.stat().st_size for path in clips[monitor].parent.iterdir()) <= 0.02 * MB


def test_a_file_that_cannot_be_deleted_saves_no_other(tmp_path, monkeypatch):
    disk = Disk(tmp_path, load_config("sedan", {"daemon": {"clips_mb": 1e-6}}).daemon)
    for _ in range(3):
        disk.new_path(disks.CLIPS).write_bytes(b"xx")
    stuck, unlink = min((tmp_path / disks.CLIPS).iterdir()), Path.unlink
    monkeypatch.setattr(Path, "unlink", lambda path: unlink(path / "no" if path == stuck else path))
    disk.tidy()
    assert list(stuck.parent.iterdir()) == [stuck]


def test_a_clip_is_on_the_disk_before_its_end(tmp_path, monkeypatch):
    daemon, synced = Daemon(tmp_path, speeds((2, 40))), []
    monkeypatch.setattr("os.fsync", synced.append)
    daemon.step(0, 100)
    eventually(lambda: daemon.sink.write(daemon.whole.cut(0, 0), Results()) or synced)
    (clip,) = (tmp_path / "clips").iterdir()
    assert len(read(clip)) == 100
    daemon.end()


def test_result_files_keep_to_their_quota(tmp_path, monkeypatch):
    monkeypatch.setattr(rolling, "_LOOK_S", 0)
    daemon = Daemon(tmp_path, speeds((200, 20)), results_mb=0.1)
    files = rolling.RollingFiles(daemon.journal.disk, daemon.pipeline)
    for at in range(0, 20_000, 100):
        files.write(None, daemon.pipeline.step(daemon.whole.cut(at, at + 100)))
    files.reconfigure()
    daemon.end()
    daemon.journal.disk.tidy()
    tables = [*sorted(tmp_path.glob("earlier/*/learner.csv")), tmp_path / "learner.csv"]
    assert 0.07 * MB < sum(path.stat().st_size for path in tables) < 0.103 * MB
    seen = np.concatenate([np.loadtxt(path, delimiter=",", skiprows=1)[:, 1] for path in tables])
    np.testing.assert_array_equal(seen, np.arange(20_001 - len(seen), 20_001))


def test_a_recording_has_no_name_until_it_can_be_replayed(tmp_path):
    writer = RecordingWriter(tmp_path / "new.mcap", ("speed_m_s",), 100, Checkpoint())
    assert not writer.path.exists()
    writer.append(Block(("speed_m_s",), np.zeros(1), np.ones((1, 1))))
    feed = RecordingFeed(writer.path, {"speed_m_s": "m/s"}, 100)
    assert [len(block) for block in feed.blocks()] == [1]
    feed.close()
    writer.close()
