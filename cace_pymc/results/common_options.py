"""What any builder's description must add for `threshold`, `missing_shift` and `cace_prior`."""

from dataclasses import replace

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.results.contract import CACE_PRIOR, Analysis, Assumption, ModelDescription
from cace_pymc.results.draws import label

AT_RANDOM = "Outcomes missing at random"


def _shifts_in_words(trial: Trial, shift: np.ndarray) -> str:
    if np.ptp(shift) == 0:
        return f"{shift[0, 0]:+g} in every arm"
    return "; ".join(
        f"{own[0]:+g} in arm {arm}"
        if own[0] == own[1]
        else f"{own[1]:+g} if treated and {own[0]:+g} if not in arm {arm}"
        for arm, own in zip(trial.arms, shift, strict=True)
    )


def with_common_options(analysis: Analysis) -> ModelDescription:
    trial, description = analysis.trial, analysis.description()
    design, assumptions = list(description.design), list(description.assumptions)
    if trial.threshold is not None:
        name = trial.columns["received"]
        design.append(f"Treated means {name} of at least {trial.threshold:g}.")
        statement = (
            f"People with {name!r} below {trial.threshold:g} are assumed to get no benefit or harm "
            "from what they took. If it does help them, the CACE is exaggerated."
        )
        assumptions.append(Assumption("No effect of partial treatment", statement))
    if analysis.shift is not None:
        how = _shifts_in_words(trial, analysis.shift)
        statement = (
            f"The {trial.family.link_scale} of someone with no outcome differs from that of "
            f"similar people who have one by {how}."
        )
        shifted = Assumption("Shifted missing outcomes", statement)
        assumptions = [shifted if own.assumption == AT_RANDOM else own for own in assumptions]
        design.append(
            f"Effects have missing outcomes shifted by {how}. Parameters and checks describe the "
            "outcomes that were seen."
        )
    elif analysis.options.missing_shift and trial.seen[trial.counts > 0].all():
        design.append("No outcome is missing, so missing_shift changes nothing.")
    if priors := analysis.cace_priors:
        keys = analysis.effect_keys()
        each = "; ".join(f"{prior!r} for {label(keys[row])}" for row, prior in priors.items())
        statement = f"What was known before the trial is {each}, as a difference."
        assumptions.append(Assumption(CACE_PRIOR, statement))
        design.append(f"The prior on the CACE, in place of the default on effect: {each}.")
    return replace(description, design=design, assumptions=assumptions)
