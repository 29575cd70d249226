"""The arms' difference in uptake, which every CACE divides by."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.correction.arm_means import in_each_group
from cace_pymc.correction.completion import Completed
from cace_pymc.correction.population import Population

UPTAKE = "uptake"


class Uptake(NamedTuple):
    variable: Completed
    arm: int = 1
    time: Any = None
    measure: str = UPTAKE
    divides: bool = True
    """Whether a CACE is divided by it."""


def first_stage(population: Population, uptakes: Sequence[Uptake]) -> list[dict[str, Any]]:
    """A row of plain JSON for each, in everyone and then in each group."""
    trial, rows = population.trial, []
    copies = population.allocation.units.copies
    for group, found in in_each_group(population, [own.variable for own in uptakes]).items():
        sizes = np.bincount(trial.arm, trial.counts * trial.informing(group))
        for position, own in enumerate(uptakes):
            control, offered = found.estimate[[0, own.arm], position]
            influence = found.influence[:, own.arm, position] - found.influence[:, 0, position]
            variance = copies @ influence**2
            if found.teams:
                between = found.teams.influence[:, :, position]
                variance += ((between[:, own.arm] - between[:, 0]) ** 2).sum()
            rows.append(
                {
                    "treatment": trial.arms[own.arm],
                    "reference": trial.arms[0],
                    "time": own.time,
                    "group": None if group is None else trial.groups[group],
                    "measure": own.measure,
                    "mean": float(offered - control),
                    "sd": float(np.sqrt(variance).round(12)) if found.df else None,
                    "df": found.least_df,
                    "divides": own.divides,
                    "arm_size": int(sizes[[0, own.arm]].min()),
                }
            )
    return rows
