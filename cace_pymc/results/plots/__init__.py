"""A fit's plots. matplotlib is imported only when one is drawn."""

from collections.abc import Sequence
from importlib import import_module
from typing import Any

from cace_pymc.results.core import FitCore


class Plots(FitCore):
    """Each method draws on `ax` if given, and returns the Axes, or an array of them for panels."""

    def _draw(self, module: str, plot: str, ax: Any, *arguments: Any) -> Any:
        from cace_pymc.results.plots.style import stamp

        axes = getattr(import_module(f"{__name__}.{module}"), plot)(self, ax, *arguments)
        return stamp(axes, self._warning)

    def plot_effects(self, ax: Any = None, *, prob: float = 0.95, classical: bool = True) -> Any:
        """Effects beside the ITT effect and the classical estimates."""
        return self._draw("effects", "forest", ax, prob, classical)

    def plot_effects_over_time(self, ax: Any = None, *, prob: float = 0.95) -> Any:
        """Each effect at each visit."""
        return self._draw("effects", "over_time", ax, prob)

    def plot_distributions(self, ax: Any = None, *, prob: float = 0.95) -> Any:
        """The curves of `distributions`; a panel for each treatment and group."""
        return self._draw("distributions", "curves", ax, prob)

    def plot_dose_response(self, ax: Any = None, *, prob: float = 0.95) -> Any:
        """The effect against the dose: in proportion to it, and as the model lets it curve."""
        return self._draw("effects", "dose_response", ax, prob)

    def plot_prior_posterior(self, ax: Any = None) -> Any:
        """Each headline CACE's posterior over its prior; a panel for each."""
        return self._draw("effects", "prior_posterior", ax)

    def plot_trajectories(self, ax: Any = None) -> Any:
        """Each class's mean outcome had it stayed untreated (Becque's Figure 3)."""
        return self._draw("classes", "untreated", ax)

    def plot_fitted(self, ax: Any = None) -> Any:
        """Fitted against observed means by class (Becque's Figures 4, 5); a panel for each arm."""
        return self._draw("classes", "fitted", ax)

    def plot_before_switching(self, ax: Any = None) -> Any:
        """Outcomes of controls about to switch, beside those who stay (Becque's Figure 2)."""
        return self._draw("classes", "before_switching", ax)

    def plot_predictive(self, ax: Any = None, *, time: Any = None) -> Any:
        """Outcomes over replicates, at one visit or all; a panel for each observed group."""
        return self._draw("checking", "predictive", ax, time)

    def plot_qq(self, ax: Any = None) -> Any:
        """The chi-square discrepancy against its reference distribution (Gao's Figure 3)."""
        return self._draw("checking", "qq", ax)

    def plot_residuals(self, ax: Any = None) -> Any:
        """Standardised residuals against fitted values, for one posterior draw."""
        return self._draw("checking", "residuals", ax)

    def plot_trace(self, ax: Any = None, *, parameters: Sequence[str] | None = None) -> Any:
        """Chains in order; a panel for each headline CACE, or each of `parameters`."""
        return self._draw("chains", "trace", ax, parameters)

    def plot_rank(self, ax: Any = None, *, parameters: Sequence[str] | None = None) -> Any:
        """Each chain's histogram of ranks, flat if the chains agree; panels as in `plot_trace`."""
        return self._draw("chains", "rank", ax, parameters)
