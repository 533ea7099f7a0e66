"""Cars that differ from their sheets, before and after commissioning, for both sideslip studies."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import tomli_w
from scipy.signal import butter, filtfilt

from monitor.commissioning.vehicle import commission, plain
from monitor.config.loading import load_config
from monitor.inputs.logs.log_feed import open_log
from tests.support.driving import SEDAN
from tests.support.inputs import joined
from tests.support.misfitted_car import steady_formula_rad, town_drive
from tests.support.multibody_car import multibody_config, multibody_slalom
from tests.support.running import run_monitors, write_log
from tests.validation.reference_data import SHARED, absent
from tests.validation.row import Row

OUTSIDE = SHARED / "referee" / "cases" / "outside"
REAL_CARS = {"Audi TTS": "car1", "Hyundai Genesis": "car2"}
REFERENCE = {"sideslip_rad": "rad"}
RATE_HZ = 100


def rms(values):
    return np.sqrt(np.nanmean(np.square(values)))


def read(path, config, wanted):
    feed = open_log(path, config, wanted, RATE_HZ)
    return dict(zip(feed.channels, joined(feed.blocks())[1].T, strict=True))


def scored(case, name, config, sheet, drives):
    """`drives` are pairs of channels and true sideslip. The formula gets the owner's `sheet`."""
    parts, alarms = [], 0
    for channels, truth in drives:
        runs = run_monitors(config, [name], channels)
        alarms += sum(len(run.raised()) for run in runs.values())
        result, moving = runs[name], (channels["speed_m_s"] > 2.5) & np.isfinite(truth)
        formula = steady_formula_rad(sheet, channels)
        parts.append(
            np.array([result["sideslip_rad"] - truth, result["sideslip_sigma_rad"], formula - truth])[
                :, moving
            ]
        )
    errors, sigmas, formula_errors = np.hstack(parts)
    yield Row(
        case,
        "sideslip, RMS error in degrees",
        np.degrees(rms(errors)),
        np.degrees(rms(formula_errors)),
        "the steady formula",
    )
    yield Row(case, "sideslip, share within the 95 % bound", np.mean(np.abs(errors) < 1.96 * sigmas), 0.95)
    yield Row(case, "false alarms", alarms)


def commissioned(source, logs):
    """`logs` are files, or channels to be written to one."""
    with tempfile.TemporaryDirectory() as folder:
        paths = [
            log
            if isinstance(log, Path)
            else write_log(Path(folder, f"{i}.csv"), np.arange(len(log["speed_m_s"])) / RATE_HZ, log)
            for i, log in enumerate(logs)
        ]
        return load_config(source, plain(commission(source, paths).changes))


def real_cars(name):
    for car, folder in REAL_CARS.items():
        if lack := absent(car, OUTSIDE / folder):
            yield lack
            continue
        source = str(OUTSIDE / folder / "vehicle.toml")
        config = load_config(source)
        drives = [
            (
                read(drive / "log.csv.gz", config, config.vehicle.channel_units()),
                read(drive / "truth.csv.gz", config, REFERENCE)["sideslip_rad"],
            )
            for drive in sorted((OUTSIDE / folder).glob("drive*"))
        ]
        yield from scored(f"{car}, measured, on its sheet", name, config, config.vehicle, drives)
        fitted = commissioned(source, [OUTSIDE / folder / "commissioning" / "log.csv.gz"])
        yield from scored(f"{car}, measured, commissioned", name, fitted, config.vehicle, drives)


def town(name):
    first, *others = (town_drive(seed) for seed in range(10, 16))
    drives = [(run.channels, run.truth["truth"]["sideslip_rad"]) for run in others]
    reference = {"sideslip_rad": first.truth["truth"]["sideslip_rad"]}
    configs = {
        "on its sheet": SEDAN,
        "commissioned without a reference": commissioned("sedan", [first.channels]),
        "commissioned": commissioned("sedan", [first.channels | reference]),
    }
    for state, config in configs.items():
        yield from scored(f"town, wrong sensors, {state}", name, config, SEDAN.vehicle, drives)


@cache
def misread_slalom(speed_m_s, steer_deg, ay_sign=1):
    """The steering reads 15 % low and 80 ms late, and the accelerometer has offsets and sits 1.4 m back."""
    channels, truth = multibody_slalom(speed_m_s, steer_deg, friction=1.05)
    yaw_rate, index = filtfilt(*butter(2, 5, fs=RATE_HZ), channels["yaw_rate_rad_s"]), np.arange(len(truth))
    return channels | {
        "steer_rad": 0.85 * np.interp(index - 0.08 * RATE_HZ, index, channels["steer_rad"]) + 0.01,
        "ay_m_s2": ay_sign * (channels["ay_m_s2"] - 1.4 * np.gradient(yaw_rate) * RATE_HZ + 0.6),
        "ax_m_s2": channels["ax_m_s2"] + 1.4 * yaw_rate**2 - 0.3,
    }, truth


def multibody(name):
    config, slaloms = multibody_config(), ((8, 12), (14, 4), (25, 1.5))
    drives = [misread_slalom(*slalom) for slalom in slaloms]
    yield from scored("CommonRoad, wrong sensors, on its sheet", name, config, config.vehicle, drives)
    logs = [misread_slalom(*slalom, ay_sign=-1) for slalom in ((6, 18), (12, 5), (20, 2))]
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "car.toml")
        source.write_text(tomli_w.dumps({"extends": "sedan", "vehicle": plain(config.vehicle.model_dump())}))
        fitted = commissioned(str(source), [channels | {"sideslip_rad": truth} for channels, truth in logs])
    drives = [(channels | {"ay_m_s2": -channels["ay_m_s2"]}, truth) for channels, truth in drives]
    yield from scored(
        "CommonRoad, wrong sensors and sign, commissioned", name, fitted, config.vehicle, drives
    )


def rows_of_other_cars(name):
    for part in (town, multibody, real_cars):
        yield from part(name)
