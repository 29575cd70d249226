"""A fit's tables of estimates. They need the draws and the record, but not the trial's data."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cace_pymc.estimands.keys import EFFECT_KEYS, IDENTIFIED, PARTIAL, scale_of
from cace_pymc.results.inverted import chance_above, summary
from cace_pymc.results.record import Record
from cace_pymc.results.tables.frames import key_frame
from cace_pymc.results.tables.summaries import CONVERGENCE, parameter_blocks, pooled, summarise
from cace_pymc.results.views import NAMES, is_randomisation_based

MISSING_INFORMATION = "missing_information"
"""In a key, its fraction in each view."""
MOSTLY_PRIOR = "mostly prior"
BASES = {
    IDENTIFIED: "Randomisation and the listed assumptions determine this effect.",
    PARTIAL: "The design only bounds this effect; the estimate leans on the prior or on the "
    "outcome's shape.",
    MOSTLY_PRIOR: "The data barely narrow the prior for this effect.",
}


def basis_of(key: dict[str, Any], robust: bool) -> str:
    return (
        MOSTLY_PRIOR
        if key["mostly_prior"] and not is_randomisation_based(key, robust)
        else key["basis"]
    )


def view_of(key: dict[str, Any], robust: bool) -> str:
    return NAMES[is_randomisation_based(key, robust)]


def effects(draws: np.ndarray, record: Record, prob: float) -> pd.DataFrame:
    """From (draw, effect) values."""
    keys, inverted = key_frame(record.keys["estimand"], EFFECT_KEYS), record.inverted_in_view
    scales, found = list(map(scale_of, record.keys["estimand"])), summary(draws, inverted, prob)
    null = np.array([scale.null for scale in scales])
    found["p_positive"] = chance_above(draws, inverted, null)
    mixing = pd.DataFrame(record.convergence["estimand"], columns=CONVERGENCE, copy=True)
    independent = [is_randomisation_based(key, record.robust) for key in record.keys["estimand"]]
    of_bootstrap = found["sd"].replace(np.inf, np.nan) / np.sqrt(len(draws))
    mixing["mcse"] = np.where(independent, of_bootstrap, mixing["mcse"])
    found, every = pd.concat([keys, found, mixing], axis=1), record.keys["estimand"]
    if (margin := record.account.inferior_at) is not None:
        above = chance_above(draws, inverted, np.array(list(map(margin.boundary, every))))
        chance = 1 - above if margin.higher_is_worse else above
        found["p_non_inferior"] = np.where(list(map(margin.applies_to, every)), chance, np.nan)
    if record.account.imputations:
        views = [view_of(key, record.robust) for key in every]
        lost = (key.get(MISSING_INFORMATION, {}) for key in every)
        found[MISSING_INFORMATION] = [
            own.get(view, np.nan) for own, view in zip(lost, views, strict=True)
        ]
    return found


def by_stratum(posterior: xr.Dataset, record: Record, name: str, prob: float) -> pd.DataFrame:
    keys = key_frame(record.keys[name], ("stratum", "time"))
    return pd.concat([keys, summarise(pooled(posterior[name]), prob)], axis=1)


def parameters(posterior: xr.Dataset, record: Record, prob: float) -> pd.DataFrame:
    keys, blocks = [], []
    for parameter, labels, values in parameter_blocks(posterior, record.account):
        keys += [{"parameter": name, "meaning": parameter["meaning"]} for name in labels]
        blocks.append(pooled(values))
    if record.keys["derived"]:
        keys += record.keys["derived"]
        blocks.append(pooled(posterior["derived"]))
    names = key_frame(keys, ("parameter", "meaning"))
    mixing = pd.DataFrame(record.convergence["parameters"], columns=CONVERGENCE)
    summary = pd.concat([summarise(block, prob) for block in blocks], ignore_index=True)
    return pd.concat([names["parameter"], summary, mixing, names["meaning"]], axis=1)


def identification(record: Record) -> pd.DataFrame:
    rows = []
    for key in record.keys["estimand"]:
        basis, view = basis_of(key, record.robust), view_of(key, record.robust)
        why = key["uncorrected"] if record.robust and key["basis"] == IDENTIFIED else ""
        reason = BASES[basis] + (why and f" The estimate is {view}. {why}")
        rows.append(key | {"basis": basis, "reason": reason, "view": view})
    rows += [key | {"basis": "not applicable"} for key in record.account.omitted]
    return key_frame(rows, (*EFFECT_KEYS, "basis", "reason", "view"))
