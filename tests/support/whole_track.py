"""Runs of the rail plant with all their truth, and scores of `track` and `wheel_forces` against it."""

import tracemalloc
from dataclasses import dataclass

import numpy as np
from scipy import signal
from scipy.interpolate import CubicSpline

from monitor.config.loading import load_config
from monitor.framework.line import Line
from monitor.framework.records import Block
from monitor.rail.geometry.limits import peak_limits
from monitor.rig.rail import RailRun, simulate_rail
from monitor.supervisor.pipeline import Pipeline
from tests.support.rail_sheets import rail_sheet
from tests.support.track_runs import EDGE_M, RATE_HZ, band_pass, rms

BANDS_M = {"d1": (3, 25), "d2": (25, 70), "d3": (70, 200)}
THREE_SENSORS = ("ws1_left_ay", "ws1_gz", "bogie1_ay")


@dataclass(frozen=True)
class PlantRun:
    channels: dict
    track: dict
    forces: dict
    speed_gain: float = 1.0

    def only(self, keep):
        return {name: values for name, values in self.channels.items() if name == "speed_m_s" or keep(name)}

    def without(self, names, from_s, until_s=1e4):
        channels = {name: values.copy() for name, values in self.channels.items()}
        for name in names:
            channels[name][round(from_s * RATE_HZ) : round(until_s * RATE_HZ)] = np.nan
        return channels


def plant_run(preset, seconds, seed=1, rate_hz=RATE_HZ, speed_gain=1.0, **run):
    """Each sensor has its sheet's noise, an offset of three times that, and a gain error of 1 %."""
    sheet, random = rail_sheet(preset), np.random.default_rng(seed)
    settings = RailRun.model_validate({"spring_scatter": 0.02} | run)
    plant = simulate_rail(sheet, settings, seconds, rate_hz, seed)
    count = len(plant.time_s)
    channels = {"speed_m_s": speed_gain * plant.channels["speed_m_s"] + 0.02 * random.normal(size=count)}
    for name, sensor in sheet.sensors.items():
        errors = sensor.noise_rms * (3 * random.normal() + random.normal(size=count))
        channels[name] = plant.channels[name] * random.normal(1, 0.01) + errors
    return PlantRun(channels, plant.truth["track"], plant.truth["forces"], speed_gain)


def band_score(rows, run, quantity, band="d1", between_m=(EDGE_M, np.inf)):
    """The relative RMS error, the share of errors within the 95 % bounds, and the share of cells filled."""
    truth = band_pass(run.track[f"{quantity}_mm"], *BANDS_M[band])
    distance_m = rows["distance_m"]
    truth = np.interp(rows["place_m"] / run.speed_gain, run.track["distance_m"], truth)
    inner = (distance_m > between_m[0]) & (distance_m < min(between_m[1], distance_m[-1] - EDGE_M))
    error = rows[f"{quantity}_{band}_mm"] - truth
    scored = inner & np.isfinite(error)
    if not scored.any():
        return np.nan, np.nan, 0.0
    within = np.abs(error / rows[f"{quantity}_{band}_sigma_mm"])[scored] < 1.96
    return rms(error[scored]) / rms(truth[scored]), within.mean(), scored.sum() / inner.sum()


def integration_error(run, quantity, wheelbase_m):
    """The simplest baseline: the front bogie's axle boxes, 2 m apart, integrated twice and averaged."""
    count, place_m = len(run.channels["speed_m_s"]), run.track["distance_m"]
    path_m, hertz = np.cumsum(run.channels["speed_m_s"]) / RATE_HZ, np.fft.rfftfreq(4 * count, 1 / RATE_HZ)
    found_mm = 0
    for wheelset, behind_m in (("ws1", 0), ("ws2", wheelbase_m)):
        left, right = (run.channels[f"{wheelset}_{side}_az"] for side in ("left", "right"))
        acceleration = (left + right) / 2 if quantity == "level" else (left - right) * 0.75
        spectrum = np.fft.rfft(signal.detrend(acceleration) * signal.windows.tukey(count, 0.05), 4 * count)
        rise_mm = 1e3 * np.fft.irfft(-spectrum * (hertz > 0.1) / (2 * np.pi * hertz.clip(0.1)) ** 2)[:count]
        found_mm += CubicSpline(path_m - path_m[0] - behind_m, rise_mm)(place_m.clip(0, path_m[-1] - 5)) / 2
    return d1_error(found_mm, run, quantity)


