"""`env` and `cluster` as tables of several columns: a row's label is the tuple of its values."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from cases import assert_same_model, classifier, forest, make_data
from sklearn.model_selection import cross_val_score

from maxrm.metrics import env_report, env_risks, make_max_risk_scorer

X, Y, ENV = make_data()
COLUMNS = {"sex": [["m", "f"][row % 2] for row in range(120)], "year": (2**60 - ENV).tolist()}
TUPLES = [*zip(*COLUMNS.values(), strict=True)]
TABLES = {
    "pandas": pd.DataFrame(COLUMNS),
    "pandas categories": pd.DataFrame(COLUMNS, dtype="category"),
    "pandas with one name twice": pd.DataFrame(TUPLES, columns=["a", "a"]),
    "polars": pl.DataFrame(COLUMNS),
    "polars records": pl.DataFrame(COLUMNS).to_struct(),
    "arrow": pa.table(COLUMNS),
    "arrow batch": pa.record_batch(COLUMNS),
    "arrow records": pa.record_batch(COLUMNS).to_struct_array(),
    "objects": np.array(TUPLES, object),
    "records": pd.DataFrame(COLUMNS).to_records(index=False),
    "lists": [*map(list, TUPLES)],
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_table_is_its_rows_tuples(kind):
    table, expected = TABLES[kind], forest().fit(X, Y, env=TUPLES)
    model = forest().fit(X, Y, env=table)
    assert_same_model(model, expected)
    assert model.envs_.tolist() == sorted(set(TUPLES))
    assert model.score(X, Y, env=table) == model.score(X, Y, env=TUPLES)
    assert env_risks(Y, 0 * Y, env=table) == env_risks(Y, 0 * Y, env=TUPLES)
    clustered = [forest("pooled").fit(X, Y, cluster=each) for each in (table, TUPLES)]
    assert_same_model(*clustered)
    reports = [env_report(Y, 0 * Y, env=Y > 0, cluster=each) for each in (table, TUPLES)]
    assert str(reports[0]) == str(reports[1])


def test_each_column_keeps_its_type():
    day = datetime.date(2020, 1, 2)
    columns = {"n": ENV, "half": ENV / 2, "flag": ENV > 0, "day": [day] * 120}
    for make in (pd.DataFrame, pl.DataFrame, pa.table):
        first = forest().fit(X, Y, env=make(columns)).envs_[0]
        assert [*map(type, first)] == [int, float, bool, datetime.date]
    assert forest().fit(X, Y, env=np.column_stack([ENV, ENV > 0])).envs_[-1] == (2, 1)


def test_a_table_is_routed_through_a_cross_validation():
    with sklearn.config_context(enable_metadata_routing=True):
        options = {"cv": 2, "scoring": make_max_risk_scorer()}
        scores = [
            cross_val_score(forest(), X, Y, params={"env": env}, **options).tolist()
            for env in (TUPLES, TABLES["pandas"], TABLES["polars"])
        ]
    assert scores[0] == scores[1] == scores[2]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (pd.DataFrame({"a": ENV, "b": [None, *COLUMNS["sex"][1:]]}), "1 missing label.* row 0"),
        (np.ma.masked_equal(np.column_stack([ENV, np.arange(120)]), 7), "1 missing label.* row 7"),
        (pd.DataFrame(COLUMNS)[1:], "119 labels, but there are 120 rows"),
        (pd.DataFrame(index=range(120)), "without columns"),
        (pl.DataFrame(COLUMNS).lazy(), "env is a lazy frame"),
    ],
)
def test_bad_tables(table, message):
    with pytest.raises(ValueError, match=message):
        forest().fit(X, Y, env=table)


def test_too_many_combinations_are_refused():
    rows = np.arange(2500)
    with pytest.raises(ValueError, match="more than 2048 distinct"):
        forest().fit(rows[:, None], rows, env=np.column_stack(np.divmod(rows, 50)))


def test_spellings_are_merged_column_by_column():
    env = pd.DataFrame({"a": ["Bern", "bern", "Bern"] * 40, "b": ENV})
    assert forest().fit(X, Y, env=env).envs_.tolist() == [("Bern", k) for k in range(3)]


def test_classes_are_still_one_column():
    with pytest.raises(ValueError, match="y must be one column"):
        classifier().fit(X, TABLES["pandas"], env=ENV)
