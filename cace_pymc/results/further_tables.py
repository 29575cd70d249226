"""The tables that a fit and an estimate both have, beyond their effects."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from cace_pymc.errors import check_prob
from cace_pymc.results import non_inferiority as margins
from cace_pymc.results import views
from cace_pymc.results.account import records
from cace_pymc.results.further import Further
from cace_pymc.results.inverted import Inverted
from cace_pymc.results.priors import combination
from cace_pymc.results.record import Record
from cace_pymc.results.tables import further
from cace_pymc.results.tables.summaries import pooled
from cace_pymc.results.wording import harm

Table = tuple[pd.DataFrame, str]
"""With its note."""
_UNBOUNDED = (
    "Where sd is inf, the design gives too little: the estimate is the plain solution, and the "
    "interval may be unbounded."
)


def every_effect(posterior: xr.Dataset, record: Record) -> Further:
    """Before format 3, only the draws of the randomisation-based effects were kept."""
    inverted = record.inverted
    if not inverted and views.VARIABLES[True] in posterior:
        draws = pooled(posterior[views.VARIABLES[True]]).T
        inverted = dict(enumerate(map(Inverted.of_draws, draws)))
    return Further(record.keys["estimand"], pooled(views.model_draws(posterior)), inverted)


def _notes(frame: pd.DataFrame, found: Further, robust: bool) -> list[str]:
    reasons = dict.fromkeys(key["uncorrected"] for key in found.keys if robust)
    notes = [f"Some of these need the model. {reason}" for reason in filter(None, reasons)]
    return notes + [_UNBOUNDED] * bool(np.isinf(frame["sd"]).any())


def modifiers(record: Record, robust: bool, prob: float) -> Table:
    if (found := record.further.get(further.MODIFIERS)) is None:
        raise ValueError("This model has no modifiers. Name their columns in modifiers=.")
    frame = further.modifiers(found, robust, prob)
    notes = [further.MODIFIERS_NOTE, *_notes(frame, found, robust)]
    if combination.DATA_ALONE in record.further:
        notes.append(
            "cace_prior moves model-based rows, and leaves randomisation-based ones alone."
        )
    return frame, " ".join(notes)


def subgroups(
    record: Record,
    effects: Further,
    robust: bool,
    prob: float,
    work_out: Callable[[], dict[str, Further]],
) -> Table:
    """`work_out` gives the groups' ITT effects, if the record lacks them."""
    has_groups = any(key["group"] is not None for key in effects.keys)
    is_by_cluster = bool(record.account.columns) and "effect_by" not in record.account.columns
    if not has_groups or is_by_cluster:
        raise ValueError("This model has no subgroups. Name their column in effect_by=.")
    itts = record.further.get(further.SUBGROUPS) or work_out().get(further.SUBGROUPS)
    frame = further.subgroups(effects, itts, record.first_stage or [], robust, prob)
    shown = effects.subset([row for row, key in enumerate(effects.keys) if key["group"]])
    return frame, " ".join([further.SUBGROUPS_NOTE, *_notes(frame, shown, robust)])


def non_inferiority(record: Record, effects: Further, robust: bool, prob: float) -> Table:
    if (margin := record.account.inferior_at) is None:
        raise ValueError("This model has no margin of non-inferiority. Give one in margin=.")
    check_prob(prob)
    frame = margins.table(effects, record.further.get(margins.COMPARISONS), margin, robust, prob)
    sentences, comparisons = [], margins.comparisons(records(frame))
    for rows in comparisons:
        first = rows[0]
        which = f" of {first['treatment']} against {first['reference']}"
        which += "" if first["time"] is None else f" at {first['time']}"
        sentences.append(f"Non-inferiority{which} {margins.verdict(rows)}.")
    if not sentences:
        sentences.append("Randomisation alone gives no effect on the margin's scale; use fit().")
    by = f"It is shown if the {100 * prob:g}% interval lies wholly within the margin."
    return frame, " ".join([*sentences, harm(record.account), by])


def prior_and_data(record: Record, effects: Further, robust: bool, prob: float) -> Table:
    if (alone := record.further.get(combination.DATA_ALONE)) is None:
        raise ValueError("This model has no prior on its CACE. Give one in cace_prior=.")
    frame = combination.table(alone, effects, robust, prob)
    note = " Draws from your own sampler do not show the data alone." * bool(
        frame["mean"].isna().any()
    )
    return frame, combination.NOTE + note
