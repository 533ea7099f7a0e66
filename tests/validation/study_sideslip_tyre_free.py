"""Sideslip and axle forces without tyre data, on two simulated cars and four real ones."""

import numpy as np

from monitor.config.loading import load_config
from monitor.rig.road import RoadRun, simulate_road
from tests.support.driving import SEDAN, country_road, measured, swerve
from tests.support.multibody_car import multibody_config, multibody_slalom
from tests.support.running import run_monitor
from tests.validation import study_recordings
from tests.validation.bounds import with_bounds
from tests.validation.other_cars import read, rms, rows_of_other_cars
from tests.validation.row import Row
from tests.validation.study_sideslip import (
    AS_IN_THE_PAPER,
    RACER,
    ROAD_SEEDS,
    SENSOR_SEEDS,
    UNITS,
    covered,
    pooled,
    racer_laps,
    real_cars_absent,
)

NAME = "sideslip_tyre_free"
QUANTITIES = ("sideslip_rad", "ay_m_s2", "yaw_rate_rad_s", "friction_at_least", "fy_front_N", "fy_rear_N")
TORDELA = {
    "4.11": (0.0022, 0.0046, 3.634e-4, 0.3185, 0.0151, 0.0130),
    "4.12": (0.0149, 0.0033, 0.0263, 0.3225, 0.0341, 0.0371),
}
FRICTION = 0.7
LIMIT_DEG = 6


def sideslip_rows(case, errors, sigmas):
    yield Row(case, "sideslip, RMS error in degrees", np.degrees(rms(errors)))
    yield Row(case, "sideslip, share within the 95 % bound", covered(errors, sigmas), 0.95)


def step_steer():
    """100 degrees at the steering wheel, through the paper's ratio of 27.6."""
    steer_deg = [[1, 0], [1.1, 100 / 27.6]]
    road = RoadRun(speed_kmh=50, steer_deg=steer_deg, friction_left=FRICTION, friction_right=FRICTION)
    run = simulate_road(SEDAN.vehicle, road, 10, SEDAN.rate_hz, seed=1)
    truth = run.truth["truth"] | {"friction_at_least": FRICTION}
    for axle in ("front", "rear"):
        truth[f"fy_{axle}_N"] = truth[f"fy_{axle}_left_N"] + truth[f"fy_{axle}_right_N"]
    noisy = [measured(run.channels, run.time_s, seed) for seed in SENSOR_SEEDS]
    for table, sensors, logs in (("4.11", "exact", [run.channels]), ("4.12", "typical", noisy)):
        case = f"step steer, {sensors} sensors"
        pairs = [(run_monitor(AS_IN_THE_PAPER, NAME, channels), truth) for channels in logs]
        for name, figure in zip(QUANTITIES, TORDELA[table], strict=True):
            error = rms([result[name] - truth[name] for result, _ in pairs]) / (
                np.ptp(truth[name]) or FRICTION
            )
            yield Row(case, f"{name}, RMS error over range", error, figure, f"Tordela, table {table}")
        yield from sideslip_rows(case, *pooled(pairs, "sideslip_rad", "sideslip_sigma_rad"))
        forces = np.hstack(
            [pooled(pairs, f"fy_{axle}_N", f"fy_{axle}_sigma_N") for axle in ("front", "rear")]
        )
        yield Row(case, "axle forces, share within the 95 % bound", covered(*forces), 0.95)


def country_roads():
    case, runs = "30 dry country roads", [country_road(seed) for seed in ROAD_SEEDS[1]]
    pairs = [(run_monitor(SEDAN, NAME, run.channels), run.truth["truth"]) for run in runs]
    yield from sideslip_rows(case, *pooled(pairs, "sideslip_rad", "sideslip_sigma_rad"))
    yield Row(case, "false alarms", sum(len(result.raised()) for result, _ in pairs))


def swerves():
    for friction, steer_deg in ((0.3, 3), (0.3, 4), (0.5, 2.5), (0.5, 4), (0.7, 5), (0.9, 4), (0.9, 6)):
        run = swerve(friction, steer_deg)
        result, truth = run_monitor(SEDAN, NAME, run.channels), run.truth["truth"]
        rear_m_s = truth["lateral_speed_m_s"] - SEDAN.vehicle.rear_axle_m * truth["yaw_rate_rad_s"]
        rear_deg = np.abs(np.degrees(np.arctan2(rear_m_s, run.channels["speed_m_s"])))
        case = f"swerve of {steer_deg} deg on friction {friction}, {rear_deg.max():.1f} deg at the rear"
        yield from sideslip_rows(case, *pooled([(result, truth)], "sideslip_rad", "sideslip_sigma_rad"))
        yield Row(case, "friction, lower bound", result.summary["most_friction_used"])
        sliding_s, raised = run.time_s[rear_deg > LIMIT_DEG], result.raised()
        if len(sliding_s):
            yield Row(case, "runs with an alarm", int(bool(raised)), 1)
            if raised:
                yield Row(case, "seconds to the alarm", raised[0].time_s - sliding_s[0])
        else:
            yield Row(case, "false alarms", len(raised))


def multibody():
    for speed_m_s, steer_deg, friction in ((20, 1.0, 1.05), (20, 3.0, 1.05), (15, 2.8, 0.4)):
        case = f"CommonRoad, {steer_deg} deg at {speed_m_s} m/s, friction {friction}"
        channels, sideslip_rad = multibody_slalom(speed_m_s, steer_deg, friction)
        result = run_monitor(multibody_config(), NAME, channels)
        yield from sideslip_rows(case, result["sideslip_rad"] - sideslip_rad, result["sideslip_sigma_rad"])
        yield Row(case, "friction, lower bound", result.summary["most_friction_used"])
        yield Row(case, "false alarms", len(result.raised()))


def real_cars():
    if lack := real_cars_absent():
        yield lack
        return
    channels, truth = racer_laps()
    defaults = load_config("racer", {"monitors": {NAME: False}})
    for case, config in (("measured", RACER), ("default settings", defaults)):
        case, result = f"Ferrari 250 LM, {case}", run_monitor(config, NAME, channels)
        yield from sideslip_rows(case, *pooled([(result, truth)], "sideslip_rad", "sideslip_sigma_rad"))
        load_N = RACER.vehicle.mass_kg * 9.81 * RACER.vehicle.front_axle_m / RACER.vehicle.wheelbase_m
        stiffness = load_N / result["rear_compliance_rad"][-1] / 1000
        yield Row(case, "rear stiffness learnt, kN/rad", stiffness, 120, "Leanza, Reina and Blanco-Claraco")
        yield Row(case, "alarms", len(result.raised()))

    result = run_monitor(SEDAN, NAME, read(study_recordings.LOG, study_recordings.documented_inputs(), UNITS))
    case = "Toyota RAV4, measured"
    yield Row(case, "per cent valid", result.summary["valid_percent"])
    yield Row(case, "largest sideslip in degrees", result.summary["largest_sideslip_deg"])
    yield Row(case, "alarms", len(result.raised()))


def measured_rows():
    for part in (step_steer, country_roads, swerves, multibody, real_cars):
        yield from part()
    yield from rows_of_other_cars(NAME)


def rows():
    return with_bounds(measured_rows(), __file__)
