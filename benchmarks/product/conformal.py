"""The worst environment's coverage at a nominal 90%, beside MAPIE and quantile-forest.

Each split takes 15,000 rows of a data set and tests on a random 40% of them. The methods:

  fit              IntervalRegressor or SetClassifier with its defaults, on all training rows
  fit, env given   the same model, told each test row's environment
  constant         its predictions, with the largest environment threshold of the plain errors
  calibrate        fitted on three quarters of the training rows, and calibrated on the others
  MAPIE            its split method, on that fitted estimator and those calibration rows
  quantile-forest  the 5% and 95% quantiles of a forest of 50 trees
  by chance        what the test rows would show if every environment's coverage were exactly 90%

Widths are given over those of "constant", and the sizes of sets over MAPIE's. A rival that is not
installed is left out. --splits 1 gives a first look in under two minutes.

Then three series in time are fitted up to a date, with no argument but env, and tested after it.
"""

# Annotations stay text, as a worker process is not sent the names in those of an inner class.
from __future__ import annotations

import math
import time
import warnings
from argparse import Namespace
from collections.abc import Iterator
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd
from support.common import Parser, Row, run_grid, save, show
from support.data import CLASSIFICATION, MOST_ROWS, REGRESSION, SETTLED_ON, Table, load_table

from maxrm import MaxRMBoostedForestClassifier, MaxRMBoostedForestRegressor
from maxrm.conformal import IntervalRegressor, SetClassifier
from maxrm.exceptions import MaxRMWarning
from maxrm.metrics import coverage_report

COVERAGE = 0.9
DEFAULTS = {
    IntervalRegressor: MaxRMBoostedForestRegressor,
    SetClassifier: MaxRMBoostedForestClassifier,
}
# The file, the target, the environment, the columns to leave out, and the first date of the test.
FORECASTS = {
    "seoul": ("seoul_temperature.csv", "Next_Tmax", "station", ["day"], "2017-01-01"),
    "steel": ("steel_energy.csv", "Usage_kWh", "Load_Type", ["day"], "2018-10-01"),
    "beijing": ("beijing_air.csv", "NO2", "station", ["No"], "2016-03-01"),
}
Regions = Iterator[tuple[str, np.ndarray]]


def fit_timed(kind: type, train: Table, seed: int) -> tuple[Any, Row]:
    """The model, and the seconds of its fit and of the wrapped estimator's own, inside it."""
    seconds = {}

    class Timed(DEFAULTS[kind]):
        def fit(self, X: Any, y: Any, *, env: Any) -> Any:
            start = time.perf_counter()
            super().fit(X, y, env=env)
            seconds.setdefault("own seconds", time.perf_counter() - start)
            return self

    start = time.perf_counter()
    model = kind(Timed(), coverage=COVERAGE, random_state=seed).fit(train.X, train.y, env=train.env)
    return model, seconds | {"seconds": time.perf_counter() - start}


def regions_of(model: Any, X: pd.DataFrame, env: Any = None) -> np.ndarray:
    predict = model.predict_set if isinstance(model, SetClassifier) else model.predict_interval
    return predict(X, env=env)


def constant_intervals(model: IntervalRegressor, train: Table, X: pd.DataFrame) -> np.ndarray:
    errors, largest = np.abs(train.y - model.estimator_.oob_prediction_), 0.0
    for label in np.unique(train.env):
        own = np.sort(errors[train.env == label])
        if (rank := math.ceil((len(own) + 1) * COVERAGE)) <= len(own):
            largest = max(largest, own[rank - 1])
    return model.predict(X)[:, None] + [-largest, largest]


def with_rows_set_aside(kind: type, train: Table, X: pd.DataFrame, seed: int) -> Regions:
    train, aside = train.split(0.25, seed)
    model = kind(coverage=COVERAGE, random_state=seed).fit(train.X, train.y, env=train.env)
    yield "calibrate", regions_of(model.calibrate(aside.X, aside.y, env=aside.env), X)
    if not find_spec("mapie"):
        return
    from mapie.classification import SplitConformalClassifier
    from mapie.regression import SplitConformalRegressor

    rival = SplitConformalClassifier if kind is SetClassifier else SplitConformalRegressor
    mapie = rival(model.estimator_, COVERAGE, prefit=True).conformalize(aside.X, aside.y)
    predict = mapie.predict_set if kind is SetClassifier else mapie.predict_interval
    yield "MAPIE", predict(X)[1][..., 0]


def quantile_forest(train: Table, test: Table, seed: int) -> np.ndarray:
    from quantile_forest import RandomForestQuantileRegressor

    forest = RandomForestQuantileRegressor(
        50, min_samples_leaf=5, max_features=0.5, random_state=seed
    )
    tail = (1 - COVERAGE) / 2
    X, X_test = (np.nan_to_num(each.numbers(), nan=-1e9) for each in (train, test))
    return forest.fit(X, train.y).predict(X_test, quantiles=[tail, 1 - tail])


def worst_fifth(y: np.ndarray, prediction: np.ndarray, bounds: np.ndarray) -> float:
    """The lowest coverage in any fifth of the rows, by their predictions."""
    fifth = prediction.argsort().argsort() * 5 // len(y)
    return coverage_report(y, bounds, env=fifth)["coverage"][0]


