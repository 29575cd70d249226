"""Parameters that several models share, with default priors that follow the data's units."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.parameters.layout import Parameter
from cace_pymc.parameters.priors import Prior

WEAK = 2.5
"""A weakly informative prior sd, in outcome sds or in log odds."""


def normal(
    name: str,
    meaning: str,
    centre: Any,
    sd: Any,
    unit: Any,
    coords: Mapping[str, Sequence[Any]] | None = None,
    start: Any = None,
) -> Parameter:
    prior, start = Prior("Normal", centre, sd), centre if start is None else start
    return Parameter(name, meaning, prior, coords or {}, start=start, unit=unit)


def standard_normals(name: str, meaning: str, coords: Mapping[str, Sequence[Any]]) -> Parameter:
    return Parameter(name, meaning, Prior("Normal", 0, 1), coords, latent=True)


def random_intercept(
    trial: Trial, name: str, of_what: str, scale: float, unit: str = "cluster"
) -> list[Parameter]:
    """`unit` is "cluster" or "therapist"."""
    meaning, prior = f"sd of the {of_what} between {unit}s", Prior("HalfNormal", scale)
    labels = trial.clusters if unit == "cluster" else trial.therapists
    return [
        Parameter(f"{name}_sd", meaning, prior, {}, "log", np.log(0.4 * scale), 0.5),
        standard_normals(f"{name}_z", f"standardised {unit} effects", {unit: labels}),
    ]


def own_terms(
    trial: Trial,
    terms: Sequence[str],
    columns: Mapping[str, Sequence[Any]],
    classes: Sequence[str],
    strata: Sequence[str] = (),
) -> list[Parameter]:
    """Places for a user's terms. Only their draws fill these, so the prior is as good as zero.

    `classes` have their own log odds, and `strata` can have their own term in the outcome.
    """
    if "stratum_term" in terms and not strata:
        raise ValueError(
            "stratum_term is for models of one outcome. Analyse one visit with TwoArm, or in "
            "Longitudinal give modifiers=, on which each class has its own slope."
        )
    if "compliance_term" in terms and len(classes) < 2:
        raise ValueError("This model has one stratum, so a compliance_term has nothing to predict.")
    others = {"outcome_term": columns, "compliance_term": {"other_stratum": classes[1:]}}
    others["stratum_term"] = {"stratum": strata}
    rows, prior = {"row": range(len(trial.arm))}, Prior("Normal", 0, 1e-9)
    return [
        Parameter(name, "your own", prior, {**rows, **others[name]}, latent=True) for name in terms
    ]


def residual_sd(meaning: str, sd: Any, coords: Mapping[str, Sequence[Any]]) -> Parameter:
    """Log-normal, so that no class can collapse onto a few tied outcomes."""
    prior = Prior("LogNormal", np.log(sd), 1)
    return Parameter("sigma", meaning, prior, coords, "log", np.log(sd), 0.3)


def spans(covariates: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """A typical low-to-high contrast: the range of a two-valued covariate, otherwise two sds."""
    present = covariates[counts > 0]
    low, high = present.min(axis=0), present.max(axis=0)
    two_valued = ((present == low) | (present == high)).all(axis=0)
    deviations = covariates - counts @ covariates / counts.sum()
    return np.where(two_valued, high - low, 2 * np.sqrt(counts @ deviations**2 / counts.sum()))


def class_shares(
    trial: Trial, classes: Sequence[str], concentration: float, slope_sd: float = WEAK
) -> list[Parameter]:
    span = spans(trial.compliance_covariates, trial.counts)
    at_average = " at average covariates" if len(span) else ""
    return [
        Parameter(
            "share",
            f"share in each stratum{at_average}",
            Prior("Dirichlet", concentration),
            {"stratum": classes},
            "simplex",
        ),
        normal(
            "compliance_slope",
            f"log odds of a stratum against '{classes[0]}', per unit of a covariate",
            0.0,
            slope_sd / span,
            0.5 / span,
            {
                "other_stratum": classes[1:],
                "compliance_covariate": trial.compliance_covariate_names,
            },
        ),
    ]


def slopes_by_visit(
    trial: Trial, sd: np.ndarray, prior_sd: Any = None, scale: str = "outcome"
) -> Parameter:
    unit = sd / spans(trial.covariates, trial.counts)[:, None]
    return normal(
        "slope",
        f"change in the {scale} per unit of a covariate",
        0.0,
        2 * WEAK * unit if prior_sd is None else prior_sd,
        0.25 * unit,
        {"covariate": trial.covariate_names, "visit": trial.visits},
    )


def visit_moments(trial: Trial) -> tuple[np.ndarray, np.ndarray]:
    """The outcome's mean and sd at each visit, over both arms."""
    sd = np.nanstd(trial.outcome, axis=0)
    return np.nanmean(trial.outcome, axis=0), np.where(sd > 0, sd, np.nanstd(trial.outcome))
