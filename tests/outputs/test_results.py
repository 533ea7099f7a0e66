import json
import re

import numpy as np
import pytest

from firmware_bridge.errors import InputError
from monitor.config.loading import load_config
from monitor.framework.records import AlarmEvent, Block
from monitor.outputs.files.results import ResultFiles
from monitor.outputs.report.page import MOST_ALARMS_LISTED, Report
from monitor.supervisor.pipeline import Pipeline, Results
from monitor.supervisor.session import drive

EPOCH_S = 1_800_000_000.0


class BreakingFeed:
    def blocks(self):
        yield Block(("speed_m_s",), EPOCH_S + np.arange(3) / 100, np.array([[10.0], [np.nan], [31.5]]))
        raise InputError("log.csv is cut at line 5.")

    def events(self):
        return ()

    def counters(self):
        return {"log.rows": 3}


def markup_of(page):
    return page.partition("</main>")[0]


@pytest.fixture
def results(tmp_path, toy_plug_ins):
    pipeline = Pipeline(load_config("sedan", {"name": "<script>x</script>"}), ["overspeed", "follower"])
    pipeline.start(["speed_m_s"], "log.csv")
    drive(pipeline, BreakingFeed(), [ResultFiles(tmp_path, pipeline), Report(tmp_path, pipeline)], "log.csv")
    return tmp_path


def test_a_table_keeps_the_time_leaves_invalid_cells_empty_and_is_flushed_after_a_cut(results):
    lines = (results / "follower.csv").read_text().splitlines()
    assert lines == ["time_s,doubled_m_s", "1800000000,20", "1800000000.01,", "1800000000.02,63"]


def test_a_table_about_the_whole_run_is_written_and_described(results):
    lines = (results / "follower_last.csv").read_text().splitlines()
    assert lines == ["note,speed_m_s", '"\'=a,b",5.73', "none,"]
    columns = json.loads((results / "summary.json").read_text())["columns"]
    assert columns["follower_last"]["speed_m_s"]["unit"] == "m/s"


def test_alarms_and_summary_are_strict_json(results):
    alarm = json.loads((results / "alarms.jsonl").read_text(), parse_constant=pytest.fail)
    assert (alarm["time_s"], alarm["event"], alarm["size"]) == (EPOCH_S + 0.02, "raised", None)
    summary = json.loads((results / "summary.json").read_text(), parse_constant=pytest.fail)
    assert (summary["format_version"], summary["samples"]) == (1, 3)
    assert summary["alarms_raised"] == {"overspeed": 1}
    assert summary["input_error"] == "log.csv is cut at line 5."


def test_the_report_stands_alone_and_keeps_text_as_text(results):
    page = (results / "report.html").read_text()
    assert "<strong>Speed</strong>" in page and "default-src 'none'" in page
    assert "&lt;b&gt;Too fast" in page
    assert "cut at line 5" in page
    assert "<script>x" not in page
    assert not re.findall(r"""(?:src|href)=["'](?!#|data:)""", markup_of(page))


def test_the_report_shows_a_unix_time_as_a_date(results):
    page = (results / "report.html").read_text()
    assert page.count("2027-01-15 08:00:00.0 UTC") == 2  # The alarm's time, and the axis.


def test_no_number_of_alerts_hides_a_later_intervention(tmp_path, toy_plug_ins):
    pipeline = Pipeline(load_config("sedan"), ["overspeed"])
    pipeline.start(["speed_m_s"], "log.csv")
    report = Report(tmp_path, pipeline)
    alerts = [
        AlarmEvent(n, "track", "twist", "raised", "alert", "Twist.", 50.0 * n)
        for n in range(MOST_ALARMS_LISTED)
    ]
    report.write(None, Results(alarms=alerts))
    report.write(
        None, Results(alarms=[AlarmEvent(600, "track", "level", "raised", "intervention", "Dip.", 3e4)])
    )
    drive(pipeline, BreakingFeed(), [report], "log.csv")
    page = (tmp_path / "report.html").read_text()
    assert page.index("Dip.") < page.index("Too fast") < page.index("Twist.") < page.index("<details>")
    assert f"{MOST_ALARMS_LISTED + 2} alarms" in page
    assert page.count("Twist.") == MOST_ALARMS_LISTED - 2
