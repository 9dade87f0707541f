"""`fastmix.kernels` from Python, against the definitions."""

import doctest
import inspect
import pickle

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal
from sklearn.cluster import DBSCAN

import fastmix as fm
from fastmix import kernels

from ..kmeans.test_line import KINDS, error_of_labels, least_error
from ..mixture.reference import posterior
from ..support import blobs, nba, read_data, run_python
from .steps import OUTPUTS, arguments_for, covariances_for, neighborhoods, two_nearest, whitenings_of

# On both sides of a lone row, a vector, a block, a piece, and the room that a call starts with.
SHAPES = [(1, 1, 1), (7, 3, 2), (8, 5, 7), (65, 17, 13), (1100, 2, 3), (700, 70, 33)]


def tolerance(dtype):
    return 2e-4 if dtype == np.float32 else 1e-10


@pytest.fixture(params=[False, True], ids=["plain", "weighted"])
def weigh(request, rng):
    """From a number of rows to the argument, and to the weights that it stands for."""

    def weights(n):
        drawn = rng.integers(4, size=n) / 2 + (np.arange(n) == 0)
        return (drawn, drawn) if request.param else (None, np.ones(n))

    return weights


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize("d", [1, 2, 9, 130])
def test_whiten(d, diagonal, rng):
    covariances = covariances_for(3, d, rng, diagonal)
    kernels.whiten(covariances, whitenings := np.full_like(covariances, np.nan))
    np.testing.assert_allclose(whitenings, whitenings_of(covariances), atol=1e-12)


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize(("n", "d", "k"), SHAPES)
def test_responsibilities(n, d, k, diagonal, dtype, weigh, rng):
    X, (given, weights) = blobs(n, d, k, dtype)[0], weigh(n)
    covariances = covariances_for(k, d, rng, diagonal)
    model = fm.GaussianModel(
        rng.dirichlet(np.ones(k)), rng.normal(size=(k, d)), covariances, "diag" if diagonal else "full"
    )
    resp = np.full((n, k), np.nan, dtype)
    found = kernels.responsibilities(X, model.weights, model.means, whitenings_of(covariances), resp, given)
    expected, densities = posterior(model, X)
    np.testing.assert_allclose(resp, expected, atol=tolerance(dtype))
    assert found == pytest.approx(weights @ densities, rel=tolerance(dtype))


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize(("n", "d", "k"), SHAPES)
def test_log_densities(n, d, k, diagonal, dtype, rng):
    X, means, covariances = (
        blobs(n, d, k, dtype)[0],
        rng.normal(size=(k, d)),
        covariances_for(k, d, rng, diagonal),
    )
    kernels.log_densities(X, means, whitenings_of(covariances), out := np.full((n, k), np.nan, dtype))
    expected = [multivariate_normal(*gaussian).logpdf(X) for gaussian in zip(means, covariances, strict=True)]
    np.testing.assert_allclose(out.T, np.reshape(expected, (k, n)), rtol=tolerance(dtype))


def test_a_log_density_that_overflows_is_refused():
    with pytest.raises(ValueError, match="overflows"):
        kernels.log_densities(
            np.float32([[1e12]]), np.zeros((1, 1)), np.full((1, 1), 1e12), np.empty((1, 1), "f4")
        )


@pytest.mark.parametrize("kind", ["normal", "rounded", "far groups"])
@pytest.mark.parametrize(("n", "k"), [(1, 1), (9, 9), (33, 4), (700, 21)])
def test_kmeans_1d(n, k, kind, dtype, weigh, rng):
    x, (given, weights) = KINDS[kind](n, rng).astype(dtype), weigh(n)
    centers, labels, kept = np.full(k, np.nan, dtype), np.full(n, -1, np.int32), weights > 0
    inertia = kernels.kmeans_1d(x, centers, labels, given)
    least = least_error(x[kept], weights[kept], min(k, len(np.unique(x[kept]))))
    assert error_of_labels(x[kept], weights[kept], labels[kept]) == pytest.approx(least, rel=1e-8)
    assert inertia == pytest.approx(weights @ (x - centers[labels].astype(float)) ** 2, rel=tolerance(dtype))
    assert (np.diff(centers) >= 0).all() and (dtype == np.float32 or inertia == pytest.approx(least))


