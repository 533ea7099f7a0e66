"""The command, around a toy fit: the gain and offset of an isolator's fx_N against a reference cell."""

import math
import shutil
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

from firmware_bridge.errors import RidewatchError
from monitor.cli.main import app
from monitor.commissioning import vehicle, whole_logs
from monitor.config.loading import load_config
from monitor.framework.commissioning import Commissioned, Curves, Figure, FittedValue, UnsuitableRunError
from tests.support.isolators import isolator_test
from tests.support.running import write_log

GAIN = 1.25
REFERENCE = {"reference_N": "N"}


def toy_fit(job):
    log = job.read_logs(also=REFERENCE)[0]
    if "reference_N" not in log.channels:
        raise UnsuitableRunError("there is no reference cell", "a run with one")
    job.progress("Fitting the gain", 0.5)
    half, reference = len(log) // 2, log.column("reference_N")
    (scale, offset), covariance = np.polyfit(log.column("fx_N")[:half], reference[:half], 1, cov=True)
    changes = {"channels": {"fx_N": {"scale": scale, "offset": offset}}}
    refitted = job.read_logs(also=REFERENCE, changes=changes)[0]
    before, after = ((block.column("fx_N") - reference)[half:] for block in (log, refitted))
    return Commissioned(
        changes,
        [
            FittedValue("Load cells", "fx_N gain", "", 1, scale, covariance[0, 0] ** 0.5),
            FittedValue("Load cells", "fy_N <gain>", "", 1, 1, 0.1, identified=False),
        ],
        [Figure("Error of fx_N", "N", before.std(), after.std())],
        "the second half",
        [Curves("Error", "Time, s", "Force, N", log.time_s[half:], before, after)],
        warnings=["The cell is far off.\nname = 'injected'"],
        comments={"channels": "Against the reference cell."},
    )


@pytest.fixture(scope="module")
def channels():
    _, channels, _ = isolator_test(seconds=4)
    noise_N = np.random.default_rng(0).normal(0, 100, len(channels["fx_N"]))
    return channels | {"fx_N": channels["fx_N"] / GAIN + noise_N, "reference_N": channels["fx_N"]}


@pytest.fixture
def commission(tmp_path, monkeypatch, channels):
    """Runs the command in a folder with log.csv. Keywords replace fields of the toy fit's result."""
    monkeypatch.chdir(tmp_path)
    write_log(tmp_path / "log.csv", np.arange(len(channels["fx_N"])) / 200, channels)

    def run(*logs, config="isolator", out="fit.toml", fit=toy_fit, **fields):
        module = SimpleNamespace(commission=lambda job: replace(fit(job), **fields))
        monkeypatch.setattr(vehicle, "commissioning_of", lambda _: module)
        arguments = ["commission", *(logs or ["log.csv"]), "--config", config, "--out", out]
        return CliRunner().invoke(app, arguments, catch_exceptions=False).output

    return run


