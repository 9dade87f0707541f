"""Results remember their columns' names, and match later frames by them."""

import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastmix as fm

from ..support import assert_same, data_path

NAMES = ("a", "b", "c")
X = (
    np.random.default_rng(0).integers(4, size=(90, 3))
    + np.array([[0.0, 9, 20], [20, 0, 9]])[np.arange(90) % 2]
)

FITS = {
    "gmm": lambda X: fm.gmm(X, 2, rng=0),
    "gmm-tied": lambda X: fm.gmm(X, 2, covariance="tied", rng=0).model,
    "select_gmm": lambda X: fm.select_gmm(X, [2], rng=0),
    "bernoulli_mixture": lambda X: fm.bernoulli_mixture(X, 2, trials=30, init="kmeans", rng=0),
    "bayesian_gmm": lambda X: fm.bayesian_gmm(X, 2, rng=0),
    "student_mixture": lambda X: fm.student_mixture(X, 2, rng=0),
    "categorical_mixture": lambda X: fm.categorical_mixture(X, 2, rng=0),
    "poisson_mixture": lambda X: fm.poisson_mixture(X, 2, rng=0),
    "online_em_step": lambda X: fm.online_em_step(fm.gmm(np.asarray(X), 2, rng=0), X),
    "m_step": lambda X: fm.m_step(fm.sufficient_stats(X, np.eye(2)[np.arange(90) % 2])),
    "kmeans": lambda X: fm.kmeans(X=X, k=2, rng=0),
    "kmedians": lambda X: fm.kmedians(X, 2, rng=0),
    "minibatch_kmeans": lambda X: fm.minibatch_kmeans(X, 2, rng=0),
    "minibatch_step": lambda X: fm.minibatch_step(np.asarray(X)[:2], X),
    "bisecting_kmeans": lambda X: fm.bisecting_kmeans(X, 2, rng=0),
    "pam": lambda X: fm.pam(X, 2, rng=0),
    "clara": lambda X: fm.clara(X, 2, rng=0),
    "dbscan": lambda X: fm.dbscan(X, 2),
    "hdbscan": fm.hdbscan,
}


@pytest.fixture(params=[pd.DataFrame, pl.DataFrame, pa.table], ids=["pandas", "polars", "arrow"])
def frame(request):
    def make(order=NAMES, rows=X, names=None):
        columns = {
            name: rows[:, NAMES.index(name)] if name in NAMES else ["text"] * len(rows) for name in order
        }
        return request.param(dict(zip(names or order, columns.values(), strict=True)))

    with warnings.catch_warnings(action="error", category=UserWarning):
        yield make


