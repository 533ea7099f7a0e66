import numpy as np
import pytest
from pydantic import ValidationError

from firmware_bridge.errors import InputError
from monitor.rig.rail import RailRun
from monitor.rig.rail.schedule import SpeedProfile
from monitor.rig.rail.settings import Track
from monitor.rig.rail.track import TrackGeometry
from tests.support.rail_plant import spectrum_ratios


def test_random_track_has_the_stated_spectra():
    assert spectrum_ratios(Track(), 100e3) == pytest.approx(1, abs=0.1)
    high = spectrum_ratios(Track(spectrum="high", scale=0.5), 40e3)[:, 0]
    assert high == pytest.approx(np.array([2.679, 2.891, 2.679]) / 4, rel=0.05)
    sloped = spectrum_ratios(Track(slope=1), 100e3, [(4.5, 5.5), (18, 22)]).mean(axis=0)
    assert sloped == pytest.approx([0.5, 2], rel=0.08)


def test_track_depends_on_place_and_its_own_seed_only():
    whole = TrackGeometry(Track(seed=4), 1).irregularities_m(-20_000, 20_000)
    assert np.array_equal(
        TrackGeometry(Track(seed=4), 2).irregularities_m(-7, 17_000), whole[:, 19_993:37_000]
    )
    bends = np.diff(whole[:3], 2)
    assert (np.abs(bends).max(axis=1) < 6 * bends.std(axis=1)).all(), "tiles join without a kink"
    assert not np.allclose(TrackGeometry(Track(), 1).irregularities_m(0, 99), whole[:, 20_000:20_099])


def test_defects_have_their_place_and_size():
    defects = [
        {"kind": kind, "at_m": 50, "size_mm": -9, "length_m": 12} for kind in ("level", "twist", "gauge")
    ]
    truth = TrackGeometry(Track(scale=0, gauge_change_mm=4, defects=defects), 0).truth(0, 400)
    assert truth["level_mm"][[176, 200, 224]] == pytest.approx([0, -9, 0])
    assert np.abs(truth["cross_level_mm"][12:] - truth["cross_level_mm"][:-12]).max() == pytest.approx(9)
    assert truth["gauge_mm"][[0, 200]] == pytest.approx([4, -5])
    assert not truth["alignment_mm"].any()


def test_measured_track_is_resampled_from_its_first_row(tmp_path):
    rows = [f"{7000 + place};{3 * np.sin(place / 3):.4f};1435".replace(".", ",") for place in range(100)]
    (tmp_path / "t.csv").write_text("\n".join(["Distance_m;LEVEL_MM;gauge_mm", *rows]), encoding="utf-16")
    truth = TrackGeometry(Track(file=tmp_path / "t.csv"), 0).truth(0, 600)
    assert truth["level_mm"][:396] == pytest.approx(3 * np.sin(truth["distance_m"][:396] / 3), abs=0.005)
    assert not truth["level_mm"][500:].any()
    assert not truth["gauge_mm"].any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("distance_m,level_mm\n0,1\n2,1\n2,1\n3,1\n", "turns back in row 3"),
        ("distance_m,height\n0,1\n2,1\n", "none of the columns"),
        ("distance_m,level_mm\n0,1\n2,9999\n", "beyond 200 mm in row 2"),
    ],
)
def test_bad_measured_track_is_refused(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        TrackGeometry(Track(file=tmp_path / "t.csv"), 0)


def test_place_speed_and_acceleration_agree():
    time_s = np.arange(-5000, 40_000) / 1000
    run = RailRun(speed_kmh=[[2, 36], [12, 0], [20, 0], [21, -3.6], [30, -36]])
    place_m, speed, acceleration = SpeedProfile(run).at(time_s)
    assert np.gradient(place_m, time_s) == pytest.approx(speed, abs=1e-5)
    assert np.gradient(speed, time_s) == pytest.approx(acceleration, abs=1e-3)
    assert (place_m[5000], speed[0], speed[12_000], speed[21_000], speed[-1]) == pytest.approx(
        (0, 10, 5, 0, -10)
    )


@pytest.mark.parametrize(
    ("run", "message"),
    [
        ({"speed_kmh": [[5, 10], [5, 20]]}, "must rise"),
        ({"conicity": 0.1, "profiles": {"wheel": "w", "rail": "r"}}, "not both"),
        ({"track": {"curves": [{"start_m": 0, "radius_m": 0}]}}, "at least 50 m"),
        ({"track": {"curves": [{"start_m": at, "radius_m": 500} for at in (0, 100)]}}, "starts before"),
    ],
)
def test_contradictory_settings_are_refused(run, message):
    with pytest.raises(ValidationError, match=message):
        RailRun(**run)
