"""Compliers' outcome distributions as one long table."""

import numpy as np
import pandas as pd

from cace_pymc.randomisation.bootstrap import Bootstrap
from cace_pymc.randomisation.quotient import Quotient
from cace_pymc.results.contract import Analysis, Curves
from cace_pymc.results.inverted import Inverted, summary
from cace_pymc.results.record import Record
from cace_pymc.results.tables.summaries import summarise
from cace_pymc.results.views import NAMES, is_randomisation_based

CURVES = ("reference", "treatment", "difference")


def curves(analysis: Analysis, record: Record, theta: np.ndarray) -> list[Curves]:
    """Each in the same view as its effects."""
    robust = [is_randomisation_based(key, record.robust) for key in record.keys["estimand"]]
    rng = np.random.default_rng(record.run.get("random_seed", 0))
    return analysis.curves(theta, robust, Bootstrap(analysis.trial, len(theta), rng))


def _summary(own: Curves, name: str, prob: float) -> pd.DataFrame:
    values = getattr(own, name)
    if own.share is None:
        return summarise(values.T, prob)
    if name == "difference":
        points = [Inverted(Quotient(at * own.share, own.share), -1, 1) for at in values]
    else:
        points = [Inverted(Quotient.of_function(at, own.share), 0, 1) for at in values]
    draws = np.column_stack([point.quotient.draws for point in points])
    found = summary(draws, dict(enumerate(points)), prob)
    # A share that is kept away from zero can carry a draw past what a probability can be.
    return found if name == "difference" else found.assign(mean=found["mean"].clip(0, 1))


def table(found: list[Curves], prob: float) -> pd.DataFrame:
    parts = []
    for own in found:
        at_risk = dict(zip(CURVES[1::-1], own.at_risk or (), strict=False))
        for name in CURVES:
            keys = pd.DataFrame(
                own.key | {"curve": name, "measure": own.measure, "value": own.values}
            )
            part = keys.join(_summary(own, name, prob))
            if at_risk:
                part["at_risk"] = pd.array(at_risk.get(name, [None] * len(part)), dtype="Int64")
            parts.append(part.assign(view=NAMES[own.share is not None]))
    return pd.concat(parts, ignore_index=True)
