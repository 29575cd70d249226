"""What was estimated, in the terms of ICH E9(R1), and what that rests on."""

from collections.abc import Iterator

from cace_pymc.estimands.keys import estimand_of, is_target
from cace_pymc.estimands.kinds import ITT
from cace_pymc.results.document import Block, text_table
from cace_pymc.results.report.answer import assumed
from cace_pymc.results.report.reported import Effect, Reported

_ABOUT_MISSING = ("missing", "latent ignorability", "dropout", "censoring")


def _sides(r: Reported) -> list[list[Effect]]:
    """The headline ITT effects, and the headline CACEs."""
    return [[e for e in r.headlines if estimand_of(e).is_itt], list(filter(is_target, r.headlines))]


def _attributes(r: Reported) -> list[list[str]]:
    account, pairs = r.account, dict.fromkeys((e["treatment"], e["reference"]) for e in r.headlines)
    arms = "; ".join(f'"{r.arm(one)}" against "{r.arm(other)}"' for one, other in pairs)
    variable = account.outcome + f" = {account.event}" * r.is_risk
    times = [
        r.when(time) for time in dict.fromkeys(e["time"] for e in r.headlines) if time is not None
    ]
    variable += f" ({'; '.join(times)})" * bool(times)
    measures = [
        "; ".join(dict.fromkeys(r.measure(e["scale"]) for e in effects)) for effects in _sides(r)
    ]
    receipt = account.columns.get("received") or account.columns.get("treated_at")
    event = "Not taking the treatment as assigned" + f", as recorded in {receipt}" * bool(receipt)
    gaps = [
        item["assumption"]
        for item in account.assumptions
        if any(word in item["assumption"].lower() for word in _ABOUT_MISSING)
    ]
    missing = "; ".join(gaps) or "No outcome is missing"
    return [
        ["Population", f"All {account.participants:,} randomised participants", account.population],
        ["Treatment conditions", f"The offer of {arms}", f"Taking {arms}"],
        ["Variable", variable, "The same"],
        ["Intercurrent event", event, "The same"],
        ["Strategy for it", "Treatment policy: it is ignored", account.strategy],
        ["Population-level summary", *measures],
        ["Missing data", missing, "The same"],
    ]


def section(r: Reported) -> Iterator[Block]:
    yield Block("text", r.account.estimand)
    columns = ["Attribute", ITT.title, estimand_of(next(filter(is_target, r.effects))).title]
    yield text_table(
        columns, _attributes(r), "The estimands, as ICH E9(R1) describes them.", left=3
    )
    rows = [
        [item["assumption"], item["statement"], "In part" if item["testable"] else "No"]
        for item in assumed(r)
    ]
    columns = ["Assumption", "Meaning", "Can the data check it?"]
    yield text_table(columns, rows, "What the effects rest on.", left=3)
