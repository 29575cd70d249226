"""What was estimated, in the terms of ICH E9(R1), and what that rests on."""

from collections.abc import Iterator, Sequence

from cace_pymc.estimands.keys import estimand_of, is_target
from cace_pymc.estimands.kinds import ITT, SURVIVAL
from cace_pymc.results.document import Block, text_table
from cace_pymc.results.report import conduct, together
from cace_pymc.results.report.answer import assumed
from cace_pymc.results.report.reported import Effect, Reported

_ABOUT_MISSING = ("missing", "latent ignorability", "dropout", "censoring", "imputation")
_SAME = "The same"


def _sides(r: Reported) -> list[list[Effect]]:
    """The headline ITT effects, and the headline CACEs."""
    return [[e for e in r.headlines if estimand_of(e).is_itt], list(filter(is_target, r.headlines))]


def _variable(r: Reported) -> str:
    times = dict.fromkeys(e["time"] for e in r.headlines if e["time"] is not None)
    return r.account.variable + f" ({'; '.join(map(r.when, times))})" * bool(times)


def _intercurrent_event(r: Reported) -> str:
    receipt = r.account.columns.get("received") or r.account.columns.get("treated_at")
    event = "Death" if r.account.is_truncated else "Not taking the treatment as assigned"
    if r.conduct["threshold"] is not None:
        return f"{event}, where taking it means {receipt} of at least {conduct.cut_off(r)}"
    return event + f", as recorded in {receipt}" * bool(receipt)


def _attributes(r: Reported) -> dict[str, list[str]]:
    """Of the effect in everyone, and of that in a stratum."""
    account, pairs = r.account, dict.fromkeys((e["treatment"], e["reference"]) for e in r.headlines)
    arms = "; ".join(f'"{r.arm(one)}" against "{r.arm(other)}"' for one, other in pairs)
    measures = [
        "; ".join(dict.fromkeys(r.measure(e["scale"]) for e in effects)) for effects in _sides(r)
    ]
    gaps = [
        item["assumption"]
        for item in account.assumptions
        if any(word in item["assumption"].lower() for word in _ABOUT_MISSING)
    ]
    found = {
        "Population": [f"All {account.participants:,} randomised participants", account.population],
        "Treatment conditions": [f"The offer of {arms}", f"Taking {arms}"],
        "Variable": [_variable(r), _SAME],
        "Intercurrent event": [_intercurrent_event(r), _SAME],
        "Strategy for it": ["Treatment policy: it is ignored", account.strategy],
        "Population-level summary": measures,
        "Missing data": ["; ".join(gaps) or "No outcome is missing", _SAME],
    }
    if subset := conduct.subset(r):
        found["Population"][0] += f" in the records in which {subset}"
    if account.is_truncated:
        found["Treatment conditions"][1] = _SAME
        found["Variable"] = ["Survival", _variable(r)]
        found["Intercurrent event"] = ["Not applicable", _intercurrent_event(r)]
        found["Strategy for it"][0] = "Not applicable"
    return found


def _estimands(reported: Sequence[Reported]) -> Block:
    """An attribute has one row, or one for each set of outcomes that share it."""
    attributes, rows = {r: _attributes(r) for r in reported}, []
    for name in attributes[reported[0]]:
        variants: dict[tuple[str, ...], list[str]] = {}
        for r, own in attributes.items():
            variants.setdefault(tuple(own[name]), []).append(r.title)
        if name == "Variable" and len(variants) > 1 and {own[1] for own in variants} == {_SAME}:
            rows.append([name, "; ".join(own[0] for own in variants), _SAME])
            continue
        for cells, titles in variants.items():
            outcomes = together.whose(titles, reported)
            rows.append([name + f", for {outcomes}" * bool(outcomes), *cells])
    in_everyone = dict.fromkeys(
        (SURVIVAL if r.account.is_truncated else ITT).title for r in reported
    )
    targets = dict.fromkeys(r.account.target.title for r in reported)
    columns = ["Attribute", " or ".join(in_everyone), " or ".join(targets)]
    return text_table(columns, rows, "The estimands, as ICH E9(R1) describes them.", left=3)


def _assumptions(reported: Sequence[Reported]) -> Block:
    found: dict[tuple[str, ...], list[str]] = {}
    for r in reported:
        for item in assumed(r):
            key = item["assumption"], r.names.in_prose(item["statement"]), item["testable"]
            found.setdefault(key, []).append(r.title)
    rows = []
    for (name, statement, is_testable), titles in found.items():
        outcomes = together.whose(titles, reported)
        name += f", for {outcomes}" * bool(outcomes)
        rows.append([name, statement, "In part" if is_testable else "No"])
    columns = ["Assumption", "Meaning", "Can the data check it?"]
    return text_table(columns, rows, "What the effects rest on.", left=3)


def section(reported: Sequence[Reported], is_full: bool) -> Iterator[Block]:
    if is_full:
        yield Block("text", together.paragraph(reported, lambda r: r.account.estimand))
        yield _estimands(reported)
    yield _assumptions(reported)
