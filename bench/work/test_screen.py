"""How fast the screen multiplies, how little it leaves to measure, and the memory that small types need."""

import functools
import tracemalloc

import numpy as np
import pytest

import fastmix as fm
from fastmix._geometry.screen import sifting
from fastmix._kmeans.nearest.plan import track

from ..harness.measure import best_of
from .test_efficiency import machine_rate
from .test_skipping import data_of

# One instruction multiplies this many times as many bytes as floats.
BYTES_A_FLOAT = 4


def record_rate(benchmark, record, row, call, pairs, coder, rechecks):
    rate = 2 * pairs * coder.width / best_of(benchmark, call)
    peak = machine_rate("float32") * (BYTES_A_FLOAT if coder.in_bytes else 1)
    codes = f"{coder.width} {'bytes' if coder.in_bytes else 'floats'}" + ", sketched" * bool(coder.directions)
    cells = {"Rate": f"{rate / 1e9:.0f} GOP/s", "Share": f"{rate / peak:.0%}", "Rechecks": f"{rechecks:.1f}"}
    record("screen", Row=row, Codes=codes, **cells)


@pytest.mark.parametrize("row", ["assign-embeddings", "assign-embeddings-float64", "assign-fashion"])
def test_nearest_centers(benchmark, record, row):
    X, centers = data_of(row)
    tracker, call = track(X, centers), functools.partial(fm.assign, X, centers)
    record_rate(benchmark, record, row, call, len(X) * len(centers), tracker._coder, tracker.rechecks_a_row)


@pytest.mark.parametrize(
    "row", ["knn-embeddings", "knn-embeddings-float64", "knn-fashion", "knn-64", "knn-d1000"]
)
def test_neighbors(benchmark, record, row, monkeypatch):
    (X, queries, k), counts, recheck = data_of(row), [], sifting.recheck
    index = fm.neighbor_index(X)
    with monkeypatch.context() as patch:
        patch.setattr(sifting, "recheck", lambda *arguments: counts.append(recheck(*arguments)))
        fm.knn(index, queries, k)
    coder, call = index._search.plain._kept[1].coder, functools.partial(fm.knn, X, queries, k)
    record_rate(benchmark, record, row, call, len(X) * len(queries), coder, sum(counts) / len(queries) - k)


ON_MAPS = {
    "`kmeans`, k=10": lambda X, dtype: fm.kmeans(X, 10, max_iter=3, tol=0, dtype=dtype, rng=0),
    "`kmeans`, k=1,024": lambda X, dtype: fm.kmeans(X, 1024, max_iter=3, tol=0, dtype=dtype, rng=0),
    "`assign`, k=1,024": lambda X, dtype: fm.assign(X, X[:1024], dtype=dtype),
    "`knn`, 500 queries": lambda X, dtype: fm.knn(X, X[:500], 10, dtype=dtype),
}


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize(("name", "stored"), [("fashion", "uint8"), ("embeddings", "float16")])
def test_memory_on_maps(benchmark, record, name, stored, dtype, tmp_path):
    np.save(tmp_path / "rows.npy", data_of(f"assign-{name}")[0].astype(stored))
    X = np.load(tmp_path / "rows.npy", mmap_mode="r")

    def share_of_file(run):
        run(X, dtype)  # So that compiling is not counted.
        tracemalloc.start()
        try:
            run(X, dtype)
            return f"{tracemalloc.get_traced_memory()[1] / X.nbytes:.2f}"
        finally:
            tracemalloc.stop()

    cells = benchmark.pedantic(lambda: {call: share_of_file(run) for call, run in ON_MAPS.items()})
    record("maps", File=f"{name.title()} as {stored}, in {dtype}", **cells)
