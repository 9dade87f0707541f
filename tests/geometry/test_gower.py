"""Gower's distance against its definition, in every function that takes a metric."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fastmix as fm
from fastmix import estimators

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


def flower():
    frame = pd.read_csv(data_path("flower.csv")).astype({"V4": "category"})
    return frame.assign(**{name: pd.Categorical(frame[name], ordered=True) for name in ("V5", "V6")})


def test_flower_is_as_daisy_has_it(tmp_path):
    frame = flower()
    plain = fm.pairwise_distances(frame, metric="gower")
    np.testing.assert_allclose(plain[0, 1:4], [0.88754085, 0.52724673, 0.35179739], atol=1e-8)
    fm.save(tmp_path / "scale", fm.gower_scale(frame, weights={"V4": 2, "V7": 3}, asymmetric=["V1", "V3"]))
    weighted = fm.pairwise_distances(frame.iloc[:, ::-1], metric=fm.load(tmp_path / "scale"))
    np.testing.assert_allclose(weighted[0, 1:4], [0.86265597, 0.66068627, 0.39254902], atol=1e-8)


def test_weights_and_asymmetric_flags_meet_the_definition(rng):
    frame, weights = people(3000, rng), {"town": 2.5, "postcode": 0, "owner": 4}
    scale, gaps, mass = fm.gower_scale(frame, weights=weights, asymmetric="owner"), 0, 0
    for name in frame:
        counts = np.outer(frame[name][:50].notna(), frame[name].notna()) * weights.get(name, 1)
        if name == "owner":
            counts *= np.logical_or.outer(
                *(each.fillna(False).to_numpy(bool) for each in (frame.owner[:50], frame.owner))
            )
        gaps, mass = gaps + counts * gower(frame[[name]][:50], frame[[name]], frame), mass + counts
    np.testing.assert_allclose(
        fm.pairwise_distances(frame[:50], frame, metric=scale), gaps / mass, atol=1e-14
    )
    D = fm.pairwise_distances(frame, metric=scale)
    assert_same(fm.knn(frame, None, 3, metric=scale), fm.knn(D, None, 3, metric="precomputed"))
    assert_same(fm.hdbscan(frame, metric=scale).labels, fm.hdbscan(D, metric="precomputed").labels)


def test_rows_that_share_only_absent_flags_are_alike():
    rows = [[0, 0], [0, 0], [1, 0], [1, 1]]
    D = fm.pairwise_distances(rows, metric=fm.gower_scale(rows, asymmetric=[0, 1]))
    assert D.tolist() == [[0, 0, 1, 1], [0, 0, 1, 1], [1, 1, 0, 0.5], [1, 1, 0.5, 0]]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"weights": {"height": 2}}, "names 'height', which is not one of the columns"),
        ({"weights": [1, 2]}, r"weights must have shape \(6,\)"),
        ({"weights": {"age": -1}}, "must not be negative"),
        ({"weights": np.zeros(6)}, "nor all be 0"),
        ({"weights": {"age": np.nan}}, "NaN"),
        ({"asymmetric": ["town"]}, "column 'town' of table is neither 0 nor 1"),
    ],
)
def test_bad_options_of_a_scale_are_refused(options, cause, rng):
    with pytest.raises(ValueError, match=cause):
        fm.gower_scale(people(30, rng), **options)


@pytest.mark.parametrize(
    "column",
    [
        pd.Categorical(["low", "mid", "high"], ["none", "low", "mid", "high"], ordered=True),
        list(np.array(["2020-01-01", "2020-01-03", "2020-01-05"], "M8[D]")),
        list(np.array([1, 2, 3], "m8[h]")),
        np.array([1, 2, 3], "m8[Y]"),
        [datetime.time(8), datetime.time(9, 30), datetime.time(11)],
        pd.Series(pd.period_range("2020-01-01", periods=3)),
    ],
)
def test_ordered_cells_go_by_their_difference(column):
    assert fm.pairwise_distances(column, metric="gower")[0].tolist() == [0, 0.5, 1]
    assert fm.pairwise_distances(column, metric=fm.gower_scale(column))[0].tolist() == [0, 0.5, 1]


def test_a_bare_categorical_holds_categories():
    assert fm.pairwise_distances(pd.Categorical([1, 2, 5]), metric="gower")[0].tolist() == [0, 1, 1]


def test_scales_that_took_ordered_cells_for_categories_still_do():
    scale = fm.GowerScale(np.zeros(2), np.zeros(2), (("low", "mid", "high"), ("08:00:00", "09:00:00")))
    ranks = pd.Categorical(["low", "mid", "high"], ["low", "mid", "high"], ordered=True)
    frame = pd.DataFrame({0: ranks, 1: [datetime.time(8), datetime.time(8), datetime.time(9)]})
    assert fm.neighbor_index(frame, metric=scale).points.tolist() == [[0, 0], [1, 0], [2, 1]]
    assert fm.pairwise_distances(frame, metric=scale)[0].tolist() == [0, 0.5, 1]


def test_a_category_with_no_place_in_the_order_is_missing():
    known = pd.DataFrame({"size": pd.Categorical(["s", "l"], ["s", "l"], ordered=True), "x": [0.0, 4]})
    with pytest.warns(UserWarning, match="column 'size' of X has no place in the known order"):
        D = fm.pairwise_distances(
            pd.DataFrame({"size": ["m"], "x": [1.0]}), known, metric=fm.gower_scale(known)
        )
    assert D.tolist() == [[0.25, 0.75]]


def test_pam_says_when_a_medoid_owes_its_place_to_gaps(rng):
    X = np.c_[np.arange(200) % 2 + rng.normal(size=200) / 50, rng.random((200, 4))]
    assert fm.pam(X, 2, metric="gower", rng=0).notes == ()
    X[7, 1:] = np.nan
    with pytest.warns(UserWarning, match="Missing cells made the medoids of cluster"):
        fit = fm.pam(X, 2, metric="gower", rng=0)
    assert 7 in fit.medoids
    assert "Missing cells" in str(fit)


@pytest.mark.filterwarnings("ignore:Missing cells")
@pytest.mark.parametrize("form", [lambda frame: frame, pl.from_pandas, pa.Table.from_pandas])
@pytest.mark.parametrize("has_scale", [False, True])
def test_the_estimators_take_mixed_tables_as_the_functions_do(form, has_scale, rng):
    frame = people(200, rng).astype({"postcode": str})
    table, metric = form(frame), fm.gower_scale(frame, weights={"town": 3}) if has_scale else "gower"
    D, y = fm.pairwise_distances(frame, metric=metric), np.arange(200) % 2
    assert_same(
        estimators.DBSCAN(0.05, metric=metric).fit_predict(table),
        fm.dbscan(frame, 0.05, metric=metric).labels,
    )
    dense = estimators.HDBSCAN(metric=metric, store_centers="medoid").fit(table)
    assert_same(dense.labels_, fm.hdbscan(frame, metric=metric).labels)
    assert dense.medoids_.shape == (dense.labels_.max() + 1, 6)
    merged = estimators.AgglomerativeClustering(3, metric=metric, linkage="average").fit(table)
    assert_same(merged.result_, fm.linkage(frame, "average", metric=metric))
    medoids = estimators.KMedoids(3, metric=metric, init="heuristic", random_state=0).fit(table)
    np.testing.assert_allclose(medoids.transform(table), D[:, medoids.medoid_indices_], atol=1e-14)
    assert_same(medoids.predict(table), fm.predict(medoids.result_, frame))
    found = estimators.NearestNeighbors(metric=metric).fit(table).kneighbors(table, 2)[0]
    np.testing.assert_allclose(found, np.sort(D)[:, :2], atol=1e-14)
    voted = estimators.KNeighborsClassifier(3, metric=metric).fit(table, y).predict(table)
    assert_same(voted, fm.knn_classify(frame, y, frame, 3, metric=metric).labels)
