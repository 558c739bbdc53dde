"""Data on which no weighted average of the environments' own models is robust."""

from argparse import Namespace
from collections.abc import Iterator
from typing import Any

from support.charts import panels
from support.common import Parser, Row, run_grid, save, show, summarise
from support.methods import fitted, forest, magging, plain, worst_test_risk

from maxrm.datasets import Simulation, make_magging_counterexample
from maxrm.plot import plot_fit


def fit_all(args: Namespace, seed: int, data: Simulation) -> dict[str, Any]:
    makers = {"plain forest": plain, "MaxRM forest": forest, "magging": magging}
    return {name: fitted(make(args, seed), data) for name, make in makers.items()}


def trial(args: Namespace, seed: int) -> Iterator[Row]:
    data = make_magging_counterexample(random_state=seed)
    for method, model in fit_all(args, seed, data).items():
        yield {"method": method, "worst MSE": worst_test_risk(model.predict, data)}
    yield {"method": "oracle", "worst MSE": worst_test_risk(data.oracle, data)}


def main() -> None:
    parser = Parser(__doc__)
    parser.add_size("repetitions", 20, 2, "draws of the data")
    parser.add_size("trees", 100, 3, "trees in a forest")
    args = parser.parse()
    rows = run_grid(trial, args, seed=range(args.repetitions))
    show("Worst test MSE, with 95% intervals", summarise(rows, "method", ["worst MSE"], 1))

    data = make_magging_counterexample(random_state=0)
    models = fit_all(args, 0, data) | {"oracle": data.oracle}
    figure, ax = panels(size=(8, 5.5))
    plot_fit(models, data.X_train, data.y_train, env=data.env_train, ax=ax)
    save(args, "magging_counterexample", rows, figure)


if __name__ == "__main__":
    main()
