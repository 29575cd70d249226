"""Effects at each visit, from the arms' mean outcomes and mean exposures."""

from collections.abc import Callable, Sequence

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.randomisation.bootstrap import Bootstrap, NeedsModel, Size
from cace_pymc.randomisation.comparison import compared, require_events
from cace_pymc.randomisation.completion import Completed
from cace_pymc.randomisation.quotient import Quotient, QuotientOrReason, divided
from cace_pymc.randomisation.records import histories, while_untreated
from cace_pymc.randomisation.shifts import with_shift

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
        offer: Sequence[Size] = (0.0, 0.0),
    ) -> None:
        """`offer` is what it adds in never-takers and always-takers, if receipt is constant."""
        self._offer = offer
        self._trial, self._ratio = bootstrap.trial, control_effect_ratio
        population = bootstrap.population
        treated, outcomes = histories(population, receipt)
        self._exposures, for_ratios = exposures_of(treated), []
        if not bootstrap.trial.family.link.is_identity:
            visits = range(len(treated))
            untreated = [while_untreated(population, treated, outcomes, v) for v in visits]
            for_ratios = [*treated, *untreated]
        outcomes = [with_shift(population, *pair) for pair in zip(outcomes, treated, strict=True)]
        self._distinct = list({id(one): one for one in self._exposures.values()}.values())
        self._means = bootstrap.means([*outcomes, *self._distinct, *for_ratios])

    def effects(self, group: int | None = None) -> dict[str, list[QuotientOrReason]]:
        """The CACE and the ITT effect at each visit and on each scale, or why there is none."""
        trial, means, visits = self._trial, self._means[group], len(self._trial.visits)
        outcome, exposed, for_ratios = np.split(means, [visits, visits + len(self._distinct)], 1)
        gaps, more_if_offered = exposed[1] - self._ratio * exposed[0], for_ratios[1] - for_ratios[0]
        system = np.zeros((means.shape[-1], visits, visits))
        for (visit, effect), exposure in self._exposures.items():
            system[:, visit, effect] = gaps[self._distinct.index(exposure)]

        by_estimand: dict[str, list[QuotientOrReason]] = {"CACE": [], "ITT": []}
        by_the_offer = self._offer[0] * (1 - exposed[1, 0]) + self._offer[1] * exposed[0, 0]
        for v, cace in enumerate(_solved(system, outcome[1] - outcome[0] - by_the_offer)):
            itt = compared(trial.family, outcome[1, v], outcome[0, v], np.ones(len(system)))
            caces: list[QuotientOrReason] = [cace]
            if len(more_if_offered):
                share, untreated = more_if_offered[v], -more_if_offered[visits + v]
                gain = cace.numerator * divided(share, cace.divisor)
                caces += compared(trial.family, untreated + gain, untreated, share)[1:]
            why = too_few_events(trial, v, group)
            by_estimand["CACE"] += [why or on_scale for on_scale in caces]
            by_estimand["ITT"] += [why or on_scale for on_scale in itt]
        return by_estimand


def too_few_events(trial: Trial, visit: int, group: int | None) -> str:
    if trial.event is None:
        return ""
    try:
        require_events(trial, trial.outcome[:, visit], trial.informing(group))
    except NeedsModel as reason:
        return str(reason)
    return ""


def _solved(system: np.ndarray, itt: np.ndarray) -> list[Quotient]:
    """`system` is (draw, visit, effect). An effect that needs no other is a plain quotient."""
    visits = len(itt)
    shares = system[:, np.arange(visits), np.arange(visits)].T
    direct = [Quotient(*pair) for pair in zip(itt, shares, strict=True)]
    depends = (np.abs(system[0]) > 1e-9) | np.eye(visits, dtype=bool)
    if depends.sum() == visits:
        return direct
    for _ in range(visits):
        depends = depends @ depends
    # A share of exactly zero leaves unknown its own effect, and those worked out from it.
    is_void = np.isnan(divided(1.0 + 0 * shares, shares)).T
    solvable = np.where(is_void[:, :, None], np.eye(visits), np.nan_to_num(system))
    solved = np.linalg.solve(solvable, np.nan_to_num(itt).T[..., None])[..., 0].T
    solved[(is_void @ depends.T).T | np.isnan(itt)] = np.nan
    unknown = np.isnan([Quotient.of_function(share, share).divisor for share in shares])
    solved[depends @ unknown] = np.nan
    return [
        direct[v] if depends[v].sum() == 1 else Quotient.of_function(solved[v], shares[v])
        for v in range(visits)
    ]
