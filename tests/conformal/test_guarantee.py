"""The coverage after ``calibrate``, as a theorem."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from cases import classifier, forest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import norm
from sklearn.dummy import DummyRegressor

from maxrm.conformal import IntervalRegressor, SetClassifier
from maxrm.conformal._calibration import Calibration, Sample, one_environment, rows_needed

SIZES = [9, 10, 11, 40]
# What the theorem gives each at 90%, without ties: 9 / 10, 10 / 11, 11 / 12 and 37 / 41.
EXACT = np.array([math.ceil(Fraction(9, 10) * (n + 1)) / (n + 1) for n in SIZES])
ENV = np.repeat(np.arange(4), SIZES)
SHIFT, NOISE = np.array([0.0, 1.0, -0.5, 0.0]), np.array([3.0, 0.5, 2.0, 1.0])
N_DRAWS = 600


def draw_amounts(rng, env):
    """Each environment has its own X, bias and noise."""
    X = rng.normal(env / 2, 1)[:, None]
    return X, rng.normal(X[:, 0] + SHIFT[env], NOISE[env])


def class_probabilities(X, env):
    odds = np.exp(X * np.array([-1.0, 0.0, 1.0]) * (3 - 2 * env[:, None]))
    return odds / odds.sum(axis=1, keepdims=True)


def draw_classes(rng, env):
    X = rng.normal(size=(len(env), 1))
    return X, (class_probabilities(X, env).cumsum(axis=1) < rng.random(X.shape)).sum(axis=1)


def fitted(kind, wrapped, draw):
    env = np.arange(800) % 4
    return kind(wrapped, random_state=0).fit(*draw(np.random.default_rng(0), env), env=env)


def mean_and_error(draws):
    return np.mean(draws, axis=0), np.std(draws, axis=0) / math.sqrt(len(draws))


@pytest.mark.slow
def test_intervals_have_the_exact_mean_coverage():
    """Given x, the chance of a hit is known, so the only noise is that of the draws."""
    model = fitted(IntervalRegressor, forest(n_estimators=20), draw_amounts)
    rng, env = np.random.default_rng(1), np.repeat(np.arange(4), 25)
    own, largest = [], []
    for _ in range(N_DRAWS):
        model.calibrate(*draw_amounts(rng, ENV), env=ENV)
        X = draw_amounts(rng, env)[0]
        for found, labels in (own, env), (largest, None):
            ends = norm.cdf(
                model.predict_interval(X, env=labels).T, X[:, 0] + SHIFT[env], NOISE[env]
            )
            found.append((ends[1] - ends[0]).reshape(4, -1).mean(axis=1))
    mean, error = mean_and_error(own)
    # One rank more or less would be at least 0.024 away.
    assert error.max() < 0.004 and (np.abs(mean - EXACT) < 3.5 * error).all()
    assert (np.array(largest) >= np.array(own)).all()
    assert np.mean(largest, axis=0).min() >= 0.9


@pytest.mark.slow
def test_sets_cover_each_environment_and_a_mixture():
    model = fitted(SetClassifier, classifier(n_estimators=20), draw_classes)
    rng, own, mixed = np.random.default_rng(1), [], []
    env = np.repeat(np.arange(4), 25)
    for _ in range(N_DRAWS):
        model.calibrate(*draw_classes(rng, ENV), env=ENV)
        X = draw_classes(rng, env)[0]
        chance = (model.predict_set(X, env=env) * class_probabilities(X, env)).sum(axis=1)
        own.append(chance.reshape(4, -1).mean(axis=1))
        X, y = draw_classes(rng, rng.choice(4, 50, p=[0.45, 0.05, 0.05, 0.45]))
        mixed.append(model.predict_set(X)[np.arange(50), y].mean())
    mean, error = mean_and_error(own)
    # A forest's probabilities tie now and then, which can only add to the coverage.
    assert (mean > EXACT - 3.5 * error).all() and (mean < EXACT + 0.03).all()
    assert np.mean(mixed) >= 0.9


def leave_each_out(model, X, y, env, covers):
    """How many rows are covered when all the others calibrate. This is the theorem's proof: the
    rows are exchangeable, so the mean over these choices is the expected coverage."""
    hits = np.zeros((2, len(y)), bool)
    for row in range(len(y)):
        others = np.arange(len(y)) != row
        model.calibrate(X[others], y[others], env=env[others])
        hits[:, row] = [covers(X[[row]], y[row], labels) for labels in (env[[row]], None)]
    return hits


@pytest.mark.parametrize("has_ties", [False, True])
def test_every_row_left_out_in_turn_for_intervals(has_ties):
    model = fitted(IntervalRegressor, forest(n_estimators=20), draw_amounts)
    env = np.repeat(np.arange(4), np.add(SIZES, 1))
    X, y = draw_amounts(np.random.default_rng(2), env)
    if has_ties:
        X, y = np.sign(X), np.round(y / 3) * 0.1

    def covers(x, truth, labels):
        lower, upper = model.predict_interval(x, env=labels)[0]
        return lower <= truth <= upper

    own, largest = leave_each_out(model, X, y, env, covers)
    coverage = np.bincount(env, own) / np.bincount(env)
    assert (coverage >= EXACT).all() and (largest >= own).all()
    assert np.array_equal(coverage, EXACT) != has_ties


def test_every_row_left_out_in_turn_for_sets_with_ties():
    model = fitted(SetClassifier, classifier(n_estimators=20), draw_classes)
    env = np.repeat(np.arange(4), np.add(SIZES, 1))
    X, y = draw_classes(np.random.default_rng(2), env)
    own, largest = leave_each_out(
        model,
        np.sign(X),
        y,
        env,
        lambda x, truth, labels: model.predict_set(x, env=labels)[0, truth],
    )
    assert (np.bincount(env, own) / np.bincount(env) >= EXACT).all() and (largest >= own).all()
    assert not own.all()


def test_rounding_never_loses_a_value_that_ties_with_the_threshold():
    rng, X, env = np.random.default_rng(0), np.zeros((9, 1)), np.zeros(9)
    model = IntervalRegressor(DummyRegressor(), random_state=0).fit(X, rng.random(9), env=env)
    for value in rng.normal(size=200) * 10.0 ** rng.integers(-3, 4, 200):
        model.calibrate(X, np.full(9, value), env=env)
        bounds = model.predict_interval(X[:1])[0]
        assert bounds[0] <= value <= bounds[1]
        assert np.abs(bounds - value).min() < 1e-9 * (1 + abs(value))


def test_the_rank_is_that_of_exact_arithmetic():
    coverages = [Fraction(k, 100) for k in (1, 7, 14, 50, 55, 80, 90, 95, 99)] + [Fraction(5, 6)]
    for n_rows, coverage in itertools.product(range(1, 201), coverages):
        scores = np.arange(n_rows, 0.0, -1)
        ranked = Calibration.of(scores, Sample(one_environment(n_rows), np.full(n_rows, 0.1)))
        rank = math.ceil((n_rows + 1) * coverage)
        assert_array_equal(ranked.thresholds(float(coverage)), rank if rank <= n_rows else np.nan)
        assert (n_rows >= rows_needed(float(coverage))) == (rank <= n_rows)


def test_weighted_thresholds_by_hand():
    """The next row weighs (1 + 1 + 4 + 16) / 8 = 2.75, so the running shares are of 10.75."""
    ranked = Calibration.of(np.arange(1.0, 5), Sample(one_environment(4), np.array([1.0, 4, 2, 1])))
    coverages = [0.09, 0.1, 0.46, 0.47, 0.65, 0.66, 0.74, 0.75]
    found = [ranked.thresholds(coverage)[0] for coverage in coverages]
    assert_array_equal(found, [1, 2, 2, 3, 3, 4, 4, np.nan])


def test_clusters_of_equal_scores_count_as_single_rows():
    scores = np.random.default_rng(0).random(40)
    alone = Calibration.of(scores, Sample(one_environment(40), np.ones(40)))
    cluster = np.repeat(np.arange(40, dtype=np.int32), 6)
    copied = Calibration.of(scores[cluster], Sample(one_environment(240), np.ones(240), cluster))
    for coverage in (0.5, 0.8, 0.9, 0.97, 0.98):
        assert_array_equal(copied.thresholds(coverage), alone.thresholds(coverage))


def test_clusters_whose_scores_are_unrelated_cost_next_to_nothing():
    scores, cluster = np.random.default_rng(0).random(4000), np.arange(4000, dtype=np.int32) % 5
    ranked = Calibration.of(scores, Sample(one_environment(4000), np.ones(4000), cluster))
    assert_allclose(ranked.thresholds(0.9), 0.9, atol=0.01)
