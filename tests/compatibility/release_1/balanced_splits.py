"""A split score of one's own: prefer splits that divide all environments in like proportion."""

import numpy as np

from maxrm import MaxRMForestRegressor
from maxrm.criterion import PosthocCriterion, Splits

TINY = 1e-9  # with very unequal weights, the mean fraction can round to 1


class BalancedSplits(PosthocCriterion):
    """Multiplies the built-in score by ``1 - penalty * imbalance``.

    Take the fraction of each environment that goes left, and let it count by the square of the
    environment's weight in the leaf. The imbalance is the fractions' variance over the most that
    their mean allows: 0 if they are all equal, and 1 if every environment goes wholly one way.
    """

    def __init__(self, penalty: float = 1.0) -> None:
        self.penalty = penalty

    def score_splits(self, splits: Splits) -> np.ndarray:
        # Two passes over one table of candidates by environments, and no temporary of its size.
        left, weight = splits.left_weight, splits.weight
        norm = weight @ weight
        mean = left @ weight / norm
        mean_square = np.einsum("ce,ce->c", left, left) / norm
        square = mean * mean
        imbalance = (mean_square - square) / (mean - square + TINY)
        return splits.score * (1 - self.penalty * imbalance)


def main() -> None:
    rng = np.random.default_rng(0)
    env = rng.integers(2, size=2000)
    cause, proxy = rng.normal(size=2000), env + rng.normal(scale=0.2, size=2000)
    X, y = np.column_stack([cause, proxy]), cause + 2 * env + rng.normal(scale=0.3, size=2000)
    print("Importance of a feature that only gives away the environment")
    for penalty in (0, 1, 3):
        forest = MaxRMForestRegressor(20, criterion=BalancedSplits(penalty), random_state=0)
        print(f"penalty {penalty}: {forest.fit(X, y, env=env).feature_importances_[1]:.2f}")


if __name__ == "__main__":
    main()
