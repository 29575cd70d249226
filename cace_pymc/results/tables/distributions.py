"""Compliers' outcome distributions as one long table."""

import numpy as np
import pandas as pd

from cace_pymc.correction.bootstrap import Bootstrap
from cace_pymc.results.contract import Analysis, Curves
from cace_pymc.results.record import Record
from cace_pymc.results.tables.summaries import summarise
from cace_pymc.results.views import NAMES, is_corrected

CURVES = ("reference", "treatment", "difference")


def curves(analysis: Analysis, record: Record, theta: np.ndarray) -> list[Curves]:
    """Each in the same view as its effects."""
    robust = [is_corrected(key, record.robust) for key in record.keys["estimand"]]
    rng = np.random.default_rng(record.run.get("random_seed", 0))
    return analysis.curves(theta, robust, Bootstrap(analysis.trial, len(theta), rng))


def table(found: list[Curves], prob: float) -> pd.DataFrame:
    parts = []
    for own in found:
        at_risk = dict(zip(CURVES[1::-1], own.at_risk or (), strict=False))
        for name in CURVES:
            keys = pd.DataFrame(
                own.key | {"curve": name, "measure": own.measure, "value": own.values}
            )
            part = keys.join(summarise(getattr(own, name).T, prob))
            if at_risk:
                part["at_risk"] = pd.array(at_risk.get(name, [None] * len(part)), dtype="Int64")
            parts.append(part.assign(view=NAMES[own.is_corrected]))
    return pd.concat(parts, ignore_index=True)
