"""The trajectory mixture's parameters and their priors."""

from typing import Any

import numpy as np
from scipy.special import logit, ndtri

from cace_pymc.builders.scaling import (
    WEAK,
    class_shares,
    normal,
    random_intercept,
    residual_sd,
    slopes_by_visit,
    spans,
    visit_moments,
)
from cace_pymc.data.trial import Trial
from cace_pymc.likelihoods.trajectory.paths import Choices, Paths
from cace_pymc.options.models import TrajectoryOptions
from cace_pymc.parameters.layout import Parameter
from cace_pymc.parameters.priors import Prior

_PAPER_SD = 100.0
_PAPER_WISHART_SCALE = 0.02
_LKJ_SHAPE = 1.0
_PROBITS_PER_LOGIT = 0.6


def parameters(
    trial: Trial, paths: Paths, options: TrajectoryOptions, pools: bool, accumulates: bool
) -> list[Parameter]:
    """`accumulates` if an effect is the sum of one for each period so far."""
    paper, classes = options.uses_papers_priors, paths.names
    (mean, sd), scale = visit_moments(trial), "outcome"
    if trial.family.support.is_binary:
        mean, sd, scale = ndtri(mean), np.full(len(sd), _PROBITS_PER_LOGIT), "probit of the risk"
    by_group = {"group": trial.groups} if trial.groups else {}
    found = [
        *_untreated_means(trial, classes, paper or not pools, mean, sd, scale),
        normal(
            "effect",
            f"change in the {scale} at this visit from treatment since the start",
            0.0,
            _PAPER_SD if paper else WEAK * sd * (1 + accumulates * np.arange(len(sd))),
            0.25 * sd,
            by_group | {"visit": trial.visits},
        ),
        slopes_by_visit(trial, sd, _PAPER_SD if paper else None, scale),
        *_modifier_slopes(trial, classes, sd, scale),
        *class_shares(trial, classes, 1.0),
        *_dependence(trial, sd, options),
        *_sd_ratios(trial, classes, options.variance),
    ]
    if paths.choices:
        found += _take_up(trial, classes, paths.choices, sd, scale, accumulates)
    if options.missing == "latent" and not trial.seen.all():
        found += _response(trial, classes)
    if trial.clusters:
        found += random_intercept(trial, "cluster", scale, float(sd.mean()))
        if len(classes) > 1 or paths.choices:
            found += random_intercept(trial, "compliance_cluster", "log odds of uptake", 1.5)
    return found


def _untreated_means(
    trial: Trial, classes: tuple[str, ...], free: bool, mean: np.ndarray, sd: np.ndarray, scale: str
) -> list[Parameter]:
    """By default, classes are pooled towards a common mean, which keeps a tiny class in place.

    That mean is a parameter: the data's own includes the treatment's effect, and pooling every
    class towards it would bias the effect.
    """
    by_visit = {"visit": trial.visits}
    by_class = {"stratum": classes} | by_visit
    meaning = f"mean {scale} if untreated" + ", at average covariates" * bool(trial.covariate_names)
    if free:
        return [normal("class_mean", meaning, 0.0, _PAPER_SD, 0.25 * sd, by_class, start=mean)]
    return [
        normal("visit_mean", f"a typical class's {meaning}", mean, WEAK * sd, 0.25 * sd, by_visit),
        normal("class_deviation", "a class's own addition", 0.0, sd, 0.25 * sd, by_class),
    ]


def _modifier_slopes(
    trial: Trial, classes: tuple[str, ...], sd: np.ndarray, scale: str
) -> list[Parameter]:
    """A modifier's slope differs by class too, or a gap in it would pass for moderation."""
    if trial.modifiers is None:
        return []
    unit = sd / spans(trial.modifiers, trial.counts)[:, None]
    coords = {"modifier": trial.modifier_names, "visit": trial.visits}
    gap = f"a class's slope on the {scale}, less that of {classes[0]!r}"
    change = f"change in the effect on the {scale}, per unit of a modifier"
    return [
        normal("slope_gap", gap, 0.0, unit, 0.25 * unit, {"other_stratum": classes[1:]} | coords),
        normal("effect_slope", change, 0.0, WEAK * unit, 0.25 * unit, coords),
    ]


def _dependence(trial: Trial, sd: np.ndarray, options: TrajectoryOptions) -> list[Parameter]:
    if trial.family.support.is_binary:
        meaning = "correlation between one person's probits at two visits"
        return [Parameter("level_correlation", meaning, Prior("Beta", 1, 1.5), {}, "logit", 0, 0.5)]
    if options.uses_papers_priors:
        return _wishart(trial, sd, wishart_factors(trial, options)[1])
    return _lkj(trial, sd)


