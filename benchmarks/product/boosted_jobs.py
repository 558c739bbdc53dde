"""The boosted estimators on real jobs: other losses, a tariff, and groups that overlap.

"losses" sets each loss beside one early-stopped LightGBM fit under the same objective. "tariff" is
a monotone and balanced model of the Belgian claims. "overlap" gives the worst loss of any value of
any group column. The splits are those of boosted.py.
"""

from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gmean
from support.common import Parser, Row, run_grid, show
from support.contest import fit, is_installed, row_losses, timed, worst_and_pooled
from support.data import MOST_ROWS, SOURCES, WITH_CLASSES, Table, load_counts, load_table

from maxrm._risk.named import number_loss
from maxrm.losses import Quantile, Tweedie

_POSITIVE = ["california", "abalone", "wages", "houses", "turbine", "injury", "steel", "melbourne"]
_ANY = [*_POSITIVE, "wine", "bike", "flights", "beijing", "seoul"]
# By name: our risk, LightGBM's parameters, and the data sets.
LOSSES: dict[str, tuple[Any, Row, list[str]]] = {
    "mae": ("mae", {"objective": "l1"}, _ANY),
    "quantile 0.9": (Quantile(0.9), {"objective": "quantile", "alpha": 0.9}, _ANY),
    "gamma": ("gamma", {"objective": "gamma"}, _POSITIVE),
    "tweedie 1.5": (Tweedie(1.5), {"objective": "tweedie"}, ["bike", "claims", "steel", "injury"]),
    "poisson": ("poisson", {"objective": "poisson"}, ["bike", "claims"]),
}


def load_amounts(args: Namespace, name: str) -> Table:
    """With y itself where the other benchmarks take its logarithm, and claims as rates."""
    table = (load_counts if name == "claims" else load_table)(name, args.data)
    return table._replace(y=np.exp(table.y)) if SOURCES[name].logarithm else table


def judge(risk: Any, model: Any, test: Table) -> Row:
    return worst_and_pooled(number_loss(risk).row_losses(test.y, model.predict(test.X)), test)


def loss_trial(args: Namespace, case: tuple[str, str], seed: int) -> Iterator[Row]:
    (data, name), (risk, params, _) = case, LOSSES[case[1]]
    table = load_amounts(args, data)
    table = table.take(np.flatnonzero(table.y > 0)) if name == "gamma" else table
    train, test = table.sample(args.rows, seed).split(0.4, seed)
    fitting = partial(fit, train=train, seed=seed, classifies=False)
    model, seconds = timed(partial(fitting, "boosted", risk=risk))
    row = {"data": data, "loss": name, "seconds": seconds}
    row["squared"] = timed(partial(fitting, "boosted"))[1]
    models = {"robust": model, "plain": model.plain_}
    if is_installed("LightGBM"):
        models["LightGBM"] = timed(partial(fitting, "LightGBM", **params))[0]
    for method, each in models.items():
        losses = timed(partial(judge, risk, each, test))[0]
        row |= {f"{method} {figure}": loss for figure, loss in losses.items()}
    yield row


def losses(args: Namespace) -> None:
    cases = [(data, name) for name, (*_, sets) in LOSSES.items() for data in sets]
    cases = [("wine", "mae")] if args.quick else cases
    rows = run_grid(loss_trial, args, case=cases, seed=range(args.repetitions))
    means = rows.groupby(["data", "loss"], sort=False).mean(numeric_only=True)
    table = {"plain": means["plain pooled"], "time/mse": means["seconds"] / means["squared"]}
    table["worst/plain"] = means["robust worst"] / means["plain worst"]
    if "LightGBM pooled" in means:
        table["plain/LightGBM"] = means["plain pooled"] / means["LightGBM pooled"]
        table["worst/LightGBM"] = means["robust worst"] / means["LightGBM worst"]
    ratios = pd.DataFrame(table)
    show("Pooled test loss of plain_, and ratios", ratios)
    show("By loss", ratios.drop(columns="plain").groupby("loss", sort=False).agg([gmean, "max"]))


def tariff_trial(args: Namespace, seed: int) -> Iterator[Row]:
    table = load_counts("claims", args.data)
    train, test = (table.sample(args.rows, seed) if args.quick else table).split(0.4, seed)
    signs = [int(name == "bm") for name in train.X]
    fitting = partial(fit, train=train, seed=seed, classifies=False)
    model = timed(partial(fitting, "boosted", risk="poisson", monotonic_cst=signs))[0]
    models = {"boosted": model, "plain_": model.plain_}
    if is_installed("LightGBM"):
        rival = partial(fitting, "LightGBM", objective="poisson", monotone_constraints=signs)
        models["LightGBM"] = timed(rival)[0]
    for method, each in models.items():
        total = np.sum(test.weight * each.predict(test.X)) / np.sum(test.weight * test.y)
        yield {"method": method, "total": total} | judge("poisson", each, test)


def tariff(args: Namespace) -> None:
    rows = run_grid(tariff_trial, args, seed=range(args.repetitions))
    table = rows.groupby("method", sort=False)[["pooled", "worst", "total"]].mean()
    show("Test deviance, and predicted claims over true ones, all times 100", 100 * table)


def overlap_trial(args: Namespace, data: str, seed: int) -> Iterator[Row]:
    train, test = load_table(data, args.data).sample(args.rows, seed).split(0.4, seed)

    def groups(part: Table) -> pd.DataFrame:
        return part.X[[*SOURCES[data].groups]].astype(str).assign(env=part.env)

    train = train._replace(env=groups(train))
    fitting = partial(fit, "boosted", train, seed, classifies=data in WITH_CLASSES)
    models = {"overlap": timed(partial(fitting, overlap=True))[0], "crossed": timed(fitting)[0]}
    row = {}
    for method, model in (models | {"plain": models["overlap"].plain_}).items():
        by_row = timed(partial(row_losses, model, test))[0]
        margins = [test._replace(env=column.to_numpy()) for _, column in groups(test).items()]
        row[method] = max(worst_and_pooled(by_row, each)["worst"] for each in margins)
    yield row


def overlap(args: Namespace) -> None:
    sets = ["heart"] if args.quick else [name for name, x in SOURCES.items() if x.groups]
    rows = run_grid(overlap_trial, args, data=sets, seed=range(args.repetitions))
    means = rows.groupby("data", sort=False).mean()
    table = pd.DataFrame({f"over {x}": means["overlap"] / means[x] for x in ("crossed", "plain")})
    table.loc["geometric mean"] = table.apply(gmean)
    show("The worst margin's test loss with overlap=True", table)


TABLES = {"losses": losses, "tariff": tariff, "overlap": overlap}


def main() -> None:
    parser = Parser(__doc__, data=True)
    parser.add_size("repetitions", 3, 1, "splits of each data set")
    parser.add_size("rows", MOST_ROWS, 1500, "the most rows of a data set, except for the tariff")
    parser.add_argument("--tables", nargs="+", choices=TABLES, default=[*TABLES])
    args = parser.parse()
    for name in args.tables:
        TABLES[name](args)


if __name__ == "__main__":
    main()
