"""A trial resolved into the Markov model, with its effects and transitions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.builders import dropout, wording
from cace_pymc.builders.markov.checks import CORRELATION, of_correlation
from cace_pymc.builders.markov.parameters import parameters
from cace_pymc.builders.scaling import own_terms
from cace_pymc.classical.describe import describe
from cace_pymc.errors import DataError
from cace_pymc.estimands.keys import IDENTIFIED, NOT_IDENTIFIED, PARTIAL, effect_key
from cace_pymc.likelihoods.markov.model import MarkovChain
from cace_pymc.options.models import MarkovOptions
from cace_pymc.parameters.layout import Layout
from cace_pymc.randomisation.bootstrap import Bootstrap
from cace_pymc.randomisation.first_stage import Uptake
from cace_pymc.randomisation.over_time import OverTime
from cace_pymc.randomisation.quotient import QuotientOrReason
from cace_pymc.randomisation.records import histories
from cace_pymc.results.contract import Analysis, Assumption, ModelDescription, Quantities, Quantity
from cace_pymc.results.diagnostics.verdict import Finding

_MOST_PARAMETERS_FOR_SHORT_TRAJECTORIES = 2000


class MarkovAnalysis(Analysis):
    name = "Markov"
    likelihood: MarkovChain
    options: MarkovOptions
    options_type = MarkovOptions
    target_accept, tune, draws = 0.9, 400, 1500
    exclusion_probe = "compare cace.sensitivity(model, exclusion=[True, False])"
    remedy_for_misfit = "Give exclusion=True, or report only the ITT effects."

    def resolve(self) -> None:
        trial, options = self.trial, self.options
        column = trial.columns.get("received", "received")
        if not (trial.received[trial.arm == 1] == 0).any():
            raise DataError(
                f"Column {column!r}: compliance is perfect, so the CACE equals the ITT effect and "
                "there are no transitions to model. Use Longitudinal."
            )
        terms = own_terms(trial, self.terms, {"visit": trial.visits}, MarkovChain.classes)
        layout = Layout([*parameters(trial, options), *terms], options.priors)
        self.likelihood = MarkovChain(trial, layout, options.rho, not options.uses_papers_priors)
        # The many u turn a trajectory back long before the transition parameters have moved, so
        # it is given a fixed length. Large trials and uncentred terms take smaller steps.
        is_stiff = (
            layout.size > _MOST_PARAMETERS_FOR_SHORT_TRAJECTORIES or options.uses_papers_priors
        )
        self.fixed_tree_depth = 8 if is_stiff else 7

    def effect_keys(self) -> list[dict[str, Any]]:
        (control, treatment), exclusion = self.trial.arms, self.options.exclusion
        rows = [("CACE", "complier", IDENTIFIED if exclusion else PARTIAL)]
        rows += [("NACE", "never-taker", PARTIAL)] * (not exclusion) + [("ITT", "all", IDENTIFIED)]
        return [
            effect_key(
                name, treatment, control, stratum, time=time, basis=basis, headline=name != "NACE"
            )
            for name, stratum, basis in rows
            for time in self.trial.visits
        ]

    def quantities(self, theta: np.ndarray) -> Quantities:
        trial, p = self.trial, self.likelihood.named(theta)
        share = self.likelihood.complier_shares(theta)
        itt = share * p["effect"] + (1 - share) * p["offer_effect"]
        draws = np.hstack([p["effect"], *[p["offer_effect"]] * (not self.options.exclusion), itt])
        effects = list(map(Quantity, self.effect_keys(), draws.T))
        shares = [
            Quantity({"stratum": stratum, "time": time}, draws[:, t])
            for stratum, draws in (("complier", share), ("never-taker", 1 - share))
            for t, time in enumerate(trial.visits)
        ]
        size = wording.arm_size(trial, 0, 1)
        compliers = [
            Quantity({"who": f"compliers at visit {time}", "arm_size": size}, share[:, t])
            for t, time in enumerate(trial.visits)
        ]
        return Quantities(effects, shares, compliers, self._transitions(p), [])

    def predictions(self, kind: str, theta: np.ndarray) -> list[Quantity]:
        trial, p = self.trial, self.likelihood.named(theta)
        visits, everyone = list(enumerate(trial.visits)), np.zeros(len(self.likelihood.x))
        if kind == "effect":
            return [
                Quantity(key, own[:, None] + everyone)
                for key, own in zip(self.effect_keys(), p["effect"].T, strict=False)
            ]
        chances, totals = self.likelihood.row_totals(theta)
        if kind == "stratum":
            return [
                Quantity({"stratum": MarkovChain.classes[s], "time": time}, chances[:, :, t, s])
                for s in (1, 0)
                for t, time in visits
            ]
        means, none = totals / np.maximum(chances, 1e-300), np.zeros_like(p["effect"])
        cells: list[Any] = [(1, 0, None, none), (1, 1, None, p["effect"]), (0, 0, None, none)]
        if not self.options.exclusion:
            cells[2:] = [(0, 0, trial.arms[0], none), (0, 0, trial.arms[1], p["offer_effect"])]
        return [
            Quantity(
                {
                    "stratum": MarkovChain.classes[s],
                    "treatment": trial.taken[taken],
                    "assigned": arm,
                    "time": time,
                },
                means[:, :, t, s] + effect[:, t, None],
            )
            for s, taken, arm, effect in cells
            for t, time in visits
        ]

    def marginals(self) -> list[Callable[..., Any]]:
        from cace_pymc.likelihoods.markov import marginals

        return [marginals.means, marginals.effects]

    def _transitions(self, p: dict[str, np.ndarray]) -> list[Quantity]:
        caveat = f"; depends on rho = {self.options.rho:g}, which the data cannot inform"
        response = "probit of complying per unit that the offer lowered the last outcome"
        marks = {"show": True, "leans_on": CORRELATION}
        rows = [
            ("response to effect, never-takers", f"theta_y: {response}", p["theta_y"]),
            (
                "response to effect, compliers",
                f"theta_y + theta_yc: {response}",
                p["theta_y"] + p["theta_yc"],
            ),
            (
                "persistence of compliance",
                "theta_c: probit of complying added by having complied, if it had no effect",
                p["theta_c"],
            ),
        ]
        return [
            Quantity({"parameter": name, "meaning": meaning + caveat} | marks, draws)
            for name, meaning, draws in rows
        ]

    def predictive_findings(self, checks: Callable[[], pd.DataFrame]) -> list[Finding]:
        return [of_correlation(checks(), self.options)]

    def has_identified_cace(self) -> bool:
        return self.options.exclusion

    def describe(self, **options: Any) -> pd.DataFrame:
        return describe(self.trial, **options)

    def classical(self, prob: float, bootstrap: int, random_seed: int | None) -> pd.DataFrame:
        from cace_pymc.classical.repeated import markov_estimates

        return markov_estimates(self.trial, prob=prob)

    def by_randomisation(self, bootstrap: Bootstrap) -> list[QuotientOrReason]:
        by_estimand = OverTime(bootstrap, "per_visit").effects()
        if self.options.exclusion:
            return by_estimand["CACE"] + by_estimand["ITT"]
        return [NOT_IDENTIFIED] * 2 * len(self.trial.visits) + by_estimand["ITT"]

    def uptake(self, bootstrap: Bootstrap) -> list[Uptake]:
        pairs = zip(histories(bootstrap.population, "per_visit")[0], self.trial.visits, strict=True)
        return [Uptake(now, time=time) for now, time in pairs]

    def findings(self) -> list[Finding]:
        return dropout.findings(self.trial, "mar", False)

    def description(self) -> ModelDescription:
        trial, rho, has_level = self.trial, self.options.rho, self.likelihood.has_level
        level = " Each person had a stable level of the outcome, which could predict compliance."
        return ModelDescription(
            "Markov compliance and outcome model",
            "Gao, Brown and Elliott (2013), Statistics in Medicine",
            "The complier average causal effect (CACE) at a visit is the effect of the offer among "
            "people who would take treatment in that period; who they are changes over time. NACE "
            "is the effect of the offer among the rest, and the intention-to-treat (ITT) effect is "
            "the effect on everyone.",
            "Compliance in each period followed a probit model that depended on the previous "
            "period's compliance, outcome and individual effect. The two potential outcomes were "
            f"bivariate normal with correlation fixed at {rho:g}, and depended on the current "
            "stratum and on the previous potential outcomes." + level * has_level,
            [
                wording.arms_line(trial),
                wording.visits_line(trial),
                "Strata, which can change at each visit: complier, never-taker.",
                *wording.covariate_lines(trial),
            ],
            [
                wording.RANDOMISATION,
                *wording.two_arm_monotonicity(MarkovChain.classes),
                wording.NO_INTERFERENCE,
                wording.EXCLUSION if self.options.exclusion else wording.NO_EXCLUSION,
                Assumption(
                    "Correlation of potential outcomes",
                    f"rho = {rho:g}. The data cannot inform it, and the transition estimates "
                    "depend on it; vary it with cace.sensitivity.",
                    model_only=True,
                ),
                Assumption(
                    "First-order dependence",
                    ("Beyond a person's stable level, only" if has_level else "Only")
                    + " the previous visit matters, in the same way at every visit. It acts "
                    "alike on both potential outcomes, so effects do not carry over.",
                    testable=True,
                ),
                *wording.missing_at_random(trial),
                Assumption(
                    "Outcome model",
                    "Potential outcomes are normal with one variance.",
                    testable=True,
                    model_only=True,
                ),
            ],
        )
