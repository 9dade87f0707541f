"""Inputs that break other libraries, against every function that they can apply to."""

import dataclasses
import inspect
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import fastmix as fm

from ..support import assert_same, blobs, same_partition
from .calls import CALLS, DISCRETE, FITS, WEIGHTED, rows

try:
    import polars as pl
except ImportError:  # It does not load under Wine, and has no build for free-threaded Python.
    pl = None

each_call = pytest.mark.parametrize("name", CALLS)
CONTINUOUS = [name for name in FITS if name not in DISCRETE]
PER_ROW = ("labels", "is_core", "core_points", "medoids", "indices", "n_swaps", "n_iter", "remainders")
PER_ROW += ("history", "n_passes")  # Rounding may add a step.


def unaligned(X):
    return np.frombuffer(b"." + X.tobytes(), X.dtype, offset=1).reshape(X.shape)


def with_cell(value):
    X = rows()
    X[7, 2] = value
    return X


FORMS = [
    unaligned,
    np.asfortranarray,
    np.ma.masked_array,
    pd.DataFrame,
    *([pl.DataFrame] if pl else []),
    lambda X: np.frombuffer(X.tobytes(), X.dtype).reshape(X.shape),
    lambda X: X.repeat(2, axis=1)[:, ::2],
    lambda X: X[::-1].copy()[::-1],
    lambda X: X.astype(X.dtype.newbyteorder()),
]
FLOAT64_FORMS = [
    np.ndarray.tolist,
    *(lambda X, t=t: X.astype(t) for t in (np.float16, np.uint8, object, np.longdouble)),
]
TAKE_CATEGORIES = ("categorical_mixture", "mixed_mixture")
TAKE_SPARSE = {
    "kmeans",
    "minibatch_kmeans",
    "bisecting_kmeans",
    "kmeans_plusplus",
    "lloyd_step",
    "minibatch_step",
    "assign",
}

REFUSED = {
    "NaN": (with_cell(np.nan), "NaN at row 7, column 2"),
    "masked": (np.ma.masked_equal(with_cell(99), 99), "NaN at row 7, column 2"),
    "NA": (pd.DataFrame(with_cell(np.nan)).astype("Int64"), "NaN at row 7, column 2"),
    "infinity": (with_cell(-np.inf), "infinity at row 7, column 2"),
    "huge": (with_cell(1e200), "overflow"),
    "huge float32": (with_cell(1e30).astype(np.float32), "overflow"),
    "text": (pd.DataFrame(rows()[:, :2]).assign(city="Oulu"), "column 'city'"),
    "dates": (rows().astype("datetime64[s]"), "datetime64"),
    "complex": (rows() + 0j, "complex"),
    "3-D": (rows().reshape(20, 3, 3), "shape"),
    "no columns": (np.empty((9, 0)), "empty"),
}
if pl:
    REFUSED["polars text"] = pl.DataFrame({"a": [1, 2], "b": [1, 2], "city": ["1", "2"]}), "column 'city'"


def numbers(value):
    if dataclasses.is_dataclass(value):
        value = tuple(getattr(value, field.name) for field in dataclasses.fields(value))
    if isinstance(value, tuple):
        return [number for item in value for number in numbers(item)]
    return np.ravel(value).tolist() if np.asarray(value).dtype.kind == "f" else []


def without_rows(result):
    """The parts of a result that do not list or count rows."""
    if not dataclasses.is_dataclass(result):
        return result
    if isinstance(result, fm.HDBSCANResult):
        return result.extents
    return {f.name: getattr(result, f.name) for f in dataclasses.fields(result) if f.name not in PER_ROW}