def test_kmeans_1d_refuses_what_has_no_answer():
    centers, labels = np.empty(2), np.empty(3, np.int32)
    with pytest.raises(ValueError, match="zero in every row"):
        kernels.kmeans_1d(np.arange(3.0), centers, labels, np.zeros(3))
    with pytest.raises(ValueError, match="underflow"):
        kernels.kmeans_1d(np.arange(3.0) * 1e-200, centers, labels)


def test_responsibilities_in_odd_units_and_with_an_empty_component():
    X, deviations = np.zeros((1, 40)), np.tile([1e-120, 1e-120, 1e-120, 1e100], (2, 10))
    found = kernels.responsibilities(
        X, np.array([0.0, 1]), np.zeros((2, 40)), 1 / deviations, resp := np.empty((1, 2))
    )
    assert found == pytest.approx(-np.log(deviations[0] * np.sqrt(2 * np.pi)).sum(), rel=1e-14)
    assert resp.tolist() == [[0, 1]]


@pytest.mark.parametrize("diagonal", [False, True])
@pytest.mark.parametrize(("n", "d", "k"), SHAPES)
def test_sufficient_stats(n, d, k, diagonal, dtype, weigh, rng):
    X, (given, weights) = blobs(n, d, k, dtype)[0], weigh(n)
    arguments = arguments_for("sufficient_stats", X, k, rng, given, diagonal)
    for name in OUTPUTS["sufficient_stats"]:
        arguments[name][:] = np.nan
    kernels.sufficient_stats(**arguments)
    shares = arguments["resp"] * weights[:, None]
    counts, sums = shares.sum(axis=0), shares.T @ X
    offsets = X - (sums / np.where(counts > 0, counts, 1)[:, None])[:, None]
    scatter = np.einsum("nc,cna,cna->ca" if diagonal else "nc,cna,cnb->cab", shares, offsets, offsets)
    for name, expected in zip(OUTPUTS["sufficient_stats"], (counts, sums, scatter), strict=True):
        np.testing.assert_allclose(
            arguments[name], expected, atol=tolerance(dtype) * max(abs(expected).max(), 1e-3)
        )


def test_scatter_keeps_its_digits_far_from_the_origin_and_from_other_rows(dtype, rng):
    far = 1e4 if dtype == np.float32 else 1e10
    X = (rng.normal(size=(301, 2)) + far).astype(dtype)
    X[150] = -far * 1e3
    resp = np.eye(2, dtype=dtype)[(np.arange(301) == 150).astype(int)]
    kernels.sufficient_stats(X, resp, np.empty(2), np.empty((2, 2)), scatter := np.empty((2, 2, 2)))
    np.testing.assert_allclose(scatter[0], 299 * np.cov(np.delete(X, 150, axis=0).astype(float).T), rtol=1e-3)


@pytest.mark.parametrize(("n", "d", "k"), SHAPES)
@pytest.mark.parametrize("kind", ["smooth", "tied", "far"])
def test_nearest_center(n, d, k, kind, dtype, weigh, rng):
    X, (given, weights) = blobs(n + k, d, k)[0], weigh(n)
    X = {"smooth": X, "tied": X.round(), "far": X + 1e5}[kind].astype(dtype)
    X, centers, labels, squared = X[:n], X[n:], np.full(n, -1, np.int32), np.empty(n, dtype)
    inertia = kernels.nearest_center(X, centers, labels, squared, given)
    expected = cdist(X, centers, "sqeuclidean")
    np.testing.assert_array_equal(labels, expected.argmin(axis=1))
    np.testing.assert_allclose(squared, expected.min(axis=1), rtol=tolerance(dtype))
    assert inertia == pytest.approx(weights @ expected.min(axis=1), rel=tolerance(dtype))


