"""The arms' difference in uptake, which every CACE divides by."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.randomisation.arm_means import in_each_group
from cace_pymc.randomisation.completion import Completed
from cace_pymc.randomisation.population import Population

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
    for group, means in in_each_group(population, [uptake.variable for uptake in uptakes]).items():
        sizes = np.bincount(trial.arm, trial.counts * trial.informing(group))
        for position, uptake in enumerate(uptakes):
            control, offered = means.estimate[[0, uptake.arm], position]
            influence = means.influence[:, uptake.arm, position] - means.influence[:, 0, position]
            variance = copies @ influence**2
            if means.therapists:
                between = means.therapists.influence[:, :, position]
                variance += ((between[:, uptake.arm] - between[:, 0]) ** 2).sum()
            rows.append(
                {
                    "treatment": trial.arms[uptake.arm],
                    "reference": trial.arms[0],
                    "time": uptake.time,
                    "group": None if group is None else trial.groups[group],
                    "measure": uptake.measure,
                    "mean": float(offered - control),
                    "sd": float(np.sqrt(variance).round(12)) if means.df else None,
                    "df": means.least_df,
                    "divides": uptake.divides,
                    "arm_size": int(sizes[[0, uptake.arm]].min()),
                }
            )
    return rows
