"""mclust's 14 covariance structures, and the choice among them."""

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm
from scipy.stats import special_ortho_group

import fastmix as fm
from fastmix._mixture.gaussian import em
from fastmix._mixture.gaussian.structures import STRUCTURES
from fastmix._mixture.rows import Rows
from fastmix._mixture.source import LocalSource
from fastmix._plans.paths import Method

from ..support import assert_same, blobs, data_path, read_data
from .reference import assert_parameters, em_update, parameters, posterior

NAMES = ["EII", "VII", "EEI", "VEI", "EVI", "VVI", "EEE", "VEE", "EVE", "VVE", "EEV", "VEV", "EVV", "VVV"]
each_name = pytest.mark.parametrize("name", NAMES)


def assert_structure(model, name, rtol=1e-7):
    matrices = model.full_covariances
    volumes = np.exp(np.linalg.slogdet(matrices)[1] / model.n_features)
    unit = matrices / volumes[:, None, None]
    spectra = np.linalg.eigvalsh(unit)
    volume, shape, orientation = name
    if volume == "E":
        np.testing.assert_allclose(volumes, volumes[0], rtol)
    if shape != "V":
        np.testing.assert_allclose(spectra / (spectra[0] if shape == "E" else 1), 1, rtol)
    if orientation == "I":
        assert np.count_nonzero(matrices) == len(matrices) * model.n_features
    for a in unit if orientation == "E" else ():  # Matrices with the same axes commute.
        for b in unit:
            np.testing.assert_allclose(
                a @ b, a @ a if shape == "E" else b @ a, atol=rtol * np.abs(a @ b).max()
            )


def assert_never_falls(fit):
    assert np.diff(fit.history).min() > -1e-11 * np.abs(fit.history).max()


def drawn(name, k, d, rng):
    """The logs of the volumes and shapes, and the axes, of covariances with this structure."""
    copies = {"I": 1, "E": 1, "V": k}
    volumes, shapes = (
        rng.normal(size=(copies[name[0]], 1)),
        rng.normal(size=(copies[name[1]], d)) * (name[1] != "I"),
    )
    turns = rng.normal(size=(copies[name[2]], d, d)) * (name[2] != "I")
    return volumes, shapes - shapes.mean(axis=1, keepdims=True), turns - turns.swapaxes(1, 2)


def tilted_rows(n, d, k, rng):
    X, labels = blobs(n, d, k, spread=8)
    for c in range(k):
        rows = X[labels == c]
        turn = special_ortho_group.rvs(d, random_state=rng) * rng.uniform(0.3, 2, d)
        X[labels == c] = rows.mean(axis=0) + (rows - rows.mean(axis=0)) @ turn.T
    return X, labels


@each_name
@pytest.mark.parametrize("data", ["iris", "faithful", "diabetes", "wine"])
def test_mclusts_optima_are_reached(data, name):
    table, reference = read_data(f"mclust/{data}_start.csv"), pd.read_csv(data_path("mclust/reference.csv"))
    (expected,) = reference[(reference.data == data) & (reference.model == name)].itertuples()
    fit = fm.gmm(table[:, :-1], 3, covariance=name, init=table[:, -1], tol=1e-11, max_iter=9000)
    assert fit.log_likelihood > expected.loglik_tight - 0.01
    assert name == "VVE" or fit.log_likelihood < expected.loglik_tight + 0.01
    assert fit.log_likelihood == pytest.approx(posterior(fit.model, table[:, :-1])[1].sum(), rel=1e-10)
    assert fit.model.n_parameters == expected.df and not fit.repaired
    assert_structure(fit.model, name, rtol=1e-6)
    assert_never_falls(fit)


@each_name
@pytest.mark.parametrize(("k", "d"), [(2, 2), (9, 5), (3, 19)])
def test_no_nearby_covariances_of_the_structure_beat_the_m_step(name, k, d, rng):
    X, labels = tilted_rows(200 * k, d, k, rng)
    resp = np.eye(k)[labels]
    model = fm.m_step(fm.sufficient_stats(X, resp, covariance=name))
    assert_structure(model, name)
    best, matrices = fm.q_function(model, X, resp), model.full_covariances
    variances, axes = np.linalg.eigh(matrices)
    if name[2] != "V":
        axes = np.linalg.eigh(matrices[0])[1] if name[2] == "E" else np.eye(d)
        variances = (axes.T @ matrices @ axes).diagonal(axis1=1, axis2=2)
    for _ in range(10):
        volumes, shapes, turns = (1e-4 * part for part in drawn(name, k, d, rng))
        turned = expm(turns) @ axes
        nearby = turned * (variances * np.exp(volumes + shapes))[:, None] @ turned.swapaxes(1, 2)
        assert fm.q_function(fm.GaussianModel(model.weights, model.means, nearby), X, resp) < best


