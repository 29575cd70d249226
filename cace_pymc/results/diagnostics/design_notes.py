"""What a fit says about sampling weights, randomisation strata and unbalanced covariates."""

import numpy as np

from cace_pymc.data.allocation import sums_by
from cace_pymc.data.trial import Trial
from cace_pymc.results.contract import Quantity
from cace_pymc.results.diagnostics.verdict import CAUTION, Finding
from cace_pymc.results.draws import labels_of_some
from cace_pymc.words import quoted

_NEGLIGIBLE_SHARE = 0.05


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


def design_findings(trial: Trial, uncorrected: list[Quantity]) -> list[Finding]:
    found = []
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
    headlines = [effect.key for effect in uncorrected if effect.key["headline"]]
    if trial.weights is not None and headlines:
        finding = (
            f"The model takes no weights, so these are unweighted: {labels_of_some(headlines)}."
        )
        remedy = (
            "They describe the participants as sampled. Say so, or report weighted effects only."
        )
        found.append(Finding("effect is not weighted", "model", CAUTION, finding, remedy))
    return found
