"""On a cluster of processes on loopback."""

import os
import signal
import tracemalloc
import warnings

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.distributed import Client, LocalCluster

import fastmix as fm
from fastmix import distributed

from ..mixture.kinds import clusters
from ..mixture.reference import COVARIANCES, assert_parameters, parameters, start_for
from ..support import assert_same, blobs, same_partition

pytestmark = pytest.mark.slow

X, LABELS = blobs(3000, 4, 4, spread=25)
WEIGHTS = np.r_[np.zeros(40), np.random.default_rng(0).random(2960)]
CHUNKS = ((1, 0, 39, *[296] * 10), (3, 1))


@pytest.fixture(scope="module")
def cluster():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as workers,
        Client(workers) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def client(cluster, backend):
    cluster.wait_for_workers(2)
    cluster.run(lambda: os.environ.update(FASTMIX_BACKEND=backend))
    return cluster


def assert_same_kmeans(found, expected):
    np.testing.assert_allclose(found.centers, expected.centers, rtol=0, atol=1e-9)
    np.testing.assert_array_equal(found.labels.compute(), expected.labels)
    assert (found.inertia, found.n_iter) == (pytest.approx(expected.inertia, rel=1e-9), expected.n_iter)


@pytest.mark.parametrize("covariance", COVARIANCES)
def test_gmm_equals_the_local_fit(covariance):
    options = {"init": start_for(X[:9] / 9, 3, covariance), "sample_weight": WEIGHTS, "tol": 0.02}
    found = distributed.gmm(da.from_array(X / 9, CHUNKS), 3, **options)
    expected = fm.gmm(X / 9, 3, **options)
    assert_parameters(found.model, parameters(expected.model), 1e-9)
    np.testing.assert_allclose(
        [*found.history, found.bic, found.aic], [*expected.history, expected.bic, expected.aic], rtol=1e-9
    )
    assert isinstance(found.labels, da.Array)
    np.testing.assert_array_equal(found.labels.compute(), expected.labels)


@pytest.mark.parametrize("start", [X[50:54], np.r_[X[50:52], np.full((2, 4), 999)]], ids=["plain", "empties"])
def test_kmeans_equals_the_local_fit(start):
    options = {"init": start, "sample_weight": WEIGHTS, "max_iter": 8, "tol": 0}
    assert_same_kmeans(distributed.kmeans(da.from_array(X, CHUNKS), 4, **options), fm.kmeans(X, 4, **options))


@pytest.mark.parametrize("weighted", [False, True])
def test_kmeans_stops_where_the_local_fit_does_beside_a_far_wide_group(weighted, rng):
    """That group inflates the variance, and the mean error too."""
    rows = np.r_[rng.random((3000, 2)), rng.normal(1e4, 100, (300, 2))]
    weights = rng.integers(3, size=3300) if weighted else None
    options = {"init": rows[[0, 1, 2, 3, -1]], "sample_weight": weights}
    expected = fm.kmeans(rows, 5, **options)
    assert_same_kmeans(distributed.kmeans(da.from_array(rows, (700, 2)), 5, **options), expected)
    assert expected.n_iter > 3


@pytest.mark.parametrize("seed", range(4))
def test_kmeans_refills_empty_clusters_with_the_same_copies_as_the_local_fit(seed, dtype):
    rng = np.random.default_rng(seed)
    rows, start = rng.integers(3 + seed, size=(200, 2)).astype(dtype), rng.normal(scale=30, size=(11, 2))
    options = {"init": start.astype(dtype), "sample_weight": rng.random(200), "tol": 0}
    with warnings.catch_warnings(action="ignore"):  # The first has only nine distinct rows.
        found, expected = (
            distributed.kmeans(da.from_array(rows, (70, 2)), 11, **options),
            fm.kmeans(rows, 11, **options),
        )
    assert_same((found.centers, found.n_iter, found.converged), (expected.centers, expected.n_iter, True))


def test_default_starts_on_chunks_of_unknown_size(dtype):
    rows = da.from_array(X.astype(dtype), (1000, 4))
    for fit in (distributed.kmeans, distributed.gmm):
        result = fit(rows[rows[:, 0] < 999], 4, rng=0)
        assert same_partition(distributed.predict(result, rows).compute(), LABELS)


@pytest.mark.parametrize("covariance", ["full", "diag"])
def test_gmm_finds_one_column_that_separates_and_a_rare_cluster(covariance, dtype, rng):
    means = np.zeros((3, 6))
    means[1, 0], means[2, 1] = 10, 12
    rows, labels = clusters(rng, [20_000, 20_000, 20], means)
    fit = distributed.gmm(da.from_array(rows.astype(dtype), (9000, 6)), 3, covariance=covariance, rng=0)
    assert same_partition(fit.labels.compute(), labels)