@pytest.mark.parametrize("name", FITS)
def test_fits_match_columns_by_name_even_after_saving(name, frame, tmp_path):
    fit, plain = FITS[name](frame()), FITS[name](X)
    fm.save(tmp_path / "fit", fit)
    assert plain.feature_names is None
    assert not np.array_equal(fm.outlier_score(plain, X[:, [2, 0, 1]]), fm.outlier_score(plain, X))
    for result in (fit, fm.load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert result.feature_names == NAMES
        for rows in (frame("cab"), frame("bxca"), X):
            np.testing.assert_array_equal(fm.predict(result, rows), fm.predict(plain, X))
            np.testing.assert_allclose(fm.outlier_score(result, rows), fm.outlier_score(plain, X), rtol=1e-12)


def test_every_question_to_a_mixture_matches_by_name(frame, dtype):
    fit, rows = fm.gmm(frame(), 2, rng=0), X.astype(dtype)
    resp = fm.responsibilities(fit, rows)
    for ask in (
        fm.responsibilities,
        fm.log_density,
        fm.e_step,
        fm.online_em_step,
        lambda fit, rows: fm.q_function(fit, rows, resp),
        lambda fit, rows: fm.lower_bound(fit, rows, resp),
    ):
        assert_same(ask(fit, frame("cab", rows)), ask(fit, rows))
    rows[::7, 1] = np.nan
    np.testing.assert_array_equal(fm.impute(fit, frame("cab", rows)), fm.impute(fit, rows)[:, [2, 0, 1]])


@pytest.mark.parametrize(
    "call",
    [
        lambda known, new: fm.knn(known, new, 2),
        lambda known, new: fm.knn(fm.neighbor_index(known), new, 2),
        lambda known, new: fm.radius_neighbors(known, new, 2),
        lambda known, new: fm.knn_classify(known, np.arange(90) % 2, new, 3),
        fm.pairwise_distances,
        lambda known, new: fm.assign(new, known),
        lambda known, new: fm.lloyd_step(new, known).sums,
        lambda known, new: fm.minibatch_step(fm.kmeans(known, 2, rng=0), new).centers,
        lambda known, new: fm.kmeans(known, 2, init=fm.kmeans(new, 2, rng=0), max_iter=0).centers,
        lambda known, new: fm.kmedians(known, 2, init=new[:2], max_iter=0).centers,
        lambda known, new: (
            fm.minibatch_kmeans(known, 2, init=fm.kmeans_plusplus(new, 2, rng=0), rng=0).centers
        ),
        lambda known, new: fm.gmm(known, 2, init=FITS["m_step"](new), max_iter=0).model.covariances,
        lambda known, new: fm.bernoulli_mixture(known, 2, init=FITS["bernoulli_mixture"](new)).history[0],
        lambda known, new: (fm.lloyd_step(known, known[:2]) + fm.lloyd_step(new, new[:2])).centers,
        lambda known, new: sum(fm.sufficient_stats(rows, np.ones((90, 1))) for rows in (known, new)).scatter,
        lambda known, new: (
            sum(fm.e_step(FITS["bernoulli_mixture"](rows), rows) for rows in (known, new)).failures
        ),
    ],
)
def test_two_frames_in_one_call_are_matched(call, frame):
    assert_same(call(frame(), frame("cab")), call(X, X), rtol=1e-9)


@pytest.mark.parametrize("name", ["kmeans", "gmm", "pam", "dbscan"])
def test_other_names_go_by_position_with_a_warning(frame, name):
    fit = FITS[name](frame())
    with pytest.warns(UserWarning, match="lacks the columns 'a', so 'z', 'b', 'c' are taken for") as caught:
        np.testing.assert_array_equal(fm.predict(fit, frame(names="zbc")), fit.labels)
    assert len(caught) == 1 and caught[0].filename == __file__
    with pytest.raises(ValueError, match="lacks the columns 'b'"):
        fm.predict(fit, frame("ca"))


@pytest.mark.filterwarnings("error::UserWarning")
def test_columns_that_are_only_numbered():
    numbered, years = pd.DataFrame(X), pd.DataFrame(X, columns=[2001, 2002, 2003])
    assert fm.kmeans(numbered, 2).feature_names is None
    with pytest.warns(UserWarning, match="numbered out of order"):
        fm.predict(fm.kmeans(numbered, 2), numbered[[2, 0, 1]])
    for known in (years, numbered[[2, 0, 1]]):
        fit = fm.kmeans(known, 2, rng=0)
        np.testing.assert_array_equal(fm.predict(fit, known.iloc[:, [1, 2, 0]]), fit.labels)


def test_the_players_of_2013():
    players = pd.read_csv(data_path("nba_2013.csv"))
    fit = fm.kmeans(players[["pts", "ast", "trb"]], 4, rng=0)
    np.testing.assert_array_equal(fm.predict(fit, players), fit.labels)


def test_errors_and_warnings_name_the_column(frame):
    rows = X.copy()
    rows[7, 1] = np.nan
    for fit in (
        fm.gmm,
        lambda X, k: fm.bernoulli_mixture(X, k, trials=30),
        lambda X, k: fm.select_gmm(X, [k]),
    ):
        with pytest.raises(ValueError, match="row 7, column 'b'; pass missing=\"marginalize\""):
            fit(frame(rows=rows), 2)
    with pytest.raises(ValueError, match=r"row 7, column 'b'$"):
        fm.kmeans(frame(rows=rows), 2)
    with pytest.raises(TypeError, match="column 'x'"):
        fm.kmeans(frame("ax"), 2)
    with pytest.raises(ValueError, match="column 'b' of X has no observed"):
        fm.gmm(frame(rows=X * [1, np.nan, 1]), 2, missing="marginalize")
    rows[:, 1] = np.arange(90) % 2
    with pytest.warns(fm.ConvergenceWarning, match="in column 'b'"):
        fm.select_gmm(frame(rows=rows), [2], covariances="diag", init=np.arange(90) % 2)


@pytest.mark.parametrize("column", [lambda X: pd.Series(list(X)), lambda X: pl.Series(X.tolist()), pl.Series])
def test_a_column_of_arrays_is_stacked(column):
    assert_same(fm.kmeans(column(X), 2, rng=0), fm.kmeans(X, 2, rng=0))


def test_a_frame_with_a_column_of_arrays():
    assert_same(fm.kmeans(pl.DataFrame({"vector": X}), 2, rng=0), fm.kmeans(X, 2, rng=0))
    with pytest.raises(TypeError, match="column 'vector' of X holds arrays; pass that column alone"):
        fm.kmeans(pd.DataFrame({"vector": list(X), "more": X[:, 0]}), 2)


def test_plots_use_the_names(frame):
    plt.switch_backend("agg")
    fit = fm.gmm(frame(), 2, rng=0)
    ax = fm.plot.clusters(frame("cab"), fit, dims=("c", "a"))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("c", "a")
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), X[:, [2, 0]])
    np.testing.assert_array_equal(ax.collections[1].get_offsets(), fit.model.means[:, [2, 0]])
    assert fm.plot.mixture(fit, dims=(1, 2)).get_xlabel() == "b"
    with pytest.raises(ValueError, match="dims has 'z'"):
        fm.plot.mixture(fit, dims=("z", "a"))
    plt.close("all")
