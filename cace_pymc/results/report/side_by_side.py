"""Our estimates beside the usual simpler ones, and why they differ."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from cace_pymc.classical.standard import Standard, standard_analysis
from cace_pymc.classical.table import Row
from cace_pymc.estimands.keys import estimand_of, is_target, scale_of
from cace_pymc.estimands.kinds import CACE, ITT
from cace_pymc.randomisation.first_stage import UPTAKE
from cace_pymc.results.document import Block, text_table
from cace_pymc.results.report import margins
from cace_pymc.results.report.conduct import stage_of
from cace_pymc.results.report.reported import Effect, Reported, footnotes
from cace_pymc.results.report.rounding import fixed
from cace_pymc.results.report.together import paragraph
from cace_pymc.results.tables.first_stage import f_of
from cace_pymc.words import listed

_NONE = "\N{EN DASH}"


class Compared(NamedTuple):
    lead: Effect
    standard: Standard


def why_not(r: Reported) -> str:
    if r.account.imputations:
        return "The data are imputed sets, so no single regression is comparable."
    if r.analysis is None:
        return "Participants' data were left out, so no simpler estimate can be made."
    return "An ordinal outcome has no mean for least squares to compare." * bool(
        r.account.categories
    )


def compared(r: Reported) -> list[Compared]:
    """Each main effect against the control; of several visits or times, the last."""
    if why_not(r) or r.analysis is None:
        return []
    trial, found = r.analysis.trial, {}
    for lead in r.last_leads:
        if lead["reference"] == trial.arms[0] and lead["treatment"] not in found:
            arm = trial.arms.index(lead["treatment"])
            found[lead["treatment"]] = Compared(
                lead, standard_analysis(trial, arm, lead["time"], r.prob)
            )
    return list(found.values())


def _simple(r: Reported, row: Row | None, scale: str) -> str:
    if row is None or not math.isfinite(row["se"]):
        return _NONE
    return r.estimate(row | {"mean": row["estimate"], "sd": row["se"], "scale": scale})


def _rows(r: Reported, lead: Effect, standard: Standard, name: str) -> Iterator[list[str]]:
    def strength(measure: str) -> str:
        if (stage := stage_of(r, lead, measure)) is None:
            return _NONE
        return fixed(f_of(stage), int(f_of(stage) < 100))

    place = ("treatment", "reference", "time", "group")
    alike = [e for e in r.effects if all(e[part] == lead[part] for part in place)]
    itt = [r.marked(e) for e in alike if estimand_of(e).is_itt and e["scale"] == lead["scale"]]
    per_dose = [e for e in alike if is_target(e) and scale_of(e).is_per_dose]
    yield [
        name,
        itt[0] if itt else _NONE,
        margins.per_protocol(r, lead) or _simple(r, standard.per_protocol, lead["scale"]),
        _NONE if per_dose else _simple(r, standard.two_stage, lead["scale"]),
        r.marked(lead),
        strength(UPTAKE),
    ]
    for effect in per_dose:
        two_stage = _simple(r, standard.two_stage, effect["scale"])
        name = f"For each unit of {r.words['dose']}"
        yield [name, _NONE, _NONE, two_stage, r.marked(effect), strength("dose")]


def _another_method(r: Reported) -> str:
    """Empty if the CACE and 2SLS rest on the same assumptions."""
    if r.conduct["receipt_varies"] or not r.conduct["receipt_is_yes_or_no"]:
        return "Receipt is not a single yes or no for each person, so 2SLS does not apply."
    if any(standard.two_stage is None for _, standard in compared(r)):
        return "Some people took another arm's treatment, so 2SLS does not apply."
    if r.leans_on_model:
        return "The CACE is model-based, so unlike 2SLS it uses the outcome's shape and the priors."
    if r.account.assumes_ignorability:
        return "The CACE assumes principal ignorability, and 2SLS the exclusion restriction."
    if r.account.shared_priors:
        return "The CACE uses a prior, and 2SLS does not."
    if not any(own["assumption"] == "Exclusion restriction" for own in r.account.assumptions):
        return "The CACE lets the offer itself have an effect, and 2SLS does not."
    if r.account.exposure:
        return "The CACE compares events over total exposure, and 2SLS averages people's own rates."
    names = {own["assumption"] for own in r.account.assumptions}
    if "Shifted missing outcomes" in names:
        return "The CACE takes missing outcomes to be shifted, and 2SLS just leaves them out."
    if "Latent ignorability" in names:
        return "The CACE lets dropout depend on the compliance class, and 2SLS ignores dropout."
    return ""


def _has_gaps(r: Reported) -> bool:
    rows = r.account.flow
    return r.conduct["has_unknown_receipt"] or any(row["n_outcome"] < row["n"] for row in rows)


def _why_two_stage_differs(shown: Sequence[Reported]) -> str:
    alike = [r for r in shown if not _another_method(r)]
    is_adjusted = any(r.conduct["covariates"] or r.conduct["strata"] for r in alike)
    ways = [
        *["leaves out anyone whose outcome or receipt is missing"] * any(map(_has_gaps, alike)),
        *["adjusts by one regression for all arms"] * is_adjusted,
        *["takes any censoring to be unrelated to receipt"]
        * any(r.account.is_timed for r in alike),
        "has an interval that needs strong uptake",
    ]
    same = f"The CACE and 2SLS estimate the same thing, but 2SLS {listed(ways)}."
    return paragraph(shown, lambda r: _another_method(r) or same)


def _for_survivors(r: Reported, lead: Effect, standard: Standard) -> str:
    return (
        f"Among those who did survive, the difference in {r.outcome} was "
        f"{_simple(r, standard.itt, lead['scale'])}{r.unit(lead['scale'])}. That is not causal, "
        "since treatment can change who they are."
    )


def section(reported: Sequence[Reported]) -> Iterator[Block]:
    rows, shown = list[list[str]](), []
    for r in reported:
        for lead, standard in (every := compared(r)):
            if r.account.is_truncated:
                yield Block("text", _for_survivors(r, lead, standard))
                continue
            parts = r.title, r.arm(lead["treatment"]) * (len(every) > 1), r.when(lead["time"])
            rate = f"per unit of {r.account.exposure}" * bool(r.account.exposure)
            name = ", ".join(filter(None, (*parts, r.unit_of(lead["scale"]), rate)))
            rows += _rows(r, lead, standard, name)
        shown += [r] * bool(every and not r.account.is_truncated)
    if rows:
        columns = ["", ITT.name, "Per protocol", "2SLS", CACE.name, "First-stage F"]
        note = (
            f"Differences, with {reported[0].level} intervals. The ITT effect and the CACE are "
            "those of the main table. Per protocol and two-stage least squares (2SLS) are "
            "regressions of complete cases on any complete covariates and randomisation "
            "strata, with robust confidence intervals"
            + "; for a time to an event, of pseudo-values"
            * any(r.account.is_timed for r in shown)
            + ". For an outcome with a margin, per protocol is instead the one in the table of "
            "non-inferiority"
            * any(margins.per_protocol(r, lead) != "" for r in shown for lead in r.last_leads)
            + f". An F below 10 means weak uptake. {footnotes(rows)}"
        )
        yield text_table(columns, rows, "The estimates side by side.", note.strip())
        yield Block(
            "text",
            "The ITT effect is that of the offer, in everyone and whatever they took. "
            "Per protocol compares only the people who kept to their arm, and who need not be "
            f"alike, so it is not causal. {_why_two_stage_differs(shown)}",
        )
    if absent := paragraph(reported, why_not):
        yield Block("text", absent)
