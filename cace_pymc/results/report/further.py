"""Figures of the main effects, and the effects that the main table leaves out."""

from collections.abc import Iterator

from cace_pymc.estimands.keys import estimand_of, is_main, scale_of
from cace_pymc.results.document import Block, image, text_table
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
    fit, prob = r.fit, r.prob
    if r.is_repeated:
        yield image(fit.plot_effects_over_time(prob=prob), "Effects at each visit.")
    if r.account.doses:
        caption = (
            "The effect at each level of dose, among those who would take it. Randomisation gives "
            "only the slope of the straight line."
        )
        yield image(fit.plot_dose_response(prob=prob), caption)
    if r.analysis is not None and r.analysis.trial.family.has_profile:
        yield image(fit.plot_distributions(prob=prob), "Compliers' outcomes under each treatment.")
        if r.account.categories:
            yield _categories(r)
    if "effect_by" not in r.account.columns and any(effect["group"] for effect in r.effects):
        yield image(fit.plot_effects(prob=prob, classical=False), "Each cluster's CACE.")
