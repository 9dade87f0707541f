"""What all the estimators share: scikit-learn's conventions, warnings, weights and pickles."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn import cluster, config_context, exceptions, mixture, neighbors
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator
from sklearn.utils.validation import check_is_fitted, has_fit_parameter

import fastmix as fm
from fastmix import estimators
from fastmix.estimators._base import Estimator, _thread_count

from ..support import assert_same, blobs, same_partition

X, LABELS = blobs(600, 3, 3, spread=25)
PEERS = {
    name: getattr(module, name)
    for name in estimators.__all__
    for module in (cluster, mixture, neighbors)
    if hasattr(module, name)
}
RANDOM = [name for name in estimators.__all__ if "random_state" in getattr(estimators, name)().get_params()]


def count_of(name):
    return "n_components" if "Mixture" in name else "n_clusters"


def made(name, **options):
    if name in RANDOM:
        options |= {count_of(name): 3, "random_state": 0}
    return getattr(estimators, name)(**options)


@pytest.mark.parametrize("name", estimators.__all__)
@pytest.mark.filterwarnings("ignore")
def test_passes_scikit_learns_checks(name):
    shuffled = {
        f"check_sample_weight_equivalence_on_{kind}_data": "starts and numbers go by row order"
        for kind in ("dense", "sparse")
    }
    results = check_estimator(
        getattr(estimators, name)(), expected_failed_checks=shuffled if name in (*RANDOM, "HDBSCAN") else {}
    )
    assert sum(result["status"] == "passed" for result in results) > 35


@pytest.mark.parametrize("name", PEERS)
@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_has_scikit_learns_parameters_and_attributes(name):
    ours, theirs = getattr(estimators, name)(), PEERS[name]()
    assert theirs.get_params().keys() <= ours.get_params().keys()
    assert all(ours.get_params()[key] == value for key, value in theirs.get_params().items() if key != "copy")
    fitted = [key for key in vars(theirs.fit(X, LABELS)) if key.endswith("_") and key[0] != "_"]
    assert set(fitted) <= set(vars(ours.fit(X, LABELS)))


@pytest.mark.parametrize("category", [fm.ConvergenceWarning, exceptions.ConvergenceWarning])
@pytest.mark.parametrize("name", ["KMeans", "GaussianMixture", "BayesianGaussianMixture", "KMedoids"])
def test_either_convergence_warning_catches_ours(name, category, rng):
    estimator = made(name, max_iter=1).set_params(**{count_of(name): 20})
    if "Mixture" in name:
        estimator.set_params(init_params="random_from_data")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", category)
        estimator.fit(rng.random((2000, 2)))
    assert [(each.filename, "did not converge" in str(each.message)) for each in caught] == [(__file__, True)]


@pytest.mark.parametrize(
    "name", [name for name in estimators.__all__ if has_fit_parameter(made(name), "sample_weight")]
)
def test_one_weight_stands_for_all_and_may_be_positional(name):
    options = {"eps": 0.4} if name == "DBSCAN" else {}
    labels = made(name, **options).fit_predict(X, None, 3)
    np.testing.assert_array_equal(
        labels, made(name, **options).fit_predict(X, sample_weight=np.full(len(X), 3))
    )
    if "DBSCAN" in name:
        assert same_partition(labels, made(name, **options).fit_predict(X.repeat(3, axis=0))[::3])


@pytest.mark.parametrize("name", estimators.__all__)
def test_a_pickle_names_only_public_paths_and_answers_the_same(name):
    fitted = made(name).fit(X, LABELS)
    pickled = pickle.dumps(fitted, protocol=2)
    assert set(re.findall(rb"fastmix[\w.]*", pickled)) <= {b"fastmix", b"fastmix.estimators"}

    def answer(estimator):
        method = getattr(estimator, "predict", None) or getattr(estimator, "kneighbors", None)
        return method(X) if method else estimator.labels_

    np.testing.assert_array_equal(answer(pickle.loads(pickled)), answer(fitted))


@pytest.mark.parametrize("name", [*RANDOM, "DBSCAN", "HDBSCAN"])
def test_the_result_has_the_names_of_a_frame(name):
    frame = pd.DataFrame(X, columns=["a", "b", "c"])
    fitted = made(name).fit(frame)
    assert fitted.result_.feature_names == ("a", "b", "c")
    np.testing.assert_array_equal(
        fm.predict(fitted.result_, frame[["c", "a", "b"]]), fm.predict(fitted.result_, X)
    )
    assert clone(fitted).fit(X).result_.feature_names is None


@pytest.mark.parametrize("name", [name for name in RANDOM if hasattr(made(name), "score")])
def test_pipelines_and_grid_search(name):
    search = GridSearchCV(
        make_pipeline(StandardScaler(), made(name)),
        {f"{name.lower()}__{count_of(name)}": [1, 3]},
        cv=2,
        error_score="raise",
    )
    assert same_partition(search.fit(X).predict(X), LABELS)


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("KMeans", "algorithm", "hamerly"),
        ("MiniBatchKMeans", "reassignment_ratio", 0.5),
        ("MiniBatchKMeans", "init_size", 0),
        ("BisectingKMeans", "bisecting_strategy", "widest"),
        ("GaussianMixture", "covariance_type", "VEV"),
        ("GaussianMixture", "precisions_init", np.zeros((3, 3, 3))),
        ("BayesianGaussianMixture", "degrees_of_freedom_prior", 2),
        ("DBSCAN", "metric_params", {"w": 1}),
        ("DBSCAN", "metric", "levenshtein"),
        ("HDBSCAN", "alpha", 1.5),
        ("HDBSCAN", "max_cluster_size", 2),
        ("AgglomerativeClustering", "connectivity", np.eye(60)),
        ("AgglomerativeClustering", "distance_threshold", 1.0),
        ("NearestNeighbors", "n_jobs", 0),
        ("KNeighborsClassifier", "weights", "gaussian"),
        ("KMedoids", "method", "clara"),
    ],
)
def test_unsupported_options_are_refused_by_name(name, option, value):
    with pytest.raises(ValueError, match=option):
        made(name, **{option: value}).fit(X, LABELS)


def test_negative_n_jobs_counts_the_usable_cores(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {5}, raising=False)
    assert _thread_count(-1) == 1


@pytest.mark.parametrize("name", ["GaussianMixture", "BayesianGaussianMixture", "HDBSCAN", "MeanShift"])
def test_routed_weights_pass_by_a_class_that_scikit_learn_gives_none_unless_it_asks(name, rng):
    weights = rng.integers(4, size=len(X)) * (LABELS > 0)
    with config_context(enable_metadata_routing=True):
        scaler = StandardScaler().set_fit_request(sample_weight=True)
        passed_by = make_pipeline(scaler, made(name)).fit(X, sample_weight=weights)
        asking = make_pipeline(scaler, made(name).set_fit_request(sample_weight=True))
        asking.fit(X, sample_weight=weights)
    rows = scaler.transform(X)
    assert_same(passed_by[-1].result_, made(name).fit(rows).result_)
    assert_same(asking[-1].result_, made(name).fit(rows, sample_weight=weights).result_)


@pytest.mark.parametrize("name", estimators.__all__)
def test_a_failed_fit_leaves_the_estimator_as_it_was(name, monkeypatch):
    model, checked = made(name), Estimator._checked

    def interrupted(*args, **options):
        checked(*args, **options)  # Which sets n_features_in_.
        raise KeyboardInterrupt

    def fail_to_fit():
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            patch.setattr(Estimator, "_checked", interrupted)
            model.fit(X[:, :2], LABELS)

    fail_to_fit()
    with pytest.raises(exceptions.NotFittedError):
        check_is_fitted(model)
    result = model.fit(X, LABELS).result_
    fail_to_fit()
    assert model.result_ is result and model.n_features_in_ == 3


def test_predict_after_a_refused_fit_says_that_there_is_none():
    model = estimators.GaussianMixture(5)
    with pytest.raises(ValueError, match="n_samples=3"):
        model.fit(X[:3])
    with pytest.raises(exceptions.NotFittedError):
        model.predict(X)
