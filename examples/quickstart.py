"""A plain forest beside a MaxRM forest, on three environments that disagree."""

from maxrm import MaxRMForestRegressor
from maxrm.datasets import make_piecewise_linear
from maxrm.metrics import env_risks

data = make_piecewise_linear(1000, n_test_per_env=20_000, random_state=0)

plain = MaxRMForestRegressor(strategy="pooled", random_state=0)
plain.fit(data.X_train, data.y_train)

robust = MaxRMForestRegressor(random_state=0)
robust.fit(data.X_train, data.y_train, env=data.env_train)

predictions = {
    "plain forest": plain.predict(data.X_test),
    "MaxRM forest": robust.predict(data.X_test),  # predicting needs no labels
    "best possible": data.oracle(data.X_test),  # known only in a simulation
}

columns = [*(f"env {label}" for label in robust.envs_), "worst"]
print(f"{'Test MSE':<13}", *(f"{column:>7}" for column in columns))
for name, prediction in predictions.items():
    risks = env_risks(data.y_test, prediction, env=data.env_test).values()
    print(f"{name:<13}", *(f"{risk:7.2f}" for risk in [*risks, max(risks)]))
