"""A fit as the report's sections read it: its effects, labelled, in words and rounded."""

import copy
import math
import re
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.classical.follow_up import arm_risks
from cace_pymc.estimands.keys import IDENTIFIED, is_lead, is_main, scale_of
from cace_pymc.estimands.scales import DIFFERENCE, scale_named
from cace_pymc.likelihoods.failure import KernelUnavailable
from cace_pymc.options.labels import Labelled
from cace_pymc.results.account import records
from cace_pymc.results.bounds import interval
from cace_pymc.results.conduct import conduct_from_words, conduct_of
from cace_pymc.results.document import Block, image
from cace_pymc.results.plots import Plots
from cace_pymc.results.plots.style import literal
from cace_pymc.results.report.imprecision import extent
from cace_pymc.results.report.names import Names, at_time, in_units
from cace_pymc.results.report.rounding import decimals_for, fixed
from cace_pymc.results.report.style import Style
from cace_pymc.results.tables.estimates import basis_of
from cace_pymc.results.views import is_randomisation_based
from cace_pymc.results.wording import words_for
from cace_pymc.words import truth

Effect = dict[str, Any]
"""A row of `effects()`, with its key."""

MODELS_OWN, LEANS, NO_SD = "\N{DAGGER}", "\N{DOUBLE DAGGER}", "\N{SECTION SIGN}"
_POINTS = "percentage points"


