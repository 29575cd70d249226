"""Facts about a trial's design and follow-up that a report states, as plain JSON."""

import re
from collections import defaultdict
from typing import Any

import numpy as np

from cace_pymc.data.recorded import recorded_in
from cace_pymc.data.trial import UNKNOWN, Trial


def intracluster_correlation(
    y: np.ndarray, counts: np.ndarray, arm: np.ndarray, cluster: np.ndarray
) -> float | None:
    """By analysis of variance, of the outcomes' departures from their arm's mean."""
    kept = ~np.isnan(y) & (counts > 0)
    y, counts = y[kept], counts[kept].astype(float)
    arm, cluster = (np.unique(own[kept], return_inverse=True)[1] for own in (arm, cluster))
    residual = y - (np.bincount(arm, counts * y) / np.bincount(arm, counts))[arm]
    sizes = np.bincount(cluster, counts)
    means = np.bincount(cluster, counts * residual) / sizes
    # Arms that are made of whole clusters each take a degree of freedom from between them.
    block = arm * _lies_in_one_arm(arm, cluster)
    between_df, within_df = len(sizes) - block.max() - 1, counts.sum() - len(sizes)
    if between_df < 1 or within_df < 1:
        return None
    between = sizes @ means**2 / between_df
    within = counts @ (residual - means[cluster]) ** 2 / within_df
    taken = counts @ (sizes[cluster] / np.bincount(block, counts)[block])
    total = between + ((counts.sum() - taken) / between_df - 1) * within
    return float((between - within) / total) if total > 0 else None


def _lies_in_one_arm(arm: np.ndarray, cluster: np.ndarray) -> bool:
    return len(np.unique(cluster * (arm.max() + 1) + arm)) == len(np.unique(cluster))


def _clusters(trial: Trial, cluster: np.ndarray) -> dict[str, Any]:
    present = trial.counts > 0
    sizes = np.bincount(cluster, trial.counts)
    y = trial.outcome.reshape(len(cluster), -1)[:, -1]
    if trial.status is not None:
        y = np.where(trial.seen, trial.status == 1, np.nan)
    elif trial.exposure is not None:
        y = y / trial.exposure
    return {
        "number": int((sizes > 0).sum()),
        "by_arm": {
            label: len(np.unique(cluster[present & (trial.arm == arm)]))
            for arm, label in enumerate(trial.arms)
        },
        "sizes": np.quantile(sizes[sizes > 0], [0, 0.5, 1]).tolist(),
        "are_randomised": _lies_in_one_arm(trial.arm[present], cluster[present]),
        "icc": intracluster_correlation(y, trial.counts, trial.arm, cluster),
    }


def _censored_early(trial: Trial) -> dict[str, Any]:
    until = max(row.time for row in trial.family.rows if row.time is not None)
    is_early = trial.seen & (trial.status == 0) & (trial.outcome < until)
    people = np.bincount(trial.arm, trial.counts * is_early, len(trial.arms))
    return {"until": float(until), "by_arm": dict(zip(trial.arms, map(int, people), strict=True))}


def conduct_from_words(columns: dict[str, str], design: list[str]) -> dict[str, Any]:
    """The little that is known of a fit that was saved with no data before format 3."""
    cuts = (re.fullmatch(r"Treated means .* of at least (\S+)\.", line) for line in design)
    known = {
        "roles": {role: names.split(", ") for role, names in columns.items()},
        "threshold": next((float(cut[1]) for cut in cuts if cut), None),
    }
    return defaultdict(lambda: None, known)


def conduct_of(trial: Trial) -> dict[str, Any]:
    recorded = recorded_in(trial)
    received = trial.received.reshape(len(trial.arm), -1)
    return {
        "roles": trial.reading.get("roles")
        or {role: names.split(", ") for role, names in trial.columns.items()},
        "threshold": trial.threshold,
        "treated": trial.reading.get("treated", []),
        "subset": trial.reading.get("subset", {}),
        "arm_predictors": list(trial.arm_predictors),
        "receipt_varies": trial.receipt_varies,
        "receipt_is_yes_or_no": trial.dose is not None
        or not (trial.treatments or trial.is_truncated),
        "has_unknown_receipt": bool(trial.counts @ (received == UNKNOWN).any(axis=1)),
        "covariates": list(dict.fromkeys(own.column for own in recorded.variables)),
        "imputed": [own.column for own in recorded.variables if np.isnan(own.values).any()],
        "formulas": list(dict.fromkeys(own["text"] for own in recorded.formulas)),
        "strata": len(trial.randomisation_strata),
        "therapists": len(trial.therapists),
        "clusters": None if trial.cluster is None else _clusters(trial, trial.cluster),
        "censored_early": None if trial.status is None else _censored_early(trial),
    }
