"""What a fit says about its design: weights, strata, clusters, imbalance, a threshold and skew."""

from typing import Any

import numpy as np

from cace_pymc.data.allocation import sums_by
from cace_pymc.data.trial import Trial
from cace_pymc.randomisation.regression import standardised
from cace_pymc.results.diagnostics.verdict import CAUTION, Finding
from cace_pymc.results.draws import labels_of_some
from cace_pymc.results.tables.first_stage import Stage
from cace_pymc.words import counted, quoted

_NEGLIGIBLE_SHARE = 0.05
_FEW_DF = 10
_OUTCOMES_PER_SQUARED_SKEW = 5
"""A rule like Cochran's. With fewer, simulated 95% intervals cover 0.91 or less."""


def design_lines(trial: Trial) -> list[str]:
    lines = []
    if trial.randomisation_strata:
        lines.append(
            f"Arms were compared within the {len(trial.randomisation_strata):,} randomisation "
            f"strata of {trial.columns['randomised_within']}, and effects averaged over them."
        )
    if trial.weights is not None:
        lines.append(
            f"Randomisation-based effects were weighted by {trial.columns['weights']}. Model-based "
            "results, stratum shares included, describe the participants as sampled."
        )
    if trial.auxiliary is not None:
        lines.append(
            f"In the randomisation-based effects, missing values were filled with help from "
            f"{trial.columns['auxiliary']}, for which no effect was adjusted."
        )
    if trial.arm_predictors:
        lines.append(
            f"Allocation depended on {quoted(trial.arm_predictors)}, so randomisation-based "
            "effects were also weighted by the inverse of each person's estimated chance of their "
            "arm."
        )
    return lines


def _strata_without_outcomes(trial: Trial) -> list[str]:
    allocation, arms = trial.allocation, len(trial.arms)
    seen = allocation.mass[:, None] * trial.seen.reshape(len(trial.arm), -1)
    outcomes = sums_by(allocation.stratum * arms + trial.arm, seen, allocation.chance.size)
    is_silent = (outcomes == 0).any(axis=1).reshape(-1, arms).any(axis=1)
    share = np.bincount(allocation.stratum, allocation.mass) / allocation.mass.sum()
    return [
        trial.randomisation_strata[k]
        for k in np.flatnonzero(is_silent & (share > _NEGLIGIBLE_SHARE))
    ]


def _few_clusters(trial: Trial, stages: list[Stage]) -> list[Finding]:
    df = min((stage["df"] for stage in stages if stage["group"] is None), default=_FEW_DF)
    if df >= _FEW_DF or not (trial.clusters or trial.therapists):
        return []
    finding = (
        f"The {'clusters' if trial.clusters else 'therapists'} are few or unequal in size, and "
        f"give about {df:.1f} degrees of freedom."
    )
    remedy = "The randomisation-based intervals are wider for that; the model's own may not be."
    if trial.cluster is not None and not trial.randomisation_strata and _all_hold_each_arm(trial):
        name = trial.columns["cluster"]
        remedy += (
            f" Each cluster holds every arm. If people were randomised one by one within them, "
            f"give randomised_within={name!r} in place of cluster=, which narrows the intervals. "
            "Do not if whole periods or teams were randomised, as in a cluster crossover."
        )
    return [Finding("few clusters", "model", CAUTION, finding, remedy)]


def _all_hold_each_arm(trial: Trial) -> bool:
    arms, cluster = len(trial.arms), np.asarray(trial.cluster)
    people = np.bincount(cluster * arms + trial.arm, trial.counts, len(trial.clusters) * arms)
    return bool((people > 0).all())


def _partly_treated(trial: Trial) -> list[Finding]:
    if not trial.below_threshold:
        return []
    name = trial.columns["received"]
    # Otherwise the count is of rows or cells, which would be read as people.
    is_of_people = not ("time" in trial.columns or ", " in name or "counts" in trial.columns)
    amounts = counted(trial.below_threshold, "amount") if is_of_people else "amounts"
    finding = (
        f"Column {name!r} has {amounts} "
        f"above zero but below the threshold of {trial.threshold:g}, read as untreated."
    )
    remedy = (
        "If those amounts had any effect, the CACE credits it to the people who reached the "
        "threshold, and is exaggerated. Vary threshold= with cace.sensitivity, or use Dose."
    )
    return [Finding("partial treatment", "model", CAUTION, finding, remedy)]


def _skew_in_a_small_arm(trial: Trial) -> list[Finding]:
    """From the pooled outcomes, since the arm that is misjudged is the one that missed the tail."""
    support = trial.family.support
    if support.is_binary or support.is_ordered or support.is_timed:
        return []
    for y in trial.outcome.reshape(len(trial.arm), -1).T:
        counts, y = trial.counts * ~np.isnan(y), np.nan_to_num(y)
        z = standardised(y[:, None], counts)[:, 0]
        skewness, fewest = counts @ z**3 / counts.sum(), np.bincount(trial.arm, counts).min()
        if fewest < _OUTCOMES_PER_SQUARED_SKEW * skewness**2:
            finding = (
                f"The outcome has a skewness of {skewness:.1f}, and the smallest arm has only "
                f"{counted(int(fewest), 'outcome')}."
            )
            remedy = (
                "A mean then rests on a few extreme values that an arm can miss, so its interval "
                "may be too narrow in either view. Say so, and also report the effect on the "
                "median or on a transformed outcome."
            )
            return [Finding("extreme skew", "model", CAUTION, finding, remedy)]
    return []


def design_findings(
    trial: Trial, stages: list[Stage], headlines: list[dict[str, Any]]
) -> list[Finding]:
    """`headlines` are the keys of the main effects that are reported as the model gives them."""
    found = _few_clusters(trial, stages) + _partly_treated(trial) + _skew_in_a_small_arm(trial)
    if trial.arm_predictors:
        finding = (
            f"The arms differ in {quoted(trial.arm_predictors)} by more than chance explains. The "
            "effects allow for that; an unadjusted comparison is not causal."
        )
        remedy = (
            "If the chance of each arm varied by design, name the columns that set it in "
            "randomised_within=. If whole groups were randomised, name them in cluster=. Leave out "
            "a covariate that was measured after randomisation."
        )
        found.append(Finding("covariate predicts the arm", "model", CAUTION, finding, remedy))
    if silent := _strata_without_outcomes(trial):
        finding = (
            f"One arm has no outcomes{' at some visit' * bool(trial.visits)} in {quoted(silent)}."
        )
        remedy = (
            "The effect there is taken from the other randomisation strata, and the interval may "
            "be a little narrow. Say so, or leave that stratum out."
        )
        found.append(Finding("stratum without outcomes", "model", CAUTION, finding, remedy))
    if trial.weights is not None and headlines:
        finding = (
            f"The model takes no weights, so these are unweighted: {labels_of_some(headlines)}."
        )
        remedy = (
            "They describe the participants as sampled. Say so, or report weighted effects only."
        )
        found.append(Finding("effect is not weighted", "model", CAUTION, finding, remedy))
    if trial.auxiliary is not None and headlines:
        finding = f"The model cannot use auxiliary=, so these do not: {labels_of_some(headlines)}."
        remedy = "Say so, or impute the data first and give imputation_id=."
        found.append(Finding("effect lacks the auxiliary", "model", CAUTION, finding, remedy))
    return found
