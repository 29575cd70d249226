"""The trajectory mixture's parameters and their priors."""

import numpy as np

from cace_pymc.builders.scaling import (
    WEAK,
    class_shares,
    normal,
    residual_sd,
    slopes_by_visit,
    visit_moments,
)
from cace_pymc.data.trial import Trial
from cace_pymc.options.models import TrajectoryOptions
from cace_pymc.parameters.layout import Parameter
from cace_pymc.parameters.priors import Prior

_PAPER_SD = 100.0
_PAPER_WISHART_SCALE = 0.02
_LKJ_SHAPE = 1.0


def parameters(
    trial: Trial, classes: tuple[str, ...], options: TrajectoryOptions, pools: bool
) -> list[Parameter]:
    paper, by_visit = options.uses_papers_priors, {"visit": trial.visits}
    sd = visit_moments(trial)[1]
    return [
        *_untreated_means(trial, classes, paper or not pools),
        normal(
            "effect",
            "change in the outcome at this visit from treatment at the start",
            0.0,
            _PAPER_SD if paper else WEAK * sd,
            0.25 * sd,
            by_visit,
        ),
        slopes_by_visit(trial, sd, _PAPER_SD if paper else None),
        *class_shares(trial, classes, 1.0),
        *(
            _wishart(trial, sd, options.wishart_scale or _PAPER_WISHART_SCALE)
            if paper
            else _lkj(trial, sd)
        ),
    ]


def _untreated_means(trial: Trial, classes: tuple[str, ...], free: bool) -> list[Parameter]:
    """By default, classes are pooled towards a common mean, which keeps a tiny class in place.

    That mean is a parameter: the data's own includes the treatment's effect, and pooling every
    class towards it would bias the effect.
    """
    (mean, sd), by_visit = visit_moments(trial), {"visit": trial.visits}
    by_class = {"stratum": classes} | by_visit
    meaning = "mean outcome if untreated" + (
        ", at average covariates" * bool(trial.covariate_names)
    )
    if free:
        return [normal("class_mean", meaning, 0.0, _PAPER_SD, 0.25 * sd, by_class, start=mean)]
    return [
        normal("visit_mean", f"a typical class's {meaning}", mean, WEAK * sd, 0.25 * sd, by_visit),
        normal("class_deviation", "a class's own addition", 0.0, sd, 0.25 * sd, by_class),
    ]


def visit_pairs(trial: Trial) -> list[str]:
    later, earlier = np.tril_indices(len(trial.visits), -1)
    return [f"{trial.visits[k]}, {trial.visits[j]}" for j, k in zip(later, earlier, strict=True)]


def _lkj(trial: Trial, sd: np.ndarray) -> list[Parameter]:
    """Independent Beta priors on partial correlations make the LKJ prior on the matrix."""
    visits = len(trial.visits)
    shape = _LKJ_SHAPE + (visits - 2 - np.tril_indices(visits, -1)[1]) / 2
    return [
        residual_sd("residual sd", sd, {"visit": trial.visits}),
        Parameter(
            "partial_correlation",
            "(1 + r) / 2 for two visits, given the visits before both",
            Prior("Beta", shape, shape),
            {"visit_pair": visit_pairs(trial)},
            "logit",
            unit=0.5,
        ),
    ]


def _wishart(trial: Trial, sd: np.ndarray, inverse_scale: float) -> list[Parameter]:
    """Bartlett's factors of WinBUGS's Wishart(inverse_scale * I, visits) prior on the precision."""
    visits = len(trial.visits)
    return [
        Parameter(
            "precision_diagonal",
            "squared diagonal of the precision's Cholesky factor",
            Prior("Gamma", np.arange(1, visits + 1) / 2, inverse_scale / 2),
            {"visit": trial.visits},
            "half_log",
            -np.log(sd),
            0.3,
        ),
        normal(
            "precision_root",
            "off-diagonal of the precision's Cholesky factor",
            0.0,
            inverse_scale**-0.5,
            0.25 / sd[np.tril_indices(visits, -1)[1]],
            {"visit_pair": visit_pairs(trial)},
        ),
    ]
