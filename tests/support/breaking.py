"""Ways to make the real CLARABEL fail."""

import clarabel


def make_clarabel_raise(monkeypatch):
    """Its cones then have more rows than its program, which it refuses."""
    cone = clarabel.SecondOrderConeT
    monkeypatch.setattr(clarabel, "SecondOrderConeT", lambda size: cone(size + 1))


def make_clarabel_panic(monkeypatch):
    """An assertion in Rust fails on a cone whose powers do not add up to 1."""
    cone = clarabel.GenPowerConeT
    monkeypatch.setattr(clarabel, "SecondOrderConeT", lambda size: cone([2.0], size - 1))
