"""The rail vehicle on a random track, with all that its data sheet leaves uncertain as noise."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from monitor.control.doubling import hold
from monitor.control.smoother import NoisyModel
from monitor.rail.disturbances import SPECTRA
from monitor.rail.model import SIDES, TRACK_INPUTS, RailModel, rates
from monitor.rail.sheet import RailSheet

WHEELSET_OUTPUTS = (*TRACK_INPUTS, "shift", "lateral_force", "creep_error", "z", "roll")
"""`shift` is the wheelset's place between the rails, and `creep_error` the part of the lateral force on it
that linear creep does not explain. `z` and `roll` are its own, which differ from the track's."""
GEOMETRY_OUTPUTS = 4 * len(WHEELSET_OUTPUTS)

# What the sheet gets wrong, as white noises. Each figure is the root of a density (a unit times the root of
# a second) at this speed, and grows in step with the speed, as the forces do.
_AT_M_S = 20.0
_BODY_M_S2, _WHEELSET_M_S2 = 2.5e-3, 1e-2
_LATERAL_CREEP_N, _YAW_CREEP_NM = 100.0, 3.0
# The sheet does not say whether axles spin freely, so little is assumed of the force along the track.
_ROLLING_N = 1000.0
_DAMPER_SHARE_OF_KNEE = 3e-4
# The creep error is smooth. Steps in it would shake the stiff contact, and with it the axle boxes.
_CREEP_ERROR_RAD_S = 30.0
# An axle box's vertical acceleration is so large that its gain error matters as much as its noise.
_AXLE_BOX_FACTOR = 2.0
_TRACTION_M_S2, _SURGE_RAD_S = 10.0, 5.0
# Usual sizes of coordinates, of their rates and of forces. States are counted in these.
_SIZE_M, _SIZE_M_S, _SIZE_N = 1e-4, 1e-3, 100.0


@dataclass(frozen=True)
class TrackModel(NoisyModel):
    noises: tuple[str, ...]
    """The names of w: track inputs' slopes, creep errors, coordinates that are pushed, dampers and traction.
    Then those of v, which are the channels."""

    def with_noise(self, variances: Mapping[str, float]) -> "TrackModel":
        """With these factors on the variances of the noises named."""
        w, v = np.split(np.sqrt([variances.get(name, 1.0) for name in self.noises]), [self.b.shape[1]])
        return replace(self, b=self.b * w, d=self.d * w, j=self.j * w, r=self.r * np.outer(v, v))


def wheelset_columns(output: str) -> slice:
    """Where one of WHEELSET_OUTPUTS stands for the four wheelsets."""
    return slice(WHEELSET_OUTPUTS.index(output), GEOMETRY_OUTPUTS, len(WHEELSET_OUTPUTS))


def force_names(sheet: RailSheet) -> tuple[str, ...]:
    wheels = (f"{kind}_{ws}_{side}_N" for ws in sheet.wheelsets for side in SIDES for kind in "yq")
    return (*wheels, *(f"{name}_N" for name in sheet.dampers))


