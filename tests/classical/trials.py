"""Trials for the classical tests, built directly from arrays."""

from dataclasses import replace

import numpy as np
import pandas as pd

from cace_pymc.classical.moments import arm_sides, moment_estimate
from cace_pymc.classical.visits import iv_by_visit
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.families import family_named


def _as_frame(estimates):
    return pd.DataFrame(
        [(found.value, found.se) for found in estimates], columns=["estimate", "se"]
    )


def moment_cace(trial, missing="mar"):
    known = trial.received != UNKNOWN
    return _as_frame(
        moment_estimate(trial, arm, missing, arm_sides(trial, arm, known))
        for arm in range(1, len(trial.arms))
    )


def visit_iv(trial, ratio=1.0, lagged=True):
    return _as_frame(iv_by_visit(trial, 1, ratio, lagged))


def make_trial(arm, received, outcome, *, counts=None, covariates=None, cluster=None, **fields):
    arm, outcome = np.asarray(arm, dtype=int), np.asarray(outcome, dtype=float)
    n = len(arm)
    covariates = np.empty((n, 0)) if covariates is None else np.asarray(covariates, dtype=float)
    names = tuple(f"x{column}" for column in range(covariates.shape[1]))
    if cluster is not None:
        labels, fields["cluster"] = np.unique(cluster, return_inverse=True)
        fields["clusters"] = tuple(map(str, labels))
    if outcome.ndim == 2:
        fields.setdefault("visits", tuple(range(1, outcome.shape[1] + 1)))
    fields.setdefault("arms", ("control", *"ABCD"[: arm.max()]))
    binary = np.isin(outcome[~np.isnan(outcome)], (0, 1)).all()
    return Trial(
        arm=arm,
        received=np.asarray(received, dtype=int),
        outcome=outcome,
        family=family_named("bernoulli" if binary else "normal"),
        counts=np.ones(n, dtype=int) if counts is None else np.asarray(counts),
        covariates=covariates,
        covariate_names=names,
        compliance_covariates=covariates,
        compliance_covariate_names=names,
        ids=np.arange(n),
        **fields,
    )


def from_cells(cells):
    """A binary trial from {(arm, received): (events, non-events)}."""
    arm, received = np.repeat(list(cells), 2, axis=0).T
    return make_trial(arm, received, [1, 0] * len(cells), counts=np.ravel(list(cells.values())))


def vitamin_a():
    return from_cells({(0, 0): (11514, 74), (1, 0): (2385, 34), (1, 1): (9663, 12)})


def take(trial, rows):
    """The given entries, each as one participant."""
    arrays = ("arm", "received", "outcome", "covariates", "compliance_covariates", "ids", "cluster")
    taken = {name: value[rows] for name in arrays if (value := getattr(trial, name)) is not None}
    return replace(trial, counts=np.ones(len(rows), dtype=int), **taken)


def expand(trial):
    return take(trial, np.repeat(np.arange(len(trial.arm)), trial.counts))


def odin():
    """Rows with the sizes, means and sds of the totals in Dunn's Tables 2 and 3."""
    cells = [
        (0, 0, 191, 140, 15.16, 10.42),
        (1, 0, 108, 59, 13.22, 9.35),
        (1, 1, 128, 118, 13.32, 10.14),
    ]
    arm, received, outcome = [], [], []
    for assigned, took, n, seen, mean, sd in cells:
        spread = np.linspace(-1, 1, seen)
        outcome += [*(mean + sd * spread / spread.std(ddof=1)), *[np.nan] * (n - seen)]
        arm += [assigned] * n
        received += [took] * n
    return make_trial(arm, received, outcome)


def class_size(path):
    frame = pd.read_csv(path).dropna(subset="stark")
    classes = frame[["stark", "star1", "star2", "star3"]]
    treated = np.logical_or.accumulate(classes.eq("small").to_numpy(), axis=1)
    received = np.where(treated, 1, np.where(classes.isna(), UNKNOWN, 0))
    return make_trial(treated[:, 0], received, frame[["readk", "read1", "read2", "read3"]])


def two_sided(seed, n=200, *, messy=False, clusters=0):
    """A confounded trial with covariates; `messy` adds counts, gaps and unknown receipt."""
    rng = np.random.default_rng(seed)
    arm, x = np.arange(n) % 2, rng.normal(size=(n, 2))
    kind = rng.choice(3, n, p=[0.2, 0.65, 0.15])
    received = np.where(kind == 1, arm, kind // 2)
    outcome = kind + 2 * received + x @ [1, -0.5] + rng.normal(size=n) * (1 + arm)
    cluster = rng.integers(clusters, size=n) if clusters else None
    counts = rng.integers(4, size=n) if messy else None
    if messy:
        outcome[rng.random(n) < 0.1 + 0.2 * (received == 0)] = np.nan
        received[rng.random(n) < 0.05] = UNKNOWN
    return make_trial(arm, received, outcome, counts=counts, covariates=x, cluster=cluster)


def switching(seed, n=300, visits=4, *, gaps=0.0, messy=False, clusters=0):
    """Controls start treatment at any visit, and a few in the other arm start late or never."""
    rng = np.random.default_rng(seed)
    arm = np.arange(n) % 2
    start = rng.integers(2 * visits, size=n) * ((arm == 0) | (rng.random(n) < 0.15))
    lag = np.maximum(np.arange(1, visits + 1) - start[:, None], 0)
    effect = np.r_[0, np.linspace(6, 2, visits)]
    outcome = effect[lag] + rng.normal(size=(n, 1)) * 2 + rng.normal(size=(n, visits))
    outcome[rng.random(outcome.shape) < gaps] = np.nan
    received = 1 * (lag > 0)
    cluster = rng.integers(clusters, size=n) if clusters else None
    counts = rng.integers(4, size=n) if messy else None
    if messy:
        received[rng.random(received.shape) < 0.05] = UNKNOWN
    return make_trial(arm, received, outcome, counts=counts, cluster=cluster)


def three_arm():
    """The hypothetical trial of Long et al., section 3.4."""
    return from_cells(
        {
            (0, 0): (180, 220),
            (1, 1): (361, 19),
            (1, 0): (4, 16),
            (2, 2): (224, 96),
            (2, 0): (20, 60),
        }
    )
