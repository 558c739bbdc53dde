"""Columns whose container or spelling hides what they hold: numbers, gaps, dates and names."""

import datetime
import decimal
import io
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from cases import forest, make_data, tree
from numpy.testing import assert_allclose, assert_array_equal

from maxrm._data.read.features import learn_features

X, Y, ENV = make_data()
MANY = [str(number) for number in range(30)]
FRAMES = [pd.DataFrame, pl.DataFrame, pa.table]


def fit(values, make=pd.DataFrame, **params):
    column = values * 20
    return tree("pooled", **params).fit(make({"a": column}), np.arange(len(column)))


@pytest.mark.parametrize(
    "spelt",
    [
        *["3,5", "1,234.5", "1.234,5", "1 234", "1\u202f234,5", "1'234", "12,34,567", "\u22123"],
        *["$12", "-$1,200.00", "12,50 €", "R$ 5", "EUR 12", "12%", "(12)", "12-", "1,5E-3", "'12"],
        *["?", "N/A", "n.a.", "-", ".", "", " ", "NULL", "#DIV/0!", "missing", "nan", "inf"],
    ],
)
def test_numbers_saved_as_text_are_refused(spelt):
    for make in FRAMES:
        with pytest.raises(ValueError, match=r"Column 'a' .*categorical_features") as caught:
            fit(["7", spelt, "2.5", None, *MANY], make)
        assert f"{spelt!r} in row 1" in str(caught.value)


@pytest.mark.parametrize(
    ("values", "culprit"),
    [
        ([1.5, "?", *range(30)], "'?' in row 1"),
        ([f"012{k}" for k in MANY], "'0120' in row 0"),
        (["?"] * 500 + [f"0,{k}" for k in MANY], "'?' in row 0"),
        ([*MANY, "l"], "'l' in row 30"),
        (["below the limit"] * 90 + [f"0.{k}" for k in range(30)], "'below the limit' in row 0"),
        ([f"{k}.5 kg" for k in range(30)], "'0.5 kg' in row 0"),
        ([f"{k},5" for k in range(3000)], "'0,5' in row 0"),
    ],
)
def test_numbers_among_other_text_are_refused(values, culprit):
    with pytest.raises(ValueError, match="numbers saved as text") as caught:
        fit(values)
    assert culprit in str(caught.value)


@pytest.mark.parametrize(
    "values",
    [
        [f"<{k}.3" if k % 2 else f"{k}.3" for k in range(30)],
        [f"\u2265 {k}" for k in MANY],
        [f"{k} kg" for k in MANY[:15]] + [f"{k}0g" for k in MANY[:15]],
        [f"{k} m\u00b2" for k in MANY],
        [f"{k} sq ft" for k in MANY],
        [f"{k}.5" for k in MANY] + [*"abcdefghij"],
        [f"{hour}:30" for hour in range(24)],
        [f"{k}:05" for k in range(40, 70)],
        *(
            pd.date_range("2020", periods=30, freq="MS").strftime(form).tolist()
            for form in ("%Y-%m", "%m/%Y", "%b %Y", "%b-%y", "%B %Y")
        ),
        pd.period_range("2010", periods=30, freq="Q").astype(str).tolist(),
    ],
    ids=lambda values: values[1],
)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_measures_clock_times_and_months_are_refused_unless_few(values, dtype):
    def make(columns):
        return pd.DataFrame(columns, dtype=dtype)

    with pytest.raises(ValueError, match=r"Column 'a' .*saved as text.*categorical_features"):
        fit(values, make)
    assert set(fit(values[:4], make)._columns.levels(0)) == set(values[:4])


@pytest.mark.parametrize(
    ("values", "dtype"),
    [
        ([*MANY, *"abcdefghij"], object),
        ([row + seat for row in MANY for seat in "ABCDEF"], object),
        (MANY, "category"),
        ([*(f"4{k}.9" for k in MANY), "V45.81", "E880"], "category"),
    ],
)
def test_codes_stay_categories(values, dtype):
    model = fit(values, lambda columns: pd.DataFrame(columns, dtype=dtype))
    assert set(model._columns.levels(0)) == set(values)


