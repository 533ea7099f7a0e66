import numpy as np
import pytest
from scipy import signal

from monitor.rig.sensors import SensorErrors, SensorFault, measure, sensors_of
from tests.rig.test_road import SHEET

TIME_S = np.arange(20_000) / 100
WAVE = 3 * np.sin(TIME_S)
SENSORS = sensors_of(SHEET)
PERFECT = {"noise_rms": 0, "offset": 0, "drift_per_root_s": 0, "gain_error": 0, "resolution": 1e-9}


def read(exact=WAVE, channel="ay_m_s2", seed=1, fault=None, **errors):
    faults = [SensorFault(channel=channel, **fault)] if fault else []
    overrides = {"a?_m_s2": SensorErrors(**errors), "other": SensorErrors(offset=99)}
    return measure(channel, SENSORS[channel], TIME_S, exact, overrides=overrides, faults=faults, seed=seed)


def test_stated_errors_come_back_from_a_fit():
    values = read(noise_rms=0.1, offset=0.4, gain_error=0.02, drift_per_root_s=0)
    gain, offset = np.polyfit(WAVE, values, 1)
    assert (gain, offset) == pytest.approx((1.02, 0.4), abs=0.003)
    assert np.std(values - gain * WAVE) == pytest.approx(0.1, rel=0.02)


def test_drift_is_a_random_walk_of_the_stated_strength():
    drift = read(**PERFECT | {"drift_per_root_s": 0.01}) - WAVE
    assert np.std(np.diff(drift[::10])) == pytest.approx(0.01 * np.sqrt(0.1), rel=0.05)


def test_the_converter_rounds_and_saturates():
    assert set(read(**PERFECT | {"resolution": 0.5, "range": 1})) == {-1, -0.5, 0, 0.5, 1}


def test_typical_sensors_differ_by_seed_and_channel_and_repeat():
    assert np.array_equal(read(), read())
    assert abs(np.corrcoef(np.diff(read() - WAVE), np.diff(read(channel="ax_m_s2") - WAVE))[0, 1]) < 0.05
    assert np.std([np.mean(read(seed=seed) - WAVE) for seed in range(40)]) == pytest.approx(0.06, rel=0.3)


def test_a_speed_sensor_reads_zero_at_rest():
    assert not read(np.zeros_like(WAVE), "speed_m_s").any()


@pytest.mark.parametrize("kind", ["dead", "stuck", "spiking"])
def test_a_fault_lasts_its_spell_and_no_longer(kind):
    healthy, values = read(), read(fault={"kind": kind, "from_s": 50, "until_s": 150})
    during = slice(5000, 15_000)
    assert np.array_equal(np.delete(values, during), np.delete(healthy, during))
    if kind == "dead":
        assert np.isnan(values[during]).all()
    elif kind == "stuck":
        assert set(values[during]) == {healthy[5000]}
    else:
        assert np.sum(abs(values - healthy) > 10) == pytest.approx(200, rel=0.25)


def test_delay_filter_and_sign_match_an_analogue_simulation():
    fine_s = np.arange(20_000) / 10_000
    fine = np.sin(2 * np.pi * 7 * fine_s) * np.sin(np.pi * fine_s / 2) ** 2
    expected = -signal.lsim(signal.butter(2, 2 * np.pi * 15, analog=True), fine, fine_s)[1]
    exact = np.pad(fine[::100], (0, len(TIME_S) - 200))
    values = read(exact, **PERFECT, delay_s=0.0037, low_pass_hz=15, sign=-1)
    assert values[1:200] == pytest.approx(expected[100 - 37 :: 100][:199], abs=1e-4)


def test_a_sensor_clips_ahead_of_its_filter():
    impacts = np.where(np.arange(len(TIME_S)) % 100 == 50, 30.0, 0)
    values = read(impacts, **PERFECT, range=10, low_pass_hz=5)
    assert values.max() < 5
    assert values.mean() == pytest.approx(0.1, rel=0.01)


def test_a_worn_odometer_reads_high_late_and_in_steps():
    speed = np.maximum(TIME_S - 10, 0) / 10
    worn = {"gain_error": 0.015, "delay_s": 0.2, "update_s": 1, "resolution": 0.001, "noise_rms": 0}
    overrides = {"speed_m_s": SensorErrors(**worn)}
    values = measure("speed_m_s", SENSORS["speed_m_s"], TIME_S, speed, overrides=overrides, faults=(), seed=1)
    assert values == pytest.approx(1.015 * np.maximum(np.floor(TIME_S) - 10.2, 0) / 10, abs=0.001)
    assert not values[:1100].any()
