"""Build california_housing.csv, which the California benchmarks read.

Downloads the housing data through scikit-learn and adds each block group's county, from the US
Census Bureau's 2016 boundaries in the package plotly-geo. With --quick nothing is downloaded:
the counties of the file at --data are assigned again from its coordinates and compared.
"""

from importlib.resources import files

import numpy as np
import pandas as pd
import shapefile
from matplotlib.path import Path
from sklearn.datasets import fetch_california_housing
from support.common import Parser, save, show
from support.data import read
from tqdm.auto import tqdm

CALIFORNIA = "06"  # the state's FIPS code


def assign_counties(longitude: pd.Series, latitude: pd.Series) -> np.ndarray:
    """Return the county that holds each point, or "" where rounding has put it offshore."""
    points = np.column_stack([longitude, latitude])
    counties = np.full(len(points), "", dtype=object)
    boundaries = files("_plotly_geo") / "package_data" / "cb_2016_us_county_500k.shp"
    with shapefile.Reader(str(boundaries)) as reader:
        records = reader.records(fields=["STATEFP", "NAME"])
        for record in tqdm([record for record in records if record.STATEFP == CALIFORNIA]):
            shape = reader.shape(record.oid)
            in_box = (points >= shape.bbox[:2]) & (points <= shape.bbox[2:])
            near = np.flatnonzero(in_box.all(axis=1))
            # A point within an odd number of rings is on the mainland or an island, not in a hole.
            rings = np.split(np.array(shape.points), shape.parts[1:])
            depth = sum(Path(ring).contains_points(points[near]) for ring in rings)
            counties[near[depth % 2 == 1]] = record.NAME
    return counties


def main() -> None:
    args = Parser(__doc__, data=True, jobs=False).parse()
    if args.quick:
        frame = read("california", args.data)
        same = frame["County"] == assign_counties(frame["Longitude"], frame["Latitude"])
        print(
            f"{same.sum()} of the {len(frame)} rows in the 25 counties are assigned as in the file"
        )
        raise SystemExit(0 if same.all() else 1)
    frame = fetch_california_housing(as_frame=True).frame
    frame["County"] = assign_counties(frame["Longitude"], frame["Latitude"])
    show("Rows in the largest counties", frame["County"].replace("", None).value_counts().head(25))
    save(args, "california_housing", frame)
    print(f"Give the California benchmarks --data {args.output}")


if __name__ == "__main__":
    main()
