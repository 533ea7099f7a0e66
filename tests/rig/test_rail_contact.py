import numpy as np
import pytest

from firmware_bridge.errors import ConfigError, InputError
from monitor.rig.rail import RailRun
from monitor.rig.rail.contact import POISSON, SHEAR_MODULUS_PA, hertz, wheel_contact
from monitor.rig.rail.profiles import built_in_pair, read_rail, read_wheel
from tests.support.rail_plant import free_wheelset_wavelength_m, klingel_m, wheel_on_rail
from tests.support.rail_sheets import rail_sheet

LOAD_N = 50e3
SHEET = rail_sheet("coach").contact


def contact(**run):
    return wheel_contact(SHEET, RailRun(**run), LOAD_N, LOAD_N)


@pytest.fixture(scope="module")
def points_mm():
    pair = built_in_pair(0.15, 0.007, 0.46, 0.75)
    return [1000 * np.column_stack([profile.y_m, profile.z_m])[::4] for profile in pair]


def write(path, points, row="{} {}", head="", tail="", decimal=".", encoding="utf-8"):
    rows = "\r\n".join(
        row.format(*(f"{value:.9f}".replace(".", decimal) for value in pair)) for pair in points
    )
    path.write_bytes(f"{head}{rows}\r\n{tail}".encode(encoding))
    return path


def test_hertz_gives_the_sphere_and_his_table():
    a, b, approach = hertz(np.array([1.0, 1.0]), np.array([1.0, 3.0]))
    sphere_m = np.cbrt(3 * 0.5 * (1 - POISSON) / (4 * SHEAR_MODULUS_PA))
    assert [a[0], b[0], approach[0]] == pytest.approx([sphere_m, sphere_m, sphere_m**2 / 0.5], rel=1e-3)
    assert a[1] / b[1] == pytest.approx(1.486 / 0.717, rel=2e-3)


@pytest.mark.parametrize("conicity", [0.02, 0.15, 0.45])
def test_built_in_profiles_have_the_conicity_and_clearance_asked_for(conicity):
    wheels = contact(conicity=conicity)

    def left_and_right(y_m):
        slope = np.tan(wheel_on_rail(wheels, 1, LOAD_N)[1])
        return [
            wheel_on_rail(wheels, side, LOAD_N, y_m, y_m * slope / (0.75 - 0.46 * slope)) for side in (1, -1)
        ]

    left, right = left_and_right(0.002)
    assert (left[2] - right[2]) / 0.004 == pytest.approx(conicity, rel=0.02)
    assert left_and_right(0.0065)[0][1] < 0.4 < 0.8 < left_and_right(0.0075)[0][1]


def test_creep_force_starts_at_the_sheets_slope_and_ends_at_friction():
    wheels = contact(creep_scale=0.8, friction=0.25)
    _, angle, radius_m = wheel_on_rail(wheels, 1, LOAD_N)

    def traction_N(creepage):
        return wheel_on_rail(wheels, 1, LOAD_N, spin=2 * (1 + creepage) / radius_m)[0][0]

    # The spin of the coned tread already uses a little of the friction.
    assert traction_N(1e-5) / 1e-5 == pytest.approx(0.8 * SHEET.f11_N, rel=0.1)
    assert traction_N(-0.2) == pytest.approx(-0.25 * LOAD_N / np.cos(angle), rel=0.01)


def test_a_sliding_flange_reaches_nadals_limit():
    force, angle, _ = wheel_on_rail(contact(), 1, LOAD_N, y_m=0.0085, yaw=0.05, spin=2 / 0.467)
    nadal = (np.tan(angle) - SHEET.friction) / (1 + SHEET.friction * np.tan(angle))
    assert np.degrees(angle) == pytest.approx(70, abs=1)
    assert -force[1] / force[2] == pytest.approx(nadal, rel=0.03)


def test_a_free_wheelset_shows_klingels_wavelength():
    assert free_wheelset_wavelength_m(0.15) == pytest.approx(klingel_m(0.15), rel=0.04)


@pytest.mark.parametrize(
    ("factors", "style"),
    [
        ((1, 1), {"row": "{},{}", "head": "y,z\n"}),
        ((1, -1), {"row": "{};{}", "decimal": ",", "head": "Y [mm];Höhe\n", "encoding": "cp1252"}),
        ((1e-3, 1e-3), {"row": "{}\t{}\t1", "decimal": ",", "encoding": "utf-16"}),
        ((1, 1), {"row": '"{}", "{}"', "encoding": "utf-8-sig", "tail": "# end\n"}),
        (
            (-100, 100),
            {
                "head": "header.begin\n type = 1 ! flag\n MIRROR.Y = 1\n"
                " units.len.f = +1.0e+05\npoint.begin\n!7 9\n",
                "tail": "point.end\nspline.end\n",
            },
        ),
    ],
)
def test_profile_files_read_alike_in_any_ordinary_form(tmp_path, points_mm, factors, style):
    for read, points in zip((read_wheel, lambda path: read_rail(path, 0.0, -0.0325)), points_mm, strict=True):
        plain = read(write(tmp_path / "plain.txt", points))
        other = read(write(tmp_path / "other.txt", (points * factors)[::-1], **style))
        assert np.interp(plain.y_m, other.y_m, other.z_m)[2:-2] == pytest.approx(plain.z_m[2:-2], abs=1e-6)


def test_profile_files_decide_the_contact(tmp_path, points_mm):
    wheel, rail = (write(tmp_path / name, points) for name, points in zip("wr", points_mm, strict=True))
    y_mm, z_mm = points_mm[1][points_mm[1][:, 0] < 0][::-1].T
    files = {
        "wheel": wheel,
        "rail": rail,
        "gauge_mm": 1500 + 2 * np.interp(14 + points_mm[1][:, 1].min(), z_mm, y_mm),
    }
    for y_m in (0.0, 0.005, 0.008):
        assert wheel_on_rail(contact(profiles=files), 1, LOAD_N, y_m)[1:] == pytest.approx(
            wheel_on_rail(contact(), 1, LOAD_N, y_m)[1:], rel=0.01
        )
    with pytest.raises(ConfigError, match="check gauge_mm"):
        contact(profiles=files | {"gauge_mm": 1000})


def test_bad_profile_files_are_named(tmp_path, points_mm):
    wheel, path = points_mm[0], tmp_path / "wheel.txt"
    for points, tail, message in (
        (wheel[:20], "3 x\n", r"wheel.txt, line 21: '3 x' is not a pair"),
        (wheel[:3], "", "fewer than 10"),
        (wheel * 50, "", "metres or millimetres"),
        (wheel * [1, 0.01], "", "no flange"),
    ):
        with pytest.raises(InputError, match=message):
            read_wheel(write(path, points, tail=tail))
    with pytest.raises(InputError, match="no rail profile"):
        read_rail(write(path, wheel * [1, 0.01]), 0.0, -0.0325)
    with pytest.raises(InputError, match="cannot be read"):
        read_wheel(tmp_path / "absent.prw")
