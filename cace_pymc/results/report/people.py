"""Who was in the trial: the flow diagram, and baseline characteristics."""

from collections.abc import Iterator, Sequence
from typing import Any

from cace_pymc.data.baseline import from_terms
from cace_pymc.results.document import Block, image, text_table
from cace_pymc.results.plots.flow import diagram
from cace_pymc.results.report import conduct, together
from cace_pymc.results.report.reported import Reported
from cace_pymc.results.report.rounding import WITHHELD, count, decimals_for, mean_and_sd, percent
from cace_pymc.results.small_cells import ANY_RECEIPT, NOTE
from cace_pymc.words import capitalised, counted

_MOST_VISITS = 6
_OF_SURVIVAL = {"alive": "Survived", "dead": "Died", "unknown": "Survival not known"}
_TREATED, _UNTREATED, _UNKNOWN = "treated", "none", "unknown"


def _amount(r: Reported, is_enough: bool) -> str:
    side = "at least" if is_enough else "under"
    return f"{r.account.columns['received']} {side} {conduct.cut_off(r)}"


def _received(r: Reported, took: str) -> str:
    if took == ANY_RECEIPT:
        return f"{'Survival' if r.account.is_truncated else 'Receipt'} is withheld"
    if r.account.is_truncated:
        return _OF_SURVIVAL[took]
    if took == _UNKNOWN:
        return "Receipt not known"
    if r.conduct["threshold"] is not None:
        which = f" ({r.arm(took)})" * (took != _UNTREATED and len(r.arms) > 2)
        return capitalised(_amount(r, took != _UNTREATED)) + which
    if took == _UNTREATED:
        return (
            "Did not receive the treatment"
            if r.conduct["receipt_is_yes_or_no"]
            else "Received no treatment"
        )
    if r.account.doses:
        return f"Received {took}"
    is_plain = len(r.arms) == 2 and (r.conduct["receipt_is_yes_or_no"] or r.arm(took) != took)
    return "Received the treatment" if is_plain else f"Received {r.arm(took)}"


def _receipt(r: Reported, rows: list[dict[str, Any]]) -> list[str]:
    if not r.is_repeated:
        rows = sorted(rows, key=lambda row: (_UNTREATED, _UNKNOWN).count(row["received"]))
        return [f"{_received(r, row['received'])}: {row['n']:,}" for row in rows]
    (treated, unknown), *others = {(row["n_treated"], row["n_unknown_receipt"]) for row in rows}
    if not others and treated is not None and not r.conduct["receipt_varies"]:
        people = {
            _TREATED: treated,
            _UNTREATED: rows[0]["n"] - treated - unknown,
            _UNKNOWN: unknown,
        }
        return [f"{_received(r, took)}: {n:,}" for took, n in people.items() if n]
    taking = "Treated" if r.conduct["threshold"] is None else capitalised(_amount(r, True))
    return [
        f"{taking} {r.when(row['time'])}: {count(row['n_treated'])}"
        + f" (not known: {count(row['n_unknown_receipt'])})" * bool(row["n_unknown_receipt"])
        for row in rows
    ]


def _follow_up(r: Reported, rows: list[dict[str, Any]]) -> list[str]:
    if r.is_repeated:
        return [f"Outcome {r.when(row['time'])}: {row['n_outcome']:,}" for row in rows]
    n, seen = (sum(row[name] for row in rows) for name in ("n", "n_outcome"))
    if r.account.is_truncated:
        if any(row["received"] == ANY_RECEIPT for row in rows):
            return [f"Outcome recorded: {seen:,}"]
        alive = sum(row["n"] for row in rows if row["received"] == "alive")
        return [f"Outcome recorded: {seen:,}", f"Alive with no outcome: {alive - seen:,}"]
    if not r.account.is_timed:
        done = "recorded or imputed" if r.account.imputations and seen == n else "recorded"
        return [
            f"Outcome {done}: {seen:,}",
            *[f"Outcome missing: {n - seen:,}"] * ("or " not in done),
        ]

    def total(name: str) -> int | None:
        parts = [row[name] for row in rows if row["n_outcome"]]
        return None if None in parts else sum(parts)

    lines = [f"Had the event: {count(total('events'))}"]
    if r.account.competing:
        lines.append(f"Had a competing event: {count(total('competing'))}")
    lines.append(f"Censored: {count(total('censored'))}")
    if early := r.conduct["censored_early"]:
        until = r.when(early["until"]).removeprefix("by ")
        lines.append(f"(before {until}: {count(early['by_arm'][rows[0]['arm']])})")
    return lines + [f"No follow-up: {n - seen:,}"] * (n > seen)


def _size(r: Reported, people: int, arm: str | None = None) -> str:
    if (clusters := conduct.randomised_clusters(r)) is None:
        return f"{people:,}"
    number = clusters["number"] if arm is None else clusters["by_arm"][arm]
    return f"{counted(number, 'cluster')}, {counted(people, 'participant')}"


