"""Kernels trust their drivers, so run the drivers over ragged shapes with Numba's bounds checks on."""

import dataclasses
import functools

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist, squareform

import fastmix as fm
from fastmix._backends import choice
from fastmix._plans.paths import Method, Shortcut

from ..geometry.reference import SYMMETRIC, rows_for
from ..kernels.steps import arguments_for
from ..support import turned
from .calls import CENTERS, MODEL, rows

pytestmark = pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")

ROWS = [
    1,
    2,
    3,
    7,
    8,
    9,
    15,
    16,
    17,
    31,
    32,
    33,
    41,
    47,
    49,
    63,
    64,
    65,
    81,
    97,
    127,
    129,
    255,
    256,
    257,
    641,
    1300,
]
FEATURES = [1, 2, 3, 4, 5, 6, 7, 8, 9, 15, 16, 17, 31, 33, 63, 64, 65, 67]
CLUSTERS = [1, 2, 3, 5, 6, 7, 8, 9, 12, 13, 16, 17, 33, 65]


@functools.cache
def checked_backend():
    from fastmix._backends.numba.backend import NumbaBackend

    return NumbaBackend(checked=True)


@pytest.fixture(autouse=True)
def bounds_checks(backend, monkeypatch):
    if backend == "numba":
        monkeypatch.setattr(choice, "current_backend", checked_backend)


