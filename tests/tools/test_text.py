import ast
import re

import numpy as np
import pandas as pd
import pytest
from cases import forest, make_data, tree
from numpy.testing import assert_allclose
from sklearn.exceptions import NotFittedError
from tables import make_table, new_rows

from maxrm import MaxRMForestClassifier, MaxRMTreeClassifier
from maxrm.export import to_text

X, Y, ENV = make_data(missing=0.15)


def holds(rule, value):
    relation, operand = rule.removesuffix(" or missing").split(" ", 1)
    if relation == "is":
        return pd.isna(value) == (operand == "missing")
    if pd.isna(value):
        return rule.endswith(" or missing")
    if relation == "in":
        return value in ast.literal_eval(operand)
    return (value <= float(operand)) == (relation == "<=")


def follow(text, row):
    """Predict a row from the printed rules alone."""
    depth, lines = 0, text.splitlines()
    for at, line in enumerate(lines):
        if line.count("|") == depth:
            name, rest = line.lstrip("| ").split(" ", 1)
            if name.endswith(":"):
                leaf = ast.literal_eval(rest)
                return leaf if name == "probabilities:" else leaf + slopes(lines[at + 1 :], row)
            depth += holds(rest, row[name])
    raise AssertionError("no leaf")


def slopes(lines, row):
    total = 0
    for line in lines:
        if numeric := re.search(r"  ([+-] \S+) per unit of (\w+) from (\S+) to (\S+)", line):
            slope, name, low, high = numeric.groups()
            value = row[name]
        elif steps := re.search(
            r"  ([+-] \S+) per step of (\w+) along (.*), from step (\S+) to (\S+)", line
        ):
            slope, name, levels, low, high = steps.groups()
            levels = ast.literal_eval(levels)
            value = levels.index(row[name])
        else:
            break
        total += float(slope.replace(" ", "")) * (
            np.clip(value, float(low), float(high)) - float(low)
        )
    return total


def follow_all(model, frame):
    text = to_text(model, digits=17)
    return [follow(text, row) for row in frame.to_dict("records")]


def test_the_printed_rules_predict_as_the_tree_does():
    frame = pd.DataFrame(X, columns=["age", "dose", "mass"])
    model = forest(min_samples_leaf=2).fit(frame, Y + 9 * np.isnan(X[:, 1]), env=ENV).estimators_[1]
    text = to_text(model, digits=17)
    assert "dose is missing" in text
    assert [follow(text, row) for row in frame.to_dict("records")] == list(model.predict(frame))


def test_text_layout():
    seconds = 1.7e9 + np.arange(30.0)[:, None]
    model = tree().fit(seconds, np.repeat([1 / 3, 1, 9], 10), env=np.arange(30) % 2)
    assert to_text(model, max_depth=1).splitlines() == [
        "x0 <= 1700000019.5 or missing",
        "|   more splits, mean value: 0.666667",
        "x0 > 1700000019.5",
        "|   value: 9",
    ]
    assert to_text(model, feature_names=["time"], digits=2).splitlines()[1:3] == [
        "|   time <= 1700000009.5",
        "|   |   value: 0.33",
    ]
    assert to_text(tree("pooled").fit([[0]], [0])) == "value: 0"


def test_categories_are_sets_of_the_levels_that_reach_the_split():
    X, y, env = make_table()
    model = forest(categorical_features=["code"]).fit(X, y, env=env).estimators_[0]
    assert follow_all(model, X) == list(model.predict(X))
    unseen = new_rows().replace({"Paris": np.nan}).replace({"code": {5.0: np.nan}})
    assert follow_all(model, unseen) == list(model.predict(new_rows()))

    cities = [["Oslo"]] * 20 + [["Lima"]] * 20 + [["Bern"]] * 20 + [["Rome"]] * 30
    model = tree("pooled").fit(cities, [0] * 20 + [1] * 40 + [9] * 30)
    assert to_text(model, feature_names=["city"]).splitlines() == [
        "city in {'Bern', 'Lima', 'Oslo'} or missing",
        "|   city in {'Oslo'}",
        "|   |   value: 0",
        "|   city in {'Bern', 'Lima'} or missing",
        "|   |   value: 1",
        "city in {'Rome'}",
        "|   value: 9",
    ]


@pytest.mark.parametrize("loss", ["log_loss", "brier"])
def test_a_classifiers_leaves_give_the_classes_that_they_hold(loss):
    X, y, env = make_table(n_classes=4)
    model = MaxRMForestClassifier(2, loss=loss, random_state=0).fit(X, y, env=env).estimators_[1]
    printed = pd.DataFrame(follow_all(model, X))[model.classes_].to_numpy()
    expected, is_shown = model.predict_proba(X), ~np.isnan(printed)
    assert_allclose(printed[is_shown], expected[is_shown])
    assert expected[~is_shown].max() < 1 / len(y)


def test_a_classifier_cut_short_gives_the_mean_probabilities():
    model = MaxRMTreeClassifier(strategy="pooled", loss="brier", min_samples_leaf=1)
    model.fit([[0], [1], [2], [3]], ["no", "yes", "yes", "yes"])
    assert (
        to_text(model, max_depth=0) == "more splits, mean probabilities: {'yes': 0.75, 'no': 0.25}"
    )


def test_linear_leaves_give_their_slopes():
    X, y, env = make_table()
    model = tree(leaf_model="linear", min_samples_leaf=60).fit(X, y, env=env)
    complete = X.dropna()
    assert "per unit of age" in to_text(model)
    assert_allclose(follow_all(model, complete), model.predict(complete))


def test_what_cannot_be_written_is_refused():
    with pytest.raises(TypeError, match="estimators_"):
        to_text(forest())
    with pytest.raises(NotFittedError):
        to_text(tree())
    for name, value in [("feature_names", "abc"), ("max_depth", -1), ("digits", 0)]:
        with pytest.raises(ValueError, match=name):
            to_text(tree().fit(X, Y, env=ENV), **{name: value})


def test_dates_and_durations_are_shown_as_such():
    when = pd.Series(pd.date_range("2024-03-01", periods=60, freq="D", tz="Asia/Seoul"))
    y = np.arange(60) > 9
    by_date = to_text(tree("pooled").fit(pd.DataFrame({"when": when}), y))
    assert "when > 2024-03-10 12:00" in by_date
    by_duration = to_text(tree("pooled").fit(pd.DataFrame({"wait": when - when[0]}), y))
    assert "wait > 9.5 days" in by_duration
