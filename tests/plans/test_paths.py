"""No shortcut changes a bit of any answer, and no method goes by anything but the data and the options."""

import contextlib
import functools

import numpy as np
import pytest

import fastmix as fm
from fastmix._kmeans.nearest.plan import track
from fastmix._mixture.rows import Rows
from fastmix._plans.paths import PATHS, Method, Shortcut, switched
from fastmix._runtime.pool import run_each

from ..density.test_hdbscan import awkward
from ..support import ROOT, assert_same, blobs, flat_rows

pytestmark = pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")


def by_centers(X):
    fit = fm.kmeans(X, 70, max_iter=6, tol=0, sample_weight=1 + np.arange(len(X)) % 3, rng=0)
    with switched(force=[Method.POOLED_SEEDS, Method.SKETCHED_SPLITS]):
        wide = fm.kmeans(X, 20, max_iter=1, rng=0), fm.bisecting_kmeans(X, 40, branches=6, max_iter=3, rng=0)
    refined = fm.kmeans(X[:300], 17, refine=True, max_iter=3, rng=0)
    return fit, wide, refined, fm.assign(X[:5], fit), fm.minibatch_kmeans(X, 17, max_iter=2, rng=0)


def by_neighbors(X):
    near = fm.knn(X, None, 4)
    eps = float(np.median(near.distances[:, -1])) or 0.5
    return near, fm.knn(X, X[:9], 3), fm.radius_neighbors(X, X[:99], eps), fm.dbscan(X, eps, 4), fm.hdbscan(X)


def by_both(X):
    return by_centers(X), by_neighbors(X)


def by_memberships(X):
    fit = fm.hdbscan(X, 10, 3, selection="leaf")
    return fm.responsibilities(fit, X), fm.dbcv(X, fit.labels)


def by_others(X):
    with switched(force=[Method.LEDGER]):
        medoids = fm.pam(fm.pairwise_distances(X[:300]), 5, metric="precomputed", rng=0)
    mixture = fm.gmm(X[:300, :3], 7, covariance="diag", max_iter=3, rng=0)
    return medoids, mixture, fm.responsibilities(mixture, X[:3, :3].copy())


S = Shortcut
LLOYD = [S.GROUP_BOUNDS, S.SCREEN, S.SMALL_LLOYD]
SCAN = [S.TREE, S.CONVOYS, S.SMALL_DBSCAN, S.GRID]
# For each shortcut: the calls, the rows' width, and the paths to force and to forbid so that it is reached.
ROUTES = {
    S.FEW_ROWS: (lambda X: (by_centers(X), by_others(X)), 7, [], []),
    S.BOUNDS: (by_centers, 9, [], LLOYD),
    S.MOVERS: (by_centers, 9, [S.BOUNDS], LLOYD),
    S.FILTER: (by_centers, 3, [S.BOUNDS], LLOYD),
    S.TILE_BOUNDS: (by_centers, 9, [S.BOUNDS], LLOYD),
    S.GROUP_BOUNDS: (by_centers, 27, [S.SCREEN], []),
    S.CODED_SEEDS: (lambda X: by_centers(X.astype(np.float32)), 30, [S.BYTE_CODES], []),
    S.SMALL_LLOYD: (by_centers, 5, [], []),
    S.TREE: (by_neighbors, 5, [], SCAN),
    S.CONVOYS: (by_neighbors, 4, [], []),
    S.ROUGH_LISTS: (by_neighbors, 11, [S.CONVOYS, Method.BORUVKA], []),
    S.SCREEN: (by_both, 11, [], SCAN),
    S.SKETCHES: (by_both, 70, [S.SCREEN], SCAN),
    S.BYTE_CODES: (by_both, 11, [S.SCREEN], SCAN),
    S.FLOAT32_CODES: (lambda X: by_both(X.astype(np.float64)), 11, [S.SCREEN], SCAN),
    S.FEW_QUERIES: (by_neighbors, 11, [], SCAN),
    S.GUIDED_SCAN: (by_neighbors, 7, [], SCAN),
    S.GRID: (by_neighbors, 2, [], SCAN),
    S.SMALL_DBSCAN: (by_neighbors, 3, [], []),
    S.COUNTED_CORES: (lambda X: fm.hdbscan(X, 9), 3, [], []),
    S.RIMS: (by_memberships, 3, [], []),
    S.AUDIT: (by_others, 4, [], []),
}


@pytest.mark.parametrize("shortcut", Shortcut, ids=lambda shortcut: shortcut.value)
def test_each_shortcut_gives_the_same_bits_on_and_off(shortcut, dtype, rng):
    calls, d, force, forbid = ROUTES[shortcut]
    for kind in ("plain", "rounded", "copies", "islands", "outliers"):
        X = awkward(kind, 700, d, rng).astype(dtype)
        with switched(force=force, forbid=forbid):
            with switched(force=[shortcut]) as taken_if_forced:
                on = calls(X)
            with switched(forbid=[shortcut]) as taken_if_forbidden:
                assert_same(on, calls(X))
        assert shortcut not in taken_if_forbidden
        assert shortcut in taken_if_forced or kind != "plain"  # On the others, its guard may refuse.


