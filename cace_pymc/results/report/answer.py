"""The report's opening: what was found, what that assumes, and whether to believe it."""

from collections.abc import Iterator, Sequence
from itertools import chain

from cace_pymc.estimands.keys import IDENTIFIED, estimand_of, scale_of
from cace_pymc.results.bounds import BOUNDS
from cace_pymc.results.diagnostics import agreement
from cace_pymc.results.diagnostics.verdict import CAUTION, FAIL, SAMPLING_SCOPES, Finding
from cace_pymc.results.document import Block
from cace_pymc.results.report import conduct, margins, together
from cace_pymc.results.report.imprecision import first_stage_lines
from cace_pymc.results.report.reported import Effect, Reported
from cace_pymc.results.report.rounding import MINUS
from cace_pymc.results.tables.estimates import BASES, view_of
from cace_pymc.words import capitalised, uncapitalised

CANNOT_BE_CHECKED = (
    "The checks cover the computation, the strength of the design and the model's fit to the data. "
    "They cannot confirm the assumptions."
)
_ABOUT_MEANS = ("mean", "uptake", "survival")


def _comparison(r: Reported, effect: Effect) -> str:
    name = r.outcome if r.is_one_column else "outcome"
    treatment, reference = (f'"{r.arm(effect[side])}"' for side in ("treatment", "reference"))
    centre, lower, upper = r.numbers(effect)
    scale, when = scale_of(effect), f" {r.when(effect['time'])}".rstrip()
    limits = f"{lower} to {upper}; {view_of(effect, r.record.robust)}"
    mean = f"mean {name}"
    if r.is_risk:
        mean = f"the risk of {name}" + f" = {r.account.event}" * bool(r.account.event)
    mean += f" per unit of {r.account.exposure}" if r.account.exposure else ""
    least, most = scale.limits(effect["time"], r.is_risk)
    lowest, highest = max(least, effect["lower"]), min(most, effect["upper"])
    if effect["mean"] is None or not lowest <= effect["mean"] <= highest:
        return (
            f"the trial gives no usable estimate of the {scale.noun} for {mean}{when} ({r.level} "
            f"credible interval {limits})"
        )
    return scale.finding.format(
        **r.words,
        name=name,
        mean=mean,
        when=when,
        treatment=treatment,
        reference=reference,
        centre=centre,
        limits=limits,
        level=r.level,
        size=centre.lstrip(MINUS) + r.unit(scale.name),
        direction="higher" if effect["mean"] > scale.null else "lower",
    )


def _companions(r: Reported, cace: Effect) -> Iterator[str]:
    for other in r.effects:
        if any(other[name] != cace[name] for name in ("treatment", "reference", "time", "group")):
            continue
        scale = scale_of(other)
        if aside := estimand_of(other).aside if scale.is_main else scale.aside:
            estimate = r.estimate(other) + r.unit(scale.name)
            yield aside.format(**r.words, noun=scale.noun, estimate=estimate)


def sentences(r: Reported) -> list[str]:
    """For each main CACE; of several visits or times, for the last."""
    who = "people who would take any of the treatment" if r.account.doses else "compliers"
    who, found = "always-survivors" if r.account.is_truncated else who, []
    for effect in (own for own in r.headlines if scale_of(own).is_of_risks):
        found.append(
            f'Survival differed by {r.estimate(effect)} percentage points, with "'
            f'{r.arm(effect["treatment"])}" against "{r.arm(effect["reference"])}".'
        )
    for cace in r.last_leads:
        if BOUNDS in cace:
            low, high, *limits = r.bounds(cace)
            found.append(
                f"Among {who}, the design bounds the {scale_of(cace).noun} from {low} to {high}"
                f"{r.unit(cace['scale'])} ({r.level} confidence interval {' to '.join(limits)})."
            )
        parts = [f"Among {who}, {_comparison(r, cace)}."]
        parts += [] if cace["basis"] == IDENTIFIED else [BASES[cace["basis"]]]
        parts += [cace["extent"]] if cace.get("extent") else []
        found.append(" ".join([*parts, *_companions(r, cace)]))
    return found


def assumed(r: Reported) -> list[dict[str, str]]:
    """The assumptions that the main effects need."""
    unused = [] if r.leans_on_model else r.account.model_only
    return [item for item in r.account.assumptions if item["assumption"] not in unused]