@pytest.mark.parametrize("make", [pd.DataFrame, pa.table])
@pytest.mark.parametrize("gap", [[], [np.nan]])
def test_a_categorical_of_integers_is_a_category_and_one_of_fractions_is_not(make, gap):
    codes = pd.Series([10, 20, 30, 40, *gap] * 20)
    X, y = make(pd.DataFrame({"a": codes.astype("category")})), 1.0 * (codes % 20 > 0)
    model = tree("pooled", max_depth=1).fit(X, y)
    assert_allclose(model.predict(X), y, atol=1e-12)
    assert_allclose(model.predict(pd.DataFrame({"a": codes})), y, atol=1e-12)
    assert not model.fit(
        make(pd.DataFrame({"a": (codes / 4).astype("category")})), y
    )._columns.categories
    assert_allclose(tree("pooled").fit(codes.to_frame("a"), y).predict(X), y, atol=1e-12)


@pytest.mark.parametrize(
    "values",
    [
        [True, False, "unknown"],
        ["0", "1", "2", "3+"],
        [0, 1, "?"],
        [*"0101010101", "l"],
        ["01234", "99999"],
        [*map(str, range(11)), "refused", "n/a"],
    ],
)
def test_a_few_whole_numbers_among_text_are_levels(values):
    X, y = pd.DataFrame({"a": values * 20}), pd.factorize(pd.Series(values * 20))[0]
    model = tree("pooled").fit(X, y)
    assert_allclose(model.predict(X), y, atol=1e-12)
    # A file without the odd value gives the others as numbers or booleans.
    first = pd.read_csv(io.StringIO(X[:2].to_csv(index=False)))
    assert first["a"].dtype.kind in "bi"
    assert_allclose(model.predict(first), y[:2], atol=1e-12)


@pytest.mark.parametrize("values", [["0.5", "1.5", "?"], ["0,5", "1,5"], ["$5", "$10", "$20"]])
def test_a_few_amounts_saved_as_text_are_levels(values):
    assert set(fit(values)._columns.levels(0)) == set(values)


@pytest.mark.parametrize("values", [["3", "1", "?", "2"], [*MANY[:12], *MANY[:12], "?"]])
def test_values_are_not_few_if_the_rows_are_hardly_more(values):
    with pytest.raises(ValueError, match="numbers saved as text"):
        tree("pooled").fit(pd.DataFrame({"a": values}), np.arange(len(values)))


