"""The Markov chain's shares, means and marginal effects in PyTensor, for a user's own model.

Later visits average over each person's history by simulation, which has no gradient. So those
here are for the first visit, but for the CACE.
"""

import numpy as np
import pytensor.tensor as pt
from pymc.math import invprobit

from cace_pymc.likelihoods.base import FIRST_ITT, FIRST_PROBIT, MARGINAL, MEAN, PROBABILITY, SHIFT
from cace_pymc.likelihoods.graphs import Piece, Values
from cace_pymc.likelihoods.markov.model import MarkovChain

_SIGNS = np.array([-1.0, 1.0])


def _effects(p: Values) -> pt.TensorVariable:
    return pt.stack([p["offer_effect"][0] if "offer_effect" in p else 0.0, p["effect"][0]])


def means(m: MarkovChain, p: Values) -> dict[str, Piece]:
    probit, level = p[FIRST_PROBIT][:, None] * _SIGNS, 0.0
    if m.has_level:
        variance = pt.exp(2 * p["level_sd"])
        spread = pt.sqrt(1 + p["theta_level"] ** 2 * variance)
        probit /= spread
        # A level that predicts compliance differs, on average, between the strata.
        mills = pt.exp(-0.5 * probit**2) / np.sqrt(2 * np.pi) / invprobit(probit)
        level = _SIGNS * p["theta_level"] * variance / spread * mills
    untreated = (
        p["intercept"][0] + level + (p[SHIFT][:, :1] if SHIFT in p else pt.zeros((len(m.w), 1)))
    )
    by_arm = pt.stack([untreated, untreated + _effects(p)], axis=-1)
    return {
        PROBABILITY: Piece(invprobit(probit), ("row", "stratum")),
        MEAN: Piece(by_arm, ("row", "stratum", "assigned_arm")),
    }


def effects(m: MarkovChain, p: Values) -> dict[str, Piece]:
    first_itt = (p[PROBABILITY].mean(axis=0) * _effects(p)).sum()
    return {
        MARGINAL["CACE"]: Piece(p["effect"] + 0.0, ("visit",)),
        FIRST_ITT: Piece(first_itt, ()),
    }
