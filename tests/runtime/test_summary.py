"""Summaries and reprs show the result's own answer, and stay readable at any size."""

import dataclasses
import pickle
from xml.etree import ElementTree

import dask.array as da
import numpy as np
import pandas as pd
import pytest

import fastmix as fm

from ..support import ROOT, blobs, run_python

pytestmark = pytest.mark.no_kernels

NAMES = ["height", "weight", "age"]
FRAME = pd.DataFrame(blobs(300, 3, 3)[0], columns=NAMES)
PEOPLE = pd.DataFrame(
    {"job": ["cook", "cook", "vet", "vet", "cook", "vet", "vet"], "pay": [1, 2, 3, 90, 92, np.nan, 97.0]}
)


def printed_table(text, name):
    """The lines under a table's name, each split into its cells."""
    lines = text.partition(f"{name}:\n")[2].partition("\n\n")[0].splitlines()
    return [line.split() for line in lines if not line.startswith("Showing")]


def result_with(centers, counts, names=None):
    labels = np.arange(len(counts)).repeat(counts)
    return fm.KMeansResult(
        np.array(centers), labels, np.array(counts, float), 1.0, 1, True, feature_names=names
    )


def test_kmeans_prints_the_sizes_and_means_that_pandas_finds():
    fit = fm.kmeans(FRAME, 3, tol=0, rng=0)
    groups = FRAME.groupby(fit.labels)
    for text in (repr(fit), str(fit.summary())):
        headings, *rows = printed_table(text, "centers")
        assert headings == ["cluster", "size", "share", *NAMES]
        assert [int(row[1]) for row in rows] == groups.size().tolist()
        assert [row[2] for row in rows] == [f"{size / 3:.1f}%" for size in groups.size()]
        np.testing.assert_allclose(np.array([row[3:] for row in rows], float), groups.mean(), atol=0.006)
        assert text.startswith("KMeansResult: 3 clusters of 300 rows in 3 columns\n")
        assert f"inertia={fit.inertia:.7g}" in text and "converged=True" in text and "Note" not in text
    np.testing.assert_allclose(pd.DataFrame(fit.summary().table)[NAMES], groups.mean())


def test_a_mixture_shows_means_and_deviations_and_keeps_a_column_called_weight():
    fit = fm.gmm(FRAME, 3, rng=0)
    summary, model = fit.summary(), fit.model
    assert list(summary.table) == ["component", "size", "weight", "height", "weight (2)", "age"]
    assert summary.table["size"].tolist() == [(fit.labels == c).sum() for c in range(3)]
    np.testing.assert_array_equal(summary.table["weight"], model.weights)
    np.testing.assert_array_equal(summary.table["weight (2)"], model.means[:, 1])
    np.testing.assert_allclose(summary.tables["standard deviations"]["age"] ** 2, model.covariances[:, 2, 2])
    assert summary.facts["bic"] == fit.bic and summary.facts["covariance"] == "full" and not summary.notes


@pytest.mark.parametrize(
    ("model", "name", "expected"),
    [
        (fm.GaussianModel([1], [[1, 2]], [4], "spherical"), "standard deviations", {"column 1": [2]}),
        (fm.StudentModel([1], [3], [4], 5), "means", {"dof": [5], "column 0": [3]}),
        (fm.BernoulliModel([1], [[0.1, 0.7]], feature_names=["a", "b"]), "probabilities", {"b": [0.7]}),
        (fm.PoissonModel([0.5, 0.5], [2, 7]), "rates", {"column 0": [2, 7]}),
        (
            fm.CategoricalModel([1], [[[0.25, 0.75]], [[0.5, 0.1, 0.4]]], ["xy", [4, 5, 6]], ["a", "b"]),
            "probabilities",
            {"a=y": [0.75], "b=4": [0.5], "b=6": [0.4]},
        ),
    ],
)
def test_each_family_shows_its_own_parameters(model, name, expected):
    table = model.summary().tables[name]
    assert {column: table[column].tolist() for column in expected} == expected


