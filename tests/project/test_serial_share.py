"""The benchmark of the serial share, on work whose times are known."""

import pytest
from places import ROOT

from maxrm._utils.threads import thread_map


def test_the_share_counts_what_is_outside_regions_or_alone_in_one(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks" / "product")
    import serial_share

    spent = []
    monkeypatch.setattr(serial_share, "process_time", lambda: sum(spent))

    def fit():
        spent.append(3)
        thread_map(spent.append, [2], 16)
        thread_map(spent.append, [2, 3], 1)
        thread_map(lambda seconds: thread_map(spent.append, seconds, 16), [[10, 20]] * 3, 2)

    figures = serial_share.measure(fit)
    assert (figures["seconds"], figures["serial, per cent"]) == (100, 10)
    assert figures["speed-up on 16"] == pytest.approx(6.4)
    assert figures["on 16, by regions"] == pytest.approx(100 / 70)
