"""What `select_gmm` finds on awkward data, and what it says of it."""

import numpy as np
import pandas as pd
import pytest

import fastmix as fm

from ..support import data_path, read_data, same_partition
from .kinds import clusters


def tilted_pair():
    X = np.random.default_rng(0).normal(size=(200, 2)) @ [[3, 2.8], [0, 0.5]]
    X[::2, 1] += 4
    return X


def chosen(selection):
    return selection.model.covariance, len(selection.model.weights)


@pytest.mark.parametrize("criterion", ["bic", "icl"])
@pytest.mark.parametrize("kind", ["tied", "spherical"])
def test_a_constant_column_has_no_say(kind, criterion, dtype, rng):
    X = tilted_pair() if kind == "tied" else clusters(rng, [200, 200], [[0, 0], [9, 9]], [1, 2])[0]
    frame = pd.DataFrame({"a": X[:, 0], "date": 20240101.0, "b": X[:, 1]}).astype(dtype)
    found = fm.select_gmm(frame, range(1, 6), criterion=criterion, rng=0)
    without = fm.select_gmm(frame[["a", "b"]], range(1, 6), criterion=criterion, rng=0)
    assert chosen(found) == chosen(without) == (kind, 2)
    assert same_partition(found.best.labels, without.best.labels)
    assert found.model.feature_names == ("a", "date", "b")
    assert found.table[criterion].min() == pytest.approx(getattr(found.best, criterion))
    np.testing.assert_allclose(np.diff(found.table[criterion]), np.diff(without.table[criterion]), atol=1e-6)
    assert "'date'" in found.notes[0]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_winner_among_penguins_is_not_missed(seed):
    X = pd.read_csv(data_path("penguins.csv")).iloc[:, 2:6].dropna()
    found = fm.select_gmm(X, range(1, 10), covariances="all", rng=seed)
    assert found.best.bic < 10505.22  # Mclust's, for VEE with k=4.
    table = found.table
    assert table["cut_short"].any()
    assert not (table["cut_short"] & table["converged"]).any()
    assert table["bic"][table["cut_short"] & ~table["collapsed"]].min() > found.best.bic + 10


def test_one_column_has_two_models():
    X = read_data("acidity.csv")
    found = fm.select_gmm(X, range(1, 4), covariances="all", rng=0)
    assert found.table["covariance"].tolist() == ["E", "V"] * 3
    assert chosen(found) == ("E", 2)
    assert found.best.bic == pytest.approx(392.0723, abs=0.01)  # As Mclust has it.
    assert fm.gmm(X, 2, covariance="V", rng=0).bic == pytest.approx(fm.gmm(X, 2, rng=0).bic, abs=0.01)
    with pytest.raises(ValueError, match="is for one column, but X has 2; try 'EII'"):
        fm.gmm(tilted_pair(), 2, covariance="E")


def test_a_choice_that_collapses_decided_names_the_column(rng):
    frame = pd.DataFrame(
        {"age": rng.normal(size=600), "claims": rng.gamma(2, size=600) * (rng.random(600) < 0.4)}
    )
    found = fm.select_gmm(frame, range(1, 7), covariances="full", rng=0)
    assert found.table["collapsed"].any()
    assert "Collapses decided" in found.notes[0]
    assert "no spread in column 'claims'" in " ".join(str(found).split())
    assert fm.select_gmm(tilted_pair(), range(1, 4), rng=0).notes == ()


@pytest.mark.parametrize("covariances", [("full", "diag"), ("VVV", "VVI")])
def test_a_fit_with_a_stray_may_win(covariances, rng):
    X, labels = clusters(rng, [300, 300, 1], [[0, 0], [8, 8], [1e6, 0]], [1, 2, 1])
    with pytest.warns(fm.ConvergenceWarning, match="stray rows"):
        found = fm.select_gmm(X, range(1, 5), covariances=covariances, rng=0)
    assert same_partition(found.best.labels, labels)
    winner = found.table[found.table["bic"] == found.best.bic][0]
    assert winner["repaired"]
    assert not winner["collapsed"]
