"""The columns that say how people were grouped, sampled and randomised."""

from dataclasses import replace

import numpy as np

from cace_pymc.data.allocation import renumbered
from cace_pymc.data.columns.arms import Fetch
from cace_pymc.data.columns.column import Column
from cace_pymc.data.columns.covariates import in_both_models
from cace_pymc.data.columns.groups import check_groups, read_groups
from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.limits import MOST_STRATA_AS_TERMS
from cace_pymc.data.terms import Terms
from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError
from cace_pymc.options.reading import as_list
from cace_pymc.options.roles import Roles
from cace_pymc.words import counted, quoted, spell

_FEWEST_PEOPLE_FOR_A_TERM = 20
_MOST_POOLED = 0.05
_LEAST_CHANCE_OF_A_MISSING_ARM = 0.01


def with_design(reader: Reader, fetch: Fetch, trial: Trial, roles: Roles) -> Trial:
    weights, randomised_within = roles.weights, roles.randomised_within
    if roles.effect_by is not None:
        trial = _with_groups(reader, trial, fetch(roles.effect_by, "effect_by"))
    if roles.cluster is not None:
        trial = _with_clusters(reader, trial, fetch(roles.cluster, "cluster"))
    if weights is not None:
        trial = _with_weights(reader, fetch(weights, "weights"), trial)
    if names := [] if randomised_within is None else as_list(randomised_within):
        columns = [fetch(name, "randomised_within") for name in names]
        trial = _with_strata_as_terms(reader, _with_strata(reader, columns, trial))
    trial = replace(trial, columns=reader.columns_by_role())
    if (
        trial.has_ungrouped
        and f"{trial.columns['effect_by']}[{trial.groups[-1]}]" in trial.arm_predictors
    ):
        raise DataError(
            f"Column {trial.columns['effect_by']!r} (effect_by) is blank far more often in one "
            "arm, so it was not recorded alike for everyone before randomisation, and its groups "
            "would bias every effect. Fill it in from baseline records, or leave effect_by= out."
        )
    return trial


def _with_groups(reader: Reader, trial: Trial, column: Column) -> Trial:
    reader.require_distinct("effect_by", "assigned", "received", "outcome")
    reader.check_categories(column)
    groups = read_groups(column, trial.arm, trial.counts)
    trial = replace(
        trial,
        group=groups.index,
        groups=groups.labels,
        has_ungrouped=groups.has_ungrouped,
        columns=reader.columns_by_role(),
    )
    check_groups(trial)
    return in_both_models(reader, trial, groups.main_effect, repr(column.name))


def _with_clusters(reader: Reader, trial: Trial, column: Column) -> Trial:
    reader.require_distinct("cluster", "assigned", "received", "outcome")
    column.require_complete("cluster")
    reader.check_categories(column)
    index, labels = column.identifiers()
    present = trial.counts > 0
    for position, label in enumerate(trial.arms):
        own = np.unique(index[present & (trial.arm == position)])
        others = index[present & (trial.arm != position)]
        if len(own) == 1 and (own[0] not in others or len(labels) == 1):
            raise DataError(
                f"Arm {label!r} is a single cluster of column {column.name!r}, so variation "
                "between clusters cannot be estimated. Check the column, or leave cluster= out."
            )
    return replace(trial, cluster=index, clusters=tuple(map(spell, labels)))


def with_therapists(reader: Reader, column: Column, trial: Trial) -> Trial:
    """A value counts only for someone who was treated, or may have been."""
    reader.require_distinct("therapist", "assigned", "received", "outcome", "cluster")
    name, present = f"Column {column.name!r} (therapist)", trial.counts > 0
    treated = (trial.received > 0) & present
    arms_with_some = np.unique(trial.arm[treated & ~column.missing])
    if (lacking := treated & column.missing & np.isin(trial.arm, arms_with_some)).any():
        raise DataError(
            f"{name} is missing in {column.name_rows(lacking)}, who were treated. Fill it in; "
            "give someone who was treated alone a label of their own."
        )
    column = column.blanked(trial.received == 0)
    reader.check_categories(column)
    index, labels = column.identifiers()
    if len(np.unique(index[treated & ~column.missing])) < 2:
        raise DataError(
            f"{name} has fewer than two values among those treated, so variation between them "
            "cannot be estimated. Check the column, or leave therapist= out."
        )
    return replace(trial, therapist=index, therapists=tuple(map(spell, labels)))


