"""One fit's report, for a chief investigator first and a statistical reviewer last."""

from collections.abc import Iterator

from cace_pymc.results.document import Block
from cace_pymc.results.report import (
    answer,
    appendix,
    estimand,
    further,
    heterogeneity,
    margins,
    people,
    tipping,
)
from cace_pymc.results.report.main_table import main_table
from cace_pymc.results.report.prose import methods_paragraph
from cace_pymc.results.report.reported import Reported


def sections(r: Reported, sweeps: tipping.Sweeps) -> Iterator[Block]:
    yield Block("heading", "The answer")
    yield from answer.section(r)
    yield Block("heading", "Participants")
    yield people.flow(r)
    yield from people.baseline([r])
    yield Block("heading", "Effects")
    yield main_table([r])
    yield from further.other_effects(r, "Further effects.")
    yield from further.figures(r)
    yield from margins.table(r)
    yield from heterogeneity.section(r)
    yield Block("heading", "What was estimated")
    yield from estimand.section(r)
    if sweeps:
        yield Block("heading", "Sensitivity analyses")
        yield from tipping.section(r, sweeps)
    yield Block("heading", "Methods paragraph, to adapt")
    yield Block("text", methods_paragraph(r.record, r.prob))
    yield Block("appendix", "Appendix")
    yield from appendix.section(r)
