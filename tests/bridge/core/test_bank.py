import numpy as np
import pytest
from scipy.stats import multivariate_normal

from firmware_bridge.core import FilterBank, FilterError, KalmanFilter, Predictors, Schedule, Verdict
from firmware_bridge.errors import DesignError
from tests.bridge.core.systems import assert_any_cut_gives_the_same, assert_close, every_kernel, random_system
from tests.support.responses import Responses

both_forms = pytest.mark.parametrize("form", [lambda p: p, Predictors.modal], ids=["plain", "modal"])


def hypotheses(s, scales=(1, 0.8, 0.5)):
    return Predictors.design(np.multiply.outer(scales, s.A), s.C, s.Q, s.R)


def plain_loop(predictors_at, y):
    z, rows = np.zeros(predictors_at(0).F.shape[:2]), []
    for k, sample in enumerate(y):
        p, seen = predictors_at(k), np.isfinite(sample)
        predicted = np.einsum("fij,fj->fi", p.C, z)
        laws = zip(predicted[:, seen], p.S[:, seen][:, :, seen], strict=True)
        rows.append([multivariate_normal.logpdf(sample[seen], *law) if seen.any() else 0 for law in laws])
        z = np.einsum("fij,fj->fi", p.F, z) + np.einsum("fij,fj->fi", p.G, np.where(seen, sample, predicted))
    return np.array(rows)


@every_kernel
@both_forms
@pytest.mark.parametrize("shape", [(1, 1), (7, 4), (26, 9)])
def test_likelihoods_with_gaps_spikes_and_a_mask(shape, form, kernels):
    s = random_system(*shape, samples=70)
    s.y[3:6, 0] = s.y[40] = np.nan
    spoilt = s.y.copy()
    spoilt[50:52, 0], s.y[50:52, 0], s.y[:, 3:4] = 1e4, np.nan, np.nan
    predictors = hypotheses(s)
    bank = FilterBank(form(predictors), gate_sigmas=30, innovations=True, kernels=kernels)
    bank.masked = np.arange(shape[1]) == 3
    result = bank.run(spoilt)
    assert_close(result.log_likelihood, plain_loop(lambda k: predictors, s.y))
    assert result.verdict[49:53, 0].tolist() == [Verdict.USED, Verdict.GATED, Verdict.GATED, Verdict.USED]
    assert np.allclose(result.innovation[50, :, 0], 1e4, rtol=0.01) and np.isnan(result.innovation[40]).all()
    assert (bank.health.missing[0], bank.health.gated[0]) == (4, 2)


def test_innovations_are_those_of_a_settled_kalman_filter():
    s = random_system(6, 3, samples=200)
    expected = KalmanFilter(s.A, s.C, s.Q, s.R, P0=1, innovations=True).run(s.y).innovation
    assert_close(FilterBank(hypotheses(s), innovations=True).run(s.y).innovation[150:, 0], expected[150:])


@every_kernel
@pytest.mark.parametrize("shape", [(1, 1), (7, 4), (26, 9)])
def test_responses_are_a_banks_predictions_thinned(shape, kernels):
    s = random_system(*shape, samples=40)
    predictors, modes, last = hypotheses(s), hypotheses(s).modal(), shape[1] - 1
    alone = s.y * (np.arange(shape[1]) == last)
    whole, part = (
        y[:, None] - FilterBank(predictors, innovations=True).run(y).innovation for y in (s.y, alone)
    )
    expected = np.concatenate([whole, part[:, :1]], axis=1).swapaxes(0, 1)
    responses = Responses(modes.F, modes.G, modes.C, samples=20, every=3, alone=[last], kernels=kernels)
    assert_close(responses.run(s.y[:20]), expected[:, :20:3])
    assert_close(responses.run(s.y[20:]), expected[:, 20::3])
    responses.reset()
    assert_close(responses.run(s.y[:20]), expected[:, :20:3])


def scheduled(s):
    return hypotheses(s, np.outer([1, 0.9, 0.7], [1, 0.5]))


def blend(tables, weights):
    return Predictors(*(np.tensordot(weights, getattr(tables, name), 1) for name in "FGCS"))


def test_plain_predictors_are_blended():
    s = random_system(5, 2)
    tables, at = scheduled(s), np.linspace(-0.5, 2.5, 40)
    weights = np.array([np.interp(at, [0, 1, 2], corner) for corner in np.eye(3)]).T
    result = FilterBank(tables, schedule=Schedule([0, 1, 2])).run(s.y, at=at)
    assert_close(result.log_likelihood, plain_loop(lambda k: blend(tables, weights[k]), s.y))


def test_modal_predictors_switch_with_hysteresis_and_keep_the_state():
    s = random_system(5, 2)
    at = np.repeat([0, 0.55, 0.65, 0.45, np.nan, 9, 1.45, 0.3], 5)
    weights, tables = np.eye(3)[np.repeat([0, 0, 1, 1, 1, 2, 2, 0], 5)], scheduled(s)
    result = FilterBank(tables.modal(), schedule=Schedule([0, 1, 2], 0.1)).run(s.y, at=at)
    assert_close(result.log_likelihood, plain_loop(lambda k: blend(tables, weights[k]), s.y))


def test_retuning_keeps_the_state_across_forms():
    s = random_system(5, 2, samples=30)
    tables = scheduled(s)
    designs = [blend(tables, corner) for corner in np.eye(3)]
    bank = FilterBank(designs[0].modal())
    parts = [bank.run(s.y[:10])]
    bank.retune(tables, Schedule([0, 1, 2]))
    parts.append(bank.run(s.y[10:20], at=1))
    bank.retune(designs[2].modal())
    parts.append(bank.run(s.y[20:]))
    assert_close(np.vstack([p.log_likelihood for p in parts]), plain_loop(lambda k: designs[k // 10], s.y))
    with pytest.raises(FilterError, match="filters x states x measurements"):
        bank.retune(hypotheses(s))


@every_kernel
@both_forms
def test_any_cut_gives_the_same_bits(form, kernels):
    s = random_system(11, 4, samples=120)
    s.y[5, 1], s.y[30:36, 2], s.y[70, 0] = np.nan, 50, 1e200
    options = {"gate_sigmas": [np.inf, 2, 2, 2], "gate_patience": 3, "innovations": True, "kernels": kernels}
    tables = form(scheduled(s))
    assert_any_cut_gives_the_same(
        lambda: FilterBank(tables, schedule=Schedule([0, 1, 2], 0.3), **options),
        y=s.y,
        at=np.linspace(0, 2, 120),
    )


def test_an_overflow_restarts_the_bank():
    s = random_system(4, 2)
    s.y[10, 0] = 1e200
    bank = FilterBank(hypotheses(s))
    result = bank.run(s.y).log_likelihood
    assert np.isnan(result[10]).all() and bank.health.restarts == 1
    np.testing.assert_array_equal(result[11:], FilterBank(hypotheses(s)).run(s.y[11:]).log_likelihood)


def test_what_cannot_work_is_refused():
    chain = np.array([[[0.5, 1, 0], [0, 0.5, 1], [0, 0, 0.5]]])
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    rest = np.ones((1, 3, 1)), np.ones((1, 1, 3))
    for F in (chain, turn @ chain @ turn.T):
        with pytest.raises(DesignError, match="plain"):
            Predictors(F, *rest, np.ones((1, 1, 1))).modal()
    with pytest.raises(FilterError, match="positive definite"):
        FilterBank(Predictors(chain, *rest, np.zeros((1, 1, 1))))
