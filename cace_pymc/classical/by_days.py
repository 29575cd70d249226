"""The ITT effect as a function of the day of each visit (Becque et al. 2015, Table III)."""

import numpy as np

from cace_pymc.classical.mixed import NotEstimable, Patterns, unstructured
from cace_pymc.classical.sandwich import (
    Estimate,
    Sides,
    headcount,
    inflate,
    summarise,
    undefined,
)
from cace_pymc.data.trial import Trial

_MOST_CONDITION = 1e10


def differences_by_days(trial: Trial, groups: Sides, weights: np.ndarray) -> list[Estimate]:
    """The arms' difference at each scheduled day, by generalised least squares.

    `weights` is (participant, visit, scheduled day), and interpolates between those days. The
    control mean is free at each visit, and the covariance is that of the analysis by visits.
    """
    member = np.stack(groups, axis=1) & trial.allocation.present[:, None, None]
    seen, visits = member.any(axis=1), len(trial.visits)
    people, mass = seen.any(axis=1), trial.allocation.mass
    outcome = np.where(seen, trial.outcome - np.nanmedian(trial.outcome, axis=0), 0.0)
    n = headcount(trial, people)
    try:
        patterns = Patterns(outcome[people], member[people], mass[people])
        precision = patterns.fit_means(unstructured(patterns)).precision[patterns.index]
    except NotEstimable as reason:
        return [undefined(str(reason), n)] * visits
    offered = (weights * member[:, 0, :, None])[people]
    design = np.concatenate([offered, np.broadcast_to(np.eye(visits), offered.shape)], axis=2)
    pulled = precision @ design
    information = np.einsum("i,ivk,ivh->kh", mass[people], pulled, design, optimize=True)
    if np.linalg.cond(information) > _MOST_CONDITION:
        return [undefined("no visit falls near some scheduled day", n)] * visits
    leverage = pulled @ np.linalg.inv(information)
    values = np.einsum("i,ivk,iv->k", mass[people], leverage, outcome[people])
    influence = np.zeros((len(people), visits))
    residuals = outcome[people] - design @ values
    influence[people] = np.einsum("iv,ivk->ik", residuals, leverage[..., :visits])
    arms = people & (trial.arm > 0), people & (trial.arm == 0)
    return [
        summarise(trial, float(value), inflate(trial, own, arms), arms)
        for value, own in zip(values, influence.T, strict=False)
    ]