@pytest.mark.parametrize("seed", range(6))
def test_any_mix_of_shortcuts_gives_the_bits_of_none(seed, dtype):
    rng = np.random.default_rng(seed)
    X = awkward(rng.choice(["rounded", "far", "odd units"]), 900, rng.choice([2, 8, 66]), rng).astype(dtype)
    forced, answers = [shortcut for shortcut in Shortcut if rng.random() < 0.6], []
    for switch in ({"forbid": Shortcut}, {"force": forced, "forbid": set(Shortcut) - set(forced)}, {}):
        with switched(**switch):
            answers.append([calls(X) for calls in (by_centers, by_neighbors, by_others)])
    assert_same(answers[0], answers[1])
    assert_same(answers[0], answers[2])


@pytest.mark.parametrize(
    ("method", "covariance"),
    [
        (Method.SQUARES, "diag"),
        (Method.WIDE_DIAGONAL, "diag"),
        (Method.PRODUCTS, "full"),
        (Method.WHITEN_ONCE, "tied"),
        (Method.POOLED_SCATTER, "tied"),
        (Method.GROUPED_ROWS, "full"),
        (Method.COLUMN_ORDER, "diag"),
        (Method.SMALL_EM, "full"),
    ],
)
def test_the_methods_of_the_e_step_agree_to_rounding(method, covariance, dtype):
    (X, labels), fits = blobs(2003, 9, 4, dtype, spread=1), []
    needed = [Method.GROUPED_ROWS] * (method is Method.COLUMN_ORDER)
    needed += [Method.FLOAT32_PASSES] * (dtype == np.float32)
    for force in ([method, *needed], needed):
        with switched(force=force, forbid=set(Method) - set(force)) as taken:
            fits.append(fm.gmm(X, 4, covariance=covariance, init=labels, max_iter=3, tol=0))
        assert taken.issuperset(force) and (method in taken) == (method in force)
    assert_same(*(fit.model for fit in fits), rtol=2e-4 if dtype == np.float32 else 1e-11)


@pytest.mark.parametrize("kind", ["plain", "rounded", "copies"])
def test_the_methods_of_spanning_trees_find_the_same_heights_and_clusters(kind, rng):
    X, both, fits = awkward(kind, 900, 11, rng), [Method.BORUVKA, Method.ROUGH_EDGES, Method.SIFTED_EDGES], []
    for count in range(4):
        with switched(force=both[:count], forbid=both[count:]):
            fit = fm.hdbscan(X)
            fits.append((fit.labels, fit.probabilities, fm.linkage(X, "single")[:, 2]))
    assert_same(fits[1:], fits[:-1])


@pytest.mark.parametrize("job", ["pooled seeds", "sketched splits", "ledger"])
def test_short_memory_gives_the_same_answer_or_a_memory_error(job, monkeypatch, rng):
    call = {
        "pooled seeds": functools.partial(fm.kmeans, blobs(30_000, 30, 9)[0], 220, max_iter=1),
        "sketched splits": functools.partial(
            fm.bisecting_kmeans, flat_rows(3000, 70, float, rng), 99, branches=9
        ),
        "ledger": functools.partial(fm.pam, blobs(1600, 3, 9)[0], 90),
    }[job]
    monkeypatch.setattr("fastmix._runtime.machine._ALWAYS_FITS", 0)
    with switched(force=[Method.SKETCHED_SPLITS]) as taken:
        expected, answers = call(rng=0), []
        for free in (1e5, 2e6, 4e6, 9e6, 2e7):
            monkeypatch.setattr("fastmix._runtime.machine.available_memory", lambda free=free: free)
            with contextlib.suppress(MemoryError):
                answers.append(call(rng=0))
    assert PATHS[job.replace(" ", "-")] in taken and 0 < len(answers) < 5
    assert_same(answers, [expected] * len(answers))


@pytest.mark.no_kernels
def test_the_switch_nests_reaches_the_pool_and_is_undone():
    def is_taken(_=None):
        return Shortcut.GRID.is_taken(False)

    with switched(force=[Shortcut.GRID]) as outer:
        with switched(forbid=[Shortcut.GRID]) as inner:
            assert not Shortcut.GRID.is_taken(True) and Shortcut.TREE.is_taken(True)
        assert outer == inner == {Shortcut.TREE}
        with fm.config(threads=3):
            assert all(run_each(is_taken, range(50)))
        assert Shortcut.GRID in outer
    assert not is_taken()


def test_drivers_refuse_shapes_that_their_kernels_would_misread():
    X, model = blobs(300, 4, 2)[0], fm.GaussianModel([1], [[0, 0, 0]], [np.eye(3)])
    for call in (
        lambda: track(X, np.zeros((2, 5))),
        lambda: track(X, X[:2]).move_to(X[:3]),
        lambda: track(X, X[:2]).errors(np.ones(7)),
        lambda: model._labels(Rows(X)),
        lambda: fm.PoissonModel([1], [[1, 1, 1]])._labels(Rows(X**2)),
        lambda: fm.neighbor_index(X)._search.plain.weigh(X[:, :2].copy(), 1.0, None, 1.0),
    ):
        with pytest.raises(AssertionError):
            call()


@pytest.mark.no_kernels
def test_every_path_is_on_the_map():
    page = (ROOT / "docs" / "kernels.md").read_text("utf-8")
    assert [name for name in PATHS if f"| `{name}` |" not in page] == []
