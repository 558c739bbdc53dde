"""A frame with every kind of column, for the tests of the exports."""

import numpy as np
import pandas as pd

CITIES = np.array(["Bern", "Oslo", "Zürich", "Lima", "None", "St. John's"])


def make_table(n_rows=600, seed=0, n_classes=0):
    """Return X, y and env. With ``n_classes``, y holds labels of text."""
    rng = np.random.default_rng(seed)
    city, code, size = (rng.integers(n, size=n_rows) for n in (6, 4, 3))
    age, env = rng.normal(size=n_rows).round(1), np.arange(n_rows) % 3
    y = age * (env - 0.5) + city % 3 + code % 2 + size + rng.normal(0, 0.3, n_rows)
    X = pd.DataFrame(
        {
            "city": CITIES[city],
            "age": age,
            "code": np.array([70.0, 10, 0, 2])[code],
            "size": pd.Categorical.from_codes(size, ["S", "M", "L"], ordered=True),
        }
    )
    gaps = rng.random(X.shape) < 0.1
    y += 3 * gaps[:, 0] + 3 * gaps[:, 1]
    if n_classes:
        y = np.char.add("class ", (y.argsort().argsort() * n_classes // n_rows).astype(str))
    return X.mask(gaps), y, env


def new_rows():
    """Rows that have unseen levels too."""
    X = make_table(100, seed=1)[0]
    X.loc[::9, "city"], X.loc[::11, "code"] = "Paris", 5.0
    return X
