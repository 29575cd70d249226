"""A fit's plots. matplotlib is imported only when one is drawn."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

from cace_pymc._docstrings import CHECKING, documented
from cace_pymc.results.checking.checks import By
from cace_pymc.results.checking.own import UserStatistics
from cace_pymc.results.fit_checks import FitChecks


@documented(CHECKING)
class Plots(FitChecks):
    """The plots of a `Fit`."""

    def _draw(self, module: str, plot: str, ax: Any, *arguments: Any) -> Any:
        from cace_pymc.results.plots.style import stamp

        axes = getattr(import_module(f"{__name__}.{module}"), plot)(self, ax, *arguments)
        return stamp(axes, self._warning)

    def plot_effects(self, ax: Any = None, *, prob: float = 0.95, classical: bool = True) -> Any:
        """Plot the effects beside the ITT effect and the classical estimates.

        Parameters
        ----------
        classical : bool
            Whether to show the classical estimates.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them if there are several panels.

        Examples
        --------
        >>> axes = fit.plot_effects()
        """
        return self._draw("effects", "forest", ax, prob, classical)

    def plot_effects_over_time(self, ax: Any = None, *, prob: float = 0.95) -> Any:
        """Plot each effect at each visit.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them if there are several panels.

        Examples
        --------
        >>> trial = cace.simulate.longitudinal(200, random_seed=1)
        >>> model = cace.Longitudinal(trial, **trial.attrs["columns"])
        >>> axes = fit.plot_effects_over_time()
        """
        return self._draw("effects", "over_time", ax, prob)

    def plot_distributions(self, ax: Any = None, *, prob: float = 0.95) -> Any:
        """Plot the curves of `distributions`, with a panel for each treatment and group.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them if there are several panels.

        Examples
        --------
        >>> axes = fit.plot_distributions()
        """
        return self._draw("distributions", "curves", ax, prob)

    def plot_dose_response(self, ax: Any = None, *, prob: float = 0.95) -> Any:
        """Plot the effect against the dose: in proportion to it, and as the model curves it.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them if there are several panels.

        Examples
        --------
        >>> trial = cace.simulate.dose(300, random_seed=1)
        >>> model = cace.Dose(trial, **trial.attrs["columns"])
        >>> axes = fit.plot_dose_response()
        """
        return self._draw("effects", "dose_response", ax, prob)

    def plot_conditional_effects(
        self,
        column: str,
        ax: Any = None,
        *,
        kind: str = "effect",
        prob: float = 0.95,
        robust: bool | None = None,
    ) -> Any:
        """Plot the CACE, or the chance of complying, against a baseline column.

        Other columns are averaged over the trial. The column's distribution is drawn beneath.

        Parameters
        ----------
        column : str
            One of the `modifiers` or, for the chance of complying, any compliance covariate.
        kind : {"effect", "stratum"}
            The CACE, as `modifiers` describes it; or the model's chance of each principal stratum.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them if there are several panels.

        Examples
        --------
        >>> axes = fit.plot_conditional_effects("bdi0", kind="stratum")
        """
        plot = {"effect": "conditional", "stratum": "compliance"}.get(kind)
        if plot is None:
            raise ValueError(f"kind must be 'effect' or 'stratum', not {kind!r}.")
        if kind == "stratum" and robust:
            raise ValueError("Only the model gives each stratum's chance. Leave robust=True out.")
        shown = self._in_other_view if self._asks_for_other_view(robust) else self
        return shown._draw("heterogeneity", plot, ax, column, prob)

    def plot_subgroups(
        self, ax: Any = None, *, prob: float = 0.95, robust: bool | None = None
    ) -> Any:
        """Plot the CACE and the ITT effect in each group of `effect_by`, as a forest plot.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them if there are several panels.

        Examples
        --------
        >>> roles = {"assigned": "arm", "received": "attended", "outcome": "bdi6"}
        >>> trial = cace.datasets.odin().eval("severe = bdi0 > 22")
        >>> model = cace.TwoArm(trial, **roles, effect_by="severe")
        >>> axes = fit.plot_subgroups()
        """
        shown = self._in_other_view if self._asks_for_other_view(robust) else self
        return shown._draw("heterogeneity", "subgroups", ax, prob)

    def plot_prior_posterior(self, ax: Any = None) -> Any:
        """Plot each headline CACE's model-based posterior over its prior.

        With `cace_prior`, what the data alone give is drawn too.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them if there are several panels.

        Examples
        --------
        >>> axes = fit.plot_prior_posterior()
        """
        return self._draw("effects", "prior_posterior", ax)

    def plot_trajectories(self, ax: Any = None) -> Any:
        """Plot each class's mean outcome had it stayed untreated (Becque's Figure 3).

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them if there are several panels.

        Examples
        --------
        >>> trial = cace.simulate.longitudinal(200, random_seed=1)
        >>> model = cace.Longitudinal(trial, **trial.attrs["columns"])
        >>> axes = fit.plot_trajectories()
        """
        return self._draw("classes", "untreated", ax)

    def plot_fitted(self, ax: Any = None) -> Any:
        """Plot fitted against observed means by class and arm (Becque's Figures 4 and 5).

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them if there are several panels.

        Examples
        --------
        >>> axes = fit.plot_fitted()
        """
        return self._draw("classes", "fitted", ax)

    def plot_before_switching(self, ax: Any = None) -> Any:
        """Plot controls who are about to switch beside those who stay (Becque's Figure 2).

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them if there are several panels.

        Examples
        --------
        >>> trial = cace.simulate.switching(200, random_seed=1)
        >>> model = cace.Switching(trial, **trial.attrs["columns"])
        >>> axes = fit.plot_before_switching()
        """
        return self._draw("classes", "before_switching", ax)

    def plot_predictive(self, ax: Any = None, *, time: Any = None) -> Any:
        """Plot the outcomes over replicates of them, with a panel for each observed group.

        Parameters
        ----------
        time : label
            With repeated outcomes, one visit to show. By default all are pooled.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them if there are several panels.

        Examples
        --------
        >>> axes = fit.plot_predictive()
        """
        return self._draw("checking", "predictive", ax, time)

    def plot_checks(
        self,
        statistics: UserStatistics | None = None,
        ax: Any = None,
        *,
        by: By = None,
        draws: int = 500,
        random_seed: int | None = 0,
    ) -> Any:
        """Plot your own statistics against their replicates, or else the six most extreme `checks`.

        One that depends on the draw is shown as a scatter, and any other as a histogram.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them if there are several panels.

        Examples
        --------
        >>> axes = fit.plot_checks({"highest": lambda trial: trial["outcome"].max()}, draws=100)
        """
        from cace_pymc.results.plots.statistics import against_replicates
        from cace_pymc.results.plots.style import stamp

        checked = self._checked(statistics, by, draws, random_seed)
        return stamp(against_replicates(checked, ax), self._warning)

    def plot_qq(self, ax: Any = None) -> Any:
        """Plot the chi-square discrepancy against its reference (Gao's Figure 3).

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them if there are several panels.

        Examples
        --------
        >>> axes = fit.plot_qq()
        """
        return self._draw("checking", "qq", ax)

    def plot_residuals(self, ax: Any = None) -> Any:
        """Plot standardised residuals against fitted values, for one posterior draw.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them if there are several panels.

        Examples
        --------
        >>> axes = fit.plot_residuals()
        """
        return self._draw("checking", "residuals", ax)

    def plot_trace(self, ax: Any = None, *, parameters: Sequence[str] | None = None) -> Any:
        """Plot each chain's draws in order.

        Parameters
        ----------
        parameters : list of str
            The parameters to show. By default each headline CACE has a panel.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them if there are several panels.

        Examples
        --------
        >>> axes = fit.plot_trace()
        """
        return self._draw("chains", "trace", ax, parameters)

    def plot_rank(self, ax: Any = None, *, parameters: Sequence[str] | None = None) -> Any:
        """Plot each chain's histogram of ranks, which is flat if the chains agree.

        Parameters
        ----------
        parameters : list of str
            The parameters to show. By default each headline CACE has a panel.

        Returns
        -------
        matplotlib.axes.Axes or numpy.ndarray
            The axes, or an array of them if there are several panels.

        Examples
        --------
        >>> axes = fit.plot_rank()
        """
        return self._draw("chains", "rank", ax, parameters)
