"""Sideslip, tyre forces and friction on two simulated cars and four real ones."""

import numpy as np

from monitor.config.loading import load_config
from monitor.rig.road import WHEELS
from monitor.rig.scenario import ScenarioFile, read_scenario, simulate_scenario
from tests.support.driving import SEDAN, country_road, drive, slalom
from tests.support.multibody_car import multibody_config, multibody_slalom
from tests.support.running import run_monitor
from tests.validation import study_recordings
from tests.validation.bounds import with_bounds
from tests.validation.other_cars import read, rms, rows_of_other_cars
from tests.validation.reference_data import SHARED, absent
from tests.validation.row import Row

RACER_LAPS = SHARED / "referee" / "cases" / "racer-laps"
LEVEL = {"grade_percent": 0.5, "banking_percent": 0}
AS_IN_THE_PAPER = load_config(
    "sedan",
    {"monitors": {"sideslip": LEVEL, "sideslip_tyre_free": LEVEL}, "vehicle": {"accelerometer_x_m": 0}},
)
"""On level ground, with the accelerometer known to be at the centre of gravity."""
QUANTITIES = ("sideslip_rad", "ay_m_s2", "yaw_rate_rad_s", *(f"fy_{wheel}_N" for wheel in WHEELS))
TORDELA = {
    1: (0.0555, 0.0300, 0.0366, 0.0502, 0.0591, 0.0509, 0.0353),
    2: (0.0285, 0.0095, 0.0362, 0.0286, 0.0235, 0.0624, 0.0198),
    3: (0.0422, 0.0107, 0.0362, 0.0361, 0.0339, 0.0405, 0.0159),
}
LAST_DROP_S = 20
SENSOR_SEEDS = range(5)
RACER = load_config("racer")
UNITS = RACER.vehicle.channel_units()
ROAD_SEEDS = (range(1000, 1030), range(2000, 2030), range(3000, 3030))
"""The last two sets had no part in choosing the filter's constants."""


def covered(errors, sigmas):
    """The share of the known estimates whose error lies within the stated 95 % bound."""
    return np.mean((np.abs(errors) < 1.96 * sigmas)[np.isfinite(sigmas)])


def pooled(pairs, name, sigma):
    errors = np.concatenate([result[name] - truth[name] for result, truth in pairs])
    return errors, np.concatenate([result[sigma] for result, _ in pairs])


def step_steers():
    for number, figures in TORDELA.items():
        case, source = f"step steer {number}", f"Tordela, table 4.{7 + number}"
        tables = read_scenario(f"step-steer-{number}").tables
        runs = [
            simulate_scenario(ScenarioFile(**tables | {"seed": seed}), SEDAN.vehicle, SEDAN.rate_hz)
            for seed in SENSOR_SEEDS
        ]
        level, hilly = (
            [(run_monitor(config, "sideslip", run.channels), run.truth["truth"]) for run in runs]
            for config in (AS_IN_THE_PAPER, SEDAN)
        )

        def normalised(pairs, name):
            return np.mean([rms(result[name] - truth[name]) / np.ptp(truth[name]) for result, truth in pairs])

        for name, figure in zip(QUANTITIES, figures, strict=True):
            yield Row(case, f"{name}, RMS error over range", normalised(level, name), figure, source)
        yield Row(
            case,
            "sideslip_rad, with the default settings",
            normalised(hilly, QUANTITIES[0]),
            figures[0],
            source,
        )
        sideslip = pooled(level, "sideslip_rad", "sideslip_sigma_rad")
        friction = pooled(level, "friction_right", "friction_right_sigma")
        forces = np.hstack([pooled(level, f"fy_{wheel}_N", f"fy_{wheel}_sigma_N") for wheel in WHEELS])
        yield Row(case, "sideslip, RMS error in degrees", np.degrees(rms(sideslip[0])))
        yield Row(case, "outer friction, RMS error", rms(friction[0]))
        for name, pair in (("sideslip", sideslip), ("outer friction", friction), ("tyre forces", forces)):
            yield Row(case, f"{name}, share within the 95 % bound", covered(*pair), 0.95)
        alarmed = sum(bool(result.raised()) for result, _ in level)
        expected = len(runs) * (number > 1)
        yield Row(case, "runs with an alarm", alarmed, expected)
        for factor in (0.85, 1, 1.15):
            logs = (run.channels | {"steer_rad": factor * run.channels["steer_rad"]} for run in runs)
            times_s = [alarm.time_s for log in logs for alarm in run_monitor(SEDAN, "sideslip", log).raised()]
            yield Row(case, f"alarms with the steering x {factor}", len(times_s), expected)
            if times_s:
                yield Row(case, f"slowest alarm with the steering x {factor}, s", max(times_s) - LAST_DROP_S)


