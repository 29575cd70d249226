"""The groups of `effect_by`, each of which has its own complier effect."""

from dataclasses import dataclass

import numpy as np

from cace_pymc.data.columns.column import Column
from cace_pymc.data.limits import MAX_GROUPS
from cace_pymc.data.terms import Terms
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.errors import DataError
from cace_pymc.words import counted, quoted

_UNGROUPED = "(no value)"


@dataclass(frozen=True)
class Groups:
    index: np.ndarray
    labels: tuple[str, ...]
    main_effect: Terms
    """Empty when only the offer defines the groups."""
    has_ungrouped: bool


def read_groups(column: Column, arm: np.ndarray, counts: np.ndarray) -> Groups:
    name, levels = f"Column {column.name!r} (effect_by)", column.levels()
    offered = arm > 0
    in_treated = np.unique(levels.index[offered & ~column.missing])
    is_baseline = np.isin(levels.index[~offered & (counts > 0)], in_treated).any()
    if not is_baseline and (blank := column.missing & offered).any():
        raise DataError(
            f"{name} is missing in the treated arm, in {column.name_rows(blank)}. No control has "
            "one of its groups, so the offer defines them. Everyone who was offered treatment "
            "then needs a group, whether or not they took it: fill these in."
        )
    used = np.arange(len(levels.labels)) if is_baseline else in_treated
    labels = tuple(levels.labels[i] for i in used)
    if not 2 <= len(labels) <= MAX_GROUPS:
        raise DataError(
            f"{name} must have from 2 to {MAX_GROUPS} groups, but has {len(labels):,} "
            f"({quoted(labels)}). Use a column of categories, or give a measurement as modifiers=."
        )
    index = np.where(offered | is_baseline, np.searchsorted(used, levels.index), UNKNOWN)
    has_ungrouped = bool(is_baseline and column.missing.any())
    if has_ungrouped:
        ungrouped = _UNGROUPED if _UNGROUPED not in labels else max(labels, key=len) + " (blank)"
        index, labels = np.where(column.missing, len(labels), index), (*labels, ungrouped)
        people = counted(counts[column.missing].sum(), "participant")
        column.notes.append(
            f"{name} is missing for {people} ({column.name_rows(column.missing)}), who count in "
            "the overall effects and in no subgroup."
        )
    dummies = [(f"{column.name}[{label}]", index == i) for i, label in enumerate(labels)][1:]
    if not is_baseline:
        dummies = []
        column.notes.append(
            f"Column {column.name!r} defines groups in the treated arm only, so each is compared "
            "with the whole control arm."
        )
    return Groups(index, labels, Terms.of(dummies, len(arm)), has_ungrouped)


def check_groups(trial: Trial) -> None:
    """Each group's effect needs outcomes on both sides of its comparison, at every visit."""
    name, present = f"column {trial.columns['effect_by']!r} (effect_by)", trial.counts > 0
    if trial.visits and np.any(trial.group == UNKNOWN):
        raise DataError(
            f"The groups of {name} exist in the treated arm only, but a model over time needs "
            "them to be known at baseline. Analyse one visit with TwoArm, which takes visit=."
        )
    seen = trial.seen.reshape(len(present), -1).T
    # An effect over time rests on those who start at once.
    treated = present & (trial.arm > 0) & (trial.received.reshape(len(present), -1)[:, 0] > 0)
    controls = present & (trial.arm == 0) & seen
    for position, label in enumerate(trial.subgroups):
        inside, when = trial.group == position, " at some visit" * bool(trial.visits)
        for rows, who in (
            (treated & inside, "nobody treated" + " by the first visit" * bool(trial.visits)),
            (treated & inside & seen, f"no treated participant with an outcome{when}"),
            (controls & (inside | (trial.group == UNKNOWN)), f"no control with an outcome{when}"),
        ):
            if not rows.any(axis=-1).all():
                raise DataError(
                    f"Group {label!r} of {name} has {who}, so its effect cannot be estimated. "
                    "Merge it with another group."
                )
