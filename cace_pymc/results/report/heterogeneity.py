"""The report's tables and figures of subgroups, of modifiers, and of a prior on the CACE."""

from collections.abc import Iterator

import numpy as np

from cace_pymc.data.recorded import recorded_in
from cace_pymc.estimands.keys import IDENTIFIED, is_main
from cace_pymc.estimands.kinds import CACE, ITT
from cace_pymc.estimands.scales import DIFFERENCE as OF_MEANS
from cace_pymc.results.account import records
from cace_pymc.results.document import Block, text_table
from cace_pymc.results.plots.style import literal
from cace_pymc.results.priors.combination import DATA_ALONE
from cace_pymc.results.report.reported import Effect, Reported, footnotes
from cace_pymc.results.report.rounding import count, p_is, percent
from cace_pymc.results.tables.further import DIFFERENCE, MODIFIERS
from cace_pymc.results.views import NAMES


def _cell(r: Reported, row: Effect) -> str:
    return r.marked(row | {"basis": IDENTIFIED, "uncorrected": row["view"] == NAMES[False]})


def _place(r: Reported, row: Effect) -> str:
    """Which treatment and time, if the trial has several."""
    is_one = len({effect["treatment"] for effect in r.effects}) == 1
    return " ".join(filter(None, ["" if is_one else r.arm(row["treatment"]), r.when(row["time"])]))


def subgroups(r: Reported, has_figures: bool) -> Iterator[Block]:
    """Without figures, of the main scale at the last time alone."""
    if (column := r.account.columns.get("effect_by")) is None:
        return
    found, rows = records(r.fit.subgroups(r.prob)), []
    caces = [row for row in found if row["estimand"] == CACE.name]
    if not has_figures:
        caces = [row for row in caces if is_main(row) and row["time"] == caces[-1]["time"]]
    for time, scale in dict.fromkeys((row["time"], row["scale"]) for row in caces):
        own = [row for row in found if (row["time"], row["scale"]) == (time, scale)]
        test = next(row["p_interaction"] for row in own if row["estimand"] == CACE.name)
        title = f"{r.measure(scale)} {r.when(time)}".strip()
        rows.append([title + ("" if test is None else f"; test of no difference, {p_is(test)}")])
        for row in own:
            if row["estimand"] == DIFFERENCE:
                name = f"{row['group']} less {row['reference_group']}"
                rows.append([name, "", "", "", _cell(r, row)])
            elif row["estimand"] == CACE.name:
                rows.append(_group_row(r, row, found))
    columns = [column, "Randomised (reference, treatment)", "Difference in uptake"]
    columns += [f"ITT ({r.level} CrI)", f"CACE ({r.level} CrI)"]
    yield text_table(columns, rows, f"{r.title}, by {column}.", footnotes(rows))
    if has_figures:
        axes, scale = r.fit.plot_subgroups(prob=r.prob), r.last_leads[0]["scale"]
        yield r.figure(axes, f"Effects on {r.title}, by {column}.", "x", scale)


def _group_row(r: Reported, cace: Effect, every: list[Effect]) -> list[str]:
    alike = [e for e in every if e["group"] == cace["group"] and e["time"] in (cace["time"], None)]
    uptake = [percent(e["mean"]) for e in alike if e["estimand"] == "uptake"]
    itt = [_cell(r, e) for e in alike if (e["estimand"], e["scale"]) == (ITT.name, cace["scale"])]
    sizes = f"{count(cace['n_reference'])}, {count(cace['n_treatment'])}"
    return [cace["group"], sizes, "".join(uptake), "".join(itt), _cell(r, cace)]


def modifiers(r: Reported, has_figures: bool) -> Iterator[Block]:
    if MODIFIERS not in r.record.further:
        return
    rows, places = [], set()
    for row in records(r.fit.modifiers(r.prob)):
        if (place := _place(r, row)) not in places:
            places.add(place)
            test = row["p_interaction"]
            joint = "" if test is None else f"; test of no modification, {p_is(test)}"
            rows.append([f"{r.measure(row['scale'])} {place}".strip() + joint])
        slope = row | {"decimals": r.own_decimals(row)}
        rows.append([r.names.in_term(row["term"]), _cell(r, slope)])
    columns = ["Term", f"Change in the CACE per unit ({r.level} CrI)"]
    yield text_table(columns, rows, f"How the CACE on {r.title} varies.", footnotes(rows))
    for column in recorded_in(r.analysis.trial).modifiers if r.analysis and has_figures else ():
        axes, label = r.fit.plot_conditional_effects(column, prob=r.prob), r.names.of(column)
        for ax in np.ravel(axes):
            ax.set_xlabel(f"{literal(label.heading)}\n({r.level} pointwise intervals)")
        caption = f"The CACE against {label.name}, with compliers' distribution beneath."
        yield r.figure(axes, caption, "y", r.last_leads[0]["scale"])


def prior_and_data(r: Reported) -> Iterator[Block]:
    if DATA_ALONE not in r.record.further:
        return
    cells: dict[str, list[str]] = {}
    for row in records(r.fit.prior_and_data(r.prob)):
        shown = "" if row["lower"] is None else r.estimate(row | {"scale": OF_MEANS.name})
        cells.setdefault(f"CACE {_place(r, row)}".strip(), []).append(shown)
    rows = [[name, *own] for name, own in cells.items()]
    columns = [r.measure(OF_MEANS.name), "Prior", "Data alone", "Together"]
    yield text_table(
        columns, rows, f"The prior and the data on {r.title}, with {r.level} intervals."
    )


def section(r: Reported, has_figures: bool) -> Iterator[Block]:
    yield from prior_and_data(r)
    yield from subgroups(r, has_figures)
    yield from modifiers(r, has_figures)
