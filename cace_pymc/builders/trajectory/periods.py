"""Treatment that starts and stops in both arms: each period adds an effect that depends on its lag.

Stopping undoes starting, so the effects of sustained treatment act through changes in receipt, as
Becque's do through the one start. There are no classes. Each choice instead shifts the untreated
outcomes by an amount that averages zero in its arm, which leaves the effects to randomisation.
"""

import itertools
from typing import Any

import numpy as np

from cace_pymc.builders import wording
from cace_pymc.builders.trajectory import description
from cace_pymc.builders.trajectory.analysis import TrajectoryAnalysis
from cace_pymc.builders.trajectory.exposures import by_visits
from cace_pymc.builders.trajectory.refusals import refuse_conflicts_with_stops
from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError
from cace_pymc.estimands.kinds import ONE_PERIOD
from cace_pymc.likelihoods.trajectory.averages import first_uptake_gap
from cace_pymc.likelihoods.trajectory.paths import Choices, Paths
from cace_pymc.randomisation.bootstrap import Bootstrap
from cace_pymc.randomisation.completion import Completed
from cace_pymc.randomisation.over_time import Exposures
from cace_pymc.randomisation.quotient import Quotient, QuotientOrReason
from cace_pymc.results.contract import Assumption, ModelDescription, Quantities, Quantity

MOST_VISITS = 8


def _histories(trial: Trial, arm: int) -> np.ndarray:
    """(path, visit): every combination of the receipts that this arm shows at each visit."""
    shown = [[r for r in (0, 1) if r in own] for own in trial.received[trial.arm == arm].T]
    return np.array(list(itertools.product(*(own or (0, 1) for own in shown))), dtype=bool)


def _choices(trial: Trial) -> Choices:
    histories = [_histories(trial, arm) for arm in (0, 1)]
    path = np.arange(max(map(len, histories)))
    treated = np.array([own[path % len(own)] for own in histories])
    cell = np.full(treated.shape, -1)
    cells: list[str] = []
    occasions: list[str] = []
    occasion_of = []
    for arm, visit in np.argwhere(treated.any(axis=1) & ~treated.all(axis=1)):
        occasions.append(f"{trial.arms[arm]}, before {trial.visits[visit]}")
        before = treated[arm, :, visit - 1] & (visit > 0)
        for state in np.unique(before):
            cell[arm, before == state, visit] = len(cells)
            cells.append(occasions[-1] + ", continuing" * int(state))
            occasion_of.append(len(occasions) - 1)
    is_possible = np.array([path < len(own) for own in histories])
    labels = tuple(cells), tuple(occasions)
    return Choices(0 * path, is_possible, treated, cell, np.array(occasion_of), *labels)


def _in_one_period(sustained: list[QuotientOrReason]) -> list[QuotientOrReason]:
    found = sustained[:1]
    for last, now in itertools.pairwise(sustained):
        if isinstance(now, str) or isinstance(last, str):
            found.append(now if isinstance(now, str) else last)
        else:
            found.append(Quotient.of_function(now.values - last.values, now.divisor))
    return found


class PeriodsAnalysis(TrajectoryAnalysis):
    name = "Switching"
    receipt = "by_period"

    def resolve(self) -> None:
        trial, visits = self.trial, len(self.trial.visits)
        refuse_conflicts_with_stops(self.options)
        if visits > MOST_VISITS:
            raise DataError(
                f"When treatment stops there can be at most {MOST_VISITS} visits, since every "
                f"possible history is summed over, but there are {visits}. Merge periods, or "
                "analyse the first visits with subset=."
            )
        choices = _choices(trial)
        if not choices.cells:
            raise DataError(
                "Receipt never differs within an arm, so there are no choices to model. Use "
                "Longitudinal with the first period's receipt."
            )
        changes = np.diff(1.0 * choices.treated, prepend=0)
        lag = np.subtract.outer(np.arange(visits), np.arange(visits))
        exposures = changes[..., lag] * (lag >= 0)
        dose = np.reshape([self.options.control_effect_ratio, 1], (2, 1, 1, 1))
        index = np.arange(choices.is_possible.size).reshape(2, -1)[trial.arm]
        flat = (dose * exposures).reshape(-1, visits, visits)
        paths = Paths(("everyone",), choices.treated[trial.arm], flat, index, choices)
        self.resolve_paths(paths, exposures)
        # Groups count by their size, since there is no class of compliers.
        self.complies[:] = True

    def effect_keys(self) -> list[dict[str, Any]]:
        return super().effect_keys() + self.by_visit(ONE_PERIOD.name, "complier", headline=False)

    def quantities(self, theta: np.ndarray) -> Quantities:
        found, visits = super().quantities(theta), len(self.trial.visits)
        single = np.diff([row.draws for row in found.estimand[:visits]], axis=0, prepend=0)
        rows = list(map(Quantity, self.effect_keys()[-visits:], single))
        gap, first = first_uptake_gap(self.likelihood, theta), self.trial.visits[0]
        key = found.complier_share[0].key | {"who": f"compliers at visit {first}"}
        return found._replace(
            estimand=found.estimand + rows,
            stratum_share=[
                found.stratum_share[0],
                Quantity({"stratum": "complier", "time": first}, gap),
            ],
            complier_share=[Quantity(key, gap)],
        )

    def exposures(self, treated: list[Completed]) -> Exposures:
        return by_visits(treated)

    def by_randomisation(self, bootstrap: Bootstrap) -> list[QuotientOrReason]:
        found = super().by_randomisation(bootstrap)
        return found + _in_one_period(found[: len(self.trial.visits)])

    def description(self) -> ModelDescription:
        trial = self.trial
        size = description.relative_effect(self.options.control_effect_ratio)
        return ModelDescription(
            "CACE model for treatment that starts and stops",
            "a structural mean model with an effect for each lag",
            "The complier average causal effect (CACE) at a visit is the effect of treatment in "
            f'every period until then, against none. The "{ONE_PERIOD.name}" effect at a visit '
            "is that of treatment in the first period alone: at the first visit it is the effect "
            "of current treatment, and later what remains of it. The intention-to-treat (ITT) "
            "effect is the effect of the offer on everyone.",
            "Each period of treatment added an effect that depended on the visits since. Receipt "
            "depended on the arm and the previous period, and could go with the untreated outcome "
            f"at any visit. {description.method(self.likelihood)}",
            [
                wording.arms_line(trial),
                wording.visits_line(trial),
                "Receipt means treated in the period before a visit. The CACE is for treatment "
                f'throughout, and "{ONE_PERIOD.name}" for treatment in the first period alone.',
                *description.design_lines(self.likelihood),
            ],
            [
                wording.RANDOMISATION,
                wording.NO_INTERFERENCE,
                wording.EXCLUSION._replace(
                    statement="Untreated outcomes do not depend on assignment."
                ),
                Assumption(
                    "Effects add up",
                    "A period's effect depends only on the visits since, and not on when it came "
                    "or on the other periods. Visits should be about evenly spaced.",
                ),
                Assumption(
                    "One time course",
                    f"Treatment has {size} in controls as in the treated arm, and on average the "
                    "same in those who start late, stop or go on. Effects after the first visit "
                    "need this.",
                ),
                *description.assumptions(self.likelihood),
            ],
        )
