"""A risk of one's own: each environment's MSE as a fraction of its variance of y."""

import numpy as np

from maxrm import MaxRMForestRegressor
from maxrm.criterion import Envs, PosthocCriterion
from maxrm.datasets import make_piecewise_linear
from maxrm.metrics import env_risks


class NormalisedRisk(PosthocCriterion):
    """Minimises the largest 1 - R², so that an environment cannot bind by its spread alone.

    No variance counts as less than ``floor`` times the mean one, as that of a single row is 0.
    """

    def __init__(self, floor: float = 1e-3) -> None:
        self.floor = floor

    def env_scales(self, envs: Envs) -> np.ndarray:
        mean_variance = np.nansum(envs.share * envs.variance) or 1.0
        return 1 / np.maximum(envs.variance, self.floor * mean_variance)


def main() -> None:
    data = make_piecewise_linear(1000, random_state=0)
    print("Test MSE over the variance of y, by environment")
    for name, criterion in [("built-in", None), ("normalised", NormalisedRisk())]:
        forest = MaxRMForestRegressor(criterion=criterion, random_state=0)
        forest.fit(data.X_train, data.y_train, env=data.env_train)
        mse = env_risks(data.y_test, forest.predict(data.X_test), env=data.env_test)
        fractions = [mse[label] / data.y_test[data.env_test == label].var() for label in mse]
        print(f"{name:<10}", *(f"{fraction:6.2f}" for fraction in fractions))


if __name__ == "__main__":
    main()
