"""Each library's rarer types give what a plain list of the same values gives, at any length."""

import decimal

import dask.dataframe as dd
import narwhals as nw
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from cases import assert_same_model, classifier, forest, make_data, tree
from numpy.testing import assert_array_equal

from maxrm._data.read.factors import MIN_ROWS_FOR_LIBRARY
from maxrm.export import to_numbers
from maxrm.metrics import env_risks

every_length = pytest.mark.parametrize("n_rows", [200, MIN_ROWS_FOR_LIBRARY + 400])
WORDS, NUMBERS, TRUTHS = ["b", "a", "c", None], [3, 1, 2, None], [True, False, True, None]


def newer(name, *arguments):
    if not hasattr(pa, name):
        pytest.skip(f"this pyarrow has no {name}")
    return getattr(pa, name)(*arguments)


def in_halves(make):
    return lambda v: pa.chunked_array([make(v[:7]), make(v[7:7]), make(v[7:])])


def with_encoded_nulls(values):
    return pa.array(values, pa.string()).dictionary_encode(null_encoding="encode")


def with_repeats(values, ordered=False):
    """A dictionary that has each row's value, and one that is never used."""
    indices = pa.array(range(len(values)), pa.uint16())
    return pa.DictionaryArray.from_arrays(indices, pa.array([*values, "z"]), ordered=ordered)


def decimals(name):
    return lambda v: pa.array([x and decimal.Decimal(x) for x in v], newer(name, 5, 2))


def extension(name, storage):
    return lambda v: pa.ExtensionArray.from_storage(newer(name), pa.array(v).cast(storage))


ARROW = {
    "encoded nulls": (WORDS, in_halves(with_encoded_nulls)),
    "repeats": (WORDS, in_halves(with_repeats)),
    "dictionary of numbers": (
        [0.5, 1.0, 2.0, None],
        lambda v: pa.array(v).dictionary_encode("encode"),
    ),
    "view": (WORDS, lambda v: pa.array(v, pa.string_view())),
    "large": (WORDS, in_halves(lambda v: pa.array(v, pa.large_string()))),
    "union": (
        WORDS,
        lambda v: pa.UnionArray.from_sparse(pa.array([0] * len(v), "int8"), [pa.array(v)]),
    ),
    "json": (WORDS, extension("json_", pa.string())),
    "run ends of text": (WORDS, lambda v: pc.run_end_encode(pa.array(v))),
    "run ends of numbers": (NUMBERS, lambda v: pc.run_end_encode(pa.array(v))),
    "decimal32": (NUMBERS, decimals("decimal32")),
    "decimal256": (NUMBERS, decimals("decimal256")),
    "half": (NUMBERS, lambda v: pa.array(np.array(v, float).astype("f2"), from_pandas=True)),
    "bool8": (TRUTHS, extension("bool8", pa.int8())),
}
OTHERS = {
    "big-endian floats": (NUMBERS, lambda v: pd.Series(np.array(v, float).astype(">f8"))),
    "masked float32": (NUMBERS, lambda v: pd.Series(v, dtype="Float32")),
    "masked booleans": (TRUTHS, lambda v: pd.Series(v, dtype="boolean")),
    "sparse": (NUMBERS, lambda v: pd.Series(pd.arrays.SparseArray(np.array(v, float)))),
    "python strings": (WORDS, lambda v: pd.Series(v, dtype="string[python]")),
    "null characters": (["a\0b", "a\0c", "x\ud800", None], lambda v: pd.Series(v, dtype=object)),
    "Int128": (NUMBERS, lambda v: pl.Series(v, dtype=pl.Int128)),
    "Polars decimal": (NUMBERS, lambda v: pl.Series(v).cast(pl.Decimal(9, 2))),
    "Polars category": (WORDS, lambda v: pl.Series(v, dtype=pl.Categorical)),
}


def held_by_pandas(make):
    return lambda v: pd.Series(pd.arrays.ArrowExtensionArray(make(v)))


TYPES = ARROW | OTHERS
TYPES |= {f"{name} in pandas": (v, held_by_pandas(make)) for name, (v, make) in ARROW.items()}


