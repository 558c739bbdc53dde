"""Columns of dates and durations are numbers of days, in any container, unit or zone."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from cases import tree
from numpy.testing import assert_allclose, assert_array_equal

# Every 7 hours and a bit, across 1970 and several changes of the clock, with one gap.
STAMPS = pd.Series(pd.date_range("1969-11-01", "1970-03-01", freq="421min").as_unit("us"))
STAMPS = pd.concat([STAMPS, STAMPS + pd.DateOffset(years=51, months=4)], ignore_index=True)
STAMPS[3] = pd.NaT
ZONED = STAMPS.dt.tz_localize("UTC").dt.tz_convert("Europe/Zurich")
SPANS = STAMPS - pd.Timestamp("1970-01-05")
Y = np.arange(len(STAMPS), dtype=float)
EPOCH, DAY = pd.Timestamp("1970-01-01"), pd.Timedelta(days=1)

CONTAINERS = {
    "pandas": lambda frame: frame,
    "seconds": lambda frame: frame.assign(t=frame["t"].dt.as_unit("s")),
    "nanoseconds": lambda frame: frame.assign(t=frame["t"].dt.as_unit("ns")),
    "objects": lambda frame: frame.astype(object),
    "categorical": lambda frame: frame.astype("category"),
    "backed by Arrow": lambda frame: pa.table(frame).to_pandas(types_mapper=pd.ArrowDtype),
    "polars": pl.from_pandas,
    "arrow": pa.table,
    "numpy": lambda frame: frame.to_numpy(),
}


def fit(X, **params):
    return tree("pooled", **params).fit(X, Y[: len(X)])


def frame_of(column):
    return pd.DataFrame({"t": column})


@pytest.mark.parametrize("convert", CONTAINERS.values(), ids=CONTAINERS)
@pytest.mark.parametrize(
    ("column", "days", "kind", "zone"),
    [
        (STAMPS, (STAMPS - EPOCH) / DAY, "date", None),
        (ZONED, (ZONED.dt.tz_localize(None) - EPOCH) / DAY, "date", "Europe/Zurich"),
        (SPANS, SPANS / DAY, "duration", None),
    ],
    ids=["naive", "zoned", "durations"],
)
def test_every_container_gives_the_same_days(column, days, kind, zone, convert):
    X = convert(frame_of(column))
    model = pickle.loads(pickle.dumps(fit(X)))
    assert (model._columns.dates[0].kind, model._columns.dates[0].zone) == (kind, zone)
    assert_allclose(model._read_rows(X)[:, 0], days, rtol=0, atol=1e-10)
    assert_array_equal(model._read_rows(X), fit(frame_of(column))._read_rows(frame_of(column)))
    assert_array_equal(
        model.predict(X), fit(days.to_numpy()[:, None]).predict(days.to_numpy()[:, None])
    )


@pytest.mark.parametrize("convert", [lambda frame: frame, pa.table, pl.from_pandas])
def test_plain_dates_periods_and_times_of_day(convert):
    frame = pd.DataFrame(
        {
            "day": [datetime.date(1970, 1, 3), None, datetime.date(1969, 12, 31)],
            "month": pd.PeriodIndex(["1970-02", None, "1971-01"], freq="M"),
            "clock": [datetime.time(6), None, datetime.time(18)],
        }
    )
    X = convert(frame)
    assert_array_equal(fit(X)._read_rows(X), [[2, 31, 0.25], [np.nan] * 3, [-1, 365, 0.75]])


@pytest.mark.parametrize("zone", ["Asia/Kolkata", "dateutil/America/New_York", "-03:30", "UTC"])
def test_later_dates_are_converted_to_the_zone_of_fit(zone):
    own = ZONED.dt.tz_convert(zone)
    days = fit(frame_of(own))._read_rows(frame_of(ZONED))[:, 0]
    # pandas 3.0 cannot read the clock of a dateutil zone, so the reference takes the same by name.
    clock = own.dt.tz_convert(zone.removeprefix("dateutil/")) if "dateutil" in str(zone) else own
    assert_allclose(days, (clock.dt.tz_localize(None) - EPOCH) / DAY, rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("in_fit", "later", "message"),
    [
        (STAMPS, ZONED, "without a time zone in fit, but now holds dates with a"),
        (ZONED, STAMPS, "with a time zone in fit, but now holds dates without"),
        (STAMPS, SPANS, "now holds durations"),
        (STAMPS, STAMPS.astype(str), "now holds text"),
        (STAMPS, Y, "now holds numbers"),
        (Y, STAMPS, "held numbers in fit, but now holds dates"),
    ],
)
def test_another_kind_of_column_is_refused_at_predict(in_fit, later, message):
    with pytest.raises(ValueError, match=f"Column 't' of X .*{message}"):
        fit(frame_of(in_fit)).predict(frame_of(later))


@pytest.mark.parametrize("gap", [None, np.nan, pd.NaT])
def test_a_row_without_its_date_may_have_any_type(gap):
    assert np.isnan(fit(frame_of(ZONED))._read_rows(frame_of([gap]))).all()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([STAMPS[0], ZONED[0]], "with and without a time zone"),
        ([STAMPS[0], "soon"], "'soon' in row 1"),
        ([SPANS[0], 3], "3 in row 1"),
    ],
)
def test_mixed_columns_are_refused(values, message):
    with pytest.raises(ValueError, match=f"Column 't' of X mixes .*{message}"):
        fit(frame_of(pd.Series(values, dtype=object)))


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_a_library_may_probe_the_model_with_a_row_of_zeros():
    X = frame_of(ZONED[:40]).assign(ward=["lung", "skin"] * 20, x=Y[:40])
    model = fit(X)
    expected = model.predict(X[:1].assign(t=None, ward=None, x=0))
    assert_array_equal(model.predict(np.zeros((1, 3))), expected)
    with pytest.raises(ValueError, match="now holds numbers"):
        model.predict(np.ones((1, 3)))


def test_dates_may_be_listed_as_categories():
    X = frame_of(pd.to_datetime(["2021-03-01", "2021-04-01"] * 5))
    assert fit(X, categorical_features=["t"])._columns.levels(0) == ["2021-03-01", "2021-04-01"]
