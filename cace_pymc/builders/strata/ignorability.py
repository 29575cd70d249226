"""The mixture under principal ignorability: strata that look alike in an arm share a mean."""

import numpy as np

from cace_pymc.builders.strata import cells
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.estimands.strata import StrataTable
from cace_pymc.options.models import StrataOptions
from cace_pymc.results.contract import IGNORABILITY, Assumption

ASSUMPTION = Assumption(
    IGNORABILITY,
    "Given the covariates, compliers and never-takers would have the same outcomes as controls "
    "(and compliers and always-takers the same when offered treatment). The offer may affect "
    "anyone, so there is no exclusion restriction.",
)


def refuse_conflicts(trial: Trial, options: StrataOptions) -> None:
    if not (trial.covariate_names and trial.compliance_covariate_names):
        raise ValueError(
            "principal_ignorability needs covariates= that predict both compliance and the "
            "outcome. Without them it is the per-protocol comparison."
        )
    conflicts = {
        "missing='latent'": options.missing == "latent",
        "variance='by_stratum'": options.variance != "common",
        "slopes='by_stratum'": options.slopes != "common",
        "modifiers=": trial.modifiers is not None,
        "strata=": options.strata is not None,
        "effect_by= for groups that controls lack": np.any(trial.group == UNKNOWN),
    }
    for option in filter(conflicts.get, conflicts):
        raise ValueError(
            "Under principal_ignorability only arm, receipt and covariates set people apart, so "
            f"it cannot be combined with {option}. Leave one of them out."
        )


def coding(table: StrataTable, trial: Trial) -> cells.Coding:
    """A mean for each arm and receipt, whatever the stratum."""
    takes, arm, link = table.takes, np.arange(len(trial.arms)), trial.family.link_scale
    meaning = f"change in the {link} from treatment"
    effect = cells.in_each_group(trial, meaning, 1.0 * (takes > 0))
    offers = {"never-taker": 1.0 * (takes == 0) * arm, "always-taker": -1.0 * takes * (arm == 0)}
    if len(arm) > 2:
        own = {name: 1.0 * (takes == a) for a, name in enumerate(trial.arms) if a}
        effect = cells.Coefficient("effect", meaning, own, "treatment")
        offers = {f"refuses {trial.arms[a]}": 1.0 * (takes == 0) * (arm == a) for a in arm[1:]}
    meaning = f"change in the {link} from an offer that does not change the treatment taken"
    offers = {name: column for name, column in offers.items() if column.any()}
    offer = cells.Coefficient("offer_effect", meaning, offers, "non_complier")
    return cells.by_coefficients(table, trial, [effect, offer])
