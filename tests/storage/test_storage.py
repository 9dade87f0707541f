import dataclasses
import io
import json
import os
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.lib.recfunctions import repack_fields
from sklearn.base import clone

import fastmix as fm

from ..support import assert_same, run_python, same_partition

pytestmark = pytest.mark.no_kernels

VERSION_1 = Path(__file__).with_name("version-1.npz")
# The same format, with the result types that came later.
LATER_TYPES = VERSION_1.with_name("version-1-later.npz")
STACK = VERSION_1.with_name("version-1-stack.npz")
GRAPHS = VERSION_1.with_name("version-1-graphs.npz")
ANALYSES = VERSION_1.with_name("version-1-analyses.npz")
X = np.array([[0, 0], [1, 0], [0, 2], [9, 9], [9, 11], [10, 9.0]])


def uncounted(fit):
    """As a fit is that was saved before it had a `total_weight`."""
    return dataclasses.replace(fit, total_weight=None, icl=None, entropy=None)


def without_entropy(fit, *more):
    return dataclasses.replace(fit, **dict.fromkeys({"entropy", *more} & vars(fit).keys()))


def with_first_fields(selection):
    """The saved tables have no "collapsed" or "cut_short"."""
    return dataclasses.replace(
        selection, table=repack_fields(selection.table[list(selection.table.dtype.names[:-2])])
    )


def one_of_each():
    """`version-1.npz` holds an EMResult with these as its parameters."""
    prior = fm.GaussianPrior(dof=4, scale=[2 / 9, 8 / 9])
    gaussian = fm.gmm(X, 2, init=[0, 0, 0, 1, 1, 1], prior=prior)
    coins = fm.bernoulli_mixture(X > 0.5, 1, prior="auto")
    selection = with_first_fields(fm.select_gmm(X, [1], covariances="diag"))
    return [
        uncounted(gaussian),
        uncounted(coins),
        fm.online_em_step(gaussian.model, X),
        fm.e_step(coins, X > 0.5),
        dataclasses.replace(selection, best=uncounted(selection.best)),
        fm.Sample(X, gaussian.labels),
        fm.kmeans(X.astype(np.float32), 2, init=X[[0, 3]]),
        fm.Seeds(X[:1], np.array([0])),
        fm.assign(X, X[:2]),
        fm.lloyd_step(X, X[:2]),
        fm.minibatch_step(X[:2], X),
        fm.quantize(np.uint8([[1, 3]]), 1),
        fm.pam(X, 2, method="pam", metric="minkowski", p=3),
        fm.dbscan(X, 2, 3),
        fm.clique(X, 2, 0.3),
        fm.neighbor_index(X, metric="manhattan"),
        dataclasses.replace(fm.knn(X, None, 1), n_rows=None),
        dataclasses.replace(fm.radius_neighbors(X, None, 1), radius=None, n_rows=None),
        fm.knn_classify(X, pd.Series(list("aaabbß"), dtype=object), X, 1),
        fm.Hopkins(0.75, 0.125, 3),
        fm.silhouette(X, gaussian.labels),
        fm.linkage(X),
        {"rate": (1, 2.5, None, np.inf), 3: [True, "text"]},
    ]


def one_of_each_later_type():
    table = pd.DataFrame({"size": X[:, 0], "kind": list("aaabbß")})
    halves = {"init": [0, 0, 0, 1, 1, 1], "max_iter": 2, "tol": 0}
    fits = [
        fm.bayesian_gmm(X, 2, **halves),
        fm.student_mixture(X, 2, covariance="EEV", dof=4, **halves),
        fm.poisson_mixture(X, 2, **halves),
    ]
    selection = with_first_fields(fm.select_gmm(X, [1], covariances="EEI", criterion="icl"))
    classes = fm.categorical_mixture(table, 2, **halves)
    return [
        *(without_entropy(fit, "icl") for fit in fits),
        *(fm.e_step(fit, X) for fit in fits),
        without_entropy(classes, "icl"),
        fm.e_step(classes, table),
        dataclasses.replace(selection, best=without_entropy(selection.best)),
        fm.hdbscan(X, 2),
        fm.pam(table, 2, method="pam", metric="gower"),
    ]


def test_the_later_types_open_whole():
    saved = fm.load(LATER_TYPES).params
    assert_same(saved, one_of_each_later_type(), rtol=1e-5)
    assert_same(pickle.loads(LATER_TYPES.with_suffix(".pickle").read_bytes()), saved, rtol=1e-9)


def test_a_stack_of_fits_opens_whole():
    fit = fm.kmeans_each([X, 2 * X], 2, init=[X[[0, 3]]] * 2)
    for saved in (fm.load(STACK), pickle.loads(STACK.with_suffix(".pickle").read_bytes())):
        assert_same(saved, fit, rtol=1e-9)
        assert fm.predict(saved, [[[7, 7]], [[7, 7]]]).tolist() == [[1], [0]]


def fits_of_graphs_and_series():
    return [
        fm.optics(X, 3, metric="dtw", window=1),
        fm.mean_shift(X, 3),
        fm.spectral(X, 2, n_neighbors=2, rng=0),
    ]


def test_fits_of_graphs_and_series_open_whole():
    for saved in (fm.load(GRAPHS).params, pickle.loads(GRAPHS.with_suffix(".pickle").read_bytes())):
        assert_same(saved, fits_of_graphs_and_series(), rtol=1e-9)
        assert all(same_partition(fm.predict(fit, X), [0, 0, 0, 1, 1, 1]) for fit in saved)


