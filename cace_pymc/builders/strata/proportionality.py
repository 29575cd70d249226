"""Whether one odds ratio or hazard ratio holds at every cut point or time."""

import numpy as np
from scipy.special import chdtrc

from cace_pymc.families.base import Proportionality
from cace_pymc.results.diagnostics.agreement import DISAGREEMENT_LEVELS
from cace_pymc.results.diagnostics.verdict import CAUTION, FAIL, NOT_RUN, Finding, judge


def _p_value(claim: Proportionality) -> float:
    """A Wald test of whatever the gaps hold besides a multiple of their direction."""
    sd = claim.gaps.std(axis=1)
    varies = sd > 1e-9
    if varies.sum() < 2:
        return np.nan
    others = np.linalg.svd((claim.direction[varies] / sd[varies])[None])[2][1:]
    contrasts = others @ (claim.gaps[varies] / sd[varies, None])
    mean, covariance = contrasts.mean(axis=1), np.atleast_2d(np.cov(contrasts))
    solution, _, rank, _ = np.linalg.lstsq(covariance, mean, rcond=1e-8)
    return chdtrc(rank, mean @ solution)


def finding(check: str, claims: dict[str, Proportionality]) -> Finding:
    """`claims` has each treatment whose compliers randomisation describes."""
    p_values = {name: p for name, claim in claims.items() if not np.isnan(p := _p_value(claim))}
    if not p_values:
        return Finding(check, "model", NOT_RUN, "Randomisation alone gives too little to test it.")
    worst = min(p_values, key=p_values.__getitem__)
    p_value = min(p_values[worst] * len(p_values), 1.0)
    is_grave = claims[worst].is_assumed and p_value < DISAGREEMENT_LEVELS[FAIL]
    return judge(
        check,
        "model",
        p_value < DISAGREEMENT_LEVELS[CAUTION],
        f"Test of {check} in compliers with {worst}, from randomisation alone: p = {p_value:.2g}.",
        claims[worst].remedy,
        FAIL if is_grave else CAUTION,
    )
