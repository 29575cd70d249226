"""Slopes on the covariates that differ by stratum, or with the treatment."""

from typing import NamedTuple

import numpy as np

from cace_pymc.builders.scaling import WEAK, normal, spans
from cace_pymc.builders.strata.parameters import location_and_scale
from cace_pymc.data.trial import Trial
from cace_pymc.estimands.strata import StrataTable
from cace_pymc.likelihoods.strata.cells import Interaction
from cace_pymc.options.models import StrataOptions
from cace_pymc.parameters.layout import Parameter

_GAP_SD = 1.0
"""In outcome sds or log odds, over a covariate's span. It is halved if the design hides strata."""
_TILTS_PER_SD = 2.0
"""A tilt is a slope over the residual variance, of which covariates often leave about half."""


class Slopes(NamedTuple):
    parameter: Parameter
    interaction: Interaction


def _refuse_conflicts(trial: Trial, options: StrataOptions) -> None:
    if options.slopes == "by_stratum" and not trial.covariate_names:
        raise ValueError("slopes='by_stratum' needs covariates=, since it frees their slopes.")
    if trial.modifiers is None:
        return
    support = trial.family.support
    if support.is_ordered or support.is_timed:
        raise ValueError(
            "modifiers= describes a difference in means, risks or rates, and this outcome has "
            "none. Analyse it as binary, at one time or cut point, or give groups as effect_by=."
        )
    if options.exclusion == "equal":
        raise ValueError(
            "Under exclusion='equal' the CACE is the ITT effect. For its modifiers, give a column "
            "that copies the arm as received=, and leave exclusion= out."
        )


def slopes(
    trial: Trial,
    options: StrataOptions,
    table: StrataTable,
    exposures: dict[str, np.ndarray],
    hidden: bool,
) -> list[Slopes]:
    """A modifier's slope differs by stratum too, or a gap in it would pass for moderation."""
    _refuse_conflicts(trial, options)
    family, found = trial.family, []
    scale = location_and_scale(trial)[1]
    scale *= _TILTS_PER_SD if family.has_profile and family.link.is_identity else 1.0
    if options.slopes == "by_stratum":
        names, basis = trial.covariate_names, np.eye(len(trial.covariate_names))
    elif trial.modifiers is not None:
        names, basis = trial.modifier_names, trial.modifier_basis
    else:
        return []
    if len(table.names) > 1:
        unit = scale / spans(trial.covariates @ basis, trial.counts)
        gap = normal(
            "slope_gap",
            f"a stratum's slope on the {family.link_scale}, less that of {table.names[0]!r}",
            0.0,
            _GAP_SD * unit / (1 + hidden),
            0.25 * unit,
            {"slope_stratum": table.names[1:], "slope_covariate": names},
        )
        in_stratum = np.eye(len(table.names))[:, None, 1:].repeat(len(trial.arms), axis=1)
        found.append(Slopes(gap, Interaction(gap.name, in_stratum, basis)))
    if trial.modifiers is not None:
        unit = scale / spans(trial.modifiers, trial.counts)
        coords = {"modified": list(exposures)} if len(exposures) > 1 else {}
        whose = "treatment" if trial.dose is None else next(iter(exposures))
        change = normal(
            "effect_slope",
            f"change in the effect of {whose} on the {family.link_scale}, per unit of a modifier",
            0.0,
            WEAK * unit,
            0.25 * unit,
            coords | {"modifier": trial.modifier_names},
        )
        weights = np.stack(list(exposures.values()), axis=-1)
        found.append(Slopes(change, Interaction(change.name, weights, trial.modifier_basis)))
    return found
