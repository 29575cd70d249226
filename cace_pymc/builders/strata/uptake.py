"""What the pattern of uptake says about a strata model's structure."""

import numpy as np
from scipy.special import chdtrc

from cace_pymc.classical.contradictions import NOTABLE, impossible_mean
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.results.diagnostics.verdict import CAUTION, FAIL, Finding, judge

_CHANCE_OF_UNANIMOUS_CLUSTERS = 1e-4
_GROUP_TEST_LEVEL = 0.01
_PLAIN_CONTRADICTION = 0.001


def clusters_comply_as_one(trial: Trial) -> bool:
    """True if receipt never differs within a cluster, though it almost surely would by chance.

    The clusters then decide on uptake, which is the limit of a random intercept as its sd grows.
    """
    if trial.cluster is None:
        return False
    present = trial.counts > 0
    known = present & (trial.received != UNKNOWN)
    for values, among in ((trial.arm, present), (trial.received, known)):
        pairs = np.unique([trial.cluster[among], values[among]], axis=1)
        if pairs.shape[1] > len(np.unique(pairs[0])):
            return False
    log_chance = 0.0
    for arm in range(len(trial.arms)):
        here = known & (trial.arm == arm)
        uptake = np.bincount(trial.received[here], trial.counts[here]) / trial.counts[here].sum()
        sizes = np.bincount(trial.cluster[here], trial.counts[here])
        unanimous = (uptake[:, None] ** sizes[sizes > 0]).sum(axis=0)
        log_chance += np.log(np.maximum(unanimous, np.finfo(float).tiny)).sum()
    return bool(log_chance < np.log(_CHANCE_OF_UNANIMOUS_CLUSTERS))


def contradictions(trial: Trial, missing: str) -> list[Finding]:
    found = [impossible_mean(trial, arm, missing) for arm in range(1, len(trial.arms))]
    worst = min(filter(None, found), default=None)
    if worst is None or not worst.p_value < NOTABLE:
        return []
    remedy = (
        "Check how arm, receipt and outcome are coded. If they are right, report the ITT effect, "
        "or allow the offer an effect of its own with exclusion=."
    )
    status = FAIL if worst.p_value < _PLAIN_CONTRADICTION else CAUTION
    finding = f"Going by the arms' outcomes, {worst.sentence}."
    return [Finding("data contradict the assumptions", "model", status, finding, remedy)]


def uptake_alike_across_groups(trial: Trial) -> Finding:
    """For groups that only the offer defines: a score test in a linear model of receipt."""
    assert trial.group is not None
    offered = (trial.arm == 1) & (trial.received != UNKNOWN) & (trial.counts > 0)
    root, w = np.sqrt(trial.counts[offered]), trial.compliance_covariates[offered]
    base = np.column_stack(
        [np.ones(len(w)), (w - w.mean(axis=0)) / np.maximum(w.std(axis=0), 1e-300)]
    )
    groups = trial.group[offered, None] == np.arange(len(trial.groups))

    def fit(design: np.ndarray) -> tuple[float, int]:
        design, took = design * root[:, None], trial.received[offered] * root
        coefficients, _, rank, _ = np.linalg.lstsq(design, took)
        return ((took - design @ coefficients) ** 2).sum(), int(rank)

    (without, small), (within, large) = fit(base), fit(np.hstack([base, groups]))
    p_value = 1.0
    if large > small and without > 1e-9:
        p_value = chdtrc(large - small, max(root @ root * (1 - within / without), 0))
    column = trial.columns["effect_by"]
    return judge(
        "uptake alike across groups",
        "model",
        p_value < _GROUP_TEST_LEVEL,
        f"Test that uptake does not differ by {column}, given the covariates: p = {p_value:.2g}.",
        f"The model needs the same people to comply whatever their {column}, so its effects are "
        "biased. If the groups were randomised, make them arms of MultiArm; if they follow centre, "
        "add centre as a covariate.",
        # The test takes people for independent, so with clusters it rejects too often.
        FAIL if trial.cluster is None else CAUTION,
    )
