"""What a fit says about sampling weights, randomisation strata and unbalanced covariates."""

from cace_pymc.data.trial import Trial
from cace_pymc.data.words import quoted
from cace_pymc.results.contract import Quantity
from cace_pymc.results.diagnostics import CAUTION, Finding
from cace_pymc.results.draws import labels_of_some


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
