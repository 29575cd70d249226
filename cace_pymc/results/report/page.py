"""A report's sections in order, for a chief investigator first and a statistical reviewer last."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from cace_pymc.results.document import Block, image
from cace_pymc.results.report import (
    answer,
    appendix,
    estimand,
    further,
    heterogeneity,
    margins,
    methods,
    people,
    side_by_side,
    tipping,
)
from cace_pymc.results.report.forest import across_outcomes
from cace_pymc.results.report.main_table import main_table
from cace_pymc.results.report.reported import Reported
from cace_pymc.results.report.style import FULL


class Analysis(NamedTuple):
    reported: Reported
    sweeps: tipping.Sweeps
    subgroups: Sequence[Reported] = ()
    """A plan's further fits of this outcome."""
    role: str | None = None


def _forest(reported: Sequence[Reported]) -> Block:
    intervals = f"with {reported[0].level} credible intervals"
    caption = f"The main effects, {intervals}."
    if len(reported) > 1:
        caption = (
            f"Effects on each outcome, on its own scale, {intervals}. No interval allows for "
            "their number."
        )
    return image(across_outcomes(reported), caption)


def _beyond_the_main_effects(analysis: Analysis, is_full: bool) -> Iterator[Block]:
    r = analysis.reported
    if is_full:
        yield from further.other_effects(r, f"Further effects on {r.title}.")
        yield from further.figures(r)
    yield from margins.table(r)
    yield from heterogeneity.section(r, is_full)
    for within in analysis.subgroups:
        yield from heterogeneity.subgroups(within, is_full)
        if answer.verdict(within).kind == "alert" or set(answer.reasons(within)) - set(
            answer.reasons(r)
        ):
            yield from answer.verdicts([within])


def _sensitivity(analyses: Sequence[Analysis], is_full: bool) -> Iterator[Block]:
    swept = [own for own in analyses if own.sweeps]
    yield from [Block("heading", "Sensitivity analyses")] * bool(swept)
    for r, sweeps, *_ in swept:
        if len(analyses) == 1:
            yield from tipping.section(r, sweeps, True) if is_full else tipping.in_brief(r, sweeps)
            continue
        yield Block("subheading", r.title)
        yield from tipping.in_brief(r, sweeps)
        if is_full:
            yield from (own for own in tipping.section(r, sweeps, False) if own.kind == "table")


def sections(
    analyses: Sequence[Analysis],
    length: str,
    tables: Sequence[Block] = (),
    record: Block | None = None,
) -> Iterator[Block]:
    """A plan gives its own `tables` of effects, and the `record` of what it was made from."""
    reported, is_full = [own.reported for own in analyses], length == FULL
    yield from [Block("contents", None)] * (is_full and record is not None)
    yield Block("heading", "The answer")
    yield from answer.section(reported, [own.role for own in analyses])
    yield Block("heading", "Participants")
    yield from islice(people.flows(reported), None if is_full else 1)
    yield people.follow_up(reported)
    for by_receipt in (False, True)[: 1 + is_full]:
        yield from people.baseline(reported, by_receipt)
    yield Block("heading", "Effects")
    yield from tables or [main_table(reported)]
    yield _forest(reported)
    yield from side_by_side.section(reported)
    for analysis in analyses:
        blocks = list(_beyond_the_main_effects(analysis, is_full))
        if blocks and is_full and len(analyses) > 1:
            yield Block("heading", f"More on {analysis.reported.title}")
        yield from blocks
    yield Block("heading", "What was estimated")
    yield from estimand.section(reported, is_full)
    yield from _sensitivity(analyses, is_full)
    yield Block("heading", "Methods paragraph, to adapt")
    yield from methods.section(reported)
    if record is not None:
        yield from (Block("heading", "Record of the analysis"), record)
    if is_full:
        yield Block("appendix", "Appendix")
        yield from appendix.section(reported)