@pytest.mark.no_kernels
def test_the_table_covers_every_function_that_takes_rows():
    functions = {
        name: inspect.signature(f).parameters
        for name in fm.__all__
        if inspect.isfunction(f := getattr(fm, name))
    }
    # Two only pass their rows on. `bootstrap` takes none but those of its fit, and has a test of its own.
    assert {name for name, taken in functions.items() if {"X", "batch", "table"} & set(taken)} == {
        name.split("-")[0] for name in CALLS
    } | {"select", "stability", "bootstrap", "profile", "gower_scale"}
    assert {name for name, taken in functions.items() if "sample_weight" in taken} == {
        name.split("-")[0] for name in WEIGHTED
    } | {"swap_cost", "kmeans_1d", "kmeans_each", "bootstrap", "profile"}


@each_call
def test_every_form_of_array_gives_the_same_result(name, dtype):
    X = rows().astype(dtype)
    expected = CALLS[name](X)
    np.testing.assert_array_equal(X, rows())
    for form in FORMS + FLOAT64_FORMS * (dtype == np.float64):
        assert_same(CALLS[name](form(X)), expected)


@each_call
@pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")
def test_booleans_are_numbers(name):
    X = rows() % 2
    options = {"categorical": range(3)} if name == "mixed_mixture" else {}
    found, expected = CALLS[name](X.astype(bool), **options), CALLS[name](X, **options)
    if name in TAKE_CATEGORIES:  # Those stay flags.
        found, expected = found.model.probs, expected.model.probs
    assert_same(found, expected)


@each_call
def test_results_are_frozen_and_brief_and_survive_pickle_and_disk(name, tmp_path):
    result = CALLS[name](rows())
    assert_same(pickle.loads(pickle.dumps(result)), result)
    if not isinstance(result, float):
        fm.save(tmp_path / "result", result)
        assert_same(fm.load(tmp_path / "result"), result)
    if dataclasses.is_dataclass(result):
        assert len(repr(result)) < 800
        with pytest.raises(dataclasses.FrozenInstanceError):
            setattr(result, dataclasses.fields(result)[0].name, None)


@each_call
def test_sparse_rows_give_the_dense_result_or_are_refused_by_name(name, dtype):
    X, function = (rows() * (rows() > 1)).astype(dtype), name.split("-")[0]
    if (function in TAKE_SPARSE and name != "assign-sized") or name == "predict-kmeans":
        options = {"batch_size": 2048} if function == "minibatch_kmeans" else {}
        found, expected = CALLS[name](sparse.csr_array(X), **options), CALLS[name](X, **options)
        assert_same(found, expected, rtol=100 * np.finfo(dtype).eps)
    else:
        with pytest.raises(TypeError, match=rf"sparse matrix, which {function} does not take"):
            CALLS[name](sparse.csr_array(X))


@each_call
def test_bad_rows_are_refused_with_the_cause(name):
    for kind, (X, cause) in REFUSED.items():
        fills_gaps = name == "impute" and kind in ("NaN", "masked", "NA")
        works_in_float64 = name.startswith("linkage") and kind == "huge float32"
        is_category = name in TAKE_CATEGORIES and kind.endswith(("text", "dates", "huge", "float32"))
        if not (fills_gaps or works_in_float64 or is_category):
            with pytest.raises((ValueError, TypeError), match=cause):
                CALLS[name](X)


@each_call
@pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")
@pytest.mark.parametrize(
    "kind", ["equal", "zero", "none", "one", "large", "small", "tiny", "outlier", "constant column"]
)
def test_extreme_rows_give_no_nan(name, kind, dtype):
    limit = 1e13 if dtype == np.float32 else 1e138
    X = {
        "equal": np.full((20, 3), 3),
        "zero": np.zeros((20, 3)),
        "none": np.empty((0, 3)),
        "one": rows(1),
        "large": rows() * limit,
        "small": rows() / limit,
        "tiny": rows() / limit**2,
        "outlier": with_cell(limit),
        "constant column": rows() * [1, 0, 1],
    }[kind].astype(dtype)
    try:
        result = CALLS[name](X)
    except ValueError as error:
        causes = {"none": "empty", "one": "rows|clusters|medoids", "tiny": "underflow"}
        assert re.search(f"{causes.get(kind, 'are equal')}|whole numbers", str(error))
    else:
        assert np.isnan(numbers(result)).sum() == (
            name in ("sufficient_stats", "online_em_step")
        )  # Their unset likelihood.