@pytest.mark.filterwarnings("ignore::fastmix.ConvergenceWarning")
def test_what_went_wrong_is_noted():
    collapsed = fm.gmm([0, 0, 0, 0, 5, 6, 7, 9], 2, init=[1, 1, 1, 1, 0, 0, 0, 0])
    assert "Repaired after emptying or collapsing: component 1." in repr(collapsed)
    assert "stopped before it converged" in repr(fm.kmeans(FRAME, 9, init="random", max_iter=1, rng=0))
    assert "No rows are in clusters 0, 2." in repr(result_with([[0.0], [1], [2]], [0, 3, 0]))
    assert "Raise eps" in repr(fm.dbscan(FRAME, 1e-9)) and "Lower threshold" in repr(fm.clique(FRAME, 9, 0.9))
    variational = fm.bayesian_gmm(FRAME, 5, rng=0)
    unused = ", ".join(map(str, sorted(set(range(5)) - set(variational.labels.tolist()))))
    assert f"not needed: components {unused}." in repr(variational)


def test_sizes_say_how_they_count_weights():
    weights = np.arange(300) % 4
    fit = fm.kmeans(FRAME, 3, sample_weight=weights, rng=0)
    assert fit.summary().table["size"].sum() == weights.sum() and "sums of sample_weight" in repr(fit)
    fit = fm.gmm(FRAME, 3, sample_weight=weights, rng=0)
    assert fit.summary().table["size"].sum() == 300 and "each row once" in repr(fit)
    gappy = FRAME.copy()
    gappy.iloc[0] = np.nan
    assert fm.gmm(gappy, 3, missing="marginalize", rng=0).summary().notes == ()


def test_a_selection_ranks_its_candidates_and_says_if_k_was_at_the_edge():
    found = fm.select_gmm(FRAME, range(1, 5), covariances=["diag", "tied"], criterion="icl", rng=0)
    ranked = found.summary().tables["candidates"]
    assert ranked["icl"].tolist() == sorted(found.table["icl"]) and ranked["k"][0] == len(found.model.weights)
    np.testing.assert_array_equal(ranked["above best"], ranked["icl"] - found.best.icl)
    assert found.summary().facts["icl"] == found.best.icl and not found.summary().notes
    assert "largest that was tried" in repr(fm.select_gmm(FRAME, [1, 2], rng=0))


def test_dbscan_counts_noise_and_averages_cores():
    fit = fm.dbscan(FRAME, 0.9)
    table, noise = pd.DataFrame(fit.summary().table), (fit.labels < 0).sum()
    cores = FRAME[fit.is_core].groupby(fit.labels[fit.is_core])
    np.testing.assert_allclose(table[NAMES], cores.mean())
    assert table["cores"].tolist() == cores.size().tolist() and noise and f"with {noise} (" in repr(fit)
    assert table["size"].sum() == 300 - noise and table["share"].sum() == pytest.approx(1 - noise / 300)


def test_hdbscan_weighs_its_sizes_and_means():
    weights = 1 + np.arange(300) % 3
    fit = fm.hdbscan(FRAME, 20, sample_weight=weights)
    copies = FRAME.assign(label=fit.labels).loc[FRAME.index.repeat(weights)]
    groups, table = copies[copies["label"] >= 0].groupby("label"), pd.DataFrame(fit.summary().table)
    np.testing.assert_allclose(table[NAMES], groups.mean())
    np.testing.assert_allclose(table[["size", "share"]], np.outer(groups.size(), [1, 1 / len(copies)]))
    assert "sums of sample_weight" in repr(fit) and "No cluster" in repr(fm.hdbscan(FRAME, 200))


def test_gower_results_show_categories_by_name():
    fit = fm.pam(PEOPLE, 2, metric="gower", rng=0)
    assert fit.summary().table["job"].tolist() == PEOPLE["job"][fit.medoids].tolist()
    table = fm.dbscan(PEOPLE, 1, 1, metric="gower").summary().table
    assert table["job"].tolist() == ["vet"] and table["pay"].tolist() == [PEOPLE["pay"].mean()]


