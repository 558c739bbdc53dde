"""California housing: how well each county predicts each other one, and a map of the folds.

A plain forest is trained on each county alone. On that county itself its MSE is out of bag.
"""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from support.charts import panels
from support.common import Parser, Row, run_grid, save, show
from support.counties import california
from support.data import COUNTIES, COUNTY_FOLDS, read
from support.methods import plain

from maxrm.metrics import env_risks


def trial(args: Namespace, train: str) -> Iterator[Row]:
    counties = california(args)
    own = counties.take(counties.env == train)
    model = own.fit(plain(args, 0, oob_score=True))
    risks = env_risks(counties.y, model.predict(counties.X), env=counties.env)
    risks[train] = model.oob_risks_[0]
    for test in COUNTIES:
        yield {"test": test, "MSE": risks[test]}


def heat_map(matrix: pd.DataFrame) -> Figure:
    figure, ax = panels(size=(9, 8))
    figure.colorbar(ax.imshow(matrix, cmap="Reds", vmin=0), label="MSE", shrink=0.8)
    ax.set_xticks(range(len(matrix)), matrix.columns, rotation=90)
    ax.set_yticks(range(len(matrix)), matrix.index)
    for edge in np.cumsum([len(fold) for fold in COUNTY_FOLDS.values()])[:-1] - 0.5:
        ax.axhline(edge, color="black", linewidth=0.6)
        ax.axvline(edge, color="black", linewidth=0.6)
    ax.set(xlabel="tested on", ylabel="trained on", title="Lines divide the folds, I to V")
    return figure


def fold_map(frame: pd.DataFrame) -> Figure:
    figure, ax = panels(size=(6.5, 6.5))
    for fold, names in COUNTY_FOLDS.items():
        points = frame[frame["County"].isin(names)]
        ax.scatter(points["Longitude"], points["Latitude"], 5, lw=0, label=f"fold {fold}")
    aspect = 1 / np.cos(np.radians(frame["Latitude"].mean()))
    ax.set(xlabel="longitude", ylabel="latitude", aspect=aspect)
    ax.legend(markerscale=3)
    return figure


def main() -> None:
    parser = Parser(__doc__, data=True)
    parser.add_size("trees", 100, 25, "trees in a forest")
    args = parser.parse()
    rows = run_grid(trial, args, train=COUNTIES)
    matrix = rows.pivot_table("MSE", "train", "test").loc[COUNTIES, COUNTIES]
    from_others = matrix.mask(np.eye(len(matrix), dtype=bool)).mean()
    table = pd.DataFrame({"own forest": np.diag(matrix), "other forests, mean": from_others})
    show("MSE in each county", table.sort_values("other forests, mean", ascending=False))
    save(args, "california_counties", rows, heat_map(matrix))
    save(args, "california_folds", figure=fold_map(read("california", args.data)))


if __name__ == "__main__":
    main()
