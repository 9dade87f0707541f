import datetime

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from matplotlib.dates import num2date
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.spatial.distance import pdist
from sklearn.metrics import silhouette_samples

import fastmix as fm
from fastmix import plot

from ..support import blobs, run_python, same_partition

pytestmark = pytest.mark.no_kernels

X = blobs(400, 3, 3)[0]


@pytest.fixture(autouse=True)
def headless():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_clusters_show_members_noise_and_centers():
    fit = fm.dbscan(X, 0.8)
    members, noise = plot.clusters(X, fit, dims=(2, 0)).collections
    np.testing.assert_array_equal(noise.get_offsets(), X[fit.labels < 0][:, [2, 0]])
    assert len(np.unique(members.get_facecolors(), axis=0)) == fit.n_clusters
    fit, (_, given) = fm.kmeans(X, 3, rng=0), plt.subplots()
    assert (
        plot.clusters(pd.DataFrame(X, columns=list("abc")), fit, ax=given) is given
        and given.get_ylabel() == "b"
    )
    np.testing.assert_array_equal(given.collections[-1].get_offsets(), fit.centers[:, :2])
    assert plot.clusters(X[:, 0], fm.gmm(X[:, 0], 2, rng=0)).get_ylabel() == "cluster"


def test_ellipses_lie_two_deviations_out():
    model = fm.gmm(X @ np.triu(np.ones((3, 3))), 2, rng=0).model
    ax = plot.mixture(model, X, dims=(1, 2))
    for patch, mean, matrix in zip(ax.patches, model.means[:, 1:], model.covariances[:, 1:, 1:], strict=True):
        offsets = patch.get_patch_transform().transform([[1, 0], [0, 1], [0.6, 0.8]]) - mean
        np.testing.assert_allclose(np.einsum("ia,ab,ib->i", offsets, np.linalg.inv(matrix), offsets), 4)


def test_a_density_curve_integrates_to_one():
    ticks, density = plot.mixture(fm.gmm(X[:, 0], 2, rng=0), X[:, 0]).lines[-1].get_data()
    assert density.sum() * (ticks[1] - ticks[0]) == pytest.approx(1, abs=1e-3)


def test_curves_show_the_results_own_numbers():
    found, steps = fm.select_gmm(X, [3, 1, 2], covariances=["diag", "full"], rng=0), []
    np.testing.assert_array_equal(plot.convergence(found.best).lines[0].get_ydata(), found.best.history)
    fm.kmeans(X, 5, n_init=2, rng=0, progress=steps.append)
    assert sum(len(line.get_ydata()) for line in plot.convergence(steps).lines) == len(steps)
    np.testing.assert_array_equal(plot.selection(found).lines[0].get_ydata(), found.table["bic"][[2, 4, 0]])
    cores, eps = plot.k_distance(X, 6).lines[0].get_xydata()[200]
    assert fm.dbscan(X, eps, 6).is_core.sum() == cores


@pytest.mark.parametrize(
    ("front", "package", "hint"),
    [
        ("plot", "matplotlib", "matplotlib"),
        ("estimators", "sklearn", "scikit-learn"),
        ("distributed", "dask", '"dask'),
    ],
)
def test_a_missing_extra_names_the_install_command(front, package, hint):
    code = f"""
        import sys, fastmix as fm
        sys.modules["{package}"] = None
        try: fm.{front}
        except ImportError as error: print(error)
    """
    assert f"pip install {hint}" in run_python(code)


@pytest.mark.parametrize("rows", [X, X.round(), np.ones((9, 2))])
def test_a_condensed_tree_is_as_wide_as_its_clusters(rows):
    fit = fm.hdbscan(rows, 8, 3)
    ax = plot.condensed_tree(fit)
    shapes, splits = ax.collections[0], fit.condensed_tree[len(rows) :]
    widths = [np.ptp(path.vertices[:, 0]) for path in shapes.get_paths()]
    np.testing.assert_allclose(widths, [len(rows), *splits["size"]])
    np.testing.assert_allclose(
        [path.vertices[:, 1].max() for path in shapes.get_paths()[1:]], splits["distance"]
    )
    assert len(np.unique(shapes.get_facecolors(), axis=0)) == fit.n_clusters + 1
    ax.figure.canvas.draw()
    with pytest.raises(TypeError, match="hdbscan"):
        plot.condensed_tree(fm.dbscan(rows, 1))