@pytest.mark.parametrize("name", WEIGHTED)
def test_weight_zero_deletes_a_row_and_bad_weights_are_refused(name, rng):
    X, weights = rows(), rng.integers(3, size=60)
    X[weights == 0] += 500
    kept = weights > 0
    weighted = WEIGHTED[name](X, sample_weight=weights)
    deleted = WEIGHTED[name](X[kept], sample_weight=weights[kept])
    assert_same(without_rows(weighted), without_rows(deleted), rtol=1e-12)
    if hasattr(weighted, "labels"):
        np.testing.assert_array_equal(weighted.labels[kept], deleted.labels)
    for bad, cause in [
        (-weights, "negative"),
        (0 * weights, "zero in every row"),
        (weights[1:], r"shape \(60,\)"),
        (weights * np.nan, "NaN"),
    ]:
        with pytest.raises(ValueError, match=f"sample_weight.*{cause}"):
            WEIGHTED[name](X, sample_weight=bad)


@pytest.mark.parametrize("name", WEIGHTED)
def test_an_integer_weight_repeats_a_row(name, dtype, rng):
    X, weights = rows().astype(dtype), rng.integers(1, 4, 60)
    weighted, repeated = WEIGHTED[name](X, sample_weight=weights), WEIGHTED[name](X.repeat(weights, axis=0))
    if name.startswith(("pam", "clara")):  # Equally good medoids may be met in another order.
        assert weighted.cost == pytest.approx(repeated.cost)
    else:
        assert_same(
            without_rows(weighted), without_rows(repeated), rtol=1e-4 if dtype == np.float32 else 1e-9
        )


# Four rows do not outweigh the Bayesian prior.
@pytest.mark.parametrize("name", [name for name in CONTINUOUS if name != "bayesian_gmm"])
def test_timestamps_and_weightless_outliers(name):
    stamps = 1.7e9 + np.array([0, 1, 5, 6])
    fit = FITS[name](stamps, 2, rng=0)
    assert (
        same_partition(fit.labels, [0, 0, 1, 1]) and fm.predict(fit, stamps).tolist() == fit.labels.tolist()
    )
    assert fm.dbscan(stamps, 1.5, 2).labels.tolist() == [0, 0, 1, 1]
    fit = FITS[name]([0, 1, 9, 10, 1000], 2, sample_weight=[1, 1, 1, 1, 0], rng=0)
    centers = np.sort((fit.model.means if hasattr(fit, "model") else fit.centers).ravel())
    np.testing.assert_allclose(centers, [0.5, 9.5], atol=0.5 if hasattr(fit, "medoids") else 1e-9)


@pytest.mark.parametrize("name", CONTINUOUS)
@pytest.mark.parametrize("scale", [1e-5, 1e9])
def test_scale_does_not_change_labels(name, scale, dtype):
    X = blobs(300, 2, 2, dtype, seed=3)[0]
    np.testing.assert_array_equal(
        FITS[name](X * dtype(scale), 2, rng=0).labels, FITS[name](X, 2, rng=0).labels
    )


@pytest.mark.parametrize("name", [*FITS, "kmeans_plusplus"])
@pytest.mark.parametrize(
    ("X", "distinct"), [([0, 0, 1, 1], "2 distinct rows"), ([[7, 7]] * 5000, "1 distinct row")]
)
def test_too_few_distinct_rows_warn_and_stop_at_once(name, X, distinct, dtype):
    with pytest.warns(fm.ConvergenceWarning) as caught:
        fit = FITS.get(name, fm.kmeans_plusplus)(np.array(X[:600], dtype), 3, rng=0)
    assert any(distinct in str(warning.message) for warning in caught)
    assert np.isfinite(numbers(fit)).all() and getattr(fit, "n_iter", 0) <= 20


