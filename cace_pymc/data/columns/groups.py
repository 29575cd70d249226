"""The groups of `effect_by`, each of which has its own complier effect."""

from dataclasses import dataclass

import numpy as np

from cace_pymc.data.columns.column import Column
from cace_pymc.data.limits import MAX_GROUPS
from cace_pymc.data.terms import Terms
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.errors import DataError
from cace_pymc.words import quoted


@dataclass(frozen=True)
class Groups:
    index: np.ndarray
    labels: tuple[str, ...]
    main_effect: Terms
    """Empty when only the offer defines the groups."""


def read_groups(column: Column, arm: np.ndarray, counts: np.ndarray) -> Groups:
    name, levels = f"Column {column.name!r} (effect_by)", column.levels()
    offered = arm > 0
    if (blank := column.missing & offered).any():
        raise DataError(
            f"{name} is missing in the treated arm, in {column.name_rows(blank)}. Everyone who "
            "was offered treatment needs a group, whether or not they took it: fill these in."
        )
    in_treated = np.unique(levels.index[offered])
    is_baseline = np.isin(levels.index[~offered & (counts > 0)], in_treated).any()
    if is_baseline and column.missing.any():
        raise DataError(
            f"{name} is missing for some controls only, in {column.name_rows(column.missing)}. "
            "Fill it in if it is a baseline variable, or leave it blank for every control if "
            "only the offer defines it."
        )
    used = np.arange(len(levels.labels)) if is_baseline else in_treated
    labels = tuple(levels.labels[i] for i in used)
    if not 2 <= len(labels) <= MAX_GROUPS:
        raise DataError(
            f"{name} must have from 2 to {MAX_GROUPS} groups, but has {len(labels):,} "
            f"({quoted(labels)}). Use a column of categories, cutting a measurement into bands."
        )
    index = np.where(offered | is_baseline, np.searchsorted(used, levels.index), UNKNOWN)
    dummies = [(f"{column.name}[{label}]", index == i) for i, label in enumerate(labels)][1:]
    if not is_baseline:
        dummies = []
        column.notes.append(
            f"Column {column.name!r} defines groups in the treated arm only, so each is compared "
            "with the whole control arm."
        )
    return Groups(index, labels, Terms.of(dummies, len(arm)))


def check_groups(trial: Trial) -> None:
    """Each group's effect needs outcomes on both sides of its comparison."""
    present = trial.counts > 0
    treated = present & (trial.arm > 0) & (trial.received > 0)
    controls = present & (trial.arm == 0) & trial.seen
    for position, label in enumerate(trial.groups):
        inside = trial.group == position
        for rows, who in (
            (treated & inside, "nobody treated"),
            (treated & inside & trial.seen, "no treated participant with an outcome"),
            (controls & (inside | (trial.group == UNKNOWN)), "no control with an outcome"),
        ):
            if not rows.any():
                raise DataError(
                    f"Group {label!r} of column {trial.columns['effect_by']!r} (effect_by) has "
                    f"{who}, so its effect cannot be estimated. Merge it with another group."
                )
