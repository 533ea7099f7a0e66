"""`ride` against the closed forms of EN 12299, on signals whose answer is known."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from firmware_bridge.errors import ConfigError
from monitor.config.loading import load_config
from monitor.framework.comfort import continuous_class, mean_class
from monitor.rail.ride import weightings
from monitor.rail.ride.binding import RideFilter
from monitor.testbed.scenarios import load_scenario
from tests.support.floor import RATE_HZ, channels_of, floor, jolt, northwards
from tests.support.running import ridewatch, run_monitor, run_monitors, write_log

CONFIG = load_config("car-body", {"rate_hz": RATE_HZ})
COMFORT = ("cx_m_s2", "cy_m_s2", "cz_m_s2")


def closed_form(f, axis):
    """The gains in their real form, which shares nothing with the product's polynomials."""
    band = f**2 / np.sqrt(f**4 + 0.4**4) * 100**2 / np.sqrt(f**4 + 100**4)

    def resonance(corner, q):
        return np.hypot(1 - (f / corner) ** 2, f / (corner * q))

    if axis != "z":
        return band * np.hypot(1, f / 2) / resonance(2, 0.63)
    return band * np.hypot(1, f / 16) / resonance(16, 0.63) * 0.4 * resonance(2.5, 0.8) / resonance(4, 0.8)


def by_fourier(values, axis):
    spectrum = np.fft.rfft(values - values.mean()) * closed_form(
        np.fft.rfftfreq(len(values), 1 / RATE_HZ), axis
    )
    return np.fft.irfft(spectrum).std()


def ride(readings, config=CONFIG, block_samples=2048, **more):
    return run_monitor(config, "ride", channels_of(readings) | more, block_samples=block_samples)


def comfort(run):
    return np.column_stack([run[name] for name in COMFORT])


def test_the_weightings_have_their_published_gains():
    at_hz = np.array([1, 15.915])
    assert weightings.gain(weightings.WD, at_hz) == pytest.approx([1.011, 0.1261], rel=1e-3)
    assert weightings.gain(weightings.WB, at_hz) == pytest.approx([0.391, 0.921], rel=2e-3)


@pytest.mark.parametrize("rate_hz", [10, 50, 200, 333, 500, 5000])
def test_the_filters_follow_the_closed_forms_at_any_rate(rate_hz):
    design = {
        "rate_hz": rate_hz,
        "horizontal": weightings.discretised(weightings.WD, rate_hz),
        "vertical": weightings.discretised(weightings.WB, rate_hz),
    }
    impulse = np.zeros((30 * rate_hz, 3))
    impulse[2 * rate_hz] = 1
    gains = np.abs(np.fft.rfft(RideFilter(design).run(impulse).samples_m_s2, axis=0))
    f = np.fft.rfftfreq(len(impulse), 1 / rate_hz)
    band = (f >= 0.1) & (f <= min(100, 0.4 * rate_hz))
    for axis, gain in zip("xyz", gains.T, strict=True):
        assert gain[band] == pytest.approx(closed_form(f[band], axis), rel=0.005)


def test_tones_give_their_comfort_each_5_s_and_each_5_minutes():
    time_s = np.arange(601 * RATE_HZ) / RATE_HZ
    tones_hz, sizes = np.array([1.0, 2.0, 8.0]), np.array([0.1, 0.2, 0.4])
    # A tenth of the second period is twice as rough, which is what its 95th percentile sees.
    louder = 1 + ((time_s >= 400) & (time_s < 430))
    run = ride(louder[:, None] * sizes * np.sin(2 * np.pi * tones_hz * time_s[:, None]) + [0, 0, 9.81])
    due = sizes / np.sqrt(2) * [closed_form(f, axis) for f, axis in zip(tones_hz, "xyz", strict=True)]
    assert np.diff(run["time_s"]) == pytest.approx(5) and len(run["time_s"]) == 120
    assert comfort(run)[1:80] == pytest.approx(np.tile(due, (79, 1)), rel=0.005)
    assert np.flatnonzero(np.isfinite(run["mean_comfort"])).tolist() == [59, 119]
    assert run["mean_comfort"][[59, 119]] == pytest.approx(np.array([6, 12]) * np.linalg.norm(due), rel=0.005)
    assert [row[-1] for row in run.tables["mean_comfort"].rows] == ["comfortable", "uncomfortable"]
    # The filters ring on into one more window.
    assert run.summary["continuous_comfort"] == "comfortable 94 %, medium 1 %, less comfortable 5 %"


