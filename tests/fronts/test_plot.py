import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import fastmix as fm
from fastmix import plot

from ..support import blobs, run_python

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
