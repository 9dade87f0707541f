import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist, squareform

import fastmix as fm

from .reference import ASYMMETRIC, SYMMETRIC, distances, metric_id, rows_for

OTHER_NAMES = [
    {"metric": "cityblock"},
    *({"metric": "minkowski", "p": p} for p in (1, 2, np.inf)),
    {"metric": "alpha", "alpha": 1},
]


@pytest.mark.parametrize("options", SYMMETRIC + ASYMMETRIC + OTHER_NAMES, ids=metric_id)
@pytest.mark.parametrize(("n", "m", "d"), [(1, 3, 3), (700, 333, 19)])
def test_equals_scipy_or_the_definition(options, n, m, d, dtype, rng):
    X, Y = (rows_for(options, size, d, rng, dtype) for size in (n, m))
    found = fm.pairwise_distances(X, Y, **options)
    np.testing.assert_allclose(
        found,
        distances(X, Y, **options),
        **({"rtol": 1e-5, "atol": 1e-6} if dtype == np.float32 else {"rtol": 1e-11}),
    )
    own = fm.pairwise_distances(Y, **options)
    assert found.dtype == dtype and not own.diagonal().any()
    assert np.array_equal(own, own.T) == (options not in [*ASYMMETRIC, OTHER_NAMES[-1]])


def test_distances_far_from_the_origin_are_exact():
    assert fm.pairwise_distances(1.7e9 + np.array([0, 1, 5, 6])).diagonal(1).tolist() == [1, 4, 1]


def test_edges_of_the_domains(dtype):
    P = np.array([[1, 0], [0.5, 0.5]], dtype)
    np.testing.assert_allclose(
        fm.pairwise_distances(P, P, metric="kl"), [[0, np.log(2)], [np.inf, 0]], rtol=1e-6
    )
    np.testing.assert_allclose(
        fm.pairwise_distances(P, P, metric="alpha", alpha=2), [[0, 0.5], [np.inf, 0]], atol=1e-7
    )
    assert fm.pairwise_distances(np.zeros((2, 3), dtype), metric="jaccard").tolist() == [[0, 0], [0, 0]]
    X = np.array([[0, 0], [3e12, 4e12], [3e-12, 4e-12]], dtype)
    np.testing.assert_allclose(
        fm.pairwise_distances(X, metric="minkowski", p=200)[0], [0, 4e12, 4e-12], rtol=1e-6
    )
    assert fm.pairwise_distances([[0, 0]], [[0, np.pi]], metric="haversine")[0, 0] == pytest.approx(np.pi)
    assert fm.pairwise_distances([[1, 0], [0, 1e-200]], metric="cosine")[0, 1] == 1


def test_mixed_dtypes_lose_no_digits():
    assert fm.pairwise_distances(np.float32([1]), [1 + 1e-12])[0, 0] == pytest.approx(1e-12, rel=1e-3)


@pytest.mark.parametrize(
    ("X", "options", "cause"),
    [
        ([[1, 2], [0, 0]], {"metric": "cosine"}, "row 1 of X is zero"),
        ([[1, 2, 3], [0.1, 0.1, 0.1]], {"metric": "correlation"}, "row 1 of X is constant"),
        ([[1.5, -0.5]], {"metric": "hellinger"}, "negative"),
        ([[1, 2]], {"metric": "kl"}, "sum to 1"),
        ([[60, 25]], {"metric": "haversine"}, "radians"),
        ([[0, 0, 0]], {"metric": "haversine"}, "two columns"),
        ([[1]], {"metric": "minkowski", "p": 0}, "p must be"),
        ([[1]], {"p": 3}, "only to metric='minkowski'"),
        ([[1]], {"metric": "mahalanobis"}, "metric must be one of"),
        ([1, 2], {"metric": "precomputed"}, "condensed"),
        ([[0, 1]], {"metric": "precomputed"}, "square"),
        ([[1, 2], [2, 1]], {"metric": "precomputed"}, "diagonal"),
    ],
)
def test_input_outside_the_domain_is_refused(X, options, cause):
    with pytest.raises(ValueError, match=cause):
        fm.pairwise_distances(X, **options)


def test_precomputed_matrices_are_checked_in_every_tile(dtype, rng):
    condensed = pdist(rng.normal(size=(530, 3))).astype(dtype)
    D = squareform(condensed)
    np.testing.assert_array_equal(fm.pairwise_distances(condensed, metric="precomputed"), D, strict=True)
    for i, j in [
        (0, 529),
        (529, 0),
        (528, 529),
        (70, 65),
        (200, 463),
        *rng.integers([0, 265], [265, 530], (5, 2)),
    ]:
        for value, cause in [
            (99, "symmetric"),
            (-1, f"negative distance at row {i}, column {j}"),
            (np.nan, "NaN"),
            (np.inf, "infinity"),
        ]:
            faulty = D.copy()
            faulty[i, j] = value
            with pytest.raises(ValueError, match=cause):
                fm.pairwise_distances(faulty, metric="precomputed")


def test_a_matrix_with_rounding_noise_is_accepted(rng):
    X = rng.normal(size=(50, 4)).repeat(2, axis=0)
    D = cdist(X, X) + 1e-9 * rng.random((100, 100))
    np.testing.assert_array_equal(fm.pairwise_distances(D, metric="precomputed"), D)
