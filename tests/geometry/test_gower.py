"""Gower's distance against its definition, in every function that takes a metric."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastmix as fm

from ..support import assert_same, data_path

NUMBERS = ["age", "income", "constant"]


def people(n, rng, missing=0.15):
    group = rng.integers(3, size=n)
    frame = pd.DataFrame(
        {
            "town": np.array(["Oulu", "Turku", "Vaasa", "Pori"])[np.where(rng.random(n) < 0.9, group, 3)],
            "age": (30 + 15 * group + 4 * rng.normal(size=n)).round(),
            "owner": pd.array(rng.random(n) < 0.1 + 0.4 * group, "boolean"),
            "income": 1.7e9 + 1e4 * rng.lognormal(group / 2, 0.3),
            "postcode": pd.Categorical(rng.choice([100, 200, 90000], n)),
            "constant": np.full(n, 7.0),
        }
    )
    return frame.mask((rng.random(frame.shape) < missing) & (frame.columns != "income"))


def gower(A, B, ranges_from, numbers=NUMBERS):
    gaps, shared = np.zeros((2, len(A), len(B)))
    for name in A.columns:
        known = np.outer(A[name].notna(), B[name].notna())
        if name in numbers and (spread := ranges_from[name].max() - ranges_from[name].min()):
            gap = np.abs(np.subtract.outer(A[name].to_numpy(float), B[name].to_numpy(float))) / spread
        else:
            codes = pd.factorize(pd.concat([A[name], B[name]]).astype(object))[0]
            gap = np.not_equal.outer(codes[: len(A)], codes[len(A) :])
        gaps, shared = gaps + np.where(known, gap, 0), shared + known
    return np.divide(gaps, shared, out=np.ones_like(gaps), where=shared > 0)


def strangers(rng):
    """With numbers out of range, an unseen category, and the columns in another order."""
    new = people(90, rng).assign(age=lambda frame: 2 * frame.age, constant=rng.choice([7.0, 8.0], 90))
    return new.replace("Pori", "Kemi").iloc[:, ::-1]


@pytest.mark.parametrize("missing", [0, 0.15, 0.7])
def test_the_matrix_meets_the_definition(missing, rng):
    A, B = people(700, rng, missing), strangers(rng)
    np.testing.assert_allclose(fm.pairwise_distances(A, metric="gower"), gower(A, A, A), atol=1e-14)
    both = gower(A, B, pd.concat([A, B]))
    np.testing.assert_allclose(fm.pairwise_distances(A, B, metric="gower"), both, atol=1e-14)
    scale = fm.neighbor_index(A, metric="gower").scale
    np.testing.assert_allclose(fm.pairwise_distances(B, A, metric=scale), gower(B, A, A), atol=1e-14)


def test_real_rows_meet_the_definition():
    frame = pd.read_csv(data_path("bikeshare.csv"))[::9]
    numbers = list(frame.select_dtypes("number"))
    assert len(numbers) < frame.shape[1]
    expected = gower(frame, frame, frame, numbers)
    np.testing.assert_allclose(fm.pairwise_distances(frame, metric="gower"), expected, atol=1e-14)


def test_every_kind_of_table_gives_the_same(rng, dtype):
    frame = people(80, rng)
    expected, arrow = fm.pairwise_distances(frame, metric="gower"), pa.table(frame)
    words = frame.assign(postcode=frame.postcode.cat.rename_categories(str))
    cells = words.astype(object).where(words.notna(), None)
    for table in (
        arrow,
        pl.from_pandas(words),
        words.convert_dtypes(),
        cells.to_numpy(),
        cells.to_numpy().tolist(),
    ):
        np.testing.assert_array_equal(fm.pairwise_distances(table, metric="gower"), expected)
    X = np.ma.masked_greater(rng.normal(size=(50, 9)).astype(dtype), 1)
    plain = pd.DataFrame(X.filled(np.nan).astype(float))
    np.testing.assert_allclose(fm.pairwise_distances(X, metric="gower"), gower(plain, plain, plain, range(9)))


def test_dates_and_durations_are_numbers():
    days = pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-05", None])
    dates = [datetime.date(2020, 1, day) for day in (1, 2, 5)] + [None]
    for column in (days, days.tz_localize("UTC"), days - days[0], dates):
        D = fm.pairwise_distances(pd.DataFrame({"when": column, "kind": list("aaab")}), metric="gower")
        np.testing.assert_allclose(D[0], [0, 0.125, 0.5, 1])


@pytest.mark.parametrize("n", [150, 2700])
def test_each_algorithm_gives_what_it_does_on_the_matrix(n, rng):
    frame = people(n, rng)
    D, labels = fm.pairwise_distances(frame, metric="gower"), rng.integers(3, size=n)
    for call in (
        lambda X, **o: fm.pam(X, 3, rng=0, **o).medoids,
        lambda X, **o: fm.clara(X, 3, sample_size=100, rng=0, **o).medoids,
        lambda X, **o: fm.linkage(X, "single", **o)[:, 2],
        lambda X, **o: fm.linkage(X, "average", **o)[-1, 2] if n < 1000 else 0,
        lambda X, **o: fm.silhouette(X, labels, **o).samples,
        lambda X, **o: fm.dbscan(X, 0.03, **o).labels,
        lambda X, **o: fm.hdbscan(X, 8, **o).labels,
        lambda X, **o: fm.knn(X, None, 4, **o),
        lambda X, **o: fm.radius_neighbors(X, None, 0.02, **o),
    ):
        assert_same(call(frame, metric="gower"), call(D, metric="precomputed"), rtol=1e-12)


@pytest.mark.parametrize(
    "fit",
    [lambda X, **o: fm.pam(X, 3, rng=0, **o), lambda X, **o: fm.dbscan(X, 0.1, **o), fm.hdbscan],
    ids=["pam", "dbscan", "hdbscan"],
)
def test_ranges_and_categories_carry_over_to_new_rows(fit, rng, tmp_path):
    known, new = people(300, rng), strangers(rng)
    result = fit(known, metric="gower")
    on_matrix = fit(fm.pairwise_distances(known, metric="gower"), metric="precomputed")
    fm.save(tmp_path / "fit", result)
    for copy in (result, fm.load(tmp_path / "fit"), pickle.loads(pickle.dumps(result))):
        assert_same(copy, result)
        expected = fm.outlier_score(on_matrix, gower(new, known, known))
        np.testing.assert_allclose(fm.outlier_score(copy, new), expected, atol=1e-12)
        assert fm.predict(copy, new[:1])[0] == fm.predict(copy, new)[0]
    assert result.scale.categories[0] == tuple(known.town.dropna().unique())


def test_neighbors_use_the_ranges_of_the_known_rows(rng):
    known, new = people(300, rng), strangers(rng)
    index = pickle.loads(pickle.dumps(fm.neighbor_index(known, metric="gower")))
    expected = np.sort(gower(new, known, known))[:, :5]
    for X in (known, index, fm.neighbor_index(known, metric=index.scale)):
        np.testing.assert_allclose(fm.knn(X, new, 5, metric="gower").distances, expected, atol=1e-14)
    assert_same(fm.dbscan(index, 0.05), fm.dbscan(known, 0.05, metric="gower"))


def test_a_row_of_no_weight_sets_no_range(rng):
    frame = people(100, rng)
    frame.loc[99, "age"] = 1e6
    fit = fm.pam(frame, 3, metric="gower", sample_weight=np.arange(100) < 99, rng=0)
    assert fit.cost == pytest.approx(fm.pam(frame[:99], 3, metric="gower", rng=0).cost)


@pytest.mark.parametrize(
    ("cells", "error", "cause"),
    [
        ([1.5, "?", 2], TypeError, r"column 'x' of X mixes numbers with '\?'"),
        ([1.5, np.inf, 2], ValueError, "infinity at row 1, column 'x'"),
        ([1.5, 2, None], ValueError, "row 2 of X has only missing cells"),
        ([[1], [2], [3]], TypeError, "column 'x' of X holds lists"),
        ([1j, 2, 3], TypeError, "complex"),
    ],
)
def test_bad_cells_are_refused(cells, error, cause):
    with pytest.raises(error, match=cause):
        fm.pam(pd.DataFrame({"x": cells, "y": ["a", "b", None]}), 2, metric="gower")


def test_new_rows_must_be_of_the_same_kinds(rng):
    frame = people(30, rng)
    fit = fm.pam(frame, 2, metric="gower")
    with pytest.raises(TypeError, match="column 'age' of X must hold real numbers"):
        fm.predict(fit, frame.assign(age="old"))
    with pytest.raises(ValueError, match="lacks the columns 'town'"):
        fm.predict(fit, frame.drop(columns="town"))
    with pytest.raises(ValueError, match="cannot serve"):
        fm.knn(frame, None, 1, metric="gower", algorithm="tree")