def test_the_classes_begin_at_their_edges():
    assert [mean_class(x) for x in (1.49, 1.5, 2.5, 3.5, 4.5)] == [
        *("very comfortable", "comfortable", "medium", "uncomfortable", "very uncomfortable")
    ]
    assert [continuous_class(x) for x in (0.19, 0.2, 0.3, 0.4)] == [
        *("very comfortable", "comfortable", "medium", "less comfortable")
    ]


@pytest.mark.parametrize(
    ("axis", "degrees", "words"),
    [
        ("x", 180, "-z is up;"),
        ("x", 90, "y is up;"),
        ("x", 30, "z is up, tilted by 30°"),
        ("y", 20, "tilted by 20°"),
    ],
)
def test_it_finds_which_way_is_up(axis, degrees, words):
    readings = floor(30)
    run = ride(Rotation.from_euler(axis, degrees, degrees=True).apply(readings))
    assert comfort(run) == pytest.approx(comfort(ride(readings)), rel=0.03)
    assert words in run.summary["axes"]


def test_with_x_upright_y_is_taken_for_forward():
    readings = floor(20)
    run = ride(readings[:, [2, 0, 1]])
    assert comfort(run) == pytest.approx(comfort(ride(readings)), rel=1e-6)
    assert run.summary["axes"] == "x is up; y is taken for forward"


def test_pulling_away_is_no_tilt():
    readings = floor(15)
    pulling = readings + np.array([1.1, 0, 0])
    assert comfort(ride(pulling)) == pytest.approx(comfort(ride(readings)), rel=0.01)


def test_a_sensor_that_is_turned_over_loses_a_window_and_finds_no_spot():
    readings = floor(40)
    moved = np.vstack([readings[: 17 * RATE_HZ], readings[17 * RATE_HZ :] * [1, -1, -1]])
    run = ride(moved, speed_m_s=np.full(len(moved), 20))
    assert np.isnan(run["cz_m_s2"]).tolist() == [window == 3 for window in range(8)]
    assert comfort(run)[4:] == pytest.approx(comfort(ride(readings))[4:], rel=0.01)
    assert not run.alarms and run.coverage.not_judged == {"the sensor was moved": 5}


def test_readings_without_gravity_serve_and_readings_in_g_do_not():
    readings = floor(20)
    assert comfort(ride(readings - [0, 0, 9.81])) == pytest.approx(comfort(ride(readings)), rel=0.01)
    for wrong in (ride(readings / 9.81), ride(readings / 9.81e-3)):
        assert np.isnan(comfort(wrong)).all() and "set each unit" in wrong.summary["axes"]
        assert wrong.coverage.not_judged == {"readings that are not in m/s2": 20}


def test_a_few_lost_samples_do_no_harm_and_a_gap_voids_its_window():
    readings = floor(30)
    holed = readings.copy()
    holed[::97, 1] = holed[11 * RATE_HZ : 13 * RATE_HZ] = np.nan
    found, due = comfort(ride(holed)), comfort(ride(readings))
    assert np.isnan(found[2]).all()
    assert np.delete(found, 2, axis=0) == pytest.approx(np.delete(due, 2, axis=0), rel=0.05)


def test_a_stuck_axis_is_no_smooth_ride():
    readings = floor(30)
    readings[12 * RATE_HZ :, 2] = readings[12 * RATE_HZ, 2]
    runs = run_monitors(CONFIG, ["ride"], channels_of(readings))
    assert [alarm.subject for alarm in runs["sensors"].raised()] == ["car_az"]
    assert np.isnan(runs["ride"]["cz_m_s2"][2:]).all()


def bumpy():
    """At 20 m/s: a dip at the edge of a window that both bogies meet, and a kick sideways."""
    return (
        floor(63)
        + jolt(63, 19.9, axis=2)
        + jolt(63, 20.8, axis=2, size_m_s2=2)
        + jolt(63, 61.5, axis=1, hz=2)
    )


@pytest.mark.parametrize("given", ["speed", "position", "both"])
def test_each_rough_spot_is_told_once_with_its_location(given):
    readings = bumpy()
    speed, position = (
        {"speed_m_s": np.full(len(readings), 20.0)},
        northwards(20 * np.arange(len(readings)) / RATE_HZ),
    )
    config = load_config(
        "car-body", {"rate_hz": RATE_HZ, "line": {"start_m": 5000, "direction": "decreasing"}}
    )
    run = ride(readings, config, **{"speed": speed, "position": position, "both": speed | position}[given])
    assert [alarm.evidence["direction"] for alarm in run.alarms] == ["vertical", "lateral"]
    assert len(run.tables["rough_spots"].rows) == run.summary["rough_spots"] == 2
    for alarm, at_m in zip(run.alarms, (398, 1230), strict=True):
        assert alarm.distance_m == pytest.approx(at_m, abs=6)
        assert alarm.evidence["place_m"] == pytest.approx(5000 - at_m, abs=6)
        if given != "speed":
            assert alarm.evidence["latitude_deg"] == pytest.approx(northwards(at_m)["latitude_deg"], abs=6e-5)


