"""Effects at each visit, from the arms' mean outcomes and mean exposures."""

from collections.abc import Callable
from functools import partial

import numpy as np

from cace_pymc.correction.bootstrap import Bootstrap, Corrected, NotCorrectable
from cace_pymc.correction.completion import Completed
from cace_pymc.correction.limits import as_divisor, on_each_scale, require_events
from cace_pymc.correction.records import histories, while_untreated
from cace_pymc.correction.shifts import shifts_of
from cace_pymc.data.trial import Trial

Exposures = dict[tuple[int, int], Completed]
"""How far each (visit, effect) acts on each person's outcome; absent where it never does."""


def same_visit(treated: list[Completed]) -> Exposures:
    return {(visit, visit): now for visit, now in enumerate(treated)}


class OverTime:
    """At each visit, the ITT effect is the CACEs times the arms' difference in exposure to them."""

    def __init__(
        self,
        bootstrap: Bootstrap,
        receipt: str,
        exposures_of: Callable[[list[Completed]], Exposures] = same_visit,
        control_effect_ratio: float = 1.0,
    ) -> None:
        self._bootstrap, self._ratio = bootstrap, control_effect_ratio
        population = bootstrap.population
        treated, self._outcomes = histories(population, receipt)
        self._exposures, self._for_ratios = exposures_of(treated), []
        if not bootstrap.trial.family.link.is_identity:
            visits = range(len(treated))
            untreated = [while_untreated(population, treated, self._outcomes, v) for v in visits]
            self._for_ratios = [*treated, *untreated]
        for visit, now in enumerate(treated):
            took = [now * -1.0 + 1.0, now]
            shifts = shifts_of(population, self._outcomes[visit], took)
            self._outcomes[visit] += took[0] * shifts[0] + took[1] * shifts[1]

    def effects(self, among: np.ndarray | None = None) -> dict[str, list[Corrected]]:
        """The CACE and the ITT effect at each visit and on each scale, or why there is none."""
        bootstrap, visits = self._bootstrap, len(self._outcomes)
        distinct = list({id(one): one for one in self._exposures.values()}.values())
        means = bootstrap.means([*self._outcomes, *distinct, *self._for_ratios], among)
        outcome, exposed, for_ratios = np.split(means, [visits, visits + len(distinct)], axis=1)
        itt, gaps = outcome[1] - outcome[0], exposed[1] - self._ratio * exposed[0]
        system = np.zeros((bootstrap.draws, visits, visits))
        for (visit, effect), exposure in self._exposures.items():
            system[:, visit, effect] = gaps[distinct.index(exposure)]
        caces, more_if_offered = _solved(system, itt), for_ratios[1] - for_ratios[0]

        def in_compliers(visit: int) -> list[np.ndarray]:
            untreated = -more_if_offered[visits + visit] / as_divisor(more_if_offered[visit])
            return [untreated + caces[visit], untreated]

        found: dict[str, list[Corrected]] = {"CACE": [], "ITT": []}
        for v in range(visits):
            why = too_few_events(bootstrap.trial, v, among)
            found["CACE"] += on_each_scale(bootstrap, why or caces[v], partial(in_compliers, v))
            found["ITT"] += on_each_scale(bootstrap, why or itt[v], partial(list, outcome[::-1, v]))
        return found


def too_few_events(trial: Trial, visit: int, among: np.ndarray | None) -> str:
    if trial.event is None:
        return ""
    try:
        require_events(trial, trial.outcome[:, visit], trial.counts > 0 if among is None else among)
    except NotCorrectable as reason:
        return str(reason)
    return ""


def _solved(system: np.ndarray, itt: np.ndarray) -> list[Corrected]:
    visits = len(itt)
    reasons = np.full(visits, "", dtype=object)
    for visit in range(visits):
        try:
            system[:, visit, visit] = as_divisor(system[:, visit, visit])
        except NotCorrectable as reason:
            reasons[visit] = str(reason)
    # An effect that is worked out from an unusable one is unusable too.
    depends = np.abs(system).max(axis=0) > 1e-9
    for _ in range(visits):
        for visit, effect in zip(*np.nonzero(depends), strict=True):
            reasons[visit] = reasons[visit] or reasons[effect]
    usable = np.flatnonzero(reasons == "")
    solved = np.linalg.solve(system[:, usable][:, :, usable], itt.T[:, usable, None])[..., 0]
    caces = dict(zip(usable, solved.T, strict=True))
    return [caces.get(visit, reasons[visit]) for visit in range(visits)]