@pytest.mark.parametrize("n", [1, 9])
def test_nearest_center_settles_what_float32_sums_cannot(n, rng):
    """Each centre holds the same values in another order, and a little less of one."""
    values = rng.random(40).astype("f4")
    centers = np.array([rng.permutation(np.r_[values, 1e-3 * (1 - c / 99)]) for c in range(50)], "f4")
    kernels.nearest_center(
        np.zeros((n, 41), "f4"), centers, labels := np.empty(n, np.int32), np.empty(n, "f4")
    )
    assert labels.tolist() == [49] * n


@pytest.mark.parametrize(("n", "d", "k"), SHAPES)
def test_plusplus_update(n, d, k, dtype, weigh):
    X, (given, weights), closest = blobs(n, d, k, dtype)[0], weigh(n), np.full(n, np.inf, dtype)
    potentials = [kernels.plusplus_update(X, center, closest, given) for center in X[:k]]
    expected = np.minimum.accumulate(cdist(X[:k], X, "sqeuclidean"))
    np.testing.assert_allclose(closest, expected[-1], rtol=tolerance(dtype))
    np.testing.assert_allclose(potentials, expected @ weights, rtol=tolerance(dtype))


@pytest.mark.parametrize(("n", "d", "k"), SHAPES)
def test_minibatch_update(n, d, k, dtype, weigh, rng):
    X, (given, weights) = blobs(n, d, k, dtype)[0], weigh(n)
    before, counts_before = rng.normal(size=(k, d)).astype(dtype), rng.integers(3, size=k) * 1.0
    centers, counts = before.copy(), counts_before.copy()
    inertia = kernels.minibatch_update(X, centers, counts, given)
    squared = cdist(X, before, "sqeuclidean")
    shares = np.eye(k)[squared.argmin(axis=1)] * weights[:, None]
    np.testing.assert_array_equal(counts, counts_before + shares.sum(axis=0))
    means = (counts_before[:, None] * before + shares.T @ X) / np.maximum(counts, 1e-9)[:, None]
    np.testing.assert_allclose(centers, np.where(counts[:, None] > 0, means, before), atol=tolerance(dtype))
    assert inertia == pytest.approx(weights @ squared.min(axis=1), rel=tolerance(dtype))


@pytest.mark.parametrize(("n", "k"), [(2, 1), (70, 1), (7, 2), (65, 13), (1500, 40)])
def test_swap_gains(n, k, dtype, weigh):
    X, (given, weights) = blobs(n, 3, k)[0], weigh(n)
    D, medoids, gains = cdist(X, X).astype(dtype), np.arange(k), np.empty(k)
    for candidate in (0, n - 1):
        best = kernels.swap_gains(D[candidate], *two_nearest(D, medoids), gains, given)
        costs = [weights @ D[np.where(medoids == m, candidate, medoids)].min(axis=0) for m in (-1, *medoids)]
        np.testing.assert_allclose(gains, costs[0] - np.array(costs[1:]), atol=1e-6 * costs[0] + 1e-12)
        assert gains[best] == gains.max()


@pytest.mark.parametrize("lists_itself", [False, True])
@pytest.mark.parametrize(("n", "eps"), [(1, 1), (60, 0.9), (2500, 0.13)])
def test_expand_clusters(n, eps, lists_itself, weigh):
    X, (given, _) = blobs(n, 2, 5)[0], weigh(n)
    given = None if given is None else given + 0.5
    near = cdist(X, X) <= eps
    np.fill_diagonal(near, lists_itself)
    labels, is_core = np.empty(n, np.int32), np.empty(n, bool)
    count = kernels.expand_clusters(*neighborhoods(near), 4, labels, is_core, given)
    expected = DBSCAN(eps, min_samples=4).fit(X, sample_weight=given)
    np.testing.assert_array_equal(labels, expected.labels_)
    np.testing.assert_array_equal(np.flatnonzero(is_core), expected.core_sample_indices_)
    assert count == labels.max() + 1


def test_tenths_add_up_and_a_weightless_row_is_no_core():
    labels, is_core = np.empty(11, np.int32), np.empty(11, bool)
    weights = np.r_[np.full(10, 0.1), 0]
    assert kernels.expand_clusters(*neighborhoods(np.ones((11, 11), bool)), 1, labels, is_core, weights) == 1
    assert is_core.tolist() == [True] * 10 + [False] and not labels.any()


