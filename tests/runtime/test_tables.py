"""One table gives one result, whichever library holds it, and however it was stored."""

import datetime
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import sparse

import fastmix as fm
from fastmix import estimators

from ..support import assert_same

LEVELS = ["low", "mid", "high", "top", "peak"]
DAY = datetime.datetime(2020, 1, 1)
# For each kind of column: its cell for a step from 0 to 4, its type, and whether steps are measured.
KINDS = {
    "float32": (float, pa.float32(), True),
    "int": (int, pa.int16(), True),
    "decimal": (Decimal, pa.decimal128(5, 2), True),
    "date": (lambda s: DAY.date() + datetime.timedelta(s), pa.date32(), True),
    "timestamp": (lambda s: DAY + datetime.timedelta(s), pa.timestamp("us"), True),
    "zoned": (lambda s: DAY + datetime.timedelta(s), pa.timestamp("us", "Europe/Helsinki"), True),
    "duration": (datetime.timedelta, pa.duration("us"), True),
    "time": (datetime.time, pa.time64("us"), True),
    "ordered": (LEVELS.__getitem__, None, True),
    "category": (LEVELS.__getitem__, pa.dictionary(pa.int32(), pa.string()), False),
    "text": (LEVELS.__getitem__, pa.string(), False),
    "flag": (lambda s: s > 0, pa.bool_(), False),
}


def through_parquet(table):
    pq.write_table(table, file := io.BytesIO())
    return io.BytesIO(file.getvalue())


def in_every_form(table):
    """Of an Arrow table. The pandas frame is filtered, so it has an index to store."""
    frame = table.to_pandas().set_axis(np.arange(len(table)) ** 2)
    stored = pa.Table.from_pandas(frame)
    return {
        "arrow": table,
        "chunked": pa.concat_tables([table[:7], table[7:]]),
        "pandas": frame,
        "pandas on arrow": table.to_pandas(types_mapper=pd.ArrowDtype),
        "polars": pl.from_arrow(table),
        "stored arrow": pq.read_table(through_parquet(stored)),
        "stored pandas": pd.read_parquet(through_parquet(stored)),
        "stored polars": pl.read_parquet(through_parquet(stored)),
    }


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_every_kind_of_column_with_nulls(kind, seed):
    rng, (cell_of, arrow_type, is_measured) = np.random.default_rng(seed), KINDS[kind]
    steps, x = np.r_[0, 1, rng.integers(2 if kind == "flag" else 5, size=38)], rng.random(40)
    nulls = np.r_[False, False, rng.random(38) < 0.25]
    if kind == "ordered":
        column = pa.DictionaryArray.from_arrays(pa.array(steps, mask=nulls), LEVELS, ordered=True)
    else:
        column = pa.array(
            [None if n else cell_of(int(s)) for s, n in zip(steps, nulls, strict=True)], arrow_type
        )
    gaps, known = np.abs(steps[:, None] - steps), np.outer(~nulls, ~nulls)
    gaps = gaps / np.ptp(steps[~nulls]) if is_measured else gaps > 0
    expected = (np.abs(x[:, None] - x) / np.ptp(x) + gaps * known) / (1 + known)
    for form, table in in_every_form(pa.table({"x": x, "other": column})).items():
        if kind == "ordered" and "polars" in form:  # Only its Enum keeps an order.
            table = table.with_columns(pl.col("other").cast(pl.String).cast(pl.Enum(LEVELS)))
        np.testing.assert_allclose(
            fm.pairwise_distances(table, metric="gower"), expected, atol=1e-9, err_msg=form
        )
        assert fm.gower_scale(table).feature_names == ("x", "other")