@pytest.mark.parametrize("make", [*FRAMES, lambda columns: [*zip(*columns.values(), strict=True)]])
@pytest.mark.parametrize("gap", [None, np.nan])
def test_a_column_that_was_empty_in_fit_may_hold_text(make, gap):
    empty = make({"x": X[:, 0], "note": [gap] * len(X)})
    model = pickle.loads(pickle.dumps(forest().fit(empty, Y, env=ENV)))
    filled = make({"x": X[:, 0], "note": ["late", "early"] * (len(X) // 2)})
    assert_array_equal(model.predict(filled), model.predict(empty))


@pytest.mark.parametrize(
    "levels",
    [
        ["1-9km/h", "10-24", "25-39", "55+"],
        ["<=50K", ">50K"],
        ["1st", "2nd", "3rd"],
        ["36 months", "60 months"],
        ["1.2.10", "1.3.0"],
        ["A1", "B2", "0"],
        ["N", "NE", "E", "NA"],
        ["unknown", "none", "?"],
        ["AA", "Aa", "aa"],
        ["None", "brick"],
        ["jan", "may"],
        ["true", "false"],
    ],
)
def test_ordinary_levels_raise_no_alarm(levels):
    assert sorted(fit(levels)._columns.levels(0)) == sorted(levels)


def test_truth_values_match_their_spelling():
    model = fit(["TRUE", "FALSE"])
    as_text, as_bools = (pd.DataFrame({"a": a}) for a in (["TRUE", "FALSE"], [True, False]))
    assert len(set(model.predict(as_text))) == 2
    assert_array_equal(model.predict(as_bools), model.predict(as_text))


@pytest.mark.parametrize(
    ("values", "culprit"),
    [(["1", "?"], r"'\?' in row 1"), ([None, "2"], "'2' in row 1"), (["low"], "'low' in row 0")],
)
@pytest.mark.parametrize("make", FRAMES)
def test_a_numeric_column_may_not_turn_into_text(make, values, culprit):
    with pytest.raises(ValueError, match=f"Column 'a' .*{culprit}.*categorical_features"):
        fit([1, 2]).predict(make({"a": values}))


@pytest.mark.parametrize("repeats", [1, 1000])
@pytest.mark.parametrize(
    ("make", "column"),
    [
        (pd.DataFrame, lambda values: pd.Series(pd.array(values, "Int8"), dtype=object)),
        (pd.DataFrame, lambda values: pd.Series(pd.array(values, "boolean"), dtype=object)),
        (pd.DataFrame, lambda values: pd.array(values, "int64[pyarrow]")),
        (pd.DataFrame, lambda values: [v if v is None else decimal.Decimal(v) for v in values]),
        (pl.DataFrame, lambda values: pl.Series(values).cast(pl.Boolean)),
        (pl.DataFrame, lambda values: pl.Series(values).cast(pl.Decimal(9, 2))),
        (pl.DataFrame, lambda values: pl.Series(values).cast(pl.Int128)),
        (pa.table, pa.array),
        (pa.table, lambda values: pa.array(values).cast(pa.bool_())),
        (lambda columns: np.array([*columns.values()], object).T, pd.array),
    ],
)
def test_gaps_beside_integers_are_nan(make, column, repeats):
    table = make({"n": [3, 4, 5] * repeats, "a": column([None, 1, 0] * repeats)})
    expected = [[3, np.nan], [4, 1], [5, 0]] * repeats
    assert_array_equal(learn_features(table).X, expected)


@pytest.mark.filterwarnings("ignore:A column-vector y")
@pytest.mark.parametrize("argument", ["y", "sample_weight", "env", "cluster"])
def test_a_gap_in_a_categorical_argument_is_refused(argument):
    encoded = pa.array([1, None, 2]).dictionary_encode()
    frame = pd.DataFrame({"a": pd.Categorical([1, None, 2])})
    for values in (encoded, pa.chunked_array([encoded]), pa.table({"a": encoded}), frame, frame.a):
        with pytest.raises(ValueError, match=f"{argument} (contains NaN|has 1 missing)"):
            tree("pooled").fit(**{"X": X[:3], "y": Y[:3], argument: values})


@pytest.mark.parametrize(
    "value",
    [
        datetime.timedelta(1),
        datetime.date(2020, 1, 2),
        datetime.datetime(2020, 1, 2, tzinfo=datetime.UTC),
        datetime.time(8),
    ],
)
@pytest.mark.parametrize("gap", [False, True])
def test_dates_and_durations_are_no_targets(value, gap):
    values = [value, None if gap else value]
    frames = [make({"a": values}) for make in FRAMES] + [
        pd.DataFrame({"a": values}, dtype="category")
    ]
    for y in [values, pa.array(values), *frames, *(frame["a"] for frame in frames)]:
        with pytest.raises(ValueError, match="y must hold real numbers, not dates or times"):
            tree("pooled").fit([[0], [1]], y)


@pytest.mark.parametrize(
    "text",
    [
        *["2020-01-31", "2020-01-31T08:00:00Z", "31.01.2020", "1/31/20 8:00 PM", "31-Jan-20"],
        *["January 31, 2020", "08:15:00", "3 days 01:00:00"],
    ],
)
def test_dates_saved_as_text_are_refused(text):
    with pytest.raises(ValueError, match=f"Column 'a' .*dates .*'{text}' in row 1"):
        fit([None, text])
    assert fit([None, text], categorical_features=["a"])._columns.levels(0) == [text]


@pytest.mark.parametrize(
    "names",
    [
        [2021, 2022, 2023],
        range(3),
        [0.5, 1.5, 2.5],
        pd.date_range("2021", periods=3),
        pd.MultiIndex.from_product([["a"], [1, 2, 3]]),
    ],
)
def test_names_that_are_not_text_are_checked(names):
    frame = pd.DataFrame(X, columns=names)
    model = forest().fit(frame, Y, env=ENV)
    assert_array_equal(model.predict(frame), model.predict(X))
    assert_array_equal(model.predict(pd.DataFrame(X)), model.predict(X))
    for fitted in (model, model.estimators_[0]):
        with pytest.raises(ValueError, match="same order"):
            fitted.predict(frame.iloc[:, ::-1])


def test_names_are_compared_across_types_and_spellings():
    years = pd.DataFrame(X, columns=[2021, 2022, 2023])
    model = forest().fit(years, Y, env=ENV)
    assert_array_equal(model.predict(years.rename(columns=str)), model.predict(X))
    with pytest.raises(ValueError, match="same order"):
        model.predict(years.rename(columns=str).iloc[:, ::-1])
    with pytest.raises(ValueError, match="unseen at fit time:\n- 2024"):
        model.predict(years.rename(columns={2023: 2024}))
    with pytest.raises(ValueError, match=r"'\\ufeffa ' was spelt 'a'"):
        fit([1, 2]).predict(pa.table({"\ufeffa ": [1]}))
