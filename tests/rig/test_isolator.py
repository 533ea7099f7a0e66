import numpy as np
import pytest

from firmware_bridge.errors import ConfigError
from monitor.config.loading import load_config
from monitor.rig.isolator import IsolatorRun, simulate_isolator

SHEET = load_config("isolator", {"vehicle": {"slider_sensor": True}}).vehicle
COULOMB = {"slow_share": 1, "breakaway_factor": 1, "heating_K_m2_per_MW": 0, "load_swing": 0}
CONSTANT = COULOMB | {"pressure_exponent": 0}


def simulate(seconds=7, **settings):
    run = simulate_isolator(SHEET, IsolatorRun(**settings), seconds, 200, 0)
    return run.channels, run.truth["truth"]


def test_a_straight_push_leans_the_load_by_each_slope_plus_its_angle_of_friction():
    channels, _ = simulate(2, orbit="line", amplitude_m=(1.5, 0), friction_factors=(0.5, 1.5), **CONSTANT)
    force = channels["fx_N"] / SHEET.load_N
    first_m, second_m = (
        2.15 * np.sin(np.maximum(np.arctan(force) - np.arctan(mu), 0)) for mu in (0.035, 0.105)
    )
    shear_m = force * SHEET.presliding_m / 2 / SHEET.friction
    assert second_m[-1] > 0.5
    np.testing.assert_allclose(channels["slider_x_m"], first_m, atol=1e-8)
    np.testing.assert_allclose(channels["dx_m"], first_m + second_m + shear_m, atol=1e-8)


def test_on_a_wide_circle_friction_acts_on_the_normal_force():
    channels, _ = simulate(orbit="circle", amplitude_m=(1.5, 1.5), radius_factor=0.9, **CONSTANT)
    position, force = (
        channels[x][-1] + 1j * channels[y][-1] for x, y in (("dx_m", "dy_m"), ("fx_N", "fy_N"))
    )
    slope_rad = np.arcsin(1.5 / (0.9 * 4.3))
    outward_and_forward = (force / position * 1.5).conjugate() / SHEET.load_N
    assert outward_and_forward == pytest.approx(np.tan(slope_rad) + 0.077j / np.cos(slope_rad), abs=1.5e-3)


def test_a_stiff_rough_slider_passes_its_reversals():
    sheet = SHEET.model_copy(update={"presliding_m": 1e-4})
    run = IsolatorRun(orbit="line", period_s=2, friction_factors=(2.8, 2.9), **CONSTANT)
    channels = simulate_isolator(sheet, run, 3, 200, 0).channels
    reach = np.hypot(0.4, 0.2) / 4.3
    largest = np.hypot(channels["fx_N"], channels["fy_N"]).max() / sheet.load_N
    assert largest == pytest.approx(np.tan(np.arcsin(reach) + np.arctan(2.85 * 0.07)), rel=1e-3)


def test_an_orbit_beyond_the_sphere_is_refused():
    with pytest.raises(ConfigError, match=r"amplitude_m .* within 3\.87 m"):
        simulate(amplitude_m=(5, 0))


@pytest.mark.parametrize("orbit", ["eight", "circle", "cloverleaf", "line", "quake"])
def test_the_machines_work_is_heat_plus_lift(orbit):
    c, truth = simulate(orbit=orbit, amplitude_m=(1.4, 0.7), load_swing=0, friction_factors=(0.9, 1.2))
    work_J = np.trapezoid(c["fx_N"], c["dx_m"]) + np.trapezoid(c["fy_N"], c["dy_m"])
    whole, first = (c[f"{name}x_m"][-1] + 1j * c[f"{name}y_m"][-1] for name in ("d", "slider_"))
    lift_J = SHEET.load_N * sum(2.15 - np.sqrt(2.15**2 - abs(u) ** 2) for u in (first, whole - first))
    assert work_J == pytest.approx(truth["energy_J"][-1] + lift_J, rel=0.003)


def test_friction_follows_heat_speed_and_pressure():
    _, hot = simulate(**CONSTANT | {"heating_K_m2_per_MW": 100})
    assert hot["warming_1_K"][-1] > 20
    np.testing.assert_allclose(hot["mu_1"], 0.077 * np.exp(-0.0027 * hot["warming_1_K"]), rtol=1e-3)
    _, slow = simulate(
        orbit="circle", amplitude_m=(0.08, 0.08), period_s=2 * np.pi, **COULOMB | {"slow_share": 0.5}
    )
    assert slow["mu_eff"][-1] == pytest.approx(0.077 * (1 - 0.5 / np.e), rel=1e-3)
    channels, rocked = simulate(amplitude_m=(0.02, 0.01), **COULOMB | {"load_swing": 0.5})
    np.testing.assert_allclose(
        rocked["mu_eff"], 0.077 * (channels["normal_N"] / SHEET.load_N) ** -0.25, rtol=2e-4
    )
