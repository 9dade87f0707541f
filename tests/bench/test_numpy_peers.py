"""The peers in NumPy do the same work as fastmix, in the dtype that they are given."""

import numpy as np
import pytest

import fastmix as fm
from bench.harness.workload import Data, blob_data
from bench.workloads import density, families, hdbscan, mixture, quantisers, scores

pytestmark = pytest.mark.no_kernels


def rows_for(dtype):
    narrow, wide = blob_data(5000, 3, 4, dtype), blob_data(5000, 18, 3, dtype)
    counts = Data("counts", lambda: np.abs(narrow.rows()).round().clip(0, 4).astype(np.float64))
    return {
        "full": mixture.same_start("", narrow, 4, "full"),
        "wide": mixture.same_start("", wide, 3, "full"),
        "diag": mixture.same_start("", wide, 3, "diag"),
        "tied": mixture.same_start("", wide, 3, "tied"),
        "student": families.student("", narrow),
        "variational": families.variational("", narrow),
        "categorical": families.discrete("", "", fm.categorical_mixture, counts, families.OF_CLASSES),
        "poisson": families.discrete("", "", fm.poisson_mixture, counts, {"NumPy": families.numpy_poisson}),
        "columns": quantisers.columns("", narrow, 15, 4),
        "silhouette": scores.silhouette("", narrow, 4),
    }


@pytest.mark.parametrize("name", rows_for(np.float64))
def test_the_answers_agree(name, dtype):
    row = rows_for(dtype)[name]
    data = row.data()
    ours, theirs = (row.check.digest(run(*data), data) for run in (row.fastmix, row.peers["NumPy"]))
    assert ours == pytest.approx(theirs, abs=1e-4 if dtype == np.float32 else 1e-8)


@pytest.mark.parametrize(
    "peer", [hdbscan.NUMPY, density.NUMPY, density.BY_TREE], ids=["hdbscan", "scan", "tree"]
)
def test_the_clusters_agree(peer):
    data = blob_data(1500, 2, 4)
    row = hdbscan.row("", data, peer) if peer is hdbscan.NUMPY else density.row("", data, 0.3, peer)
    ours, theirs = (run(*row.data()) for run in (row.fastmix, *peer.values()))
    assert ours.max() > 0 > ours.min() and row.check.agrees(ours, theirs)