@each_name
@pytest.mark.parametrize("n", [300, 30_000])
@pytest.mark.parametrize("accelerate", [False, True])
def test_the_likelihood_never_falls_with_weights_gaps_or_a_prior(name, n, accelerate, dtype, rng):
    X = tilted_rows(n, 4, 3, rng)[0].astype(dtype)
    gappy = np.where(rng.random(X.shape) < 0.15, np.nan, X)
    common = {
        "covariance": name,
        "init": "random",
        "max_iter": 12,
        "tol": 0,
        "accelerate": accelerate,
        "rng": 0,
    }
    for rows, options in [
        (X, {"sample_weight": 3 * rng.random(n)}),
        (gappy, {"missing": "marginalize"}),
        (X, {"prior": "auto"}),
    ]:
        fit = fm.gmm(rows, 4, **common, **options)
        assert_structure(fit.model, name)
        assert np.diff(fit.history).min() > -1e3 * np.finfo(dtype).eps * n


@pytest.mark.parametrize("name", ["VEI", "EVI", "VEE", "EVE", "EEV", "EVV"])
def test_a_leap_lands_within_the_structure(name, rng):
    X, labels = tilted_rows(400, 3, 3, rng)
    source = LocalSource(Rows(X))
    family = em.GaussianEM(source, 3, em.spec_for(source, STRUCTURES[name]))
    models = [
        fm.gmm(X, 3, covariance=name, init=(labels + (np.arange(400) < 150)) % 3, max_iter=steps, tol=0).model
        for steps in (0, 1)
    ]
    leap = [1.2 * b - 0.2 * a for a, b in zip(*map(family.coordinates, models), strict=True)]
    assert_structure(family.from_coordinates(leap, models[1]), name)


def test_a_prior_counts_in_each_component_of_a_pooled_variance():
    X, labels = np.array([0, 2, 4, 6, 8, 10, 1000, 1002.0]), [0] * 6 + [1] * 2
    fit = fm.gmm(X, 2, covariance="EEI", init=labels, prior=fm.GaussianPrior(strength=5, scale=3))
    np.testing.assert_allclose(fit.model.covariances, (70 + 2 + 2 * 3) / (8 + 2 * 5))


def test_candidates_near_the_best_are_fitted_to_the_end():
    X = read_data("faithful.csv")
    table = fm.select_gmm(X, [3], covariances="all", rng=0).table
    assert table["log_likelihood"][NAMES.index("EEV")] > -1126.17


@each_name
def test_an_update_with_gaps_constrains_the_free_one(name, rng):
    X = tilted_rows(150, 3, 2, rng)[0]
    X[rng.random(X.shape) < 0.2] = np.nan
    start = fm.gmm(X, 2, covariance=name, missing="marginalize", max_iter=1, tol=0, rng=0).model
    weights, means, matrices = em_update(
        fm.GaussianModel(start.weights, start.means, start.full_covariances), X
    )
    scatter = weights[:, None, None] * matrices
    stats = fm.GaussianStats(
        weights, means, scatter.diagonal(axis1=1, axis2=2) if name[2] == "I" else scatter, name
    )
    found = fm.gmm(X, 2, init=start, missing="marginalize", max_iter=1, tol=0).model
    assert_parameters(found, parameters(fm.m_step(stats)), 1e-3 if name in ("EVE", "VVE") else 1e-8)


@each_name
def test_the_kernel_of_small_fits_and_a_weight_change_nothing(name, rng, switch):
    (X, labels), counts = tilted_rows(200, 3, 3, rng), rng.integers(1, 4, 200)
    options = {"covariance": name, "max_iter": 8, "tol": 0, "reg_covar": 0.01}
    in_kernel = fm.gmm(X, 3, init=labels, sample_weight=counts, **options)
    switch(forbid=[Method.SMALL_EM])
    repeated = fm.gmm(X.repeat(counts, axis=0), 3, init=labels.repeat(counts), **options)
    assert_parameters(in_kernel.model, parameters(repeated.model), 1e-7)
    assert_structure(in_kernel.model, name)


@pytest.mark.parametrize(
    ("name", "plain"), [("EEE", "tied"), ("VVI", "diag"), ("VII", "spherical"), ("VVV", "full")]
)
def test_four_names_are_the_plain_structures(name, plain):
    X = blobs(300, 3, 2)[0]
    named, fit = (fm.gmm(X, 2, covariance=kind, rng=0) for kind in (name, plain))
    assert_same(parameters(named.model), parameters(fit.model))
    assert fm.gmm(X, 2, covariance=name, init=fit).model.covariance == name
    assert (fm.e_step(named, X) + fm.e_step(fit, X)).counts.sum() == pytest.approx(600)


@each_name
def test_odd_units_offsets_and_a_constant_column(name, rng):
    X, labels = tilted_rows(300, 4, 3, rng)
    odd = fm.gmm(X * [1e-6, 1, 1e3, 1e7] + [0, 0, 1.7e9, 0], 3, covariance=name, init=labels)
    assert not odd.repaired
    assert_never_falls(odd)
    if name[1] != "I":
        plain, padded = (
            fm.gmm(rows, 3, covariance=name, init=labels, max_iter=5, tol=0)
            for rows in (X, np.c_[X, np.full(300, 7)])
        )
        np.testing.assert_allclose(
            padded.model.full_covariances[:, :4, :4], plain.model.full_covariances, 1e-5, 1e-6
        )
        assert not padded.repaired


