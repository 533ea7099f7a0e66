import numpy as np
import pytest

from firmware_bridge.errors import ConfigError
from monitor.config.loading import load_config
from tests.support.isolators import isolator_test
from tests.support.running import ridewatch, run_monitor

SLIDER = {"slider_sensor": True}


def monitored(**settings):
    config, channels, truth = isolator_test(**settings)
    return run_monitor(config, "isolator", channels), truth


def relative_error(run, truth, column="mu_eff", after_s=4):
    late = truth["time_s"] > after_s
    return np.sqrt(np.nanmean((run[column] / truth[column] - 1)[late] ** 2))


@pytest.mark.parametrize(
    ("orbit", "rate_hz"), [("eight", 200), ("circle", 50), ("cloverleaf", 1000), ("quake", 200)]
)
def test_follows_friction_and_energy_without_an_alarm(orbit, rate_hz):
    run, truth = monitored(orbit=orbit, rate_hz=rate_hz, load_swing=0.3)
    assert relative_error(run, truth) < 0.025
    assert np.mean(np.abs(run["mu_eff"] - truth["mu_eff"]) < 3 * run["mu_eff_sigma"]) > 0.9
    assert run["energy_J"][-1] == pytest.approx(truth["energy_J"][-1], rel=0.02)
    assert not run.alarms


def test_a_single_concave_slider():
    run, truth = monitored(vehicle={"surface2": False})
    assert relative_error(run, truth) < 0.025
    assert np.isnan(run["mu_2"]).all() and run.summary["split"] == "one surface"


@pytest.mark.parametrize("vehicle", [{"surface2": False}, SLIDER], ids=["single", "double"])
def test_friction_and_energy_hold_at_a_third_of_the_radius(vehicle):
    reach_m = 1.4 if vehicle == SLIDER else 0.7
    run, truth = monitored(seconds=8, vehicle=vehicle, amplitude_m=(reach_m, reach_m / 2), period_s=4)
    assert relative_error(run, truth) < 0.025 and not run.alarms
    assert run["energy_J"][-1] == pytest.approx(truth["energy_J"][-1], rel=0.01)


def test_the_uncertainty_covers_a_radius_that_is_off_by_its_tolerance():
    exact_cells = {"sensors": {"*": {"offset": 0, "gain_error": 0, "drift_per_root_s": 0}}}
    vehicle = {"calibration_percent": 0, "force_noise_N": 1000, "surface2": False}
    run, truth = monitored(
        seconds=6, vehicle=vehicle, scenario=exact_cells, amplitude_m=(0.7, 0.35), radius_factor=1.015
    )
    assert relative_error(run, truth, after_s=1) > 0.02
    assert np.mean(np.abs(run["mu_eff"] - truth["mu_eff"]) < 1.96 * run["mu_eff_sigma"]) > 0.9


def test_a_displacement_beyond_the_sphere_gives_no_friction(monkeypatch):
    monkeypatch.setattr("monitor.isolator.monitor.Isolator.depends_on", ())
    config, channels, _ = isolator_test(seconds=3)
    run = run_monitor(config, "isolator", channels | {"dx_m": channels["dx_m"] + 5})
    assert np.isnan(run["mu_eff"]).all() and run["energy_J"][-1] == 0


def test_the_split_is_assumed_until_a_sensor_measures_it():
    assumed, truth = monitored(friction_factors=(0.95, 1.25))
    np.testing.assert_allclose(assumed["mu_1"], assumed["mu_2"])
    assert np.nanmax(assumed["split_measured"]) == 0
    assert np.nanmean(np.abs(assumed["mu_1"] - truth["mu_1"]) < 2 * assumed["mu_1_sigma"]) > 0.95
    measured, _ = monitored(friction_factors=(0.95, 1.25), vehicle=SLIDER)
    assert np.nanmin(measured["split_measured"]) == 1
    assert max(relative_error(measured, truth, name) for name in ("mu_1", "mu_2")) < 0.025


@pytest.mark.parametrize(("factor", "side"), [(0.5, "below"), (1.8, "above"), (4, "above")])
def test_friction_outside_the_band_raises_one_alarm(factor, side):
    run, _ = monitored(fault_s=6, fault_factors=(factor, factor))
    (alarm,) = run.alarms
    assert alarm.subject == "friction" and 7 <= alarm.time_s < 8 and side in alarm.message
    assert f"± {2 * alarm.evidence['friction_sigma']:.4f}," in alarm.message


@pytest.mark.parametrize("factor", [1.7, 30], ids=["rough", "seized"])
def test_a_slider_sensor_names_the_bad_surface(factor):
    run, _ = monitored(vehicle=SLIDER, fault_s=4, fault_factors=(1, factor))
    assert run.raised("friction_surface2") and not run.raised("friction_surface1")


