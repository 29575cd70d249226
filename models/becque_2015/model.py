"""Becque, White and Haggard (2015), model (4.2), in plain PyMC: controls who switch to treatment.

A class is the interval in which a person would have surgery as a control. Everyone in the other arm
has it at once, so their class is hidden. The priors are those of section 5.1. This is
`cace.Switching(..., priors="paper")`, and it is yours to copy and change.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt


def build(trial: pd.DataFrame, wishart_scale: float = 0.02) -> pm.Model:
    """`trial` has the columns of `cace.datasets.target()`."""
    outcomes = trial.pivot(index="id", columns="month", values="hearing_loss")
    treated = trial.pivot(index="id", columns="month", values="received")
    offered = trial.groupby("id")["arm"].first() != "control"
    visits, m = list(outcomes.columns), outcomes.shape[1]
    patterns, pattern_of = np.unique(outcomes.notna(), axis=0, return_inverse=True)
    later, earlier = np.tril_indices(m, -1)
    # The visits before treatment, which are the paper's D, by arm and class.
    delay = np.array([[m, *range(m)], [0] * (m + 1)])
    coords = {
        "row": range(len(outcomes)),
        "visit": visits,
        "stratum": ["never switches", *(f"switches before {visit}" for visit in visits)],
        "visit_pair": [f"{visits[k]}, {visits[j]}" for j, k in zip(later, earlier, strict=True)],
    }
    with pm.Model(coords=coords) as model:
        arm = pm.Data("arm", offered.astype(int), dims="row")
        own_delay = pm.Data("delay", (treated == 0).sum(axis=1), dims="row")
        y = pm.Data("hearing_loss", outcomes.fillna(0), dims=("row", "visit"))

        share = pm.Dirichlet("share", np.ones(m + 1), dims="stratum")  # gamma
        class_mean = pm.Normal("class_mean", 0, 100, dims=("stratum", "visit"))  # alpha
        effect = pm.Normal("effect", 0, 100, dims="visit")  # beta, the CACE

        # Equation (4.1): the effect depends only on the number of visits since treatment.
        since = np.arange(m) - delay[:, :, None]
        gain = effect[np.maximum(since, 0)] * (since >= 0)
        pm.Deterministic("marginal_itt", pt.dot(share, gain[1] - gain[0]), dims="visit")
        # Equation (4.2): the mean in each arm, class and visit.
        mean = (class_mean + gain)[arm]

        # A Wishart prior on the precision, through its Bartlett factor.
        shape = np.arange(1, m + 1) / 2
        diagonal = pm.Gamma("precision_diagonal", shape, wishart_scale / 2, dims="visit")
        below = pm.Normal("precision_root", 0, wishart_scale**-0.5, dims="visit_pair")
        root = pt.set_subtensor(pt.diag(pt.sqrt(diagonal))[later, earlier], below)
        covariance = pt.linalg.inv(pt.dot(root.T, root))
        pm.Deterministic("residual_sd", pt.sqrt(pt.diag(covariance)), dims="visit")

        # Section 4.1.3: multivariate normal outcomes, of which only the visits attended count.
        both_seen = patterns[:, :, None] & patterns[:, None, :]
        factor = pt.linalg.cholesky(pt.where(both_seen, covariance, np.eye(m)))
        error = (y[:, None] - mean) * patterns[pattern_of, None]
        white = (pt.linalg.inv(factor)[pattern_of, None] * error[:, :, None]).sum(axis=-1)
        log_scale = pt.log((factor * np.eye(m)).sum(axis=-1)) + patterns * np.log(2 * np.pi) / 2
        density = -(white**2 / 2 + log_scale[pattern_of, None]).sum(axis=-1)

        # Sum over the classes that would have been treated when this person was.
        fits = pt.eq(pt.as_tensor(delay)[arm], own_delay[:, None])
        joint = pt.where(fits, pt.log(share) + density, -np.inf)
        pm.Potential("likelihood", pm.math.logsumexp(joint, axis=1, keepdims=False).sum())
    return model
