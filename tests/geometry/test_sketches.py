"""Sketches bound distances from below, and are made only where they prune."""

import numpy as np
import pytest
from sklearn.datasets import load_digits

import fastmix as fm
from fastmix._geometry import sketch
from fastmix._geometry.layout import as_strips
from fastmix._geometry.plan import basis_that_prunes
from fastmix._plans.paths import Shortcut

from ..support import assert_same, flat_rows


@pytest.mark.parametrize("scale", [1e-14, 1, 1e12])
@pytest.mark.parametrize("is_whole", [False, True])
def test_a_sketch_never_overstates_a_distance(is_whole, scale, dtype, rng):
    """Rows that lie wholly in the directions leave rounding no room to hide."""
    directions = np.linalg.qr(rng.normal(size=(300, 15))).Q.T
    X = ((rng.normal(size=(400, 15)) + 100) @ directions * scale).astype(dtype)
    basis = sketch.Basis(np.zeros(300, dtype), as_strips(directions.astype(dtype), 16, 16))
    rows, _, norms = sketch.sketched(X, basis._replace(strips=None) if is_whole else basis)
    squared = ((X[:, None].astype(np.float64) - X) ** 2).sum(axis=2)
    excess = norms[:, None] + norms - 2 * rows @ rows.T - squared
    assert -1e5 * np.finfo(dtype).eps * norms.max() < excess.min() and excess.max() <= 0


def test_the_trial_takes_sketches_only_where_they_prune(dtype, rng):
    flat, round_ones = flat_rows(3000, 256, dtype, rng), rng.normal(size=(3000, 256)).astype(dtype)
    assert basis_that_prunes(Shortcut.CENTER_SKETCHES, True, flat, flat[:500]).strips.shape == (1, 256, 16)
    assert basis_that_prunes(Shortcut.CENTER_SKETCHES, True, round_ones, round_ones[:500]) is None


@pytest.mark.parametrize("metric", ["euclidean", "cosine"])
def test_neighbors_of_digits_are_the_same_through_sketches(metric, dtype, switch):
    X = load_digits().data.astype(dtype)
    radius = 20 if metric == "euclidean" else 0.05

    def answers():
        return fm.knn(X, None, 7, metric=metric), fm.radius_neighbors(X[:900], X[900:], radius, metric=metric)

    plain = answers()
    taken = switch(force=[Shortcut.POINT_SKETCHES], forbid=[Shortcut.CONVOYS])
    assert_same(answers(), plain)
    assert Shortcut.POINT_SKETCHES in taken


def test_outlines_have_no_allowance_for_rounding(dtype, rng):
    """So they keep the rows' lengths, however loose the bounds may be made."""
    X, directions = rng.normal(size=(50, 600)).astype(dtype), np.linalg.qr(rng.normal(size=(600, 15))).Q.T
    basis = sketch.Basis(np.zeros(600, dtype), as_strips(directions.astype(dtype), 16, 16))
    lengths = (np.linalg.norm(rows.astype(float), axis=1) for rows in (sketch.outlines_of(X, basis), X))
    np.testing.assert_allclose(*lengths, rtol=20 * np.finfo(dtype).eps)
