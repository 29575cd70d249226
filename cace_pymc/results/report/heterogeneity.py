"""The report's tables and figures of subgroups, of modifiers, and of a prior on the CACE."""

from collections.abc import Iterator

from cace_pymc.data.recorded import recorded_in
from cace_pymc.estimands.keys import IDENTIFIED
from cace_pymc.results.account import records
from cace_pymc.results.document import Block, image, text_table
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


def subgroups(r: Reported) -> Iterator[Block]:
    if (column := r.account.columns.get("effect_by")) is None:
        return
    found, rows = records(r.fit.subgroups(r.prob)), []
    caces = [row for row in found if row["estimand"] == "CACE"]
    for time, scale in dict.fromkeys((row["time"], row["scale"]) for row in caces):
        own = [row for row in found if (row["time"], row["scale"]) == (time, scale)]
        test = next(row["p_interaction"] for row in own if row["estimand"] == "CACE")
        title = f"{r.measure(scale)} {r.when(time)}".strip()
        rows.append([title + ("" if test is None else f"; test of no difference, {p_is(test)}")])
        for row in own:
            if row["estimand"] == DIFFERENCE:
                name = f"{row['group']} less {row['reference_group']}"
                rows.append([name, "", "", "", _cell(r, row)])
            elif row["estimand"] == "CACE":
                rows.append(_group_row(r, row, found))
    columns = [column, "Randomised (reference, treatment)", "Difference in uptake"]
    columns += [f"ITT ({r.level} CrI)", f"CACE ({r.level} CrI)"]
    yield text_table(columns, rows, f"{r.outcome}, by {column}.", footnotes(rows))
    yield image(r.fit.plot_subgroups(prob=r.prob), f"Effects on {r.outcome}, by {column}.")


def _group_row(r: Reported, cace: Effect, every: list[Effect]) -> list[str]:
    alike = [e for e in every if e["group"] == cace["group"] and e["time"] in (cace["time"], None)]
    uptake = [percent(e["mean"]) for e in alike if e["estimand"] == "uptake"]
    itt = [_cell(r, e) for e in alike if (e["estimand"], e["scale"]) == ("ITT", cace["scale"])]
    sizes = f"{count(cace['n_reference'])}, {count(cace['n_treatment'])}"
    return [cace["group"], sizes, "".join(uptake), "".join(itt), _cell(r, cace)]


def modifiers(r: Reported) -> Iterator[Block]:
    if MODIFIERS not in r.record.further:
        return
    rows, places = [], set()
    for row in records(r.fit.modifiers(r.prob)):
        if (place := _place(r, row)) not in places:
            places.add(place)
            test = row["p_interaction"]
            joint = "" if test is None else f"; test of no modification, {p_is(test)}"
            rows.append([f"{r.measure(row['scale'])} {place}".strip() + joint])
        rows.append([row["term"], _cell(r, row)])
    columns = ["Term", f"Change in the CACE per unit ({r.level} CrI)"]
    yield text_table(columns, rows, "How the CACE varies.", footnotes(rows))
    for column in recorded_in(r.analysis.trial).modifiers if r.analysis else ():
        figure = r.fit.plot_conditional_effects(column, prob=r.prob)
        yield image(figure, f"The CACE against {column}, with compliers' distribution beneath.")


def prior_and_data(r: Reported) -> Iterator[Block]:
    if DATA_ALONE not in r.record.further:
        return
    cells: dict[str, list[str]] = {}
    for row in records(r.fit.prior_and_data(r.prob)):
        shown = "" if row["lower"] is None else r.estimate(row | {"scale": "difference"})
        cells.setdefault(f"CACE {_place(r, row)}".strip(), []).append(shown)
    rows = [[name, *own] for name, own in cells.items()]
    columns = [r.measure("difference"), "Prior", "Data alone", "Together"]
    yield text_table(columns, rows, f"The prior and the data, with {r.level} intervals.")


def section(r: Reported) -> Iterator[Block]:
    for part in (prior_and_data, subgroups, modifiers):
        yield from part(r)
