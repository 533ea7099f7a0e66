"""The shared stage against closed forms, fed with exact profiles."""

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.integrate import cumulative_trapezoid

from monitor.framework.line import Line
from monitor.framework.records import Block
from monitor.rail.geometry.stage import GeometryStage, Profile
from tests.support.mapped_runs import course, degrees, feature, write_map
from tests.support.mapped_runs import run as mapped_run
from tests.support.rail_sheets import rail_sheet
from tests.support.running import MonitorRun

RATE_HZ, SPEED_M_S = 80, 20
PATH_M = np.arange(0, 3000, 0.25)
MIDDLE = (PATH_M > 1200) & (PATH_M < 1800)
LAG_CELLS = 400


def stage_run(line=None, channels=None, sigma_mm=0.05, piece=1000, **profiles_mm):
    """One sample a cell. The estimates arrive 100 m after their samples."""
    stage = GeometryStage("test", rail_sheet("metro"), line or Line(), RATE_HZ, list(profiles_mm))
    channels = {"speed_m_s": np.full_like(PATH_M, SPEED_M_S)} | (channels or {})
    samples = Block(tuple(channels), PATH_M / SPEED_M_S, np.column_stack(list(channels.values())))
    outputs = []
    for start in range(0, len(PATH_M) + LAG_CELLS, piece):
        stage.follow(samples.cut(start, start + piece))
        cells = slice(max(start - LAG_CELLS, 0), max(start + piece - LAG_CELLS, 0))
        profiles = {q: Profile(mm[cells], sigma_mm, [sigma_mm] * 3) for q, mm in profiles_mm.items()}
        stage.push((start + piece) / RATE_HZ, PATH_M[cells], profiles)
        outputs.append(stage.take())
    outputs.append(stage.flush())
    rows = np.concatenate([output.rows for output in outputs if output.rows is not None])
    columns = dict(zip((column.name for column in stage.columns()), rows.T, strict=True))
    return MonitorRun(columns, [a for output in outputs for a in output.alarms], stage.summary(), {})


def wave(length_m, amplitude_mm=1.0):
    return amplitude_mm * np.sin(2 * np.pi * PATH_M / length_m)


def bump(at_m, size_mm, length_m=6):
    return size_mm * np.cos(np.pi * np.clip((PATH_M - at_m) / length_m, -0.5, 0.5)) ** 2


def test_each_band_keeps_its_own_wave_without_phase_shift():
    waves = {"d1": wave(8), "d2": wave(42), "d3": wave(120)}
    run = stage_run(level=sum(waves.values()))
    for band, expected in waves.items():
        assert run[f"level_{band}_mm"][MIDDLE] == pytest.approx(expected[MIDDLE], abs=0.02)


@pytest.mark.parametrize("length_m", [5, 10])
def test_sections_twist_and_chords_meet_their_closed_forms(length_m):
    run = stage_run(alignment=wave(length_m), cross_level=wave(length_m))
    assert run["alignment_sd_mm"][MIDDLE] == pytest.approx(np.sqrt(0.5), rel=0.01)
    twist = 2 * np.sin(3 * np.pi / length_m) * np.cos(2 * np.pi * PATH_M / length_m)
    assert run["twist_mm"][MIDDLE] == pytest.approx(twist[MIDDLE], abs=1e-9)
    for feet in (31, 62):
        offset = (1 - np.cos(np.pi * feet * 0.3048 / length_m)) * wave(length_m)
        assert run[f"alignment_chord{feet}ft_mm"][MIDDLE] == pytest.approx(offset[MIDDLE], abs=0.015)


def test_each_defect_raises_one_alarm_long_before_its_row():
    run = stage_run(piece=40, level=bump(500, -20), alignment=bump(900, 35), cross_level=bump(1500, 9))
    found = [(a.subject, a.severity, round(a.distance_m, -1)) for a in run.alarms if "_sd" not in a.subject]
    assert found == [
        ("level", "intervention", 500),
        ("alignment", "immediate", 900),
        ("twist", "alert", 1500),
    ]
    for alarm in run.raised("level") + run.raised("twist"):
        assert alarm.time_s * SPEED_M_S - 100 - alarm.distance_m < 150
    assert run.summary["defects"] == 3


def test_a_steep_ramp_of_cant_is_one_twist_alarm():
    run = stage_run(cross_level=3 * np.clip(PATH_M - 500, 0, 40) + wave(14, 0.3))
    assert [alarm.subject for alarm in run.alarms] == ["twist"]


def test_sections_lie_on_the_lines_own_200_m_and_noise_does_not_make_them_rough():
    rough = np.where((PATH_M > 450) & (PATH_M < 650), wave(10, 4.2), 0)
    line = Line(start_m=10_050, direction="decreasing")
    (alarm,) = stage_run(line, level=rough).alarms
    assert (alarm.subject, alarm.evidence["from_m"], alarm.evidence["to_m"]) == ("level_sd", 9400, 9600)
    assert alarm.evidence["size_mm"] == pytest.approx(4.2 / np.sqrt(2), rel=0.01)
    assert not stage_run(line, sigma_mm=1.5, level=rough).alarms


