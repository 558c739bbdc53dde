"""Real data sets with an environment column. docs/results.md gives their sources."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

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
    file: str
    target: str
    env: str
    not_features: tuple[str, ...] = ()  # they give away the target or the environment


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
}


def read(name: str, path: Path) -> pd.DataFrame:
    """Read all columns of a data set from `path`, its file or the folder that holds it."""
    source = SOURCES[name]
    file = path if path.is_file() else path / source.file
    if not file.is_file():
        hint = " benchmarks/build_california.py makes it." if name == "california" else ""
        raise SystemExit(f"Data not found: no {source.file} at {path}; see --data.{hint}")
    frame = pd.read_csv(file, na_values="?")
    if missing := {source.target, source.env, *source.not_features} - set(frame):
        raise SystemExit(f"{file} is not the {name} data: it lacks the columns {sorted(missing)}.")
    return frame[frame["County"].isin(COUNTIES)] if name == "california" else frame


def load(name: str, path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return ``X, y, env`` of one of `SOURCES`. Only "crime" has missing values."""
    source, frame = SOURCES[name], read(name, path)
    features = frame.drop(columns=[source.target, source.env, *source.not_features])
    return (
        np.ascontiguousarray(features, dtype=np.float64),
        frame[source.target].to_numpy(dtype=np.float64),
        np.array(frame[source.env].tolist()),
    )
