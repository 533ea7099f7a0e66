"""How much each monitor says that it judged, and why not more."""

from functools import cache

import numpy as np
import pytest

from monitor.config.loading import load_config
from monitor.framework.records import Coverage, Judgement, Output
from monitor.outputs.wording import describe_coverage
from monitor.rig.rail import RailRun
from monitor.supervisor.pipeline import Pipeline
from tests.supervisor.test_guard import play, started
from tests.support.fragile_monitors import FAILS_AT
from tests.support.isolators import isolator_test
from tests.support.rail_sheets import rail_sheet
from tests.support.running import run_monitor, run_monitors
from tests.support.sensed import sensed
from tests.support.toy_monitors import Overspeed

pytestmark = pytest.mark.usefixtures("toy_plug_ins")
DAMPER_MONITORS = ["damper_health", "damper_bank", "yaw_damper"]


@cache
def weak_coach():
    faults = [{"name": name, "health": 0.3} for name in rail_sheet("coach").dampers if "front" in name]
    return sensed(rail_sheet("coach"), RailRun(speed_kmh=200, damper_faults=faults), 16, seed=2)


def main_reason(run):
    return next(iter(run.coverage.not_judged))


@pytest.mark.parametrize("block_samples", [7, 2048])
def test_a_plug_in_that_gives_no_account_is_read_from_its_rows(block_samples):
    speed = np.repeat([20, np.nan, 20], [300, 200, 500])
    coverage = run_monitor("sedan", "overspeed", {"speed_m_s": speed}, block_samples=block_samples).coverage
    assert coverage == Coverage("s", 10, 8, {Judgement.NO_SENSORS: 2})


def test_estimates_that_coast_without_readings_do_not_count():
    coverage = run_monitor("sedan", "learner", {"speed_m_s": np.full(100, np.nan)}).coverage
    assert coverage == Coverage("s", 1, 0, {Judgement.NO_SENSORS: 1})


def test_a_plug_in_gives_reasons_of_its_own(monkeypatch):
    monkeypatch.setattr(Overspeed, "step", lambda *_: Output(judged={Judgement.JUDGED: 0.05, "in fog": 0.03}))
    play(pipeline := started("overspeed"), 10)
    assert pipeline.coverage()["overspeed"] == Coverage("s", 10, 5, {"in fog": 3, Judgement.TOO_SHORT: 2})


def test_metres_are_counted_over_a_restart():
    play(pipeline := started("fragile"), 10, {5: FAILS_AT})
    coverage = pipeline.coverage()["fragile"]
    assert (coverage.unit, coverage.total) == ("m", pytest.approx(200, abs=0.5))
    assert coverage.not_judged[Judgement.FAILED] == pytest.approx(22, abs=2.5)
    assert coverage.judged == pytest.approx(178, abs=2.5)


def test_a_track_monitor_at_rest_is_too_slow():
    coverage = run_monitor("sedan", "fragile", {"speed_m_s": np.zeros(100)}).coverage
    assert describe_coverage(coverage) == "nothing could be judged in 0 m: too slow"


@pytest.mark.parametrize("name", ["sideslip", "sideslip_tyre_free"])
def test_a_car_tells_rest_from_reverse_from_a_lost_signal(name):
    noise = np.random.default_rng(1).normal(0, 1e-3, (4, 1000))
    channels = dict(zip(("speed_m_s", "steer_rad", "yaw_rate_rad_s", "ay_m_s2"), noise, strict=True))
    channels["speed_m_s"] += np.interp(np.arange(1000), [100, 150, 250, 300], [-3, 0, 0, 3])
    channels["yaw_rate_rad_s"][700:] = channels["ay_m_s2"][700:] = np.nan
    coverage = run_monitor("sedan", name, channels).coverage
    assert coverage.judged == pytest.approx(4.2, abs=0.6)
    expected = {Judgement.NO_SENSORS: 3, Judgement.TOO_SLOW: 1.7, "in reverse": 1.2}
    assert {why: coverage.not_judged[why] for why in expected} == pytest.approx(expected, abs=0.6)


def test_an_isolator_is_judged_only_while_it_slides_fast_enough():
    config, channels, _ = isolator_test(6)
    assert run_monitor(config, "isolator", channels).coverage.judged > 2
    still = {name: np.full(400, values[0]) for name, values in channels.items()}
    assert run_monitor(config, "isolator", still).coverage.judged == 0
    strict = load_config("isolator", {"rate_hz": 200, "monitors": {"isolator": {"least_speed_m_s": 9}}})
    run = run_monitor(strict, "isolator", channels)
    assert (run.coverage.judged, main_reason(run)) == (0, Judgement.TOO_SLOW)


def test_the_damper_monitors_give_their_reasons():
    channels = weak_coach()
    # For too short a time for `sensors` to doubt the speed.
    slow = {name: x[:1600] / (100 if name == "speed_m_s" else 1) for name, x in channels.items()}
    crawling = run_monitors("coach", DAMPER_MONITORS, slow)
    for name in (*DAMPER_MONITORS, "load"):
        assert (crawling[name].coverage.judged, main_reason(crawling[name])) == (0, Judgement.TOO_SLOW)
    turning = {name: values + 0.04 * name.endswith("_gz") for name, values in channels.items()}
    runs = run_monitors("coach", DAMPER_MONITORS, turning)
    assert main_reason(runs["damper_bank"]) == main_reason(runs["yaw_damper"]) == Judgement.IN_CURVES
    assert runs["damper_health"].coverage.judged >= 4


def test_dampers_that_check_calls_unobservable_raise_nothing():
    few = {name: values for name, values in weak_coach().items() if name.startswith(("speed", "car_front"))}
    monitor = Pipeline(load_config("coach"), ["damper_health"]).monitors["damper_health"]
    assert not any(seen.observable for seen in monitor.observes(tuple(few)[1:]))
    run = run_monitor("coach", "damper_health", few)
    assert (run.alarms, run.coverage.judged, main_reason(run)) == ([], 0, Judgement.NO_SENSORS)
    assert run_monitor("coach", "damper_health", weak_coach()).raised()


def test_a_sheet_that_does_not_fit_is_the_reason():
    names = [name for name in weak_coach() if name != "speed_m_s"]
    noise = np.random.default_rng(1).normal(0, 0.3, (len(names), len(weak_coach()["speed_m_s"])))
    run = run_monitor("coach", "damper_health", weak_coach() | dict(zip(names, noise, strict=True)))
    assert run.coverage.judged == 0
    assert Judgement.MISFIT in run.coverage.not_judged


def test_a_share_is_never_rounded_to_all_or_nothing():
    assert "(99 %)" in describe_coverage(Coverage("s", 1000, 999.9, {"too slow": 0.1}))
    assert "(under 1 %)" in describe_coverage(Coverage("s", 1000, 0.1, {"too slow": 999.9}))
