"""The boosted estimators' loss and time on real data, beside other libraries and another release.

Each data set is cut to 15,000 random rows, and a random 40% of them, or of their clusters, is the
test set. A rival that is not installed is left out.
"""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import gmean
from support.charts import panels
from support.common import Parser, Row, run_grid, save, show
from support.contest import RIVALS, is_installed, measure
from support.data import ALL_SETS, MOST_ROWS, NEWEST, WITH_CLASSES, load_table
from support.other_release import in_release

METHODS = ["boosted", "release", *RIVALS]
FIGURES = ["worst", "pooled", "fit", "predict"]


def trial(args: Namespace, data: str, seed: int, method: str) -> Iterator[Row]:
    train, test = load_table(data, args.data).sample(args.rows, seed).split(0.4, seed)
    job = measure, method, data in WITH_CLASSES, seed, train, test
    yield in_release(args.release, *job) if method == "release" else job[0](*job[1:])


def by_set(means: pd.DataFrame) -> pd.DataFrame:
    """The boosted model's means over the splits, and their ratios to the others'."""
    ours, others = means.loc["boosted"], means.index.get_level_values("method")
    table = {"worst": ours["worst"]}
    for figure in ("worst", "pooled"):
        table[f"{figure}/plain"] = ours[figure] / ours[f"plain {figure}"]
        table[f"oob {figure}/test"] = ours[f"oob {figure}"] / ours[figure]
    for other in ("release", "LightGBM"):
        for figure in FIGURES[:3] if other in others else ():
            table[f"{figure}/{other}"] = ours[figure] / means.loc[other][figure]
    return pd.DataFrame(table | {"seconds": ours["fit"], "MB": ours["MB"]})


def with_summaries(table: pd.DataFrame) -> pd.DataFrame:
    is_newest = table.index.isin(NEWEST)
    groups = {"all": table, "older": table[~is_newest], "newest": table[is_newest]}
    rows = {f"geometric mean, {name}": x.apply(gmean) for name, x in groups.items() if len(x)}
    summaries = pd.DataFrame(rows | {"highest": table.max()}).T.drop(columns="worst")
    return pd.concat([table, summaries])


def by_method(means: pd.DataFrame) -> pd.DataFrame:
    """Geometric means over the data sets of each figure over LightGBM's."""
    figures = {
        method: own.droplevel("method") for method, own in means.groupby("method", sort=False)
    }
    plain = figures["boosted"][["plain worst", "plain pooled"]].set_axis(FIGURES[:2], axis=1)
    figures["boosted, plain_"] = plain.reindex(columns=FIGURES)
    base = figures["LightGBM"][FIGURES]
    return pd.DataFrame({name: (x[FIGURES] / base).apply(gmean) for name, x in figures.items()}).T


def draw(ratios: pd.DataFrame) -> Figure:
    figure, ax = panels(size=(6.4, 4.0))
    points = ratios.drop(index="release", errors="ignore")[["worst", "fit"]].dropna()
    for method, (worst, fit) in points.iterrows():
        ax.scatter(fit, worst, s=60, color="C1" if method == "boosted" else "C0")
        name = "maxrm" if method == "boosted" else method
        # Labels stand on the left of their points, except the last, which has room on its right.
        shift, side = (7, "left") if fit == points["fit"].max() else (-7, "right")
        place = {"xytext": (shift, 0), "textcoords": "offset points", "ha": side, "va": "center"}
        ax.annotate(name, (fit, worst), **place)
    ax.set_xscale("log")
    ax.set_xticks([1, 2, 5, 10, 20], ["1", "2", "5", "10", "20"])
    ax.set(xlabel="Fit time over LightGBM's", ylabel="Worst environment's loss over LightGBM's")
    ax.margins(0.25, 0.1)
    ax.spines[["top", "right"]].set_visible(False)
    return figure


def main() -> None:
    parser = Parser(__doc__, data=True)
    parser.add_size("repetitions", 5, 1, "splits of each data set")
    parser.add_size("rows", MOST_ROWS, 1500, "the most rows of a data set")
    parser.add_argument("--sets", nargs="+", choices=ALL_SETS, metavar="NAME")
    parser.add_argument("--methods", nargs="+", choices=METHODS, metavar="NAME")
    parser.add_argument("--release", type=Path, metavar="DIR", help="where another maxrm is built")
    parser.add_argument("--resume", action="store_true", help="add to the results of earlier runs")
    args = parser.parse()
    methods = args.methods or (METHODS[:3] if args.quick else METHODS)
    methods = [
        each for each in methods if is_installed(each) and (args.release or each != "release")
    ]
    sets = args.sets or (["wine", "heart"] if args.quick else ALL_SETS)

    rows = run_grid(trial, args, data=sets, seed=range(args.repetitions), method=methods)
    if args.resume and (earlier := args.output / "boosted_sets.csv").exists():
        rows = pd.concat([pd.read_csv(earlier), rows])
        rows = rows.drop_duplicates(["data", "seed", "method"], keep="last")
    save(args, "boosted_sets", rows)
    means = rows.groupby(["method", "data"], sort=False).mean(numeric_only=True)
    if "boosted" not in set(rows["method"]):
        return
    show("The boosted estimators", with_summaries(by_set(means)))
    if "LightGBM" in set(rows["method"]):
        show("Over one LightGBM fit, as geometric means", ratios := by_method(means))
        save(args, "loss_and_time", figure=draw(ratios))


if __name__ == "__main__":
    main()
