"""What an ideal accelerometer or gyro reads where it is mounted."""

from collections.abc import Sequence
from fnmatch import filter as matching

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError
from firmware_bridge.suggest import unknown_name
from monitor.rail.sheet import RailSheet
from monitor.rig.plant import GRAVITY_M_S2
from monitor.rig.rail.axes import PITCH, ROLL, lever, unit_vector
from monitor.rig.rail.bending import section_shapes
from monitor.rig.rail.settings import RailRun


def _tilted(direction: Floats, tilt_deg: Sequence[float]) -> Floats:
    if not any(tilt_deg):
        return direction
    from scipy.spatial.transform import Rotation

    return np.asarray(Rotation.from_euler("xyz", tilt_deg, degrees=True).apply(direction))


def _directions(sheet: RailSheet, run: RailRun) -> dict[str, Floats]:
    """Each sensor's sensitive axis, in the axes of its body. The run's tilts come on top of the sheet's."""
    on_sheet = {name: _tilted(unit_vector(s.measures[1]), s.tilt_deg) for name, s in sheet.sensors.items()}
    directions = dict(on_sheet)
    for pattern, tilt_deg in run.sensor_tilts_deg.items():
        if not (channels := matching(sheet.sensors, pattern)):
            raise ConfigError(f"rail.sensor_tilts_deg: {unknown_name('sensor', pattern, sheet.sensors)}.")
        directions |= {name: _tilted(on_sheet[name], tilt_deg) for name in channels}
    return directions


class Mounts:
    """A reading is a weighted sum of the time loop's signals and of the products of the rates of turn."""

    def __init__(self, sheet: RailSheet, run: RailRun, bodies: Sequence[str]) -> None:
        self._channels, count = tuple(sheet.sensors), len(sheet.sensors)
        self._of_bodies = np.zeros((count, len(bodies), 3, 3))
        self._of_turn_products = np.zeros((count, len(bodies), 3, 3))
        self._of_modes = np.zeros((count, len(sheet.bending_modes), 3))
        for row, (channel, direction) in enumerate(_directions(sheet, run).items()):
            sensor = sheet.sensors[channel]
            body = bodies.index(sensor.body)
            specific_force, angular_acceleration, turn_rate = self._of_bodies[row, body]
            deflection, deflection_rate, deflection_acceleration = self._of_modes[row].T
            shapes = section_shapes(sheet, sensor.at_m[0]) * (sensor.body == "car")
            if sensor.unit == "rad/s":
                turn_rate[:], deflection_rate[:] = direction, direction @ shapes[ROLL:]
                continue
            arm_m = np.subtract(sensor.at_m, sheet.bodies[sensor.body].centre_m)
            specific_force[:], angular_acceleration[:] = direction, np.cross(arm_m, direction)
            self._of_turn_products[row, body] = np.outer(direction, arm_m) - direction @ arm_m * np.eye(3)
            deflection_acceleration[:] = lever(arm_m * [0, 1, 1], direction) @ shapes
            deflection[:] = GRAVITY_M_S2 * (direction[1] * shapes[ROLL] - direction[0] * shapes[PITCH])

    def read(self, bodies: Floats, modes: Floats) -> dict[str, Floats]:
        """Takes the rows of `plant_body_signals` and of `plant_mode_signals`, with a column a sample."""
        bodies = bodies.reshape(*self._of_bodies.shape[1:], -1)
        turn_rate = bodies[:, -1]
        readings = np.tensordot(self._of_bodies, bodies, 3)
        readings += np.tensordot(self._of_turn_products, turn_rate[:, :, None] * turn_rate[:, None], 3)
        readings += self._of_modes.reshape(len(readings), len(modes)) @ modes
        return dict(zip(self._channels, readings, strict=True))