@pytest.mark.parametrize("name", FITS)
def test_bad_options_are_named(name):
    for k, options, cause in [
        (0, {}, "k must"),
        (2.0, {}, "k must"),
        (True, {}, "k must"),
        (61, {}, "k=61"),
        (2, {"rng": "x"}, "rng"),
        (2, {"rng": -1}, "rng"),
        (2, {"progress": 3}, "progress"),
    ]:
        with pytest.raises((ValueError, TypeError), match=cause):
            FITS[name](rows(), k, **options)


@pytest.mark.parametrize("name", FITS)
def test_every_kind_of_rng_repeats(name):
    for make in (int, np.int64, np.random.default_rng, np.random.RandomState):
        assert_same(FITS[name](rows(), 2, rng=make(3)), FITS[name](rows(), 2, rng=make(3)))


@pytest.mark.parametrize("name", FITS)
def test_progress_reports_and_stops(name, capsys):
    X, steps = np.round(blobs(900, 2, 1)[0] * 50 + 500), []
    fit = FITS[name](X, 6, rng=0, progress=lambda step: steps.append(step) or True)
    assert [step.iteration for step in steps] == [1] and np.isfinite(steps[0].objective)
    np.testing.assert_array_equal(fm.predict(fit, X), fit.labels)
    FITS[name](rows(), 2, rng=0, progress=True)
    assert steps[0].algorithm in capsys.readouterr().err


@pytest.mark.parametrize("name", [name for name in FITS if name != "clara"])
def test_running_out_of_iterations_warns(name):
    X = np.round(blobs(900, 2, 1)[0] * 50 + 500)
    climbs_to_start = name in ("bayesian_gmm", "bernoulli_mixture", "categorical_mixture", "poisson_mixture")
    with pytest.warns(fm.ConvergenceWarning, match="max_iter=1"):
        assert not FITS[name](
            X, 9, rng=0, max_iter=1, **({"init": "random"} if climbs_to_start else {})
        ).converged


@pytest.mark.parametrize(
    "call",
    [
        lambda X, **o: fm.pam(X, 1, **o),
        lambda X, **o: fm.clara(X, 1, **o),
        lambda X, **o: fm.swap_cost(X, [0], 0, 1, **o),
        lambda X, **o: fm.dbscan(X, 1, **o),
        lambda X, **o: fm.linkage(X, "single", **o),
        lambda X, **o: fm.linkage(X, "average", **o),
        lambda X, **o: fm.silhouette(X, [0, 1], **o),
    ],
)
def test_metric_faults_are_refused_by_every_algorithm(call):
    for X, metric, cause in [
        ([[1, 1], [0, 0]], "cosine", "row 1 of X is zero"),
        ([[0, -1], [-1, 0]], "precomputed", "negative"),
        ([-1], "precomputed", "negative"),
        (np.eye(2), "kl", "symmetric metric, and 'kl'"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call(X, metric=metric)


@pytest.mark.parametrize("name", FITS)
def test_outlier_scores_rank_a_stranger_first(name):
    fit = FITS[name](rows(), 2, rng=0)
    scores = fm.outlier_score(fit, np.r_[rows(), [[90, 0, 90]]])
    assert scores.dtype == np.float64 and scores.argmax() == 60
    with pytest.raises(ValueError, match="2 features, but 3"):
        fm.predict(fit, np.ones((4, 2)))


def test_bootstrap_refuses_bad_rows_with_the_cause():
    fit = fm.gmm(rows(), 2, rng=0)
    for X, cause in REFUSED.values():
        with pytest.raises((ValueError, TypeError), match=f"{cause}|log-likelihood|features"):
            fm.bootstrap(fit, X)
