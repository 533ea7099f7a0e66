from functools import cache

import numpy as np
import pytest
from scipy import signal
from scipy.linalg import expm
from typer.testing import CliRunner

from firmware_bridge.core import KalmanFilter, StateSpace
from firmware_bridge.errors import ConfigError, DesignError, InputError
from monitor.cli.main import app
from monitor.config.loading import load_config
from monitor.rail.track_alignment_kf.model import Suspension, wheelset_model
from monitor.rail.track_alignment_kf.published import (
    TrueRun,
    estimate_noise,
    identify_suspension,
    published_filter,
)
from tests.support.rail_sheets import rail_sheet
from tests.support.running import run_monitor, write_log
from tests.support.track_runs import RATE_HZ, TrackScore
from tests.support.true_motion import SPEED_M_S, as_true_run, true_motion_run

NAME = "track_alignment_kf"
SPEEDS = {"min_speed_kmh": 65, "top_speed_kmh": 80}
PAPERS = Suspension(7.95e5, 1.47e4, 4.12e6, 1.41e5)


@cache
def simulated():
    return true_motion_run(40, 1)


def config(**settings):
    return load_config("metro", {"monitors": {NAME: SPEEDS | settings}})


def identify(folder, channels):
    path = folder / "metro.toml"
    path.write_text(f'format_version = 1\nextends = "metro"\n[monitors.{NAME}]\nmethod = "published"\n')
    path.write_text(path.read_text() + "".join(f"{key} = {kmh}\n" for key, kmh in SPEEDS.items()))
    log = write_log(folder / "log.csv", np.arange(len(channels["ws1_gz"])) / RATE_HZ, channels)
    arguments = ["identify", log, "--config", path, "--monitor", NAME, "-o", folder / "out.toml"]
    CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    return str(folder / "out.toml")


def test_the_papers_suspension_and_the_sensors_noise_are_found_again():
    sheet, alignment_m = rail_sheet("metro"), simulated().channels["alignment_m"]
    model, time_s = wheelset_model(sheet, PAPERS, SPEED_M_S), np.arange(len(alignment_m)) / RATE_HZ
    alignment_m = alignment_m * np.minimum(time_s, 1)
    plant = model.a[:6, :6], model.a[:6, 6:], model.c[:3, :6], model.c[:3, 6:]
    _, readings, states = signal.lsim(plant, alignment_m, time_s)
    noise = np.array([0.1, 0.001, 0.05])
    readings += noise * np.random.default_rng(1).normal(size=readings.shape)
    run = TrueRun(SPEED_M_S, RATE_HZ, states[:, :3], alignment_m, readings)
    assert identify_suspension(sheet, run) == pytest.approx(PAPERS, rel=0.02)
    assert np.sqrt(np.diag(estimate_noise(sheet, PAPERS, run).r)) == pytest.approx([*noise, 0.005], rel=0.05)


def test_the_steady_gain_gives_what_the_papers_recursion_settles_at():
    sheet, run = rail_sheet("metro"), as_true_run(simulated().channels)
    values, model = estimate_noise(sheet, PAPERS, run), wheelset_model(sheet, PAPERS, SPEED_M_S)
    recursion = KalmanFilter(expm(model.a / RATE_HZ), model.c, values.q, values.r, P0=1e-6)
    theirs_m = recursion.run(np.pad(run.readings, ((0, 0), (0, 1)))).x[:, -1]
    ours_m = StateSpace(*published_filter(sheet, values, SPEED_M_S, RATE_HZ)).run(run.readings)[:, 0]
    assert ours_m[-1000:] == pytest.approx(theirs_m[-1000:], abs=1e-8)


def test_identify_writes_values_that_the_published_method_runs_on(tmp_path):
    result = run_monitor(identify(tmp_path, simulated().channels), NAME, simulated().channels)
    score = TrackScore(result, simulated(), "alignment")
    assert (score.covered, result.alarms) == (1, [])
    assert score.relative(3, 25) < 0.85
    assert score.within_bounds("d1") > 0.85


def test_the_filter_ignores_later_readings_and_the_blocks():
    channels = simulated().channels
    later = np.arange(len(channels["ws1_gz"])) >= 30 * RATE_HZ
    whole = run_monitor(config(method="filter"), NAME, channels)
    other = run_monitor(
        config(method="filter"), NAME, channels | {"ws1_gz": channels["ws1_gz"] * (1 + later / 5)}, None, 77
    )
    before = whole["distance_m"] < 29.8 * SPEED_M_S
    np.testing.assert_array_equal(other["alignment_mm"][before], whole["alignment_mm"][before])
    assert TrackScore(whole, simulated(), "alignment").relative(3, 25) < 0.85


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"bogie1_y_m": None}, "lacks bogie1_y_m"),
        ({"speed_m_s": np.linspace(15, 25, 40 * RATE_HZ)}, "one speed"),
    ],
)
def test_a_log_that_cannot_serve_is_refused(tmp_path, changed, cause):
    with pytest.raises(InputError, match=cause):
        identify(tmp_path, {n: v for n, v in (simulated().channels | changed).items() if v is not None})


def test_missing_or_misshapen_values_are_refused():
    with pytest.raises(DesignError, match="no values for 200 Hz"):
        run_monitor(config(method="published"), NAME, simulated().channels)
    with pytest.raises(ConfigError, match="q must have 7 rows"):
        config(published={"rate_hz": 200, **PAPERS._asdict(), "q": [[1.0]], "r": np.eye(4).tolist()})