def _sd_ratios(trial: Trial, classes: tuple[str, ...], variance: str) -> list[Parameter]:
    def ratio(name: str, meaning: str, dim: str, labels: Any) -> Parameter:
        return Parameter(name, meaning, Prior("LogNormal", 0, 0.5), {dim: labels}, "log", 0, 0.2)

    others = classes[1:] if variance in ("by_stratum", "both") else ()
    visits = trial.visits if variance in ("by_treatment", "both") else ()
    return [
        ratio("sd_ratio", f"residual sd over that of '{classes[0]}'", "other_stratum", others),
        ratio("treated_sd_ratio", "residual sd if treated, over untreated", "visit", visits),
    ]


def _take_up(
    trial: Trial, classes: tuple[str, ...], choices: Choices, sd: np.ndarray, scale: str, free: bool
) -> list[Parameter]:
    """Late starters are often a handful, so unless `free` they differ only as much as classes."""
    span = spans(trial.compliance_covariates, trial.counts)
    choosing = np.unique(choices.class_of[(choices.cell >= 0).any(axis=(0, 2))])
    others, meaning = [classes[c] for c in choosing[1:]], "log odds of taking treatment"
    by_covariate = {"compliance_covariate": trial.compliance_covariate_names}
    against = f"{meaning}, against '{classes[0]}'"
    return [
        Parameter(
            "take_up",
            "chance of taking treatment, where that is open",
            Prior("Beta", 1, 1),
            {"choice": choices.cells},
            "logit",
            unit=0.5,
        ),
        normal("take_up_by_stratum", against, 0.0, 1.5, 0.5, {"choosing_stratum": others}),
        normal(
            "take_up_slope", f"{meaning}, per unit", 0.0, WEAK / span, 0.25 / span, by_covariate
        ),
        normal(
            "selection",
            f"untreated {scale} of those who take treatment then, less that of those who do not",
            0.0,
            (2 * WEAK if free else 1.5) * sd,
            0.25 * sd,
            {"occasion": choices.occasions, "visit": trial.visits},
        ),
    ]


def _response(trial: Trial, classes: tuple[str, ...]) -> list[Parameter]:
    span, meaning = spans(trial.covariates, trial.counts), "log odds of having an outcome"
    start = logit((trial.seen.sum(axis=0) + 1) / (len(trial.arm) + 2))
    by_class, by_covariate = {"other_stratum": classes[1:]}, {"covariate": trial.covariate_names}
    chance = f"chance of having an outcome in '{classes[0]}', if untreated and seen last time"
    return [
        Parameter("response", chance, Prior("Beta", 1, 1), {"visit": trial.visits}, "logit", start),
        normal("response_by_stratum", f"{meaning}: a class's addition", 0.0, WEAK, 0.5, by_class),
        normal("response_if_treated", f"{meaning}: addition if treated", 0.0, WEAK, 0.5),
        normal("response_after_gap", f"{meaning}: addition after a missed visit", 0.0, 5.0, 0.5),
        normal(
            "response_slope", f"{meaning}, per unit", 0.0, WEAK / span, 0.25 / span, by_covariate
        ),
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


def wishart_factors(trial: Trial, options: TrajectoryOptions) -> tuple[np.ndarray, Any]:
    """WinBUGS's Wishart matrix as L D L': the unit lower triangular L, and the diagonal of D."""
    given, visits = options.wishart_scale or _PAPER_WISHART_SCALE, len(trial.visits)
    if np.ndim(given) == 0 or not options.uses_papers_priors:
        return np.eye(visits), given
    if np.shape(given) != (visits, visits):
        raise ValueError(
            f"wishart_scale is for {np.shape(given)[0]} visits, but the trial has {visits}. Give "
            "one number, one for each visit, or a matrix with a row for each."
        )
    root = np.linalg.cholesky(np.array(given))
    return root / root.diagonal(), root.diagonal() ** 2


def _wishart(trial: Trial, sd: np.ndarray, inverse_scale: Any) -> list[Parameter]:
    """Bartlett's factors of the precision's Wishart prior, once `wishart_factors`' L is undone."""
    earlier = np.tril_indices(len(sd), -1)[1]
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
            (inverse_scale[earlier] if np.ndim(inverse_scale) else inverse_scale) ** -0.5,
            0.25 / sd[earlier],
            {"visit_pair": visit_pairs(trial)},
        ),
    ]