class Reported:
    """`name` is a plan's for the outcome."""

    def __init__(
        self, fit: Plots, prob: float, name: str | None = None, style: Style | None = None
    ) -> None:
        self.prob, self.level, self.style = prob, f"{100 * prob:g}%", style or Style()
        self.analysis, account = fit._analysis_if_kept, fit._record.account
        self.conduct = account.conduct or (
            conduct_from_words(account.columns, account.design)
            if self.analysis is None
            else conduct_of(self.analysis.trial)
        )
        self.names = Names({**account.labels, **self.style.labels}, self.conduct["roles"])
        self.account = self.names.relabelled(account, name)
        self.record = replace(fit._record, account=self.account)
        # Its plots and notes then use the labels too.
        self.fit = copy.copy(fit)
        self.fit._record = self.record
        self.outcome, self.words = self.account.outcome, words_for(self.account)
        self.is_one_column = self.outcome != account.outcome or ", " not in self.outcome
        event = f" = {self.account.event}" * bool(self.account.event)
        self.title = (Labelled.of(name).name if name else self.outcome) + event
        """For a heading, where "Time to relapse" is kept whole."""
        outcome = self.names.role("outcome") or Labelled("")
        self.outcome_unit = Labelled.of(name or "").unit or outcome.unit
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
        self.draws: int = self.record.run["chains"] * self.record.run["draws"]
        self.is_risk = self.account.event is not None
        self.is_repeated = "n_treated" in self.account.flow[0]
        self.arms: list[str] = list(dict.fromkeys(row["arm"] for row in self.account.flow))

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

    @cached_property
    def last_leads(self) -> list[Effect]:
        """The main CACEs; of several visits or times, those of the last."""
        leads = list(filter(is_lead, self.effects))
        return [effect for effect in leads if effect["time"] == leads[-1]["time"]]

    def is_models_own(self, effect: Effect) -> bool:
        return not is_randomisation_based(effect, self.record.robust)

    @property
    def leans_on_model(self) -> bool:
        return any(self.is_models_own(effect) for effect in self.headlines if is_main(effect))

    def arm(self, label: str) -> str:
        """A label such as 1 or "yes" would not read as a name."""
        is_bare = label.lstrip("-").replace(".", "").isdigit() or truth(label) is not None
        return f"arm {label}" if is_bare else label

    def visit(self, time: Any) -> str:
        """In wide data a visit may go by its column."""
        if not self.names.has(time):
            return f"{time:g}" if isinstance(time, float) else str(time)
        name, shared = self.names.of(time).name, self.names.role("outcome") or Labelled("")
        rest = name.removeprefix(shared.name).removesuffix(shared.name).strip(" ,:()-")
        return re.sub(r"^(\d+)-(day|week|month|year)$", r"\2 \1", rest.removeprefix("at ")) or name

    def when(self, time: Any) -> str:
        if time is None:
            return ""
        shown = self.visit(time)
        if isinstance(time, str):
            return f"at {shown}"
        if not self.account.is_timed:
            return at_time(shown, self.names.role("time") or Labelled("visit"))
        if self.outcome_unit:
            return f"by {in_units(shown, self.outcome_unit)}"
        is_labelled = all(map(self.names.has, self.names.roles.get("outcome", [""])))
        return f"by time {shown}" if is_labelled else f"by {self.account.time} = {shown}"

    def factor(self, scale: str | None) -> int:
        own = scale_named(scale)
        return 100 if own.is_of_risks or (self.is_risk and own.is_of_means) else 1

    def unit_of(self, scale: str) -> str:
        own = scale_named(scale)
        if self.factor(scale) > 1:
            return _POINTS
        return self.outcome_unit * (own.is_of_means or own.is_of_quantiles or own.is_of_times)

    def unit(self, scale: str) -> str:
        """To follow a number that `factor` has multiplied."""
        return f" {self.unit_of(scale)}".rstrip()

    def measure(self, scale: str) -> str:
        title = scale_named(scale).title.format(**self.words)
        return Labelled(title, self.unit_of(scale)).heading

    def own_decimals(self, effect: Effect) -> int:
        """Those that suit this one estimate."""
        scale, lower, upper = effect.get("scale"), effect["lower"], effect["upper"]
        if scale_named(scale).is_ratio:
            return decimals_for(min(lower, upper - lower, 0.5))
        spread = effect["sd"]
        if not math.isfinite(spread):
            is_bounded = math.isfinite(upper - lower)
            spread = (upper - lower) / 4 if is_bounded else abs(effect["mean"] or 1)
        return max(decimals_for(spread * self.factor(scale)), int(self.factor(scale) > 1))

    def decimals(self, scale: str) -> int | None:
        """One number for everything in the outcome's units, and one for each other scale."""

        def shared(name: str) -> str | bool:
            own = scale_named(name)
            is_in_units = (own.is_of_means or own.is_of_quantiles) and not own.is_per_dose
            return DIFFERENCE.name if is_in_units or own.is_main else own.is_ratio or name

        if self.style.decimals is not None and shared(scale) == DIFFERENCE.name:
            return self.style.decimals
        alike = [effect for effect in self.effects if shared(effect["scale"]) == shared(scale)]
        leading = [effect for effect in alike if effect["headline"]]
        leading = list(filter(is_lead, leading)) or leading or alike
        if leading and scale_of(leading[0]).is_ratio:
            # A limit close to zero would otherwise give every ratio many decimals.
            return min(3, max(map(self.own_decimals, leading)))
        return max(map(self.own_decimals, leading), default=None)

    def _decimals_of(self, effect: Effect) -> int:
        shared = self.decimals(effect["scale"]) if effect.get("scale") else None
        found = effect.get("decimals", shared)
        return self.own_decimals(effect) if found is None else found

    def numbers(self, effect: Effect) -> list[str]:
        """The estimate and its limits. A ratio is skewed, so its estimate is the median."""
        factor, decimals = self.factor(effect.get("scale")), self._decimals_of(effect)
        centre = effect["median" if scale_of(effect).is_ratio else "mean"]
        limits = [fixed(effect[limit] * factor, decimals) for limit in ("lower", "upper")]
        return ["undefined" if centre is None else fixed(centre * factor, decimals), *limits]

    def bounds(self, effect: Effect) -> list[str]:
        """Its bounds, and then the limits of their interval."""
        limits = [*interval(effect, 0), *interval(effect, self.prob)]
        factor = self.factor(effect["scale"])
        return [fixed(factor * limit, self._decimals_of(effect)) for limit in limits]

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

    def figure(self, axes: Any, caption: str, effects_on: str, scale: str) -> Block:
        """In the tables' units. `effects_on` is the axis, "x" or "y"."""
        from matplotlib.ticker import FuncFormatter

        for ax in np.ravel(axes):
            axis = getattr(ax, f"{effects_on}axis")
            if self.factor(scale) > 1:
                axis.set_major_formatter(FuncFormatter(lambda x, _: _tick(100 * x)))
            if (unit := self.unit_of(scale)) and (label := axis.get_label_text()):
                name, gap, level = label.partition("\n(")
                axis.set_label_text(f"{name},\n{literal(unit)}{gap}{level}")
        return image(axes, caption)


def _tick(value: float) -> str:
    return f"{round(value, 10):g}".replace("-", "\N{MINUS SIGN}")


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
