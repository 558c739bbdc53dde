"""The README's picture, and the worst against the pooled MSE as robustness goes from 0 to 1."""

import pandas as pd
from support.charts import panels
from support.common import Parser, save, show
from support.methods import fitted, forest, plain
from tqdm.auto import tqdm

from maxrm.datasets import make_piecewise_linear
from maxrm.metrics import env_risks
from maxrm.plot import plot_env_risks, plot_fit, plot_robustness


def main() -> None:
    parser = Parser(__doc__, jobs=False)
    parser.add_size("trees", 100, 3, "trees in a forest")
    args = parser.parse()
    data = make_piecewise_linear(1000, n_test_per_env=5000, shared_X=True, random_state=0)
    makers = {"plain forest": plain, "MaxRM forest": forest}
    models = {name: fitted(make(args, 0), data) for name, make in tqdm(makers.items())}
    table = pd.DataFrame(
        {
            name: env_risks(data.y_test, model.predict(data.X_test), env=data.env_test)
            for name, model in models.items()
        }
    ).rename_axis("environment")
    show("Test MSE", table)

    figure, (left, right) = panels(1, 2, size=(12, 3.7), width_ratios=[5, 4])
    plot_fit(models, data.X_train, data.y_train, env=data.env_train, ax=left)
    left.set_title("Three environments disagree")
    plot_env_risks(models, data.X_test, data.y_test, env=data.env_test, ax=right)
    right.set(title="MaxRM lowers the worst one's error", ylabel="test MSE")
    save(args, "overview", table.reset_index(), figure)

    figure, ax = panels()
    plot_robustness(forest(args, 0), data.X_train, data.y_train, env=data.env_train, ax=ax)
    save(args, "robustness", figure=figure)


if __name__ == "__main__":
    main()