DAYS = pd.to_datetime(
    [None, "1969-12-30", "1969-12-31", "1970-01-03", "2024-02-28", "2024-02-29", "2024-03-01"]
)


@pytest.mark.parametrize(
    "column", [DAYS, DAYS.tz_localize("UTC"), DAYS.date], ids=["naive", "zoned", "dates"]
)
def test_gower_results_show_dates_as_dates(column, tmp_path):
    frame = pd.DataFrame({"pay": [1, 2, 3, 4, 90, 91, 92.0], "since": column})
    fm.save(tmp_path / "fit.npz", fm.pam(frame[1:], 2, metric="gower", init=[0, 3]))
    printed = printed_table(repr(fm.load(tmp_path / "fit.npz")), "medoids")
    assert [cells[-1] for cells in printed] == ["since", "1969-12-31", "2024-02-29"]
    means = fm.dbscan(frame, 0.1, 2, metric="gower").summary().table["since"]
    assert means.tolist() == [DAYS[:4].mean(), DAYS[4:].mean()] and means[0].hour == 16


def test_a_missing_date_a_duration_and_a_category_of_dates_are_shown_as_what_they_are():
    frame = pd.DataFrame({"since": DAYS, "took": pd.to_timedelta(range(7), "s"), "day": pd.Categorical(DAYS)})
    fit = fm.pam(frame[:2], 2, metric="gower", init=[0, 1])
    table = fit.summary().table
    assert fit.scale.dates == (0,) and table["since"].tolist() == [None, DAYS[1].date()]
    assert table["took"].tolist() == [0, 1] and table["day"].tolist() == [None, str(DAYS[1])]


def test_precomputed_distances_give_sizes_alone():
    distances = fm.pairwise_distances([0, 1, 2, 9, 10])
    for cluster, options in ((fm.pam, [2]), (fm.dbscan, [1, 2]), (fm.hdbscan, [2])):
        fit = cluster(distances, *options, metric="precomputed")
        assert fit.summary().table["size"].tolist() == [3, 2] and "column" not in repr(fit)


def test_clique_quantize_classify_and_silhouette():
    X = pd.DataFrame({"a": [0, 1, 1, 2, 5, 9], "b": [0, 3, 6, 9, 1, 4]})
    assert printed_table(repr(fm.clique(X, 3, 0.5)), "bounds")[1] == ["0", "4", "0", "to", "3"]
    table = fm.quantize(np.uint8([[[9, 8, 7], [1, 2, 3], [9, 8, 7]]]), 2).summary().table
    assert sorted(zip(table["blue"].tolist(), table["size"].tolist(), strict=True)) == [(3, 1), (7, 2)]
    table = fm.knn_classify([0, 1, 2, 9], ["fig", "fig", "pear", "pear"], [0, 1], 3).summary().table
    assert table["class"].tolist() == ["fig", "pear"] and table["size"].tolist() == [2, 0]
    assert table["mean vote"][0] == pytest.approx(2 / 3)
    assert "with 1 nearer to another" in repr(fm.silhouette([0, 1, 2, 9, 10], [0, 0, 1, 1, 1]))


@pytest.mark.slow
def test_of_hundreds_the_largest_clusters_and_the_most_telling_columns_are_shown():
    centers = np.random.default_rng(0).normal(size=(300, 500)) * np.where(np.arange(500) % 200 == 7, 99, 1)
    fit = result_with(centers, np.arange(1, 301), tuple(f"c{j}" for j in range(500)))
    headings, *rows = printed_table(str(fit.summary(max_rows=9, max_columns=3)), "centers")
    assert headings[3:] == ["c7", "c207", "c407"] and [int(row[0]) for row in rows] == list(range(291, 300))
    assert "the 8 largest of 300 clusters and the 8 of 500 columns" in repr(fit)
    assert len(repr(fit).splitlines()) < 15 and len(str(fit.summary()).splitlines()) < 80
    whole = str(fit.summary(max_rows=None, max_columns=None))
    assert all(f" c{j}" in whole for j in range(500)) and "Showing" not in whole
    assert max(map(len, whole.splitlines())) <= 100
    assert pd.DataFrame(fit.summary().table).shape == (300, 503)
    with pytest.raises(ValueError, match="max_rows"):
        fit.summary(max_rows=0)


