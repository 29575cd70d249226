"""The definition of the Markov likelihood (Gao et al. 2013, section 2.3).

With u the standardised noise in a person's own effect Y(0) - Y(1), the potential outcomes are
known given the state, and the model is a two-state hidden Markov chain: the forward algorithm
sums out compliance. The last visit needs no u, since nothing depends on its unseen outcome.
"""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import normal_lcdf

from cace_pymc.likelihoods.base import FIRST_PROBIT, SHIFT
from cace_pymc.likelihoods.graphs import Piece, Values, columns, logsumexp, normal_logp
from cace_pymc.likelihoods.markov.model import MarkovChain

_COMPLIES = np.array([0.0, 1.0])
_IMPOSSIBLE = -1e30  # finite, so that a state ruled out has a zero gradient and not NaN


def predictors(m: MarkovChain, p: Values) -> dict[str, Piece]:
    """Both leave out a person's own level."""
    probit = p["alpha_0"] + p.get("compliance_term", pt.zeros((len(m.w), 1)))[:, 0]
    if "compliance_slope" in p:
        probit += pt.dot(p.get("compliance_covariates", m.w), p["compliance_slope"])
    found = {FIRST_PROBIT: Piece(probit, ("row",))}
    if "slope" in p or "outcome_term" in p:
        shift = pt.dot(p.get("covariates", m.x), p["slope"]) if "slope" in p else 0.0
        found[SHIFT] = Piece(shift + p.get("outcome_term", 0.0), ("row", "visit"))
    return found


def upstream(m: MarkovChain) -> set[str]:
    of_compliance = {"alpha_0", "compliance_slope", "compliance_term", "compliance_covariates"}
    return of_compliance | {"slope", "outcome_term", "covariates"}


def logp(m: MarkovChain, value: Any, p: Values) -> Any:
    """Each participant's log-likelihood given u and the gaps."""
    if FIRST_PROBIT not in p:
        p = p | {name: piece.variable for name, piece in predictors(m, p).items()}
    people, visits = m.trial.outcome.shape
    received, outcome, seen = columns(value, visits)
    z = m.trial.arm[:, None].astype(float)
    has_u, is_gap = m.u_of >= 0, m.gap_of >= 0

    y, stand_in = outcome, 0.0
    if "gap" in p:
        # The model gives a gap its density, so the prior PyMC requires it to have is divided out.
        y = pt.where(is_gap, p["gap"][m.gap_of], outcome)
        stand_in = (is_gap * normal_logp(y, m.gap_mean, np.log(m.gap_sd))).sum(axis=1)
    log_sigma = p["sigma"] if "sigma" in p else p["variance"]
    spread = has_u * p["u"][m.u_of] * pt.exp(log_sigma) * np.sqrt(2 * (1 - m.rho))
    log_sd = log_sigma + has_u * 0.5 * np.log((1 + m.rho) / 2)
    common = (0.5 - z) * spread + p.get(SHIFT, 0.0)
    keenness = 0.0
    if "level_z" in p:
        # The previous visit carries over only its departure from the person's level.
        level = (pt.exp(p["level_sd"]) * p["level_z"])[:, None]
        common += level * (1 - p["gamma_0"] * (np.arange(visits) > 0))
        keenness = p["theta_level"] * level
    effect = pt.stack([p.get("offer_effect", pt.zeros(visits)), p["effect"]], axis=1)

    # Axes: participant, previous state, state.
    forward = pt.zeros((people, 1))
    eta = p[FIRST_PROBIT][:, None]
    carried = pt.zeros((people, 1))
    for t in range(visits):
        transition = normal_lcdf(0.0, 1.0, (eta + keenness)[:, :, None] * (2 * _COMPLIES - 1))
        mean = (p["intercept"][t] + z * effect[t] + common[:, t, None])[:, None, :]
        density = normal_logp(
            y[:, t, None, None], mean + carried[:, :, None], log_sd[:, t, None, None]
        )
        density *= (seen[:, t] + is_gap[:, t])[:, None, None]
        # After someone's last record this adds nothing: no density, and transitions sum to one.
        forward = logsumexp(forward[:, :, None] + transition + density, axis=1)
        ruled_out = (z > 0) & (abs(received[:, t, None] + _COMPLIES - 1) < 0.5)
        forward = pt.where(ruled_out, _IMPOSSIBLE, forward)

        if t + 1 < visits:
            delta = spread[:, t, None] - effect[t]
            treated_outcome = y[:, t, None] - (1 - z) * delta - m.centre
            carried = p["gamma_0"] * treated_outcome + p["gamma_y"] * delta
            eta = p["theta_t"][t] + p["theta_0"] * treated_outcome + p["theta_y"] * delta
            eta += _COMPLIES * (p["theta_c"] + p["theta_yc"] * delta)
    return logsumexp(forward, axis=1) - stand_in