def ragged(dtype, count=54):
    """Each size in turn, with the others drawn at random."""
    for seed in range(count):
        rng = np.random.default_rng(seed)
        n, d = ROWS[seed % len(ROWS)], rng.choice(FEATURES)
        X = rng.normal(size=(n, d))
        X = [X, X.round(), X[rng.integers(n // 3 + 1, size=n)], X * 1e12, X * 1e-12, X + 1e4, X * 0 + 1][
            rng.integers(7)
        ]
        yield (X.astype(dtype), min(n, rng.choice(CLUSTERS)), rng.random(n) if seed % 3 == 0 else None, rng)


@pytest.mark.slow
def test_gaussian_mixtures(dtype):
    for X, k, weights, rng in ragged(dtype):
        gaps = (rng.random(X.shape) < rng.choice([0, 0.2])) & (np.arange(len(X)) > 0)[:, None]
        X, options = np.where(gaps, np.nan, X), {"missing": "marginalize"}
        covariance = rng.choice(["full", "tied", "diag", "spherical"])
        init = rng.choice(["auto", "kmeans", "random", "range"])
        fit = fm.gmm(
            X,
            min(k, 17),
            covariance=covariance,
            init=init,
            refine=k < 5 and X.shape[1] < 10,
            max_iter=2,
            sample_weight=weights,
            rng=rng,
            **options,
        )
        resp = fm.responsibilities(fit, X, **options)
        np.testing.assert_allclose(resp.sum(axis=1), 1, rtol=1e-5)
        assert fm.sufficient_stats(
            fm.impute(fit, X), resp, covariance=covariance
        ).counts.sum() == pytest.approx(len(X), rel=1e-5)


@pytest.mark.parametrize("name", fm.kernels.__all__)
def test_the_public_kernels(name, dtype):
    """With sound arguments, and then with one of them cut, stretched, scrambled or overlapping another."""
    step, refused = getattr(fm.kernels, name), 0
    for X, k, weights, rng in ragged(dtype, 36):
        sound = arguments_for(name, X, k, rng, weights, diagonal=rng.random() < 0.4)
        step(**sound)
        arrays = {key: value for key, value in sound.items() if isinstance(value, np.ndarray)}
        for key, array in arrays.items():
            noise = (
                rng.integers(256, size=array.nbytes, dtype=np.uint8).view(array.dtype).reshape(array.shape)
            )
            other = arrays[rng.choice(list(arrays))].reshape(-1).view(np.uint8)[: array.nbytes]
            overlap = [other.view(array.dtype).reshape(array.shape)] if len(other) == array.nbytes else []
            for wrong in (
                array[1:],
                array[..., 1:].copy(),
                array.repeat(2, axis=0),
                array[::-1].copy(),
                noise,
                *overlap,
            ):
                try:
                    step(**sound | {key: wrong})
                except ValueError:
                    refused += 1
    assert refused > 100


def test_the_paths_of_large_gaussian_fits(dtype, switch):
    paths = [Method.PRODUCTS, Method.POOLED_SCATTER, Method.GROUPED_ROWS, Method.WIDE_DIAGONAL]
    switch(force=[*paths, Method.FLOAT32_PASSES], forbid=[Method.SMALL_EM])
    for X, k, weights, rng in ragged(dtype):
        options = {"covariance": rng.choice(["full", "tied", "diag"]), "sample_weight": weights}
        fit = fm.gmm(X, min(k, 33), init="random", max_iter=2, tol=0, rng=rng, **options)
        assert fit.model.weights.sum() == pytest.approx(1)


def test_rosters(dtype, switch):
    taken = switch(force=[Method.ROSTERS, Method.APPROACH, Method.FLOAT32_PASSES], forbid=[Method.SMALL_EM])
    for X, k, weights, rng in ragged(dtype):
        fit = fm.gmm(X, min(k, 5), covariance="diag", max_iter=10, sample_weight=weights, rng=rng)
        assert fit.model.weights.sum() == pytest.approx(1)
    assert Method.ROSTERS in taken


def test_thin_components_in_float32(switch):
    taken = switch(force=[Method.FLOAT32_PASSES], forbid=[Method.SMALL_EM])
    for X, k, weights, rng in ragged(np.float32):
        X[:, -1] = X[:, 0] + X[:, -1] / 300
        fit = rng.choice([fm.gmm, fm.student_mixture])
        found = fit(X, min(k, 3), init="random", max_iter=3, tol=0, sample_weight=weights, rng=rng)
        assert found.model.weights.sum() == pytest.approx(1)
    assert Method.THIN_SUMS in taken


@pytest.mark.slow
def test_the_stand_ins_of_default_fits(dtype, switch):
    taken = switch(force=[Method.CELLS, Method.FLOAT32_START, Method.APPROACH])
    for X, k, weights, rng in ragged(dtype):
        X = np.tile(X[:, : rng.integers(1, 6)], (3, 1))
        fit = fm.gmm(
            X, min(k, 7), max_iter=4, sample_weight=None if weights is None else np.tile(weights, 3), rng=rng
        )
        assert fit.model.weights.sum() == pytest.approx(1)
    assert Method.CELLS in taken


@pytest.mark.slow
def test_constrained_student_and_variational_mixtures(dtype):
    for X, k, weights, rng in ragged(dtype):
        options = {
            "init": rng.choice(["auto", "random"]) if X.size < 2000 else "random",
            "max_iter": 2,
            "sample_weight": weights,
            "rng": rng,
        }
        name = rng.choice(["EII", "EEI", "VEI", "EVI", "VEE", "EVE", "VVE", "EEV", "VEV", "EVV"])
        for fit in (
            fm.gmm(X[:, :17], min(k, 9), covariance=name, **options),
            fm.student_mixture(X, min(k, 17), covariance=rng.choice(["full", "diag"]), **options),
            fm.bayesian_gmm(X, min(k, 17), covariance=rng.choice(["full", "tied", "spherical"]), **options),
        ):
            resp = fm.responsibilities(fit, X[:, : fit.model.n_features])
            np.testing.assert_allclose(resp.sum(axis=1), 1, rtol=1e-5)


def test_categorical_and_poisson_mixtures(dtype):
    for X, k, weights, rng in ragged(dtype):
        gaps = (rng.random(X.shape) < rng.choice([0, 0.2])) & (np.arange(len(X)) > 0)[:, None]
        X, options = np.where(gaps, np.nan, X.round() % 5).astype(dtype), {"missing": "marginalize"}
        for family in (fm.categorical_mixture, fm.poisson_mixture):
            fit = family(
                X,
                k,
                init=rng.choice(["kmeans", "random"]),
                max_iter=2,
                sample_weight=weights,
                rng=rng,
                **options,
            )
            np.testing.assert_allclose(fm.responsibilities(fit, X + 1, **options).sum(axis=1), 1)


def test_bernoulli_mixtures(dtype):
    for X, k, weights, rng in ragged(dtype):
        X = np.where(
            (rng.random(X.shape) < rng.choice([0, 0.2])) & (np.arange(len(X)) > 0)[:, None], np.nan, X > 0
        ).astype(dtype)
        fit = fm.bernoulli_mixture(X, k, max_iter=2, sample_weight=weights, rng=rng, missing="marginalize")
        np.testing.assert_allclose(
            fm.responsibilities(fit, X, missing="marginalize").sum(axis=1), 1, rtol=1e-5
        )


@pytest.mark.parametrize(
    "fit", [functools.partial(fm.kmeans, refine=True), fm.minibatch_kmeans, fm.bisecting_kmeans, fm.kmedians]
)
def test_kmeans_family(fit, dtype, switch):
    for X, k, weights, rng in ragged(dtype):
        has_bounds = rng.random() < 2 / 3
        switch(**turned(Shortcut.BOUNDS, has_bounds))
        switch(**turned(Shortcut.SMALL_LLOYD, not has_bounds))
        switch(**turned(Shortcut.FILTER, k % 2 == 0))
        switch(**turned(Shortcut.TILE_BOUNDS, k % 3 == 0))
        result = fit(X, k, max_iter=4, sample_weight=weights, rng=rng)
        np.testing.assert_array_equal(result.labels, fm.predict(result, X))
        assert np.count_nonzero(result.counts) == min(k, len(np.unique(X, axis=0)))


@pytest.mark.parametrize("in_bytes", [False, True])
def test_the_paths_of_large_searches(in_bytes, dtype, switch, monkeypatch):
    switch(**turned(Shortcut.BYTE_CODES, in_bytes))
    switch(force=[Shortcut.CODED_SEEDS, Shortcut.GUIDED_SCAN, Method.BORUVKA, Method.SIFTED_EDGES])
    switch(forbid=[Shortcut.SMALL_DBSCAN])
    switch(force=[Shortcut.SCREEN, Shortcut.GROUP_BOUNDS, Shortcut.SKETCHES])
    switch(force=[Method.POOLED_SEEDS, Method.SKETCHED_SPLITS])
    monkeypatch.setattr("fastmix._kmeans.seeding.pooled._FEWEST_SAMPLED", 40)
    for X, k, weights, rng in ragged(dtype):
        for fit in (fm.kmeans, functools.partial(fm.bisecting_kmeans, branches=4)):
            result = fit(X, k, max_iter=3, sample_weight=weights, rng=rng)
            nearest = cdist(X, result.centers, "sqeuclidean").argmin(axis=1)
            np.testing.assert_array_equal(result.labels, nearest)
            assert np.count_nonzero(result.counts) == min(k, len(np.unique(X, axis=0)))
        expected = fm.pairwise_distances(X[:70], X).argsort(axis=1, kind="stable")[:, :k]
        np.testing.assert_array_equal(fm.knn(X, X[:70], k, algorithm="brute").indices, expected)
        assert len(fm.kmeans_plusplus(X, k, trials=k, sample_weight=weights, rng=rng).indices) == k
        D = fm.pairwise_distances(X.astype(np.float64))
        eps = np.quantile(D, 0.05)
        np.testing.assert_array_equal(fm.dbscan(X, eps, 3).is_core, (eps >= D).sum(axis=1) >= 3)
        if len(X) > 5:
            np.testing.assert_array_equal(fm.hdbscan(X).core_distances, np.sort(D)[:, 4])


def test_sparse_rows_and_single_columns(dtype):
    for X, k, weights, rng in ragged(dtype):
        X = X * (rng.random(X.shape) < rng.choice([0.05, 0.5]))
        fit = fm.kmeans(csr_array(X), k, max_iter=3, sample_weight=weights, rng=rng)
        np.testing.assert_array_equal(fit.labels, cdist(X, fit.centers, "sqeuclidean").argmin(axis=1))
        line = fm.kmeans_1d(X[:, 0], k, sample_weight=weights)
        assert np.count_nonzero(line.counts) == min(k, len(np.unique(X[:, 0])))


def test_stacks(dtype, switch):
    for X, k, weights, rng in ragged(dtype):
        switch(**turned(Method.COLUMNS_IN_LANES, len(X) < 300 and rng.random() < 0.5))
        for stack in (X.T, np.stack([X, X[::-1], X.round()])):
            shares = None if weights is None else weights * (rng.random(stack.shape[:2]) < 0.5)
            fit = fm.kmeans_each(stack, k, max_iter=3, sample_weight=shares, rng=rng)
            np.testing.assert_array_equal(fit.labels, fm.predict(fit, stack))


def test_bounded_sizes(dtype):
    for X, k, _, rng in ragged(dtype):
        fewest, most = rng.choice([0, len(X) // k]), -(-len(X) // k) + rng.choice([0, 3])
        fit = fm.kmeans(X, k, min_cluster_size=fewest, max_cluster_size=most, max_iter=2, rng=rng)
        assert fewest <= fit.counts.min() and fit.counts.max() <= most


def test_neighbors_and_dbscan(dtype):
    for X, k, weights, _ in ragged(dtype):
        D = fm.pairwise_distances(X)
        eps, fits, nearest = float(np.sort(D[0])[k - 1]), [], D[:70].argsort(axis=1, kind="stable")[:, :k]
        for algorithm in ("auto", "tree", "brute"):
            np.testing.assert_array_equal(fm.knn(X, X[:70], k, algorithm=algorithm).indices, nearest)
            np.testing.assert_array_equal(fm.knn(X, X[:5], k, algorithm=algorithm).indices, nearest[:5])
            assert (
                fm.radius_neighbors(X, X[:70], eps, algorithm=algorithm).indptr[-1] == (eps >= D[:70]).sum()
            )
            fits.append(fm.dbscan(X, eps, 3, algorithm=algorithm, sample_weight=weights).labels.tolist())
        assert fits[0] == fits[1] == fits[2]


def test_spanning_trees(switch):
    for X, *_ in ragged(np.float64):
        heights = []
        for by_tree in (False, True):
            switch(**turned(Method.BORUVKA, by_tree))
            heights.append(fm.linkage(X, "single")[:, 2])
        np.testing.assert_array_equal(*heights)


def test_convoys(dtype, switch):
    switch(force=[Shortcut.CONVOYS, Shortcut.GUIDED_SCAN], forbid=[Shortcut.SMALL_DBSCAN])
    for X, k, weights, _ in ragged(dtype):
        D = fm.pairwise_distances(X)
        np.testing.assert_array_equal(fm.knn(X, X[:70], k).indices, D[:70].argsort(kind="stable")[:, :k])
        eps = float(np.sort(D[0])[k - 1])
        fits = [fm.dbscan(X, eps, 3, algorithm=name, sample_weight=weights) for name in ("auto", "brute")]
        np.testing.assert_array_equal(fits[0].labels, fits[1].labels)


@pytest.mark.slow
def test_hdbscan_graphs_gower_and_dispersion(dtype, switch):
    for X, k, weights, rng in ragged(dtype):
        metric = rng.choice(["euclidean", "gower"])
        D, fits = fm.pairwise_distances(X.astype(float), metric=metric), []
        weights = None if weights is None else np.ceil(weights) + (metric == "gower")
        options = {"min_samples": k if weights is None else 1, "sample_weight": weights}
        for by_tree in (False, True):
            switch(**turned(Method.BORUVKA, by_tree))
            fits.append(fm.hdbscan(X, 3, metric=metric, **options))
        fits.append(fm.hdbscan(D, 3, metric="precomputed", **options))
        assert fits[0].labels.tolist() == fits[1].labels.tolist() == fits[2].labels.tolist()
        assert (fm.outlier_score(fits[0], X[:9] + 1) >= 0).all()
        eps = float(np.sort(D[0])[k - 1])
        graph = fm.dbscan(fm.radius_neighbors(D, None, eps, metric="precomputed"), eps, 3)
        np.testing.assert_array_equal(graph.labels, fm.dbscan(D, eps, 3, metric="precomputed").labels)
        assert k == 1 or fm.davies_bouldin(X, np.arange(len(X)) % k) >= 0


def test_medoids_linkage_and_silhouette(dtype):
    for X, k, weights, rng in ragged(dtype):
        given = [
            (X, "euclidean"),
            (fm.pairwise_distances(X), "precomputed"),
            (squareform(fm.pairwise_distances(X)), "precomputed"),
        ]
        data, metric = given[rng.integers(3)]
        method = rng.choice(["pam", "fasterpam"]) if len(X) < 700 else "fasterpam"
        assert (
            len(set(fm.pam(data, k, metric=metric, method=method, sample_weight=weights, rng=rng).labels))
            == k
        )
        for method in (
            "single",
            rng.choice(["complete", "average", "weighted"]),
            rng.choice(["ward", "centroid", "median"]),
        ):
            labels = fm.cut_tree(fm.linkage(data, method, metric=metric), k)
            assert labels.max() == k - 1
        assert k == 1 or abs(fm.silhouette(data, labels, metric=metric).samples).max() <= 1


def test_the_ledger_of_swaps_and_the_audit_of_matrices(dtype, switch):
    switch(force=[Method.LEDGER])
    for X, k, weights, rng in ragged(dtype):
        data, metric = [(X, "euclidean"), (fm.pairwise_distances(X), "precomputed")][rng.integers(2)]
        options = {"metric": metric, "sample_weight": weights, "rng": rng}
        assert len(set(fm.pam(data, k, **options).labels)) == k
        assert len(set(fm.clara(data, k, n_samples=1, sample_size=2 * k, **options).labels)) == k


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_optics_mean_shift_memberships_and_dbcv(dtype, switch):
    for X, k, weights, rng in ragged(dtype):
        fit = fm.mean_shift(X, quantile=rng.uniform(0.05, 1), sample_weight=weights, max_iter=5)
        assert fit.counts.sum() == pytest.approx(len(X) if weights is None else weights.sum())
        if len(X) < 4:
            continue
        switch(**turned(Method.SPARSE_OPTICS, rng.random() < 0.7))
        assert sorted(fm.optics(X, max(k, 2), xi=0.01).ordering) == list(range(len(X)))
        assert fm.responsibilities(fm.hdbscan(X, 2), X).sum(axis=1).max() <= 1
        assert len(fm.hdbscan(fm.knn(X, None, 3), 2).linkage) == len(X) - 1
        assert abs(fm.dbcv(X, np.arange(len(X)) % min(k + 1, len(X) // 2))) <= 1
        assert fm.adjusted_mutual_info(X[:, 0], np.arange(len(X)) % k) <= 1


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_spectral_warping_and_linkage_along_graphs(dtype, switch):
    switch(force=[Method.CLUSTER_SUMS])
    for X, k, _, rng in ragged(dtype):
        switch(**turned(Method.FACTORED_GRAPH, rng.random() < 0.3))
        assert np.isfinite(fm.spectral(X, k, n_init=1, rng=0).embedding).all()
        graph = rng.random((len(X), len(X))) < rng.choice([0, 1, 9]) / len(X)
        for method in ("ward", "average", "single"):
            assert len(fm.linkage(X, method, connectivity=graph)) == len(X) - 1
        assert np.isfinite(fm.linkage(X, "average", metric="sqeuclidean")).all()
        some, options = X[:130], {"metric": "dtw", "window": int(rng.choice([0, 1, 4, 99]))}
        nearest = fm.pairwise_distances(some + 1, some, **options).min(axis=1)
        np.testing.assert_array_equal(fm.knn(some, some + 1, 1, **options).distances[:, 0], nearest)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_composite_models_chains_and_refits(dtype, switch):
    for X, k, weights, rng in ragged(dtype):
        options = {"init": "random", "max_iter": 2, "tol": 0, "rng": 0}
        options["covariance"] = rng.choice(["full", "tied", "diag", "spherical"])
        known = np.where(rng.random(len(X)) < 0.2, rng.integers(k, size=len(X)), -1)
        assert np.isfinite(fm.gmm(X, k, noise=True, known=known, sample_weight=weights, **options).icl)
        table = np.c_[X, rng.integers(3, size=(len(X), 2))]
        table[1::3, -3:] = np.nan
        kinds = {"counts": X.shape[1], "categorical": X.shape[1] + 1}
        assert np.isfinite(fm.mixed_mixture(table, k, **kinds, **options).icl)
        switch(**turned(Method.SCALED_CHAIN, rng.random() < 0.5))
        assert np.isfinite(fm.hmm(X, k, lengths=rng.multinomial(len(X), [0.2] * 5), **options).icl)
        if len(X) > 40:
            some, covariance = rng.normal(size=(len(X), min(X.shape[1], 5))), options["covariance"]
            assert fm.bootstrap(fm.gmm(some, 1, covariance=covariance), some, 3).n_refits == 3
            assert fm.likelihood_ratio_test(some, 1, 3, covariance=covariance, rng=0).p_value <= 1


def test_every_metric_in_low_dimensions(dtype, rng):
    for options in SYMMETRIC:
        X = rows_for(options, 4000, 3, rng, dtype)
        nearest = fm.knn(X, None, 1, **options).distances
        assert fm.linkage(X, "single", **options)[0, 2] == pytest.approx(nearest.min(), abs=1e-6)
        assert fm.dbscan(X, float(np.median(nearest)) + 1e-6, 2, **options).is_core.mean() >= 0.5


def test_tampered_results_raise_rather_than_crash():
    X = rows()
    uses = [
        *(
            (fit, lambda r: fm.predict(r, X))
            for fit in (
                MODEL,
                fm.kmeans(X, 2),
                fm.pam(X, 2),
                fm.dbscan(X, 2),
                fm.mean_shift(X),
                fm.spectral(X, 2),
                *(
                    family(X, 2).model
                    for family in (
                        fm.bayesian_gmm,
                        fm.student_mixture,
                        fm.categorical_mixture,
                        fm.poisson_mixture,
                    )
                ),
                fm.pam(X, 2, metric="gower"),
                fm.BernoulliModel([1], [[0.5] * 3], 20),
            )
        ),
        (fm.hdbscan(X), lambda r: (fm.predict(r, X), fm.outlier_score(r, X))),
        (fm.hdbscan(X), lambda r: fm.responsibilities(r, X)),
        (fm.hmm(X, 2).model, lambda r: (fm.predict(r, X), fm.responsibilities(r, X))),
        (fm.gmm(X, 2, noise=True).model, lambda r: fm.e_step(r, X)),
        (fm.mixed_mixture(X, 2, counts=0, categorical=1).model, lambda r: fm.e_step(r, X)),
        (fm.optics(X), lambda r: (r.extract(), r.extract(eps=2), fm.predict(r, X, noise="nearest"))),
        (fm.e_step(MODEL, X), fm.m_step),
        (fm.sufficient_stats(X, np.ones((60, 2))), lambda r: fm.m_step(r + r)),
        (fm.lloyd_step(X, CENTERS), lambda r: r + fm.lloyd_step(X, CENTERS)),
        (fm.minibatch_step(CENTERS, X), lambda r: fm.minibatch_step(r, X)),
        (fm.neighbor_index(X), lambda r: fm.knn(r, X, 1)),
    ]
    refused = 0
    for result, use in uses:
        for name, array in vars(result).copy().items():
            if isinstance(array, np.ndarray):
                altered = (-1.0 - array, array * np.nan) if array.dtype.names is None else (array[::-1],)
                for tampered in (
                    array[:1],
                    array[:0],
                    array[..., :1],
                    array[None],
                    array.repeat(40, axis=-1),
                    *altered,
                ):
                    try:
                        use(dataclasses.replace(result, **{name: tampered}))
                    except (ValueError, TypeError, IndexError) as error:
                        assert "out of bounds in" not in str(error)
                        refused += 1
    assert refused > 80
