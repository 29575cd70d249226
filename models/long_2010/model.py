"""Long, Little and Lin (2010) in plain PyMC: a control, two treatments and a binary outcome.

A principal stratum is the set of treatments that a person would accept. The likelihood is the row
totals of the paper's Table 3, which are the numerators of its equations (3) and (4). This is
`cace.MultiArm(..., priors="paper")`, and it is yours to copy and change.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

ARMS = ["control", "A", "B"]
STRATA = ["A+B", "A", "B", "never-taker"]
# What each stratum takes in each arm, as a position in ARMS.
TAKES = np.array([[0, 1, 2], [0, 1, 0], [0, 0, 2], [0, 0, 0]])
# The exclusion restriction: one risk for each stratum and treatment taken, whatever was offered.
CELLS = [
    f"{name} under {ARMS[k]}"
    for name, own in zip(STRATA, TAKES, strict=True)
    for k in np.unique(own)
]
CELL_OF = np.array([[0, 1, 2], [3, 4, 3], [5, 5, 6], [7, 7, 7]])


def build(trial: pd.DataFrame, prior_strength: float = 1.0) -> pm.Model:
    """`trial` has the columns of `cace.datasets.three_arm()`. `prior_strength` is lambda."""
    coords = {"row": range(len(trial)), "stratum": STRATA, "cell": CELLS}
    with pm.Model(coords=coords) as model:
        arm = pm.Data("arm", [ARMS.index(name) for name in trial["arm"]], dims="row")
        took = pm.Data("took", [ARMS.index(name) for name in trial["took"]], dims="row")
        success = pm.Data("success", trial["success"], dims="row")
        people = pm.Data("n", trial["n"], dims="row")

        share = pm.Dirichlet("share", np.full(4, prior_strength), dims="stratum")
        risk = pm.Beta("risk", prior_strength, prior_strength, dims="cell")

        # Each treatment against control in all who would accept it, and B against A in those who
        # would accept either. The design identifies the first two, and only bounds the third.
        gain = risk[CELL_OF] - risk[CELL_OF[:, :1]]
        for k in (1, 2):
            accepts = share * (TAKES[:, k] == k)
            pm.Deterministic(f"CACE{k}", (accepts * gain[:, k]).sum() / accepts.sum())
        pm.Deterministic("CACE12", gain[0, 2] - gain[0, 1])

        # Sum over the strata that would have taken what this row took.
        own_risk = risk[pt.as_tensor(CELL_OF.T)[arm]]
        density = pm.logp(pm.Bernoulli.dist(own_risk), success[:, None])
        fits = pt.eq(pt.as_tensor(TAKES.T)[arm], took[:, None])
        joint = pt.where(fits, pt.log(share) + density, -np.inf)
        pm.Potential(
            "likelihood", (people * pm.math.logsumexp(joint, axis=1, keepdims=False)).sum()
        )
    return model