def load_series(args: Namespace, data: str) -> tuple[Table, Table]:
    """The rows before a date, and those after it."""
    file, target, env, left_out, start = FORECASTS[data]
    frame = pd.read_csv(args.data / file, na_values="?").rename(columns={"Date": "date"})
    if "date" not in frame:
        parts = ["year", "month", "day", "hour"]
        frame = frame.assign(date=pd.to_datetime(frame[parts])).drop(columns=parts)
    frame["date"] = pd.to_datetime(frame["date"])
    X = frame.drop(columns=[target, env, *left_out])
    table, is_past = Table(X, frame[target].to_numpy(), frame[env].to_numpy()), X["date"] < start
    return table.take(np.flatnonzero(is_past)), table.take(np.flatnonzero(~is_past))


def forecast(args: Namespace, data: str) -> Iterator[Row]:
    train, test = load_series(args, data)
    if args.quick:
        train = train.sample(args.rows, 0)
    model = IntervalRegressor(coverage=COVERAGE, random_state=0).fit(
        train.X, train.y, env=train.env
    )
    for method, env in (("fit", None), ("fit, env given", test.env)):
        report = coverage_report(test.y, model.predict_interval(test.X, env=env), env=test.env)
        pooled = np.average(report["coverage"], weights=report["rows"])
        yield {"method": method, "pooled": pooled, "worst": report["coverage"][0]}


def trial(args: Namespace, data: str, seed: int) -> Iterator[Row]:
    train, test = load_table(data, args.data).sample(args.rows, seed).split(0.4, seed)
    kind = SetClassifier if data in CLASSIFICATION else IntervalRegressor
    with warnings.catch_warnings():
        # An environment too small for a threshold of its own is still judged below.
        warnings.simplefilter("ignore", MaxRMWarning)
        warnings.filterwarnings("ignore", module="mapie")  # it tries the model on a bare array
        model, seconds = fit_timed(kind, train, seed)
        regions = {"fit": regions_of(model, test.X)}
        regions["fit, env given"] = regions_of(model, test.X, test.env)
        regions |= with_rows_set_aside(kind, train, test.X, seed)
    if kind is IntervalRegressor:
        regions["constant"] = constant_intervals(model, train, test.X)
        if find_spec("quantile_forest"):
            regions["quantile-forest"] = quantile_forest(train, test, seed)

    classes = getattr(model, "classes_", None)
    for method, found in regions.items():
        report = coverage_report(test.y, found, env=test.env, classes=classes)
        size = np.average(report["width" if classes is None else "size"], weights=report["rows"])
        row = {"method": method, "worst": report["coverage"][0], "size": size}
        if classes is None:
            row["fifth"] = worst_fifth(test.y, model.predict(test.X), found)
        yield row | (seconds if method == "fit" else {})
    sizes = np.array(report["rows"])
    hits = np.random.default_rng(seed).binomial(sizes, COVERAGE, (1000, len(sizes)))
    yield {"method": "by chance", "worst": (hits / sizes).min(axis=1).mean()}


def results_of(args: Namespace, data: str) -> pd.DataFrame:
    """One set's trials, which are saved apart so that a run can be resumed."""
    name = f"conformal_{data}"
    if args.resume and (args.output / f"{name}.csv").is_file():
        return pd.read_csv(args.output / f"{name}.csv")
    rows = run_grid(trial, args, data=[data], seed=range(args.splits))
    save(args, name, rows)
    return rows


def summarise_task(title: str, rows: pd.DataFrame, reference: str) -> None:
    means = rows.groupby(["data", "method"], sort=False).mean()
    worst, size = (means[name].unstack(sort=False) for name in ("worst", "size"))
    fits = means.xs("fit", level="method")
    times = fits["seconds"] / fits["own seconds"]
    tables = {
        "worst environment's coverage": worst,
        f"mean size over that of {reference!r}": size.div(size[reference], axis=0).drop(
            columns="by chance"
        ),
        "time of fit": fits[["seconds"]].assign(**{"over the estimator's own": times}),
    }
    if "fifth" in fits and fits["fifth"].notna().any():
        tables["lowest coverage in a fifth of the predictions"] = fits[["fifth"]]
    is_settled = worst.index.isin(SETTLED_ON)
    parts = {"settled on": is_settled, "kept aside": ~is_settled, "all": slice(None)}
    for name, table in tables.items():
        footer = {f"mean, {part}": table[sets].mean() for part, sets in parts.items()}
        footer |= {"least": table.min(), "most": table.max()}
        show(f"{title}: {name}", pd.concat([table, pd.DataFrame(footer).T]))


def main() -> None:
    parser = Parser(__doc__, data=True)
    parser.add_argument("--sets", nargs="+", choices=REGRESSION + CLASSIFICATION, metavar="NAME")
    parser.add_argument("--series", nargs="*", choices=FORECASTS, help="the series in time")
    parser.add_argument("--resume", action="store_true", help="reuse the sets that were saved")
    parser.add_size("splits", 5, 1, "random splits")
    parser.add_size("rows", MOST_ROWS, 600, "rows taken from each set")
    args = parser.parse()
    names = args.sets or (["wine", "adult"] if args.quick else REGRESSION + CLASSIFICATION)
    rows = pd.concat([results_of(args, name) for name in names])
    for title, sets, reference in [
        ("Intervals", REGRESSION, "constant"),
        ("Sets", CLASSIFICATION, "MAPIE" if (rows["method"] == "MAPIE").any() else "fit"),
    ]:
        if (chosen := rows["data"].isin(sets)).any():
            summarise_task(title, rows[chosen], reference)
    series = args.series
    if series is None:
        series = [] if args.sets else ["seoul"] if args.quick else [*FORECASTS]
    if series:
        forecasts = run_grid(forecast, args, data=series)
        save(args, "conformal_forecasts", forecasts)
        show("Forecasts: coverage", forecasts.set_index(["data", "method"]))


if __name__ == "__main__":
    main()
