"""Text and categorical columns: every container gives the model of the right numeric codes."""

import copy
import enum
import pickle
import uuid

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import skops.io
from cases import assert_same_model, boosted, every_strategy, forest, tree
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LinearRegression

from maxrm import MaxRMForestClassifier
from maxrm.baselines import GroupDRORegressor, MaggingRegressor
from maxrm.exceptions import IdentifierWarning, UnseenLevelsWarning

BY_TARGET = ["oslo", "bern", "rome", "graz"]
BACKWARDS = sorted(BY_TARGET, reverse=True)


def make_cities(n_rows=240):
    """A number and a city with gaps; and the same with each city as the rank of its effect."""
    rng = np.random.default_rng(0)
    x, rank = rng.normal(size=n_rows), rng.integers(4, size=n_rows).astype(float)
    y = x + 3 * rank + rng.normal(size=n_rows)
    rank[::12] = np.nan
    city = [None if np.isnan(each) else BY_TARGET[int(each)] for each in rank]
    return x, city, y, np.arange(n_rows) % 3, np.column_stack([x, rank])


NUMBER, CITY, Y, ENV, CODED = make_cities()
FRAME = pd.DataFrame({"x": NUMBER, "city": CITY})


def filled(city, gap):
    return [gap if each is None else each for each in city]


def in_chunks(city):
    return pa.chunked_array([pa.array(part).dictionary_encode() for part in (city[:7], city[7:])])


def in_pandas(column):
    return lambda x, city: pd.DataFrame({"x": x, "city": column(city)})


CONTAINERS = {
    "pandas": in_pandas(pd.Series),
    "pandas objects": in_pandas(lambda city: pd.Series(filled(city, pd.NA), dtype=object)),
    "pandas string": in_pandas(lambda city: pd.Series(city, dtype="string")),
    "pandas arrow": in_pandas(lambda city: pd.Series(city, dtype=pd.ArrowDtype(pa.string()))),
    "pandas category": in_pandas(lambda city: pd.Categorical(city, ["unused", *BACKWARDS])),
    "pandas dictionary": in_pandas(lambda city: pd.arrays.ArrowExtensionArray(in_chunks(city))),
    "arrow view": lambda x, city: pa.table({"x": x, "city": pa.array(city, pa.string_view())}),
    "blank": in_pandas(lambda city: filled(city, " ")),
    "polars": lambda x, city: pl.DataFrame({"x": x, "city": city}),
    "polars category": lambda x, city: pl.DataFrame({"x": x, "city": city}).cast(
        {"city": pl.Categorical}
    ),
    "arrow": lambda x, city: pa.table({"x": x, "city": filled(city, "")}),
    "arrow dictionary": lambda x, city: pa.table({"x": x, "city": in_chunks(city)}),
    "arrow bytes": lambda x, city: pa.table({"x": x, "city": pa.array(city, pa.binary())}),
    "arrow batch": lambda x, city: pa.record_batch({"x": x, "city": city}),
    "lists": lambda x, city: [[*row] for row in zip(x, filled(city, np.nan), strict=True)],
    "objects": lambda x, city: np.array([x, city], object).T,
    "masked": lambda x, city: np.ma.masked_equal(np.array([x, filled(city, "?")], object).T, "?"),
}


@pytest.mark.parametrize("n_rows", [240, 2400])  # long columns take another path
@pytest.mark.parametrize("container", CONTAINERS)
def test_every_container_gives_the_model_of_the_ranks(container, n_rows):
    x, city, y, env, coded = make_cities(n_rows)
    X = CONTAINERS[container](x, city)
    model, expected = forest().fit(X, y, env=env), forest().fit(coded, y, env=env)
    assert model._columns.levels(1) == BY_TARGET
    assert_same_model(model, expected)
    for fitted, plain in [(model, expected), (model.estimators_[0], expected.estimators_[0])]:
        assert_array_equal(fitted.predict(X), plain.predict(coded))
    backwards = CONTAINERS[container](x[::-1].copy(), city[::-1])
    assert_array_equal(model.apply(backwards), expected.apply(coded[::-1]))


