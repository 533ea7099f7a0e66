"""The rail plant against the Manchester contact benchmark, closed forms and an independent simulator."""

import re
import time
import tracemalloc

import numpy as np

from firmware_bridge.tables.table import read_columns
from monitor.rig.rail import RailRun, simulate_rail, stream_rail
from monitor.rig.rail.contact import wheel_contact
from monitor.rig.rail.settings import Track
from tests.support.rail_plant import free_wheelset_wavelength_m, klingel_m, spectrum_ratios, wheel_on_rail
from tests.support.rail_sheets import rail_sheet
from tests.validation.measured_bounds import with_measured_bounds
from tests.validation.reference_data import SHARED, absent
from tests.validation.row import Row

COACH = rail_sheet("coach")
LADEN = {"speed_kmh": 160, "load_factor": 1.2}
BENCHMARK_LOAD_N = 10e3
LAST_TREAD_SHIFT_MM = 6.0


def _benchmark_wheel(contact, path, side):
    """Shifts, then ours and CONTACT's angle, extra radius and forces. Its y points right and its z down,
    so its right wheel is our left."""
    text = path.read_text()
    pose, motion, force, patch, on_wheel = (
        np.array([line.split() for line in re.findall(re.escape(header) + r".*\n(.*)", text)], float)
        for header in (" S_WS", "VX_WS", "FX(TR)", "XCP(TR)", "XCP(W)")
    )
    ours = []
    for (_, y_mm, _, roll, yaw, _), (speed_mm_s, *_, spin) in zip(pose, motion, strict=True):
        pressed, angle, radius_m = wheel_on_rail(
            contact, side, BENCHMARK_LOAD_N, y_mm / 1000, -roll, yaw, speed_mm_s / 1000, -spin
        )
        ours.append([angle, 1000 * radius_m - 460, *pressed[:2]])
    return pose[:, 1], np.array(ours), np.column_stack([abs(patch[:, 3]), on_wheel[:, 2], -force[:, :2]])


def manchester(folder):
    files = {"wheel": folder / "MBench_S1002_v3.prw", "rail": folder / "MBench_UIC60_v3.prr"}
    contact = wheel_contact(
        COACH.contact, RailRun(friction=0.3, profiles=files), BENCHMARK_LOAD_N, BENCHMARK_LOAD_N
    )
    wheels = [
        _benchmark_wheel(contact, folder / f"mbench_a22_{name}.ref_out", side)
        for name, side in (("right", 1), ("left", -1))
    ]
    shift_mm, ours, theirs = wheels[0][0], *(np.array([wheel[part] for wheel in wheels]) for part in (1, 2))
    tread = shift_mm <= LAST_TREAD_SHIFT_MM
    for zone, chosen, limit in (("tread", tread, 5), ("flange", ~tread, None)):
        case, shifted = f"Manchester A-2.2, {zone}", chosen & (shift_mm > 0)
        difference = np.diff(ours[:, shifted, 1], axis=0) / np.diff(theirs[:, shifted, 1], axis=0)
        yield Row(
            case,
            "rolling radius difference, worst error in %",
            100 * abs(difference - 1).max(),
            at_most=limit,
        )
        # With the flange climbing, the other wheel's angle is near zero and its ratio says nothing.
        angles = (ours[:, chosen, 0] / theirs[:, chosen, 0])[: 2 if zone == "tread" else 1]
        yield Row(case, "contact angle, worst error in %", 100 * abs(angles - 1).max(), at_most=limit)
        for column, name in ((2, "longitudinal"), (3, "lateral")):
            error_N = abs(ours - theirs)[:, chosen, column]
            yield Row(case, f"{name} force at 10 kN load, mean error in N", error_N.mean())
            yield Row(case, f"{name} force at 10 kN load, worst error in N", error_N.max())


