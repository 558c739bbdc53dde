"""From a user's ``random_state`` to independent seeds for the parts of a fit."""

import os
import threading
from typing import Any

import numpy as np
from sklearn.utils import check_random_state

# NumPy's global generator is locked during a draw, and a process forked just then could never
# draw from it. So a fork waits for our draws.
_drawing = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_drawing.acquire, after_in_parent=_drawing.release, after_in_child=_drawing.release
    )


def seed_sequence(random_state: Any) -> np.random.SeedSequence:
    with _drawing:
        entropy = check_random_state(random_state).randint(2**32, size=4, dtype=np.uint32)
    return np.random.SeedSequence(entropy.tolist())


def spawn_seeds(sequence: np.random.SeedSequence, n: int) -> list[int]:
    return [int(child.generate_state(1, np.uint64)[0]) for child in sequence.spawn(n)]
