"""Figures of the main effects, and the effects that the main table leaves out."""

from collections.abc import Iterator

import numpy as np

from cace_pymc.estimands.keys import estimand_of, is_main, scale_of
from cace_pymc.estimands.scales import DIFFERENCE
from cace_pymc.results.document import Block, image, text_table
from cace_pymc.results.plots.effects import drawn_scale
from cace_pymc.results.plots.style import literal
from cace_pymc.results.report.reported import Effect, Reported, footnotes
from cace_pymc.results.report.rounding import percent


def effect_name(r: Reported, effect: Effect) -> str:
    words = [estimand_of(effect).title]
    if len({(e["treatment"], e["reference"]) for e in r.effects}) > 1:
        words.append(f"of {r.arm(effect['treatment'])} against {r.arm(effect['reference'])}")
        if effect["stratum"] not in ("complier", "all"):
            words.append(f"in stratum {effect['stratum']}")
    if effect["group"] is not None:
        column = r.account.columns.get("effect_by") or r.account.columns.get("cluster", "group")
        words.append(f"for {column} = {effect['group']}")
    return " ".join([*words, r.when(effect["time"])]).strip()


def other_effects(r: Reported, caption: str) -> Iterator[Block]:
    """Subgroups have their own table."""
    chosen = [e for e in r.effects if not e["headline"] and (is_main(e) or scale_of(e).aside)]
    chosen = [e for e in chosen if e["group"] is None or "effect_by" not in r.account.columns]
    rows = [[effect_name(r, e), r.measure(e["scale"]), r.marked(e)] for e in chosen]
    if rows:
        columns = ["", "Measure", f"Estimate ({r.level} CrI)"]
        yield text_table(columns, rows, caption, footnotes(rows), left=2)


def _categories(r: Reported) -> Block:
    found, rows = r.fit.distributions(r.prob), []
    found = found[found["group"].isna()]
    for (treatment, value), own in found.groupby(["treatment", "value"], sort=False):
        by_curve = {row["curve"]: row for row in own.to_dict("records")}
        gap = {
            name: 100 * by_curve["difference"][name] for name in ("mean", "sd", "lower", "upper")
        }
        shares = [percent(by_curve[curve]["mean"]) for curve in ("reference", "treatment")]
        rows.append([r.arm(treatment), str(value), *shares, r.estimate(gap)])
    columns = ["Treatment", "Category", "Without it", "With it", "Difference, percentage points"]
    return text_table(columns, rows, "Compliers in each category.", left=2)


def figures(r: Reported) -> Iterator[Block]:
    from matplotlib.ticker import PercentFormatter

    fit, prob, scale = r.fit, r.prob, drawn_scale(r.fit).name
    if r.is_repeated:
        axes = fit.plot_effects_over_time(prob=prob)
        if not all(map(r.names.has, times := [row["time"] for row in r.account.flow])):
            times = []
        names = [literal(r.visit(time), 14, 3) for time in dict.fromkeys(times)]
        axes.set_xticks(axes.get_xticks(), names or axes.get_xticklabels())
        yield r.figure(axes, f"Effects on {r.title} at each visit.", "y", scale)
    if r.account.doses:
        caption = (
            "The effect at each level of dose, among those who would take it. Randomisation gives "
            "only the slope of the straight line."
        )
        yield r.figure(fit.plot_dose_response(prob=prob), caption, "y", DIFFERENCE.name)
    if r.analysis is not None and r.analysis.trial.family.has_profile:
        axes = fit.plot_distributions(prob=prob)
        for ax in np.ravel(axes) if r.account.is_timed or r.account.categories else ():
            ax.yaxis.set_major_formatter(PercentFormatter(1))
        yield image(axes, f"{r.title} in compliers, under each treatment.")
        if r.account.categories:
            yield _categories(r)
    if "effect_by" not in r.account.columns and any(effect["group"] for effect in r.effects):
        axes = fit.plot_effects(prob=prob, classical=False)
        yield r.figure(axes, "Each cluster's CACE.", "x", scale)
