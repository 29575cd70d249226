"""The Markov model's parameters and their priors."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from cace_pymc.builders.scaling import (
    WEAK,
    normal,
    residual_sd,
    slopes_by_visit,
    spans,
    standard_normals,
    visit_moments,
)
from cace_pymc.data.trial import Trial
from cace_pymc.likelihoods.markov.model import MarkovChain, gap_stand_in, latent_cells
from cace_pymc.options.models import MarkovOptions
from cace_pymc.parameters.layout import Parameter
from cace_pymc.parameters.priors import Prior

_PAPER_OUTCOME_SD = 100.0
_PAPER_PROBIT_SD = 10**0.5
_PROBIT_SD = 1.5


def parameters(trial: Trial, options: MarkovOptions) -> list[Parameter]:
    _, needs_u, is_gap = latent_cells(trial)
    gap_mean, gap_sd = gap_stand_in(trial)
    people = len(trial.arm) if options.person_level else 0
    return [
        *_outcome(trial, options),
        *_compliance(trial, options),
        *(_level(trial) if options.person_level else []),
        standard_normals(
            "u", "noise in a person's own effect", {"person_visit": range(needs_u.sum())}
        ),
        Parameter(
            "gap",
            "outcome at a missed visit before the last record",
            Prior("Normal", gap_mean, gap_sd),
            {"missed_visit": range(is_gap.sum())},
            start=gap_mean,
            unit=0.5 * gap_sd,
            latent=True,
        ),
        standard_normals("level_z", "a person's standardised level", {"person": range(people)}),
    ]


def _level(trial: Trial) -> list[Parameter]:
    sd, response = float(np.nanstd(trial.outcome)), "probit of complying per unit of their level"
    meaning, prior = "sd of people's stable levels of the outcome", Prior("HalfNormal", sd)
    return [
        Parameter("level_sd", meaning, prior, {}, "log", np.log(0.4 * sd), 0.3),
        normal("theta_level", response, 0.0, _PROBIT_SD / sd, 0.2 / sd),
    ]


def _outcome(trial: Trial, options: MarkovOptions) -> list[Parameter]:
    paper, by_visit = options.uses_papers_priors, {"visit": trial.visits}
    mean, sd = visit_moments(trial)[0][:, None], float(np.nanstd(trial.outcome))

    def width(default: float) -> float:
        return _PAPER_OUTCOME_SD if paper else default

    sigma = residual_sd("residual sd of each potential outcome", sd, {})
    if paper:
        prior = Prior("InverseGamma", 0.5, 0.5)
        sigma = Parameter("variance", "residual variance", prior, {}, "half_log", np.log(sd), 0.3)
    effect = "change in the outcome from being offered treatment, in"
    return [
        normal(
            "intercept",
            "mean outcome in the control arm, apart from the previous visit's part",
            0.0 if paper else mean,
            width(WEAK * sd),
            0.1 * sd,
            by_visit | {"stratum": MarkovChain.classes},
            start=mean,
        ),
        normal("effect", f"{effect} compliers", 0.0, width(WEAK * sd), 0.1 * sd, by_visit),
        normal(
            "offer_effect",
            f"{effect} never-takers",
            0.0,
            width(WEAK * sd),
            0.1 * sd,
            {"visit": []} if options.exclusion else by_visit,
        ),
        slopes_by_visit(trial, np.full(len(mean), sd), _PAPER_OUTCOME_SD if paper else None),
        normal("gamma_0", "outcome per unit of the previous Y(1)", 0.0, width(1.0), 0.2),
        normal("gamma_y", "outcome per unit of the previous Y(0) - Y(1)", 0.0, width(1.0), 0.2),
        sigma,
    ]


def _compliance(trial: Trial, options: MarkovOptions) -> list[Parameter]:
    paper, sd = options.uses_papers_priors, float(np.nanstd(trial.outcome))
    own_effect_sd = sd * np.sqrt(2 * (1 - options.rho))
    span = spans(trial.compliance_covariates, trial.counts)
    offered = trial.received[trial.arm == 1]
    uptake = ndtri(((offered == 1).sum(axis=0) + 0.5) / ((offered >= 0).sum(axis=0) + 1))

    def probit(
        name: str, meaning: str, per: Any = 1.0, coords: Any = None, at: Any = 0.0, wider: float = 1
    ) -> Any:
        width = _PAPER_PROBIT_SD if paper else wider * _PROBIT_SD / per
        return normal(name, f"probit of complying {meaning}", 0.0, width, 0.2 / per, coords, at)

    by_covariate = {"compliance_covariate": trial.compliance_covariate_names}
    later = {"later_visit": trial.visits[1:]}
    # The data fix a sum of theta_c and theta_y times the strata's gap in effect. So whatever holds
    # back theta_y, that gap, or theta_t (which offsets theta_y) pushes theta_c up instead.
    return [
        probit("alpha_0", "at the first visit", 0.6, at=uptake[0]),
        probit("compliance_slope", "at the first visit, per unit", span, by_covariate),
        probit("theta_t", "at a later visit", 0.6, later, uptake[1:], wider=2),
        probit("theta_0", "per unit of the previous Y(1)", sd),
        probit("theta_y", "per unit of the previous Y(0) - Y(1)", own_effect_sd, wider=4 / 3),
        probit("theta_c", "after complying"),
        probit("theta_yc", "after complying: addition to theta_y", own_effect_sd),
    ]
