"""Effects at each visit, from the arms' mean outcomes and mean exposures."""

from collections.abc import Callable

import numpy as np

from cace_pymc.correction.bootstrap import Bootstrap, Corrected, NotCorrectable
from cace_pymc.correction.completion import Completed
from cace_pymc.correction.limits import as_divisor
from cace_pymc.correction.records import histories

Exposures = dict[tuple[int, int], Completed]
"""How far each (visit, effect) acts on each person's outcome; absent where it never does."""


def same_visit(treated: list[Completed]) -> Exposures:
    return {(visit, visit): now for visit, now in enumerate(treated)}


def effects_by_visit(
    bootstrap: Bootstrap,
    receipt: str,
    exposures_of: Callable[[list[Completed]], Exposures] = same_visit,
    control_effect_ratio: float = 1.0,
) -> dict[str, list[Corrected]]:
    """The CACE and the ITT effect at each visit, or why there is none.

    At each visit, the ITT effect is the CACEs times the arms' difference in exposure to them.
    """
    treated, outcomes = histories(bootstrap.population, receipt)
    exposures, visits = exposures_of(treated), len(outcomes)
    distinct = list({id(exposure): exposure for exposure in exposures.values()}.values())
    control, offered = bootstrap.means([*outcomes, *distinct])
    itt, gaps = (offered - control)[:visits], (offered - control_effect_ratio * control)[visits:]
    system = np.zeros((bootstrap.draws, visits, visits))
    for (visit, effect), exposure in exposures.items():
        system[:, visit, effect] = gaps[distinct.index(exposure)]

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
    return {"CACE": [caces.get(visit, reasons[visit]) for visit in range(visits)], "ITT": [*itt]}