@pytest.mark.parametrize("dtype", ["U", "S", np.dtypes.StringDType()])
def test_arrays_of_text(dtype):
    X = np.array(filled(CITY, ""), dtype)[:, None]
    assert_same_model(forest().fit(X, Y, env=ENV), forest().fit(CODED[:, 1:], Y, env=ENV))


@every_strategy
def test_every_strategy(strategy):
    for make in (forest,) if strategy == "oob" else (forest, tree):
        model = make(strategy, min_samples_leaf=20).fit(FRAME, Y, env=ENV)
        assert_same_model(model, make(strategy, min_samples_leaf=20).fit(CODED, Y, env=ENV))


@pytest.mark.parametrize(
    "model",
    [
        forest(),
        forest(leaf_model="linear"),
        boosted(),
        MaggingRegressor(forest("pooled")),
        MaggingRegressor(LinearRegression()),
        GroupDRORegressor(max_iter=200, random_state=0),
    ],
)
def test_every_estimator_learns_saves_and_takes_unseen_levels(model):
    model.fit(FRAME, Y, env=ENV)
    rows = pd.DataFrame({"x": 0.0, "city": [*BY_TARGET, "lima", None]})
    prediction = model.predict(rows)
    assert_allclose(prediction[:4], [0, 3, 6, 9], atol=1.5)
    assert prediction[4] == prediction[5]
    saved = skops.io.dumps(model)
    trusted = skops.io.get_untrusted_types(data=saved)
    assert not [name for name in trusted if "_inputs" in name]
    for loaded in (skops.io.loads(saved, trusted), pickle.loads(pickle.dumps(model))):
        assert_array_equal(loaded.predict(rows), prediction)


@pytest.mark.parametrize(
    "damage",
    [
        {"feature": 2},
        {"feature": -1},
        {"feature": "city"},
        {"levels": ["a", "a"]},
        {"levels": ["a", 1]},
        {"levels": None},
        {"colour": 1},
    ],
)
def test_damaged_levels_are_refused(damage):
    state = copy.deepcopy(forest().fit(FRAME, Y, env=ENV).__getstate__())
    state["_columns"]["categories"][0].update(damage)
    with pytest.raises(ValueError, match="damaged"):
        forest().__setstate__(state)


def test_a_refit_forgets_the_levels():
    model = forest().fit(FRAME, Y, env=ENV).fit(CODED, Y, env=ENV)
    assert_array_equal(model.predict(CODED), forest().fit(CODED, Y, env=ENV).predict(CODED))


@pytest.mark.parametrize(
    "column",
    [
        pd.Series([None, None], dtype=object),
        pd.Series([np.nan, np.nan]),
        pd.Series([None, None], dtype="string"),
        pd.Categorical([None, None], ["bern"]),
        pd.Series(["lima", ""]),
    ],
)
def test_missing_and_unseen_levels_go_as_nan(column):
    rows = pd.DataFrame({"x": [0.0, 1.0], "city": column})
    expected = forest().fit(CODED, Y, env=ENV).predict([[0, np.nan], [1, np.nan]])
    model = forest().fit(FRAME, Y, env=ENV)
    for X in (rows, pa.table(rows), pl.DataFrame({"x": [0, 1], "city": None})):
        assert_array_equal(model.predict(X), expected)


def test_a_text_column_may_be_empty_in_fit():
    model = forest().fit(FRAME.assign(city=pd.Series(dtype="string")), Y, env=ENV)
    assert_array_equal(model.predict(FRAME), model.predict(FRAME.assign(city=np.nan)))


def test_a_column_of_unseen_levels_is_named():
    with pytest.warns(UnseenLevelsWarning, match=r"Column 'city' .*220 of 220 rows: 'ber'"):
        forest().fit(FRAME, Y, env=ENV).predict(FRAME.assign(city=FRAME["city"].str[:3]))


