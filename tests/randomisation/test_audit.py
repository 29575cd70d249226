"""A seeded part of the audit of randomly drawn trials. `python -m benchmarks.audit` runs it all."""

from collections import Counter

import numpy as np
import pytest

# The benchmarks are not in the wheel, on which the smoke tests run.
features, scoring, tables = (
    pytest.importorskip(f"benchmarks.audit.{name}") for name in ("features", "scoring", "tables")
)


def test_each_level_of_a_feature_is_in_a_tenth_of_the_trials():
    rng = np.random.default_rng(0)
    seen = Counter(pair for _ in range(10_000) for pair in features.drawn(rng).items())
    for name, levels in features.CHANCES.items():
        least = 100 if name == "option" else 1000
        assert {level: seen[name, level] for level in levels if seen[name, level] < least} == {}


def test_drawn_trials_are_covered():
    results = [scoring.drawn_trial(0, {}, index) for index in range(250)]
    trials = tables.by_trial(results)
    assert len(trials) >= 0.95 * len(results)
    # Three Monte Carlo errors either side of 0.95.
    assert 0.91 < trials["main"].mean() < 0.99 and 0.91 < trials["all"].mean() < 0.99
    assert (tables.by_levels(trials, 1)["p_value"] > tables.LEVEL).all()


def test_intervals_are_no_wider_than_those_of_two_stage_least_squares():
    complete = {"dropout": "none", "receipt": "complete", "option": "none", "outcome": "continuous"}
    results = [scoring.drawn_trial(0, complete | {"builder": "TwoArm"}, k) for k in range(40)]
    ratios = tables.by_trial(results)["width_ratio"].dropna()
    assert len(ratios) > 15 and 0.9 < ratios.median() < 1.1
