import numpy as np
import pytest
from scipy import io, sparse
from scipy.linalg import eigh

from firmware_bridge.errors import ConfigError
from monitor.config.loading import load_config
from monitor.corner.beams import beam_structure, craig_bampton
from monitor.corner.model import part_structure
from monitor.corner.sheet import LOADS, Part
from monitor.corner.wheel_loads.design import CornerFilter, design_corner
from monitor.rig.corner.parts import elastic_body
from monitor.supervisor.pipeline import Pipeline
from tests.support.suspension import READ, SHEET, STRAINS, percent_of_range, stacked, truth_of

BAR = Part(
    beams={"bar": {"ends": [(0, 0, 0), (0, 1, 0)], "width_m": 0.02, "height_m": 0.01}},
    gauges={"top": {"beam": "bar", "at": 0.25, "face": "-height"}},
)
BAR_RIGIDITY, BAR_KG_PER_M = 2.1e11 * 0.02 * 0.01**3 / 12, 7850 * 0.02 * 0.01


@pytest.fixture(scope="module")
def design():
    return design_corner(SHEET)


def test_a_reduced_cantilever_matches_the_closed_forms():
    points = SHEET.hardpoints.model_copy(update={"ball_joint": (0, 1, 0)})
    bar = craig_bampton(beam_structure(BAR, points, {"arm_front": 6, "ball_joint": 3}), normal_modes=2)
    shape = np.linalg.solve(bar.stiffness[6:, 6:], np.eye(5)[2])  # 1 N upward at the tip
    assert shape[2] == pytest.approx(1 / (3 * BAR_RIGIDITY))
    assert bar.strain[0, 6:] @ shape == pytest.approx(-0.75 * 0.005 / BAR_RIGIDITY)
    lowest = eigh(bar.stiffness[6:, 6:], bar.mass[6:, 6:])[0][0]
    assert lowest == pytest.approx(1.8751**4 * BAR_RIGIDITY / BAR_KG_PER_M, rel=2e-3)


def test_the_plants_bar_has_the_free_bars_mass_and_nearly_its_frequency():
    bar = elastic_body(BAR, SHEET.hardpoints, [1.0], 1.0)
    assert bar.mass_kg == pytest.approx(BAR_KG_PER_M)
    # Six lumped slices are 8 % low, as lumped masses always are for a free bar.
    assert np.sqrt(bar.squared_rad_s[6] * BAR_KG_PER_M / BAR_RIGIDITY) == pytest.approx(22.373, rel=0.1)


@pytest.mark.parametrize(("stroke_m", "speed_m_s"), [(0.02, 0.3), (0.09, -0.2), (-0.1, 0.004)])
def test_the_tangent_matrices_match_finite_differences(design, stroke_m, speed_m_s):
    corner, random = CornerFilter(design, range(6), 0.3, 100, 1000).corner, np.random.default_rng(0)
    given = [*random.normal(0, 0.1, (3, corner.model.coordinates)), random.normal(0, 1e6, 6)]
    given[0][-1], given[1][-1] = stroke_m, speed_m_s
    tangents = corner.residual(*given)[1:]
    assert np.linalg.matrix_rank(tangents[2]) < corner.model.coordinates
    for place, (tangent, step) in enumerate(zip(tangents, (1e-6, 1e-3, 1, 1), strict=True)):

        def g(change, place=place):
            return corner.residual(*given[:place], given[place] + change, *given[place + 1 :])[0]

        slopes = [(g(change) - g(-change)) / (2 * step) for change in step * np.eye(len(given[place]))]
        np.testing.assert_allclose(tangent, np.transpose(slopes), rtol=1e-6, atol=1e-7 / step)


def test_the_steps_jacobian_matches_finite_differences(design):
    model = CornerFilter(design, range(6), 0.3, 100, 1000)
    x = model.follow(np.linspace(design["x0"][-6:], [500, -800, 5000, -200, 100, 30], 100))[-1]
    steps = np.repeat([1e-7, 1e-4, 1], [len(design["response"])] * 2 + [6])
    changes = [(model.step(x + change)[0] - model.step(x - change)[0]) / 2 for change in np.diag(steps)]
    np.testing.assert_allclose(model.step(x)[1] * steps, np.transpose(changes), rtol=1e-4, atol=1e-10)


