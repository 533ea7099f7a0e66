"""The damper bank on the rig's nonlinear plant, whose springs, load and contact are off the sheet."""

from functools import cache

import numpy as np
import pytest

from firmware_bridge.errors import DesignError
from monitor.framework.alarms.findings import pair_of
from monitor.rig.rail import RailRun
from tests.support.rail_sheets import rail_sheet
from tests.support.running import run_monitor
from tests.support.sensed import sensed
from tests.validation.robustness_runs import JESUSSEK_CHANNELS

SHEET = rail_sheet("coach")
WEAK = {"vertical_damper_rear_left": 0.7, "yaw_damper_front_right": 0.6, "lateral_damper_front_left": 0.6}
BLAMED = {"vertical_damper_rear_left", "yaw_damper_front_right", "lateral_damper_front"}


@cache
def faulty_run():
    """The track is rough enough to drive the yaw dampers past their blow-off point."""
    faults = [{"name": name, "health": health} for name, health in WEAK.items()]
    run = RailRun(
        speed_kmh=220, load_factor=1.18, spring_scatter=0.02, track={"scale": 2}, damper_faults=faults
    )
    return sensed(SHEET, run, 25, seed=3)


def bank(channels, **options):
    return run_monitor("coach", "damper_bank", channels, **options)


def assert_measured(run):
    truth = WEAK | {"lateral_damper_front_left": 0.8, "lateral_damper_front_right": 0.8}
    for name in SHEET.dampers:
        assert run[f"{name}_health"][-1] == pytest.approx(truth.get(name, 1), abs=0.07)


def test_three_faults_are_named_and_measured_whatever_the_blocks():
    run = bank(faulty_run())
    assert {alarm.subject for alarm in run.raised()} == BLAMED
    assert run["load_factor"][-1] == pytest.approx(1.18, abs=0.05)
    assert_measured(run)
    cut = bank(faulty_run(), block_samples=37)
    assert cut.alarms == run.alarms
    np.testing.assert_array_equal(list(cut.columns.values()), list(run.columns.values()))


def test_on_his_14_accelerometers_the_faults_are_named_and_his_indicator_is_negative():
    run = bank({name: faulty_run()[name] for name in JESUSSEK_CHANNELS})
    assert {pair_of(alarm.subject) for alarm in run.raised()} == set(map(pair_of, WEAK))
    negative = {name for name in SHEET.dampers if run[f"{name}_fault_indicator"][-1] < 0}
    assert set(WEAK) <= negative and set(map(pair_of, negative)) == set(map(pair_of, WEAK))


@pytest.mark.parametrize(("channel", "gain"), [("car_rear_ay", 0.6), ("bogie2_gz", 0)])
def test_a_failed_sensor_is_never_a_damper(channel, gain):
    run = bank(faulty_run() | {channel: gain * faulty_run()[channel]})
    assert {alarm.subject for alarm in run.raised()} <= BLAMED | {"vertical_damper_rear", "yaw_damper_front"}


def test_it_goes_on_without_sensors_that_its_gains_cannot_spare():
    """With the designed gains, the loss of any of the first three would make the filters unstable."""
    dead = ("ws1_left_ax", "bogie1_gy", "bogie1_front_right_az", "car_front_az")
    run = bank(faulty_run() | {name: np.nan * faulty_run()[name] for name in dead})
    assert {alarm.subject for alarm in run.raised()} <= BLAMED
    assert_measured(run)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("share", [0.2, 0.7])
def test_it_comes_through_a_spell_of_missing_samples(share):
    rng, spoilt = np.random.default_rng(0), {}
    for name, values in faulty_run().items():
        spell = np.where(rng.random(len(values)) < share * (name != "speed_m_s"), np.nan, values)
        spoilt[name] = np.concatenate([spell, values])
    run = bank(spoilt)
    assert {alarm.subject for alarm in run.raised()} <= BLAMED | {"vertical_damper_rear", "yaw_damper_front"}
    assert_measured(run)


@pytest.mark.parametrize(
    "change", [{"speed_m_s": -220 / 3.6}, dict.fromkeys(("bogie1_gz", "bogie2_gz", "ws1_gz"), 0.05)]
)
def test_it_holds_at_rest_and_in_curves(change):
    run = bank(faulty_run() | {name: faulty_run()[name] + shift for name, shift in change.items()})
    assert run.summary["judged_s"] == 0
    assert not run.alarms
    assert np.isnan(run["yaw_damper_front_right_health"]).all()


def test_it_says_which_body_lacks_a_sensor():
    with pytest.raises(DesignError, match="no sensor is on car"):
        bank({name: values for name, values in faulty_run().items() if not name.startswith("car")})
