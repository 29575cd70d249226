"""A residual variance that has shrunk onto tied outcomes."""

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.results.diagnostics.verdict import Finding, judge

COLLAPSED_SHARE_OF_SD = 0.05
_FEWEST_TIES = 3
_TIES_NAMED = 3


def collapsed_variance(trial: Trial, sigma: np.ndarray) -> Finding:
    """`sigma` is (chain, draw, ...). One chain that has collapsed is enough."""
    y, counts = trial.outcome[trial.seen], trial.counts[trial.seen]
    sd = np.sqrt(np.average((y - np.average(y, weights=counts)) ** 2, weights=counts))
    smallest = np.median(sigma, axis=1).min()
    values, index = np.unique(y, return_inverse=True)
    people = np.bincount(index, counts)
    # A tie matters if it is most of what so narrow a distribution, centred on it, would cover.
    below = np.append(0, people.cumsum())
    edges = np.searchsorted(values, [values - 3 * smallest, values + 3 * smallest])
    is_spike = (people >= _FEWEST_TIES) & (2 * people > below[edges[1]] - below[edges[0]])
    commonest = np.argsort(-people, kind="stable")[:_TIES_NAMED]
    # Small covariate-adjusted noise on rounded data leaves only slight ties, and is no collapse.
    ties = [k for k in commonest if is_spike[k] and people[k] > COLLAPSED_SHARE_OF_SD * below[-1]]
    has_collapsed = bool(ties) and smallest < COLLAPSED_SHARE_OF_SD * sd
    named = ", ".join(f"{people[k]:,.0f} outcomes equal {values[k]:g}" for k in ties)
    return judge(
        "variance collapses on tied values",
        "model",
        has_collapsed,
        f"The smallest residual scale is {smallest:.3g}, against an outcome sd of {sd:.3g}"
        + (f": {named}." if has_collapsed else "."),
        "The model is fitting the ties, not the compliance classes. Use family='flexible', or "
        "family='normal' with variance='common'; the randomisation-based effects do not need the "
        "shape to be right.",
    )
