"""The methods that the experiments compare, with the paper's settings."""

from argparse import Namespace
from typing import Any

from support.common import Parser

from maxrm import MaxRMForestRegressor
from maxrm.baselines import GroupDRORegressor, MaggingRegressor
from maxrm.datasets import Simulation
from maxrm.metrics import max_risk

RISKS = ["mse", "nrw", "regret"]


def forest(args: Namespace, seed: int, **parameters: Any) -> MaxRMForestRegressor:
    parameters = {"min_samples_leaf": 30} | parameters
    return MaxRMForestRegressor(args.trees, random_state=seed, **parameters)


def plain(args: Namespace, seed: int, **parameters: Any) -> MaxRMForestRegressor:
    return forest(args, seed, strategy="pooled", **parameters)


def magging(args: Namespace, seed: int, risk: str = "mse", **parameters: Any) -> MaggingRegressor:
    return MaggingRegressor(plain(args, seed, **parameters), risk=risk, random_state=seed)


def add_network_options(parser: Parser, repetitions: int | None = None) -> None:
    """Add the options that `network` reads, and the number of repetitions that include it."""
    parser.add_argument(
        "--paper-network",
        action="store_true",
        help="give group DRO the paper's narrow layers and small steps, not this package's",
    )
    if repetitions is not None:
        parser.add_argument(
            "--network-repetitions",
            type=int,
            default=repetitions,
            metavar="N",
            help="train group DRO, which is slow, in the first N repetitions only; 0 for never "
            "(default: %(default)s)",
        )


def network(
    args: Namespace,
    seed: int,
    n_rows: int,
    risk: str = "mse",
    paper_layers: tuple[int, ...] = (4, 8, 16, 32, 8),
) -> GroupDRORegressor:
    model = GroupDRORegressor(risk=risk, random_state=seed)
    if args.paper_network:
        epoch = -(-n_rows // 128)
        model.set_params(
            hidden_layer_sizes=paper_layers,
            learning_rate=1e-3,
            mixture_step=1e-3,
            batch_size=128,
            max_iter=500 * epoch,
            n_iter_no_change=max(250, 20 * epoch),
        )
    return model.set_params(max_iter=10) if args.quick else model


def fitted(model: Any, data: Simulation) -> Any:
    return model.fit(data.X_train, data.y_train, env=data.env_train)


def worst_test_risk(predict: Any, data: Simulation, risk: str = "mse") -> float:
    """The regret is the true one: the MSE less the variance of the noise."""
    offsets = data.regret_offsets if risk == "regret" else None
    y_pred = predict(data.X_test)
    return max_risk(data.y_test, y_pred, env=data.env_test, risk=risk, offsets=offsets)
