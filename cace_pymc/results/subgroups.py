"""Each subgroup's ITT effect and size, which the table of effects does not hold."""

from typing import Any

from cace_pymc.data.trial import Trial
from cace_pymc.estimands.keys import estimand_of
from cace_pymc.likelihoods.latents import Theta
from cace_pymc.results.contract import Analysis
from cace_pymc.results.design import Design
from cace_pymc.results.draws import quantities_of
from cace_pymc.results.further import Further
from cace_pymc.results.tables.further import SIZES, SUBGROUPS


def _sizes(key: dict[str, Any], trial: Trial) -> dict[str, int]:
    people = trial.counts * trial.informing(trial.groups.index(key["group"]))
    arms = (trial.arms.index(key[side]) for side in ("treatment", "reference"))
    return {
        name: int(people[trial.arm == arm].sum()) for name, arm in zip(SIZES, arms, strict=True)
    }


def stored(analysis: Analysis, theta: Theta | None, draws: int, seed: int) -> dict[str, Further]:
    """For `Record.further`."""
    if not analysis.trial.groups:
        return {}
    analysis = analysis.with_group_itts()
    design = Design(analysis, draws, seed)
    effects = [] if theta is None else design.kept(quantities_of(analysis, theta).estimand)
    every = design.as_further(effects)
    rows = [k for k, key in enumerate(every.keys) if key["group"] and estimand_of(key).is_itt]
    found = every.subset(rows)
    return {
        SUBGROUPS: found._replace(keys=[key | _sizes(key, analysis.trial) for key in found.keys])
    }
