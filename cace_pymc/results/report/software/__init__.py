"""The appendix's code for R and Stata, with the number that it should give."""

import math
from collections.abc import Iterator, Sequence

from cace_pymc.results.document import Block
from cace_pymc.results.report.reported import Reported
from cace_pymc.results.report.side_by_side import compared
from cace_pymc.results.report.software import r as in_r
from cace_pymc.results.report.software import stata
from cace_pymc.results.report.software.recipe import Recipe

_PREAMBLE = (
    "The R code takes your file as a data frame called trial, and the Stata commands take it as "
    "the data in memory. Both need a missing value to be missing, and a labelled code to be its "
    "label as text. If the number of participants differs, see how the data were read. A risk is a "
    "proportion here. In R, first define this function."
)


def recipes(r: Reported) -> list[Recipe]:
    """A fit that was saved before format 3 has none, since it does not say how it was read."""
    if r.analysis is None or not (trial := r.analysis.trial).reading:
        return []
    found = [Recipe(trial, trial.arms.index(lead["treatment"]), own) for lead, own in compared(r)]
    return [recipe for recipe in found if math.isfinite(recipe.expected["se"])]


def _what_it_gives(r: Reported, recipe: Recipe) -> str:
    what, trial = "the ITT effect by least squares", recipe.trial
    if recipe.standard.cox:
        what = "the ITT hazard ratio by Cox's model"
    elif recipe.is_two_stage:
        what = "the effect of treatment by two-stage least squares"
    elif r.account.is_truncated:
        what = "the difference among survivors, which is not causal, by least squares"
    arm = f" for {r.arm(trial.arms[recipe.arm])}" * (len(r.arms) > 2)
    when = f" {r.when(trial.visits[-1])}" if trial.visits else ""
    return (
        f"This gives {what}{arm}{when}. It should be {recipe.expected['estimate']:.5g}, from "
        f"{recipe.expected['n']:,} participants."
    )


def section(reported: Sequence[Reported]) -> Iterator[Block]:
    if not (every := [(r, recipe) for r in reported for recipe in recipes(r)]):
        return
    yield Block("subheading", "The nearest standard analysis, in R and Stata")
    yield from (Block("text", _PREAMBLE), Block("code", in_r.HELPER))
    for r, recipe in every:
        yield Block("text", f"{r.title}. " * (len(reported) > 1) + _what_it_gives(r, recipe))
        yield Block("code", ["# R", *in_r.code(recipe)])
        yield Block("code", ["* Stata", "preserve", *stata.code(recipe), "restore"])
