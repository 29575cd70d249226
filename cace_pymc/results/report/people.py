"""Who was in the trial: the flow diagram, and baseline characteristics."""

from collections.abc import Iterator
from typing import Any

from cace_pymc.data.baseline import from_terms
from cace_pymc.results.document import Block, image, text_table
from cace_pymc.results.plots.flow import diagram
from cace_pymc.results.report.reported import Reported
from cace_pymc.results.report.rounding import WITHHELD, count, decimals_for, mean_and_sd, percent
from cace_pymc.results.small_cells import ANY_RECEIPT, NOTE

_MOST_VISITS = 6


def _received(r: Reported, row: dict[str, Any], arms: int) -> str:
    took = row["received"]
    if took == ANY_RECEIPT:
        return "Receipt is withheld"
    if took in ("none", "unknown"):
        return "Received no treatment" if took == "none" else "Receipt not known"
    if r.account.doses:
        return f"Received {took}"
    is_plain = arms == 2 and r.arm(took) != took
    return "Received treatment" if is_plain else f"Received {r.arm(took)}"


def stages(r: Reported) -> list[list[list[str]]]:
    """(arm, stage, line)."""
    arms, found = list(dict.fromkeys(row["arm"] for row in r.account.flow)), []
    for arm in arms:
        rows = [row for row in r.account.flow if row["arm"] == arm]
        if r.is_repeated:
            n = rows[0]["n"]
            rows = rows if len(rows) <= _MOST_VISITS else [rows[0], rows[-1]]
            received = [
                f"Treated {r.when(row['time'])}: {count(row['n_treated'])}"
                + f" (not known: {count(row['n_unknown_receipt'])})"
                * bool(row["n_unknown_receipt"])
                for row in rows
            ]
            followed = [f"Outcome {r.when(row['time'])}: {row['n_outcome']:,}" for row in rows]
        else:
            n, seen = (sum(row[name] for row in rows) for name in ("n", "n_outcome"))
            received = [f"{_received(r, row, len(arms))}: {row['n']:,}" for row in rows]
            followed = [f"Outcome recorded: {seen:,}", f"Outcome missing: {n - seen:,}"]
        found.append(
            [[f"Allocated to {r.arm(arm)}: {n:,}"], received, followed, [f"Analysed: {n:,}"]]
        )
    return found


def flow(r: Reported, whose: str = "") -> Block:
    caption = (
        f"Participant flow{whose}. Everyone in the data was analysed; those with no outcome inform "
        "compliance. Anyone who was randomised but is not in the data is not shown."
    )
    return image(diagram(f"Randomised: {r.account.participants:,}", stages(r)), caption)


def _characteristic(row: dict[str, Any], groups: list[dict[str, Any]], hides: bool) -> list[str]:
    if row["level"] is None:
        decimals = decimals_for(max((sd or 0 for _, sd in row["cells"]), default=0), 3)
        return [
            f"{row['name']}, mean (SD)",
            *(
                WITHHELD if m is None and hides else mean_and_sd(m, sd, decimals)
                for m, sd in row["cells"]
            ),
        ]
    pairs = zip(row["cells"], groups, strict=True)
    cells = [
        WITHHELD if n is None else f"{n:,.0f} ({percent(n / group['n'])})" for (n,), group in pairs
    ]
    return [f"{row['name']}: {row['level']}", *cells]


def baseline(reported: list[Reported]) -> Iterator[Block]:
    """By the first analysis's arms and receipt, with the covariates of all that share them."""
    r, found = reported[0], []
    for each in reported:
        if each.account.baseline:
            found.append(each.account.baseline)
        elif each.analysis is not None:
            found.append(from_terms(each.analysis.trial))
    if not any(own["rows"] for own in found):
        yield Block("text", "There is no baseline table, because there are no covariates to show.")
        return
    groups = next(own["groups"] for own in found if own["rows"])
    for by_receipt in (False, True):
        chosen = [group for group in groups if bool(group["received"]) == by_receipt]
        rows: dict[tuple[Any, ...], list[str]] = {}
        for own in (own for own in found if all(group in own["groups"] for group in chosen)):
            places = [0, *(1 + own["groups"].index(group) for group in chosen)]
            for row in own["rows"]:
                cells = _characteristic(row, own["groups"], NOTE in r.account.notes)
                rows.setdefault((row["name"], row["level"]), [cells[place] for place in places])
        columns = [
            ", ".join(filter(None, (r.arm(g["arm"]), g["received"]))) + f" (n = {g['n']:,})"
            for g in chosen
        ]
        caption = f"Baseline characteristics by {'treatment received' if by_receipt else 'arm'}."
        note = "People chose what to take, so these groups need not be alike. " * by_receipt
        note += "The figures are not weighted." * ("weights" in r.account.columns)
        if chosen:
            yield text_table(["", *columns], list(rows.values()), caption, note.strip())