def _with_weights(reader: Reader, column: Column, trial: Trial) -> Trial:
    column.require_complete("weights")
    weights, name = reader.measurements(column, "weights"), f"Column {column.name!r} (weights)"
    if (negative := weights < 0).any():
        raise DataError(
            f"{name} has {column.examples(negative)}, but a sampling weight cannot be negative. "
            "Correct these values."
        )
    counts = trial.counts * (weights > 0)
    seen = trial.seen.reshape(len(counts), -1)
    for position, label in enumerate(trial.arms):
        if not ((counts * (trial.arm == position)) @ seen).all():
            raise DataError(
                f"{name} is zero for everyone in arm {label!r} who has an outcome"
                f"{' at some visit' * bool(trial.visits)}, so there is nothing to compare. "
                "Check the column."
            )
    if people := (trial.counts - counts).sum():
        reader.notes.append(
            f"{name} is zero for {counted(people, 'participant')} "
            f"({column.name_rows(weights == 0)}), who add nothing to weighted estimates."
        )
    return replace(trial, weights=weights)


def _with_strata(reader: Reader, columns: list[Column], trial: Trial) -> Trial:
    reader.require_distinct("randomised_within", "assigned", "received", "outcome", "id", "time")
    index, values = np.zeros(len(trial.arm), dtype=int), []
    for column in columns:
        column.require_complete("randomised_within")
        reader.check_categories(column)
        own, labels = column.identifiers()
        index = renumbered(index * len(labels) + own)
        values.append(labels[own])
    first = np.unique(index, return_index=True)[1]
    names = [", ".join(spell(own[row]) for own in values) for row in first]
    index, kept = _with_every_arm(reader, trial, index, names)
    trial = replace(trial, pooled_strata=tuple(sorted(set(names) - set(kept))))
    return replace(trial, randomisation_stratum=index, randomisation_strata=tuple(kept))


def _with_every_arm(
    reader: Reader, trial: Trial, index: np.ndarray, names: list[str]
) -> tuple[np.ndarray, list[str]]:
    """Pool the few tiny strata that lack an arm by chance, and refuse any others."""
    arms, people = len(trial.arms), trial.counts * trial.allocation.present
    cell = index * arms + trial.arm
    sizes = trial.allocation.units.count_by(cell, len(names) * arms).reshape(-1, arms)
    lacking = (sizes == 0).any(axis=1) & sizes.any(axis=1)
    if not lacking.any():
        return index, names
    rows = lacking[index]
    problem = (
        f"Column {reader.columns_by_role()['randomised_within']!r} (randomised_within) has "
        f"nobody from some arm in {quoted(np.array(names)[lacking].tolist())} "
        f"({trial.name_rows(rows)})"
    )
    elsewhere = 1 - sizes.sum(axis=0) / sizes.sum()
    chance = (elsewhere ** sizes.sum(axis=1, keepdims=True))[lacking[:, None] & (sizes == 0)]
    is_by_design = chance.min() * lacking.size < _LEAST_CHANCE_OF_A_MISSING_ARM
    if is_by_design or people[rows].sum() > _MOST_POOLED * people.sum():
        raise DataError(
            f"{problem}, so arms cannot be compared there. Merge each with a stratum that had the "
            "same allocation ratio, or remove its rows if it was not randomised. Groups that were "
            "randomised whole belong in cluster=."
        )
    pool, partner = lacking.copy(), ""
    if not sizes[pool].sum(axis=0).all():
        smallest = np.where(sizes.all(axis=1), sizes.sum(axis=1), np.inf).argmin()
        pool[smallest], partner = True, f" with {names[smallest]!r}"
    reader.warn(
        f"{problem}. They are pooled{partner} as one stratum, which is right if they had the same "
        "allocation ratio; if not, merge them yourself."
    )
    kept = [name for name, pooled in zip(names, pool, strict=True) if not pooled]
    return renumbered(np.where(pool[index], len(names), index)), [*kept, "pooled"]


def _with_strata_as_terms(reader: Reader, trial: Trial) -> Trial:
    """The mixture too must allow for strata, or unequal allocation would confound it."""
    allocation, labels = trial.allocation, trial.randomisation_strata
    name, index = reader.columns_by_role()["randomised_within"], allocation.stratum
    most = min(MOST_STRATA_AS_TERMS, trial.participants // _FEWEST_PEOPLE_FOR_A_TERM)
    if len(labels) <= most:
        what = repr(name)
        columns = [(f"{name}[{label}]", index == k) for k, label in enumerate(labels)][1:]
    else:
        what = f"each arm's share of its stratum of {name!r}"
        chances = zip(trial.arms, allocation.chance.round(12).T, strict=True)
        columns = [(f"share allocated[{arm}]", chance[index]) for arm, chance in chances][1:]
    return in_both_models(reader, trial, Terms.of(columns, len(index)), what)
