"""A mixture's log-likelihood for the bin that each outcome lies in, as `"flexible"` has it."""

from functools import cached_property

import numpy as np

from cace_pymc.errors import DataError
from cace_pymc.families.base import OutcomeFamily
from cace_pymc.families.bins import Bins
from cace_pymc.likelihoods.base import Likelihood
from cace_pymc.likelihoods.strata.model import StrataMixture


class Binned:
    """It stands in for a likelihood where only `pointwise` is needed."""

    def __init__(self, likelihood: Likelihood) -> None:
        family = likelihood.trial.family
        if not isinstance(likelihood, StrataMixture) or likelihood.trial.status is not None:
            raise DataError("Only a model of one outcome that is not a time can be scored on bins.")
        if type(family).cdf is OutcomeFamily.cdf:
            raise DataError(
                f"The family {family.name!r} has no distribution function, so it cannot be scored "
                "on bins. Compare it with another family by fit.checks()."
            )
        self.m = likelihood

    @cached_property
    def _limits(self) -> np.ndarray:
        """(2, row, 1). Neighbouring bins meet half way between the values that were recorded."""
        bins = Bins(*self.m.trial.sample[:2])
        tops = bins.tops[:-1]
        cuts = (tops + bins.values[np.searchsorted(bins.values, tops) + 1]) / 2
        cuts = np.floor(cuts) if self.m.family.support.is_discrete else cuts
        own = bins.of(self.m.outcome)
        return np.array([-np.inf, *cuts, np.inf])[[own, own + 1], None]

    def pointwise(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        m, p = self.m, self.m.layout.split(theta)
        shares, cell, base, term, column = m.predict(theta[None])
        eta = cell[0, m.group, :, m.arm] + base[0, :, None]
        if term is not None:
            eta += np.take_along_axis(term[0], column.T[m.arm], axis=1)
        if len(m.log_exposure):
            eta += m.log_exposure[:, None]
        others = {shape.name: shape.to_natural(p[shape.name]) for shape in m.family.shapes}
        if m.family.sigma_meaning:
            others["sigma"] = np.exp(m.log_sigma(theta)).T[m.arm]
        is_end = np.isinf(self._limits)
        points = np.where(is_end, m.family.support.example, self._limits)
        below = m.family.cdf(points, m.family.link.mean(eta), others)
        low, high = np.where(is_end, self._limits > 0, below)
        # A difference of two probabilities near one has no digits below this.
        density = m.seen[:, None] * np.log(np.maximum(high - low, np.finfo(float).eps))
        with np.errstate(all="ignore"):
            if "response" in p:
                responds = m.response_chances(p)
                density += np.log(np.where(m.seen[:, None], responds, 1 - responds))
            return m.summed_out(np.log(shares[:, 0].T), density)[:, 0]
