import datetime as dt
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import skops.io
from numpy.testing import assert_array_equal

from maxrm._data.read.labels import MAX_ENVS, encode_envs, label_list

CODES = [2, 0, 1, 0, 2]
DAYS = (1, 5, 9)
KINDS = {
    "strings": ["a", "bb", "c"],
    "integers": [-7, 3, 10**12],
    "floats": [0.5, 1.0, 2.5],
    "dates": [dt.date(2020, 1, day) for day in DAYS],
    "datetimes": [dt.datetime(2020, 1, day, 12) for day in DAYS],
    "zoned": [pd.Timestamp(2020, 1, day, tz="Europe/Paris") for day in DAYS],
    "tuples": [("a", 1), ("a", 2), ("b", 0)],
    "dated tuples": [("a", pd.Timestamp(2020, 1, day)) for day in DAYS],
}
CONTAINERS = {
    "list": list,
    "tuple": tuple,
    "objects": lambda rows: np.fromiter(rows, object),
    "array": lambda rows: pd.Series(rows).to_numpy(),
    "column": lambda rows: pd.Series(rows).to_numpy()[:, None],
    "series": lambda rows: pd.Series(rows, index=range(len(rows), 0, -1)),
    "nullable": lambda rows: pd.Series(rows).convert_dtypes(),
    "categorical": lambda rows: pd.Series(rows).astype("category"),
    "frame": lambda rows: pd.DataFrame({"env": rows}),
}


@pytest.mark.parametrize("container", CONTAINERS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_and_container_gives_the_same_codes(kind, container):
    codes, labels = encode_envs(CONTAINERS[container]([KINDS[kind][c] for c in CODES]), 5)
    assert codes.dtype == np.int32
    assert codes.tolist() == CODES
    assert label_list(labels) == KINDS[kind]


@pytest.mark.parametrize("kind", ["strings", "integers", "dates", "datetimes"])
def test_polars(kind):
    series = pl.Series([KINDS[kind][c] for c in CODES])
    for env in (series, series.to_frame()):
        codes, labels = encode_envs(env, 5)
        assert (codes.tolist(), label_list(labels)) == (CODES, KINDS[kind])


@pytest.mark.parametrize(
    ("env", "expected"),
    [
        ([True, False], [False, True]),
        (pd.Categorical(["z", "a"], categories=["z", "unused", "a"]), ["a", "z"]),
        (pl.Series(["z", "a"], dtype=pl.Enum(["z", "unused", "a"])), ["a", "z"]),
        (np.array(["z", "a"], dtype="T"), ["a", "z"]),
        (np.array(["2021", "2020"], "M8[ns]"), [dt.datetime(2020, 1, 1), dt.datetime(2021, 1, 1)]),
        (pd.MultiIndex.from_tuples([(2, "a"), (1, "b")]), [(1, "b"), (2, "a")]),
        ([["z"], ["a"]], ["a", "z"]),
        ([2**63 + 1, -1], [-1, 2**63 + 1]),
        (["a\0c", "a\0b"], ["a\0b", "a\0c"]),
    ],
)
def test_unusual_labels_come_back_exactly(env, expected):
    codes, labels = encode_envs(env, 2)
    assert (codes.tolist(), label_list(labels)) == ([1, 0], expected)


@pytest.mark.parametrize("kind", KINDS)
def test_labels_survive_saving(kind):
    _, labels = encode_envs(KINDS[kind], 3)
    saved = skops.io.dumps(labels)
    loaded = skops.io.loads(saved, trusted=skops.io.get_untrusted_types(data=saved))
    assert label_list(loaded) == label_list(pickle.loads(pickle.dumps(labels))) == KINDS[kind]


@pytest.mark.parametrize("dtype", [np.int64, str])
def test_rare_labels_outside_the_sample_are_found(dtype):
    env = np.random.default_rng(0).integers(10, 20, size=50_000)
    env[[1, 3, 5]] = [0, 1500, 99]
    codes, labels = encode_envs(env.astype(dtype), len(env))
    expected_labels, expected_codes = np.unique(env.astype(dtype), return_inverse=True)
    assert_array_equal(labels, expected_labels)
    assert_array_equal(codes, expected_codes)


@pytest.mark.parametrize(
    "env",
    [
        ["a", None, "b", None],
        ["a", np.nan, "b", pd.NA],
        [dt.date(2020, 1, 1), pd.NaT, dt.date(2020, 1, 2), pd.NaT],
        [(1, 2), (1, None), (1, 2), (np.nan, 2)],
        np.array([1, np.nan, 2, np.nan]),
        np.array(["2020", "NaT", "2021", "NaT"], "M8[D]"),
        np.ma.array([1, 2, 3, 4], mask=[0, 1, 0, 1]),
        pd.Series([1, None, 2, None], dtype="Int64"),
        pd.Series([True, None, False, None], dtype="boolean"),
        pd.Series(["a", None, "b", None], dtype="string"),
        pd.Categorical(["a", None, "b", None]),
        pd.DataFrame({"env": ["a", None, "b", None]}),
        pl.Series([1, None, 2, None]),
        pl.Series(["a", None, "b", None]),
    ],
)
def test_missing_labels(env):
    with pytest.raises(ValueError, match=r"env has 2 missing .* row 1\b"):
        encode_envs(env, 4)


@pytest.mark.parametrize(
    ("env", "message"),
    [
        ([1, "1"], "mixed types"),
        ([1, True], "mixed types"),
        (pd.Series(["a", 2.5]), "mixed types"),
        ([(1, 2), (1, "a")], "mixed or unsortable"),
        ([{}, {}], "hashable"),
        ([1, 2, 3], "3 labels, but there are 2 rows"),
        ([], "0 labels"),
        ("ab", "one label per row"),
        ({1, 2}, "one label per row"),
        (np.zeros((2, 2, 2)), "one column"),
    ],
)
def test_bad_labels(env, message):
    with pytest.raises(ValueError, match=message):
        encode_envs(env, 2)


@pytest.mark.parametrize("container", [np.asarray, list])
def test_limit_on_environments(container):
    assert len(encode_envs(container(range(MAX_ENVS)), MAX_ENVS)[1]) == MAX_ENVS
    for env in (np.arange(MAX_ENVS + 1), np.r_[np.zeros(40_000), 1 : MAX_ENVS + 1]):
        with pytest.raises(ValueError, match=f"more than {MAX_ENVS}.*continuous"):
            encode_envs(container(env), len(env))