def beside_text(column):
    make = {pd.Series: pd.DataFrame, pl.Series: pl.DataFrame}.get(type(column), pa.table)
    return make({"a": column, "text": ["u", "v"] * (len(column) // 2)})


def as_objects(values):
    return beside_text(pd.Series(values, dtype=object))


@every_length
@pytest.mark.parametrize("codes", [None, ["a"]])
@pytest.mark.parametrize("kind", TYPES)
def test_as_a_feature(kind, codes, n_rows):
    values, make = TYPES[kind]
    values, y = values * (n_rows // 4), np.arange(n_rows) % 4
    X, plain = beside_text(make(values)), as_objects(values)
    model = tree("pooled", categorical_features=codes).fit(X, y)
    expected = tree("pooled", categorical_features=codes).fit(plain, y)
    assert model._columns == expected._columns
    assert_array_equal(to_numbers(model, X), to_numbers(expected, plain))
    assert_array_equal(to_numbers(model, X[1:2]), to_numbers(expected, plain)[1:2])


@every_length
@pytest.mark.parametrize("kind", TYPES)
def test_as_labels_and_targets(kind, n_rows):
    (values, make), (X, y, _) = TYPES[kind], make_data(n_rows, n_features=1)
    full = (values[:3] * n_rows)[:n_rows]
    model, expected = (tree(max_depth=2).fit(X, y, env=env) for env in (make(full), full))
    assert_same_model(model, expected)
    assert model.envs_.tolist() == expected.envs_.tolist()
    with pytest.raises(ValueError, match="env has 1 missing label"):
        model.fit(X, y, env=make([*full[1:], None]))
    if not isinstance(values[0], str):
        model, expected = (tree("pooled", max_depth=2).fit(X, v) for v in (make(full), full))
        assert_same_model(model, expected)
        with pytest.raises(ValueError, match="y contains NaN"):
            model.fit(X, make([*full[1:], None]))


@every_length
def test_texts_that_differ_after_a_null_character_stay_apart(n_rows):
    X = pd.DataFrame({"a": ["x\0a", "x\0b"] * (n_rows // 2)}, dtype=object)
    assert tree("pooled").fit(X, np.arange(n_rows) % 2)._columns.levels(0) == ["x\0a", "x\0b"]


def test_wide_integers_in_every_role():
    X, y, env = make_data()
    y, weight = y.round().astype(int), env + 1
    expected = forest().fit(X, y, env=env, sample_weight=weight, cluster=np.arange(120) // 2)
    for wrap in (lambda series: series, pl.Series.to_frame):
        wide = [wrap(pl.Series(v, dtype=pl.Int128)) for v in (env, weight, np.arange(120) // 2)]
        model = forest().fit(
            X, pl.Series(y, dtype=pl.Int128), env=wide[0], sample_weight=wide[1], cluster=wide[2]
        )
        assert_same_model(model, expected)
        assert env_risks(y, 0 * y, env=wide[0]) == env_risks(y, 0 * y, env=env)
    huge = pl.Series([2**100 + int(each) for each in env], dtype=pl.Int128)
    assert classifier("pooled").fit(X, huge).classes_.tolist() == [2**100 + k for k in range(3)]


@every_length
@pytest.mark.parametrize("name", ["^a.*$", "*", ""])
@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Int128, pl.Int8])
def test_a_polars_name_is_no_pattern(name, dtype, n_rows):
    values = (NUMBERS if dtype.is_integer() else WORDS) * (n_rows // 4)
    y = np.arange(n_rows) % 4
    plain = pl.DataFrame({"b": pl.Series(values, dtype=dtype), "ab": y % 2})
    odd = pl.DataFrame({name: plain["b"], "ab": y % 2})
    expected = tree("pooled").fit(plain, y).predict(plain)
    assert_array_equal(tree("pooled").fit(odd, y).predict(odd), expected)
    env = odd.drop_nulls() if name == "" else pl.DataFrame({name: y % 2, "ab": y % 3})
    assert len(env_risks(np.zeros(len(env)), np.zeros(len(env)), env=env)) > 1


@every_length
@pytest.mark.parametrize("bins", [4, [-9, 0, 1, 9], [-9, -0.5, 0.25]])
@pytest.mark.parametrize("right", [True, False])
def test_bins_in_arrow_are_those_of_pandas(bins, right, n_rows):
    X, y, _ = make_data(n_rows)
    frame = pd.DataFrame({"bin": pd.cut(X[:, 0], bins, right=right)})
    expected, table = forest("pooled").fit(frame, -y), pa.table(frame)
    for converted in (table, table.to_pandas(types_mapper=pd.ArrowDtype)):
        model = forest("pooled").fit(converted, -y)
        assert model._columns == expected._columns
        assert_array_equal(expected.predict(converted), model.predict(frame))
    if hasattr(pl, "Extension"):
        assert_array_equal(expected.predict(pl.from_arrow(table)), expected.predict(frame))


@every_length
def test_an_ordered_dictionary_may_repeat_its_values(n_rows):
    X = pa.table({"a": with_repeats(WORDS * (n_rows // 4), ordered=True)})
    assert tree("pooled").fit(X, np.arange(n_rows) % 3)._columns.levels(0) == WORDS[:3]


@every_length
def test_the_orders_of_a_dictionary_s_chunks_are_merged(n_rows):
    def chunk(levels):
        return pa.DictionaryArray.from_arrays(np.arange(n_rows) % len(levels), levels, ordered=True)

    X = pa.table({"a": pa.chunked_array([chunk(["mid", "hi"]), chunk(["lo", "mid", "hi"])])})
    y = np.arange(len(X)) % 5
    assert tree("pooled").fit(X, y)._columns.levels(0) == ["lo", "mid", "hi"]
    X = pa.table({"a": pa.chunked_array([chunk(["lo", "hi"]), chunk(["hi", "lo"])])})
    with pytest.raises(ValueError, match=r"Column 'a' .*disagree on the order"):
        tree("pooled").fit(X, y)


@pytest.mark.parametrize("make", [pa.table, pl.DataFrame, lambda v: pd.DataFrame(v, dtype=object)])
def test_a_narwhals_frame_is_read_as_the_frame_inside(make):
    X, y = make({"a": WORDS * 10, "b": NUMBERS * 10}), np.arange(40) % 4
    labels = nw.from_native(make({"env": ["u"] * 20 + ["v"] * 20}))
    expected = tree().fit(X, y, env=labels.to_native())
    for env in (labels, labels["env"]):
        model = tree().fit(nw.from_native(X), y, env=env)
        assert_array_equal(model.predict(nw.from_native(X)), expected.predict(X))


@pytest.mark.parametrize("make", [pa.table, pl.DataFrame, pd.DataFrame])
@pytest.mark.parametrize("first", [[1.0, 2.0], ["u", "v"]])
def test_infinity_is_named_by_its_column(make, first):
    good, bad = (make({"a": first * 2, "ratio": [1.0, last] * 2}) for last in (2, -np.inf))
    model = tree("pooled").fit(good, range(4))
    for call in (lambda: model.predict(bad), lambda: model.fit(bad, range(4))):
        with pytest.raises(ValueError, match=r"infinity .*in column 'ratio'"):
            call()


def test_columns_of_records_and_repeated_names_are_refused():
    for X in (pa.table({"a": [[1], [2]]}), pl.DataFrame({"a": [{"b": 1}, {"b": 2}]})):
        with pytest.raises(ValueError, match=r"Column 'a' .*lists or records"):
            tree("pooled").fit(X, [0, 1])
    for X in (pd.DataFrame([[1, 2]], columns=["a", "a"]), pa.table([[1], [2]], names=["a", "a"])):
        with pytest.raises(ValueError, match=r"X repeats \['a'\]"):
            tree("pooled").fit(X, [0])


def test_a_few_rows_of_pandas_are_read_like_many():
    columns = {name: make(values * 50) for name, (values, make) in OTHERS.items()}
    X = pd.DataFrame({name: each for name, each in columns.items() if isinstance(each, pd.Series)})
    X = X.assign(
        text=WORDS * 50, level=pd.Categorical(WORDS * 50), code=pd.Categorical(NUMBERS * 50)
    )
    X = X.assign(
        bin=pd.cut(np.arange(200) % 4, 3), day=pd.date_range("2021", periods=200, tz="CET")
    )
    model = tree("pooled").fit(X, np.arange(200))
    for rows in (slice(4), slice(1), slice(3, 4)):
        assert_array_equal(to_numbers(model, X[rows]), to_numbers(model, X)[rows])


def test_one_row_of_pandas_is_read_as_in_other_containers():
    X = pd.DataFrame({"text": ["Lung", "7", "skin"] * 4, "code": [5, 6, 7] * 4, "x": 0.5})
    model = tree("pooled", categorical_features=["code"]).fit(X, np.arange(12) % 3)
    for text in ("Lung", " lung", "new", "", "nan", "8", 7, None):
        for code, x in [(5, 1), ("6", True), (9, None), (7.0, np.nan), (None, 2.5)]:
            row = {"text": [text], "code": [code], "x": [x]}
            assert_array_equal(
                to_numbers(model, pd.DataFrame(row)), to_numbers(model, pa.table(row))
            )


def test_one_row_keeps_the_digits_of_a_long_code():
    X = pd.DataFrame({"code": [2**60, 2**60 + 1] * 5, "x": 0.5})
    model = tree("pooled", categorical_features=["code"]).fit(X, [0, 1] * 5)
    assert model.predict(X[1:2]) == pytest.approx(1)


def test_a_dask_frame_is_pointed_to_the_module_for_it():
    X, y, env = make_data()
    frame = pd.DataFrame({"x": X[:, 0], "y": y, "env": env})
    lazy = dd.from_pandas(frame, npartitions=2)
    model = tree().fit(frame[["x"]], y, env=lazy["env"])
    assert_same_model(model, tree().fit(frame[["x"]], y, env=env))
    for call in (lambda: model.predict(lazy[["x"]]), lambda: model.fit(X, lazy["y"], env=env)):
        with pytest.raises(ValueError, match=r"compute\(\).*maxrm\.dask\.fit"):
            call()