def legend_of(ax):
    """Each entry's text, with the colour of its swatch if it has one."""
    ax.figure.canvas.draw()
    legend = ax.get_legend()
    pairs = zip(legend.get_texts(), legend.legend_handles, strict=True)
    return {
        text.get_text(): handle in legend.get_patches() and handle.get_facecolor() for text, handle in pairs
    }


def test_the_legend_has_the_colour_and_the_size_of_each_cluster():
    labels = np.array([5, 2, -1, 5])[np.arange(400) % 4]
    ax = plot.clusters(X, labels, cluster_names={2: "_two", 5: "five"})
    legend, colors = legend_of(ax), ax.collections[0].get_facecolors()
    assert list(legend) == ["_two (100)", "five (200)", "noise (100)"]
    assert legend["five (200)"] == tuple(colors[0]) != legend["_two (100)"] == tuple(colors[1])
    assert list(legend_of(plot.clusters(X, ["$a_$", "b"] * 200))) == [r"\$a_\$ (200)", "b (200)"]
    many = plot.clusters(X, np.arange(400) % 200)
    assert not legend_of(many) and "200 in all" in many.get_legend().get_title().get_text()


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_columns_go_by_name_and_may_hold_text(make):
    table = make(
        {"who": list("vwxyz"), "job": ["vet", "cook", "vet", "cook", "cook"], "pay": [9, 1, 8, 2, 3]}
    )
    ax = plot.clusters(table, [0, 1, 0, 1, -1], dims=("pay", "job"))
    assert [tick.get_text() for tick in ax.get_yticklabels()] == ["cook", "vet"] and ax.get_xlabel() == "pay"
    assert ax.collections[0].get_offsets().round().tolist() == [[9, 1], [1, 0], [8, 1], [2, 0]]
    assert len(legend_of(plot.silhouette(table, [0, 1, 0, 1, -1], metric="gower"))) == 3


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_dates_are_drawn_on_an_axis_of_dates(make):
    days = [datetime.date(year, 3, 1) for year in (2001, 2002, 2003, 2011, 2012, 2013)]
    table = make({"pay": [1, 2, 3, 7, 8, 9], "since": days})
    ax = plot.clusters(table, fm.pam(table, 2, metric="gower", init=[0, 3]))
    members, centers = (
        [day.date() for day in num2date(drawn.get_offsets()[:, 1])] for drawn in ax.collections
    )
    assert members == days and centers == [days[1], days[4]]
    assert "2010" in [tick.get_text() for tick in ax.get_yticklabels()]


def test_results_without_labels_predict_them():
    found, gappy = fm.select_gmm(X, [3], covariances="diag", rng=0), X.copy()
    gappy[::9, 2] = np.nan
    expected = legend_of(plot.clusters(X, found.best))
    assert legend_of(plot.clusters(X, found)) == legend_of(plot.clusters(X, found.model)) == expected
    assert len(plot.clusters(gappy, found.model).collections[0].get_offsets()) == 400
    ax = plot.clusters(sparse.csr_matrix(X), fm.minibatch_step(X[:3], X), dims=(2, 1))
    np.testing.assert_array_equal(ax.collections[0].get_offsets(), X[:, [2, 1]])


def test_components_that_are_switched_off_are_not_drawn():
    fit = fm.bayesian_gmm(X, 6, rng=0)
    assert len(plot.mixture(fit).patches) == fit.n_clusters < 6
    assert np.ma.count(plot.clusters(X, fit).collections[-1].get_offsets()) == 2 * fit.n_clusters