def test_nothing_is_claimed_at_rest():
    run, truth = monitored(seconds=40, start_s=10, stop_s=20)
    resting = (truth["time_s"] < 10) | (truth["time_s"] > 23)
    assert np.isnan(run["mu_eff"][resting]).all() and np.isnan(run["fx_N"][resting]).all()
    assert run["energy_J"][-1] == run["energy_J"][23 * 200] and not run.alarms


@pytest.mark.parametrize("missing", [2, 100, 600])
def test_without_a_displacement_the_speed_is_unknown_and_returns_without_a_burst(missing, monkeypatch):
    monkeypatch.setattr("monitor.isolator.monitor.Isolator.depends_on", ())
    config, channels, _ = isolator_test(seconds=9)
    whole, gap = run_monitor(config, "isolator", channels), slice(1000, 1000 + missing)
    channels["dx_m"][gap] = np.nan
    run = run_monitor(config, "isolator", channels)
    assert np.isnan(run["speed_m_s"][gap]).all()
    assert run["speed_m_s"][gap.stop :].max() < 1.02 * np.nanmax(whole["speed_m_s"])
    unseen_s = max(missing / 200 - 0.5, 0)  # A rest is assumed after half a second.
    assert run.summary["moving_s"] == pytest.approx(whole.summary["moving_s"] - unseen_s, abs=0.02)


@pytest.mark.parametrize("channel", ["fx_N", "dy_m"])
def test_cycles_hold_the_plants_energy_unless_a_part_was_missed(channel):
    dead = {"channel": channel, "kind": "dead", "from_s": 7, "until_s": 8}
    run, truth = monitored(seconds=14, period_s=4, scenario={"sensor_faults": [dead]})
    end_s, _, energy_J = np.array(run.tables["cycles"].rows).T
    np.testing.assert_allclose(end_s, [4.5, 8.5, 12.5], atol=0.011)
    expected = np.diff(np.interp(end_s, truth["time_s"], truth["energy_J"]), prepend=0)
    np.testing.assert_allclose(energy_J, expected * [1, np.nan, 1], rtol=0.02)
    assert np.isnan(run["mu_eff"][1400:1600]).all()


@pytest.mark.parametrize("channel", ["dx_m", "fy_N", "normal_N", "slider_x_m"])
def test_spikes_and_block_lengths_change_nothing(channel, monkeypatch):
    # The sensor checks would take a channel that spikes this often away; this is about the filter's gate.
    monkeypatch.setattr("monitor.isolator.monitor.Isolator.depends_on", ())
    faults = {"sensor_faults": [{"channel": channel, "kind": "spiking"}]}
    config, channels, truth = isolator_test(seconds=8, vehicle=SLIDER, scenario=faults)
    whole, cut = (run_monitor(config, "isolator", channels, block_samples=size) for size in (2048, 3))
    for name, values in whole.columns.items():
        np.testing.assert_array_equal(cut[name], values)
    assert relative_error(whole, truth) < 0.025 and not whole.alarms
    assert np.isfinite(whole["mu_eff"]).mean() > 0.9
    assert whole["energy_J"][-1] == pytest.approx(truth["energy_J"][-1], rel=0.02)


def test_forces_of_the_wrong_sign_give_no_friction():
    config, channels, _ = isolator_test(orbit="circle")
    run = run_monitor(config, "isolator", channels | {name: -channels[name] for name in ("fx_N", "fy_N")})
    assert np.isfinite(run["mu_eff"]).mean() < 0.05


def test_an_impossible_sheet_is_refused():
    with pytest.raises(ConfigError, match="sum of the radii"):
        load_config("isolator", {"vehicle": {"slider_height_m": 5}})


def test_simulate_and_replay_give_the_alarm_and_the_loops(tmp_path):
    assert (
        ridewatch("simulate", "--scenario", "isolator-worn", "--seconds", 18, "--out", tmp_path).returncode
        == 0
    )
    ridewatch("replay", tmp_path / "log.csv", "--config", "isolator", "--out", tmp_path / "out")
    assert '"friction"' in (tmp_path / "out" / "alarms.jsonl").read_text()
    assert "Loop along x" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("flatness", [0, 0.5, 1])
def test_it_identifies_how_far_the_sphere_s_steep_terms_hold(flatness, monkeypatch):
    monkeypatch.setattr("monitor.isolator.monitor.Isolator.depends_on", ())
    config, channels, truth = isolator_test(
        seconds=20, vehicle={"surface2": False}, amplitude_m=(0.7, 0.35), period_s=4, radius_factor=1
    )
    length_m = sum(config.vehicle.lengths_m)
    position = np.array([channels["dx_m"], channels["dy_m"]])
    motion = np.gradient(np.array([np.convolve(own, np.ones(9) / 9, "same") for own in position]), axis=1)
    small = channels["normal_N"] * (position / length_m + truth["mu_eff"] * motion / np.hypot(*motion))
    for name, force_N in zip(("fx_N", "fy_N"), small, strict=True):
        channels[name] = channels[name] + flatness * (force_N - channels[name])
    run = run_monitor(config, "isolator", channels)
    assert relative_error(run, truth, after_s=12) < 0.04
