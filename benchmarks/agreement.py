"""Whether the library and JAGS sampled the same posterior."""

import math
from typing import NamedTuple

from benchmarks.posteriors import Record

# About 250 z-scores are examined in all, so chance alone passes 4 about once in sixty runs.
Z_LIMIT = 4.0
# With fewer effective draws, Monte Carlo errors are too large and too uncertain to show agreement.
FEWEST_EFFECTIVE_DRAWS = 50


class Agreement(NamedTuple):
    z_of_mean: dict[str, float]
    z_of_sd: dict[str, float]
    largest_gap: float
    """Between the two means, in posterior sds."""
    least_ess: float

    @property
    def disputed(self) -> list[str]:
        return [
            name
            for name, z in self.z_of_mean.items()
            if not (abs(z) < Z_LIMIT and abs(self.z_of_sd[name]) < Z_LIMIT)
        ]

    @property
    def verdict(self) -> str:
        if self.disputed:
            return "DISAGREE"
        return "agree" if self.least_ess >= FEWEST_EFFECTIVE_DRAWS else "inconclusive"


def compare(ours: Record, jags: Record) -> Agreement:
    """Every quantity that the JAGS model reports, from each side's `moments`."""
    pairs = {name: (ours[name], theirs) for name, theirs in jags.items()}

    def z_scores(moment: str) -> dict[str, float]:
        error = f"{moment}_error"
        return {
            name: (a[moment] - b[moment]) / math.hypot(a[error], b[error])
            for name, (a, b) in pairs.items()
        }

    return Agreement(
        z_scores("mean"),
        z_scores("sd"),
        max(abs(a["mean"] - b["mean"]) / a["sd"] for a, b in pairs.values()),
        min(side["ess"] for pair in pairs.values() for side in pair),
    )
