from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from classical.trials import (
    expand,
    from_cells,
    make_trial,
    moment_cace,
    odin,
    three_arm,
    two_sided,
    vitamin_a,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from scipy.special import xlogy

from cace_pymc.classical.bounds import bounds
from cace_pymc.data.trial import UNKNOWN
from cace_pymc.errors import DataError
from cace_pymc.estimands.contrasts import Contrast
from cace_pymc.families import family_named

ONE_SIDED = np.array([[0, 0], [0, 1]])
TWO_SIDED = np.array([[0, 0], [0, 1], [1, 1]])


def cace_in(treatment, reference, stratum, members):
    return Contrast("CACE", treatment, reference, stratum, members, (treatment, reference))


CACE = [cace_in(1, 0, "complier", (1,))]
LONG = np.array([[0, 0, 0], [0, 1, 0], [0, 1, 2], [0, 0, 2]])
LONG_CONTRASTS = [
    cace_in(1, 0, "A+B", (2,)),
    cace_in(1, 0, "A", (1,)),
    cace_in(2, 0, "A+B", (2,)),
]
REGION, INTERVAL = ["lower", "upper"], ["ci_lower", "ci_upper"]


def binary(seed, **options):
    trial = two_sided(seed, messy=True, **options)
    outcome = np.where(trial.seen, trial.outcome > 1.5, np.nan)
    return replace(trial, outcome=outcome, family=family_named("bernoulli"))


@pytest.mark.parametrize(
    ("strata", "regions", "intervals"),
    [
        (
            4,
            [(0.411, 0.506), (0.391, 0.789), (0.158, 0.227)],
            [(0.34, 0.58), (0.22, 0.96), (0.06, 0.32)],
        ),
        (
            3,
            [(0.441, 0.500), (0.417, 0.733), (0.200, 0.200)],
            [(0.37, 0.57), (0.23, 0.92), (0.11, 0.29)],
        ),
    ],
)
def test_longs_regions_and_intervals(strata, regions, intervals):
    table = bounds(three_arm(), LONG[:strata], LONG_CONTRASTS, bootstrap=1000)
    np.testing.assert_allclose(table[REGION], regions, atol=0.0005)
    np.testing.assert_allclose(table[INTERVAL], intervals, atol=0.02)
    assert table.treatment.tolist() == ["A", "A", "B"]


def test_vitamin_a():
    table = bounds(vitamin_a(), ONE_SIDED, CACE)
    assert " ".join(table.columns) == (
        "estimand treatment reference stratum time group scale lower upper ci_lower ci_upper note"
    )
    assert table[["estimand", "stratum"]].iloc[1].tolist() == ["ATE", "all"]
    assert table.loc[0, REGION].tolist() == pytest.approx([0.003228] * 2, abs=5e-7)
    assert table.loc[1, REGION].tolist() == pytest.approx([-0.1946, 0.0054], abs=5e-5)
    assert table.attrs["instrument_inequalities"]["hold"] is True
    assert "inequalities hold" in table.note[1]


@given(st.lists(st.integers(1, 200), min_size=8, max_size=8))
def test_population_bounds_match_balke_and_pearls_closed_form(counts):
    counts = np.reshape(counts, (2, 2, 2))
    trial = from_cells({cell: counts[cell][::-1] for cell in product((0, 1), repeat=2)})
    table = bounds(trial, TWO_SIDED, CACE, bootstrap=0)

    def lower(p):
        """Their lower bound, with p[y, d, z]; each line serves for either labelling of the arms."""
        return max(
            bound
            for a, b in [(0, 1), (1, 0)]
            for bound in (
                p[1, 1, a] + p[0, 0, b] - 1,
                p[1, 1, a] + p[0, 0, a] - 1,
                p[1, 1, a] - p[1, 1, b] - p[1, 0, b] - p[0, 1, a] - p[1, 0, a],
                p[0, 0, a] - p[0, 1, a] - p[1, 0, a] - p[0, 1, b] - p[0, 0, b],
            )
        )

    p = (counts / counts.sum(axis=(1, 2), keepdims=True)).T
    projected = "impossible under the assumptions" in table.note[1]
    assert table.attrs["instrument_inequalities"]["hold"] is not projected
    if not projected:
        assert table.loc[1, REGION].tolist() == pytest.approx([lower(p), -lower(p[::-1])])


def test_violated_instrument_inequalities():
    trial = from_cells({(0, 0): (90, 10), (1, 0): (5, 75), (1, 1): (10, 10)})
    table = bounds(trial, ONE_SIDED, CACE, bootstrap=0)
    assert table.attrs["instrument_inequalities"]["largest"] == pytest.approx(0.9 + 0.75)
    assert "inequalities are violated" in table.note[1]


def test_flu_is_projected_to_the_constrained_maximum_likelihood(reference):
    rows = pd.read_csv(reference("flu.csv"))
    counts = pd.crosstab([rows["assign"], rows.receive], rows.outcome).to_numpy()

    def loss(parameters):
        never, always, *risks = parameters
        shares = np.array([never, always, 1 - never - always, 1 - never - always])
        n, a, c0, c1 = shares[:, None] * np.column_stack([1 - np.array(risks), risks])
        return -xlogy(counts, [n + c0, a, n, a + c1]).sum() / counts.sum()

    limits = [(0.5, 0.75), (0.1, 0.24), (0.01, 1), (0.01, 1), (0, 1), (0, 1)]
    start = [0.7, 0.2, 0.1, 0.1, 0.1, 0.1]
    best = optimize.minimize(loss, start, jac="3-point", bounds=limits, tol=1e-15).x
    table = bounds(make_trial(rows["assign"], rows.receive, rows.outcome), TWO_SIDED, CACE)
    assert table.loc[0, REGION].tolist() == pytest.approx([best[5] - best[4]] * 2, abs=1e-5)
    assert "impossible under the assumptions" in table.note[0]
    assert "of 200 resamples were projected" in table.note[0]


def test_missing_outcomes_give_dunns_estimate_and_are_noted():
    trial = make_trial(
        arm=[0, 0, 0, 1, 1, 1, 1, 1, 1, 1],
        received=[0, 0, 0, 0, 0, 0, 1, 1, 1, UNKNOWN],
        outcome=[0, 1, np.nan] * 3 + [1],
        counts=[40, 40, 20, 10, 10, 20, 15, 40, 5, 3],
    )
    found = bounds(trial, ONE_SIDED, CACE, bootstrap=0).iloc[0]
    assert found[REGION].tolist() == pytest.approx([moment_cace(trial).estimate[0]] * 2)
    assert "45 outcomes taken as missing at random" in found.note
    assert "left out 3 with unknown receipt (row 9)" in found.note
    assert found[INTERVAL].isna().all()


def test_a_cell_without_outcomes_may_have_any_risk():
    trial = make_trial(
        [0, 0, 1, 1, 1], [0, 0, 0, 1, 1], [0, 1, np.nan, 0, 1], counts=[50, 50, 20, 20, 60]
    )
    found = bounds(trial, ONE_SIDED, CACE, bootstrap=0).iloc[0]
    assert found[REGION].tolist() == pytest.approx([0.75 - 0.5 / 0.8, 0.75 - 0.3 / 0.8])
    assert "any risk" in found.note


def test_empty_strata_are_reported_and_widen_the_interval():
    cells = {(0, 0): (20, 20), (1, 0): (19, 20)}
    nobody = bounds(from_cells(cells), ONE_SIDED, CACE, bootstrap=20).iloc[0]
    assert nobody[REGION + INTERVAL].isna().all()
    assert "nobody in this stratum" in nobody.note
    one = bounds(from_cells(cells | {(1, 1): (1, 0)}), ONE_SIDED, CACE, bootstrap=50).iloc[0]
    assert one[INTERVAL].tolist() == [-1, 1]
    assert "count as not covering" in one.note


def test_clusters_widen_the_interval():
    cluster = np.arange(800) // 20
    arm, outcome = cluster % 2, cluster % 3 == 0
    apart, together = (
        np.ptp(bounds(make_trial(arm, arm, outcome, cluster=c), ONE_SIDED, CACE)[INTERVAL].iloc[0])
        for c in (None, cluster)
    )
    assert together / apart == pytest.approx(np.sqrt(20), rel=0.3)


def test_five_arms_cover_the_truth_and_identify_each_cace():
    strata = np.array([(0, *row) for row in product(*[(0, arm) for arm in range(1, 5)])])
    rng = np.random.default_rng(0)
    size = np.r_[rng.integers(1, 4, 15), 100]
    events = rng.integers(1, 10, (16, 5))
    rows = [
        (arm, took, outcome, size[s] * (events[s, took] if outcome else 10 - events[s, took]))
        for (s, arm), took in np.ndenumerate(strata)
        for outcome in (0, 1)
    ]
    arm, received, outcome, counts = zip(*rows, strict=True)
    trial = make_trial(arm, received, outcome, counts=counts)
    pooled = [
        cace_in(arm, 0, "complier", tuple(np.flatnonzero(strata[:, arm]))) for arm in range(1, 5)
    ]
    table = bounds(trial, strata, [*pooled, cace_in(4, 1, "all", (15,))], bootstrap=20)
    np.testing.assert_allclose(table[REGION][:4].T, [moment_cace(trial).estimate] * 2, atol=1e-8)
    assert -1 < table.lower[4] < (events[15, 4] - events[15, 1]) / 10 < table.upper[4] < 1


def test_bad_input():
    with pytest.raises(DataError, match="binary outcome"):
        bounds(odin(), ONE_SIDED, CACE)
    with pytest.raises(DataError, match=r"No stratum .* rows 2, 3"):
        bounds(from_cells({(0, 0): (5, 5), (0, 1): (1, 1), (1, 1): (5, 5)}), ONE_SIDED, CACE)
    with pytest.raises(ValueError, match="column for each arm"):
        bounds(vitamin_a(), LONG, CACE)
    with pytest.raises(ValueError, match="does not exist"):
        bounds(vitamin_a(), ONE_SIDED, LONG_CONTRASTS)


@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from([0, 12]))
def test_counts_equal_expanded_rows(seed, clusters):
    trial = binary(seed, n=80, clusters=clusters)
    weighted, rows = (bounds(t, TWO_SIDED, CACE, bootstrap=20) for t in (trial, expand(trial)))
    pd.testing.assert_frame_equal(weighted.drop(columns="note"), rows.drop(columns="note"))


@settings(max_examples=8)
@given(st.integers(0, 999))
def test_swapping_the_event_mirrors_the_bounds(seed):
    trial = binary(seed)
    mirrored = bounds(replace(trial, outcome=1 - trial.outcome), TWO_SIDED, CACE, bootstrap=0)
    expected = -bounds(trial, TWO_SIDED, CACE, bootstrap=0)[REGION[::-1]]
    np.testing.assert_allclose(mirrored[REGION], expected, atol=1e-7)
