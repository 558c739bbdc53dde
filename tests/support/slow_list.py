"""The list of slow tests, tests/slow.txt, and the plugin with which `make slow-list` renews it.

The list has a test file or a test function on each line. It spares the tests a marker each, which
nobody would keep up to date.
"""

import os
from collections import Counter
from pathlib import Path

import pytest

LIST = Path(__file__).parents[1] / "slow.txt"
MOST_SECONDS = 0.2  # of a quick function, over all its cases

seconds = Counter()


def read():
    return set(LIST.read_text().split())


def names_of(item):
    """The test's file and its function, as the list has them."""
    return item.nodeid.partition("::")[0], item.nodeid.partition("[")[0]


def processor_seconds():
    """Of this process and its children. Unlike the clock, they ignore other work on the machine."""
    return sum(os.times()[:4])


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Time each function, until it is known to be slow. Files that are listed whole stay so."""
    file, function = names_of(item)
    if file in read() or seconds[function] > MOST_SECONDS:
        item.add_marker(pytest.mark.skip("known to be slow"))
    start = processor_seconds()
    try:
        return (yield)
    finally:
        seconds[function] += processor_seconds() - start


def pytest_sessionfinish():
    listed = read()
    slow = {name for name, taken in seconds.items() if taken > MOST_SECONDS}
    slow = {name for name in slow if name.partition("::")[0] not in listed}
    LIST.write_text("".join(f"{name}\n" for name in sorted(listed - set(seconds) | slow)))
