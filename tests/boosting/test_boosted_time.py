"""Dates as features, and folds that follow time when the errors do."""

import numpy as np
import pandas as pd
import pytest
from boosting_tables import by_env, mse, read_real
from cases import boosted, boosted_classifier
from numpy.testing import assert_array_equal
from places import needs_data
from scipy.signal import lfilter

from maxrm.conformal import IntervalRegressor
from maxrm.exceptions import SerialErrorsWarning


def make_series(memory, n_rows=2000):
    """Hourly rows, whose errors each keep this part of the one before."""
    rng = np.random.default_rng(0)
    hours = pd.date_range("2020-01-01", periods=n_rows, freq="h")
    X = pd.DataFrame({"x": rng.normal(size=n_rows), "when": hours})
    errors = lfilter([np.sqrt(1 - memory**2)], [1, -memory], rng.normal(size=n_rows))
    return X, X["x"].to_numpy() + errors, rng.integers(2, size=n_rows)


@pytest.mark.parametrize("is_shuffled", [False, True])
def test_the_folds_follow_time_if_the_errors_do(is_shuffled):
    X, y, env = make_series(0.95)
    rows = np.random.default_rng(0).permutation(len(y)) if is_shuffled else np.arange(len(y))
    model = boosted().fit(X.iloc[rows], y[rows], env=env[rows])
    assert model.time_column_ == "when"
    assert np.all(np.diff(model.cluster_[np.argsort(rows)]) >= 0)
    assert model.oob_risks_.min() > 0.75 * np.var(y - X["x"])


def test_the_folds_of_a_classifier_follow_time_too():
    X, y, env = make_series(0.95)
    assert boosted_classifier().fit(X, y > 0, env=env).time_column_ == "when"


@pytest.mark.parametrize("store_is_env", [True, False])
def test_the_folds_follow_time_in_a_panel_whose_stores_each_have_their_own_errors(store_is_env):
    rng, (day, store) = np.random.default_rng(0), np.divmod(np.arange(2000), 10)
    errors = lfilter([0.3], [1, -0.95], rng.normal(size=(200, 10)), axis=0)
    when = pd.Timestamp("2020-01-01") + pd.to_timedelta(day, "D")
    X = pd.DataFrame({"x": rng.normal(size=2000), "store": store, "when": when})
    model = boosted(robustness=0, max_rounds=10)
    model.fit(X, X["x"] + errors.ravel(), env=store if store_is_env else None)
    assert model.time_column_ == "when"


def test_independent_errors_leave_the_folds_random():
    X, y, env = make_series(0)
    model = boosted().fit(X, y, env=env)
    assert (model.time_column_, model.cluster_) == (None, None)


def test_given_clusters_override_the_blocks_of_time():
    X, y, env = make_series(0.95)
    cluster = np.arange(len(y)) // 100
    model = boosted().fit(X, y, env=env, cluster=cluster)
    assert model.time_column_ is None
    assert_array_equal(model.cluster_, cluster)


def test_rows_without_a_date_are_still_predicted_out_of_fold():
    X, y, env = make_series(0.95)
    model = boosted().fit(X.assign(when=X["when"].mask(X.index % 10 == 0)), y, env=env)
    assert model.time_column_ == "when"
    assert np.isfinite(model.oob_prediction_).all()


def test_like_neighbours_without_a_date_get_advice():
    X, y, env = make_series(0.95)
    with pytest.warns(SerialErrorsWarning, match="datetime column.*cluster"):
        boosted().fit(X[["x"]], y, env=env)


@pytest.mark.parametrize("by", ["y", "x", "env"])
def test_a_sorted_table_gets_no_such_advice(by):
    X, y, env = make_series(0)
    y = y + 2 * env
    rows = np.argsort({"y": y, "x": X["x"], "env": env}[by], kind="stable")
    assert boosted().fit(X[["x"]].iloc[rows], y[rows], env=env[rows]).cluster_ is None


@pytest.mark.parametrize(
    ("spacing", "effect"),
    [
        ("h", lambda when: when.hour >= 17),
        ("D", lambda when: when.day_of_week >= 5),
        ("D", lambda when: np.sin(2 * np.pi * when.day_of_year / 365)),
    ],
    ids=["day", "week", "year"],
)
def test_a_cycle_goes_on_into_the_future(spacing, effect):
    when = pd.date_range("2015-01-01", periods=2000, freq=spacing)
    X, truth = pd.DataFrame({"when": when}), 3.0 * np.asarray(effect(when))
    y = truth + 0.3 * np.random.default_rng(0).normal(size=2000)
    model = boosted(robustness=0).fit(X[:1500], y[:1500])
    assert mse(model.predict(X[1500:]), truth[1500:]) < 0.05


def test_the_daily_cycle_follows_the_clock_of_the_zone_through_summer_time():
    when = pd.date_range("2021-01-01", periods=4000, freq="h", tz="Europe/Zurich")
    X, y = pd.DataFrame({"when": when}), 1.0 * (when.hour == 8)
    model = boosted(robustness=0).fit(X[:1500], y[:1500])
    in_utc = pd.DataFrame({"when": when.tz_convert("UTC")})
    assert np.abs(model.predict(in_utc[1500:]) - y[1500:]).max() < 0.1


@needs_data
@pytest.mark.filterwarnings("ignore::maxrm.exceptions.OutlierWarning")
def test_intervals_for_seoul_cover_the_next_year():
    X, y, env = read_real("seoul_temperature.csv", "Next_Tmax", "station", parse_dates=["Date"])
    X, past = X.drop(columns="day"), (X["Date"] < "2017").to_numpy()
    model = IntervalRegressor(random_state=0).fit(X[past], y[past], env=env[past])
    low, high = model.predict_interval(X[~past]).T
    assert np.mean((low <= y[~past]) & (y[~past] <= high)) >= 0.85


@needs_data
def test_the_out_of_fold_risk_for_beijing_is_about_that_of_weekly_clusters():
    X, y, env = read_real("beijing_air.csv", "NO2", "station")
    parts = ["year", "month", "day", "hour"]
    X = X.assign(date=pd.to_datetime(X[parts]))[["date", "TEMP", "PRES", "DEWP", "WSPM", "wd"]]
    past, week = (X["date"] < "2016-03").to_numpy(), X["date"].dt.strftime("%G-%V")
    model, weekly = (
        boosted().fit(X[past], y[past], env=env[past], cluster=each) for each in (None, week[past])
    )
    next_year = by_env((model.predict(X[~past]) - y[~past]) ** 2, env[~past])
    assert model.oob_risks_.max() == pytest.approx(weekly.oob_risks_.max(), rel=0.1)
    assert model.oob_risks_.max() == pytest.approx(next_year.max(), rel=0.2)