def test_a_jumping_fix_adds_no_distance():
    readings = bumpy()
    time_s = np.arange(len(readings)) / RATE_HZ
    position = northwards(20 * time_s + 300 * ((time_s > 34) & (time_s < 36)))
    assert ride(readings, **position).alarms[1].distance_m == pytest.approx(1230, abs=6)


def test_without_a_location_spots_are_listed_by_time_and_at_rest_not_at_all():
    readings = bumpy()
    run = ride(readings)
    assert not run.alarms
    assert [row[0] for row in run.tables["rough_spots"].rows] == pytest.approx([19.9, 61.5], abs=0.3)
    standing = ride(readings, speed_m_s=np.zeros(len(readings)))
    assert not (standing.alarms or standing.tables["rough_spots"].rows or standing.coverage.judged)
    assert standing.summary["mean_comfort"] is None


def test_a_long_rough_stretch_is_told_soon_and_again_only_where_it_is_much_worse():
    readings = (floor(150) - [0, 0, 9.81]) * [1, 1, 8] + [0, 0, 9.81] + jolt(150, 100, axis=2, size_m_s2=9)
    first, second = ride(readings, speed_m_s=np.full(len(readings), 20)).alarms
    assert first.time_s <= 36 and second.distance_m == pytest.approx(2000, abs=6)


def test_results_do_not_depend_on_the_blocks():
    readings = bumpy()
    position = northwards(20 * np.arange(len(readings)) / RATE_HZ)
    small, large = (ride(readings, block_samples=size, **position) for size in (37, 5000))
    np.testing.assert_equal(small.columns, large.columns)
    assert small.alarms == large.alarms and small.summary == large.summary


def test_a_whole_vehicle_uses_what_its_log_has():
    readings, speed = floor(20), {"speed_m_s": np.full(20 * RATE_HZ, 20)}
    run = run_monitor("coach", "ride", speed | {"car_rear_ay": readings[:, 1], "car_rear_az": readings[:, 2]})
    assert np.isnan(run["cx_m_s2"]).all() and run.summary["axes"] == "car_rear_ay, car_rear_az"
    for axis, column in (("y", 1), ("z", 2)):
        rms = np.sqrt(np.mean(run[f"c{axis}_m_s2"] ** 2))
        assert rms == pytest.approx(by_fourier(readings[:, column], axis), rel=0.02)
    without = run_monitor("metro", "ride", speed)
    assert not (len(without["time_s"]) or without.alarms or without.summary)
    assert without.coverage.not_judged == {"sensors missing or masked": 20}


def test_a_phone_s_log_works_and_says_what_its_rate_leaves_out(tmp_path):
    readings = floor(65, highest_hz=15) + jolt(65, 30, axis=2)
    time_s = np.arange(len(readings)) / RATE_HZ
    stamps_s = time_s[::4] + np.random.default_rng(1).uniform(-1e-3, 1e-3, len(time_s[::4]))
    upside_down = channels_of(readings[::4] * [1, -1, -1])
    fixes = {
        name: np.where(np.arange(len(stamps_s)) % 50, np.nan, degrees[::4])
        for name, degrees in northwards(20 * time_s).items()
    }
    done = ridewatch(
        "replay",
        write_log(tmp_path / "phone.csv", stamps_s, upside_down | fixes),
        "-c",
        "car-body",
        "-o",
        tmp_path,
    )
    assert done.returncode == 0, done.stderr
    assert "rate leaves out: 20 to 100 Hz, at 50 samples a second" in done.stdout
    facts = json.loads((tmp_path / "summary.json").read_text())["monitors"]["ride"]
    assert facts["mean_comfort"] == pytest.approx(ride(readings).summary["mean_comfort"], rel=0.03)
    (alarm,) = map(json.loads, (tmp_path / "alarms.jsonl").read_text().splitlines())
    assert alarm["place_m"] == pytest.approx(600, abs=25)
    assert alarm["latitude_deg"] == pytest.approx(northwards(600)["latitude_deg"], abs=2e-4)


def test_a_car_body_alone_is_not_simulated():
    with pytest.raises(ConfigError, match="car-body describes no whole vehicle"):
        load_scenario(None, config="car-body")
