"""Case, spacing and Unicode form do not make a new label, in any argument or call."""

import pickle
import unicodedata

import numpy as np
import pandas as pd
import polars as pl
import pytest
from cases import classifier, forest, tree
from numpy.testing import assert_array_equal

from maxrm._data.read.labels import encode_envs
from maxrm._data.read.variants import match_labels
from maxrm.metrics import env_risks

NAMES = np.array(["Lung", "Zürich", "left knee", "Kırşehir", "İzmir", "Straße"], object)  # noqa: RUF001
RNG = np.random.default_rng(0)
CODE = RNG.integers(6, size=300)
CLEAN, X1 = NAMES[CODE], RNG.normal(size=(300, 1))
Y = CODE % 3 + X1[:, 0] + RNG.normal(size=300)

CHANGES = {
    "upper": str.upper,
    "lower": str.lower,
    "title": str.title,
    "padded": " {}\t".format,
    "spaces": lambda text: text.replace(" ", " \u00a0"),
    "invisible": "\ufeff{}\u200b".format,
    "NFD": lambda text: unicodedata.normalize("NFD", text),
    "NFD upper": lambda text: unicodedata.normalize("NFD", text).upper(),
}
every_change = pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)


def changed(change, step=5):
    labels = CLEAN.copy()
    labels[::step] = [*map(change, labels[::step])]
    return labels


@every_change
@pytest.mark.parametrize("step", [1, 5])
def test_levels_at_fit_and_predict(change, step):
    clean, messy = (pd.DataFrame({"x": X1[:, 0], "a": a}) for a in (CLEAN, changed(change, step)))
    expected = forest("pooled").fit(clean, Y)
    model = pickle.loads(pickle.dumps(forest("pooled").fit(messy, Y)))
    for prediction in (model.predict(clean), model.predict(messy), expected.predict(messy)):
        assert_array_equal(prediction, expected.predict(clean))
    assert step == 1 or model._columns.levels(1) == expected._columns.levels(1)


@every_change
@pytest.mark.parametrize("make", [list, pl.Series, pd.Categorical, lambda v: v.astype(str)])
def test_environments_clusters_and_classes(change, make):
    messy = make(changed(change))
    for name in ("env", "cluster"):
        found, expected = (
            forest().fit(X1, Y, **{"env": CODE % 2, name: v}) for v in (messy, CLEAN)
        )
        assert_array_equal(found.envs_, expected.envs_)
        assert_array_equal(found.predict(X1), expected.predict(X1))
    model, expected = (classifier("pooled").fit(X1, v) for v in (messy, CLEAN))
    assert_array_equal(model.predict(X1), expected.predict(X1))
    assert model.score(X1, make(changed(change, 1))) == expected.score(X1, CLEAN)
    assert env_risks(Y, 0 * Y, env=messy) == env_risks(Y, 0 * Y, env=CLEAN)


def test_the_commonest_spelling_is_shown_whatever_the_order():
    labels = [" lung", "LUNG", "lung", "lung", "Skin ", "Skin"]
    for each in (labels, labels[::-1]):
        assert encode_envs(each, 6)[1].tolist() == ["Skin", "lung"]
    pairs = [("lung", 1), ("Lung", 2), ("lung", 1), ("lung ", 1)]
    assert encode_envs(pairs, 4)[1].tolist() == [("lung", 1), ("lung", 2)]


def test_short_labels_stay_apart_only_if_fit_saw_both_cases():
    model = tree("pooled").fit([["Aa"], ["aa"], [" aa"], ["NY"]] * 5, [0, 1, 1, 2] * 5)
    assert model.predict([["Aa "], ["aa"], ["ny"]]).round(9).tolist() == [0, 1, 2]
    assert match_labels(["AA", " Aa", "ny"], ["Aa", "aa", "NY"]).tolist() == [-1, 0, 2]
    assert encode_envs(["m", "M", "m "], 3)[1].tolist() == ["M", "m"]


def test_the_limit_counts_environments_and_not_spellings():
    labels = [f"{name} {number}" for name in ("site", "Site") for number in range(2000)]
    assert len(encode_envs(labels, 4000)[1]) == 2000


@pytest.mark.parametrize("gap", ["nan", "<NA>", " ", "\u200b"])
def test_a_gap_that_was_converted_to_text_is_a_gap(gap):
    real, spelt = (pd.DataFrame({"a": np.where(CODE == 0, each, CLEAN)}) for each in (None, gap))
    expected = tree("pooled").fit(real, Y).predict(real)
    assert_array_equal(tree("pooled").fit(spelt, Y).predict(real), expected)
    assert_array_equal(tree("pooled").fit(real, Y).predict(spelt), expected)