def country_roads(seeds):
    case, runs = f"30 dry country roads from seed {seeds[0]}", [country_road(seed) for seed in seeds]
    pairs = [(run_monitor(SEDAN, "sideslip", run.channels), run.truth["truth"]) for run in runs]
    errors, sigmas = pooled(pairs, "sideslip_rad", "sideslip_sigma_rad")
    yield Row(case, "sideslip, RMS error in degrees", np.degrees(rms(errors)))
    yield Row(case, "sideslip, share within the 95 % bound", covered(errors, sigmas), 0.95)
    yield Row(case, "false alarms", sum(len(result.raised()) for result, _ in pairs))


def slaloms_on_snow():
    for steer_deg in (1.5, 2, 2.5, 3, 4):
        run = drive(30, speed_kmh=50, steer_deg=slalom(steer_deg, 30), friction_left=0.3, friction_right=0.3)
        raised = run_monitor(SEDAN, "sideslip", run.channels).raised()
        used = np.abs(run.truth["truth"]["ay_m_s2"]).max() / (0.3 * 9.81)
        case = f"slalom of {steer_deg} deg that uses {used:.0%} of friction 0.3"
        yield Row(case, "runs with an alarm", int(bool(raised)), 1)
        if raised:
            yield Row(case, "seconds to the alarm", raised[0].time_s - 1)


def multibody():
    for speed_m_s, steer_deg, friction in ((20, 1.0, 1.05), (20, 3.0, 1.05), (15, 2.8, 0.4)):
        case = f"CommonRoad, {steer_deg} deg at {speed_m_s} m/s, friction {friction}"
        channels, sideslip_rad = multibody_slalom(speed_m_s, steer_deg, friction)
        result = run_monitor(multibody_config(), "sideslip", channels)
        errors = result["sideslip_rad"] - sideslip_rad
        yield Row(case, "sideslip, RMS error in degrees", np.degrees(rms(errors)))
        yield Row(case, "sideslip, RMS error over range", rms(errors) / np.ptp(sideslip_rad))
        yield Row(case, "share within the 95 % bound", covered(errors, result["sideslip_sigma_rad"]), 0.95)
        known = np.r_[result["friction_left"], result["friction_right"]]
        if np.isfinite(known).any():
            yield Row(case, "friction, median", np.nanmedian(known), friction)
        yield Row(case, "alarms", len(result.raised()))


def real_cars_absent():
    return absent("real cars", RACER_LAPS, study_recordings.LOG)


def racer_laps():
    """The channels and the true sideslip."""
    truth = read(RACER_LAPS / "truth.csv.gz", RACER, {"sideslip_rad": "rad"})
    return read(RACER_LAPS / "log.csv.gz", RACER, UNITS), truth


def real_cars():
    if lack := real_cars_absent():
        yield lack
        return
    channels, truth = racer_laps()
    result = run_monitor(RACER, "sideslip", channels)
    errors = result["sideslip_rad"] - truth["sideslip_rad"]
    case = "Ferrari 250 LM, measured"
    yield Row(case, "sideslip, RMS error in degrees", np.degrees(rms(errors)))
    yield Row(case, "share within the 95 % bound", covered(errors, result["sideslip_sigma_rad"]), 0.95)
    yield Row(case, "alarms", len(result.raised()))

    result = run_monitor(
        SEDAN, "sideslip", read(study_recordings.LOG, study_recordings.documented_inputs(), UNITS)
    )
    case = "Toyota RAV4, measured"
    yield Row(case, "per cent valid", result.summary["valid_percent"])
    yield Row(case, "per cent with friction known", result.summary["friction_known_percent"])
    yield Row(case, "alarms", len(result.raised()))


def measured_rows():
    yield from step_steers()
    for seeds in ROAD_SEEDS:
        yield from country_roads(seeds)
    for part in (slaloms_on_snow, multibody, real_cars):
        yield from part()
    yield from rows_of_other_cars("sideslip")


def rows():
    return with_bounds(measured_rows(), __file__)
