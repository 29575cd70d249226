"""The CACE, and the chance of each stratum, along one baseline column."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.population import Population
from cace_pymc.data.recorded import Variable, recorded_in
from cace_pymc.data.trials.remade_terms import terms_from
from cace_pymc.estimands.keys import possible_range
from cace_pymc.randomisation.modifiers import design
from cace_pymc.results import modifiers
from cace_pymc.results.contract import Analysis
from cace_pymc.results.draws import label, spaced
from cace_pymc.results.further import summaries
from cace_pymc.results.inverted import Inverted
from cace_pymc.results.tables.summaries import pooled, summarise
from cace_pymc.results.views import NAMES
from cace_pymc.words import quoted

_POINTS, _TAIL = 31, 0.01
_MOST_ROWS, _MOST_DRAWS = 1000, 400
Curves = list[tuple[dict[str, Any], pd.DataFrame]]
"""Each one's key, and its summary at each value."""


class Along:
    """Everyone is given each value in turn. Their other covariates stay as they are."""

    def __init__(self, analysis: Analysis, column: str, among_modifiers: bool) -> None:
        self._analysis, self._trial = analysis, analysis.trial
        recorded = recorded_in(self._trial)
        known = recorded.modifiers if among_modifiers else list(recorded.columns())
        if column not in known:
            role = "modifiers" if among_modifiers else "compliance_covariates"
            has = f"has {quoted(known)}" if known else "has none"
            raise ValueError(f"{column!r} is not among the {role}; this model {has}. Add it there.")
        self._variables = recorded.variables
        # A column that is recorded twice is a set of categories in one of its uses.
        uses = [own for own in recorded.variables if own.column == column]
        self.variable = max(uses, key=lambda own: own.levels is not None)
        self.values = self._grid()
        present = np.flatnonzero(self._trial.counts)
        self._rows = present[spaced(len(present), _MOST_ROWS)]

    def _grid(self) -> np.ndarray:
        seen = ~np.isnan(self.variable.values)
        values = self.variable.values[seen]
        if len(distinct := np.unique(values)) <= _POINTS or self.variable.levels:
            return distinct
        weights = self._trial.counts[seen]
        ends = np.quantile(values, [_TAIL, 1 - _TAIL], weights=weights, method="inverted_cdf")
        return np.linspace(ends[0], ends[1], _POINTS)

    def _terms_at(self, value: float) -> dict[str, np.ndarray]:
        def moved(own: Variable) -> Variable:
            if own.column != self.variable.column:
                return own._replace(values=own.values[self._rows])
            there = value
            if own.levels != self.variable.levels:
                there = own.values[self.variable.values == value][0]
            return own._replace(values=np.full(len(self._rows), there))

        return terms_from(self._trial, list(map(moved, self._variables)), lambda _: None)

    def effects(self, theta: np.ndarray, robust: bool, seed: int, prob: float) -> Curves:
        analysis, trial = self._analysis, self._trial
        weights = trial.counts[self._rows] / trial.counts[self._rows].sum()
        terms = map(self._terms_at, self.values)
        means = [[weights @ own[name] for name in trial.modifier_names] for own in terms]
        points, found = design(trial, np.array(means)), []
        keys = modifiers.modified_keys(analysis)
        designed = modifiers.by_design(analysis, len(pooled(theta)), seed) if robust else None
        modelled = modifiers.by_model(analysis, theta)
        for k, key in enumerate(keys):
            if designed and not isinstance(equations := designed[k], str):
                limits = possible_range(key, trial)
                quotients = equations.combinations(points)
                own = [Inverted(quotient, *limits, equations.df) for quotient in quotients]
                found.append((key | {"view": NAMES[True]}, summaries(own, prob)))
            else:
                draws = modelled[k].coefficients[1:] @ points.T
                found.append((key | {"view": NAMES[False]}, summarise(draws, prob)))
        return found

    def strata(self, theta: np.ndarray, prob: float) -> Curves:
        analysis, draws = self._analysis, pooled(theta)
        people = Population.of(self._trial).at(self._rows)
        draws, means = draws[spaced(len(draws), _MOST_DRAWS)], []
        for terms in map(self._terms_at, self.values):
            names = self._trial.compliance_covariate_names
            matrix = people.compliance_covariates.copy()
            for position, name in enumerate(names):
                matrix[:, position] = terms.get(name, matrix[:, position])
            moved = analysis.likelihood.as_modelled(replace(people, compliance_covariates=matrix))
            chances = analysis.on(moved).predictions("stratum", draws)
            means.append([np.average(own.draws, 1, people.weight) for own in chances])
        by_stratum: np.ndarray = np.array(means).transpose(1, 2, 0)
        if not np.ptp(by_stratum, axis=-1).max() > 1e-12:
            raise ValueError(
                f"In this model {self.variable.column!r} does not predict compliance. It needs "
                "non-compliers, and the column among the compliance_covariates."
            )
        pairs = zip(chances, by_stratum, strict=True)
        return [({"name": label(own.key)}, summarise(values, prob)) for own, values in pairs]

    def compliers(self, theta: np.ndarray) -> list[np.ndarray]:
        """For each main CACE, the weight that each row has in it."""
        people = self._analysis.likelihood.as_modelled(Population.of(self._trial))
        draws = pooled(theta)[spaced(len(pooled(theta)), 20)]
        pairs = self._analysis.on(people).row_effects(draws)
        return [people.weight * exposed.mean(axis=0) for _, exposed in pairs]
