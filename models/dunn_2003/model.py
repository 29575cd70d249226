"""Dunn et al. (2003), Table 4(c), in plain PyMC: a mixture of compliers and never-takers.

The paper numbers no equations. Its model is a linear regression of the outcome and a logistic
regression of compliance, on the same covariates. It maximises the likelihood, so the priors here
are flat in effect. This is `cace.TwoArm(..., priors="paper")`, and it is yours to copy and change.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt


def build(trial: pd.DataFrame) -> pm.Model:
    """`trial` has the columns of `cace.datasets.odin()`."""
    centres = pd.get_dummies(trial["centre"], drop_first=True, dtype=float)
    terms = trial[["bdi0"]].join(centres.rename(columns="centre[{}]".format))
    # A slope's prior is scaled to a typical contrast: two sds, or one centre against another.
    span = np.append(2 * trial["bdi0"].std(ddof=0), np.ones(centres.shape[1]))
    flat = 100 * trial["bdi6"].std(ddof=0)
    coords = {
        "row": range(len(trial)),
        "stratum": ["complier", "never-taker"],
        "other_stratum": ["never-taker"],
        "covariate": terms.columns,
        "compliance_covariate": terms.columns,
    }
    with pm.Model(coords=coords) as model:
        arm = pm.Data("arm", (trial["arm"] != "control").astype(int), dims="row")
        x = pm.Data("covariates", terms, dims=("row", "covariate")) - terms.mean().to_numpy()
        attended = pm.Data("attended", trial["attended"], dims="row")
        seen = pm.Data("seen", trial["bdi6"].notna().astype(int), dims="row")
        y = pm.Data("bdi6", trial["bdi6"].fillna(0), dims="row")

        # Who would attend if they were offered treatment.
        share = pm.Dirichlet("share", np.ones(2), dims="stratum")
        by_term = ("other_stratum", "compliance_covariate")
        compliance_slope = pm.Normal("compliance_slope", 0, 10 / span, dims=by_term)
        log_odds = pt.log(share) + pt.dot(x, compliance_slope[0])[:, None] * np.array([0, 1])
        chance = pm.Deterministic(
            "stratum_probability", pt.special.softmax(log_odds, axis=1), dims=("row", "stratum")
        )

        # The exclusion restriction: the offer changes the outcome only in compliers.
        takes = arm[:, None] * np.array([1, 0])
        intercept = pm.Normal("intercept", trial["bdi6"].mean(), flat, dims="stratum")
        effect = pm.Normal("effect", 0, flat)  # the CACE
        slope = pm.Normal("slope", 0, 2 * flat / span, dims="covariate")
        sigma = pm.HalfNormal("sigma", flat)
        mean = intercept + effect * takes + pt.dot(x, slope)[:, None]
        mean = pm.Deterministic("stratum_predictor", mean, dims=("row", "stratum"))
        pm.Deterministic("marginal_itt", effect * chance[:, 0].mean())

        # Attendance shows the stratum in the offered arm. A control could be in either, so both
        # are summed. Someone with no outcome adds their attendance alone: missing at random.
        density = seen[:, None] * pm.logp(pm.Normal.dist(mean, sigma), y[:, None])
        joint = pt.where(pt.eq(takes, attended[:, None]), pt.log(chance) + density, -np.inf)
        pm.Potential("likelihood", pm.math.logsumexp(joint, axis=1, keepdims=False).sum())
    return model
