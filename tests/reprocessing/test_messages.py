from types import SimpleNamespace

from monitor.config.loading import load_config
from monitor.framework.records import AlarmEvent
from monitor.reprocessing.messages import MessageFile, read_messages
from monitor.supervisor.pipeline import Results
from monitor.supervisor.session import RunSummary


def test_alarms_are_numbered_and_cleared_as_on_board(tmp_path):
    sink = MessageFile(tmp_path / "m", SimpleNamespace(config=load_config("metro"), monitors={}))
    events = [
        AlarmEvent(1.0, "m", "damper", "raised", "alert", "Weak."),
        AlarmEvent(2.0, "m", "level", "raised", "immediate", "Deep.", 10.0),
        AlarmEvent(3.0, "m", "level", "raised", "alert", "Shallow.", 90.0),
        AlarmEvent(4.0, "m", "damper", "cleared", "alert", "Sound."),
    ]
    sink.write(None, Results(alarms=events))
    sink.close(RunSummary("car", "log", 1, 0.0, 5.0, {}, {}, {}, None))
    *changes, (_, last) = read_messages((tmp_path / "m").read_bytes())
    told = [(time_s, change.number, change.standing) for time_s, change in changes]
    assert told == [(1, 1, True), (2, 2, True), (3, 3, True), (4, 1, False)] and last.kind == "health"
    assert (sink.digest.alarms, sink.digest.worst_alarm) == ({"alert": 2, "immediate": 1}, "Deep.")
