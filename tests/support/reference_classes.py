"""The leaves of class probabilities, by a general solver on the rows themselves."""

import numpy as np
from scipy.optimize import minimize


def row_losses(probabilities, y, loss):
    if loss == "log_loss":
        return -np.log(probabilities[np.arange(len(y)), y])
    return np.sum((probabilities - np.eye(probabilities.shape[1])[y]) ** 2, axis=1)


class RowProgram:
    def __init__(self, leaf, y, env, weight, loss, robustness, offset=0.0):
        self.leaf, self.y, self.loss = np.unique(leaf, return_inverse=True)[1], y, loss
        self.by_env = (env == np.unique(env)[:, None]) * weight
        self.share = self.by_env.sum(axis=1) / weight.sum()
        self.by_env /= self.by_env.sum(axis=1, keepdims=True)
        self.rho, self.offset = min(robustness, 1 - 1e-6), offset

    def risks(self, probabilities):
        return self.by_env @ row_losses(probabilities, self.y, self.loss) - self.offset

    def objective(self, probabilities):
        risks = self.risks(probabilities)
        return self.rho * risks.max() + (1 - self.rho) * self.share @ risks

    def solve(self):
        shape = self.leaf.max() + 1, self.y.max() + 1

        def rows(x):
            return x[1:].reshape(shape)[self.leaf]

        found = minimize(
            lambda x: self.rho * x[0] + (1 - self.rho) * self.share @ self.risks(rows(x)),
            np.append(3, np.full(shape, 1 / shape[1])),
            method="SLSQP",
            bounds=[(None, None)] + [(1e-9, 1)] * np.prod(shape),
            constraints=[
                {"type": "ineq", "fun": lambda x: x[0] - self.risks(rows(x))},
                {"type": "eq", "fun": lambda x: x[1:].reshape(shape).sum(axis=1) - 1},
            ],
            options={"ftol": 1e-12, "maxiter": 300},
        )
        return rows(found.x)
