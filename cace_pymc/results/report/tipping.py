"""Sensitivity analyses in the report: a sentence, a table and a figure for each."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from cace_pymc.estimands.keys import scale_of
from cace_pymc.results.account import records
from cace_pymc.results.document import Block, text_table
from cace_pymc.results.report.further import effect_name
from cace_pymc.results.report.reported import Reported
from cace_pymc.results.report.rounding import brief
from cace_pymc.results.sweeps import Sensitivity, crossings, has_margin, is_conclusive, main_rows

Sweeps = Sequence[Sensitivity | str]
"""A string says why one of the usual analyses does not apply."""

TITLES = {
    "exclusion": ("The effect of the offer itself", "the offer's effect on non-compliers"),
    "missing_shift": ("Missing outcomes", "the shift in missing outcomes"),
    "threshold": ("The definition of compliance", "the least amount that counts as treated"),
    "received": ("The definition of compliance", "the column of receipt"),
    "association": (
        "The association between the compliances",
        "the association between the compliances",
    ),
    "survivor_gap": ("The survivor gap", "the survivor gap"),
}
_MOST_SERIES = 4


def _sentence(r: Reported, rows: list[dict[str, Any]], option: str | None, what: str) -> str:
    """`option` is None unless its settings are numbers, and `rows` are then in their order."""
    name, excludes = effect_name(r, rows[0]), partial(is_conclusive, prob=r.prob)
    null = brief(value) if (value := scale_of(rows[0]).null) else "zero"
    verbs = f"excludes {null}", f"includes {null}"
    if has_margin(rows[0]):
        verbs = "lies within the margin", "reaches beyond the margin"
    known = [row for row in rows if row["mean"] is not None] or rows[:1]
    low, high = (r.numbers(pick(known, key=lambda row: row["mean"] or 0))[0] for pick in (min, max))
    span = f"The {name} runs from {low} to {high}{r.unit(rows[0]['scale'])}."
    if option is None:
        excluding = sum(map(excludes, rows))
        return f"{span} Its {r.level} interval {verbs[0]} in {excluding} of {len(rows)} settings."
    points = [
        brief(point) for point in sorted(point for _, point in crossings(rows, option, r.prob))
    ]
    tried = f"from {brief(rows[0][option])} to {brief(rows[-1][option])}"
    if not points:
        verb = verbs[not excludes(rows[0])]
        return (
            f"{span} There is no tipping point: its {r.level} interval {verb} for every "
            f"value of {what} {tried}."
        )
    if option == "threshold":
        # Amounts come in steps, so there is nothing between two of them to interpolate.
        at = " or ".join(brief(row[option]) for row in rows if excludes(row))
        return (
            f"{span} The conclusion tips: of the values tried, {tried}, its {r.level} interval "
            f"{verbs[0]} only when {what} is {at}."
        )
    ranges = [f"below {points[0]}", *map("between {} and {}".format, points, points[1:])]
    ranges = [*ranges, f"above {points[-1]}"][not excludes(rows[0]) :: 2]
    sides = [row["p_positive"] > 0.5 for row in rows if excludes(row) and not has_margin(row)]
    opposed = " These are effects in opposite directions." * (len(set(sides)) > 1)
    tips = f"point is {points[0]}" if len(points) == 1 else f"points are {' and '.join(points)}"
    return (
        f"{span} The tipping {tips}: of the values tried, {tried}, its {r.level} interval "
        f"{verbs[0]} only while {what} is {' or '.join(ranges)}.{opposed}"
    )


def _one(r: Reported, sweep: Sensitivity, has_figure: bool) -> Iterator[Block]:
    numeric, (option, *others) = sweep._numeric_option(), sweep.attrs["options"]
    if sweep.attrs["prob"] != r.prob:
        raise ValueError(
            f"The sweep of {option} has prob={sweep.attrs['prob']}, and the report {r.prob}. Give "
            "both the same."
        )
    title, what = TITLES.get(option, (f"Other settings of {option}", option))
    yield Block("subheading", title)
    if about := sweep.attrs.get("about"):
        yield Block("text", r.names.in_prose(about))
    main = main_rows(sweep)
    series: dict[str, list[dict[str, Any]]] = {}
    for row in records(main.sort_values(option, kind="stable") if numeric else main):
        name = ", ".join([effect_name(r, row), *(f"{other} = {row[other]}" for other in others)])
        series.setdefault(name, []).append(row)
    most = _MOST_SERIES if has_figure else len(r.last_leads)
    names = (
        list(series)[-len(r.last_leads) :] if len(series) > most and not others else list(series)
    )
    for name in names:
        given = f"With {name.partition(', ')[2]}: " * bool(others)
        yield Block("text", given + _sentence(r, series[name], numeric, what))
    if warning := sweep.attrs.get("warning"):
        yield Block("alert", warning)
    cells: dict[Any, dict[str, str]] = {}
    for name in names:
        for row in series[name]:
            cells.setdefault(row[option], {})[name] = r.estimate(row)
    rows = [
        [
            brief(setting) if numeric else r.names.in_term(str(setting)),
            *(own.get(name, "") for name in names),
        ]
        for setting, own in cells.items()
    ]
    columns = [what[0].upper() + what[1:], *(f"{name} ({r.level} CrI)" for name in names)]
    note = f"{r.measure(main['scale'].iloc[0])}."
    caption = f"The {r.account.target.name} on {r.title} as {what} varies."
    yield text_table(columns, rows, caption, note)
    if numeric and has_figure:
        axes = sweep.plot_effects()
        axes.set_xlabel(columns[0].replace("$", r"\$"))
        yield r.figure(axes, caption, "y", main["scale"].iloc[0])


def in_brief(r: Reported, sweeps: Sweeps) -> Iterator[Block]:
    """The sentences alone."""
    lines, alerts = [], []
    for sweep in sweeps:
        if isinstance(sweep, str):
            lines.append(f"Not varied. {sweep}")
            continue
        title, *blocks = _one(r, sweep, False)
        lines.append(
            " ".join([f"{title.content}.", *(b.content for b in blocks if b.kind == "text")])
        )
        alerts += [block for block in blocks if block.kind == "alert"]
    yield from [Block("bullets", lines), *alerts]


def section(r: Reported, sweeps: Sweeps, has_figures: bool) -> Iterator[Block]:
    for sweep in sweeps:
        if not isinstance(sweep, str):
            yield from _one(r, sweep, has_figures)
    if skipped := [sweep for sweep in sweeps if isinstance(sweep, str)]:
        yield Block("subheading", "Not varied")
        yield Block("bullets", skipped)