def against_another_simulator(folder):
    names = [
        name for name, part in COACH.sensors.items() if part.measures[0] == "a" and part.body[:2] != "ws"
    ]
    theirs = read_columns(folder / "log.csv.gz", dict.fromkeys(names, "m/s2"))
    seconds = len(theirs["car_ax"]) / 200
    same_track = {"file": folder / "track.csv.gz"}
    for case, run in (
        ("coach-laden, its track, held spin", RailRun(**LADEN, track=same_track, held_spin=True)),
        ("coach-laden, its track, free spin", RailRun(**LADEN, track=same_track)),
        ("coach-laden, our ERRI low, held spin", RailRun(**LADEN, held_spin=True)),
    ):
        ours = simulate_rail(COACH, run, seconds, 200, 1).channels
        ratios = {name: ours[name].std() / theirs[name].std() for name in names}
        lengthwise = ratios.pop("car_ax")
        bounds = {"reference": 1, "source": "an independent simulator", "at_least": 0.7, "at_most": 1.3}
        yield Row(
            case, f"RMS ratio, lowest of {len(ratios)} bogie and car sensors", min(ratios.values()), **bounds
        )
        yield Row(case, "RMS ratio, highest", max(ratios.values()), **bounds)
        # Axles that spin freely let the whole vehicle surge, which is another vehicle lengthwise.
        yield Row(case, "RMS ratio, car_ax", lengthwise, **(bounds if run.held_spin else {}))
        if run.track.file:
            likeness = [np.corrcoef(ours[name][1000:], theirs[name][1000:])[0, 1] for name in ratios]
            yield Row(case, "correlation of the waveforms, lowest", min(likeness))


def closed_forms():
    for conicity in (0.05, 0.15):
        expected_m = klingel_m(conicity)
        ours_m = free_wheelset_wavelength_m(conicity)
        case = f"free wheelset, conicity {conicity}"
        yield Row(
            case, "wavelength in m", ours_m, expected_m, "Klingel", 1.05 * expected_m, 0.95 * expected_m
        )
    worst = 100 * abs(spectrum_ratios(Track(), 1e6) - 1).max()
    yield Row("1000 km of ERRI low", "power in D1, D2 and D3, worst error in %", worst, at_most=5)


def convergence():
    curve = {"start_m": 30, "radius_m": 135, "cant_mm": 100}
    for case, run, limit in (
        ("coach at 160 km/h", LADEN, 2),
        ("coach on its flanges in a 135 m curve", {"speed_kmh": 40, "track": {"curves": [curve]}}, None),
    ):
        *coarse, fine = (
            simulate_rail(COACH, RailRun(**run, step_s=s), 30, 200, 1).channels for s in (1e-3, 5e-4, 5e-5)
        )
        for step, ours in zip(("1", "0.5"), coarse, strict=True):
            errors = [100 * (ours[name] - fine[name]).std() / fine[name].std() for name in COACH.sensors]
            yield Row(case, f"step {step} ms against 0.05 ms, worst sensor in %", max(errors), at_most=limit)
            yield Row(case, f"step {step} ms against 0.05 ms, median sensor in %", np.median(errors))


def cost():
    def stream(seconds):
        return sum(len(piece.time_s) for piece in stream_rail(COACH, RailRun(**LADEN), seconds, 200, 1)) / 200

    started_s = time.process_time()
    simulated_s = stream(3600)
    yield Row(
        "coach, one hour", "times real time", simulated_s / (time.process_time() - started_s), at_least=10
    )
    peaks = []
    for seconds in (400, 1200):
        tracemalloc.start()
        stream(seconds)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    yield Row("coach, in pieces", "peak memory, 1200 s over 400 s", peaks[1] / peaks[0], at_most=1.05)


def rows():
    for study, folder in (
        (manchester, SHARED / "recordings" / "manchester-contact"),
        (against_another_simulator, SHARED / "referee" / "cases" / "coach-laden"),
    ):
        if lack := absent(study.__name__.replace("_", " "), folder):
            yield lack
        else:
            yield from with_measured_bounds("rail_plant", study(folder))
    yield from with_measured_bounds("rail_plant", closed_forms())
    yield from with_measured_bounds("rail_plant", convergence())
    yield from cost()