def test_the_steps_agree_with_the_whole_functions_on_real_rows():
    X = read_data("mopsi_finland.csv")[:, :2].copy()
    found, labels, is_core = (
        fm.radius_neighbors(X[::4], None, 300),
        np.empty(len(X[::4]), np.int32),
        np.empty(len(X[::4]), bool),
    )
    kernels.expand_clusters(found.indptr, found.indices, 6, labels, is_core)
    np.testing.assert_array_equal(labels, fm.dbscan(X[::4], 300, 6).labels)
    X = np.ascontiguousarray(nba("pts", "ast", "trb", "fg.", "age"))
    fit = fm.kmeans(X[::2], 5, rng=0)
    centers, counts, state = fit.centers.copy(), fit.counts.copy(), fm.minibatch_step(fit, X)
    assert kernels.minibatch_update(X, centers, counts) == pytest.approx(state.inertia)
    np.testing.assert_array_equal(centers, state.centers)


@pytest.mark.parametrize(
    "name", ["responsibilities", "sufficient_stats", "nearest_center", "minibatch_update"]
)
def test_no_rows(name, dtype, rng):
    arguments = arguments_for(name, np.ones((5, 2), dtype), 3, rng, np.ones(5))
    empty = {key: value[:0] if len(value) == 5 else value for key, value in arguments.items()}
    assert not getattr(kernels, name)(**empty)
    assert name != "sufficient_stats" or not any(empty[key].any() for key in OUTPUTS[name])


@pytest.mark.parametrize("name", kernels.__all__)
def test_wrong_types_are_named(name, dtype, rng):
    sound = arguments_for(name, blobs(20, 3, 2, dtype)[0], 2, rng, np.ones(20))
    for key, array in sound.items():
        if not isinstance(array, np.ndarray):
            continue
        unaligned = np.frombuffer(bytearray(array.nbytes + 1), array.dtype, offset=1).reshape(array.shape)
        wrong = [
            array.tolist(),
            array.astype("f2"),
            array[None, None, None],
            array.repeat(2, axis=-1)[..., ::2],
        ]
        wrong += [unaligned, array.astype(array.dtype.newbyteorder())] * (array.itemsize > 1)
        frozen = array.copy()
        frozen.flags.writeable = False
        for value in wrong + [frozen] * (key in OUTPUTS[name]) + [None] * (key != "sample_weight"):
            with pytest.raises(TypeError, match=f"^{key} of {name} must be a"):
                getattr(kernels, name)(**sound | {key: value})
        if key not in OUTPUTS[name]:
            getattr(kernels, name)(**sound | {key: frozen})


@pytest.mark.parametrize("name", kernels.__all__)
def test_wrong_lengths_are_refused(name, dtype, rng):
    sound = arguments_for(name, blobs(20, 3, 2, dtype)[0], 4, rng, np.ones(20))
    # Nothing else has their length.
    free = {("nearest_center", "centers", 0), ("kmeans_1d", "centers", 0), ("swap_gains", "gains", 0)}
    for key, array in sound.items():
        for axis in range(np.ndim(array)):
            for length in (
                0,
                *(() if (name, key, axis) in free else (array.shape[axis] - 1, array.shape[axis] + 1)),
            ):
                with pytest.raises(ValueError, match="must"):
                    getattr(kernels, name)(**sound | {key: array.take(range(length), axis, mode="wrap")})


def spoiled(array, value):
    copy = array.copy()
    copy.flat[-1] = value
    return copy