def test_the_file_works_from_elsewhere_moved_and_extended(commission, tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/start.toml").write_text('extends = "isolator"\nname = "pier 4"\n')
    output = commission(config="site/start.toml", out="site/fits/fit.toml")
    assert "Fitting the gain" in output and "Warning: The cell is far off" in output
    shutil.move(tmp_path / "site", tmp_path / "moved")
    (tmp_path / "further.toml").write_text('extends = "moved/fits/fit.toml"\nrate_hz = 100\n')
    monkeypatch.chdir(tmp_path / "moved")
    config = load_config("../further.toml")
    assert (config.name, config.rate_hz) == ("pier 4", 100)
    assert config.channels["fx_N"].scale == pytest.approx(GAIN, rel=1e-3)
    text = (tmp_path / "moved/fits/fit.toml").read_text()
    assert "# Against the reference cell.\n[channels]\nfx_N = { scale = 1.2" in text
    page = (tmp_path / "moved/fits/fit.html").read_text(encoding="utf-8")
    assert "fy_N &lt;gain&gt;" in page and "not identified" in page and "<svg" in page
    assert "1 of 2 values" in page and "was not written" not in page


def test_a_starting_file_named_like_a_preset_is_not_taken_for_it(commission, tmp_path):
    (tmp_path / "metro").write_text('extends = "isolator"\n')
    commission(config="./metro", curves=())
    assert load_config("fit.toml").vehicle.kind == "isolator"


@pytest.mark.parametrize(
    ("figures", "cause"),
    [
        ([Figure("Good", "", 2, 1), Figure("Bad", "deg", 0.364, 6.5)], "Bad: 0.364 deg before, 6.50 deg"),
        ([Figure("Good", "", 2, 1), Figure("Silent", "", 1, math.nan)], "Silent: 1 before, not known"),
        ([Figure("Aside", "", 2, 1, decides=False)], "could not be checked"),
    ],
)
def test_a_worse_or_unchecked_fit_leaves_only_its_page(commission, tmp_path, figures, cause):
    with pytest.raises(RidewatchError, match=cause):
        commission(figures=figures, curves=())
    assert not (tmp_path / "fit.toml").exists()
    assert "was not written" in (tmp_path / "fit.html").read_text(encoding="utf-8")
    harmless = [Figure("Same", "", 1, 1.01, tolerance=0.02), Figure("Aside", "", 1, 9, decides=False)]
    commission(figures=harmless, curves=())
    assert (tmp_path / "fit.toml").exists()
    assert "was not written" not in (tmp_path / "fit.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("load_N", [-1.0, math.nan])
def test_changes_that_do_not_load_are_not_written(commission, tmp_path, load_N):
    with pytest.raises(RidewatchError, match=r"nothing was written.*vehicle.load_N"):
        commission(changes={"vehicle": {"load_N": load_N}})
    assert [path.name for path in tmp_path.iterdir()] == ["log.csv"]


@pytest.mark.parametrize(
    ("mine", "out", "cause"),
    [
        ("fit.toml", "fit.toml", "exists already"),
        ("fit.html", "fit.toml", "would replace fit.html"),
        ("fits", "fits/fit.toml", "no folder"),
        ("other", "fit.html", "name of the page"),
        ("other", "coach", "for the preset"),
    ],
)
def test_a_bad_place_to_write_is_refused_before_the_fit(commission, tmp_path, mine, out, cause):
    (tmp_path / mine).write_text("mine")
    with pytest.raises(RidewatchError, match=cause):
        commission(out=out, fit=lambda _: pytest.fail("The fit ran."))
    assert (tmp_path / mine).read_text() == "mine"


def test_unsuitable_logs_are_named(commission, tmp_path, monkeypatch, channels):
    time_s = np.arange(len(channels["fx_N"])) / 200
    for name, lacking in (("bare.csv", "reference_N"), ("blind.csv", "dy_m")):
        write_log(tmp_path / name, time_s, {key: x for key, x in channels.items() if key != lacking})
    with pytest.raises(
        RidewatchError, match=r"bare.csv: there is no reference cell. .* needs a run with one"
    ):
        commission("bare.csv")
    with pytest.raises(RidewatchError, match=r"blind\.csv has no channel dy_m"):
        commission("log.csv", "blind.csv")
    with pytest.raises(RidewatchError, match="given twice"):
        commission("log.csv", str(tmp_path / "log.csv"))
    monkeypatch.setattr(whole_logs, "MOST_SAMPLES", 1000)
    with pytest.raises(RidewatchError, match=r"bare.csv, with the logs before it, has more than the 1,000"):
        commission("log.csv", "bare.csv")


def test_a_replay_runs_under_the_changes(commission):
    def fit(job):
        log = job.read_logs()[0]
        changes = {"monitors": {"isolator": {"band_percent": np.float32(1), "raise_after_s": 0.1}}}
        usual, changed = (job.replay(log, tables) for tables in ({}, changes))
        assert len(usual.columns["isolator"]["mu_eff"]) == len(log)
        assert not usual.alarms and [alarm.subject for alarm in changed.alarms] == ["friction"]
        return toy_fit(job)

    assert "Wrote fit.toml" in commission(fit=fit, curves=())


@pytest.mark.parametrize(("preset", "advice"), [("isolator", "as it is"), ("suspension-rig", "identify")])
def test_a_kind_without_a_fit_is_refused(tmp_path, preset, advice):
    with pytest.raises(RidewatchError, match=f"cannot be commissioned; .*{advice}"):
        vehicle.commission(preset, [tmp_path / "log.csv"])
