from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from classical.trials import expand, from_cells, make_trial, odin, take, two_sided, vitamin_a
from hypothesis import given
from hypothesis import strategies as st
from linearmodels.iv import IV2SLS
from scipy import stats

from cace_pymc.classical.cross_section import estimates
from cace_pymc.data.trial import UNKNOWN
from cace_pymc.datasets import published

NUMBERS = ["estimate", "se", "lower", "upper"]


def by_method(trial, bootstrap=0, **options):
    return estimates(trial, bootstrap=bootstrap, **options).set_index("method")


def wald(trial):
    return by_method(trial).loc[["Wald"], ["estimate", "se"]].to_numpy()


@pytest.mark.parametrize(
    ("file", "columns", "expected"),
    [
        ("jobs2.csv", ["treat", "comply", "job_seek"], [0.1088, 0.0810]),
        ("jobs2.csv", ["treat", "comply", "depress2"], [-0.1022, 0.0756]),
        ("flu.csv", ["assign", "receive", "outcome"], [-0.1246, 0.0901]),
    ],
)
def test_wald_on_real_trials(reference, file, columns, expected):
    trial = make_trial(*pd.read_csv(reference(file))[columns].to_numpy().T)
    assert wald(trial)[0] == pytest.approx(expected, abs=1e-4)


def test_vitamin_a():
    assert (1000 * wald(vitamin_a())).round(3).tolist() == [[3.228, 1.159]]


def test_reconstructed_odin():
    rows = published.odin()
    table = by_method(make_trial(rows.arm == "treatment", rows.attended, rows.bdi6))
    assert table.loc["moment", ["estimate", "se"]].tolist() == pytest.approx(
        [-3.47, 2.15], abs=0.01
    )
    assert table.estimate["ITT"] == pytest.approx(-1.87, abs=0.005)


def test_canvass_clusters(reference):
    rows = pd.read_csv(reference("canvass_clusters.csv"))
    trial = make_trial(rows.treat2, rows.contact, rows.turnout, cluster=rows.dormid)
    ((estimate, se),) = wald(trial)
    assert (round(estimate, 4), round(se, 3)) == (0.1489, 0.026)


def test_college_support(reference):
    rows = pd.read_csv(reference("college_support.csv"))
    arm = rows.ssp + 2 * rows.sfp + 3 * rows.sfsp
    found = wald(make_trial(arm, arm * rows.signup, rows.GPA_year1))
    assert found.round(3).tolist() == [[-0.011, 0.129], [-0.014, 0.071], [0.077, 0.114]]


def test_layout_and_notes():
    table = estimates(two_sided(1, messy=True))
    assert " ".join(table.columns) == (
        "method estimand treatment reference time estimate se lower upper p_value causal n note"
    )
    table = table.set_index("method")
    assert table.estimand.to_dict() == {
        "ITT": "ITT",
        "ITT (adjusted)": "ITT",
        "as-treated": None,
        "per-protocol": None,
        "Wald": "CACE",
        "2SLS": "CACE",
        "moment": "CACE",
        "moment (bootstrap)": "CACE",
    }
    assert (table.note.str.contains("not causal") == ~table.causal).all()
    assert (table.note.str.contains("unknown receipt") == (table.estimand != "ITT")).all()
    assert list(by_method(odin()).index) == ["ITT", "as-treated", "per-protocol", "Wald", "moment"]


def test_everyone_is_counted_or_noted():
    trial = two_sided(1, messy=True)
    left_out = by_method(trial).note.str.findall(r"left out (\d+)").map(lambda n: sum(map(int, n)))
    assert (by_method(trial).n + left_out == trial.participants).all()


def test_simple_comparisons_match_welch():
    trial = expand(two_sided(2, messy=True))
    arm, took, table = trial.arm, trial.received, by_method(trial)
    for method, first, second in [
        ("ITT", arm == 1, arm == 0),
        ("as-treated", took == 1, took == 0),
        ("per-protocol", (arm == 1) & (took == 1), (arm == 0) & (took == 0)),
    ]:
        samples = trial.outcome[first & trial.seen], trial.outcome[second & trial.seen]
        welch = stats.ttest_ind(*samples, equal_var=False)
        assert table.estimate[method] == pytest.approx(samples[0].mean() - samples[1].mean())
        assert table.estimate[method] / table.se[method] == pytest.approx(welch.statistic)


def test_balanced_cluster_trial_is_the_t_test_of_cluster_means():
    cluster = np.arange(60) % 10
    outcome = np.random.default_rng(0).normal(size=60) + np.sin(cluster)
    itt = by_method(make_trial(cluster % 2, cluster % 2, outcome, cluster=cluster), prob=0.9)
    means = outcome.reshape(6, 10).mean(axis=0)
    oracle = stats.ttest_ind(means[1::2], means[::2])
    found = itt.loc["ITT", ["lower", "upper", "p_value"]].tolist()
    assert found == pytest.approx([*oracle.confidence_interval(0.9), oracle.pvalue])
    assert "10 clusters, so few" in itt.note["ITT"]