@pytest.mark.parametrize("codes", [[2], [0.0, np.nan], ["0", "1"], pd.Categorical([1, 3]), [True]])
def test_codes_in_the_place_of_words_are_refused(codes):
    with pytest.raises(ValueError, match=r"Column 'city' .*holds numbers.*in fit it held text"):
        forest().fit(FRAME, Y, env=ENV).predict(pd.DataFrame({"x": 0.0, "city": codes}))


@pytest.mark.parametrize("model", [forest("pooled"), tree("pooled"), boosted(robustness=0)])
@pytest.mark.parametrize("ordered", [False, True])
def test_a_new_level_gets_about_the_mean_of_the_levels(model, ordered):
    rng = np.random.default_rng(0)
    level = rng.choice(7, 700, p=[0.05] * 6 + [0.7])  # the largest level also has the highest y
    X = pd.DataFrame({"a": pd.Categorical.from_codes(level, [*"tuvwxyz"], ordered=ordered)})
    model = pickle.loads(pickle.dumps(model.fit(X, level + rng.normal(0, 0.1, 700))))
    assert_allclose(model.predict(pd.DataFrame({"a": ["new", None]})), 3, atol=0.5)


@pytest.mark.parametrize("effects", [[0, 10], [0, 10, 10, 0, 10]])
def test_a_forest_gives_a_new_level_the_mean_even_if_no_level_is_near_it(effects):
    rng = np.random.default_rng(0)
    a, b = rng.integers(len(effects), size=(2, 2000))
    X = pd.DataFrame({"a": np.array([*"vwxyz"])[a], "b": np.array([*"vwxyz"])[b]})
    y = np.take(effects, a) * np.take(effects, b) / 10 + rng.normal(0, 0.1, 2000)
    model = forest("pooled", n_estimators=100).fit(X, y)
    new, mean = pd.DataFrame({"a": ["new", None, "new"], "b": ["w", "w", "new"]}), np.mean(effects)
    assert_allclose(model.predict(new), [mean, mean, mean**2 / 10], atol=0.7)


@pytest.mark.parametrize("effects", [[0, 10], [0, 10, 10, 0, 10, 0], [0] * 50 + [10] * 50])
@pytest.mark.parametrize("n_gaps", [0, 1])
def test_a_booster_gives_a_new_level_the_mean_even_if_no_level_is_near_it(effects, n_gaps):
    rng = np.random.default_rng(0)
    level, x = rng.integers(len(effects), size=3000), rng.choice([1.0, 2.0], 3000)
    X = pd.DataFrame({"a": pd.Series(level).map("level {}".format), "x": x})
    X.loc[: n_gaps - 1, "a"] = None
    y = np.take(effects, level) * x + rng.normal(0, 0.1, 3000)
    model = boosted(robustness=0, balance=True).fit(X, y)
    new = pd.DataFrame({"a": ["new", None], "x": [1.0, 2.0]})
    assert_allclose(model.predict(new), [5, 10], atol=0.7)
    assert model.predict(X).sum() == pytest.approx(y.sum(), rel=1e-9)


@pytest.mark.parametrize(
    "members", [enum.Enum("City", BY_TARGET), [uuid.UUID(int=7**k) for k in range(40, 44)]]
)
def test_uuids_and_members_of_an_enum_are_levels(members):
    X = FRAME.assign(city=FRAME["city"].map(dict(zip(BY_TARGET, members, strict=True))))
    expected = forest().fit(FRAME, Y, env=ENV).predict(FRAME)
    assert_array_equal(forest().fit(X, Y, env=ENV).predict(X), expected)