def assumptions(reported: Sequence[Reported], opening: str) -> str:
    """Those of every analysis, and then those of some."""
    of_each = [[uncapitalised(item["assumption"]) for item in assumed(r)] for r in reported]
    by_outcomes: dict[str, list[str]] = {"": []}
    for name in dict.fromkeys(chain.from_iterable(of_each)):
        titles = [r.title for r, own in zip(reported, of_each, strict=True) if name in own]
        by_outcomes.setdefault(together.whose(titles, reported), []).append(name)
    return " ".join(
        f"{f'For {outcomes}, also' if outcomes else opening}: {'; '.join(names)}."
        for outcomes, names in by_outcomes.items()
    )


def _of_checks(r: Reported, is_alone: bool) -> tuple[bool, str]:
    """Whether the predictive checks put the main effects in doubt, and what they found."""
    if isinstance(r.checks, str):
        return False, f"This report has no table of predictive checks: {r.checks}."
    flagged = r.checks[r.checks["flagged"]]
    if flagged.empty:
        return (
            False,
            f"The model passes all {len(r.checks) if is_alone else 'its'} predictive checks.",
        )
    names = list(dict.fromkeys(flagged["statistic"]))
    text = (
        f"The model fails {len(flagged)} of {len(r.checks)} predictive checks "
        f"({'; '.join(map(r.names.in_term, names[:4]))}{' and others' * (len(names) > 4)})"
    )
    if r.leans_on_model:
        return True, f"{text}, and these effects depend on it."
    text += ". The main effects do not depend on that model, but what is marked model-based does."
    if set(names) & set(_ABOUT_MEANS):
        text += " A misfit of means or uptake can also be a sign that an assumption is wrong."
    return False, text


def _reason(r: Reported, found: Finding) -> str:
    finding = r.names.in_prose(found.finding)
    if found.check != agreement.CHECK:
        return f"{capitalised(found.check.replace('_', ' '))}: {finding}"
    return f"The model disagrees with a comparison of the arms. {finding} Either could be wrong."


def _findings(r: Reported, status: str) -> list[Finding]:
    return [found for found in r.record.findings if found.status == status]


def reasons(r: Reported) -> list[str]:
    return [
        _reason(r, found)
        for found in _findings(r, FAIL) + _findings(r, CAUTION)
        if found.scope not in SAMPLING_SCOPES or found.status == CAUTION
    ]


def verdict(r: Reported, is_alone: bool = True) -> Block:
    """One verdict on the diagnostics and the predictive checks together."""
    failed, cautions = _findings(r, FAIL), _findings(r, CAUTION)
    is_in_doubt, checks = _of_checks(r, is_alone)
    is_clean = not isinstance(r.checks, str) and not r.checks["flagged"].any() and not cautions
    opening = "The checks found no fault." if is_clean else "Usable, with reservations."
    if failed:
        opening = r.fit.diagnostics().verdict
    elif is_in_doubt:
        opening = "Treat these effects with caution."
    sampled = "The computation converged." * r.fit.diagnostics().converged
    text = " ".join(filter(None, (opening, sampled, checks)))
    return Block("alert" if failed or is_in_doubt else "verdict", text)


def verdicts(reported: Sequence[Reported]) -> Iterator[Block]:
    """Each verdict once, and then each reason once."""
    of_each = {r: verdict(r, len(reported) == 1) for r in reported}
    kinds = {text: kind for kind, text in of_each.values()}
    for text, titles in together.groups(reported, lambda r: of_each[r].content).items():
        outcomes = together.whose(titles, reported)
        yield Block(kinds[text], f"{capitalised(outcomes)}: " * bool(outcomes) + text)
    if lines := together.lines(reported, reasons):
        yield Block("bullets", lines)


def section(reported: Sequence[Reported], roles: Sequence[str | None]) -> Iterator[Block]:
    topics = conduct.randomisation, conduct.cluster_sizes, conduct.complier, conduct.share
    yield Block("text", together.paragraph(reported, *topics))
    for r, role in zip(reported, roles, strict=True):
        found = [*sentences(r), *margins.sentences(r)]
        if len(reported) == 1:
            yield from (Block("text", line) for line in found + first_stage_lines(r.record))
            continue
        yield Block("subheading", r.title + f" ({role} outcome)" * bool(role))
        yield Block("text", " ".join(found))
    yield from [Block("subheading", "Assumptions and checks")] * (len(reported) > 1)
    yield Block("text", f"{assumptions(reported, 'This assumes')} {CANNOT_BE_CHECKED}")
    yield from verdicts(reported)
