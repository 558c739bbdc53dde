"""Each search looks for a stop in proportion to its work, so that Ctrl-C is never kept waiting."""

import threading
from concurrent.futures import CancelledError

import numpy as np
import pytest

from maxrm._data.training import TrainingData
from maxrm._forest.growth.config import make_config
from maxrm._forest.growth.presort import sort_data
from maxrm._forest.growth.settings import TreeSettings
from maxrm.engine.grower import Grower

ENTRIES_BEFORE_A_STOP = 20_000_000  # of X, summed over the trees


@pytest.mark.parametrize(
    ("n_rows", "n_features"),
    [(32, 500), (200, 500), (3000, 100), (50_000, 20)],
    ids=["few rows", "counted", "sorted", "coarse bins"],
)
def test_a_stop_is_noticed(n_rows, n_features):
    rng, env = np.random.default_rng(0), np.zeros(n_rows, np.int32)
    X, y = rng.random((n_rows, n_features)), rng.random(n_rows)
    data = sort_data(TrainingData(X, y, env, np.zeros(1), np.ones(n_rows)), n_features, 1)
    settings, stop = TreeSettings(strategy="pooled", min_samples_leaf=1), threading.Event()
    grower = Grower(data, make_config(settings, *X.shape), stop)
    stop.set()
    with pytest.raises(CancelledError):
        list(map(grower.grow, range(ENTRIES_BEFORE_A_STOP // X.size)))
