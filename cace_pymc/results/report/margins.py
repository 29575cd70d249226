"""Non-inferiority in the report: a sentence, and a table."""

from collections.abc import Iterator
from typing import Any

from cace_pymc.estimands.keys import scale_of
from cace_pymc.results.account import records
from cace_pymc.results.document import Block, text_table
from cace_pymc.results.non_inferiority import PER_PROTOCOL, comparisons, verdict
from cace_pymc.results.report.reported import Reported
from cace_pymc.results.report.rounding import brief
from cace_pymc.results.wording import worse

_MOST_SENTENCES = 4


def _comparisons(r: Reported) -> list[list[dict[str, Any]]]:
    return [] if r.account.margin is None else comparisons(records(r.fit.non_inferiority(r.prob)))


def _margin(r: Reported, row: dict[str, Any]) -> str:
    title = scale_of(row).title.format(**r.words)
    size = brief(row["margin"] * r.factor(row["scale"])) + r.unit(row["scale"])
    return f"a {title[0].lower()}{title[1:]} of {size}"


def _which(r: Reported, row: dict[str, Any]) -> str:
    return f"{r.arm(row['treatment'])} to {r.arm(row['reference'])} {r.when(row['time'])}".strip()


def sentences(r: Reported) -> Iterator[str]:
    """Of many visits, for the last."""
    every = _comparisons(r)
    if len(every) > _MOST_SENTENCES:
        every = [rows for rows in every if rows[0]["time"] == every[-1][0]["time"]]
    for rows in every:
        yield (
            f"Taking {worse(r.account)} to be worse, and the margin to be {_margin(r, rows[0])}, "
            f"the non-inferiority of {_which(r, rows[0])} {verdict(rows)}."
        )


def method(r: Reported) -> str:
    return "".join(
        f"Non-inferiority was taken as shown if the {r.level} interval lay wholly on the better "
        f"side of the margin, {_margin(r, rows[0])}."
        for rows in _comparisons(r)[:1]
    )


def _interval(r: Reported, row: dict[str, Any]) -> str:
    if row["lower"] is None:
        return ""
    if row["sd"] is not None:
        return r.estimate(row)
    return "{1} to {2}".format(*r.numbers(row | {"sd": (row["upper"] - row["lower"]) / 4}))


def per_protocol(r: Reported, effect: dict[str, Any]) -> str:
    """The estimate that is judged beside this effect, if there is one."""
    place = ("treatment", "reference", "time", "scale")
    return "".join(
        _interval(r, row)
        for rows in _comparisons(r)
        for row in rows
        if row["estimand"] == PER_PROTOCOL and all(row[part] == effect[part] for part in place)
    )


def table(r: Reported) -> Iterator[Block]:
    rows = []
    for own in (every := _comparisons(r)):
        rows += [[_which(r, own[0])]] * (len(every) > 1)
        for row in own:
            name = f"{row['estimand'][0].upper()}{row['estimand'][1:]} ({row['view']})"
            rows.append([name, _interval(r, row), "Shown" if row["shown"] else "Not shown"])
    if rows:
        first = every[0][0]
        columns = ["", f"{r.measure(first['scale'])} ({r.level} interval)", "Non-inferiority"]
        note = (
            f"The margin is {_margin(r, first)}. Per protocol compares those who kept to their "
            "arm, who need not be alike."
        )
        yield text_table(columns, rows, f"Non-inferiority on {r.title}.", note)
