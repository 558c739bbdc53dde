"""Hypothesis' settings for a test that depends neither on chance nor on the machine's speed."""

from hypothesis import HealthCheck, settings

REPEATABLE = settings(
    derandomize=True, deadline=None, database=None, suppress_health_check=[HealthCheck.too_slow]
)
