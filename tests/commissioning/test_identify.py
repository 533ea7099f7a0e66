from functools import cache

import numpy as np
import pytest

from firmware_bridge.errors import RidewatchError
from monitor.commissioning import identification, whole_logs
from monitor.config.loading import load_config
from tests.support.driving import drive, slalom
from tests.support.running import ridewatch, write_log

FRONT_N_PER_RAD, REAR_N_PER_RAD, FRICTION = 110_000, 230_000, 0.75


@cache
def commissioning_run(steer_deg=6):
    """The sedan on other tyres than its sheet's."""
    tyres = {
        f"{axle}_tyres": {"cornering_stiffness_N_per_rad": stiffness, "peak_friction": FRICTION}
        for axle, stiffness in (("front", FRONT_N_PER_RAD), ("rear", REAR_N_PER_RAD))
    }
    sheet = load_config("sedan", {"vehicle": tyres}).vehicle
    return drive(
        30, sheet=sheet, mismatch=0, roll_deg_per_g=6, speed_kmh=70, steer_deg=slalom(steer_deg, 30, 0.15)
    )


def log_with_reference(folder, run, factor=1.0):
    reference = {"sideslip_rad": factor * run.truth["truth"]["sideslip_rad"]}
    return write_log(folder / "log.csv", run.time_s, run.channels | reference)


def test_it_writes_a_file_that_extends_the_users_own_with_the_plants_tyres(tmp_path):
    run = commissioning_run()
    log = write_log(tmp_path / "log.csv", run.time_s + 100, run.channels)
    slower = slice(150, None, 5)
    sideslip_deg = np.degrees(run.truth["truth"]["sideslip_rad"][slower])
    reference = write_log(tmp_path / "gnss.csv", run.time_s[slower] + 100, {"beta": sideslip_deg})
    mine, out = tmp_path / "mine.toml", tmp_path / "fits" / "tyres.toml"
    mine.write_text(
        'extends = "sedan"\nname = "mine"\n[channels.sideslip_rad]\nsignal = "beta"\nunit = "deg"\n'
    )
    done = ridewatch("identify", log, "--config", mine, "--reference", reference, "--out", out)
    assert done.returncode == 0, done.stderr
    assert "held out" in done.stdout
    fitted = load_config(out)
    front, rear = fitted.vehicle.front_tyres, fitted.vehicle.rear_tyres
    assert fitted.name == "mine"
    # The plant's brush tyres bend from the origin on, so the curve that fits best starts less steeply.
    assert 0.8 < front.cornering_stiffness_N_per_rad / FRONT_N_PER_RAD < 1
    assert 0.8 < rear.cornering_stiffness_N_per_rad / REAR_N_PER_RAD < 1
    assert front.peak_friction == pytest.approx(FRICTION, rel=0.1)
    assert fitted.vehicle.roll_deg_per_g == pytest.approx(6, abs=1)

    written = out.read_text()
    again = ridewatch("identify", log, "--config", mine, "--out", out)
    assert (again.returncode, out.read_text()) == (1, written)


def test_a_gentle_drive_leaves_the_peak_alone(tmp_path):
    found = identification.identify("sedan", None, log_with_reference(tmp_path, commissioning_run(1.8)), None)
    assert list(found.changes["vehicle"]["front_tyres"]) == ["cornering_stiffness_N_per_rad"]
    assert "never worked hard" in found.report[0]


@pytest.mark.parametrize(
    ("steer_deg", "factor", "cause"),
    [
        (6, -1, "check the sign"),
        (6, 57.3, "check the sign"),
        (6, np.nan, "only 0.0 s"),
        (0.1, 1, "only 0.0 s"),
    ],
)
def test_a_log_that_cannot_tell_is_refused(tmp_path, steer_deg, factor, cause):
    log = log_with_reference(tmp_path, commissioning_run(steer_deg), factor)
    with pytest.raises(RidewatchError, match=f"log.csv: .*{cause}"):
        identification.identify("sedan", None, log, None)


def test_what_is_missing_or_too_long_is_named(tmp_path, monkeypatch):
    run = commissioning_run()
    log = write_log(tmp_path / "log.csv", run.time_s, run.channels)
    with pytest.raises(RidewatchError, match=r"no channel sideslip_rad.*--reference"):
        identification.identify("sedan", None, log, None)
    with pytest.raises(RidewatchError, match=r"--monitor with one of: .*sideslip"):
        identification.identify("sedan", "slip", log, None)
    monkeypatch.setattr(whole_logs, "MOST_SAMPLES", 1000)
    with pytest.raises(RidewatchError, match="more than the 1,000 samples"):
        identification.identify("sedan", None, log, None)
