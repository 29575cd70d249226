"""Which parameters set each stratum's outcome under each arm."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.estimands.strata import StrataTable, home_arm
from cace_pymc.likelihoods.strata.cells import Cells
from cace_pymc.options.offer import Offer


class Coding(NamedTuple):
    cells: Cells
    labels: dict[str, list[str]]
    """The elements of each coefficient, and of `response`."""
    own: tuple["Coefficient", ...] = ()
    """The coefficients, unless they are the usual ones."""


class Coefficient(NamedTuple):
    name: str
    meaning: str
    columns: dict[str, Any]
    """Each element's weights, which broadcast to (group, stratum, arm)."""
    dim: str = ""
    """Empty for a single number."""
    sd: float | None = None
    """Of the prior, in outcome sds or log odds, if it is not to be vague."""


DEVIATION = 0.25


def _responses(table: StrataTable, trial: Trial) -> tuple[np.ndarray, list[str]]:
    response_of = np.zeros(table.takes.shape, dtype=int)
    found: dict[str, int] = {}
    for (s, arm), treatment in np.ndenumerate(table.takes):
        taking = f"taking {trial.taken[treatment]}" if treatment else "untreated"
        response_of[s, arm] = found.setdefault(f"{table.names[s]}, {taking}", len(found))
    return response_of, list(found)


def _cells(
    table: StrataTable, trial: Trial, columns: dict[str, dict[str, Any]], offset: np.ndarray
) -> Coding:
    shape = (max(len(trial.groups), 1), *table.takes.shape)
    columns = {name: block for name, block in columns.items() if block}
    parts = [np.broadcast_to(c, shape) for block in columns.values() for c in block.values()]
    response_of, responses = _responses(table, trial)
    uptake = (table.takes > 0).sum(axis=1) / (len(trial.arms) - 1)
    design, amount = np.stack(parts, axis=-1).astype(float), 1.0 * (np.arange(len(trial.taken)) > 0)
    cells = Cells(*table, tuple(columns), design, offset, response_of, uptake, amount)
    labels = {name: list(block) for name, block in columns.items()}
    return Coding(cells, labels | {"response": responses})


def by_coefficients(
    table: StrataTable, trial: Trial, own: list[Coefficient], offset: Any = 0.0, **more: Any
) -> Coding:
    """After a common intercept. `more` are fields of `Cells`."""
    own = [Coefficient("intercept", "", {"": 1.0}), *(one for one in own if one.columns)]
    columns = {one.name: one.columns for one in own}
    cells, labels, _ = _cells(table, trial, columns, offset + np.zeros(table.takes.shape))
    return Coding(replace(cells, **more), labels, tuple(own))


def in_each_group(trial: Trial, meaning: str, column: np.ndarray) -> Coefficient:
    """The `effect`, with an element for each group of `effect_by`."""
    if not trial.groups:
        return Coefficient("effect", meaning, {"": column})
    alone = np.eye(len(trial.groups))[..., None, None]
    return Coefficient(
        "effect", meaning, dict(zip(trial.groups, alone * column, strict=True)), "group"
    )


def deviations(table: StrataTable) -> Coefficient:
    columns = dict(zip(table.names, np.eye(len(table.names))[..., None], strict=True))
    return Coefficient(
        "intercept_deviation", "a stratum's own addition", columns, "stratum", DEVIATION
    )


def by_effects(table: StrataTable, trial: Trial, exclusion: Any) -> Coding:
    """An intercept per stratum, plus effects of treatment and of a mere offer."""
    arms, groups = trial.arms, trial.groups or ("",)
    shape = (len(groups), *table.takes.shape)
    columns: dict[str, dict[str, np.ndarray]] = {"intercept": {}, "effect": {}, "offer_effect": {}}
    offset, offer = np.zeros(shape[1:]), Offer.of(exclusion)

    def use(parameter: str, label: str, where: tuple[Any, ...]) -> None:
        columns[parameter].setdefault(label, np.zeros(shape))[where] = 1

    for s, (name, takes) in enumerate(zip(table.names, table.takes, strict=True)):
        use("intercept", name, (slice(None), s))
        for arm, treatment in enumerate(takes):
            changed = arm > 0 if exclusion == "equal" else treatment != takes[0]
            for g, group in enumerate(groups if changed else ()):
                own = arms[arm] if exclusion == "equal" else f"{arms[treatment]} in {name}"
                use("effect", group or own, (g, s, arm))
            if arm != home_arm(takes, treatment):
                if isinstance(effect := offer.on(treatment), float):
                    offset[s, arm] = effect
                    continue
                label = name if len(arms) == 2 else f"{arms[arm]} in {name}"
                label = label if effect is None else offer.label(treatment)
                use("offer_effect", label, (slice(None), s, arm))
    return _cells(table, trial, columns, offset)


def free_cells(cells: Cells) -> dict[tuple[int, int, int], np.ndarray]:
    """The design's rows for a set of (group, stratum, arm) that determines all the others."""
    chosen: dict[tuple[int, int, int], np.ndarray] = {}
    for s, arm, g in np.ndindex(*cells.design.shape[1:3], len(cells.design)):
        row = cells.design[g, s, arm]
        if not cells.offset[s, arm] and np.linalg.matrix_rank([*chosen.values(), row]) > len(
            chosen
        ):
            chosen[g, s, arm] = row
    return chosen


def by_risks(coding: Coding, trial: Trial) -> Coding:
    """The same model with a free log odds for each distinct cell, so risks can take Beta priors."""
    cells, labels = coding.cells, []
    chosen = free_cells(cells)
    for g, s, arm in chosen:
        group = f", {trial.groups[g]}" if trial.groups and arm else ""
        labels.append(f"{cells.names[s]} under {trial.arms[arm]}{group}")
    design = (cells.design @ np.linalg.inv(list(chosen.values()))).round()
    recoded = replace(cells, coefficients=("risk",), design=design)
    return Coding(recoded, {"risk": labels, "response": coding.labels["response"]})


def pooled(coding: Coding, trial: Trial) -> Coding:
    """The same model as parts that the design identifies, plus each stratum's deviations.

    Left free, strata that the design cannot tell apart are spent on fitting the outcome's shape,
    in several equally good ways. Narrower priors on the deviations prevent that.
    """
    cells, arms = coding.cells, trial.arms
    takes, everyone = cells.takes, np.ones(cells.takes.shape)
    gaps: dict[str, np.ndarray] = {}
    for arm, treatment in np.ndindex(len(arms), len(arms)):
        column = everyone * (takes[:, [arm]] == treatment)
        known = [block.ravel() for block in (everyone, *gaps.values(), column)]
        if treatment != arm and np.linalg.matrix_rank(known) == len(known):
            behaviour = f"takes {arms[treatment]} under" if treatment else "refuses"
            gaps[f"{behaviour} {arms[arm]}"] = column
    changes = {arms[t]: 1.0 * (takes == t) - (takes[:, [0]] == t) for t in range(1, len(arms))}
    effects = {name: column for name, column in changes.items() if column.any()}
    common = np.stack([everyone, *gaps.values(), *effects.values()], axis=-1)[None]

    renamed = {"intercept": "intercept_deviation", "effect": "effect_deviation"}
    labels = {renamed.get(name, name): value for name, value in coding.labels.items()}
    labels |= {"intercept": [""], "gap": list(gaps), "effect": list(effects)}
    order = ("intercept", "gap", "effect", *(renamed.get(n, n) for n in cells.coefficients))
    design = np.concatenate([common, cells.design], axis=-1)
    return Coding(replace(cells, coefficients=order, design=design), labels)
