import numpy as np
import pytest

from monitor.config.loading import load_config
from monitor.rig.isolator import IsolatorRun, simulate_isolator

SHEET = load_config("isolator", {"vehicle": {"slider_sensor": True}}).vehicle
COULOMB = {"slow_share": 1, "breakaway_factor": 1, "heating_K_m2_per_MW": 0, "load_swing": 0}


def simulate(seconds=7, **settings):
    run = simulate_isolator(SHEET, IsolatorRun(**settings), seconds, 200, 0)
    return run.channels, run.truth["truth"]


def test_unequal_surfaces_give_the_bilinear_push():
    channels, _ = simulate(2, orbit="line", amplitude_m=(0.4, 0), friction_factors=(0.5, 1.5), **COULOMB)
    u, force = channels["dx_m"], channels["fx_N"] / SHEET.load_N
    sliding = u > 0.002
    expected = np.minimum(0.035 + u / 2.15, 0.07 + u / 4.3)
    np.testing.assert_allclose(force[sliding], expected[sliding], atol=6e-4)
    assert channels["slider_x_m"][-1] == pytest.approx(2.15 * (force[-1] - 0.035), rel=1e-3)


@pytest.mark.parametrize("orbit", ["eight", "circle", "cloverleaf", "line", "quake"])
def test_the_machines_work_is_heat_plus_lift(orbit):
    c, truth = simulate(orbit=orbit, load_swing=0, friction_factors=(0.9, 1.2))
    work_J = np.trapezoid(c["fx_N"], c["dx_m"]) + np.trapezoid(c["fy_N"], c["dy_m"])
    whole, first = (c[f"{name}x_m"][-1] + 1j * c[f"{name}y_m"][-1] for name in ("d", "slider_"))
    lift_J = SHEET.load_N * (abs(first) ** 2 + abs(whole - first) ** 2) / (2 * 2.15)
    assert work_J == pytest.approx(truth["energy_J"][-1] + lift_J, rel=0.003)


def test_friction_follows_heat_speed_and_pressure():
    _, hot = simulate(**COULOMB | {"heating_K_m2_per_MW": 100})
    assert hot["warming_1_K"][-1] > 20
    np.testing.assert_allclose(hot["mu_1"], 0.077 * np.exp(-0.0027 * hot["warming_1_K"]), rtol=1e-3)
    _, slow = simulate(
        orbit="circle", amplitude_m=(0.08, 0.08), period_s=2 * np.pi, **COULOMB | {"slow_share": 0.5}
    )
    assert slow["mu_eff"][-1] == pytest.approx(0.077 * (1 - 0.5 / np.e), rel=1e-3)
    channels, rocked = simulate(**COULOMB | {"load_swing": 0.5})
    np.testing.assert_allclose(rocked["mu_eff"], 0.077 * (channels["normal_N"] / SHEET.load_N) ** -0.25)