def test_a_mixture_judges_its_columns_by_their_spread():
    model = fm.GaussianModel([0.5, 0.5], [[0, 0], [100, 1]], [[1e6, 0.01]] * 2, "diag", ["wide", "apart"])
    text = str(model.summary(max_columns=1))
    assert text.count("apart") == 2 and "wide" not in text


@pytest.mark.parametrize(
    ("values", "cells"),
    [
        ([1.23456, -1e-9], ["1.235", "0.000"]),
        ([1000.01, 1000.03], ["1000.010", "1000.030"]),
        ([1.7e9 + 0.3, 1.8e9], ["1700000000", "1800000000"]),
        ([25000.3, 0.25], ["25000.30", "0.25"]),
        ([2e-30, 1e-31], ["2.000e-30", "1.000e-31"]),
        ([1e140, 0], ["1.000e+140", "0.000e+00"]),
    ],
)
def test_numbers_of_any_scale_can_be_told_apart(values, cells):
    rows = printed_table(repr(result_with(np.c_[values], [1, 1])), "centers")[1:]
    assert [row[-1] for row in rows] == cells


def test_odd_names_neither_break_the_table_nor_enter_the_html():
    fit = result_with([[1.0, 2, 3, 4]], [1], ("<b>&", "two\nlines", "x" * 300 + "end", "身長身長"))
    heading, row = repr(fit).splitlines()[-2:]
    assert len(heading) + 4 == len(row) < 100 and "xend" in heading
    page = ElementTree.fromstring(fit._repr_html_())
    assert [cell.text for cell in page.iter("th")][3:5] == ["<b>&", "two lines"]
    assert [cell.text for cell in page.iter("td")] == ["0", "1", "100.0%", "1", "2", "3", "4"]


def test_results_without_labels_leave_out_what_they_do_not_know():
    fit = fm.gmm(FRAME, 3, rng=0)
    for bare in (dataclasses.replace(fit, labels=np.empty(0, np.int32)), fm.online_em_step(fit, FRAME)):
        assert "size" not in bare.summary().table and "3 Gaussian components in 3 columns" in repr(bare)
    state = fm.minibatch_step(FRAME.to_numpy()[:3], FRAME)
    assert state.summary().table["size"].sum() == 300 and "height" in repr(state)


def test_lazy_labels_are_not_computed():
    def fail(block):
        raise AssertionError("the labels were computed")

    lazy = da.zeros(300, dtype=np.int32).map_blocks(fail, meta=np.empty(0, np.int32))
    for fit in (fm.kmeans(FRAME, 3, rng=0), fm.gmm(FRAME, 3, rng=0)):
        assert "height" in repr(dataclasses.replace(fit, labels=lazy))


@pytest.mark.parametrize("name", ["version-1", "version-1-later"])
def test_every_kind_of_result_from_old_files_describes_itself(name):
    path = ROOT / "tests" / "storage" / name
    unpickled = pickle.loads(path.with_suffix(".pickle").read_bytes())
    if isinstance(unpickled, dict):
        unpickled = unpickled["results"] + [estimator.result_ for estimator in unpickled["estimators"]]
    whole = fm.load(path.with_suffix(".npz"))
    for result in filter(dataclasses.is_dataclass, [whole, *whole.params, *unpickled]):
        for text in (repr(result), str(result.summary())):
            assert text.startswith(type(result).__name__) and len(text) < 1000
        ElementTree.fromstring(result.summary()._repr_html_())
        assert bool(result.summary().table) or not hasattr(result, "_predict")


def test_a_summary_needs_no_pandas():
    code = """
        import sys, fastmix as fm
        sys.modules["pandas"] = None
        summary = fm.PoissonModel([1], [2]).summary()
        print(str(summary).split()[-1], "<td>2</td>" in summary._repr_html_())
    """
    assert run_python(code) == "2 True"
