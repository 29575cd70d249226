"""What went wrong in a study's replicates. Each replicate is a list of rows."""

from collections.abc import Iterator
from typing import Any

from cace_pymc.estimands.keys import EFFECT_KEYS
from cace_pymc.studies.replicate import failure, has_failed
from cace_pymc.studies.truths import Row, as_truths, unused

_ABSENT = "This trial's data show no such stratum, group or visit."


def _effects(rows: list[Row]) -> dict[tuple[Any, ...], Row]:
    fitted = [] if has_failed(rows) else [row for row in rows if row["method"] == "model"]
    return {tuple(row[name] for name in EFFECT_KEYS): row for row in fitted}


def with_absences(replicates: list[list[Row]]) -> list[list[Row]]:
    """Give each fit an empty row, with its reason, for every effect that only other fits have."""
    effects = [_effects(rows) for rows in replicates]
    keys = dict.fromkeys(key for own in effects for key in own)
    blanks = {key: failure(_ABSENT)[0] | dict(zip(EFFECT_KEYS, key, strict=True)) for key in keys}
    return [
        rows + [blank for key, blank in blanks.items() if own and key not in own]
        for rows, own in zip(replicates, effects, strict=True)
    ]


def problems_in(replicates: list[list[Row]], truth: Any) -> str:
    return " ".join([*_of_fits(replicates), *_of_truths(replicates, truth)])


def _of_fits(replicates: list[list[Row]]) -> Iterator[str]:
    fits = f"of {len(replicates)} fits"
    if failed := [rows[0]["problem"] for rows in replicates if has_failed(rows)]:
        yield f"{len(failed)} {fits} failed, the first with {failed[0]}"
    if unconverged := sum(rows[0]["converged"] is False for rows in replicates):
        yield (
            f"{unconverged} {fits} missed the convergence limits and are included; "
            "more draws would lessen that."
        )
    if lacking := sum(rows[-1]["problem"] == _ABSENT for rows in replicates):
        yield (
            f"{lacking} {fits} lack an effect that others have, because their data show no such "
            "stratum, group or visit. For that effect they count as failed."
        )


def _of_truths(replicates: list[list[Row]], truth: Any) -> Iterator[str]:
    if truth is not None and (idle := unused(as_truths(truth), replicates)):
        yield (
            f"No estimate was judged against the truth {idle[0]}. Its keys and their values must "
            "be those of a row of the study's table."
        )
    has_truth: dict[tuple[Any, ...], set[bool]] = {}
    for rows in replicates:
        for key, row in _effects(rows).items():
            if row["estimate"] is not None:
                has_truth.setdefault(key, set()).add(row["truth"] is not None)
    if mixed := [key for key, found in has_truth.items() if len(found) > 1]:
        effect = ", ".join(str(part) for part in mixed[0] if part is not None)
        yield (
            f"The effect ({effect}) has a true value in only some replicates, and its bias, RMSE "
            "and coverage rest on those alone."
        )
