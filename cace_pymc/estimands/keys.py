"""The key that names a row of effects, as plain JSON, and the records that it points to."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.estimands.kinds import ESTIMANDS, Estimand
from cace_pymc.estimands.scales import DIFFERENCE, Scale, scale_named

EFFECT_KEYS = ("estimand", "treatment", "reference", "stratum", "time", "group", "scale")
IDENTIFIED = "identified"
PARTIAL = "partly identified"
NOT_IDENTIFIED = "Randomisation alone does not determine it."
Key = Mapping[str, Any]


def effect_key(
    estimand: str,
    treatment: str,
    reference: str,
    stratum: str,
    *,
    time: Any = None,
    group: str | None = None,
    scale: str = DIFFERENCE.name,
    basis: str = IDENTIFIED,
    headline: bool = True,
) -> dict[str, Any]:
    """A row of the effects table. `headline` marks the effects that the analysis is for."""
    key = (estimand, treatment, reference, stratum, time, group, scale)
    return dict(zip(EFFECT_KEYS, key, strict=True), basis=basis, headline=headline)


def scale_of(key: Key) -> Scale:
    return scale_named(key.get("scale"))


def estimand_of(key: Key) -> Estimand:
    return ESTIMANDS[key["estimand"]]


def is_main(key: Key) -> bool:
    return scale_of(key).is_main


def is_target(key: Key) -> bool:
    return estimand_of(key).is_target


def is_lead(key: Key) -> bool:
    """Whether it is a headline CACE, on its outcome's main scale."""
    return key["headline"] and is_target(key) and is_main(key)


def possible_range(key: Key, trial: Trial) -> tuple[float, float]:
    is_risk = trial.family.support.is_binary or trial.status is not None
    return scale_of(key).limits(key["time"], is_risk)


def excludes_no_effect(row: Key, prob: float) -> bool:
    """Of a row of effects. An unbounded interval can have a gap, which its limits do not show."""
    if row["sd"] == np.inf:
        return abs(row["p_positive"] - 0.5) > prob / 2
    return not row["lower"] <= scale_of(row).null <= row["upper"]
