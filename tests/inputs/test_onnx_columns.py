"""An ONNX file reads spellings, new levels and dates as ``predict`` does."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from cases import forest
from runtimes import assert_predicts_alike, by_column

RNG = np.random.default_rng(0)
CODE = np.arange(240) % 6
Y = CODE**2 + RNG.normal(size=240)


@pytest.mark.parametrize("n_gaps", [0, 40])
def test_the_spellings_of_fit_and_the_usual_cases_and_forms(n_gaps):
    levels = np.array(["Lung", "Zürich", "left knee", "Aa", "aa", "NY"], object)[CODE]
    levels[[0, 6, 8]] = " lung", "LuNg", "left  knee"
    levels[240 - n_gaps :] = None
    model = forest("pooled").fit(pd.DataFrame({"site": levels}), Y)
    usual = ["LUNG", "lung", "ZÜRICH", unicodedata.normalize("NFD", "zürich"), "Left Knee", "ny"]
    rows = pd.DataFrame({"site": [*levels[:12], *usual, "AA", "new", None]})
    assert_predicts_alike(model, rows, by_column(rows))


@pytest.mark.parametrize("dtype", ["f8", "f4"])
def test_a_new_code_goes_where_predict_puts_it(dtype):
    codes = (CODE + 0.1).astype(dtype)[:, None]
    model = forest("pooled", categorical_features=[0]).fit(codes, Y)
    assert_predicts_alike(model, np.array([[0.1], [5.1], [77], [np.nan]]))


@pytest.mark.parametrize("has_text", [False, True])
def test_dates_are_days_by_the_clock_of_fit(has_text):
    day = pd.Series(pd.date_range("2021-03-20", periods=240, freq="h", tz="Europe/Zurich"))
    X = pd.DataFrame({"day": day.mask(CODE == 5), "stay": pd.to_timedelta(CODE, "h")})
    if has_text:
        X["ward"] = np.array([*"abc"])[CODE % 3]
    model = forest("pooled").fit(X, Y + np.arange(240))
    one_day = pd.Timedelta(days=1)
    days = (X["day"].dt.tz_localize(None) - pd.Timestamp("1970-01-01")) / one_day
    numbers = X.assign(day=days, stay=X["stay"] / one_day)
    assert_predicts_alike(model, X, by_column(numbers) if has_text else {"X": numbers.to_numpy()})