def d1_error(found_mm, run, quantity):
    """Of a profile at the places of the truth."""
    place_m = run.track["distance_m"]
    inner = (place_m > EDGE_M) & (place_m < place_m[-1] - EDGE_M)
    found, truth = (band_pass(mm, *BANDS_M["d1"])[inner] for mm in (found_mm, run.track[f"{quantity}_mm"]))
    return rms(found - truth) / rms(truth)


def common_errors(ours, theirs, run, quantity, band):
    """The relative RMS errors of two monitors, over the cells that both fill."""
    column = f"{quantity}_{band}_mm"
    count = min(len(ours[column]), len(theirs[column]))
    gaps = 0 * (ours[column][:count] + theirs[column][:count])
    cut = [{name: values[:count] for name, values in rows.columns.items()} for rows in (ours, theirs)]
    return [band_score(rows | {column: rows[column] + gaps}, run, quantity, band)[0] for rows in cut]


def false_alarms(rows, run):
    """Those where the truth is over 5 % short of the alert limit."""
    place_m, roll_mm = (
        run.speed_gain * run.track["distance_m"],
        run.track["cross_level_mm"] + run.track["cant_mm"],
    )
    truth = {name: band_pass(run.track[f"{name}_mm"], *BANDS_M["d1"]) for name in ("level", "alignment")}
    peaks = {"twist": np.pad(roll_mm[12:] - roll_mm[:-12], 6)}
    for suffix, band_m in (("", (1, 25)), ("_d2", BANDS_M["d2"])):
        level, alignment, cross_level = (
            np.abs(band_pass(run.track[f"{name}_mm"], *band_m))
            for name in ("level", "alignment", "cross_level")
        )
        peaks |= {f"level{suffix}": level + cross_level / 2, f"alignment{suffix}": alignment}

    def is_false(subject, facts):
        if subject.endswith("_sd"):
            section = truth[subject.removesuffix("_sd")][
                (place_m >= facts["from_m"]) & (place_m < facts["to_m"])
            ]
            return section.std() < 0.95 * facts["limit_mm"]
        alert_mm = peak_limits(Line(), subject, facts["line_speed_kmh"]).alert_mm
        return np.abs(peaks[subject][np.abs(place_m - facts["place_m"]) < 3]).max() < 0.95 * alert_mm

    return [event for event in rows.raised() if event.evidence and is_false(event.subject, event.evidence)]


def weak_yaw_dampers(health, time_s, *ends):
    sides = ("left", "right")
    return [{"name": f"yaw_damper_{e}_{s}", "health": health, "time_s": time_s} for e in ends for s in sides]


def peak_memory(name, minute, minutes):
    """The most bytes that a monitor of the metro holds, with one minute's channels run over and over."""
    pipeline = Pipeline(load_config("metro"), [name])
    names = tuple(channel for channel in pipeline.wanted if channel in minute)
    values = np.column_stack([minute[channel] for channel in names])
    tracemalloc.start()
    pipeline.start(names, "the study's input")
    for start in range(0, minutes * len(values), 2000):
        index = np.arange(start, start + 2000)
        pipeline.step(Block(names, index / RATE_HZ, values[index % len(values)]))
    pipeline.flush()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def force_error(rows, run, *columns):
    """Of the sum of these columns from 0.3 to 20 Hz, relative to its RMS."""
    sos = signal.butter(4, [0.3, 20], "band", fs=RATE_HZ, output="sos")
    found, truth = (sum(table[name] for name in columns) for table in (rows, run.forces))
    inner = slice(3 * RATE_HZ, -3 * RATE_HZ)
    return rms(signal.sosfiltfilt(sos, found - truth)[inner]) / rms(signal.sosfiltfilt(sos, truth)[inner])


def forces_within_bounds(rows, run, prefix):
    names = [name for name in run.forces if name.startswith(prefix)]
    sigmas = np.array([(rows[name] - run.forces[name]) / rows[f"{name[:-2]}_sigma_N"] for name in names])
    return np.mean(np.abs(sigmas[np.isfinite(sigmas)]) < 1.96)
