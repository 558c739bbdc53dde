"""Train a ReLU network against the least favourable mixture of environments."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from sklearn import config_context
from sklearn.neural_network import MLPRegressor

from maxrm._data.splits import hold_out, rows_by_env
from maxrm._data.training import TrainingData
from maxrm._risk.objective import env_means
from maxrm._utils.types import Floats

CHECK_EVERY = 50  # steps between evaluations on all rows
# No environment falls further than this behind in log weight, so each can come back in time.
_MAX_LOG_RATIO = 12.0
# The running average gives the latest iterate the weight a / (a + step): it spans the last tenth.
_AVERAGING = 9


class Network(NamedTuple):
    """A ReLU network with one linear output."""

    coefs: list[Floats]
    intercepts: list[Floats]

    def predict(self, X: Floats) -> Floats:
        for coef, intercept in zip(self.coefs[:-1], self.intercepts[:-1], strict=True):
            X = np.maximum(X @ coef + intercept, 0)
        return (X @ self.coefs[-1] + self.intercepts[-1])[:, 0]

    def towards(self, other: "Network", share: float) -> "Network":
        coefs, intercepts = (
            [a + share * (b - a) for a, b in zip(mine, theirs, strict=True)]
            for mine, theirs in zip(self, other, strict=True)
        )
        return Network(coefs, intercepts)

    def env_mses(self, data: TrainingData) -> Floats:
        errors = (self.predict(data.X) - data.y) ** 2
        return env_means(errors, data.env, data.weight, len(data.envs))


class Checkpoint(NamedTuple):
    """The averaged network at some step, and how it does in each environment."""

    network: Network
    mixture: Floats
    step: int
    risks: Floats  # on the rows trained on
    optimism: Floats  # MSE on the validation rows minus that on the rows trained on

    def score(self, mixture: Floats) -> float:
        # The worst validation risk itself is so noisy that it stops training far too early.
        return float(self.risks.max() + mixture @ self.optimism)


@dataclass(frozen=True)
class Trainer:
    """The settings of ``GroupDRORegressor``. Every environment must have rows, none weightless."""

    hidden_layer_sizes: tuple[int, ...]
    alpha: float
    learning_rate: float
    mixture_step: float
    batch_size: int
    max_iter: int
    validation_fraction: float
    n_iter_no_change: int

    def train(
        self, data: TrainingData, offsets: Floats, rng: np.random.RandomState
    ) -> tuple[Checkpoint, int]:
        """Return the best checkpoint and the number of steps made."""
        by_env = rows_by_env(data.env, len(data.envs))
        shuffled = np.concatenate([rng.permutation(rows) for rows in by_env])
        held_out = hold_out(
            shuffled,
            data.env,
            data.cluster,
            lambda sizes: np.floor(self.validation_fraction * sizes),
        )
        # Clusters that cross environments could take all the rows of one.
        while len(emptied := np.setdiff1d(data.env, data.env[~held_out])):
            assert data.cluster is not None
            held_out &= ~np.isin(data.cluster, data.cluster[data.env == emptied[0]])
        training, validation = data.take(~held_out), data.take(held_out)

        best = None
        steps = islice(self._iterates(training, offsets, rng), self.max_iter)
        for step, (network, mixture) in enumerate(steps, 1):
            if step % CHECK_EVERY and step < self.max_iter:
                continue
            mses = network.env_mses(training)
            optimism = np.nan_to_num(network.env_mses(validation) - mses)
            latest = Checkpoint(network, mixture, step, mses - offsets, optimism)
            # Both under one mixture, so that the luck of the split cancels.
            if best is None or latest.score(mixture) < best.score(mixture):
                best = latest
            elif step - best.step >= self.n_iter_no_change:
                break
        assert best is not None
        return best, step

    def _iterates(
        self, data: TrainingData, offsets: Floats, rng: np.random.RandomState
    ) -> Iterator[tuple[Network, Floats]]:
        """Yield the running averages of the network and of the mixture, after every step."""
        n_envs = len(data.envs)
        per_env = -(-self.batch_size // n_envs)
        learner = MLPRegressor(
            hidden_layer_sizes=self.hidden_layer_sizes,
            alpha=self.alpha,
            learning_rate_init=self.learning_rate,
            batch_size=per_env * n_envs,
            shuffle=False,
            random_state=rng,
        )
        log_mixture = np.zeros(n_envs)
        mean_mixture = mixture = np.full(n_envs, 1 / n_envs)
        current = average = None
        for step, rows in enumerate(_batches(data, per_env, rng)):
            X, y = data.X[rows], data.y[rows]
            if current is not None:
                mses = ((current.predict(X) - y) ** 2).reshape(n_envs, per_env).mean(axis=1)
                log_mixture += self.mixture_step * (mses - offsets)
                log_mixture = np.maximum(log_mixture - log_mixture.max(), -_MAX_LOG_RATIO)
                mixture = np.exp(log_mixture) / np.exp(log_mixture).sum()
            _descend(learner, X, y, np.repeat(n_envs * mixture, per_env))
            current = Network(learner.coefs_, learner.intercepts_)
            share = _AVERAGING / (_AVERAGING + step)
            average = (average or current).towards(current, share)
            mean_mixture = mean_mixture + share * (mixture - mean_mixture)
            yield average, mean_mixture


def _batches(
    data: TrainingData, per_env: int, rng: np.random.RandomState
) -> Iterator[NDArray[np.intp]]:
    """Yield `per_env` rows of each environment in turn, drawn in proportion to their weights."""
    by_env = rows_by_env(data.env, len(data.envs))
    groups = [(rows, data.weight[rows] / data.weight[rows].sum()) for rows in by_env]
    while True:
        # Many batches at once, as each call of choice passes over all of the environment's rows.
        drawn = [rng.choice(rows, (CHECK_EVERY, per_env), p=share) for rows, share in groups]
        yield from np.hstack(drawn)


def _descend(learner: MLPRegressor, X: Floats, y: Floats, weight: Floats) -> None:
    """Make one Adam step."""
    checks_off = config_context(assume_finite=True, skip_parameter_validation=True)
    with checks_off, warnings.catch_warnings():
        # partial_fit turns Ctrl-C into this warning, after which training would go on.
        warnings.filterwarnings("error", "Training interrupted by user")
        try:
            learner.partial_fit(X, y, sample_weight=weight)
        except UserWarning as warning:
            if isinstance(warning.__context__, KeyboardInterrupt):
                raise warning.__context__ from None
            raise