def track_model(vehicle: RailModel, sensors: Sequence[str], rate_hz: float) -> TrackModel:
    """It wants WHEELSET_OUTPUTS for each wheelset in turn, then `force_names`, all in SI units.

    The states mean the same at every speed and for all sensors. Each wheelset has a track of its own.
    """
    sheet, system, speed = vehicle.sheet, vehicle.system(), abs(vehicle.speed_m_s)
    growth = speed / _AT_M_S
    creep_errors = [f"{ws}.creep_error" for ws in sheet.wheelsets]
    slopes = [f"{name}_slope" for name in vehicle.track_inputs]
    states = [*system.states, *vehicle.track_inputs, *slopes, *creep_errors]
    pushed = [name for name in vehicle.coordinates if _push(vehicle, name)]
    stirred = [*slopes, *creep_errors, *pushed, *sheet.dampers, "traction"]
    sizes = np.array([_size(name) for name in states])
    # Noise of unit density has the variance `rate_hz` when it is held over a step.
    units = np.diag([*sizes, *[np.sqrt(rate_hz)] * len(stirred)])
    # Each quantity is a row over the scaled states and the noises.
    rows = dict(zip(states, units, strict=False))
    noise = dict(zip(stirred, units[len(states) :], strict=True))

    derivatives = {}
    for name, slope in zip(vehicle.track_inputs, slopes, strict=True):
        low, high, numerator = SPECTRA[name.split(".")[1]]
        derivatives[name] = rows[f"{name}_rate"] = speed * rows[slope]
        bend = -low * high * rows[name] - (low + high) * rows[slope]
        derivatives[slope] = speed * bend + np.sqrt(np.pi * numerator * speed) * noise[slope]
    for name in vehicle.coordinates:
        rows[f"{name}_force"] = growth * _push(vehicle, name) * noise.get(name, units[0])
    for ws, error in zip(sheet.wheelsets, creep_errors, strict=True):
        derivatives[error] = _CREEP_ERROR_RAD_S * (growth * _LATERAL_CREEP_N * noise[error] - rows[error])
        rows[f"{ws}.y_force"] += rows[error]
        rows[f"{ws}.roll_force"] += sheet.contact.wheel_radius_m * rows[error]

    x, u = (np.array([rows[name] for name in names]) for names in (system.states, system.inputs))
    derivatives |= zip(system.states, system.a @ x + system.b @ u, strict=True)
    rows |= zip(system.outputs, system.c @ x + system.d @ u, strict=True)
    for name, damper in sheet.dampers.items():
        slip = growth * _DAMPER_SHARE_OF_KNEE * damper.knee_m_per_s * noise[name]
        derivatives[name] += damper.series_stiffness_N_per_m * slip
    # No sensor is believed on the whole vehicle's surge, and left to wander it costs the design its digits.
    for name in rates(vehicle.select(["x"])):
        derivatives[name] -= _SURGE_RAD_S * (_SURGE_RAD_S * rows["car.x"] + 2 * rows["car.x_rate"])
    for ws, error in zip(sheet.wheelsets, creep_errors, strict=True):
        tread = rows[f"{ws}.y"] + sheet.contact.wheel_radius_m * rows[f"{ws}.roll"]
        rows[f"{ws}.shift"] = tread - rows[f"{ws}.alignment"]
        for side in SIDES:
            rows[f"y_{ws}_{side}_N"] += rows[error] / 2
        rows[f"{ws}.lateral_force"] = rows[f"y_{ws}_left_N"] + rows[f"y_{ws}_right_N"]

    # Traction and braking are no part of the model, so what all ax share is not believed.
    for name in sensors:
        if sheet.sensors[name].measures == "ax":
            rows[name] = rows[name] + _TRACTION_M_S2 / np.sqrt(rate_hz) * noise["traction"]

    wanted = [f"{ws}.{name}" for ws in sheet.wheelsets for name in WHEELSET_OUTPUTS] + [*force_names(sheet)]
    a, b = np.hsplit(np.array([derivatives[name] for name in states]) / sizes[:, None], [len(states)])
    c, d = np.hsplit(np.array([rows[name] for name in sensors]), [len(states)])
    h, j = np.hsplit(np.array([rows[name] for name in wanted]), [len(states)])
    # The track's whole curvature is held over a step. If only its noise were, the rest would make a sawtooth
    # that the samples always meet at its tip: a gain error of 4 % on an axle box at 300 km/h.
    bending = np.eye(len(states))[:, [states.index(slope) for slope in slopes]]
    feedback = bending.T @ a
    a, held = hold(a - bending @ feedback, np.hstack([b, bending]), 1 / rate_hz)
    a, b = a + held[:, len(stirred) :] @ feedback, held[:, : len(stirred)]
    r = np.diag([assumed_noise_rms(sheet, name) ** 2 for name in sensors])
    return TrackModel(a, b, c, d, h, j, r, (*stirred, *sensors))


def _size(state: str) -> float:
    if "." not in state or state.endswith("_error"):
        return _SIZE_N
    return _SIZE_M_S if state.endswith("_rate") else _SIZE_M


def _push(vehicle: RailModel, coordinate: str) -> float:
    """The size of the white force on a coordinate."""
    body, motion = coordinate.split(".")
    mass = vehicle.mass[vehicle.coordinates.index(coordinate)]
    if body not in vehicle.sheet.wheelsets:
        return mass * _BODY_M_S2
    return {"x": _ROLLING_N, "yaw": _YAW_CREEP_NM, "y": 0}.get(motion, mass * _WHEELSET_M_S2)


def assumed_noise_rms(sheet: RailSheet, channel: str) -> float:
    sensor = sheet.sensors[channel]
    on_axle_box = sensor.body in sheet.wheelsets and sensor.measures == "az"
    return sensor.noise_rms * (_AXLE_BOX_FACTOR if on_axle_box else 1)
