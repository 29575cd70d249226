"""A design that says little gives a wide interval, and never another estimator."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from randomisation.designs import COLUMNS, skewed
from scipy import stats
from trials import effect_row, model_of

import cace_pymc as cace


def estimate(frame, builder=cace.TwoArm, draws=5000, **options):
    return builder(frame, **(COLUMNS | options)).estimate(draws=draws, random_seed=1)


def finding(result, check):
    return result.diagnostics().table.set_index("check").loc[check]


def with_uptake(frame, share):
    complies = np.random.default_rng(1).random(len(frame)) < share
    return frame.assign(took=np.where(complies, frame["arm"], frame["kind"] == 2).astype(int))


@pytest.mark.parametrize("clusters", [4, 6, 12])
def test_few_clusters_give_the_t_interval_of_their_means(clusters):
    frame = skewed(1200).assign(c=np.arange(1200) % clusters)
    frame["y"] += np.random.default_rng(0).normal(size=clusters)[frame["c"]]
    means = frame.groupby(["arm", "c"])["y"].mean()
    oracle = stats.ttest_ind(means[1], means[0]).confidence_interval()
    found = estimate(frame, cluster="c", draws=25_000)
    itt = effect_row(found.effects(), estimand="ITT")
    assert found.identification()["view"].eq("randomisation-based").all()
    assert [itt["lower"], itt["upper"]] == pytest.approx(oracle, abs=0.06 * np.ptp(oracle))
    assert ("few or unequal" in repr(found)) == (clusters < 12)


@pytest.mark.parametrize(("people", "spread", "is_marked"), [(80, 2, True), (80, 0.2, False)])
def test_extreme_skew_in_a_small_arm_gets_a_caution(people, spread, is_marked):
    frame = skewed(people).assign(y=stats.lognorm.ppf((np.arange(people) + 0.5) / people, spread))
    assert ("a few extreme values" in " ".join(repr(estimate(frame)).split())) == is_marked


def test_centres_get_advice_that_is_not_assumed():
    frame = skewed().assign(c=np.arange(600) // 100)
    remedy = finding(estimate(frame, cluster="c"), "few clusters")["remedy"]
    assert "randomised_within='c'" in remedy and "cluster crossover" in remedy
    apart = estimate(frame.assign(c=np.arange(600) % 6), cluster="c")
    assert "randomised_within" not in finding(apart, "few clusters")["remedy"]


def test_few_compliers_get_anderson_and_rubins_interval():
    frame = with_uptake(skewed(1000), 0.1)
    found = estimate(frame)
    row, stage = effect_row(found.effects()), found.first_stage().iloc[0]
    first = smf.ols("took ~ arm", frame).fit(cov_type="HC2")
    assert 4 < stage["F"] < 10 and stage["F"] == pytest.approx(first.tvalues["arm"] ** 2, rel=1e-3)
    gaps = frame.groupby("arm")[["y", "took"]].mean().diff().iloc[1]
    assert row["mean"] == row["median"] == pytest.approx(gaps["y"] / gaps["took"])
    for limit in row[["lower", "upper"]]:
        test = smf.ols(f"I(y - {limit} * took) ~ arm", frame).fit(cov_type="HC2")
        assert abs(test.tvalues["arm"]) == pytest.approx(1.96, abs=0.06)
    assert row["sd"] == np.inf and "sd is of no use" in repr(found)
    assert f"F = {stage['F']:.1f}" in repr(found)
    assert finding(found, "few compliers")["status"] == "caution"


def test_with_no_compliers_to_speak_of_the_interval_is_everything():
    frame = skewed().assign(took=lambda f: 1 * ((f.index % 10 < 2) | (f.index == 3)))
    found = estimate(frame)
    assert effect_row(found.effects())[["lower", "upper"]].tolist() == [-np.inf, np.inf]
    assert np.isfinite(effect_row(found.effects(), estimand="ITT")["sd"]) and "unbounded" in repr(
        found
    )
    binary = estimate(frame.assign(y=1 * (frame["x"] > 0)))
    assert effect_row(binary.effects())[["lower", "upper"]].tolist() == [-1, 1]
    assert "every possible value" in repr(binary)


def test_a_weak_subgroup_is_wide_on_its_own():
    frame = pd.concat([skewed().assign(g="a"), with_uptake(skewed(seed=1), 0.01).assign(g="b")])
    effects = estimate(frame.reset_index(drop=True), effect_by="g").effects()
    widths = (effects["upper"] - effects["lower"])[effects["estimand"] == "CACE"]
    assert dict(zip(effects["group"][widths.index].fillna(""), np.isinf(widths), strict=True)) == {
        "": False,
        "a": False,
        "b": True,
    }


@pytest.mark.parametrize("builder", [cace.Dose, cace.Longitudinal])
def test_doses_and_visits_follow_the_same_rule(builder):
    frame = skewed(200)
    frame["took"] = (
        frame["arm"] * (frame.index < 6) * (1 + frame.index % 4 * (builder is cace.Dose))
    )
    outcome = "y" if builder is cace.Dose else ["x", "y"]
    found = estimate(frame, builder, outcome=outcome)
    caces = found.effects().query("estimand == 'CACE'")
    assert len(caces) >= 2 and np.isinf(caces["sd"]).all()
    assert (caces["upper"] - caces["lower"] > 10).iloc[0]


def test_a_plain_binary_outcome_gives_the_arms_difference_with_or_without_a_covariate():
    frame = skewed(200).assign(y=lambda f: 1 * (f["y"] > 2), noise=np.arange(200) // 2 % 2)
    gap = frame.groupby("arm")["y"].mean().diff()[1]
    for covariates in (None, ["noise"]):
        itt = effect_row(estimate(frame, covariates=covariates).effects(), estimand="ITT")
        assert itt["mean"] == pytest.approx(gap, abs=0.03 * itt["sd"])


def test_a_printed_ratio_is_on_the_side_of_its_difference():
    for seed in range(10):
        frame = cace.simulate.two_arm(300, family="bernoulli", effect=0.2, random_seed=seed)
        effects = model_of(cace.TwoArm, frame).estimate(random_seed=1).effects()
        difference, ratio = (effect_row(effects, scale=s) for s in ("difference", "risk_ratio"))
        assert (difference["median"] > 0) == (ratio["median"] > 1)
        assert ratio["p_positive"] == pytest.approx(difference["p_positive"])
    printed = repr(model_of(cace.TwoArm, frame).estimate(random_seed=1))
    line = next(line for line in printed.splitlines() if "risk ratio" in line.replace("_", " "))
    number = next(word for word in line.split() if word[0].isdigit())
    assert float(number) == pytest.approx(ratio["median"], abs=0.006)


def test_subgroups_within_clusters_vary_together():
    rng, frame = np.random.default_rng(0), skewed(4000)
    frame = frame.assign(c=frame.index % 40, g=np.where(frame.index // 40 % 2, "a", "b"))
    frame["y"] += rng.normal(0, 3, 40)[frame["c"]]
    found = estimate(frame, cluster="c", effect_by="g")
    rows = found.effects().query("estimand == 'CACE' and group.notna()").index
    first, second = found._draws[:, rows].T
    assert np.corrcoef(first, second)[0, 1] > 0.9


def test_cautions_of_a_threshold_and_a_full_dose():
    frame = cace.simulate.dose(400, sessions=8, random_seed=1)
    roles = COLUMNS | {"received": "received"}
    cut = cace.TwoArm(frame, **roles, threshold=4).estimate(draws=20)
    below = frame["received"].between(1, 3).sum()
    assert f"has {below} amounts above zero" in finding(cut, "partial treatment")["finding"]
    whole = cace.TwoArm(frame, **roles, threshold=1).estimate(draws=20)
    assert "partial treatment" not in whole.diagnostics().table["check"].tolist()
    dose = model_of(cace.Dose, frame).estimate(draws=20)
    assert finding(dose, "full_dose extrapolates")["status"] == "caution"


def test_quantiles_do_not_depend_on_the_bins():
    frame = skewed(2000).assign(took=lambda f: f["arm"])
    effects = estimate(frame, family="flexible", quantiles=[0.5, 0.97]).effects()
    for scale, level in (("median", 0.5), ("quantile_0.97", 0.97)):
        row, gap = effect_row(effects, scale=scale), frame.groupby("arm")["y"].quantile(level)
        assert row["median"] == pytest.approx(gap.diff()[1], abs=0.35 * row["sd"])


def test_an_effect_that_no_risks_could_give_is_said_to_contradict_the_assumptions():
    arm = np.arange(1000) % 2
    frame = pd.DataFrame({"arm": arm, "took": arm * (np.arange(1000) % 10 == 1)})
    frame["y"] = 1 * (np.random.default_rng(0).random(1000) < 0.2 + 0.6 * arm)
    found = estimate(frame, exclusion=-1)
    assert "contradict the assumptions" in finding(found, "impossible effect")["finding"]
