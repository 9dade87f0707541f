"""What every family must do alike."""

import pickle

import numpy as np
import pandas as pd
import pytest

import fastmix as fm

from ..support import assert_same, blobs

FAMILIES = {
    "VEV": lambda X, k, **o: fm.gmm(X, k, **{"covariance": "VEV"} | o),
    "bayesian": fm.bayesian_gmm,
    "student": fm.student_mixture,
    "categorical": fm.categorical_mixture,
    "poisson": fm.poisson_mixture,
}
each_family = pytest.mark.parametrize("name", FAMILIES)
X, LABELS = blobs(3000, 4, 3, spread=5)
FRAME = pd.DataFrame(np.abs(2 * X + 12).round(), columns=list("abcd"))


@each_family
def test_merged_statistics_give_the_next_step_of_the_fit(name, tmp_path):
    start = FAMILIES[name](FRAME, 3, init=LABELS, max_iter=0).model
    pieces = [FRAME[:0], FRAME[:1], FRAME[1:900], FRAME[900:][list("dcab")]]
    fm.save(tmp_path / "stats", sum(fm.e_step(start, piece) for piece in pieces))
    model = fm.m_step(pickle.loads(pickle.dumps(fm.load(tmp_path / "stats"))))
    expected = FAMILIES[name](FRAME, 3, init=start, max_iter=1, tol=0).model
    assert model.feature_names == tuple("abcd")
    assert_same(model.weights, expected.weights, rtol=1e-10)
    assert_same(fm.log_density(model, FRAME), fm.log_density(expected, FRAME), rtol=1e-9)


@each_family
def test_a_start_and_statistics_follow_their_columns_by_name(name):
    fit, shuffled = FAMILIES[name](FRAME, 3, init=LABELS), FRAME[list("dcab")]
    again = FAMILIES[name](shuffled, 3, init=fit, max_iter=0)
    assert again.history[0] == pytest.approx(fit.history[-1])
    both = (
        fm.m_step(fm.e_step(fit, FRAME[:900]) + fm.e_step(again.model, FRAME[900:]))
        if name != "bayesian"
        else again.model
    )
    expected = fm.m_step(fm.e_step(fit, FRAME)) if name != "bayesian" else fit.model
    assert_same(fm.log_density(both, FRAME), fm.log_density(expected, FRAME), rtol=1e-7)


@pytest.mark.parametrize("name", [name for name in FAMILIES if name != "bayesian"])
def test_online_em_comes_near_the_batch_fit(name):
    state = FAMILIES[name](FRAME, 3, init=LABELS, max_iter=0).model
    batch = FAMILIES[name](FRAME, 3, init=state)
    for start in range(0, 9000, 500):
        state = fm.online_em_step(state, FRAME[start % 3000 :][:500])
    assert fm.log_density(state, FRAME).sum() == pytest.approx(batch.log_likelihood, rel=0.005)


@each_family
def test_samples_are_like_the_rows(name):
    fit = FAMILIES[name](FRAME, 3, rng=0)
    drawn = fm.sample(fit, 20_000, rng=0)
    np.testing.assert_allclose(drawn.points.mean(axis=0), FRAME.mean(), rtol=0.03)
    assert (fm.predict(fit, drawn.points) == drawn.labels).mean() > 0.7