def analyses():
    table = pd.DataFrame({"size": X[:, 0], "kind": list("aaabbß"), "visits": X[:, 1]})
    halves = {"init": [0, 0, 0, 1, 1, 1], "max_iter": 2, "tol": 0}
    mixed, noisy = fm.mixed_mixture(table, 2, counts="visits", **halves), fm.gmm(X, 2, noise=1e4, **halves)
    one = fm.gmm(X, 1, covariance="diag")
    return [
        mixed,
        fm.e_step(mixed, table),
        noisy,
        fm.e_step(noisy, X),
        fm.hmm(X, 2, family="poisson", **halves),
        fm.bootstrap(one, X, method="jackknife"),
        fm.LikelihoodRatioTest(2.5, 0.5, 1, np.array([1.0]), 0, one),
        fm.Stability(np.array([0.5]), np.array([0]), one.labels, np.array([[0.5]])),
        fm.profile(table, mixed),
        fm.select(fm.pam, X, [2], method="pam"),
    ]


def test_analyses_open_whole():
    for saved in (fm.load(ANALYSES).params, pickle.loads(ANALYSES.with_suffix(".pickle").read_bytes())):
        assert_same(saved, analyses(), rtol=1e-5)


def test_neighbors_that_were_saved_without_their_row_count_give_graphs():
    nearest, within = fm.load(VERSION_1).params[16:18]
    assert nearest.to_csr().toarray()[2].tolist() == [2, 0, 0, 0, 0, 0] and within.to_csr().nnz == 4


def test_the_version_1_file_opens_whole():
    saved = fm.load(VERSION_1).params
    assert_same(saved, one_of_each(), rtol=1e-5)
    for fit in (saved[0], saved[6], saved[12], saved[13]):
        assert fm.predict(fit, X).tolist() == [0, 0, 0, 1, 1, 1]


def test_an_older_selection_still_has_a_summary():
    (selection,) = [each for each in fm.load(VERSION_1).params if isinstance(each, fm.Selection)]
    assert "the best of 1 fit" in str(selection.summary())


def test_version_1_pickles_open_whole():
    """The file has the same results, and each estimator fitted to X."""
    saved = pickle.loads(VERSION_1.with_suffix(".pickle").read_bytes())
    assert_same(saved["results"], fm.load(VERSION_1).params, rtol=1e-9)
    assert_same(pickle.loads(pickle.dumps(saved["results"])), saved["results"])
    assert len(saved["estimators"]) == 6
    for estimator in saved["estimators"]:
        old = estimator.labels_ if hasattr(estimator, "labels_") else estimator.predict(X)
        assert same_partition(old, [0, 0, 0, 1, 1, 1])
        assert same_partition(fm.predict(estimator.result_, X), old)
        assert same_partition(clone(estimator).fit_predict(X), old)


def test_new_pickles_name_only_public_paths():
    saved = pickle.loads(VERSION_1.with_suffix(".pickle").read_bytes())
    paths = set(re.findall(rb"fastmix[\w.]*", pickle.dumps(saved, protocol=2)))
    assert paths == {b"fastmix", b"fastmix.estimators"}


@pytest.mark.slow
def test_an_old_pickle_opens_before_anything_else_is_imported():
    path = str(VERSION_1.with_suffix(".pickle"))
    code = f"import pickle; print(len(pickle.load(open({path!r}, 'rb'))['results']))"
    assert run_python(code) == "23"


def test_the_version_1_files_cover_every_result_type_and_need_no_pickle():
    manifest = ""
    for path in (VERSION_1, LATER_TYPES, STACK, GRAPHS, ANALYSES):
        with np.load(path, allow_pickle=False) as archive:
            manifest += dict(archive)["manifest"].tobytes().decode()
    results = {name for name in fm.__all__ if dataclasses.is_dataclass(getattr(fm, name))}
    assert results == set(re.findall(r'"result": "(\w+)"', manifest))


def test_any_damage_is_refused_or_harmless(tmp_path):
    path, fit = tmp_path / "fit.npz", fm.kmeans(X, 2, rng=0)
    fm.save(path, fit)
    whole, refused = path.read_bytes(), 0
    flipped = (whole[:i] + bytes([whole[i] ^ 0x55]) + whole[i + 1 :] for i in range(0, len(whole), 3))
    for content in (b"", b"a,b\n1,2\n", whole[:-1], whole[: len(whole) // 2], *flipped):
        path.write_bytes(content)
        try:
            assert_same(fm.load(path), fit)
        except ValueError as error:
            assert "fit.npz is damaged" in str(error)
            refused += 1
    assert refused > len(whole) // 6


def test_foreign_and_newer_files_are_refused(tmp_path):
    path = tmp_path / "other.npz"
    np.savez(path, X=X)
    with pytest.raises(ValueError, match="not a fastmix file"):
        fm.load(path)
    np.savez(path, manifest=np.frombuffer(json.dumps({"format": "fastmix", "version": 2}).encode(), np.uint8))
    with pytest.raises(ValueError, match=r"version 2.*upgrade"):
        fm.load(path)
    with pytest.raises(FileNotFoundError):
        fm.load(tmp_path / "absent")


def test_a_failed_save_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    path = tmp_path / "fit"
    fm.save(path, X)
    with pytest.raises(TypeError, match="without pickle"):
        fm.save(path, fm.EMResult(io.StringIO(), X, 0.0, 1, True))

    def disk_full(_):
        raise OSError("No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match="No space"):
        fm.save(path, X + 1)
    assert list(tmp_path.iterdir()) == [path]
    assert_same(fm.load(path), X)
