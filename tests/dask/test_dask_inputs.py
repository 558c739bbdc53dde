"""maxrm.dask.fit reads, refuses and warns as an ordinary fit does, wherever partitions end."""

import warnings

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from cases import classifier, forest, tree
from numpy.testing import assert_allclose
from partitions import as_arrays, as_frame, cut

import maxrm.dask
from maxrm.baselines import MaggingRegressor
from maxrm.criterion import PosthocCriterion
from maxrm.dask.survey import columns as column_survey

N = 600
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"x": RNG.normal(size=N), "env": np.repeat(["a", "b", "c"], [400, 150, 50])})
FRAME["y"] = FRAME["x"] + RNG.normal(size=N)
EXACT = {"n_estimators": 1, "bootstrap": False, "max_features": None, "min_samples_leaf": 25}


@pytest.fixture(autouse=True)
def local_scheduler():
    with dask.config.set({"scheduler": "sync", "dataframe.shuffle.method": "tasks"}):
        yield


def arguments(frame):
    features = [name for name in frame.columns if name not in ("y", "env", "weight")]
    optional = {name: frame[name] if name in frame.columns else None for name in ("env", "weight")}
    return (frame[features], frame["y"]), {
        "env": optional["env"],
        "sample_weight": optional["weight"],
    }


def fit(frame, model=None):
    args, keywords = arguments(frame)
    model = model or forest(**EXACT)
    if isinstance(frame, pd.DataFrame):
        return model.fit(*args, **keywords)
    return maxrm.dask.fit(model, *args, **keywords)


def changed(name, row, value):
    frame = FRAME.copy()
    frame.loc[row, name] = value
    return frame


@pytest.mark.parametrize("n_classes", [0, 2, 4])
def test_partitions_that_disagree_in_their_categories(n_classes):
    effect = RNG.permutation(6)
    town, size = np.sort(RNG.integers(6, size=N)), np.sort(RNG.integers(3, size=N))[::-1]
    frame = FRAME.assign(
        y=FRAME["y"] + 2 * effect[town] + size,
        town=np.array([*"uvwxyz"])[town],
        size=pd.Categorical.from_codes(size, ["small", "medium", "large"], ordered=True),
        code=10 * RNG.permutation(town),
        note=pd.Series([None] * 300 + ["p", "q", " "] * 100, dtype=object),
        late=np.where(np.arange(N) < 300, np.nan, FRAME["y"]),
    )
    frame["y"] += frame["code"] / 5
    if n_classes:
        frame["y"] = np.array([*"ABCD"])[pd.qcut(frame["y"], n_classes, labels=False)]
    pieces = [frame[:300].astype({"late": object}), frame[300:300], frame[300:]]
    pieces = [piece.astype({"town": "category"}) for piece in pieces]
    pieces = [piece.assign(size=piece["size"].cat.remove_unused_categories()) for piece in pieces]
    make = classifier if n_classes else forest
    found, expected = (
        fit(each, make(**EXACT, categorical_features=["code"]))
        for each in (as_frame(*pieces), frame)
    )
    assert found._columns == expected._columns
    assert found.feature_names_in_.tolist() == expected.feature_names_in_.tolist()
    method, X = "predict_proba" if n_classes else "predict", arguments(frame)[0][0]
    assert_allclose(getattr(found, method)(X), getattr(expected, method)(X), atol=1e-9)


