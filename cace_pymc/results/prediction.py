"""Model-based predictions for each row, and effects in another population."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cace_pymc.data.population import Population
from cace_pymc.data.trial import UNKNOWN
from cace_pymc.data.trials.new_people import read_population
from cace_pymc.errors import DataError
from cace_pymc.estimands.keys import IDENTIFIED
from cace_pymc.results.contract import Analysis
from cace_pymc.results.draws import SAMPLE_DIMS, affordable
from cace_pymc.results.progress import watched
from cace_pymc.results.record import Record
from cace_pymc.results.tables import estimates
from cace_pymc.results.tables.frames import key_frame
from cace_pymc.results.tables.summaries import convergence, pooled, summarise

KINDS = {
    "stratum": "Each row's chance of each principal stratum, given only its covariates.",
    "outcome": "Each row's mean outcome in each stratum, under each treatment that it can take.",
    "effect": "The effect in its principal stratum, among people with each row's covariates.",
}
_KEYS = ("estimand", "stratum", "treatment", "reference", "assigned", "time", "category", "scale")
_MODEL_BASED = "It is model-based, so it depends on the outcome's distribution and on the priors."
_CELLS_AT_ONCE = 500_000


def people_in(analysis: Analysis, data: Any, needs_outcomes: bool = True) -> Population:
    if needs_outcomes and analysis.shift is not None:
        raise ValueError(
            "missing_shift moves the trial's own effects, and says nothing of the outcomes of any "
            "one kind of person. Fit without it to predict."
        )
    trial = analysis.trial
    people = Population.of(trial) if data is None else read_population(data, trial)
    return analysis.likelihood.as_modelled(people)


def _affordable(
    analysis: Analysis, people: Population, theta: np.ndarray
) -> tuple[np.ndarray, int]:
    """Which draws of each chain to use, and the work for each of those and each person."""
    cost = analysis.likelihood.on(people).cost_of_a_row
    return affordable(theta, len(people.ids) * cost), cost


def predict(
    analysis: Analysis, theta: np.ndarray, people: Population, kind: str, prob: float | None
) -> tuple[Any, str]:
    """A table or, with no `prob`, the draws; and a note."""
    kept, cost = _affordable(analysis, people, theta)
    draws, size = pooled(theta[:, kept]), len(people.ids)
    step, parts = max(_CELLS_AT_ONCE // (len(draws) * cost), 32), []
    for first in watched(range(0, size, step), "Predictions"):
        rows = np.arange(first, min(first + step, size))
        found = analysis.on(people.at(rows)).predictions(kind, draws)
        values = np.stack([own.draws for own in found], axis=-1)
        if kind != "stratum":
            values[:, people.group[rows] == UNKNOWN] = np.nan
        parts.append(values if prob is None else summarise(values.reshape(len(draws), -1), prob))
    listed = [own.key for own in found]
    keys = key_frame(listed, [k for k in _KEYS if any(own.get(k) is not None for own in listed)])
    notes = [KINDS[kind], _MODEL_BASED, *people.notes]
    if kind != "stratum" and (people.group == UNKNOWN).any():
        notes.append(f"Rows with no {analysis.trial.columns['effect_by']!r} have no prediction.")
    if any(own.get("basis", IDENTIFIED) != IDENTIFIED for own in listed):
        notes.append("Some of these effects are only partly identified; see fit.identification().")
    if prob is None:
        values = np.concatenate(parts, axis=1).reshape(len(theta), len(kept), size, len(keys))
        return _as_array(values, kept, people, keys).rename(kind + "_prediction"), " ".join(notes)
    table = keys.iloc[np.tile(keys.index, size)].reset_index(drop=True)
    table.insert(0, "row", people.ids.repeat(len(keys)))
    return pd.concat([table, pd.concat(parts, ignore_index=True)], axis=1), " ".join(notes)


def _as_array(
    values: np.ndarray, kept: np.ndarray, people: Population, keys: pd.DataFrame
) -> xr.DataArray:
    last = keys.columns[0] if keys.shape[1] == 1 else "quantity"
    coords = {"chain": np.arange(len(values)), "draw": kept, "row": people.ids}
    labels = {name: (last, keys[name].to_numpy(dtype=object)) for name in keys}
    return xr.DataArray(values, dims=(*SAMPLE_DIMS, "row", last), coords=coords | labels)


def effects_in(
    analysis: Analysis, record: Record, theta: np.ndarray, people: Population, prob: float
) -> tuple[pd.DataFrame, Record, str]:
    """With the record that describes them, and a note."""
    trial, present = analysis.trial, people.group[(people.weight > 0) & (people.group != UNKNOWN)]
    if not len(present):
        raise DataError(
            f"The effect depends on {trial.columns['effect_by']!r}, which no row has. Add that "
            "column, with the group that each person would be offered."
        )
    theta = theta[:, _affordable(analysis, people, theta)[0]]
    groups = {None, *(trial.groups[g] for g in np.unique(present) if trial.groups)}
    found = [
        own
        for own in analysis.on(people).quantities(pooled(theta)).estimand
        if own.key["group"] in groups
    ]
    draws = np.column_stack([own.draws for own in found])
    record = replace(
        record,
        keys={"estimand": [own.key | {"uncorrected": "", "mostly_prior": False} for own in found]},
        convergence={"estimand": convergence(draws.reshape(*theta.shape[:2], -1))},
        account=replace(record.account, allocation=[]),
        robust=False,
    )
    note = (
        f"Each effect is averaged over the {len(people.ids):,} rows given, and a CACE weights each "
        f"by its chance of complying. {_MODEL_BASED} It also assumes that people with the same "
        "covariates comply and respond as they did in the trial."
    )
    return estimates.effects(draws, record, prob), record, " ".join([note, *people.notes])
