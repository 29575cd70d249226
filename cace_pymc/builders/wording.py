"""Sentences that several models share."""

from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.options.offer import Offer
from cace_pymc.parameters.priors import Prior
from cace_pymc.results.common_options import AT_RANDOM
from cace_pymc.results.contract import OFFER_PRIOR, Assumption

RANDOMISATION = Assumption(
    "Randomisation", "Assignment is unrelated to a person's stratum and potential outcomes."
)
NO_INTERFERENCE = Assumption(
    "No interference", "Nobody's receipt or outcome depends on anyone else's assignment."
)
NO_DEFIERS = Assumption(
    "No defiers", "Nobody would take a treatment only when they were not offered it."
)
EXCLUSION = Assumption(
    "Exclusion restriction", "Assignment changes the outcome only by changing the treatment taken."
)
NO_EXCLUSION = Assumption(
    "No exclusion restriction",
    "Assignment may affect people whose treatment it does not change. The design cannot separate "
    "that from the CACE: the outcome's shape, the covariates and the priors do.",
)


def missing_at_random(trial: Trial) -> list[Assumption]:
    """Only the assumptions that this trial's gaps call for."""
    present = trial.counts > 0
    assumptions = []
    if not trial.seen[present].all():
        earlier = ", earlier outcomes" if trial.visits or trial.earlier_outcomes is not None else ""
        earlier += ", the auxiliary columns" * (trial.auxiliary is not None)
        assumptions.append(
            Assumption(
                AT_RANDOM,
                f"Given arm, receipt{earlier} and covariates, being missing says nothing about "
                "the outcome or the stratum. People with no outcome still inform compliance.",
            )
        )
    return assumptions + unknown_receipt(trial)


def unused_offer_lines(strata: list[str]) -> list[str]:
    return [f"No {name} is seen, so exclusion= for them changes nothing." for name in strata]


def unknown_receipt(trial: Trial) -> list[Assumption]:
    if not (trial.received[trial.counts > 0] == UNKNOWN).any():
        return []
    statement = "Given all that was recorded, people whose receipt is not known are like the rest."
    return [Assumption("Receipt missing at random", statement)]


def covariate_lines(trial: Trial) -> list[str]:
    outcome, compliance = trial.covariate_names, trial.compliance_covariate_names
    if outcome == compliance:
        return [f"Covariates, for outcome and compliance: {', '.join(outcome)}."] if outcome else []
    return [
        f"Covariates for {what}: {', '.join(names) or 'none'}."
        for what, names in (("the outcome", outcome), ("compliance", compliance))
    ]


def offer_assumption(offer: Offer, link: str) -> Assumption:
    def size(effect: float | Prior | None) -> str:
        if isinstance(effect, Prior):
            return f"an amount with the prior {effect!r}"
        return "an unknown amount" if effect is None else f"{effect:g}"

    statement = f"An offer that does not change the treatment taken adds {size(offer.untreated)}"
    statement += f" to the {link}"
    if not offer.is_shared:
        statement += f" of never-takers, and {size(offer.treated)} to that of always-takers"
    name = f"{'Unknown' if offer.is_free else 'Fixed'} effect of the offer"
    return Assumption(OFFER_PRIOR if offer.priors else name, f"{statement}.")


def modifier_lines(trial: Trial) -> list[str]:
    names = ", ".join(trial.modifier_names)
    return [f"The effect, and each class's untreated outcome, vary with: {names}."] * bool(names)


def arms_line(trial: Trial) -> str:
    sizes = [
        f"{name} ({'control, ' if k == 0 else ''}n = {arm_size(trial, k):,})"
        for k, name in enumerate(trial.arms)
    ]
    return f"Arms: {', '.join(sizes)}."


def arm_size(trial: Trial, *arms: int) -> int:
    """The size of the smallest of `arms`."""
    return min(int(trial.counts[trial.arm == arm].sum()) for arm in arms)


def strata_lines(kept: tuple[str, ...], left_out: list[str], on_time: bool = True) -> list[str]:
    lines = [f"Strata: {', '.join(kept)}."]
    if left_out:
        lines.append(f"Left out, because the data show none: {', '.join(left_out)}.")
    if len(kept) == 1 and on_time:
        lines.append("Compliance is perfect, so the CACE equals the ITT effect.")
    return lines


def two_arm_monotonicity(strata: tuple[str, ...]) -> list[Assumption]:
    if "always-taker" in strata:
        return [NO_DEFIERS]
    return [Assumption("One-sided non-compliance", "Controls cannot get the treatment.", True)]


def visits_line(trial: Trial) -> str:
    return f"Visits, in order: {', '.join(map(str, trial.visits))}."
