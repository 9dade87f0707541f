import warnings

import numpy as np
import pytest
from sklearn import cluster, mixture
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from fastmix import estimators

from ..support import blobs, same_partition

X, LABELS = blobs(600, 3, 3, spread=25)
PEERS = {name: getattr(cluster, name, None) or getattr(mixture, name, None) for name in estimators.__all__}


@pytest.mark.parametrize("name", estimators.__all__)
@pytest.mark.filterwarnings("ignore")
def test_passes_scikit_learns_checks(name):
    shuffled = {
        "check_sample_weight_equivalence_on_dense_data": "a random start depends on the order of the rows"
    }
    results = check_estimator(
        getattr(estimators, name)(), expected_failed_checks={} if name == "DBSCAN" else shuffled
    )
    assert sum(result["status"] == "passed" for result in results) > 35


@pytest.mark.parametrize("name", [name for name, peer in PEERS.items() if peer])
def test_has_scikit_learns_parameters_and_attributes(name):
    ours, theirs = getattr(estimators, name)(), PEERS[name]()
    assert theirs.get_params().items() <= ours.get_params().items()
    fitted = [
        attribute for attribute in vars(theirs.fit(X)) if attribute.endswith("_") and attribute[0] != "_"
    ]
    assert set(fitted) <= set(vars(ours.fit(X)))


@pytest.mark.parametrize("covariance", ["full", "tied", "diag", "spherical"])
def test_the_mixture_equals_scikit_learns(covariance):
    precisions = {
        "full": [2 * np.eye(3)] * 3,
        "tied": 2 * np.eye(3),
        "diag": np.full((3, 3), 2),
        "spherical": [2] * 3,
    }
    options = {
        "covariance_type": covariance,
        "weights_init": [0.2, 0.3, 0.5],
        "means_init": X[:3] / 9,
        "max_iter": 3,
        "tol": 0,
        "warm_start": True,
    }
    with warnings.catch_warnings(action="ignore"):
        ours, theirs = (
            m.GaussianMixture(3, precisions_init=np.array(precisions[covariance], float), **options)
            .fit(X / 9)
            .fit(X / 9)
            for m in (estimators, mixture)
        )
    for name in ("weights_", "means_", "covariances_", "precisions_", "precisions_cholesky_", "n_iter_"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-6, atol=1e-9)
    for name in ("predict", "predict_proba", "score_samples", "score", "bic", "aic"):
        np.testing.assert_allclose(
            getattr(ours, name)(X / 9), getattr(theirs, name)(X / 9), rtol=1e-6, atol=1e-9
        )
    assert ours.sample(7)[0].shape == (7, 3)


@pytest.mark.parametrize(
    "options",
    [
        {"means_init": X[[np.argmax(c == LABELS) for c in range(3)]]},
        {"init_params": "random", "tol": 0, "n_init": 5},
        {"init_params": "k-means++"},
    ],
)
def test_partial_and_random_starts(options):
    assert same_partition(estimators.GaussianMixture(3, random_state=0, **options).fit_predict(X), LABELS)


def test_kmeans_and_dbscan_equal_scikit_learns():
    ours, theirs = (m.KMeans(3, init=X[:3], n_init=1).fit(X) for m in (estimators, cluster))
    for name in ("predict", "transform", "score"):
        np.testing.assert_allclose(getattr(ours, name)(X), getattr(theirs, name)(X))
    ours, theirs = (
        m.DBSCAN(0.6, metric="minkowski", p=3, algorithm="ball_tree", n_jobs=-1).fit(X)
        for m in (estimators, cluster)
    )
    for name in ("labels_", "core_sample_indices_", "components_"):
        np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))


def test_partial_fit():
    model = estimators.MiniBatchKMeans(3, random_state=0)
    for batch in np.split(X, 6):
        model.partial_fit(batch)
    assert same_partition(model.predict(X), LABELS) and model.n_steps_ == 6


@pytest.mark.parametrize("name", [name for name in estimators.__all__ if name != "DBSCAN"])
def test_pipelines_and_grid_search(name):
    parameter = f"{name.lower()}__{'n_components' if name == 'GaussianMixture' else 'n_clusters'}"
    search = GridSearchCV(
        make_pipeline(StandardScaler(), getattr(estimators, name)(random_state=0)),
        {parameter: [1, 3]},
        cv=2,
        error_score="raise",
    )
    assert same_partition(search.fit(X).predict(X), LABELS)


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("KMeans", "algorithm", "elkan"),
        ("MiniBatchKMeans", "reassignment_ratio", 0.5),
        ("MiniBatchKMeans", "init_size", 9),
        ("BisectingKMeans", "bisecting_strategy", "largest_cluster"),
        ("GaussianMixture", "verbose_interval", 1),
        ("DBSCAN", "leaf_size", 5),
        ("DBSCAN", "metric_params", {"w": 1}),
        ("DBSCAN", "metric", "canberra"),
        ("KMedoids", "method", "alternate"),
    ],
)
def test_unsupported_options_are_refused_by_name(name, option, value):
    with pytest.raises(ValueError, match=option):
        getattr(estimators, name)(**{option: value}).fit(X)
