"""Lets the scripts in this folder import the package benchmarks/support."""

from pathlib import Path

__path__ = [str(Path(__file__).resolve().parents[1] / "support")]