@pytest.mark.parametrize("method", ["single", "ward", "centroid"])
@pytest.mark.parametrize("max_leaves", [None, 12])
def test_a_dendrogram_has_the_leaves_and_corners_of_scipys(method, max_leaves):
    Z = hierarchy.linkage(X[:60], method)
    theirs = hierarchy.dendrogram(Z, max_leaves or 60, "lastp", no_plot=True)
    ax = plot.dendrogram(Z, max_leaves=max_leaves)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == theirs["ivl"]
    corners = zip((np.ravel(theirs["icoord"]) - 5) / 10, np.ravel(theirs["dcoord"]), strict=True)
    ours = [tuple(corner) for line in ax.collections[0].get_segments() for corner in line[:2]]
    np.testing.assert_allclose(sorted(ours), sorted(corners))


def test_a_cut_colours_the_leaves_as_clusters_colours_the_rows():
    Z = fm.linkage(X[:30], "average")
    ax = plot.dendrogram(Z, 4, row_names=[f"r{row}" for row in range(30)])
    of_rows = plot.clusters(X[:30], fm.cut_tree(Z, 4)).collections[0].get_facecolors()
    rows, branches = [int(tick.get_text()[1:]) for tick in ax.get_xticklabels()], ax.collections[0]
    stems = zip(branches.get_segments(), branches.get_colors(), strict=True)
    of_leaves = {rows[int(line[0, 0])]: color for line, color in stems if line[0, 1] == 0}
    np.testing.assert_array_equal([of_leaves[row] for row in range(30)], of_rows)
    level = ax.lines[0].get_ydata()[0]
    assert hierarchy.fcluster(Z, level, "distance").max() == 4
    assert legend_of(plot.dendrogram(Z, height=level)) == legend_of(ax)
    assert len(plot.dendrogram(Z, 9, max_leaves=3).get_xticks()) == 9


def test_a_dendrogram_may_be_deep_flat_or_tiny():
    chain = hierarchy.linkage(np.c_[np.arange(3000.0) ** 2], "single")
    assert len(plot.dendrogram(chain, max_leaves=None).collections[0].get_segments()) == 2 * 2999
    assert list(legend_of(plot.dendrogram(fm.linkage(np.ones(4)), 2))) != []
    assert len(plot.dendrogram(fm.linkage([0, 1])).get_xticks()) == 2


def bars_of(ax):
    return [path.vertices[1:-2:2, 0] for path in ax.collections[0].get_paths()]


def test_silhouette_bars_are_scikit_learns_values_in_the_fits_metric_without_noise():
    fit = fm.dbscan(X, 1.2, metric="manhattan")
    labels = fit.labels[kept := fit.labels >= 0]
    expected = silhouette_samples(X[kept], labels, metric="manhattan")
    assert not kept.all()
    for ax in (
        plot.silhouette(X, fit),
        plot.silhouette(pdist(X, "cityblock"), fit.labels, metric="precomputed"),
        plot.silhouette(fm.silhouette(X[kept], labels, metric="manhattan"), labels),
    ):
        for label, bars in zip(range(fit.n_clusters), bars_of(ax), strict=True):
            np.testing.assert_allclose(bars, np.sort(expected[labels == label])[::-1])
        assert ax.lines[0].get_xdata()[0] == pytest.approx(expected.mean())
        assert f"0 ({expected[labels == 0].mean():.2f})" in legend_of(ax)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot.clusters(X, [0, 1]), "400 rows"),
        (lambda: plot.clusters(X, np.zeros(400), dims=(0, 3)), "dims must be two"),
        (lambda: plot.clusters(X, np.zeros(400), dims="ab"), "dims must be two"),
        (lambda: plot.clusters(X, np.arange(400) % 2, cluster_names=["one"]), "no name for cluster 1"),
        (lambda: plot.clusters(X[:, :2], fm.kmeans(X, 2)), "X has 2 columns"),
        (lambda: plot.clusters(X, fm.clique(X, 3, 0.2)), "has no labels"),
        (lambda: plot.mixture(fm.gmm(X, 1), X[:, :2]), "X has 2 columns"),
        (lambda: plot.selection(fm.gmm(X, 1)), "select_gmm"),
        (lambda: plot.dendrogram(X), "linkage matrix"),
        (lambda: plot.dendrogram(fm.linkage(X), 2, height=1), "not both"),
        (lambda: plot.dendrogram(fm.linkage(X), row_names=["a"]), "each of the 400 rows"),
        (lambda: plot.silhouette(X, np.arange(400) % 2 - 1), "at least two clusters"),
        (lambda: plot.silhouette(X, [0, 1, -1]), "400 rows"),
    ],
)
def test_bad_input_is_named_and_leaves_no_figure_behind(draw, message):
    with pytest.raises((TypeError, ValueError), match=message):
        draw()
    assert plt.get_fignums() == []