def test_limits_follow_the_line_speed_at_the_place():
    line = Line(start_m=1000, speed_changes=[[2000, 160], [3000, 80]])
    (alarm,) = stage_run(line, level=bump(500, 10) + bump(1500, 10) + bump(2500, 10)).alarms
    assert (alarm.distance_m, alarm.evidence["place_m"], alarm.evidence["limit_mm"]) == (1500, 2500, 6)
    with pytest.raises(ValidationError, match="must rise"):
        Line(speed_changes=[[2000, 160], [1000, 80]])


def test_a_defect_has_its_own_position_and_keeps_its_place_on_the_way_back():
    speed_m_s = np.where(PATH_M < 1500, SPEED_M_S, -SPEED_M_S)
    latitude = 59 + cumulative_trapezoid(speed_m_s, dx=1 / RATE_HZ, initial=0) / 111_400
    channels = {"speed_m_s": speed_m_s, "latitude_deg": latitude, "longitude_deg": np.full_like(PATH_M, 18)}
    alarms = stage_run(channels=channels, level=bump(1000, 20) + bump(2000, 20)).alarms
    assert [alarm.distance_m for alarm in alarms] == [1000, 2000]
    for alarm in alarms:
        assert alarm.evidence["place_m"] == pytest.approx(1000, abs=0.6)
        assert alarm.evidence["latitude_deg"] == pytest.approx(59 + 1000 / 111_400, abs=5e-6)


def test_on_a_map_rows_sections_and_limits_follow_the_chainage(tmp_path):
    points_m = course(6000)
    path = write_map(tmp_path, feature("Main", 12_000, 18_000, points_m))
    ride = mapped_run(points_m, 5000, [(0, 20 / 1.01), (150, 20 / 1.01)], -1, rate_hz=RATE_HZ)
    ride.fixes_m[ride.during(0, 10) | ride.during(60, 100)] = np.nan
    channels = dict(zip(("latitude_deg", "longitude_deg"), degrees(ride.fixes_m).T, strict=True))
    line = Line(map=path, speed_changes=[[15_000, 160], [16_000, 80]])
    run = stage_run(line, channels, level=bump(500, 10) + bump(1515, 10))
    assert run["place_m"] == pytest.approx(12_000 + ride.along_m, abs=6)
    assert np.diff(run["place_m"]) == pytest.approx(-0.25, abs=0.01)
    assert (
        (run["facing"] == -1).all()
        and (run["map_line"] == 1).all()
        and not np.isnan(run["latitude_deg"]).any()
    )
    (alarm,) = run.alarms
    assert (alarm.evidence["line"], alarm.evidence["limit_mm"]) == ("Main", 6)
    assert alarm.evidence["place_m"] == pytest.approx(15_500, abs=2 * alarm.evidence["place_sigma_m"])
    cut = stage_run(line, channels, piece=333, level=bump(500, 10) + bump(1515, 10))
    assert (cut["place_m"] == run["place_m"]).all() and cut.alarms[0].evidence == alarm.evidence


def test_a_receiver_without_a_fix_gives_no_position():
    run = stage_run(channels={"latitude_deg": 0 * PATH_M, "longitude_deg": 0 * PATH_M}, level=bump(900, 20))
    assert np.isnan(run["latitude_deg"]).all()
    assert "latitude_deg" not in run.alarms[0].evidence


@pytest.mark.parametrize(("radius_m", "transition_m"), [(135, 0.25), (100, 10), (-150, 0.25)])
def test_the_ends_of_a_curve_are_no_defects_but_a_kink_within_it_is(radius_m, transition_m):
    ends_m = [1000, 1000 + transition_m, 1400, 1400 + transition_m]
    curvature = np.interp(PATH_M, ends_m, [0, 1 / radius_m, 1 / radius_m, 0])
    line_mm = 1e3 * np.cumsum(np.cumsum(curvature)) * 0.25**2 + bump(1200, 15)
    gyro = {"bogie1_gz": SPEED_M_S * np.gradient(np.gradient(line_mm / 1e3, 0.25), 0.25)}
    fast = Line(speed_kmh=120)
    assert len(stage_run(fast, alignment=line_mm).raised("alignment")) > 1
    assert [a.distance_m for a in stage_run(fast, gyro, alignment=line_mm).raised("alignment")] == [1200]


def test_a_gap_empties_only_what_depends_on_it():
    run = stage_run(level=np.where(np.abs(PATH_M - 1500) < 5, np.nan, wave(10)))
    for name, reach_m in {"level_mm": 5, "level_d1_mm": 17.5, "level_d2_mm": 40, "level_d3_mm": 105}.items():
        assert np.isnan(run[name][MIDDLE]).sum() * 0.25 == pytest.approx(2 * reach_m, abs=0.5)


def test_rows_do_not_depend_on_the_pieces():
    whole, cut = (stage_run(piece=size, level=wave(9), alignment=wave(31)) for size in (20_000, 37))
    for name, column in whole.columns.items():
        np.testing.assert_array_equal(cut[name], column)