@pytest.mark.parametrize("n", [1000, 30_000])
def test_gmm_sets_a_sentinel_apart_and_keeps_far_groups_narrow(n, rng):
    rows, labels = clusters(rng, [n, n, 1], [[0, 0, 0], [8, 8, 8], [999_999_999] * 3])
    with pytest.warns(fm.ConvergenceWarning, match="stray rows"):
        fit = distributed.gmm(da.from_array(rows, chunks=(n // 2, 3)), 3, rng=0)
    assert same_partition(fit.labels.compute(), labels)
    assert len(fit.strays) == 1
    far = da.from_array(clusters(rng, [n, n], [[0, 0, 0], [2e10] * 3])[0], chunks=(n // 2, 3))
    np.testing.assert_allclose(distributed.gmm(far, 2, rng=0).model.covariances, [np.eye(3)] * 2, atol=0.15)


def test_gmm_refines_and_warns_as_the_local_fit_does(rng):
    rows, labels = clusters(rng, [200] * 3, [[0, 0], [9, 0], [18, 0]])
    stuck = start_for(np.array([[0, -1], [0, 1], [13, 0]]), 3, "full")
    refined = distributed.gmm(da.from_array(rows, 250), 3, init=stuck, tol=1e-3, refine=True, rng=0)
    assert same_partition(refined.labels.compute(), labels)
    rows[labels == 1, 1] = 0
    with pytest.warns(fm.ConvergenceWarning, match="no spread in column 1"):
        assert len(distributed.gmm(da.from_array(rows, 250), 3, init=refined).repaired) == 1
    with pytest.warns(fm.ConvergenceWarning) as caught:
        distributed.gmm(da.from_array(np.array([0.0, 0, 1, 1]), 2), 3, rng=0)
    assert "2 distinct rows" in str(caught[0].message)


def test_gmm_weighs_the_evidence_as_the_local_fit_does():
    options = {"init": start_for(X[:9], 1, "full"), "sample_weight": WEIGHTS / WEIGHTS.sum()}
    found, expected = distributed.gmm(da.from_array(X, CHUNKS), 1, **options), fm.gmm(X, 1, **options)
    assert (found.bic, found.total_weight) == pytest.approx((expected.bic, 1))


@pytest.mark.parametrize("fit", ["gmm", "kmeans"])
def test_weights_that_fade_to_nothing(fit):
    weights = np.exp(-np.arange(3000) / 4)
    options = {"init": start_for(X, 2, "diag") if fit == "gmm" else X[:2], "max_iter": 3, "tol": 0}
    with warnings.catch_warnings(action="ignore"):  # So little weight is too few rows for a covariance.
        found = getattr(distributed, fit)(da.from_array(X, CHUNKS), 2, sample_weight=weights, **options)
        expected = getattr(fm, fit)(X, 2, sample_weight=weights, **options)
    np.testing.assert_allclose(
        *(getattr(f, "centers", None) if fit == "kmeans" else f.model.means for f in (found, expected))
    )
    for bad, cause in [
        (weights * 1e-20, "largest sample_weight"),
        (-weights, "negative"),
        (0 * weights, "zero in every"),
    ]:
        with pytest.raises(ValueError, match=cause):
            getattr(distributed, fit)(da.from_array(X, CHUNKS), 2, sample_weight=bad)


def test_an_outlier_does_not_end_kmeans():
    rows = blobs(600, 2, 6)[0]
    rows[0, 0] = 99999
    start = np.r_[rows[:1], rows[-6:] / 9]
    found = distributed.kmeans(da.from_array(rows, 300), 7, init=start)
    assert found.inertia < 1.02 * fm.kmeans(rows, 7, init=start, tol=0).inertia


@pytest.mark.parametrize("fit", [distributed.gmm, distributed.kmeans])
def test_frames_are_taken_and_matched_by_name(fit):
    frame = dd.from_pandas(pd.DataFrame(X, columns=list("abcd")).assign(w=WEIGHTS + 1), npartitions=3)
    result = fit(frame[list("abcd")], 4, sample_weight=frame["w"], rng=0)
    assert result.feature_names == tuple("abcd")
    assert same_partition(distributed.predict(result, frame[list("wdcab")]).compute(), LABELS)
    with pytest.raises(TypeError, match="column 'city'"):
        fit(frame.assign(city="Oulu"), 4)


@pytest.mark.parametrize("scheduler", [None, "threads"], ids=["cluster", "no cluster"])
def test_blocks_of_unknown_size_are_computed_once(scheduler, tmp_path):
    def log(block):
        with open(tmp_path / "log", "a") as file:
            file.write(".")
        return block

    rows = da.from_array(X, (600, 4)).map_blocks(log, meta=X[:0])
    with dask.config.set({"scheduler": scheduler} if scheduler else {}):
        fit = distributed.kmeans(rows[rows[:, 0] < 999], 4, rng=0)
        assert same_partition(fit.labels.compute(), LABELS)
    assert (tmp_path / "log").read_text() == "." * 5


@pytest.mark.parametrize("known", [True, False], ids=["known sizes", "unknown sizes"])
def test_with_no_cluster_rows_that_do_not_fit_are_streamed(known, dtype, monkeypatch):
    rows = da.random.default_rng(0).random((200_000, 40), dtype, chunks=(5000, 40))
    monkeypatch.setattr("fastmix.distributed._arrays.available_memory", lambda: rows.nbytes / 8)
    monkeypatch.setattr("fastmix.distributed._arrays.usable_cores", lambda: 1)
    options = {"init": start_for(np.eye(40), 2, "diag"), "max_iter": 1, "tol": 0}
    with dask.config.set(scheduler="sync"):
        distributed.gmm(rows[:5000], 2, **options)
        tracemalloc.start()
        fit = distributed.gmm(
            rows if known else rows.map_blocks(np.copy, chunks=((np.nan,) * 40, (40,))), 2, **options
        )
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert fit.total_weight == 200_000 and peak < rows.nbytes / 2


def test_the_callers_backend_reaches_the_workers(client, backend):
    client.run(lambda: os.environ.update(FASTMIX_BACKEND="no such backend"))
    fit = distributed.kmeans(da.from_array(X, CHUNKS), 4, init=X[:4], max_iter=0)
    assert len(fit.labels.compute()) == len(X)


def test_query_planning_is_refused():
    rows = da.from_array(X)
    with dask.config.set({"array.query-planning": True}), pytest.raises(RuntimeError, match="query-planning"):
        distributed.kmeans(rows, 2)


def test_faults_are_named():
    with pytest.raises(ValueError, match="starts at row 2: X has NaN at row 1"):
        distributed.kmeans(da.from_array(np.array([0, 1, 2, np.nan]), 2), 2)
    with pytest.raises(TypeError, match="Dask array"):
        distributed.gmm(X, 2)
    with pytest.warns(fm.ConvergenceWarning, match="2 distinct rows"):
        assert distributed.kmeans(da.from_array(np.array([0.0, 0, 1, 1]), 2), 3).inertia == 0


@pytest.mark.parametrize("fit", ["gmm", "kmeans"])
def test_a_worker_killed_mid_fit_changes_nothing(client, fit):
    victims = []

    def kill_a_worker(step):
        if step.iteration == 2:
            holder = max(client.has_what().items(), key=lambda item: len(item[1]))[0]
            victims.append(client.run(os.getpid, workers=[holder])[holder])
            os.kill(victims[0], signal.SIGKILL)

    # Made by tasks, so that lost blocks can be made again.
    rows = da.random.default_rng(0).normal(size=(4000, 3), chunks=(500, 3))
    local = rows.compute(scheduler="sync")
    options = {"init": start_for(local, 3, "full") if fit == "gmm" else local[:3], "max_iter": 5, "tol": 0}
    found = getattr(distributed, fit)(rows, 3, progress=kill_a_worker, **options)
    expected = getattr(fm, fit)(local, 3, **options)
    assert victims and victims[0] not in client.run(os.getpid).values()
    if fit == "gmm":
        assert_parameters(found.model, parameters(expected.model), 1e-9)
    else:
        assert_same_kmeans(found, expected)


def test_predict_takes_text_where_the_result_does(rng):
    frame = pd.DataFrame({"town": rng.choice(["Oulu", "Pori"], 90), "size": rng.integers(3, size=90)})
    for fit in (fm.categorical_mixture(frame, 2, rng=0), fm.pam(frame, 2, metric="gower", rng=0)):
        labels = distributed.predict(fit, dd.from_pandas(frame[["size", "town"]], 3))
        assert_same(labels.compute(), fm.predict(fit, frame))


def test_big_endian_rows(dtype):
    native = da.from_array(X.astype(dtype), chunks=(1000, 4))
    swapped = da.from_array(X.astype(np.dtype(dtype).newbyteorder()), chunks=(1000, 4))
    assert_same(*(distributed.kmeans(rows, 4, rng=0).centers for rows in (swapped, native)))
    assert_same(*(distributed.gmm(rows, 4, rng=0).model for rows in (swapped, native)))
