"""The linear rail model, driven by the true track, against the rig's nonlinear plant.

Errors are relative RMS errors at 0.4 to 10 Hz, at the sheet's values and a steady speed.
"""

import numpy as np
from scipy import optimize, signal

from monitor.rail.model import TRACK_INPUTS, RailModel
from monitor.rig.rail import RailRun, simulate_rail
from tests.support.rail_sheets import rail_sheet
from tests.validation.measured_bounds import with_measured_bounds
from tests.validation.row import Row

RATE_HZ, SECONDS = 200, 60
BOUNDS = {"bogie1_az": 0.06, "bogie1_gy": 0.06, "car_front_az": 0.06}
BOUNDS |= dict.fromkeys(("bogie1_ay", "bogie1_gx", "bogie1_gz", "car_front_ay"), 0.3)


def response_errors(sheet, speed_m_s, channels, track):
    count = len(channels["speed_m_s"])
    omega = 2 * np.pi * np.fft.rfftfreq(count, 1 / RATE_HZ)
    band = (omega > 2 * np.pi * 0.4) & (omega < 2 * np.pi * 10)

    def spectrum(values):
        return np.fft.rfft((values - values.mean()) * signal.windows.hann(count))[band]

    inputs = {}
    for wheelset in sheet.wheelsets:
        behind_m = sheet.bodies["ws1"].centre_m[0] - sheet.bodies[wheelset].centre_m[0]
        place_m = speed_m_s * np.arange(count) / RATE_HZ - behind_m
        for kind in TRACK_INPUTS:
            height = spectrum(np.interp(place_m, track["distance_m"], track[f"{kind}_mm"]) / 1e3)
            inputs |= {f"{wheelset}.{kind}": height, f"{wheelset}.{kind}_rate": 1j * omega[band] * height}
    system = RailModel(sheet, speed_m_s).system().pick(list(inputs), list(BOUNDS))
    ours = np.einsum("foi,if->of", system.response(omega[band]), np.array(list(inputs.values())))
    theirs = np.array([spectrum(channels[name]) for name in BOUNDS])
    return np.linalg.norm(ours - theirs, axis=1) / np.linalg.norm(theirs, axis=1)


def critical_speed_kmh(sheet):
    def growth(speed_kmh):
        return np.linalg.eigvals(RailModel(sheet, speed_kmh / 3.6).system().a).real.max()

    return optimize.brentq(growth, 100, 600)


def rows():
    return with_measured_bounds("rail_model", _rows())


def _rows():
    for preset, speed_kmh, critical_kmh in (("metro", 72, 185), ("coach", 160, 380)):
        sheet = rail_sheet(preset)
        yield Row(
            preset, "critical speed, km/h", critical_speed_kmh(sheet), critical_kmh, "another simulator"
        )
        plant = simulate_rail(sheet, RailRun(speed_kmh=speed_kmh), SECONDS, RATE_HZ, seed=1)
        errors = response_errors(sheet, speed_kmh / 3.6, plant.channels, plant.truth["track"])
        for (name, bound), error in zip(BOUNDS.items(), errors, strict=True):
            yield Row(f"{preset}, {speed_kmh} km/h", name, error, at_most=bound)
