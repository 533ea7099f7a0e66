"""A McPherson corner's data sheet as the arrays of the core's rw_corner; see corner.h for the coordinates."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from firmware_bridge.arrays import Floats
from firmware_bridge.core import lib
from firmware_bridge.errors import ConfigError
from firmware_bridge.units import GRAVITY_M_S2
from monitor.corner.beams import Structure, beam_structure, craig_bampton
from monitor.corner.reduced_files import read_structure
from monitor.corner.sheet import JOINTS, RIGID_FREEDOMS, SuspensionSheet

_MICROSTRAIN_PER_STRAIN = 1e6
# Every mode is scaled to this stiffness, so that its amplitude is of the size of a displacement in metres.
_MODAL_STIFFNESS_N_PER_M = 1e7
# Of the stiffness's size: far above the rounding of six digits, below a joint that is a centimetre out.
_RIGID_TOLERANCE = 1e-4


@dataclass(frozen=True)
class FloatingPart:
    """A part in the frame of its mean axes, where rigid motion and elastic modes share no inertia."""

    centre: Floats
    mass: Floats
    """Of the three displacements, the three turns and the modes."""
    strain: Floats
    """By mode."""
    moves: dict[str, Floats]
    """For each joint, its place from the centre and then its displacement by each mode."""
    turns: dict[str, Floats]
    """Likewise zero and then its turn by each mode, for the joints that pass moments."""


def part_structure(sheet: SuspensionSheet, name: str) -> Structure:
    part, joints = sheet.parts()[name], JOINTS[name]
    if part.reduced:
        return read_structure(part.reduced, sum(joints.values()), RIGID_FREEDOMS + lib.RW_CORNER_MOST_MODES)
    return craig_bampton(beam_structure(part, sheet.hardpoints, joints), part.normal_modes)


def floating_part(sheet: SuspensionSheet, name: str) -> FloatingPart:
    from scipy.linalg import eigh, null_space

    reduced = sheet.parts()[name].reduced
    origin = str(reduced.file) if reduced else f"vehicle.{name}"
    given, joints = part_structure(sheet, name), JOINTS[name]
    places = {joint: np.array(sheet.hardpoints.place(joint)) for joint in joints}
    # Coordinates may be metres, radians or modal amplitudes. A unit diagonal makes them comparable.
    diagonal = np.abs(np.diag(given.stiffness))
    scale = 1 / np.sqrt(np.maximum(diagonal, _RIGID_TOLERANCE**2 * diagonal.max()) + np.finfo(float).tiny)
    stiffness, mass = (matrix * np.outer(scale, scale) for matrix in (given.stiffness, given.mass))
    interface = given.interface * scale

    def rigid_modes(centre: Floats) -> Floats:
        """The least strained shapes that move the joints as one body."""
        wanted = np.vstack([_rigid_motion(places[joint] - centre)[:count] for joint, count in joints.items()])
        shapes, inner = np.linalg.pinv(interface) @ wanted, null_space(interface)
        shapes -= inner @ np.linalg.solve(inner.T @ stiffness @ inner, inner.T @ stiffness @ shapes)
        strained = np.linalg.norm(stiffness @ shapes, axis=0) > _RIGID_TOLERANCE * np.linalg.norm(
            shapes, axis=0
        )
        if strained.any() or not np.allclose(interface @ shapes, wanted, atol=_RIGID_TOLERANCE):
            raise ConfigError(
                f"{origin} is strained when its joints move as one body. It must be free, in SI and the "
                f"vehicle's axes, with its joints at the hardpoints {', '.join(joints)}, in this order."
            )
        return shapes

    try:
        rigid = rigid_modes(middle := np.mean(list(places.values()), axis=0))
        inertia = rigid.T @ mass @ rigid
        np.linalg.cholesky(inertia)
        centre = middle + inertia[[1, 2, 0], [5, 3, 4]] / inertia[0, 0]
        rigid = rigid_modes(centre)
        elastic = null_space(rigid.T @ mass)
        # Solved for mass over stiffness, so that a mode may have no mass.
        modal_mass, shapes = eigh(elastic.T @ mass @ elastic, elastic.T @ stiffness @ elastic)
        if modal_mass[0] < -_RIGID_TOLERANCE * modal_mass[-1]:
            raise np.linalg.LinAlgError
    except np.linalg.LinAlgError:
        raise ConfigError(
            f"{origin} must have a positive mass and inertia, and resist every deformation."
        ) from None
    modes = elastic @ shapes * np.sqrt(_MODAL_STIFFNESS_N_PER_M)
    floating_mass = np.diag([0] * RIGID_FREEDOMS + list(modal_mass.clip(0) * _MODAL_STIFFNESS_N_PER_M))
    floating_mass[:RIGID_FREEDOMS, :RIGID_FREEDOMS] = rigid.T @ mass @ rigid
    rows = dict(zip(joints, np.split(interface @ modes, np.cumsum(list(joints.values()))[:-1]), strict=True))
    return FloatingPart(
        centre,
        floating_mass,
        given.strain * scale @ modes,
        {joint: np.vstack([places[joint] - centre, rows[joint][:3].T]) for joint in joints},
        {
            joint: np.vstack([np.zeros(3), rows[joint][3:].T])
            for joint in joints
            if joints[joint] == RIGID_FREEDOMS
        },
    )


def corner_arrays(sheet: SuspensionSheet) -> dict[str, Any]:
    """All of rw_corner that the sheet fixes, and `strain`: microstrain at each gauge by the coordinates."""
    from scipy.linalg import block_diag

    knuckle, arm = floating_part(sheet, "knuckle"), floating_part(sheet, "arm")
    mass = block_diag(knuckle.mass, arm.mass, 0)
    stiffness, damping, weight = np.zeros((3, len(mass)))
    for first, part, table in ((0, knuckle, sheet.knuckle), (len(knuckle.mass), arm, sheet.arm)):
        modes = slice(first + RIGID_FREEDOMS, first + len(part.mass))
        stiffness[modes] = _MODAL_STIFFNESS_N_PER_M
        damping[modes] = 2 * table.damping_ratio * np.sqrt(stiffness[modes] * np.diag(mass)[modes])
        weight[first + 2] = -GRAVITY_M_S2 * part.mass[0, 0]
    strain = block_diag(*(np.pad(part.strain, ((0, 0), (RIGID_FREEDOMS, 0))) for part in (knuckle, arm)))

    points, strut = sheet.hardpoints, sheet.strut
    reach = np.subtract(points.strut_top, points.strut_clamp)
    length = np.linalg.norm(reach)
    axis = np.cross(knuckle.turns["strut_clamp"], reach / length)
    axis[0] = reach / length
    return {
        "knuckle_modes": len(knuckle.mass) - RIGID_FREEDOMS,
        "arm_modes": len(arm.mass) - RIGID_FREEDOMS,
        "mass": mass,
        "stiffness": stiffness,
        "damping": damping,
        "weight": weight,
        "wheel_centre": knuckle.moves["wheel_centre"],
        "wheel_turn": knuckle.turns["wheel_centre"],
        "knuckle_ball": knuckle.moves["ball_joint"],
        "tie_rod_outer": knuckle.moves["tie_rod_outer"],
        "strut_top": knuckle.moves["strut_clamp"] + length * axis,
        "strut_axis": axis,
        "arm_ball": arm.moves["ball_joint"],
        "arm_front": arm.moves["arm_front"],
        "arm_rear": arm.moves["arm_rear"],
        "knuckle_centre": knuckle.centre.tolist(),
        "arm_centre": arm.centre.tolist(),
        "tie_rod_inner": list(points.tie_rod_inner),
        "joint_stiffness": sheet.joint_stiffness_N_per_m,
        "bush_stiffness": sheet.bush_stiffness_N_per_m,
        "strut": {
            "stiffness": strut.stiffness_N_per_m,
            "bump_damping": strut.bump_damping_Ns_per_m,
            "rebound_damping": strut.rebound_damping_Ns_per_m,
            "friction": strut.friction_N,
            "sliding_speed": strut.sliding_speed_m_s,
            "bump_travel": strut.bump_travel_m,
            "rebound_travel": strut.rebound_travel_m,
            "stop_stiffness": strut.stop_stiffness_N_per_m,
        },
        "strain": _MICROSTRAIN_PER_STRAIN * np.pad(strain, ((0, 0), (0, 1))),
    }


def _rigid_motion(lever: Floats) -> Floats:
    """A point's displacement and turn, by its body's."""
    motion = np.eye(RIGID_FREEDOMS)
    motion[:3, 3:] = np.cross(np.eye(3), lever).T
    return motion
