"""Maximum-likelihood estimates, standard errors and tests."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc, ndtr, ndtri

from cace_pymc._docstrings import documented
from cace_pymc.classical.likelihood import maximise
from cace_pymc.errors import DataError, check_prob
from cace_pymc.estimands.keys import EFFECT_KEYS, IDENTIFIED, scale_of
from cace_pymc.likelihoods.compiling import compile_notice
from cace_pymc.results.account import Account
from cace_pymc.results.contract import Analysis
from cace_pymc.results.diagnostics.verdict import FAIL
from cace_pymc.results.document import Block, Displayed, table
from cace_pymc.results.report.display import headline
from cace_pymc.results.tables.frames import key_frame, result_table

_STARTS = 5
_STEP = 1e-4
_FLAT_CURVATURE = 1e-3
_MAX_GRADIENT = 1e-2


@documented()
class MaximumLikelihood(Displayed):
    """Estimates with standard errors from the observed information. No prior is used.

    Get one from `model.maximum_likelihood()`, and print it for the log-likelihood and AIC.

    Examples
    --------
    >>> maximum = model.maximum_likelihood()
    >>> effects = maximum.effects()
    """

    def __init__(self, analysis: Analysis, account: Account) -> None:
        self._analysis, self._account = analysis, account
        likelihood, layout = analysis.likelihood, analysis.likelihood.layout
        if any(parameter.latent for parameter in layout.parameters.values()):
            raise ValueError(
                "Maximum likelihood is not available for a model with random effects or unseen "
                "potential outcomes. Use fit(), or classical() for frequentist estimates."
            )
        if analysis.trial.family.has_profile:
            raise ValueError(
                f"The {analysis.trial.family.name} family is smoothed by its priors, so it "
                "has no maximum likelihood. Use fit(), or classical() for frequentist estimates."
            )
        with compile_notice("the likelihood"):
            likelihood.value_and_gradient(layout.start)
        jitter = np.random.default_rng(0).uniform(-1, 1, (_STARTS - 1, layout.size))
        self._starts = [layout.start, *(layout.start + layout.unit * jitter)]
        self._theta = maximise(likelihood, np.ones(layout.size, dtype=bool), self._starts)

        value, gradient = likelihood.value_and_gradient(self._theta)
        self.log_likelihood: float = value
        self.n_parameters: int = layout.size
        self.aic: float = 2 * layout.size - 2 * value
        self.converged: bool = bool(np.abs(gradient * layout.unit).max() < _MAX_GRADIENT)

        def gradients(theta: np.ndarray) -> np.ndarray:
            return np.array([likelihood.value_and_gradient(t)[1] * layout.unit for t in theta])

        hessian = self._with_jacobian(gradients)[1]
        self._curvature, self._directions = np.linalg.eigh(-(hessian + hessian.T) / 2)

    def effects(self, prob: float = 0.95) -> pd.DataFrame:
        """The effects of `Fit.effects`, with Wald intervals. Those of ratios use the log scale.

        Returns
        -------
        pandas.DataFrame
            A row for each effect, with its `estimate`, `se`, `lower` and `upper`.

        Examples
        --------
        >>> maximum = model.maximum_likelihood()
        >>> effects = maximum.effects(0.9)
        """
        quantities = self._analysis.quantities(self._theta[None]).estimand
        keys = key_frame([q.key for q in quantities], (*EFFECT_KEYS, "basis"))
        is_ratio = np.array([scale_of(q.key).is_ratio for q in quantities])

        def values(theta: np.ndarray) -> np.ndarray:
            found = np.column_stack([q.draws for q in self._analysis.quantities(theta).estimand])
            return np.log(found, out=found, where=is_ratio)

        rows = self._wald(values, prob)
        for column in ("estimate", "lower", "upper"):
            rows.loc[is_ratio, column] = np.exp(rows.loc[is_ratio, column].clip(upper=700))
        rows.loc[is_ratio, "se"] *= rows.loc[is_ratio, "estimate"]
        if self._analysis.trial.family.support.is_binary:
            # The likelihood is flat over the whole identification region, so no value is "the" one.
            rows.loc[keys["basis"] != IDENTIFIED] = np.nan
        basis = keys.pop("basis")
        return self._table(pd.concat([keys, rows, basis], axis=1))

    def parameters(self, prob: float = 0.95) -> pd.DataFrame:
        """The model's parameters, with Wald intervals.

        Returns
        -------
        pandas.DataFrame
            A row for each element, with its `estimate`, `se`, `lower` and `upper`.

        Examples
        --------
        >>> maximum = model.maximum_likelihood()
        >>> parameters = maximum.parameters()
        """
        layout = self._analysis.likelihood.layout

        def values(theta: np.ndarray) -> np.ndarray:
            return np.hstack([v.reshape(len(theta), -1) for v in layout.to_natural(theta).values()])

        rows = self._wald(values, prob).drop(columns="p_value")
        rows.insert(0, "parameter", [n for p in layout.parameters.values() for n in p.labels()])
        return self._table(rows)

    def likelihood_ratio_test(self, other: "MaximumLikelihood | None" = None) -> pd.Series:
        """Test this fit against a nested one.

        Parameters
        ----------
        other : MaximumLikelihood
            A fit of the same data. By default it is this model with no treatment effect.

        Returns
        -------
        pandas.Series
            The statistic, its degrees of freedom and the chi-square p-value.

        Examples
        --------
        >>> maximum = model.maximum_likelihood()
        >>> test = maximum.likelihood_ratio_test()
        """
        likelihood = self._analysis.likelihood
        if other is None:
            free = np.ones(self.n_parameters, dtype=bool)
            free[likelihood.layout.slices["effect"]] = False
            null = maximise(likelihood, free, [t * free for t in (self._theta, *self._starts)])
            gain = self.log_likelihood - likelihood.value_and_gradient(null)[0]
            df = int((~free).sum())
        else:
            ours, theirs = self._account, other._account
            if (ours.fingerprint, ours.modelled) != (theirs.fingerprint, theirs.modelled):
                raise DataError("A likelihood-ratio test needs two fits of the same data.")
            small, large = sorted((self, other), key=lambda fit: fit.n_parameters)
            gain = large.log_likelihood - small.log_likelihood
            df = large.n_parameters - small.n_parameters
            if df == 0 or gain < -1e-3:
                raise ValueError("Neither model is nested in the other; compare their AICs.")
        statistic = max(2 * gain, 0.0)
        return pd.Series({"statistic": statistic, "df": df, "p_value": chdtrc(df, statistic)})

    def _with_jacobian(
        self, function: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        steps = _STEP * np.diag(self._analysis.likelihood.layout.unit)
        with np.errstate(all="ignore"):
            values = function(self._theta + np.vstack([0 * steps[:1], steps, -steps]))
            above, below = np.split(values[1:], 2)
            return values[0], (above - below) / (2 * _STEP)

    def _wald(self, function: Callable[[np.ndarray], np.ndarray], prob: float) -> pd.DataFrame:
        check_prob(prob)
        estimate, jacobian = self._with_jacobian(function)
        along, flat = self._directions.T @ jacobian, self._curvature < _FLAT_CURVATURE
        se = np.sqrt((along[~flat] ** 2 / self._curvature[~flat, None]).sum(axis=0))
        # What moves along a direction in which the likelihood is flat has no standard error.
        undetermined = np.linalg.norm(along[flat], axis=0) > 1e-3 * np.linalg.norm(along, axis=0)
        se[undetermined | ~(se > 1e-9 * np.abs(estimate))] = np.nan
        half = ndtri((1 + prob) / 2) * se
        return pd.DataFrame(
            {
                "estimate": estimate,
                "se": se,
                "lower": estimate - half,
                "upper": estimate + half,
                "p_value": 2 * ndtr(-np.abs(estimate / se)),
            }
        )

    @property
    def _warning(self) -> str:
        if not self.converged:
            return "The optimiser did not reach a maximum; do not report these numbers."
        if self._curvature.min() < _FLAT_CURVATURE:
            return (
                "The maximum lies on a boundary or a ridge, so standard errors and tests are "
                "unreliable. Prefer fit()."
            )
        failed = [found for found in self._analysis.findings() if found.status == FAIL]
        return " ".join(f"{found.finding} {found.remedy}" for found in failed)

    def _table(self, frame: pd.DataFrame) -> Any:
        return result_table(frame, warning=self._warning)

    def _blocks(self) -> list[Block]:
        summary = (
            f"Maximum likelihood: logL {self.log_likelihood:.3f}, {self.n_parameters} parameters, "
            f"AIC {self.aic:.2f}; 95% confidence intervals."
        )
        alerts = [Block("alert", self._warning)] if self._warning else []
        title = Block("title", headline(self._account))
        return [title, Block("text", summary), table(self.effects()), *alerts]