def stages(r: Reported) -> list[list[list[str]]]:
    """(arm, stage, line)."""
    found = []
    for arm in r.arms:
        rows = [row for row in r.account.flow if row["arm"] == arm]
        rows = [rows[0], rows[-1]] if r.is_repeated and len(rows) > _MOST_VISITS else rows
        size = _size(r, conduct.allocated(r, arm), arm)
        allocation = [f"Allocated to {r.arm(arm)}: {size}"]
        found.append([allocation, _receipt(r, rows), _follow_up(r, rows), [f"Analysed: {size}"]])
    return found


def _where(r: Reported) -> str:
    return f", in the records in which {conduct.subset(r)}" * bool(conduct.subset(r))


def _largest_first(reported: Sequence[Reported]) -> list[Reported]:
    return sorted(reported, key=lambda r: -r.account.participants)


def flow(r: Reported, whose: str = "") -> Block:
    caption = (
        f"Participant flow{whose}{_where(r)}. Everyone shown was analysed; those with no outcome "
        "inform "
        f"{'survival' if r.account.is_truncated else 'compliance'}. Anyone who was randomised but "
        "is not in the data is not shown."
    )
    return image(diagram(f"Randomised: {_size(r, r.account.participants)}", stages(r)), caption)


def flows(reported: Sequence[Reported]) -> Iterator[Block]:
    """One for each set of people and definition of receipt."""
    drawn = []
    for r in _largest_first(reported):
        if (before_follow_up := [arm[:2] for arm in stages(r)]) not in drawn:
            drawn.append(before_follow_up)
            yield flow(r, f" for {r.title}" * (len(reported) > 1))


def follow_up(reported: Sequence[Reported]) -> Block:
    def say(r: Reported) -> str:
        return " ".join(filter(None, (conduct.missing(r), conduct.correlation(r))))

    if len(reported) == 1:
        return Block("text", say(reported[0]))
    return Block("bullets", list(together.said(reported, say)))


def _characteristic(r: Reported, row: dict[str, Any], groups: list[dict[str, Any]]) -> list[str]:
    label = r.names.of(row["name"])
    if row["level"] is None:
        decimals = decimals_for(max((sd or 0 for _, sd in row["cells"]), default=0), 3)
        hides = NOTE in r.account.notes
        return [
            f"{label.heading}, mean (SD)",
            *(
                WITHHELD if m is None and hides else mean_and_sd(m, sd, decimals)
                for m, sd in row["cells"]
            ),
        ]
    pairs = zip(row["cells"], groups, strict=True)
    cells = [
        WITHHELD if n is None else f"{n:,.0f} ({percent(n / group['n'])})" for (n,), group in pairs
    ]
    return [f"{label.name}: {row['level']}", *cells]


def _group(r: Reported, group: dict[str, Any]) -> str:
    took = group["received"]
    if r.conduct["threshold"] is not None and took in ("treated", "untreated"):
        took = _amount(r, took == "treated")
    return ", ".join(filter(None, (r.arm(group["arm"]), took))) + f" (n = {group['n']:,})"


def baseline(reported: Sequence[Reported], by_receipt: bool) -> Iterator[Block]:
    """By the largest analysis's arms and receipt, with the rows of all that share them."""
    found = []
    for each in _largest_first(reported):
        if each.account.baseline:
            found.append((each, each.account.baseline))
        elif each.analysis is not None:
            found.append((each, from_terms(each.analysis.trial)))
    if not (found := [(each, own) for each, own in found if own["rows"]]):
        text = "There is no baseline table, because there are no covariates to show."
        yield from [Block("text", text)] * (not by_receipt)
        return
    r, first = found[0]
    chosen = [group for group in first["groups"] if bool(group["received"]) == by_receipt]
    rows: dict[tuple[Any, ...], list[str]] = {}
    for each, own in found:
        if all(group in own["groups"] for group in chosen):
            places = [0, *(1 + own["groups"].index(group) for group in chosen)]
            for row in own["rows"]:
                cells = _characteristic(each, row, own["groups"])
                rows.setdefault((row["name"], row["level"]), [cells[place] for place in places])
    by, note = "arm", ""
    if by_receipt:
        by = "survival" if r.account.is_truncated else "treatment received"
        note = "These groups were not randomised, so they need not be alike. "
    note += "The figures are not weighted." * ("weights" in r.account.columns)
    if any((row["name"], row["level"]) not in rows for _, own in found for row in own["rows"]):
        note += " Covariates that were used only in other groups of people are not shown."
    if chosen:
        columns = ["", *(_group(r, group) for group in chosen)]
        caption = f"Baseline characteristics by {by}{_where(r)}."
        yield text_table(columns, list(rows.values()), caption, note.strip())
