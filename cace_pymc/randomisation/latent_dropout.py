"""Effects from randomisation alone, when dropout depends on an all-or-nothing stratum."""

import numpy as np

from cace_pymc.estimands.strata import StrataTable
from cace_pymc.randomisation.bootstrap import Bootstrap, NeedsModel
from cace_pymc.randomisation.completion import Completed
from cace_pymc.randomisation.one_outcome.estimator import unmixed_effects
from cace_pymc.randomisation.one_outcome.unmixing import AmongResponders, Gain
from cace_pymc.randomisation.over_time import too_few_events
from cace_pymc.randomisation.population import Population
from cace_pymc.randomisation.quotient import QuotientOrReason
from cace_pymc.randomisation.records import responder_records


def visit_records(population: Population) -> list[list[Completed]]:
    """The `responder_records` of each visit."""
    trial = population.trial
    origin = np.nanmedian(trial.outcome) if trial.family.link.is_identity else 0.0
    return [
        responder_records(population, trial.received[:, 0], y - origin) for y in trial.outcome.T
    ]


class LatentDropout:
    """Each visit is unmixed as a single outcome is, from one bootstrap of the participants."""

    def __init__(self, bootstrap: Bootstrap, table: StrataTable, gain: Gain | None = None) -> None:
        self._gain = gain
        self._table, self._trial = table, bootstrap.trial
        records = visit_records(bootstrap.population)
        self._means = bootstrap.means([variable for own in records for variable in own])

    def effects(self, group: int | None) -> dict[str, list[QuotientOrReason]]:
        trial, means = self._trial, self._means[group]
        complies = np.array(self._table.names) == "complier"
        by_estimand: dict[str, list[QuotientOrReason]] = {"CACE": [], "ITT": []}
        for visit, at_visit in enumerate(np.split(means, len(trial.visits), axis=1)):
            shares, predicted, responders, residuals = np.split(at_visit, 4, axis=1)
            given = shares, predicted, responders, residuals
            strata = AmongResponders(self._table, *given, self._gain)
            for estimand, members in (("CACE", complies), ("ITT", np.ones_like(complies))):
                try:
                    if why := too_few_events(trial, visit, group):
                        raise NeedsModel(why)
                    by_estimand[estimand] += unmixed_effects(trial.family, strata, members, (1, 0))
                except NeedsModel as reason:
                    by_estimand[estimand] += [str(reason)] * len(trial.family.scales)
        return by_estimand