@pytest.mark.parametrize(
    "arrow_type", [pa.int64(), pa.float64(), pa.dictionary(pa.int8(), pa.int64())], ids=str
)
def test_nulls_among_numbers_are_missing(arrow_type, rng):
    X = rng.integers(1, 6, (40, 2)).astype(float)
    X[rng.random(40) < 0.3, 1] = np.nan
    table = pa.table({"a": X[:, 0], "b": pa.array([None if x != x else int(x) for x in X[:, 1]], arrow_type)})
    expected = fm.gmm(X, 1, missing="marginalize").model.means
    for form, each in in_every_form(table).items():
        np.testing.assert_allclose(fm.gmm(each, 1, missing="marginalize").model.means, expected, err_msg=form)
    with pytest.raises(ValueError, match="NaN"):
        estimators.KMeans(2).fit(table)
    with pytest.raises(ValueError, match="missing label"):
        fm.adjusted_rand(table["b"], X[:, 0])


def test_a_stored_index_is_no_feature(rng):
    frame = pd.DataFrame(rng.normal(size=(30, 2)), columns=["a", "b"], index=rng.permutation(30) * 1000)
    expected = fm.kmeans(frame, 2, rng=0)
    for each in (frame, frame.rename_axis("id")):
        table = pq.read_table(through_parquet(pa.Table.from_pandas(each)))
        assert_same(fm.kmeans(table, 2, rng=0), expected)
        assert_same(fm.predict(expected, table.select([2, 1, 0])), expected.labels)
        assert estimators.KMeans(2).fit(table).n_features_in_ == 2


@pytest.mark.parametrize("name", ["nnz", "column_names", "tocsr", "get_columns", "collect", "*", "^a.*$"])
@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_column_may_have_any_name(name, make, rng):
    a, b = rng.normal(size=(2, 40))
    frame, turned = make({"a": a, name: b}), make({name: b, "a": a})
    for fit in (
        lambda X: fm.kmeans(X, 2, rng=0),
        lambda X: fm.dbscan(X, 0.5),
        lambda X: fm.pam(X, 2, metric="gower", rng=0),
    ):
        assert_same(fm.predict(fit(frame), turned), fm.predict(fit(np.c_[a, b]), np.c_[a, b]))


def test_lazy_columns():
    with pytest.raises(TypeError, match=r"LazyFrame has no rows yet; pass the result of its collect\(\)"):
        fm.kmeans(pl.LazyFrame({"a": [1.0, 2.0]}), 1)
    series = pytest.importorskip("dask.dataframe").from_pandas(pd.Series([0.0, 1, 9, 10], name="a"), 2)
    assert fm.kmeans(series, 2, rng=0).inertia == 1


def test_a_name_in_anothers_place_is_refused():
    fit = fm.kmeans(pd.DataFrame({"a": [0.0, 9], "b": [9.0, 0]}), 2, rng=0)
    with pytest.raises(ValueError, match="has 'a' in the place of 'b'"):
        fm.predict(fit, pd.DataFrame({"B": [9.0], "a": [0.0]}))


@pytest.mark.parametrize(
    ("known", "new"), [(["1", "2"], [1, 2]), (["1", "2"], [1.0, 2.0]), ([1, 2], ["1", "2"])]
)
def test_categories_match_as_numbers_or_as_text(known, new):
    model = fm.CategoricalModel([0.5, 0.5], [[[0.9, 0.1], [0.1, 0.9]]], [known])
    assert fm.predict(model, new).tolist() == [0, 1]
    assert fm.pairwise_distances(pd.Categorical(known), new, metric="gower").tolist() == [[0, 1], [1, 0]]


@pytest.mark.parametrize("call", [fm.linkage, lambda X, **options: fm.pam(X, 2, **options)])
def test_sparse_distances_get_advice_that_keeps_absent_pairs_apart(call):
    with pytest.raises(TypeError, match="take a sparse graph") as caught:
        call(sparse.eye(9, format="csr"), metric="precomputed")
    assert "toarray" not in str(caught.value)
    with pytest.raises(TypeError, match="toarray"):
        call(sparse.eye(9, 4, format="csr"))


def test_a_result_of_another_copy_is_named_as_such():
    foreign = type("KMeansResult", (), {"_headline": None, "__module__": "host.clustering"})()
    for call in (fm.predict, fm.log_density):
        with pytest.raises(
            TypeError, match=r"package 'host.clustering', which is another copy than 'fastmix'"
        ):
            call(foreign, [[0.0]])
