"""How the survivors' model describes itself."""

from dataclasses import replace

from cace_pymc.builders import wording
from cace_pymc.data.trial import ALIVE, UNKNOWN, Trial
from cace_pymc.options.models import SurvivorOptions
from cace_pymc.parameters.priors import Prior
from cace_pymc.results.common_options import AT_RANDOM
from cace_pymc.results.contract import GAP_PRIOR, Assumption, ModelDescription

_BY_GROUP = "The bounds are for one group at a time, so choose each with subset=."
_FILLED = "To fill survivors' outcomes in another way, impute them, and give imputation_id=."
_ONE_ROW = "Give a row for each participant, with survival and the outcome at one time."
_A_MEAN = "The SACE is a difference in the mean of one measurement."
_OF_RECEIPT = "It compares the arms as assigned, and takes no account of receipt."
_ONE_SHAPE = "The protected differ from always-survivors only by survivor_gap."
REFUSED = {
    **dict.fromkeys(("effect_by", "modifiers", "cluster_effects"), _BY_GROUP),
    **dict.fromkeys(("missing", "missing_shift", "auxiliary"), _FILLED),
    **dict.fromkeys(("time", "visit"), _ONE_ROW),
    **dict.fromkeys(("status", "competing", "at", "hazards", "exposure", "quantiles"), _A_MEAN),
    **dict.fromkeys(("received", "exclusion", "principal_ignorability", "therapist"), _OF_RECEIPT),
    **dict.fromkeys(("variance", "slopes"), _ONE_SHAPE),
    "compliance_covariates": "The gap is given the covariates, so they predict survival too.",
    "cace_prior": "Put what you know into a prior on survivor_gap.",
}

_ESTIMAND = (
    "The survivor average causal effect (SACE) is the effect of assignment among always-survivors: "
    "people who would be alive at the time of the outcome in either arm. The effect on survival "
    "is in everyone. A comparison of those who did survive is not causal, since treatment can "
    "change who they are."
)
_ESTIMATOR = (
    "contrasts of the arms' survival and of their survivors' outcomes, weighted by principal "
    "scores (Jiang, Yang and Ding, 2022)"
)


def monotonicity(trial: Trial, protective: int) -> list[Assumption]:
    statement = (
        f"Nobody would die in arm {trial.arms[protective]} who would survive in arm "
        f"{trial.arms[1 - protective]}."
    )
    return [Assumption("Monotonicity", statement, testable=True)]


def _gap(trial: Trial, options: SurvivorOptions, protective: int) -> list[Assumption]:
    if (gap := options.gap) is None:
        return []
    size = f"an amount with the prior {gap!r}" if isinstance(gap, Prior) else f"{gap:g}"
    given = " with the same covariates" * bool(trial.covariate_names)
    statement = (
        f"In arm {trial.arms[protective]}, the mean outcome of those who survive only there "
        f"exceeds that of always-survivors{given} by {size}. The bounds do not need this."
    )
    return [Assumption(GAP_PRIOR if isinstance(gap, Prior) else "Known survivor gap", statement)]


def _missing(trial: Trial) -> list[Assumption]:
    gaps = trial.received[~trial.seen & (trial.counts > 0)]
    of_outcome = "Given arm and covariates, survivors with no outcome are like those who have one."
    of_survival = "Given arm and covariates, those whose survival is not known are like the rest."
    return [
        *[Assumption(AT_RANDOM, of_outcome)] * bool((gaps == ALIVE).any()),
        *[Assumption("Survival missing at random", of_survival)] * bool((gaps == UNKNOWN).any()),
    ]


def described(
    usual: ModelDescription, trial: Trial, options: SurvivorOptions, protective: int
) -> ModelDescription:
    of_receipt = wording.EXCLUSION, *wording.missing_at_random(trial)
    *kept, model = (own for own in usual.assumptions if own not in of_receipt)
    design = [line.replace("compliance", "survival") for line in usual.design]
    stated = " (by default; state it with protects=)" * (options.protects is None)
    design.append(f"Arm {trial.arms[protective]} is assumed to protect{stated}.")
    kept = [own._replace(statement=own.statement.replace("receipt", "survival")) for own in kept]
    return replace(
        usual,
        estimand=_ESTIMAND,
        design=design,
        assumptions=[*kept, *_gap(trial, options, protective), *_missing(trial), model],
        population="Always-survivors: those who would survive in either arm",
        estimator=_ESTIMATOR,
    )
