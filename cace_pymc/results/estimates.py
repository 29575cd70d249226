"""A fit's tables of estimates. They need the draws and the record, but not the trial's data."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cace_pymc.results.contract import EFFECT_KEYS, IDENTIFIED, PARTIAL
from cace_pymc.results.record import Record
from cace_pymc.results.summaries import CONVERGENCE, parameter_blocks, pooled, summarise
from cace_pymc.results.tables import key_frame

MOSTLY_PRIOR = "mostly prior"
BASES = {
    IDENTIFIED: "Randomisation and the listed assumptions determine this effect.",
    PARTIAL: "The design only bounds this effect; the estimate leans on the prior or on the "
    "outcome's shape.",
    MOSTLY_PRIOR: "The data barely narrow the prior for this effect.",
}


def no_effect(scale: Any) -> Any:
    """The value that means no effect: 0 for a difference, 1 for a ratio."""
    return (scale != "difference") * 1.0


def basis_of(key: dict[str, Any]) -> str:
    return MOSTLY_PRIOR if key["mostly_prior"] else key["basis"]


def effects(posterior: xr.Dataset, record: Record, prob: float) -> pd.DataFrame:
    keys, draws = key_frame(record.keys["estimand"], EFFECT_KEYS), pooled(posterior["estimand"])
    positive = (draws > no_effect(keys["scale"].to_numpy())).mean(axis=0)
    mixing = pd.DataFrame(record.convergence["estimand"], columns=CONVERGENCE)
    return pd.concat([keys, summarise(draws, prob).assign(p_positive=positive), mixing], axis=1)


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
    summary = summarise(np.hstack(blocks), prob)
    return pd.concat([names["parameter"], summary, mixing, names["meaning"]], axis=1)


def identification(record: Record) -> pd.DataFrame:
    rows = [
        k | {"basis": basis_of(k), "reason": BASES[basis_of(k)]} for k in record.keys["estimand"]
    ]
    rows += [key | {"basis": "not applicable"} for key in record.account.omitted]
    return key_frame(rows, (*EFFECT_KEYS, "basis", "reason"))
