"""One drawn trial, analysed and set against its truths."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import cace_pymc as cace
from benchmarks.audit import two_stage
from benchmarks.audit.features import Features, drawn
from benchmarks.audit.records import model_of, recorded
from benchmarks.audit.truths import truths

_POPULATION, _LARGE_POPULATION, _LARGE_SCALE = 60_000, 1_000_000, 40
_STRONG_F, _ROUNDING = 30, 1e-9


class Scored(NamedTuple):
    features: Features
    effects: pd.DataFrame
    """With the columns `truth`, `covers` and `is_main`. Empty if the trial was refused."""
    refusal: str = ""
    """Why there is no randomisation-based CACE."""
    width_ratio: float = np.nan


def _against(effects: pd.DataFrame, truth: Any) -> pd.DataFrame:
    found = pd.DataFrame(effects)
    found["truth"] = np.array([truth(row) for row in found.itertuples()], dtype=float)
    found = found.dropna(subset="truth")
    covers = found["truth"].between(found["lower"] - _ROUNDING, found["upper"] + _ROUNDING)
    # The first scale of the overall CACE, at the last time that has one.
    caces = found[(found["estimand"] == "CACE") & found["group"].isna()]
    main = caces["time"].astype(float).fillna(0).idxmax() if len(caces) else None
    return found.assign(covers=covers, is_main=found.index == main)


def scored(features: Features, rng: np.random.Generator, is_large: bool = False) -> Scored:
    frame = recorded(features, _LARGE_SCALE if is_large else 1, rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cace.DataWarning)
        warnings.simplefilter("ignore", cace.DiagnosticsWarning)
        try:
            estimate = model_of(features, frame).estimate(draws=500, random_seed=rng)
        except ValueError as error:
            return Scored(features, pd.DataFrame(), f"Refused: {error}")
    population = _LARGE_POPULATION if is_large else _POPULATION
    effects = _against(estimate.effects(), truths(features, population, rng))
    found = Scored(features, effects)
    if not effects["is_main"].any():
        reasons = estimate.identification().query("estimand == 'CACE'")["reason"]
        return found._replace(refusal=f"Left to the model: {reasons.iloc[0].split('. ')[-1]}")
    if (
        two_stage.applies(features)
        and not is_large
        and estimate.first_stage()["F"].iloc[0] > _STRONG_F
    ):
        lower, upper = effects.loc[effects["is_main"], ["lower", "upper"]].iloc[0]
        return found._replace(width_ratio=(upper - lower) / two_stage.width(features, frame))
    return found


def drawn_trial(seed: int, fixed: Features, index: int) -> Scored:
    rng = np.random.default_rng([seed, index])
    return scored(drawn(rng, fixed), rng)


def large_trial(seed: int, kinds: list[Features], index: int) -> Scored:
    """Sixty thousand people for two arms. The features that the kind leaves open are drawn."""
    rng = np.random.default_rng([seed, index, 1])
    features = drawn(rng, kinds[index] | {"size": "1500"})
    # cluster_effects takes too few centres for a trial of this size.
    features["option"] = features["option"].replace("cluster_effects", "none")
    return scored(features, rng, is_large=True)
