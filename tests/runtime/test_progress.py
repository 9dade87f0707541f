"""Progress of the jobs that do not iterate."""

import threading

import numpy as np
import pytest

import fastmix as fm

from ..hardening.calls import chain
from ..support import assert_same, blobs

FLAT, WIDE = blobs(60_000, 2, 5)[0], blobs(5000, 70, 5)[0]
# Each job, and the total that it counts to.
JOBS = {
    "knn-convoys": (lambda **o: fm.knn(FLAT, None, 5, **o), 60_000),
    "knn-tree": (lambda **o: fm.knn(FLAT, FLAT[:9000], 50, **o), 9000),
    "knn-scan": (lambda **o: fm.knn(WIDE, WIDE[:3000], 5, **o), 3000),
    "radius_neighbors-tree": (lambda **o: fm.radius_neighbors(FLAT, None, 0.03, **o), 60_000),
    "radius_neighbors-scan": (lambda **o: fm.radius_neighbors(WIDE, WIDE[:3000], 9, **o), 3000),
    "kmeans_each-columns": (lambda **o: fm.kmeans_each(WIDE, 4, **o), 5000),
    "kmeans_each-rows": (lambda **o: fm.kmeans_each(FLAT.reshape(300, -1, 2), 4, rng=0, **o), 300),
    "dbscan-grid": (lambda **o: fm.dbscan(FLAT, 0.05, **o), 60_000),
    "dbscan-scan": (lambda **o: fm.dbscan(WIDE, 10, **o), 5000),
    "hdbscan": (lambda **o: fm.hdbscan(WIDE, **o), 5000),
    "hdbscan-matrix": (
        lambda **o: fm.hdbscan(fm.pairwise_distances(FLAT[:1500]), metric="precomputed", **o),
        1500,
    ),
    "linkage-ward": (lambda **o: fm.linkage(FLAT[:5000], **o), 4999),
    "linkage-single": (lambda **o: fm.linkage(FLAT, "single", **o), 59_999),
    "linkage-average": (lambda **o: fm.linkage(FLAT[:3000], "average", **o), 2999),
    "linkage-sums": (lambda **o: fm.linkage(FLAT[:9000], "average", metric="sqeuclidean", **o), 8999),
    "linkage-connected": (lambda **o: fm.linkage(FLAT, "complete", connectivity=chain(60_000), **o), 59_999),
    "optics": (lambda **o: fm.optics(FLAT, **o), 60_000),
    "optics-plain": (lambda **o: fm.optics(FLAT[:1500], 300, **o), 1500),
    "mean_shift": (lambda **o: fm.mean_shift(FLAT[:9000], **o), 9000),
    "spectral": (lambda **o: fm.spectral(WIDE, 7, rng=0, **o), 5000),
    "dbcv": (lambda **o: fm.dbcv(WIDE, WIDE[:, 0] > 0, **o), 5000),
    "silhouette": (lambda **o: fm.silhouette(WIDE, WIDE[:, 0] > 0, **o), 5000),
}


@pytest.mark.parametrize("name", JOBS)
def test_steps_rise_to_the_total_and_change_nothing(name):
    (job, total), steps, threads = JOBS[name], [], set()

    def listen(step):
        threads.add(threading.get_ident())
        steps.append(step)
        fm.knn([0, 1], None, 1)  # Work of the listener's own must not count.

    assert_same(job(progress=listen), job())
    assert threads == {threading.get_ident()}
    steps.clear()
    with fm.config(threads=1):
        job(progress=listen)
    counts = np.array([step.iteration for step in steps])
    assert len(counts) > 2 and (np.diff(counts) > 0).all() and counts[0] < 0.7 * total
    assert steps[-1] == (name.partition("-")[0], 0, total, 1.0)


@pytest.mark.parametrize("name", JOBS)
def test_stopping_raises_as_there_is_no_partial_answer(name):
    with pytest.raises(fm.Cancelled, match=name.partition("-")[0]):
        JOBS[name][0](progress=lambda step: True)


def test_the_bar_has_a_total(capsys):
    fm.knn(FLAT[:700], None, 1, progress=True)
    assert "700/700" in capsys.readouterr().err
    assert fm.knn(FLAT, FLAT[:0], 1, progress=True).indices.shape == (0, 1)
    assert fm.linkage([1], progress=True).shape == (0, 4)
    with pytest.raises(TypeError, match="progress must be"):
        fm.dbscan([1], 1, progress="yes")
