"""Real data sets with an environment column. docs/results.md gives their sources."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.model_selection import GroupShuffleSplit, train_test_split

# The 25 largest counties, in five groups of neighbours.
COUNTY_FOLDS = {
    "I": ["Solano", "Sonoma", "Contra Costa", "Marin", "San Francisco"],
    "II": ["San Joaquin", "Sacramento", "Butte", "Placer", "Stanislaus"],
    "III": ["Alameda", "Santa Clara", "San Mateo", "Monterey", "Santa Cruz"],
    "IV": ["Fresno", "Santa Barbara", "Ventura", "Tulare", "Kern"],
    "V": ["Los Angeles", "Orange", "Riverside", "San Bernardino", "San Diego"],
}
COUNTIES = [county for fold in COUNTY_FOLDS.values() for county in fold]


class Source(NamedTuple):
    """A file, and the roles of its columns."""

    file: str
    target: str
    env: str
    not_features: tuple[str, ...] = ()  # they give away the target or the environment
    logarithm: bool = False  # whether the target is the column's logarithm
    dates: tuple[str, ...] = ()  # they become numbers of days
    cluster: str | None = None
    groups: tuple[str, ...] = ()  # further columns that divide the rows as the environment does


SOURCES = {
    "california": Source(
        "california_housing.csv", "MedHouseVal", "County", ("Latitude", "Longitude")
    ),
    "bike": Source(
        "bike_sharing_hour.csv",
        "cnt",
        "season",
        ("casual", "registered", "instant", "dteday", "mnth"),
    ),
    "wine": Source("wine_quality.csv", "quality", "color"),
    "abalone": Source("abalone.csv", "Rings", "Sex"),
    "parkinsons": Source(
        "parkinsons_telemonitoring.csv", "total_UPDRS", "subject#", ("motor_UPDRS", "age", "sex")
    ),
    "crime": Source(
        "communities_crime.csv",
        "ViolentCrimesPerPop",
        "state",
        ("county", "community", "communityname", "fold"),
    ),
    "beijing": Source("beijing_air.csv", "NO2", "station", ("No",)),
    "wages": Source("gss_wages.csv", "realrinc", "occrecode", ("occ10",), logarithm=True),
    "flights": Source(
        "nyc_flights.csv",
        "arr_delay",
        "carrier",
        ("year", "arr_time", "air_time", "tailnum", "flight"),
    ),
    "houses": Source("king_county_houses.csv", "price", "zipcode", logarithm=True),
    "turbine": Source("gas_turbine.csv", "NOX", "year"),
    "claims": Source("belgian_claims.csv", "nclaims", "province"),
    "injury": Source("injury_claims.csv", "AggClaim", "InjType1", logarithm=True),
    "adult": Source("adult.csv", "income", "race", ("fnlwgt",)),
    "bank": Source("bank_marketing.csv", "y", "month", ("duration",)),
    "crash": Source(
        "crash_injury.csv", "injSeverity", "dvcat", ("dead", "weight", "caseid", "abcat")
    ),
    "dutch": Source("dutch_census.csv", "occupation", "sex"),
    "electricity": Source("electricity.csv", "class", "season"),
    "coupons": Source("coupons.csv", "Y", "coupon"),
    "cover": Source("cover_type.csv", "Cover_Type", "wilderness"),
    "shelter": Source("shelter_outcomes.csv", "OutcomeType", "AnimalType", dates=("date",)),
    "credit": Source("credit_default.csv", "default_payment_next_month", "EDUCATION"),
    "support": Source("support_study.csv", "hospdead", "dzgroup"),
}
_NAMES = [name for name in SOURCES if name != "crime"]  # some of its environments have one row
REGRESSION, CLASSIFICATION = _NAMES[: _NAMES.index("adult")], _NAMES[_NAMES.index("adult") :]

# Ten newer sets, mostly small, on which none of the booster's settings were tuned.
NEWEST = {
    "seoul": Source(
        "seoul_temperature.csv", "Next_Tmax", "station", dates=("Date",), cluster="day"
    ),
    "steel": Source(
        "steel_energy.csv", "Usage_kWh", "Load_Type", (), False, ("date",), "day", ("WeekStatus",)
    ),
    "garment": Source(
        "garment_productivity.csv",
        "actual_productivity",
        "team",
        dates=("date",),
        groups=("department",),
    ),
    "melbourne": Source(
        "melbourne_houses.csv", "Price", "Regionname", (), True, ("Date",), groups=("Type",)
    ),
    "coffee": Source(
        "coffee_quality.csv",
        "Total_Cup_Points",
        "Country_of_Origin",
        dates=("graded",),
        cluster="owner",
    ),
    "heart": Source("heart_hospitals.csv", "disease", "hospital", groups=("sex",)),
    "shoppers": Source("online_shoppers.csv", "Revenue", "Month", groups=("Region", "VisitorType")),
    "university": Source(
        "open_university.csv", "final_result", "region", groups=("gender", "age_band", "disability")
    ),
    "dropout": Source("student_dropout.csv", "Target", "Course", groups=("Gender", "age_band")),
    "cannabis": Source("cannabis_use.csv", "cannabis", "country", groups=("sex", "age")),
}
ALL_SETS = [*_NAMES, *NEWEST]
WITH_CLASSES = [*CLASSIFICATION, *ALL_SETS[ALL_SETS.index("heart") :]]
SOURCES |= NEWEST

COUNTS = {"bike": None, "claims": "expo"}  # with the column of the exposure

# Recipes are settled on these. The others are kept aside, to show how well a recipe carries over.
SETTLED_ON = [
    *("california", "bike", "wine", "wages", "houses", "turbine"),
    *("adult", "bank", "electricity", "cover", "support"),
]

# The comparisons of accuracy take this many rows at random.
MOST_ROWS = 15_000


class Table(NamedTuple):
    """Rows with their targets and environments."""

    X: pd.DataFrame
    y: np.ndarray
    env: np.ndarray
    weight: np.ndarray | None = None
    cluster: np.ndarray | None = None

    def take(self, rows: np.ndarray) -> "Table":
        X = self.X.iloc[rows] if isinstance(self.X, pd.DataFrame) else self.X[rows]
        return Table(X, *(None if x is None else x[rows] for x in self[1:]))

    def sample(self, n_rows: int, seed: int) -> "Table":
        if n_rows >= len(self.y):
            return self
        return self.take(np.random.default_rng(seed).choice(len(self.y), n_rows, replace=False))

    def split(self, fraction: float, seed: int) -> tuple["Table", "Table"]:
        """The other rows, then a random fraction of them. Clusters are kept whole."""
        if self.cluster is not None:
            splitter = GroupShuffleSplit(1, test_size=fraction, random_state=seed)
            rest, part = next(splitter.split(self.y, groups=self.cluster))
            return self.take(rest), self.take(part)
        rest, part = train_test_split(np.arange(len(self.y)), test_size=fraction, random_state=seed)
        return self.take(rest), self.take(part)

    def numbers(self) -> np.ndarray:
        """X for what takes no text: a level becomes its place in the alphabet."""
        text = self.X.select_dtypes("category")
        codes = {name: column.cat.codes.where(column.notna()) for name, column in text.items()}
        return np.ascontiguousarray(self.X.assign(**codes), dtype=np.float64)


def read(name: str, path: Path) -> pd.DataFrame:
    """Read all columns of a data set from `path`, its file or the folder that holds it."""
    source = SOURCES[name]
    file = path if path.is_file() else path / source.file
    if not file.is_file():
        hint = " benchmarks/paper/build_california.py makes it." if name == "california" else ""
        raise SystemExit(f"Data not found: no {source.file} at {path}; see --data.{hint}")
    frame = pd.read_csv(file, na_values="?", keep_default_na=name not in NEWEST)
    if missing := {source.target, source.env, *source.not_features} - set(frame):
        raise SystemExit(f"{file} is not the {name} data: it lacks the columns {sorted(missing)}.")
    return frame[frame["County"].isin(COUNTIES)] if name == "california" else frame


def load_table(name: str, path: Path, env: str | None = None) -> Table:
    """One of `SOURCES`, with its text as categories. ``env`` names another column for that role."""
    source, frame = SOURCES[name], read(name, path)
    env = env or source.env
    X = frame.drop(columns=[source.target, env, *source.not_features])
    cluster = None if source.cluster is None else np.array(X.pop(source.cluster).tolist())
    for column in source.dates:
        X[column] = (pd.to_datetime(X[column]) - pd.Timestamp(0)).dt.days
    X = X.astype(dict.fromkeys(X.select_dtypes(exclude=["number", "bool"]), "category"))
    y = np.array(frame[source.target].tolist())
    y = np.log(y) if source.logarithm else y
    return Table(X, y, np.array(frame[env].tolist()), cluster=cluster)


def load_counts(name: str, path: Path) -> Table:
    """One of `COUNTS`. Where there is an exposure, y is a rate and the exposure its weight."""
    X, y, env, *_ = load_table(name, path)
    if COUNTS[name] is None:
        return Table(X, y, env)
    exposure = X.pop(COUNTS[name]).to_numpy()
    return Table(X, y / exposure, env, exposure)


def load(name: str, path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return ``X, y, env`` as arrays of numbers and labels. Classes are numbered from 0."""
    table = load_table(name, path)
    y = np.unique(table.y, return_inverse=True)[1] if name in WITH_CLASSES else table.y
    return table.numbers(), y.astype(np.float64), table.env
