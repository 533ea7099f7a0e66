"""The simulated corner's linkage: where its parts stand at each stroke, and how its springs stretch there."""

import math

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.errors import ConfigError
from monitor.corner.sheet import SuspensionSheet
from monitor.rig.corner.parts import Body, rigid_transfer

# The springs, by their rows in `stretch_rates`.
BUSHES = slice(0, 6)  # Three for each of the arm's two.
BALL_JOINTS = slice(6, 10)  # Three under the knuckle, and one along the tie rod.
TOP_MOUNT = slice(10, 12)  # Across the strut.
STRUT = 12
CELL = slice(13, 19)  # The load cell's three forces, then its three moments.
CELL_MOMENTS = slice(16, 19)
CELL_SPIN = 17
TYRE = slice(19, 22)
TYRE_VERTICAL = 21
TYRE_TWIST = 22
SPRINGS = 23
KNUCKLE, ARM, WHEEL = range(3)
_GRID_M = 0.002  # Between these strokes a straight line is right to 1e-5.
_CLOSED_M = 1e-9


class Linkage:
    """The speeds are the knuckle's, the arm's and then the wheel's six, each of unit mass."""

    def __init__(self, sheet: SuspensionSheet, knuckle: Body, arm: Body) -> None:
        self._sheet, self._bodies = sheet, (knuckle, arm)
        self._points = {name: np.array(point) for name, point in sheet.hardpoints}
        self.starts = np.cumsum([0, len(knuckle.squared_rad_s), len(arm.squared_rad_s), 6])
        """Where the speeds of KNUCKLE, ARM and WHEEL begin, and where they end."""
        self._intervals: dict[int, tuple[Floats, Floats]] = {}

    def stretch_rates(self, stroke_m: float) -> Floats:
        """How fast each spring stretches, by the speeds."""
        interval = math.floor(stroke_m / _GRID_M)
        if interval not in self._intervals:
            low, high = self._rates_at(interval * _GRID_M), self._rates_at((interval + 1) * _GRID_M)
            self._intervals[interval] = low, high - low
        low, rise = self._intervals[interval]
        return low + (stroke_m / _GRID_M - interval) * rise

    def _attitudes(self, stroke_m: float) -> tuple[Floats, Floats]:
        """The rotations of the knuckle and the arm that close the linkage."""
        from scipy.optimize import root
        from scipy.spatial.transform import Rotation

        p = self._points
        hinge, axis = _unit(p["arm_front"] - p["arm_rear"]), _unit(p["strut_top"] - p["strut_clamp"])

        def rotations(angles: Floats) -> Floats:
            return Rotation.from_rotvec([angles[:3], angles[3] * hinge]).as_matrix()

        def gaps(angles: Floats) -> Floats:
            knuckle, arm = rotations(angles)
            ball = p["arm_front"] + arm @ (p["ball_joint"] - p["arm_front"])
            top = ball + knuckle @ (p["strut_top"] - stroke_m * axis - p["ball_joint"])
            rod = ball + knuckle @ (p["tie_rod_outer"] - p["ball_joint"]) - p["tie_rod_inner"]
            return np.append(
                top - p["strut_top"], np.linalg.norm(rod) - math.dist(p["tie_rod_outer"], p["tie_rod_inner"])
            )

        closed = root(gaps, np.zeros(4), tol=_CLOSED_M**1.5)
        if np.abs(closed.fun).max() > _CLOSED_M:
            raise ConfigError(f"The linkage cannot reach a stroke of {1e3 * stroke_m:.0f} mm; shake it less.")
        knuckle, arm = rotations(closed.x)
        return knuckle, arm

    def _rates_at(self, stroke_m: float) -> Floats:
        p, wheel, rotations = self._points, self._sheet.wheel, self._attitudes(stroke_m)

        def motion(body: int, point: str) -> Floats:
            shapes = self._bodies[body].shapes[self._sheet.hardpoints.place(point)]
            rows = np.zeros((6, self.starts[-1]))
            own = rows[:, self.starts[body] : self.starts[body + 1]]
            own[:] = np.kron(np.eye(2), rotations[body]) @ shapes
            own[:, :3] = shapes[:, :3]  # The centre of mass moves along the fixed axes.
            return rows

        knuckle, arm = rotations
        ball = p["arm_front"] + arm @ (p["ball_joint"] - p["arm_front"])
        clamp, outer = (
            ball + knuckle @ (p[name] - p["ball_joint"]) for name in ("strut_clamp", "tie_rod_outer")
        )
        axis = _unit(p["strut_top"] - clamp)
        sideways = _unit(np.cross(axis, [1, 0, 0]))
        top = (rigid_transfer(p["strut_top"] - clamp) @ motion(KNUCKLE, "strut_clamp"))[:3]
        hub = np.zeros((6, self.starts[-1]))
        spin = wheel.spin_inertia_kgm2
        hub[:, self.starts[WHEEL] :] = np.diag(
            np.array([*[wheel.mass_kg] * 3, spin / 2, spin, spin / 2]) ** -0.5
        )
        return np.vstack(
            [
                motion(ARM, "arm_front")[:3],
                motion(ARM, "arm_rear")[:3],
                (motion(ARM, "ball_joint") - motion(KNUCKLE, "ball_joint"))[:3],
                _unit(outer - p["tie_rod_inner"]) @ motion(KNUCKLE, "tie_rod_outer")[:3],
                np.array([sideways, np.cross(axis, sideways), axis]) @ top,
                hub - motion(KNUCKLE, "wheel_centre"),
                (rigid_transfer(np.array([0, 0, -wheel.radius_m])) @ hub)[[0, 1, 2, 5]],
            ]
        )


def _unit(vector: Floats) -> Floats:
    return vector / np.linalg.norm(vector)
