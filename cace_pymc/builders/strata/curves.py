"""Compliers' whole outcome distribution, or survival curve, under each treatment."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError
from cace_pymc.estimands.contrasts import Contrast
from cace_pymc.estimands.strata import StrataTable
from cace_pymc.families.bins import Bins
from cace_pymc.likelihoods.strata.averages import averages, over_new_providers
from cace_pymc.likelihoods.strata.model import StrataMixture
from cace_pymc.options.models import StrataOptions
from cace_pymc.randomisation.bootstrap import Bootstrap, NeedsModel
from cace_pymc.randomisation.one_outcome.estimator import StrataEstimator
from cace_pymc.randomisation.quotient import divided
from cace_pymc.results.contract import Curves

Wanted = list[tuple[Contrast, int | None, bool]]
"""Each contrast and group, and whether to take it from randomisation."""


def _points(trial: Trial) -> np.ndarray:
    points = trial.family.points
    if points is None:
        return Bins(*trial.sample[:2]).tops[:-1]
    if trial.status is None:
        return points
    recorded = trial.seen & (trial.counts > 0)
    ends = (trial.outcome[recorded & (trial.arm == arm)].max() for arm in range(len(trial.arms)))
    return np.unique([0.0, *points[points <= min(ends)]])


def _by_model(
    m: StrataMixture, theta: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    try:
        measure = partial(m.family.curve, points)
        return over_new_providers(m, theta, partial(averages, measure=measure, width=len(points)))
    except NotImplementedError:
        raise DataError(
            f"The family {m.family.name!r} has no distribution function, so only the "
            "randomisation-based view has curves. Give robust=True, with the exclusion restriction."
        ) from None


def curves(
    m: StrataMixture,
    options: StrataOptions,
    wanted: Wanted,
    theta: np.ndarray,
    bootstrap: Bootstrap,
) -> Iterator[Curves]:
    trial, points = m.trial, _points(m.trial)
    if trial.exposure is not None:
        raise DataError("A count's distribution depends on its exposure. See fit.effects().")
    if options.missing_shift is not None:
        raise DataError("missing_shift moves means, not distributions. Fit without it for these.")
    design, own = None, None
    has_design = options.exclusion is True or options.principal_ignorability
    if has_design and any(robust for *_, robust in wanted):
        design = StrataEstimator(
            StrataTable(m.cells.names, m.cells.takes), options, bootstrap, points
        )
    for contrast, group, robust in wanted:
        try:
            totals = design.totals(contrast, group) if design and robust else None
        except NeedsModel:
            totals = None
        if design and totals is not None:
            kept, share = points <= design.until(group), design.share(contrast, group)
            yield _labelled(
                trial, contrast, group, points[kept], divided(totals[:, kept], share), share
            )
            continue
        own = own or _by_model(m, theta, points)
        pair = group_means(*own, contrast, group)
        yield _labelled(trial, contrast, group, points, np.array(pair))


def group_means(
    mass: np.ndarray, totals: np.ndarray, contrast: Contrast, group: int | None
) -> list[np.ndarray]:
    """From `stratum_totals`: the contrast's people under each of its arms, with draws last."""
    chosen, members = slice(None) if group is None else [group], list(contrast.members)
    share = np.maximum(mass[:, chosen][:, :, members].sum(axis=(1, 2)), np.finfo(float).tiny)
    total = np.moveaxis(totals[:, chosen][:, :, members].sum(axis=(1, 2)), 0, -1)
    return [total[arm] / share for arm in contrast.arms]


def _labelled(
    trial: Trial,
    contrast: Contrast,
    group: int | None,
    points: np.ndarray,
    pair: np.ndarray,
    share: np.ndarray | None = None,
) -> Curves:
    """Unmixed curves can stray outside 0 to 1, or turn back; their difference is left as it is."""
    values, measure, at_risk = points.tolist(), "cumulative probability", None
    shown = np.sort(np.clip(pair, 0, 1), axis=1)
    if trial.status is not None:
        if trial.competing:
            measure, pair, shown = "cumulative incidence", 1 - pair, 1 - shown[:, ::-1]
        else:
            measure, shown = "survival", shown[:, ::-1]
        inside = trial.counts * trial.informing(group)
        followed = trial.outcome >= points[:, None]
        at_risk = [followed @ (inside * (trial.arm == arm)) for arm in contrast.arms]
    elif trial.categories or trial.event is not None:
        values, measure = (
            list(trial.categories or (f"not {trial.event}", trial.event)),
            "probability",
        )
        pair, shown = (np.diff(cdf, axis=1, prepend=0, append=1) for cdf in (pair, shown))
    key = {
        "treatment": trial.arms[contrast.treatment],
        "reference": trial.arms[contrast.reference],
        "group": None if group is None else trial.groups[group],
    }
    return Curves(key, measure, values, shown[0], shown[1], pair[0] - pair[1], at_risk, share)
