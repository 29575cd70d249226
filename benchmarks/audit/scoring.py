"""One drawn trial, analysed and set against its truths."""

import warnings
from itertools import product
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import cace_pymc as cace
from benchmarks.audit import two_stage
from benchmarks.audit.allocation import arms_of
from benchmarks.audit.features import DEATH, ONE_OUTCOME, Features, drawn
from benchmarks.audit.people import OFFER_EFFECT, visits_of
from benchmarks.audit.records import ARMS, informed_prior, model_of, recorded
from benchmarks.audit.truths import MODIFIER, truths

_POPULATION, _LARGE_POPULATION, _LARGE_SCALE = 60_000, 1_000_000, 40
_STRONG_F, _ROUNDING = 30, 1e-9
_OFFER_SD, _NON_COMPLIERS = 0.15, ("never-taker", "always-taker")
_SHORT_FIT: dict[str, Any] = {
    "draws": 500,
    "tune": 300,
    "chains": 1,
    "cores": 1,
    "target_accept": 0.8,
}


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
    caces = found[found["estimand"].isin(["CACE", "SACE"]) & found["group"].isna()]
    main = caces["time"].astype(float).fillna(0).idxmax() if len(caces) else None
    return found.assign(covers=covers, is_main=found.index == main)


def _priors(features: Features, truth: Any, rng: np.random.Generator) -> dict[str, Any]:
    if features["option"] == "exclusion prior":
        each = {name: informed_prior(OFFER_EFFECT, _OFFER_SD, rng) for name in _NON_COMPLIERS}
        return {"exclusion": each if rng.random() < 0.5 else each["never-taker"]}
    if features["option"] != "cace_prior":
        return {}
    key = {"estimand": "CACE", "reference": ARMS[0], "stratum": "complier", "scale": "difference"}
    times = [None] if features["builder"] in ONE_OUTCOME else range(1, visits_of(features) + 1)
    rows = product(ARMS[1 : arms_of(features)], times)
    values = [truth(SimpleNamespace(**key, treatment=arm, time=time)) for arm, time in rows]
    sd = 0.1 if features["outcome"] in ("binary", "time") else 0.3
    return {"cace_prior": [informed_prior(value, sd, rng) for value in values]}


def _with_modifiers(result: Any, features: Features) -> pd.DataFrame:
    effects = pd.DataFrame(result.effects())
    if features["option"] != "modifiers" or not len(slopes := pd.DataFrame(result.modifiers())):
        return effects
    slopes = slopes.assign(estimand=MODIFIER, stratum="complier", group=None)
    return pd.DataFrame([*effects.to_dict("records"), *slopes.to_dict("records")])


def scored(features: Features, rng: np.random.Generator, is_large: bool = False) -> Scored:
    frame = recorded(features, _LARGE_SCALE if is_large else 1, rng)
    truth = truths(features, _LARGE_POPULATION if is_large else _POPULATION, rng)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cace.DataWarning)
        warnings.simplefilter("ignore", cace.DiagnosticsWarning)
        try:
            model = model_of(features, frame, **_priors(features, truth, rng))
            estimate = model.estimate(draws=500, random_seed=rng)
        except ValueError as error:
            return Scored(features, pd.DataFrame(), f"Refused: {error}")
    effects = _with_modifiers(estimate, features)
    if features["option"] == "survivor bounds":
        bounds = pd.DataFrame(model.bounds(bootstrap=2000)).head(1)
        interval = bounds.assign(lower=bounds["ci_lower"], upper=bounds["ci_upper"], sd=np.nan)
        effects = pd.DataFrame([*effects.to_dict("records"), *interval.to_dict("records")])
    effects = _against(effects, truth)
    found = Scored(features, effects)
    if not effects["is_main"].any():
        reasons = estimate.identification().query("estimand in ['CACE', 'SACE']")["reason"]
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


def modelled_trial(seed: int, fixed: Features, index: int) -> Scored:
    """The flexible model's own effects, with slopes by stratum, on the next trial that it takes."""
    rng = np.random.default_rng([seed, index, 2])
    while True:
        features = drawn(rng, fixed | {"outcome": "continuous", "weights": "none"})
        is_beyond = features["option"].endswith(("prior", "_id")) or features["option"] in DEATH
        if features["builder"] not in ONE_OUTCOME or is_beyond:
            continue
        frame, own = recorded(features, 1, rng), {"family": "flexible", "robust": False}
        own |= {} if features["covariates"] == "none" else {"slopes": "by_stratum"}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cace.DataWarning)
            warnings.simplefilter("ignore", cace.DiagnosticsWarning)
            try:
                model = model_of(features, frame, **own)
            except ValueError:
                continue
            fit = model.fit(**_SHORT_FIT, random_seed=rng, progressbar=False)
        truth = truths(features, _POPULATION, rng)
        return Scored(features, _against(_with_modifiers(fit, features), truth))


def large_trial(seed: int, kinds: list[Features], index: int) -> Scored:
    """Sixty thousand people for two arms. The features that the kind leaves open are drawn."""
    rng = np.random.default_rng([seed, index, 1])
    features = drawn(rng, kinds[index] | {"size": "1500"})
    # cluster_effects takes too few centres for a trial of this size.
    features["option"] = features["option"].replace("cluster_effects", "none")
    # Bounds have no estimate to be biased.
    features["option"] = features["option"].replace("survivor bounds", "none")
    return scored(features, rng, is_large=True)