@pytest.mark.parametrize("name", ["EVE", "VVE", "EEV", "VEV"])
@pytest.mark.parametrize("seed", range(5))
def test_axes_stay_accurate_where_variances_are_far_apart(name, seed):
    rng = np.random.default_rng(seed)
    X, labels = tilted_rows(300, 5, 3, rng)
    units = rng.permutation([1e-8, 1e-3, 1, 1e4, 1e9])
    assert_never_falls(fm.gmm(X * units, 3, covariance=name, init=labels, max_iter=40, tol=0))


@each_name
@pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")
def test_a_flat_component_is_a_collapse_only_where_the_structure_lets_it_shrink(name, rng):
    X, labels = blobs(400, 3, 3, spread=300)
    flat, point = X.copy(), X.copy()
    flat[labels == 0, 1], point[labels == 0] = X[labels == 0][0, 1], X[labels == 0][0]
    assert fm.gmm(flat, 3, covariance=name, init=labels).repaired == (0,) * (name[1] == "V")
    assert fm.gmm(point, 3, covariance=name, init=labels).repaired == (0,) * ("V" in name[:2])
    X[:, 1] = labels
    assert fm.gmm(X, 3, covariance=name, init=labels).repaired == (0, 1, 2) * (name[1] != "I")


@pytest.mark.parametrize(
    ("data", "choice", "bic"),
    [
        ("iris", ("VEV", 2), 561.7285),
        ("faithful", ("EEE", 3), 2314.3163),
        ("diabetes", ("VVV", 3), 4751.3164),
        ("wine", None, 6849.3874),
    ],
)
@pytest.mark.slow
def test_the_choice_is_mclusts_or_better(data, choice, bic):
    X = read_data(f"mclust/{data}_start.csv")[:, :-1]
    found = fm.select_gmm(X, range(1, 10), covariances="all", rng=0)
    assert found.best.bic < bic + 0.01 and not found.best.repaired
    assert choice in (None, (found.model.covariance, len(found.model.weights)))
    assert found.table["covariance"].tolist() == NAMES * 9
    assert found.table["bic"][~found.table["repaired"]].min() == found.best.bic
    np.testing.assert_array_equal(found.best.labels, fm.predict(found, X))


@pytest.mark.parametrize(("name", "n"), [("EEV", 3000), ("VEI", 60_000)])
@pytest.mark.slow
def test_the_true_structure_is_chosen_on_any_number_of_threads(name, n, dtype, rng):
    volumes, shapes, turns = drawn(name, 3, 3, rng)
    matrices = expm(turns) * np.exp(volumes + shapes)[:, None] @ expm(turns).swapaxes(1, 2)
    X = fm.sample(fm.GaussianModel([0.2, 0.3, 0.5], 6 * np.eye(3), matrices), n, rng=0).points.astype(dtype)
    with fm.config(threads=3):
        found = fm.select_gmm(X, [2, 3, 4], covariances="all", rng=0)
    assert (found.model.covariance, len(found.model.weights)) == (name, 3)
    with fm.config(threads=1):
        assert_same(found.table, fm.select_gmm(X, [2, 3, 4], covariances="all", rng=0).table)


@pytest.mark.parametrize("covariances", ["diag", ["EII", "VVV"]])
def test_icl_meets_its_definition_and_prefers_distinct_components(covariances, rng):
    X, weights = (
        np.r_[rng.normal(size=(2000, 2)), rng.normal(size=(2000, 2)) + np.array([2.5, 0])],
        rng.integers(3, size=4000),
    )
    X[2000:, 1] += 30 * (np.arange(2000) % 4 == 0)
    X[::9, 0] = np.nan
    options = {"covariances": covariances, "missing": "marginalize", "sample_weight": weights, "rng": 0}
    by_bic, by_icl = (
        fm.select_gmm(X, [1, 2, 3], criterion=criterion, **options) for criterion in ("bic", "icl")
    )
    assert (len(by_bic.model.weights), len(by_icl.model.weights)) == (3, 2)
    three = fm.select_gmm(X, [3], criterion="icl", **options)
    certainty = weights @ np.log(posterior(three.model, X)[0].max(axis=1))
    assert three.best.icl == three.table["icl"].min() == pytest.approx(three.best.bic - 2 * certainty)
    assert "icl" not in by_bic.table.dtype.names


def test_a_selection_can_be_stopped_and_refuses_unknown_names():
    X = blobs(200, 2, 2)[0]
    assert (
        len(fm.select_gmm(X, [1, 2], covariances="all", progress=lambda step: step.iteration == 3).table) == 3
    )
    with pytest.raises(ValueError, match="covariances must be one of"):
        fm.select_gmm(X, [1], covariances=["VIV"])


def test_a_selection_refuses_too_large_a_k_only_when_it_comes_to_it(rng):
    X, options = rng.normal(size=(40, 2)), {"sample_weight": np.arange(40) < 20, "covariances": "diag"}
    assert len(fm.select_gmm(X, [1, 30], progress=lambda _: True, **options).table) == 1
    with pytest.raises(ValueError, match="30"):
        fm.select_gmm(X, [1, 30], **options)
