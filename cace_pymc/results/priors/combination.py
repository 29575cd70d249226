"""The prior on each CACE, the data alone and the two together."""

from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.parameters.priors import as_prior
from cace_pymc.parameters.student import Student
from cace_pymc.results.diagnostics.verdict import CAUTION, Finding, judge
from cace_pymc.results.draws import label
from cace_pymc.results.further import Further, summaries
from cace_pymc.results.inverted import Inverted
from cace_pymc.results.tables.frames import key_frame

DATA_ALONE = "data_alone"
"""Its keys also hold the effect's `row`, and its `cace_prior`."""
SOURCES = ("prior", "data alone", "together")
NOTE = "fit.effects() gives the last of these. Report the data alone beside it."
_PRIOR_DRAWS, _CONFLICT_LEVEL = 2000, 0.05


def prior_of(key: dict[str, Any]) -> Student:
    return Student.of(as_prior(key["cace_prior"]))


def table(alone: Further, effects: Further, robust: bool, prob: float) -> pd.DataFrame:
    keys, rows = [], []
    for position, key in enumerate(alone.keys):
        prior, together = prior_of(key), effects.at(key["row"], robust)
        if together is None:
            continue
        lower, upper = prior.quantile([(1 - prob) / 2, (1 + prob) / 2])
        given = {
            "mean": prior.mu,
            "median": prior.mu,
            "sd": prior.sd,
            "lower": lower,
            "upper": upper,
        }
        rows += [given, *summaries([alone.at(position, robust), together], prob).to_dict("records")]
        keys += [key | {"source": source} for source in SOURCES]
    names = key_frame(keys, ("estimand", "treatment", "reference", "time", "source"))
    return pd.concat(
        [names, pd.DataFrame(rows, columns=["mean", "median", "sd", "lower", "upper"])], axis=1
    )


def _conflict(prior: Student, alone: Inverted) -> float:
    """Box's p-value: how far out the data lie among the trials that the prior expects."""
    above = np.mean([alone.quotient.above(value) for value in prior.spaced(_PRIOR_DRAWS // 4)])
    return float(2 * min(above, 1 - above))


def findings(alone: Further | None, robust: bool) -> list[Finding]:
    if alone is None:
        return []
    found = [
        Finding(
            "prior on the CACE",
            "model",
            CAUTION,
            "The CACE combines this trial with the prior in cace_prior=.",
            "Say where the prior came from, and report the data alone too: see "
            "fit.prior_and_data().",
        )
    ]
    pairs = [(key, alone.at(row, robust)) for row, key in enumerate(alone.keys)]
    tests = [(_conflict(prior_of(key), own), key, own) for key, own in pairs if own is not None]
    if not tests:
        return found
    p_value, key, own = min(tests, key=lambda test: test[0])
    p_value, (lower, upper) = min(p_value * len(tests), 1), own.quotient.limits(0.95)
    finding = (
        f"For {label(key)} the prior is {as_prior(key['cace_prior'])!r}, and the data alone give "
        f"{lower:.3g} to {upper:.3g}; "
        + ("p < 0.001." if p_value < 0.001 else f"p = {p_value:.2g}.")
    )
    remedy = (
        "Together they give a compromise that neither supports. Check the prior's sign and units, "
        "and whether it suits this trial. A StudentT prior gives way to the data in a conflict."
    )
    check = "prior conflicts with the data"
    return [*found, judge(check, "model", p_value < _CONFLICT_LEVEL, finding, remedy, CAUTION)]