@pytest.mark.parametrize("pattern", ["id-{}", "A long remark, number {}, on nothing. " * 5])
def test_identifiers_do_no_harm(pattern):
    X = FRAME.assign(note=[pattern.replace("{}", str(row)) for row in np.argsort(Y)])
    with pytest.warns(IdentifierWarning, match="Column 'note'"):
        model = forest().fit(X, Y, env=ENV)
    assert model._columns.levels(2) == []
    empty = forest().fit(FRAME.assign(note=np.nan), Y, env=ENV)
    assert_array_equal(model.predict(X), empty.predict(X.assign(note=np.nan)))


def test_a_mostly_empty_column_of_a_few_levels_is_no_identifier():
    model = forest().fit(FRAME.assign(car=[*"abc"] * 5 + [None] * 225), Y, env=ENV)
    assert sorted(model._columns.levels(2)) == [*"abc"]


def test_the_name_of_a_cluster_is_an_identifier():
    patient = [f"p{row // 20}" for row in range(240)]
    X = FRAME.assign(patient=patient)
    assert len(forest().fit(X, Y, env=ENV)._columns.levels(2)) == 12
    with pytest.warns(IdentifierWarning, match="Column 'patient'"):
        columns = forest().fit(X, Y, env=ENV, cluster=patient)._columns
    assert (columns.levels(1), columns.levels(2)) == (BY_TARGET, [])


def test_two_levels_of_ten_rows_count():
    model = tree("pooled").fit([["a"], ["b"]] * 10, [5, 1] * 10)
    assert_allclose(model.predict([["a"], ["b"]]), [5, 1])


@pytest.mark.filterwarnings("ignore::maxrm.exceptions.OutlierWarning")
def test_means_are_weighted_and_shrunk():
    sizes = {"big": 1000, "small": 2, "lone": 1, "low": 1000, "void": 50}
    X = np.repeat([*sizes], [*sizes.values()])[:, None]
    y = np.repeat([1, 1.2, 9, -1, 0], [*sizes.values()])
    weight = 1.0 * (X[:, 0] != "void")
    y[:100], weight[:100] = -1000, 1e-9
    for scale, shift in [(1, 0), (2.0**-500, 0), (2.0**500, 0), (1, 1e9)]:
        model = tree("pooled").fit(X, y * scale + shift, sample_weight=weight * 1000)
        assert model._columns.levels(0) == ["low", "small", "big"]


@pytest.mark.filterwarnings("ignore::maxrm.exceptions.OutlierWarning")
def test_rows_kept_back_take_no_part_in_the_order():
    X = np.array([f"level {row % 6}" for row in range(240)])[:, None]
    model = forest(tree_weights="maxrm", n_estimators=20).fit(X, Y, env=ENV)
    levels, drawn = model._columns.levels(0), np.concatenate(model.estimators_samples_)
    held = ~np.isin(np.arange(240), drawn)
    changed = np.where(held, 100.0 * (X[:, 0] == levels[0]), Y)
    assert model.fit(X, changed, env=ENV)._columns.levels(0) == levels


@pytest.mark.parametrize(
    ("frequencies", "expected"),
    [
        ([[5, 5], [1, 9], [8, 2]], "cab"),
        # The mean of the class codes is the same in all, and tells them nothing.
        ([[3, 4, 3], [5, 0, 5], [0, 10, 0], [2, 6, 2]], "cdab"),
    ],
)
def test_classes_order_levels_by_their_first_component(frequencies, expected):
    table = 10 * np.array(frequencies)
    level, y = (np.repeat(each.ravel(), table.ravel()) for each in np.indices(table.shape))
    X = np.array([*"abcd"])[level, None]
    assert MaxRMForestClassifier(1, strategy="pooled").fit(X, y)._columns.levels(0) == [*expected]