def test_under_the_plants_loads_the_model_moves_and_strains_as_the_plant_does(design):
    truth = truth_of("four axes, braked", 1.5)
    states = CornerFilter(design, range(6), 0.3, 100, 1000).follow(stacked(truth, LOADS))
    fields, names = design["fields"], ("travel_mm", *STRAINS)
    outputs = (states[:, : len(fields["rest"])] - fields["rest"]) @ fields["readout"].T
    assert percent_of_range(dict(zip(names, outputs.T, strict=True)), truth, names).max() < 3


def with_knuckle(file):
    reduced = {"file": str(file), "gauges": list(SHEET.knuckle.gauges)}
    return load_config(
        "suspension-rig", {"vehicle": {"knuckle": {"reduced": reduced, "beams": False, "gauges": False}}}
    )


def knuckle_matrices():
    return dict(vars(part_structure(SHEET, "knuckle")))


@pytest.mark.parametrize("kind", ["npz", "mat", "mtx", "modal.npz", "massless.npz"])
def test_a_users_model_gives_the_same_corner(tmp_path, design, kind):
    matrices, file = knuckle_matrices(), tmp_path / f"knuckle.{kind}"
    if kind == "modal.npz":
        squares, basis = eigh(matrices["stiffness"], matrices["mass"])
        matrices = {name: matrices[name] @ basis for name in ("strain", "interface")}
        matrices |= {"mass": np.eye(18), "stiffness": np.diag(squares * (np.arange(18) >= 6))}
    else:
        del matrices["interface"]
    if kind == "massless.npz":
        matrices["mass"] = np.diag([2.0, 2, 2, 0, 0, 0] * 2 + [2] * 6)
    if kind == "mat":
        io.savemat(file, {name.capitalize(): sparse.csc_matrix(matrix) for name, matrix in matrices.items()})
    elif kind == "mtx":
        file.mkdir()
        for name, matrix in matrices.items():
            io.mmwrite(file / f"{name}.mtx", sparse.coo_matrix(matrix), precision=7)
    else:
        np.savez(file, **matrices)
    found = design_corner(with_knuckle(file).vehicle)
    error = np.abs(found["static_strain"] - design["static_strain"]) / np.abs(design["static_strain"]).max(
        axis=0
    )
    assert error.max() < 0.02
    if kind != "massless.npz":  # Other masses move the frame, and so how the static load stiffens it.
        assert error.max() < 1e-3
        np.testing.assert_allclose(found["fields"]["mass"], design["fields"]["mass"], rtol=1e-2, atol=1e-5)


def test_a_changed_file_is_designed_again(tmp_path):
    matrices, strains = knuckle_matrices(), []
    for factor in (1, 2):
        np.savez(tmp_path / "k.npz", **matrices | {"strain": factor * matrices["strain"]})
        strains.append(
            Pipeline(with_knuckle(tmp_path / "k.npz")).bundle("wheel_loads", READ)["static_strain"][0]
        )
    np.testing.assert_allclose(strains[1], 2 * strains[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda m: m.pop("mass"), "no matrix named mass"),
        (lambda m: m.update(strain=m["strain"][1:]), "strain must be 22 x 18"),
        (lambda m: m.update(stiffness=np.triu(m["stiffness"])), "not symmetric"),
        (lambda m: m.update(mass=m["mass"] * np.nan), "finite"),
        (lambda m: m.update(mass=-m["mass"]), "positive mass"),
        (lambda m: m.update(interface=np.roll(m["interface"], 3, axis=0)), "move as one body"),
        (lambda m: m.update(mass=np.array([{}])), "cannot be read"),
    ],
)
def test_a_wrong_model_is_refused_by_name(tmp_path, change, message):
    change(matrices := knuckle_matrices())
    np.savez(tmp_path / "k.npz", **matrices)
    with pytest.raises(ConfigError, match=f"k.npz.*{message}"):
        design_corner(with_knuckle(tmp_path / "k.npz").vehicle)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"arm": {"beams": {"rear_leg": False}}}, "leads from arm_front to the hardpoint arm_rear"),
        ({"arm": {"gauges": {"a01": {"beam": "nos"}}}}, "nose"),
        ({"arm": {"reduced": {"file": "absent.npz", "gauges": []}}}, "no file absent.npz"),
        ({"hardpoints": {"strut_top": SHEET.hardpoints.strut_clamp}}, "same point"),
    ],
)
def test_a_wrong_sheet_is_refused(change, message):
    with pytest.raises(ConfigError, match=message):
        load_config("suspension-rig", {"vehicle": change})
