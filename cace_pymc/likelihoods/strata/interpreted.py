"""The strata mixture for a family with no block function: the graph does the kernel's job."""

from functools import cached_property
from typing import Any

import numpy as np

from cace_pymc import _compat
from cace_pymc.likelihoods.base import Replicate, as_matrix
from cace_pymc.likelihoods.strata.model import StrataMixture


class InterpretedMixture(StrataMixture):
    has_kernel = False

    def _function(self, outputs: Any) -> Any:
        """Uncompiled, since each call works on whole arrays and there are only a few thousand."""
        _compat.arviz()
        import pytensor
        import pytensor.tensor as pt

        theta = pt.vector(shape=(self.layout.size,))
        p = {
            name: theta[self.layout.slices[name]].reshape(parameter.free_shape)
            for name, parameter in self.layout.parameters.items()
        }
        return pytensor.function([theta], outputs(theta, p), mode="FAST_COMPILE")

    @cached_property
    def _with_gradient(self) -> Any:
        def outputs(theta: Any, p: dict[str, Any]) -> Any:
            from pytensor import grad

            total = self.total_logp(p)
            return total, grad(total, theta)

        return self._function(outputs)

    @cached_property
    def _terms(self) -> Any:
        value = as_matrix(Replicate(self.received, np.where(self.seen, self.outcome, np.nan)))
        rows = np.arange(len(value))

        def outputs(theta: Any, p: dict[str, Any]) -> Any:
            shares, densities = self.graph.terms(self, value, p, rows)
            return shares + densities

        return self._function(outputs)

    def value_and_gradient(self, theta: np.ndarray) -> tuple[float, np.ndarray]:
        with np.errstate(all="ignore"):
            value, gradient = self._with_gradient(theta)
        return float(value), gradient

    def detail(self, theta: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.summed_out(*np.hsplit(np.column_stack(self._terms(theta)), 2))
