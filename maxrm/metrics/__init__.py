"""Risks and coverage by environment, comparisons of models, and a scorer."""

from maxrm._risk.comparison import Comparison
from maxrm.metrics._compare import compare
from maxrm.metrics._coverage import CoverageReport, coverage_report
from maxrm.metrics._permutation import PermutationTestResult, max_risk_permutation_test
from maxrm.metrics._report import EnvReport, env_report
from maxrm.metrics._risks import env_risks, max_risk
from maxrm.metrics._scorer import _ModelScorer, _routed_max_risk, make_max_risk_scorer

__all__ = [
    "Comparison",
    "compare",
    "coverage_report",
    "env_report",
    "env_risks",
    "make_max_risk_scorer",
    "max_risk",
    "max_risk_permutation_test",
]

# Saved searches and results name these by this path, so the private modules stay free to move.
_RESULTS = (CoverageReport, EnvReport, PermutationTestResult)
for _saved in (max_risk, _routed_max_risk, _ModelScorer, *_RESULTS):
    _saved.__module__ = __name__
_ProbabilityScorer = _ModelScorer  # its name in searches that were saved in formats 2 and 3
