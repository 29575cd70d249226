"""Scenarios for doses, two active arms, and the options that relax an assumption."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import cace_pymc as cace
from cace_pymc import simulate

Simulated = tuple[Any, list[float]]
COLUMNS = {"assigned": "arm", "received": "took", "outcome": "y"}


def simulated(
    builder: Any,
    simulator: Callable[..., pd.DataFrame],
    design: dict[str, Any],
    options: dict[str, Any],
    rng: np.random.Generator,
    effects: int = 1,
) -> Simulated:
    frame = simulator(**design, random_seed=rng)
    truths = [truth["value"] for truth in frame.attrs["truth"][:effects]]
    return builder(frame, **(frame.attrs["columns"] | options)), truths


def skewed_doses(rng: np.random.Generator) -> Simulated:
    """A saturating effect, and untreated outcomes that are U-shaped in the dose."""
    arm, dose = rng.permutation(400) % 2, rng.integers(0, 7, 400)
    gain = np.sqrt(np.arange(7))
    y = rng.gamma(2, (2 + abs(dose - 3) / 3 + arm * gain[dose]) / 2)
    model = cace.Dose(pd.DataFrame({"arm": arm, "took": arm * dose, "y": y}), **COLUMNS)
    return model, [gain[1:].mean(), gain.mean() / 3]


def ignorable_but_curved(rng: np.random.Generator) -> Simulated:
    """Only the chance of complying is modelled rightly."""
    x, arm = rng.normal(size=600), rng.permutation(600) % 2
    took = arm * (rng.random(600) < expit(0.4 + x))
    y = np.exp(0.7 * x) + 0.3 * arm + 0.7 * took + rng.gamma(2, 0.5, 600)
    frame = pd.DataFrame({"arm": arm, "took": took, "y": y, "x": x})
    return cace.TwoArm(frame, **COLUMNS, covariates=["x"], principal_ignorability=True), [1.0]


def shifted_risks(rng: np.random.Generator) -> Simulated:
    """Among the treated, the missing have e times the odds of those seen."""
    arm, complies, lost = rng.permutation(1000) % 2, *(rng.random((2, 1000)) < [[0.6], [0.3]])
    took = arm * complies
    y = np.where(lost, np.nan, rng.random(1000) < expit(0.5 * complies - 0.5 - took))
    frame = pd.DataFrame({"arm": arm, "took": took, "y": y})
    model = cace.TwoArm(frame, **COLUMNS, missing_shift={"treated": 1})
    return model, [0.7 * expit(-1) + 0.3 * expit(0) - expit(0)]


def shifted_over_time(rng: np.random.Generator) -> Simulated:
    """In the treated arm, those who have left score one more than those like them who stay."""
    n = 600
    arm, complies = rng.permutation(n) % 2, rng.random(n) < 0.6
    lost = np.logical_or.accumulate(rng.random((n, 3)) < 0.15, axis=1)
    share_lost = 1 - 0.85 ** np.arange(1, 4)
    y = (0.5 * complies + arm * complies + rng.normal(size=n))[:, None] + rng.normal(size=(n, 3))
    frame = pd.DataFrame(np.where(lost, np.nan, y - arm[:, None] * share_lost), columns=[*"abc"])
    columns = COLUMNS | {"outcome": [*"abc"], "missing_shift": {1: 1}}
    return cace.Longitudinal(frame.assign(arm=arm, took=1 * arm * complies), **columns), [1.0] * 3


_TWO_ARM = partial(simulated, cace.TwoArm, simulate.two_arm)
_HEAD_TO_HEAD = partial(simulated, cace.HeadToHead, simulate.head_to_head)
_ADJUSTED = {"covariates": ["x"]}
_IGNORABLE = {"n": 600, "stratum_gap": 0, "slope": 0.7, "uptake_slope": 1}
_BY_X = _ADJUSTED | {"principal_ignorability": True}
_THERAPY = {"n": 480, "therapists": 12, "therapist_sd": 0.5}
_CENTRES = {"n": 600, "clusters": 15, "cluster_sd": 0.3, "cluster_effect_sd": 0.5}
_DOSES = {"curvature": -1, "sd_ratio": 2, "slope": 0.5, "uptake_slope": 0.5, "follow_up": 0.85}
SCENARIOS: dict[str, Callable[[np.random.Generator], Simulated]] = {
    "doses": partial(simulated, cace.Dose, simulate.dose, _DOSES, _ADJUSTED, effects=2),
    "skewed doses": skewed_doses,
    "switching drugs": partial(_HEAD_TO_HEAD, {"uptake": (1, 1), "switch_share": (0.1, 0.2)}, {}),
    "two drugs": partial(_HEAD_TO_HEAD, {}, {}),
    "two drugs, binary": partial(_HEAD_TO_HEAD, {"family": "bernoulli", "effect_gap": 1}, {}),
    "two drugs, skewed": partial(_HEAD_TO_HEAD, {"family": "flexible"}, {"family": "normal"}),
    "two drugs, skewed, flexible": partial(_HEAD_TO_HEAD, {"family": "flexible"}, {}),
    "ignorable": partial(_TWO_ARM, _IGNORABLE | {"offer_effect": 0.3, "follow_up": 0.85}, _BY_X),
    "ignorable, two-sided": partial(_TWO_ARM, _IGNORABLE | {"always_taker_share": 0.15}, _BY_X),
    "ignorable, three arms": partial(
        simulated, cace.MultiArm, simulate.multi_arm, _IGNORABLE, _BY_X
    ),
    "ignorable, curved": ignorable_but_curved,
    "shifted": partial(_TWO_ARM, {"n": 600, "follow_up": 0.7, "missing_shift": 1}, {}),
    "shifted risks": shifted_risks,
    "shifted over time": shifted_over_time,
    "therapists": partial(_TWO_ARM, _THERAPY, {}),
    "therapists ignored": partial(_TWO_ARM, _THERAPY, {"therapist": None}),
    "centres": partial(_TWO_ARM, _CENTRES, {}),
    "centres, one effect": partial(_TWO_ARM, _CENTRES, {"cluster_effects": False}),
}
