"""Gao, Brown and Elliott (2013), section 2.3, in plain PyMC: compliance that follows the effect.

The section's equations have no numbers, so the coefficients keep its names. Given the noise u in a
person's own effect, Y(0) - Y(1), compliance is a hidden Markov chain, and the forward algorithm
sums it out. This is `cace.Markov(..., priors="paper")`, and it is yours to copy and change.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

COMPLIES = np.array([0, 1])


def build(trial: pd.DataFrame, rho: float = 0.5) -> pm.Model:
    """`trial` has the columns of `cace.datasets.cbt()`. `rho` correlates Y(0) with Y(1)."""
    outcomes = trial.pivot(index="id", columns="month", values="root_bdi")
    people = trial.groupby("id").first()
    offered, seen = (people["arm"] != "control").to_numpy(), outcomes.notna().to_numpy()
    visits, m = list(outcomes.columns), outcomes.shape[1]
    # A visit needs its u, and its outcome if that was missed, only if a later record follows.
    last = ((seen | offered[:, None]) * np.arange(m)).max(axis=1)
    has_u = np.arange(m) < last[:, None]
    is_gap = has_u & ~seen
    coords = {
        "row": range(len(people)),
        "visit": visits,
        "later_visit": visits[1:],
        "stratum": ["never-taker", "complier"],
        "compliance_covariate": ["female", "baseline"],
    }
    with pm.Model(coords=coords) as model:
        arm = pm.Data("arm", offered.astype(int), dims="row")[:, None]
        w = people[coords["compliance_covariate"]].astype(float)
        w = pm.Data("compliance_covariates", w, dims=("row", "compliance_covariate"))
        took = trial.pivot(index="id", columns="month", values="received")
        took = pm.Data("attended", took, dims=("row", "visit"))
        y = pm.Data("root_bdi", outcomes.fillna(0), dims=("row", "visit"))

        # The outcome: a mean and an effect for each stratum, and what the last visit carries over.
        intercept = pm.Normal("intercept", 0, 100, dims=("visit", "stratum"))
        effects = [pm.Normal(name, 0, 100, dims="visit") for name in ("offer_effect", "effect")]
        effect = pt.stack(effects, axis=1)  # the NACE and the CACE
        gamma_0, gamma_y = pm.Normal("gamma_0", 0, 100), pm.Normal("gamma_y", 0, 100)
        sigma = pt.sqrt(pm.InverseGamma("variance", 0.5, 0.5))
        y = pt.set_subtensor(y[is_gap.nonzero()], pm.Flat("gap", shape=int(is_gap.sum())))
        u = pm.Normal("u", shape=int(has_u.sum()))
        noise = pt.set_subtensor(pt.zeros(seen.shape)[has_u.nonzero()], u)
        noise *= sigma * np.sqrt(2 * (1 - rho))
        sd = sigma * np.where(has_u, np.sqrt((1 + rho) / 2), 1)

        # Compliance: a probit in the covariates at first, and then in the last visit.
        wide = np.sqrt(10)
        slope = pm.Normal("compliance_slope", 0, wide, dims="compliance_covariate")
        probit = pm.Normal("alpha_0", 0, wide) + pt.dot(w, slope)
        probit = pm.Deterministic("first_probit", probit, dims="row")[:, None]
        theta_t = pm.Normal("theta_t", 0, wide, dims="later_visit")
        theta = {name: pm.Normal(f"theta_{name}", 0, wide) for name in ("0", "y", "c", "yc")}

        # The axes are (person, stratum at the last visit, stratum at this one).
        forward = carried = pt.zeros((len(people), 1))
        for t in range(m):
            move = pm.logcdf(pm.Normal.dist(), probit[:, :, None] * (2 * COMPLIES - 1))
            mean = intercept[t] + arm * effect[t] + (0.5 - arm) * noise[:, t, None]
            outcome = pm.Normal.dist(mean[:, None] + carried[:, :, None], sd[:, t, None, None])
            density = pm.logp(outcome, y[:, t, None, None]) * (seen | is_gap)[:, t, None, None]
            forward = pm.math.logsumexp(
                forward[:, :, None] + move + density, axis=1, keepdims=False
            )
            # Attendance shows the stratum in the offered arm. -inf would make the gradient NaN.
            forward = pt.where(pt.eq(arm * COMPLIES, took[:, t, None]), forward, -1e30)
            if t + 1 < m:
                difference = noise[:, t, None] - effect[t]  # Y(0) - Y(1)
                if_offered = y[:, t, None] - (1 - arm) * difference  # Y(1)
                carried = gamma_0 * if_offered + gamma_y * difference
                probit = theta_t[t] + theta["0"] * if_offered + theta["y"] * difference
                probit += COMPLIES * (theta["c"] + theta["yc"] * difference)
        pm.Potential("likelihood", pm.math.logsumexp(forward, axis=1, keepdims=False).sum())
    return model