@pytest.mark.parametrize("clusters", [0, 25])
def test_adjusted_estimates_match_linearmodels(clusters):
    trial = two_sided(3, messy=True, clusters=clusters)
    table, rows = by_method(trial), expand(trial)
    for method, usable in [("ITT (adjusted)", True), ("2SLS", rows.received != UNKNOWN)]:
        kept = take(rows, np.flatnonzero(rows.seen & usable))
        exogenous = np.column_stack([np.ones(len(kept.arm)), kept.covariates])
        exposure = kept.received if method == "2SLS" else kept.arm
        errors = {"cov_type": "clustered", "clusters": kept.cluster} if clusters else {}
        oracle = IV2SLS(kept.outcome, exogenous, exposure, kept.arm).fit(debiased=True, **errors)
        assert table.estimate[method] == pytest.approx(oracle.params.iloc[-1])
        assert table.se[method] == pytest.approx(oracle.std_errors.iloc[-1])


def test_a_covariate_that_is_constant_in_the_complete_cases_changes_nothing():
    trial = two_sided(4, messy=True)
    wider = replace(
        trial,
        covariates=np.column_stack([trial.covariates, ~trial.seen]),
        covariate_names=(*trial.covariate_names, "unseen"),
    )
    pd.testing.assert_frame_equal(by_method(wider)[NUMBERS], by_method(trial)[NUMBERS])


@pytest.mark.parametrize("missing", ["mar", "latent"])
@pytest.mark.parametrize("clusters", ["none", "nested", "crossed"])
def test_bootstrap_agrees_with_the_delta_method(missing, clusters):
    trial = two_sided(5, n=2000, messy=True)
    # Whole clusters share an effect of their arm, so that ignoring them would show.
    cluster = np.arange(2000) // 20 * (1 if clusters == "crossed" else 2)
    cluster = cluster + trial.arm * (clusters == "nested")
    if clusters != "none":
        outcome = trial.outcome + 3 * np.sin(7 * cluster) * trial.arm
        trial = replace(trial, outcome=outcome, cluster=cluster)
    table = by_method(trial, 2000, missing=missing)
    delta, resampled = table.loc["moment"], table.loc["moment (bootstrap)"]
    assert resampled.estimate == delta.estimate
    assert resampled.se == pytest.approx(delta.se, rel=0.07)
    assert resampled.lower == pytest.approx(delta.lower, abs=0.3 * delta.se)


def test_bootstrap_is_seeded():
    first, again, other = (estimates(odin(), random_seed=seed).se.iloc[-1] for seed in (1, 1, 2))
    assert first == again != other


def test_few_compliers_and_undefined_resamples_are_noted():
    table = by_method(from_cells({(0, 0): (10, 10), (1, 0): (9, 9), (1, 1): (1, 1)}), 200)
    assert "few compliers" in table.note["Wald"]
    assert "in which the estimate is undefined" in table.note["moment (bootstrap)"]


@pytest.mark.parametrize(
    ("arm", "received", "outcome", "reason"),
    [
        ([0, 0, 1, 1], [0, 0, 0, 0], [1, 2, 3, 5], "no more often"),
        ([0, 0, 1, 1], [1, 1, 0, 1], [1, 2, 3, 5], "no more often"),
        ([0, 0, 1, 1], [0, 0, 1, 1], [np.nan, np.nan, 3, 5], "nobody with both"),
        ([0, 0, 1, 1], [0, 0, 0, 1], [1, 2, np.nan, 5], "no outcomes at all"),
        ([0, 0, 1, 1, 2], [0, 2, 1, 1, 2], [1, 2, 3, 5, 4], "another arm's treatment"),
        ([0, 1, 1, 1], [0, 0, 1, 1], [1, 2, 3, 5], "only one participant"),
        ([0, 0, 1, 1], [0, 0, 0, 1], [0.1] * 4, "no residual variation"),
    ],
)
def test_what_cannot_be_estimated_is_nan_with_a_reason(arm, received, outcome, reason):
    table = estimates(make_trial(arm, received, outcome), bootstrap=20)
    rows = table[table.method.str.startswith("moment") & (table.treatment == "A")]
    assert rows[["se", "lower", "upper", "p_value"]].isna().all(axis=None)
    assert rows.note.str.contains(reason).tolist() == [True, True]


@pytest.mark.parametrize("option", [{"prob": 95}, {"bootstrap": -1}, {"missing": "none"}])
def test_bad_options(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        estimates(odin(), **option)


@given(st.integers(0, 999), st.sampled_from([0, 12]), st.sampled_from(["mar", "latent"]))
def test_counts_equal_expanded_rows(seed, clusters, missing):
    trial = two_sided(seed, n=80, messy=True, clusters=clusters)
    weighted, rows = (by_method(t, 50, missing=missing) for t in (trial, expand(trial)))
    pd.testing.assert_frame_equal(weighted.drop(columns="note"), rows.drop(columns="note"))


@given(st.integers(0, 999), st.sampled_from([1e-9, 0.3, 1e9]), st.floats(-1e6, 1e6))
def test_units_change_nothing_else(seed, scale, shift):
    trial = two_sided(seed, messy=True)
    moved = replace(
        trial,
        outcome=scale * (trial.outcome + shift),
        covariates=(trial.covariates + shift) / scale,
    )
    found, expected = by_method(moved, 50)[NUMBERS] / scale, by_method(trial, 50)[NUMBERS]
    np.testing.assert_allclose(found, expected, atol=1e-6)
