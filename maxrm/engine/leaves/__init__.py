"""The kinds of leaf, and the step from a grown partition to their values."""

from .class_leaves import ClassAdder, ClassSolver, mix_class_leaves
from .constant_leaves import ConstantAdder, average_upward, mix_constant_leaves
from .linear_leaves import Design, LinearAdder, LinearSolver

__all__ = [
    "ClassAdder",
    "ClassSolver",
    "ConstantAdder",
    "Design",
    "LinearAdder",
    "LinearSolver",
    "average_upward",
    "mix_class_leaves",
    "mix_constant_leaves",
]
