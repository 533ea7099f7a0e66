"""From a log of the rail plant with impacts, through the time base, to what the sensor checks say."""

from functools import cache

import numpy as np
import pytest

from monitor.config.loading import load_config
from monitor.inputs.logs.log_feed import open_log
from monitor.rig.rail import RailRun
from monitor.supervisor.pipeline import Pipeline
from tests.support.rail_sheets import rail_sheet
from tests.support.running import write_log
from tests.support.sensed import sensed

SECONDS, BOX = 10, "ws1_left_az"


@cache
def rough_run(rate_hz):
    impacts = [{"kind": "joint", "at_m": 70, "every_m": 60, "size_mm": -3}, {"kind": "switch", "at_m": 100}]
    run = RailRun(speed_kmh=[[0, 80], [SECONDS, 60]], track={"impacts": impacts})
    return sensed(rail_sheet("metro"), run, SECONDS, seed=4, rate_hz=rate_hz)


def replayed(folder, channels, rate_hz):
    """The alarms, the summary, and the table's rows by channel."""
    config = load_config("metro")
    pipeline = Pipeline(config, ["sensors"])
    path = write_log(folder / "log.csv", np.arange(len(channels[BOX])) / rate_hz, channels)
    path.write_text(path.read_text().replace("nan", ""))
    feed = open_log(path, config, pipeline.wanted, config.rate_hz)
    pipeline.start(feed.channels, "the test")
    alarms = [alarm for block in feed.blocks() for alarm in pipeline.step(block).alarms]
    feed.close()
    sensors = pipeline.monitors["sensors"]
    table = sensors.tables()["channels"]
    names = [column.name for column in table.columns]
    return alarms, sensors.summary(), {row[0]: dict(zip(names, row, strict=True)) for row in table.rows}


@pytest.mark.parametrize("rate_hz", [200, 512])
def test_impacts_are_signal(tmp_path, rate_hz):
    channels = rough_run(rate_hz)
    assert np.ptp(channels[BOX]) > 30 * np.median(np.abs(channels[BOX] - 9.81))
    alarms, summary, _ = replayed(tmp_path, channels, rate_hz)
    assert alarms == []
    assert [summary[f"{kind}_samples"] for kind in ("removed", "clipped", "missing")] == [0, 0, 0]


@pytest.mark.parametrize("rate_hz", [200, 512])
def test_what_is_removed_clipped_or_missing_is_counted(tmp_path, rate_hz):
    channels = {name: values.copy() for name, values in rough_run(rate_hz).items()}
    channels["ws2_left_az"][2 * rate_hz] += 100
    channels["ws3_left_az"][-rate_hz // 4] = np.nan
    channels[BOX] = np.minimum(channels[BOX], np.sort(channels[BOX])[-rate_hz // 25])
    _, summary, rows = replayed(tmp_path, channels, rate_hz)
    for kind, name in (("removed", "ws2_left_az"), ("missing", "ws3_left_az"), ("clipped", BOX)):
        assert 1 <= rows[name][f"{kind}_samples"] == summary[f"{kind}_samples"] < 20


@pytest.mark.parametrize(
    ("change", "fault"), [("spikes", "spiking"), ("clip", "saturated"), ("freeze", "stuck")]
)
def test_faults_are_named_though_the_log_is_resampled(tmp_path, change, fault):
    channels = dict(rough_run(512))
    sound = channels[BOX]
    channels[BOX] = {
        "spikes": sound + 200 * (np.arange(len(sound)) % 300 == 299),
        "clip": np.clip(sound, *np.percentile(sound, [5, 95])),
        "freeze": np.where(np.arange(len(sound)) < 2000, sound, sound[2000]),
    }[change]
    alarms, _, _ = replayed(tmp_path, channels, 512)
    assert [(alarm.subject, alarm.evidence["fault"]) for alarm in alarms] == [(BOX, fault)]


@pytest.mark.parametrize("rate_hz", [200, 512])
@pytest.mark.parametrize("kind", ["sparse", "repeated"])
def test_a_speed_once_a_second_is_sound(tmp_path, rate_hz, kind):
    channels = dict(rough_run(rate_hz))
    fixes = channels["speed_m_s"][::rate_hz].repeat(rate_hz)[: len(channels[BOX])]
    between = (np.arange(len(fixes)) % rate_hz > 0) & (kind == "sparse")
    alarms, _, rows = replayed(tmp_path, channels | {"speed_m_s": np.where(between, np.nan, fixes)}, rate_hz)
    assert alarms == []
    assert rows["speed_m_s"]["removed_samples"] == 0
    assert rows["speed_m_s"]["missing_samples"] <= 200  # After the last fix.