@pytest.mark.parametrize("name", kernels.__all__)
@pytest.mark.parametrize("n", [3, 600])
def test_wrong_values_are_refused_and_nothing_is_lost(name, n, dtype, rng):
    sound = arguments_for(name, blobs(n, 3, 2, dtype)[0], 2, rng, np.ones(n))
    updated = OUTPUTS[name] if name.endswith("update") else []
    before = [sound[key].copy() for key in updated]
    for key, array in sound.items():
        if not isinstance(array, np.ndarray) or (key in OUTPUTS[name] and key not in updated):
            continue
        values = [-1, 2**30] if array.dtype.kind == "i" else [np.nan, -np.inf]
        values += [-1] * (key not in ("X", "x", "means", "center", "centers"))
        values += [1e25 if dtype == np.float32 else 1e200] * (key in ("X", "x", "center", "centers"))
        for value in values:
            with pytest.raises(ValueError, match=key):
                getattr(kernels, name)(**sound | {key: spoiled(array, value)})
    np.testing.assert_equal([sound[key] for key in updated], before)


@pytest.mark.parametrize("n", [1, 40])
def test_a_nan_deep_in_a_whitening_is_not_passed_over(n, dtype, rng):
    arguments = arguments_for("responsibilities", blobs(n, 6, 2, dtype)[0], 3, rng)
    arguments["whitenings"][2, 5, 1] = np.nan
    with pytest.raises(ValueError, match="whitenings"):
        kernels.responsibilities(**arguments)


def test_likely_mistakes_are_refused(rng):
    X = blobs(20, 3, 2)[0]
    mixture, graph = (arguments_for(name, X, 2, rng) for name in ("responsibilities", "expand_clusters"))
    lower, few = mixture["whitenings"], {"labels": np.empty(2, np.int32), "is_core": np.empty(2, bool)}
    for call, sound, changed, cause in [
        (kernels.responsibilities, mixture, {"whitenings": lower.swapaxes(1, 2).copy()}, "lower triangular"),
        (kernels.responsibilities, mixture, {"weights": np.ones(2)}, "sum to 1"),
        (kernels.responsibilities, mixture, {"sample_weight": np.full(20, 1e-50)}, "sample_weight"),
        (kernels.whiten, {"whitenings": lower.copy()}, {"covariances": np.abs(lower)}, "symmetric"),
        (kernels.whiten, {"whitenings": lower.copy()}, {"covariances": np.ones((2, 3, 3))}, "definite"),
        (kernels.expand_clusters, graph, {"min_samples": 0}, "at least 1"),
        (
            kernels.expand_clusters,
            graph | few,
            {"indptr": np.array([0, 1, 1]), "indices": np.array([1])},
            "both",
        ),
        (
            kernels.expand_clusters,
            graph | few,
            {"indptr": np.array([0, 2, 4]), "indices": np.array([1, 1, 0, 0])},
            "twice",
        ),
        (
            kernels.expand_clusters,
            graph | few,
            {"indptr": np.array([0, 9, 2]), "indices": np.array([1, 0])},
            "rise",
        ),
    ]:
        with pytest.raises(ValueError, match=cause):
            call(**sound | changed)
    with pytest.raises(TypeError, match="min_samples of expand_clusters must be an integer"):
        kernels.expand_clusters(**graph | {"min_samples": 2.5})
    with pytest.raises(ValueError, match=r"resp must have shape \(n, k\).* X \(20, 3\).* resp \(2, 20\)"):
        kernels.responsibilities(**mixture | {"resp": np.empty((2, 20))})


@pytest.mark.parametrize("name", kernels.__all__)
def test_each_reads_as_a_function_and_its_example_is_true(name):
    function = getattr(kernels, name)
    assert pickle.loads(pickle.dumps(function)) is function
    assert set(OUTPUTS[name]) < set(inspect.signature(function).parameters)
    example = doctest.DocTestParser().get_doctest(function.__doc__, {}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed


def test_they_run_with_no_numba_to_import(backend):
    code = """
        import sys
        sys.modules["numba"] = None
        import numpy as np, fastmix as fm
        help_text = __import__("pydoc").render_doc(fm.kernels)
        potential = fm.kernels.plusplus_update(np.ones((2, 1)), np.zeros(1), np.full(2, 9.0))
        print("Examples" in help_text, potential)
    """
    if backend == "cython":
        assert run_python(code, FASTMIX_BACKEND="") == "True 2.0"
    else:
        assert run_python("import sys, fastmix.kernels; print('numba' in sys.modules)") == "False"
