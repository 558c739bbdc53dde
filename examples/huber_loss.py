"""A loss of one's own: Huber's, which a few wild targets cannot pull far."""

from dataclasses import dataclass

import numpy as np

from maxrm import MaxRMBoostedForestRegressor
from maxrm.losses import Loss


@dataclass(frozen=True)
class Huber(Loss):
    """Half the squared error up to ``delta``, and a straight line beyond it."""

    delta: float = 1.0
    predicts_mean = False  # so that `balance=True` is refused

    def row_losses(self, y: np.ndarray, prediction: np.ndarray) -> np.ndarray:
        distance = np.abs(prediction - y)
        within = np.minimum(distance, self.delta)
        return within * (distance - within / 2)

    def derivatives(self, y: np.ndarray, raw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """On the straight part the curvature is 0, and the booster finds a step by itself."""
        error = raw - y
        return np.clip(error, -self.delta, self.delta), 1.0 * (np.abs(error) <= self.delta)


def main() -> None:
    rng = np.random.default_rng(0)
    X, site = rng.uniform(-2, 2, (6000, 3)), rng.choice(["north", "south"], 6000)
    truth = np.sin(2 * X[:, 0]) + X[:, 1]
    is_faulty = rng.random(6000) < 0.05  # a sensor that sometimes reads far too high
    y = truth + rng.normal(scale=0.3, size=6000) + 20 * is_faulty

    print(f"{'Loss':<18}Mean squared distance from the truth")
    for risk in ("mse", Huber(delta=0.5)):
        model = MaxRMBoostedForestRegressor(risk=risk, random_state=0)
        model.fit(X[:3000], y[:3000], env=site[:3000])
        print(f"{risk!s:<18}{np.mean((model.predict(X[3000:]) - truth[3000:]) ** 2):.3f}")


if __name__ == "__main__":
    main()
