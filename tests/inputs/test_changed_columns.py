"""Columns that reach predict in another state than fit: rounded, misread or emptied."""

import copy
import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from cases import boosted, forest, tree
from numpy.testing import assert_allclose, assert_array_equal

from maxrm._data.checks.gaps import is_far_above
from maxrm.baselines import MaggingRegressor
from maxrm.exceptions import IdentifierWarning, MissingValuesWarning, UnseenLevelsWarning

CODES = np.array([250.01, 401.9, 250.02, 428] * 5)
PLACE = np.arange(20) % 4


def fit_codes(codes):
    X = pd.DataFrame({"code": codes})
    return tree("pooled", categorical_features=["code"]).fit(X, np.arange(len(X)) % 4)


NARROWED = [
    pd.DataFrame({"code": CODES}, dtype="float32"),
    pd.DataFrame({"code": CODES}, dtype="Float32"),
    pd.DataFrame({"code": CODES}, dtype="float32").astype("category"),
    pd.DataFrame({"code": CODES}, dtype="float32").astype(float),
    pl.DataFrame({"code": CODES.astype("f4")}),
    pa.table({"code": CODES.astype("f4")}),
]


@pytest.mark.parametrize("narrowed", NARROWED)
def test_codes_match_through_float32(narrowed):
    for fitted in (CODES, [f"{code:g}" for code in CODES]):
        assert_allclose(fit_codes(fitted).predict(narrowed), PLACE)
        model = tree("pooled", categorical_features=["code"]).fit(narrowed, PLACE)
        assert_allclose(model.predict(pd.DataFrame({"code": fitted})), PLACE)


def test_long_whole_codes_match_only_if_they_come_as_float32():
    codes = np.array([1, 2, 3, 4] * 5) * 10**8 + 1
    model = tree("pooled", categorical_features=[0]).fit(codes[:, None], PLACE)
    assert_allclose(model.predict(codes[:, None].astype("f4")), PLACE)
    with pytest.warns(UnseenLevelsWarning, match="20 of 20 rows"):
        model.predict(codes[:, None] - 1)


def test_a_code_that_is_only_near_a_level_is_unseen():
    model = fit_codes(CODES)
    near, gap = model.predict(pd.DataFrame({"code": [401.900001, np.nan]}))
    assert near == gap != 1


def test_codes_that_float32_merges_are_refused():
    codes = 2**24 + PLACE
    with pytest.raises(ValueError, match=r"float32, which cannot tell .*16777216, 16777217"):
        fit_codes(codes).predict(pd.DataFrame({"code": codes[:2]}, dtype="float32"))


def make_cities(cities, n_rows=400, seed=0):
    rng = np.random.default_rng(seed)
    place = rng.integers(len(cities), size=n_rows)
    X = pd.DataFrame({"x": rng.normal(size=n_rows), "city": np.array(cities, object)[place]})
    return X, X["x"] + place


@pytest.mark.parametrize("n_rows", [60, 400])
@pytest.mark.parametrize("others", [["Bern"], ["Bern", "Chur"], ["Bern", None, None, None]])
def test_a_level_in_another_encoding_is_named(others, n_rows):
    model = pickle.loads(pickle.dumps(forest("pooled").fit(*make_cities(["Zürich", *others]))))
    X = make_cities(["Zürich", *others], n_rows, seed=1)[0]
    misread = pd.read_csv(io.BytesIO(X.to_csv(index=False).encode()), encoding="latin-1")
    with pytest.warns(UnseenLevelsWarning, match=r"Column 'city' .* rows: 'ZÃ¼rich'"):
        model.predict(misread)
    for row in range(20):
        model.predict(misread[row : row + 1])


def test_a_level_that_a_file_turned_into_gaps_is_named():
    X, y = make_cities(["None", "brick"])
    with pytest.warns(UnseenLevelsWarning, match="'city' .*missing in .*'None'.*keep_default_na"):
        forest("pooled").fit(X, y).predict(pd.read_csv(io.StringIO(X.to_csv(index=False))))


@pytest.mark.parametrize("make", [lambda X: X, lambda X: X[["x"]], lambda X: X[["x"]].to_numpy()])
@pytest.mark.parametrize("model", [forest(), boosted(), MaggingRegressor(forest("pooled"))])
def test_numbers_that_went_missing_are_named_once(model, make):
    X, y = make_cities(["Bern", "Chur"], 200)
    model.fit(make(X), y, env=np.arange(200) % 2)
    X.loc[::2, "x"] = np.nan
    with pytest.warns(MissingValuesWarning, match="('x'|0) lacks 100 of 200") as caught:
        model.predict(make(X))
    assert len(caught) == 1
    model.predict(make(X[:9]))


def test_gaps_of_one_environment_raise_no_alarm_in_magging():
    X, y = make_cities(["Bern", "Chur"])
    X.loc[::2, "x"] = np.nan
    MaggingRegressor(forest("pooled")).fit(X, y, env=np.arange(400) % 2).predict(X)


def test_what_was_usual_in_fit_raises_no_alarm():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"word": [f"w{each}" for each in rng.zipf(1.2, 4000)]})
    X["id"] = [f"id{row}" for row in range(4000)]
    X["x"] = np.where(rng.random(4000) < 0.6, np.nan, 1)
    X["word"] = X["word"].mask(rng.random(4000) < 0.3)
    with pytest.warns(IdentifierWarning):
        model = forest("pooled").fit(X[:1000], rng.normal(size=1000))
    for size in (10, 30, 100, 3000):
        for start in range(1000, 4000, max(size, 60)):
            model.predict(X[start : start + size])


def test_levels_of_few_clusters_are_expected_to_be_new():
    cluster = np.arange(1200) // 10
    names = np.where(cluster % 3 > 0, "Bern", np.char.add("hamlet ", (cluster // 6).astype(str)))
    X = pd.DataFrame({"city": names})
    forest("pooled").fit(X[:600], cluster[:600], cluster=cluster[:600]).predict(X[600:])


def test_chance_alone_is_next_to_never_far_above():
    rng = np.random.default_rng(0)
    for n_fit, n_rows in [(20, 10), (30, 1000), (10**6, 10), (300, 40)]:
        share = rng.random(2000) ** 2
        counts = zip(rng.binomial(n_rows, share), rng.binomial(n_fit, share), strict=True)
        assert not any(is_far_above(now, n_rows, then, n_fit) for now, then in counts)


def test_a_state_without_counts_loads_and_a_wrong_count_is_refused():
    X, y = make_cities(["Bern", "Chur"])
    model, old = forest("pooled").fit(X, y), forest()
    state = copy.deepcopy(model.__getstate__())
    columns = {name: state["_columns"][name] for name in ("categories", "labels")}
    old.__setstate__(state | {"_columns": columns, "_format_version": 2})
    with pytest.warns(MissingValuesWarning):
        assert_array_equal(old.predict(X.assign(x=np.nan)), model.predict(X.assign(x=np.nan)))
    for damage in ({"n_rows": "400"}, {"n_missing": [[0, 401]]}, {"n_novel": [1]}):
        with pytest.raises(ValueError, match="damaged"):
            old.__setstate__(state | {"_columns": state["_columns"] | damage})
