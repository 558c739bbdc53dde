from importlib.util import find_spec

import numpy as np
import pytest
import slow_list


@pytest.fixture(autouse=True)
def seed_what_has_no_random_state():
    """``random_state=None`` draws from NumPy's global state, which the last test left anywhere."""
    np.random.seed(0)  # noqa: NPY002


@pytest.hookimpl(tryfirst=True)  # before -m chooses
def pytest_collection_modifyitems(items):
    slow = slow_list.read()
    for item in items:
        if slow.intersection(slow_list.names_of(item)):
            item.add_marker(pytest.mark.slow)


def pytest_report_header():
    """The same tests run on the checkout, on an installed wheel and on the sanitizers' builds."""
    spec = find_spec("maxrm")
    return f"maxrm: {spec.origin if spec else 'not installed'}"
