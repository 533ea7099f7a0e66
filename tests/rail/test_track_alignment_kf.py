import tomllib
from functools import cache

import numpy as np
import pytest
from typer.testing import CliRunner

from firmware_bridge.errors import DesignError, InputError
from monitor.cli.main import app
from monitor.config.loading import load_config
from monitor.rail.track_alignment_kf.model import Suspension, wheelset_model
from tests.support.rail_sheets import rail_sheet
from tests.support.running import run_monitor, write_log
from tests.support.track_runs import RATE_HZ, TrackScore, track_run

NAME = "track_alignment_kf"
THREE = ("speed_m_s", "ws1_left_ay", "ws1_gz", "bogie1_ay")
SPEEDS = {"min_speed_kmh": 50, "top_speed_kmh": 80}
WORN = 0.16
"""A conicity a third above the sheet's, which calls for `identify`."""


@cache
def service(conicity=0.132):
    return track_run("metro", 70, speed_kmh=[[0, 60], [30, 72]], load_factor=1.15, conicity=conicity)


def monitor(run, block_samples=2048, **changed):
    channels = {name: run.channels[name] for name in THREE} | changed
    return run_monitor(
        load_config("metro", {"monitors": {NAME: SPEEDS}}), NAME, channels, None, block_samples
    )


def test_a_free_wheelset_hunts_at_klingels_wavelength():
    sheet = rail_sheet("metro")
    poles = np.linalg.eigvals(wheelset_model(sheet, Suspension(0, 0, 0, 0), 2.0).a)
    contact = sheet.contact
    klingel_rad_m = np.sqrt(contact.conicity / contact.wheel_radius_m / contact.half_contact_spacing_m)
    assert poles[np.abs(poles) < 10].imag.max() / 2.0 == pytest.approx(klingel_rad_m, rel=0.01)


def test_three_sensors_give_the_alignment_of_a_richer_plant_within_the_stated_bounds():
    result = monitor(service())
    score = TrackScore(result, service(), "alignment")
    assert (score.covered, result.alarms) == (1, [])
    assert score.relative(3, 25) < 0.48
    assert score.relative(25, 70) < 0.26
    assert min(score.within_bounds("d1"), score.within_bounds("d2")) > 0.85


def test_a_curve_raises_nothing_and_a_kink_after_it_one_alarm():
    curve = {"start_m": 400, "radius_m": 400, "length_m": 200, "cant_mm": 100}
    kink = {"kind": "alignment", "at_m": 1000, "size_mm": 36, "length_m": 14}
    run = track_run("metro", 65, speed_kmh=65, track={"curves": [curve], "defects": [kink]})
    assert [alarm.distance_m for alarm in monitor(run).raised("alignment")] == pytest.approx([1000], abs=3)


def test_results_do_not_depend_on_the_blocks():
    whole, cut = (monitor(service(), size) for size in (20000, 7))
    for name, column in whole.columns.items():
        np.testing.assert_array_equal(cut[name], column)


@pytest.mark.parametrize("lost", THREE)
def test_an_outage_leaves_empty_cells_and_no_alarm(lost):
    values = service().channels[lost].copy()
    values[30 * RATE_HZ : 34 * RATE_HZ] = np.nan
    result = monitor(service(), **{lost: values})
    assert 0.8 < TrackScore(result, service(), "alignment").covered < 0.97
    assert not result.alarms


@pytest.mark.parametrize("samples", [1, 2, 900])
def test_a_short_log_gives_rows_up_to_its_end(samples):
    result = monitor(service(), **{name: service().channels[name][:samples] for name in THREE})
    assert result["distance_m"][-1] == pytest.approx(result.summary["distance_m"], abs=0.3)


def test_a_missing_sensor_is_named():
    with pytest.raises(DesignError, match="measures gz on ws1"):
        run_monitor("metro", NAME, {name: service().channels[name] for name in THREE if name != "ws1_gz"})


def identify(folder, alignment_mm):
    run, config = service(WORN), folder / "metro.toml"
    config.write_text(f'format_version = 1\nextends = "metro"\n[monitors.{NAME}]\n')
    config.write_text(config.read_text() + "".join(f"{key} = {kmh}\n" for key, kmh in SPEEDS.items()))
    channels = {name: run.channels[name] for name in THREE}
    log = write_log(folder / "log.csv", np.arange(len(channels["ws1_gz"])) / RATE_HZ, channels)
    table = np.column_stack([run.distance_m + 37, alignment_mm])
    np.savetxt(folder / "car.csv", table, delimiter=",", header="distance_m,alignment_mm", comments="")
    arguments = [
        "identify",
        log,
        "--config",
        config,
        "--reference",
        folder / "car.csv",
        "-o",
        folder / "out.toml",
    ]
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)


def test_identify_finds_the_references_offset_and_lowers_the_error_on_another_track(tmp_path):
    identify(tmp_path, service().track["alignment_mm"])
    text = (tmp_path / "out.toml").read_text()
    assert float(text.split("the log's by ")[1].split(" m")[0]) == pytest.approx(37, abs=0.5)
    assert tomllib.loads(text)["monitors"][NAME]["identified"]["speed_kmh"] == pytest.approx(72, abs=3)
    other = track_run("metro", 60, seed=2, speed_kmh=70, conicity=WORN)
    after = run_monitor(str(tmp_path / "out.toml"), NAME, {name: other.channels[name] for name in THREE})
    errors = [TrackScore(result, other, "alignment").relative(3, 70) for result in (monitor(other), after)]
    assert errors[1] < errors[0]


def test_identify_refuses_the_reference_of_another_track(tmp_path):
    with pytest.raises(InputError, match="does not match the log's track"):
        identify(tmp_path, service().track["alignment_mm"][::-1])
