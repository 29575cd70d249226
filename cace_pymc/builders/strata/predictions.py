"""What a strata mixture predicts for each row."""

import numpy as np

from cace_pymc.builders.strata.effects import StrataEffects
from cace_pymc.data.trial import DEAD
from cace_pymc.results.contract import Quantity


def _strata(effects: StrataEffects, theta: np.ndarray) -> list[Quantity]:
    m = effects.model
    return [
        Quantity({"stratum": name}, m.per_person(chances))
        for name, chances in zip(m.classes, m.predict(theta).shares, strict=True)
    ]


def _outcomes(effects: StrataEffects, theta: np.ndarray) -> list[Quantity]:
    """`assigned` is given only where the offer itself changes the mean."""
    m, trial, found = effects.model, effects.trial, []
    (mass, totals), cells = effects.row_totals(theta), m.cells
    for s, takes in enumerate(cells.takes):
        for taken in np.setdiff1d(takes, [DEAD] * trial.is_truncated):
            arms = np.flatnonzero(takes == taken)
            differ = np.ptp(cells.design[:, s, arms], axis=1).any() or np.ptp(cells.offset[s, arms])
            differ = differ or trial.is_truncated
            for arm in arms if differ else arms[:1]:
                key = {"stratum": m.classes[s], "treatment": trial.taken[taken]}
                key |= {"treatment": trial.arms[arm]} if trial.is_truncated else {}
                measures = np.moveaxis(totals[:, :, s, arm], (0, 1), (-2, -1))
                for own, draws in m.family.expected(measures / np.maximum(mass[:, :, s], 1e-300)):
                    if "category" in own:
                        own = {"category": trial.categories[own["category"]]}
                    assigned = {"assigned": trial.arms[arm] if differ else None}
                    found.append(Quantity(key | assigned | own, draws))
    return found


def _effects(effects: StrataEffects, theta: np.ndarray) -> list[Quantity]:
    return effects.conditional(*effects.row_totals(theta))


KINDS = {"stratum": _strata, "outcome": _outcomes, "effect": _effects}