def test_the_reachability_plot_has_each_row_in_its_clusters_color():
    fit = fm.optics(X, 10, eps=1, max_eps=1.2)
    ax = plot.reachability(fit)
    (runs,), heights = ax.collections, fit.reachability[fit.ordering]
    drawn = [path.vertices[1:-2:2, 1] for path in runs.get_paths()]
    np.testing.assert_array_equal(np.concatenate(drawn), np.minimum(heights, ax.get_ylim()[1]))
    colors = runs.get_facecolors().repeat(list(map(len, drawn)), axis=0)
    assert same_partition(np.unique(colors, axis=0, return_inverse=True)[1].ravel(), fit.labels[fit.ordering])
    assert fit.n_clusters > 1 and ax.get_legend().get_texts()[-1].get_text() == "noise"
    with pytest.raises(TypeError, match="what optics returned"):
        plot.reachability(fm.dbscan(X, 1))


def test_a_profile_shows_the_features_that_differ_most():
    table = {"same": [1, 2, 1, 2], "size": [10, 20, 110, 120], "kind": list("aabb")}
    ax = fm.plot.profile(pd.DataFrame(table), [0, 0, 1, 1], cluster_names=["small", "large"], max_features=3)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["size", "kind=a", "kind=b"]
    assert [label.get_text() for label in ax.get_xticklabels()] == ["small\n(2)", "large\n(2)", "all\n(4)"]
    assert ax.images[0].get_array()[1, :2].tolist() == [1, -1]


def test_uncertainty_sizes_the_rows_by_their_doubt():
    model = fm.MixedModel(
        [0.5, 0.5], ["gaussian"] * 2, fm.GaussianModel([1, 0], [[0, 0], [4, 0]], [1, 1], "spherical")
    )
    X = np.c_[np.linspace(-1, 3, 9), np.zeros(9)]
    sizes = fm.plot.uncertainty(X, model).collections[0].get_sizes()
    assert np.corrcoef(sizes, 1 - fm.responsibilities(model, X).max(axis=1))[0, 1] == pytest.approx(1)


def test_a_student_mixture_is_drawn_with_its_own_tails():
    model = fm.StudentModel([0.3, 0.7], [0, 5], [1, 2], [2, 9])
    x, y = fm.plot.mixture(model).lines[-1].get_data()
    np.testing.assert_allclose(y, np.exp(fm.log_density(model, x)))


def test_states_are_bands_and_sequences_are_parted():
    model = fm.HMMModel([1, 0], [[0.9, 0.1], [0.1, 0.9]], fm.PoissonModel([1, 0], [1, 9]))
    ax = fm.plot.states([0, 1, 9, 9, 8, 9], model, lengths=[4, 2])
    assert [path.vertices[0, 0] for path in ax.collections[0].get_paths()] == [-0.5, 1.5, 3.5, 4.5]
    assert np.isnan(ax.lines[0].get_ydata()).tolist() == [False] * 4 + [True, False, False]


def test_a_selection_by_silhouette_rings_the_highest():
    found = fm.select(fm.kmeans, [0, 1, 10, 11, 20, 21], range(1, 5), rng=0)
    ax = fm.plot.selection(found)
    assert ax.collections[-1].get_offsets()[0, 0] == 3 and "higher is better" in ax.get_ylabel()