@pytest.mark.parametrize("n_rows", [240, 2400])
def test_an_ordered_categorical_keeps_its_order(n_rows):
    x, city, y, env, _ = make_cities(n_rows)
    ordered = pd.DataFrame({"x": x, "city": pd.Categorical(city, BACKWARDS, ordered=True)})
    as_enum = pl.DataFrame({"x": x, "city": pl.Series(city, dtype=pl.Enum(["no", *BACKWARDS]))})
    for X in (ordered, pa.table(ordered), as_enum):
        model = forest().fit(X, y, env=env)
        assert model._columns.levels(1) == BACKWARDS
        assert_array_equal(model.predict(X), model.predict(ordered.assign(city=city)))
    binned = forest().fit(pd.DataFrame({"x": pd.cut(x, [-9, 0, 9])}), -x, env=env)
    assert binned._columns.levels(0) == ["(-9, 0]", "(0, 9]"]


POSTCODE = FRAME["city"].map(dict(zip(BY_TARGET, [150, 3000, 118, 8010], strict=True)))
SPELLINGS = [
    POSTCODE,
    POSTCODE.astype("Int16"),
    POSTCODE.astype("category"),
    POSTCODE.map("{:05.0f}".format, na_action="ignore"),
]


@pytest.mark.parametrize("wanted", [["city"], [1], np.array([1]), [False, True], {"city"}])
def test_codes_are_levels_when_declared(wanted):
    expected = forest().fit(CODED, Y, env=ENV).predict(CODED)
    for fitted in SPELLINGS:
        model = forest(categorical_features=wanted).fit(FRAME.assign(city=fitted), Y, env=ENV)
        for given in SPELLINGS:
            assert_array_equal(model.predict(FRAME.assign(city=given)), expected)


def test_codes_in_an_array_are_left_unchanged_and_never_read_as_numbers():
    X = np.column_stack([NUMBER, POSTCODE])
    before = X.copy()
    model = forest(categorical_features=[1]).fit(X, Y, env=ENV)
    assert_array_equal(model.predict(X), forest().fit(CODED, Y, env=ENV).predict(CODED))
    assert_array_equal(X, before)


def test_codes_too_large_for_a_double_stay_apart():
    for make in (pd.DataFrame, pl.DataFrame, pa.table):
        X = make({"code": [2**60, 2**60 + 1] * 10})
        model = tree("pooled", categorical_features=["code"]).fit(X, [0, 1] * 10)
        assert_allclose(model.predict(X), [0, 1] * 10)


def test_a_categorical_of_integers_needs_no_listing():
    X = FRAME.assign(city=POSTCODE)
    model = forest().fit(X.astype({"city": "category"}), Y, env=ENV)
    assert_same_model(model, forest(categorical_features=["city"]).fit(X, Y, env=ENV))


@pytest.mark.parametrize(
    ("X", "wanted", "message"),
    [
        (FRAME, "city", "must be a list"),
        (FRAME, ["town"], "'town', but the columns of X are 'x', 'city'"),
        (FRAME.rename(columns={"city": "\ufeffcity "}), ["city"], r"spells it '\\ufeffcity '"),
        (FRAME, [2], "from 0 to 1"),
        (FRAME, [-1], "from 0 to 1"),
        (FRAME, [True], "mask of 1"),
        (CODED, ["city"], "no column names"),
        (FRAME.set_axis([1, 2], axis=1), [1], "name of one column .* position of another"),
    ],
)
def test_bad_categorical_features(X, wanted, message):
    with pytest.raises(ValueError, match=f"categorical_features .*{message}"):
        forest(categorical_features=wanted).fit(X, Y, env=ENV)


def test_a_code_read_as_a_number_in_part_of_a_column_is_the_same_level():
    place, env = np.arange(120) % 3, np.arange(120) % 2
    text = pd.DataFrame({"code": np.array(["01", "02", "2A"], object)[place]}, dtype=object)
    numbers = pd.DataFrame({"code": np.array([1, 2.0, "2A"], object)[place]})
    expected = forest(categorical_features=["code"]).fit(text, place, env=env)
    assert_array_equal(expected.predict(numbers), expected.predict(text))
    both = pd.concat([numbers[:60], text[60:]])
    assert_same_model(forest(categorical_features=["code"]).fit(both, place, env=env), expected)
