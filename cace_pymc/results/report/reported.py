"""A fit as the report's sections read it: its effects, in words and rounded."""

import math
from functools import cached_property
from typing import Any

import pandas as pd

from cace_pymc.classical.follow_up import arm_risks
from cace_pymc.estimands.keys import IDENTIFIED, is_main
from cace_pymc.estimands.scales import scale_named
from cace_pymc.likelihoods.failure import KernelUnavailable
from cace_pymc.results.account import records
from cace_pymc.results.bounds import interval
from cace_pymc.results.plots import Plots
from cace_pymc.results.report.imprecision import extent
from cace_pymc.results.report.rounding import decimals_for, fixed
from cace_pymc.results.tables.estimates import basis_of
from cace_pymc.results.views import is_randomisation_based
from cace_pymc.results.wording import words_for
from cace_pymc.words import truth

Effect = dict[str, Any]
"""A row of `effects()`, with its key."""

MODELS_OWN, LEANS, NO_SD = "\N{DAGGER}", "\N{DOUBLE DAGGER}", "\N{SECTION SIGN}"


class Reported:
    def __init__(self, fit: Plots, prob: float, name: str | None = None) -> None:
        self.fit, self.prob, self.record = fit, prob, fit._record
        self.account, self.analysis = self.record.account, fit._analysis_if_kept
        self.outcome = name or self.account.outcome
        self.is_one_column = bool(name) or ", " not in self.outcome
        self.words = words_for(self.account)
        self.level = f"{100 * prob:g}%"
        self.effects: list[Effect] = [
            row | key | {"basis": basis_of(key, self.record.robust)}
            for row, key in zip(
                records(fit.effects(prob)), self.record.keys["estimand"], strict=True
            )
        ]
        for row, own in self.record.inverted_in_view.items():
            effect = self.effects[row]
            effect["extent"] = extent(own, effect, self.prob)
        self.headlines = [effect for effect in self.effects if effect["headline"]]
        self.is_risk = self.account.event is not None
        self.is_repeated = "n_treated" in self.account.flow[0]

    @cached_property
    def checks(self) -> pd.DataFrame | str:
        """The predictive checks, or why there are none."""
        if self.account.imputations:
            return "that is done for one imputed set at a time"
        if self.analysis is None:
            return "participants' data were left out"
        if not self.analysis.trial.family.is_available:
            return "this fit was opened without the code of its family"
        try:
            return self.fit.checks()
        except KernelUnavailable:
            return "the compiled likelihood does not work on this machine"

    @cached_property
    def arm_risks(self) -> list[dict[str, Any]]:
        if self.analysis is None or not self.account.is_timed:
            return []
        return list(arm_risks(self.analysis.trial, self.prob))

    def is_models_own(self, effect: Effect) -> bool:
        return not is_randomisation_based(effect, self.record.robust)

    @property
    def leans_on_model(self) -> bool:
        return any(self.is_models_own(effect) for effect in self.headlines if is_main(effect))

    def arm(self, label: str) -> str:
        """A label such as 1 or "yes" would not read as a name."""
        is_bare = label.lstrip("-").replace(".", "").isdigit() or truth(label) is not None
        return f"arm {label}" if is_bare else label

    def when(self, time: Any) -> str:
        if time is None:
            return ""
        shown = f"{time:g}" if isinstance(time, float) else time
        if self.account.is_timed:
            return f"by {self.account.time} = {shown}"
        return f"at {shown}" if isinstance(time, str) else f"at {self.account.time} {shown}"

    def measure(self, scale: str) -> str:
        title = scale_named(scale).title.format(**self.words)
        return title + ", percentage points" * (self.factor(scale) > 1)

    def factor(self, scale: str | None) -> int:
        own = scale_named(scale)
        return 100 if own.is_of_risks or (self.is_risk and own.is_of_means) else 1

    def unit(self, scale: str) -> str:
        """To follow a number that `factor` has multiplied."""
        return " percentage points" * (self.factor(scale) > 1)

    def numbers(self, effect: Effect) -> list[str]:
        """The estimate and its limits. A ratio is skewed, so its estimate is the median."""
        scale, lower, upper = effect.get("scale"), effect["lower"], effect["upper"]
        is_ratio = scale_named(scale).is_ratio
        centre, spread = effect["median" if is_ratio else "mean"], effect["sd"]
        if not math.isfinite(spread):
            spread = (upper - lower) / 4 if math.isfinite(upper - lower) else abs(centre or 1)
        decimals = max(decimals_for(spread * self.factor(scale)), int(self.factor(scale) > 1))
        if is_ratio:
            decimals = decimals_for(min(lower, upper - lower, 0.5))
        limits = [fixed(value * self.factor(scale), decimals) for value in (lower, upper)]
        return [
            "undefined" if centre is None else fixed(centre * self.factor(scale), decimals),
            *limits,
        ]

    def bounds(self, effect: Effect) -> list[str]:
        """Its bounds, and then the limits of their interval."""
        limits = [*interval(effect, 0), *interval(effect, self.prob)]
        factor = self.factor(effect["scale"])
        decimals = max(decimals_for(factor * (limits[3] - limits[2]) / 4), int(factor > 1))
        return [fixed(factor * limit, decimals) for limit in limits]

    def estimate(self, effect: Effect) -> str:
        return "{} ({} to {})".format(*self.numbers(effect))

    def marked(self, effect: Effect) -> str:
        """With a footnote's mark, if it rests on more than the others do."""
        if effect["basis"] != IDENTIFIED:
            return self.estimate(effect) + LEANS
        return (
            self.estimate(effect)
            + MODELS_OWN * self.is_models_own(effect)
            + NO_SD * (effect["sd"] == math.inf)
        )


def footnotes(rows: list[list[str]]) -> str:
    text = "".join(cell for row in rows for cell in row[1:])
    notes = {
        MODELS_OWN: "Model-based: it depends on the outcome's distribution and on the priors.",
        LEANS: "Model-based, and not determined by the design: it leans on the priors or on the "
        "outcome's shape.",
        NO_SD: "The design gives little information, so the estimate alone says little. The "
        "interval holds every value that the data do not reject, and may be unbounded.",
    }
    return " ".join(f"{mark} {note}" for mark, note in notes.items() if mark in text)
