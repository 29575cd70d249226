"""Whether non-inferiority was shown: for the CACE, the ITT effect and per protocol."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from cace_pymc.classical.follow_up import log_hazard_ratio
from cace_pymc.estimands.keys import IDENTIFIED, estimand_of, is_target, possible_range
from cace_pymc.estimands.kinds import ITT
from cace_pymc.estimands.margin import Margin
from cace_pymc.estimands.scales import HAZARD_RATIO
from cace_pymc.randomisation.bootstrap import Bootstrap, NeedsModel
from cace_pymc.randomisation.quotient import Quotient
from cace_pymc.results import bounds
from cace_pymc.results.contract import Analysis
from cace_pymc.results.further import Further, summaries
from cace_pymc.results.inverted import Inverted
from cace_pymc.results.tables.frames import key_frame
from cace_pymc.results.views import NAMES, is_randomisation_based
from cace_pymc.words import listed

COMPARISONS, PER_PROTOCOL = "non_inferiority", "per protocol"
_BY_BOUNDS, _NO_BOUNDS, _COX = "bounds", "partly identified", "Cox model"
_NAMES = {ITT.name: "by intention to treat", PER_PROTOCOL: PER_PROTOCOL}


def _judged(key: dict[str, Any], margin: Margin) -> bool:
    return key["headline"] and key["group"] is None and margin.applies_to(key)


def _among_adherers(analysis: Analysis, draws: int, seed: int) -> dict[int, Inverted]:
    """What the ITT effect's estimator makes of them, by row."""
    if (trial := analysis.trial.per_protocol) is None:
        return {}
    bootstrap = Bootstrap(trial, draws, np.random.default_rng(seed), analysis.shift)
    keys = analysis.effect_keys()
    with suppress(NeedsModel):
        return {
            row: Inverted(own, *possible_range(keys[row], trial), bootstrap.df[None])
            for row, own in enumerate(analysis.by_randomisation(bootstrap))
            if isinstance(own, Quotient) and estimand_of(keys[row]).is_itt
        }
    return {}


def _by_cox(analysis: Analysis, key: dict[str, Any], draws: int, seed: int) -> Iterator[Any]:
    """The model has no hazard ratio between whole arms."""
    arm = analysis.trial.arms.index(key["treatment"])
    for name, trial in ((ITT.name, analysis.trial), (PER_PROTOCOL, analysis.trial.per_protocol)):
        if trial is None or key["reference"] != trial.arms[0]:
            continue
        found = log_hazard_ratio(trial, arm, bool(trial.covariate_names))
        if np.isfinite(found.se):
            # Evenly spaced, since Monte Carlo error could otherwise decide a close verdict.
            t = stdtrit(found.df, np.linspace(0, 1, draws).clip(0.5 / draws, 1 - 0.5 / draws))
            t = np.random.default_rng(seed).permutation(t)
            ratios = np.exp(found.value + found.se * np.append(0, t))
            own = Inverted(Quotient(ratios, np.ones(draws + 1), is_ratio=True), 0.0, df=found.df)
            yield key | {"estimand": name, "view": _COX}, own


def stored(analysis: Analysis, theta: Any, draws: int, seed: int) -> dict[str, Further]:
    """For `Record.further`: what the table needs beyond the effects."""
    if (margin := analysis.margin) is None:
        return {}
    keys, rows = analysis.effect_keys(), list[tuple[dict[str, Any], Inverted]]()
    judged = {row: key for row, key in enumerate(keys) if _judged(key, margin)}
    for key in filter(is_target, judged.values()):
        if key["scale"] == HAZARD_RATIO:
            rows += _by_cox(analysis, key, draws, seed)
    has_itt = any(estimand_of(key).is_itt for key in judged.values())
    adherent = _among_adherers(analysis, draws, seed) if has_itt else {}
    named = {"estimand": PER_PROTOCOL, "view": "not causal"}
    rows += [(keys[row] | named, own) for row, own in adherent.items() if row in judged]
    inverted = {row: own for row, (_, own) in enumerate(rows)}
    row_keys = [key | {"uncorrected": ""} for key, _ in rows]
    return {COMPARISONS: Further(row_keys, np.zeros((0, len(rows))), inverted)}


def _from_bounds(key: dict[str, Any], prob: float) -> dict[str, Any]:
    if bounds.BOUNDS not in key:
        return {"view": _NO_BOUNDS}
    lower, upper = bounds.interval(key, prob)
    return {"view": _BY_BOUNDS, "lower": lower, "upper": upper}


def _row(key: dict[str, Any], own: Inverted, margin: Margin, prob: float) -> dict[str, Any]:
    above = own.quotient.above(margin.boundary(key))
    chance = 1 - above if margin.higher_is_worse else above
    return key | summaries([own], prob).iloc[0].to_dict() | {"p_non_inferior": chance}


def table(
    effects: Further, others: Further | None, margin: Margin, robust: bool, prob: float
) -> pd.DataFrame:
    """`others` is absent from a fit that was saved before format 3."""
    others = others or effects.subset([])
    rows = []
    for row, key in enumerate(effects.keys):
        if not _judged(key, margin) or not (is_target(key) or estimand_of(key).is_itt):
            continue
        if is_target(key) and key["basis"] != IDENTIFIED:
            rows.append(key | _from_bounds(key, prob))
        elif (own := effects.at(row, robust)) is not None:
            view = {"view": NAMES[is_randomisation_based(key, robust)]}
            rows.append(_row(key, own, margin, prob) | view)
    rows += [_row(others.keys[row], own, margin, prob) for row, own in others.inverted.items()]
    for key in rows:
        key |= {"margin": margin.boundary(key), "shown": "lower" in key and margin.is_met_by(key)}
    columns = ("estimand", "treatment", "reference", "time", "scale", "mean", "median", "sd")
    return key_frame(
        rows, (*columns, "lower", "upper", "p_non_inferior", "margin", "shown", "view")
    )


def verdict(rows: list[dict[str, Any]]) -> str:
    """For the rows of one comparison: a clause such as "was shown for the CACE, but not ..."."""
    lists: dict[bool, list[str]] = {True: [], False: []}
    asides = {_BY_BOUNDS: " (judged by its bounds)", _NO_BOUNDS: " (which is not identified)"}
    for row in rows:
        name = _NAMES.get(row["estimand"], f"for the {row['estimand']}")
        lists[row["shown"]].append(name + asides.get(row["view"], ""))
    shown, unshown = listed(lists[True]), listed(lists[False], "or")
    clause = f"was shown {shown}" + f", but not {unshown}" * bool(unshown)
    judged = {row["estimand"] for row in rows}
    lacks = "; it could not be judged per protocol" * (
        ITT.name in judged and PER_PROTOCOL not in judged
    )
    return (clause if shown else f"was not shown {unshown}") + lacks


def comparisons(rows: list[dict[str, Any]]) -> list[list[dict[str, Any]]]:
    """The table's rows, for each pair of arms and each time."""
    found: dict[tuple[Any, ...], list[dict[str, Any]]] = {}
    for row in rows:
        found.setdefault((row["treatment"], row["reference"], row["time"]), []).append(row)
    return list(found.values())
