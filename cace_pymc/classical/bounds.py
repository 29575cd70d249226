"""What a binary outcome says about each effect when only the design's assumptions are made."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.classical.regions import identification_regions
from cace_pymc.classical.resampling import check_bootstrap, resample_totals
from cace_pymc.classical.response_types import (
    EITHER,
    ResponseTypes,
    enumerate_types,
    feasible_frequencies,
    sample_frequencies,
)
from cace_pymc.classical.sandwich import headcount, independent_units
from cace_pymc.classical.table import (
    Row,
    clustering,
    confounding,
    join_notes,
    left_out,
    require_design,
    weighting,
)
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.errors import DataError, check_prob
from cace_pymc.estimands.contrasts import Contrast

_ALL_TWO_ARM_STRATA = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
_ROUNDING = 1e-9
COLUMNS = [
    *("estimand", "treatment", "reference", "stratum", "time", "group", "scale"),
    *("lower", "upper", "ci_lower", "ci_upper", "note"),
]


def bounds(
    trial: Trial,
    strata_table: np.ndarray,
    contrasts: Sequence[Contrast],
    *,
    prob: Any = 0.95,
    bootstrap: int = 200,
    random_seed: int | None = 0,
) -> pd.DataFrame:
    """Cheng and Small's identification regions, under the exclusion restriction.

    `strata_table` (strata, arms) holds the treatment taken under each arm. `ci_lower` and
    `ci_upper` cover the whole region with probability `prob`, and are NaN if `bootstrap` is 0.
    Two arms add Balke and Pearl's bounds on the population effect as the row "ATE", and their
    instrument inequalities as `attrs["instrument_inequalities"]`.
    """
    check_prob(np.max(prob))
    check_bootstrap(bootstrap)
    table = np.asarray(strata_table)
    _check_table(trial, table, contrasts)
    _check_data(trial, table)
    samples, why_no_interval = _count_samples(trial, bootstrap, np.random.default_rng(random_seed))
    data_notes = _data_notes(trial, samples[0], bootstrap)

    def describe_regions(
        types: ResponseTypes, effects: np.ndarray, members: np.ndarray
    ) -> list[Row]:
        fitted, shifts = zip(*[feasible_frequencies(types, s) for s in samples], strict=True)
        notes = join_notes(_projection_note(np.array(shifts)), why_no_interval, data_notes)
        regions = identification_regions(types, np.array(fitted[:1]), effects, members)
        regions = regions.repeat(len(samples), axis=1)
        # No resample can change the interval of a region that is undefined or spans -1 to 1.
        narrow = np.ptp(regions[:, 0], axis=-1) < 2 - _ROUNDING
        regions[narrow, 1:] = identification_regions(
            types, np.array(fitted[1:]), effects[narrow], members[narrow]
        )
        return [limits(region, prob, notes) for region in regions]

    types = enumerate_types(table)
    when_assigned = np.take_along_axis(types.outcome, table[types.stratum], axis=1).T
    effects = np.array([when_assigned[c.arms[0]] - when_assigned[c.arms[1]] for c in contrasts])
    members = np.array([np.isin(types.stratum, c.members) for c in contrasts])
    found = describe_regions(types, effects, members)
    rows = [_keys(trial, c) | own for c, own in zip(contrasts, found, strict=True)]
    if len(trial.arms) != 2:
        return pd.DataFrame(rows, columns=COLUMNS)

    types = enumerate_types(_ALL_TWO_ARM_STRATA, every_treatment=True)
    effects = np.diff(types.outcome).T
    (population,) = describe_regions(types, effects, np.ones_like(effects))
    inequalities = _instrument_inequalities(samples[0])
    verdict = "hold" if inequalities["hold"] else "are violated"
    largest = inequalities["largest"]
    population["note"] = join_notes(
        "Balke-Pearl bounds on the effect of treating everyone, allowing defiers",
        f"the instrument inequalities {verdict} (largest sum {largest:.4f}, limit 1)",
        population["note"],
    )
    rows.append(_keys(trial, Contrast("ATE", 1, 0, "all", (), (1, 0))) | population)
    frame = pd.DataFrame(rows, columns=COLUMNS)
    frame.attrs["instrument_inequalities"] = inequalities
    return frame


def _check_table(trial: Trial, table: np.ndarray, contrasts: Sequence[Contrast]) -> None:
    arms = range(len(trial.arms))
    if table.shape[1:] != (len(arms),) or not np.isin(table, arms).all():
        raise ValueError("The strata table needs a column for each arm, holding indices of arms.")
    for contrast in contrasts:
        strata_exist = set(contrast.members) <= set(range(len(table)))
        if not (strata_exist and set(contrast.arms) <= set(arms)):
            raise ValueError(f"{contrast} names an arm or a stratum that does not exist.")


def _check_data(trial: Trial, table: np.ndarray) -> None:
    require_design(trial, repeated=False)
    if not trial.family.support.is_binary:
        raise DataError(
            f"Bounds need a binary outcome, and this one is modelled as {trial.family.name}. "
            "Dichotomise it at a threshold chosen in advance, or use classical()."
        )
    used = (trial.received != UNKNOWN) & (trial.counts > 0)
    if not np.any(used & trial.seen):
        raise DataError("Bounds need participants with both receipt and outcome recorded.")
    misfits = used & ~(table[:, trial.arm] == trial.received).any(axis=0)
    if misfits.any():
        raise DataError(f"No stratum takes the treatment recorded for {trial.name_rows(misfits)}.")


def _count_samples(
    trial: Trial, bootstrap: int, rng: np.random.Generator
) -> tuple[np.ndarray, str]:
    """The trial's counts followed by each resample's, and the reason if there can be none."""
    used = trial.received != UNKNOWN
    shape = len(trial.arms), len(trial.arms), 3
    result = np.where(trial.seen, trial.outcome, EITHER).astype(int)
    cell = np.ravel_multi_index((trial.arm, trial.received * used, result), shape)
    added = (cell[:, None] == np.arange(np.prod(shape))) & used[:, None]
    totals = np.bincount(cell, trial.allocation.mass * used, np.prod(shape)).reshape(1, *shape)
    if min(independent_units(trial, used & (trial.arm == arm)) for arm in range(shape[0])) < 2:
        unit = "participants" if trial.cluster is None else "clusters"
        return totals, f"no interval: an arm has fewer than two {unit}"
    resamples = resample_totals(trial, added, used, bootstrap, rng).reshape(bootstrap, *shape)
    return np.concatenate([totals, resamples]), ""


def _keys(trial: Trial, contrast: Contrast) -> Row:
    return {
        "estimand": contrast.estimand,
        "treatment": trial.arms[contrast.treatment],
        "reference": trial.arms[contrast.reference],
        "stratum": contrast.stratum,
        "time": None,
        "group": None,
        "scale": "difference",
    }


def limits(regions: np.ndarray, prob: Any, notes: str, most: float = 1.0) -> Row:
    """The trial's region, which comes first, and Horowitz and Manski's interval around it.

    Both ends move out by the least margin with which `prob` of the resamples' regions would cover
    the trial's. No effect can be further from zero than `most`. Several `prob` give several limits.
    """
    (lower, upper), resampled = regions[0], regions[1:]
    margin, note = np.nan * np.asarray(prob), ""
    if np.isnan(lower):
        note = "undefined: the data leave nobody in this stratum"
    elif len(resampled):
        shortfall = np.maximum(resampled[:, 0] - lower, upper - resampled[:, 1]).clip(min=0)
        if empty := int(np.isnan(shortfall).sum()):
            note = f"the stratum is empty in {empty:,} resamples, which count as not covering"
        margin = np.quantile(np.nan_to_num(shortfall, nan=2 * most), prob, method="higher")
        if upper - lower + margin.max() < _ROUNDING:
            margin, note = np.nan * margin, "no interval: the resamples do not vary"
    ci_lower, ci_upper = np.clip([lower - margin, upper + margin], -most, most)
    found = {"lower": lower, "upper": upper, "ci_lower": ci_lower, "ci_upper": ci_upper}
    return found | {"note": join_notes(note, notes)}


def _projection_note(shifts: np.ndarray) -> str:
    sample = (
        "the sample frequencies are impossible under the assumptions, so the most likely possible "
        f"ones were used (largest change {shifts[0]:.2g})"
    )
    moved = np.count_nonzero(shifts[1:])
    resamples = f"{moved:,} of {len(shifts) - 1:,} resamples were projected onto the assumptions"
    return join_notes(sample if shifts[0] else "", resamples if moved else "")


def _data_notes(trial: Trial, counts: np.ndarray, bootstrap: int) -> str:
    known = trial.received != UNKNOWN
    unseen = headcount(trial, known & ~trial.seen)
    blind = np.any((counts[..., EITHER] > 0) & (counts[..., :EITHER].sum(axis=-1) == 0))
    return join_notes(
        f"{unseen:,} outcomes taken as missing at random given arm and receipt" if unseen else "",
        "a combination of arm and receipt with no outcomes may have any risk" if blind else "",
        left_out(trial, ~known),
        confounding(trial),
        weighting(trial),
        clustering(trial, known) if bootstrap else "",
    )


def _instrument_inequalities(counts: np.ndarray) -> dict[str, Any]:
    """Pearl's condition: for each receipt d, the sum over y of max_z P(d, y | z) is at most 1."""
    joint = np.nan_to_num(sample_frequencies(counts)[..., :EITHER])
    untreated, treated = joint.max(axis=0).sum(axis=-1).tolist()
    largest = max(untreated, treated)
    hold = largest <= 1 + _ROUNDING
    return {"hold": hold, "largest": largest, "untreated": untreated, "treated": treated}