def test_dates_spellings_and_categoricals_of_numbers_are_read_as_in_memory():
    frame = changed("env", range(500, 550), "b ").assign(
        day=pd.date_range("2021-03-20", periods=N, freq="h", tz="Europe/Zurich"),
        town=np.repeat(["Bern", "Chur", "bern "], [200, 300, 100]),
        ward=pd.Categorical(np.arange(N) % 3),
        dose=pd.Categorical(np.arange(N) // 300 * 1.5),
    )
    frame["y"] += np.arange(N) // 100 + frame["ward"].astype(int) % 2
    found, expected = (fit(each) for each in (cut(frame, 2, 300), frame))
    assert found._columns == expected._columns
    assert found.envs_.tolist() == expected.envs_.tolist()
    X = arguments(frame)[0][0]
    assert_allclose(found.predict(X), expected.predict(X), atol=1e-9)


def test_small_levels_do_not_give_their_targets_away():
    """Ordered by their own rows' noise, these levels would explain a third of it."""
    frame = pd.DataFrame({"level": [f"n{at % 200}" for at in range(N)], "y": RNG.normal(size=N)})
    model = fit(cut(frame, 250), forest("pooled", **EXACT | {"max_depth": 1}))
    assert np.ptp(model.predict(frame[["level"]])) < 0.5  # and not 0.9


def test_a_forest_spares_levels_of_thirty_rows_as_in_memory():
    level = np.arange(N) % 20
    frame = FRAME.assign(x=[f"shop {each}" for each in level], y=FRAME["y"] + level % 7)
    assert_allclose(*(fit(each).predict(frame[["x"]]) for each in (cut(frame, 250), frame)))


def test_a_forest_gives_a_new_level_the_mean():
    frame = FRAME.assign(x=["low", "high"] * (N // 2), y=[0.0, 10.0] * (N // 2))
    model = fit(cut(frame, 250), forest(n_estimators=40))
    assert_allclose(model.predict(pd.DataFrame({"x": ["new"]})), 5, atol=1)


def test_env_as_a_frame_beside_arrays():
    env = cut(FRAME.assign(half=FRAME.index % 2)[["env", "half"]], 200)
    X = da.from_array(FRAME[["x", "x"]].to_numpy(), ((200, 400), 1))
    (y,) = as_arrays([200, 400], FRAME["y"].to_numpy())
    model = maxrm.dask.fit(forest(**EXACT), X, y, env=env, sample_weight=2.0)
    assert model.envs_.tolist() == [(env, half) for env in "abc" for half in (0, 1)]


WARNED_OF = {
    "outlier": changed("y", 420, 999.0),
    "outliers in two partitions": changed("y", [3, 390], -999.0),
    "small environment": changed("env", [0, 599], "d"),
    "weightless environment": FRAME.assign(weight=1.0 * (FRAME["env"] != "c")),
    "label like a gap": changed("env", range(500, 550), "nan"),
    "code for unknown": changed("y", range(0, N, 7), -999.0),
    "no env": FRAME.drop(columns="env"),
    "identifier": FRAME.assign(name=[f"n{row}" for row in range(N)]),
}


def warnings_of(frame, model=None):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        fit(frame, model)
    return [(each.category, str(each.message), each.filename) for each in found]


@pytest.mark.parametrize("frame", WARNED_OF.values(), ids=WARNED_OF)
def test_the_warnings_are_those_of_an_ordinary_fit(frame):
    expected = warnings_of(frame)
    assert expected and warnings_of(cut(frame, 2, 300)) == expected


def test_only_all_rows_together_are_judged():
    """The first partition alone has a small environment, and a column of numbers as text."""
    frame = FRAME.assign(
        code=["7", "8"] + ["a", "b", "c", "d"] * 149 + ["7", "8"], y=FRAME.index % 2
    )
    assert not warnings_of(cut(frame, 2), classifier(**EXACT))


REFUSED = {
    "infinite X": changed("x", 400, np.inf),
    "missing y": changed("y", 400, np.nan),
    "missing env": changed("env", 5, None),
    "negative weight": FRAME.assign(weight=np.where(FRAME.index == 5, -1.0, 1.0)),
    "no weight": FRAME.assign(weight=0.0),
    "dates": FRAME.assign(day="2020-01-01"),
    "numbers as text": FRAME.assign(size=[None] * 400 + [*map(str, range(199)), "big"]),
    "mixed labels": FRAME.assign(env=pd.Series(["a"] * 300 + [1] * 300, dtype=object)),
}


@pytest.mark.parametrize("frame", REFUSED.values(), ids=REFUSED)
def test_the_refusals_are_those_of_an_ordinary_fit(frame):
    with pytest.raises(ValueError) as expected:
        fit(frame)
    with pytest.raises(ValueError) as found:
        fit(cut(frame, 300))
    assert str(found.value).startswith(str(expected.value))


def test_amounts_are_no_classes():
    with pytest.raises(ValueError, match="y is continuous"):
        fit(cut(FRAME, 300), classifier())


def ordered(values, categories):
    return FRAME[:2].assign(size=pd.Categorical(values, categories, ordered=True))


@pytest.mark.parametrize(
    ("pieces", "message"),
    [
        ([FRAME[:0], FRAME[:0]], "all partitions are empty"),
        ([FRAME[:9], FRAME[9:].assign(x="a")], "numbers in partition 0, and text in partition 1"),
        ([ordered([*"ab"], [*"ab"]), ordered([*"ab"], [*"ba"])], "disagree on the order"),
        ([FRAME.assign(name=[f"n{row}" for row in range(N)])], "more than 500 levels"),
    ],
)
def test_what_only_partitions_can_get_wrong(pieces, message, monkeypatch):
    monkeypatch.setattr(column_survey, "MAX_LEVELS", 500)
    with pytest.raises(ValueError, match=message):
        fit(as_frame(*pieces))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (cut(FRAME, 200, 400), "numbers differ: X has 2, y has 3"),
        (cut(FRAME), "numbers differ: X has 2, y has 1"),
        (cut(FRAME, 301), "X has 300, y has (301|299).*in partition"),
        (cut(FRAME.set_axis(FRAME.index + 7), 300), "indexes of X and y name different rows"),
    ],
)
def test_partitions_that_do_not_line_up(other, message):
    with pytest.raises(ValueError, match=f"do not line up.*{message}"):
        maxrm.dask.fit(forest("pooled"), cut(FRAME, 300)[["x"]], other["y"], env=None)


def test_rows_in_another_order_are_warned_of():
    y = as_frame(FRAME[:300], FRAME[:299:-1])["y"]
    with pytest.raises(ValueError, match="another order"):
        maxrm.dask.fit(forest("pooled", **EXACT), cut(FRAME, 300)[["x"]], y, env=None)


def test_rows_that_change_between_passes_are_refused():
    reads = iter(range(N))  # Dask pickles it, which itertools.count does not allow from Python 3.12
    frame = dd.from_map(lambda _: FRAME[next(reads) :], [0], meta=FRAME[:0])
    with pytest.raises(ValueError, match="changed between two passes"):
        fit(frame)


@pytest.mark.parametrize(
    "params",
    [
        {"strategy": "oob"},
        {"strategy": "local"},
        {"risk": "regret"},
        {"criterion": PosthocCriterion()},
        {"leaf_model": "linear"},
        {"min_samples_leaf": "auto"},
        {"max_leaf_nodes": 9},
        {"tree_weights": "maxrm"},
        {"oob_score": True},
    ],
    ids=lambda params: next(iter(params)),
)
def test_what_is_not_offered_is_named(params):
    with pytest.raises(ValueError, match=rf"not offer {next(iter(params))}=.*maxrm\.dask\.sample"):
        fit(cut(FRAME), forest(**params))


def test_wrong_arguments():
    (X, y), _ = arguments(cut(FRAME))
    for model in (MaggingRegressor(), tree()):
        with pytest.raises(TypeError, match=rf"not a {type(model).__name__}.*maxrm\.dask\.sample"):
            fit(cut(FRAME), model)
    with pytest.raises(ValueError, match="robustness"):
        fit(cut(FRAME), forest(robustness=2))
    with pytest.raises(ValueError, match="region_rows must be"):
        maxrm.dask.fit(forest(), X, y, env=None, region_rows=0.5)
    with pytest.raises(TypeError, match=r"y must be a Dask .* got a Series"):
        maxrm.dask.fit(forest(), X, FRAME["y"], env=None)
    with pytest.raises(TypeError, match=r"frame\['env'\]"):
        maxrm.dask.fit(forest(), X, y, env="env")
    with pytest.raises(ValueError, match="2D table"):
        maxrm.dask.fit(forest(), y, y, env=None)
    with pytest.raises(ValueError, match=r"maxrm\.dask\.fit"):
        forest().fit(X, y)
