"""Whole tables: the real data sets as each library reads them, and columns of many levels."""

import runpy
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import assert_same_model, classifier, forest
from numpy.testing import assert_array_equal
from places import DATA, ROOT, needs_data
from pyarrow import csv

from maxrm.exceptions import SmallEnvironmentWarning, UnseenLevelsWarning

# The target, the environment, and the other columns that are no features.
REGRESSIONS = {
    "california_housing": "MedHouseVal County Latitude Longitude",
    "bike_sharing_hour": "cnt season casual registered instant dteday mnth",
    "wine_quality": "quality color",
    "abalone": "Rings Sex",
    "parkinsons_telemonitoring": "total_UPDRS subject# motor_UPDRS age sex",
    "communities_crime": "ViolentCrimesPerPop state county community communityname fold",
    "beijing_air": "NO2 station No",
    "gss_wages": "realrinc occrecode occ10",
    "nyc_flights": "arr_delay carrier year arr_time air_time tailnum flight",
}
SHARED = runpy.run_path(str(ROOT / "benchmarks" / "support" / "data.py"))
EXPECTED_WARNINGS = {
    "crime": [SmallEnvironmentWarning],  # three states have one row
    # Whole owners go to the test set, and with them most of Hawaii and five varieties.
    "coffee": [SmallEnvironmentWarning, UnseenLevelsWarning],
}


def read(name, columns):
    """The features, target and environment as pandas reads them, and the rows that have a label."""
    frame = pd.read_csv(DATA / f"{name}.csv", na_values="?")
    env = frame[columns[1]]
    is_kept = env.isin(env.value_counts().index[:25]) if "california" in name else env.notna()
    frame = frame[is_kept]
    y = np.log(frame[columns[0]]) if name == "gss_wages" else frame[columns[0]]
    return frame.drop(columns=columns), y, frame[columns[1]], is_kept.to_numpy()


@needs_data
@pytest.mark.filterwarnings("ignore::maxrm.exceptions.SmallEnvironmentWarning")
@pytest.mark.parametrize("name", REGRESSIONS)
def test_every_library_gives_the_same_model(name):
    path, columns = DATA / f"{name}.csv", REGRESSIONS[name].split()
    X, y, env, is_kept = read(name, columns)
    expected = forest(n_estimators=1, min_samples_leaf=30).fit(X, y, env=env)
    polars = pl.read_csv(path, null_values="?", infer_schema_length=None)
    arrow = csv.read_csv(path, convert_options=csv.ConvertOptions(null_values=["?", ""]))
    for table, features in [(polars, polars.drop(columns)), (arrow, arrow.drop_columns(columns))]:
        features, labels = features.filter(is_kept), table.filter(is_kept)[columns[1]]
        model = forest(n_estimators=1, min_samples_leaf=30).fit(features, y, env=labels)
        assert_same_model(model, expected)
        assert_array_equal(expected.predict(features), model.predict(X))


@needs_data
@pytest.mark.parametrize("name", SHARED["SOURCES"])
def test_real_data_raises_no_false_alarm(name):
    train, test = SHARED["load_table"](name, DATA).split(0.4, seed=0)
    make = classifier if name in SHARED["WITH_CLASSES"] else forest
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = make(n_estimators=40, max_depth=1, max_samples=0.05, oob_score=True)
        model.fit(train.X, train.y, env=train.env)
        for n_rows in (1, 10, 100, len(test.y)):
            model.predict(test.X[:n_rows])
    assert [warning.category for warning in caught] == EXPECTED_WARNINGS.get(name, [])


@needs_data
def test_the_census_has_no_copies_until_it_is_doubled():
    table, model = SHARED["load_table"]("dutch", DATA), classifier("pooled")
    assert model._read_training_data(table.X, table.y, table.env, None, None).cluster is None
    twice = pd.concat([table.X] * 2, ignore_index=True), np.tile(table.y, 2), np.tile(table.env, 2)
    assert model._read_training_data(*twice, None, None).n_clusters == len(table.y)


@pytest.mark.parametrize(("n_levels", "spread", "most"), [(200, 1, 1.15), (3000, 0, 1.10)])
def test_many_levels_are_learned_and_not_overfitted(n_levels, spread, most):
    rng, n = np.random.default_rng(0), 20_000
    codes, x = rng.integers(n_levels, size=2 * n), rng.normal(size=2 * n)
    y = x + spread * rng.normal(size=n_levels)[codes] + rng.normal(size=2 * n)
    X = pd.DataFrame({"x": x, "level": [f"level {code}" for code in codes]})
    model = forest(n_estimators=30, min_samples_leaf=30).fit(X[:n], y[:n], env=np.arange(n) % 3)
    error = np.mean((model.predict(X[n:]) - y[n:]) ** 2)
    print(f"Test MSE with {n_levels} levels: {error:.3f}")
    assert error <= most
