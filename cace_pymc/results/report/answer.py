"""The report's opening: what was found, what that assumes, and whether to believe it."""

from collections.abc import Iterator

from cace_pymc.estimands.keys import IDENTIFIED, estimand_of, is_lead, scale_of
from cace_pymc.results.bounds import BOUNDS
from cace_pymc.results.diagnostics import agreement
from cace_pymc.results.diagnostics.verdict import CAUTION, FAIL, SAMPLING_SCOPES, Finding
from cace_pymc.results.document import Block
from cace_pymc.results.report import margins
from cace_pymc.results.report.imprecision import first_stage_lines
from cace_pymc.results.report.reported import Effect, Reported
from cace_pymc.results.report.rounding import MINUS
from cace_pymc.results.tables.estimates import BASES, view_of

_MOST_SENTENCES = 4
_ABOUT_MEANS = ("mean", "uptake", "survival")


def _comparison(r: Reported, effect: Effect) -> str:
    name = r.outcome if r.is_one_column else "outcome"
    treatment, reference = (f'"{r.arm(effect[side])}"' for side in ("treatment", "reference"))
    centre, lower, upper = r.numbers(effect)
    scale, when = scale_of(effect), f" {r.when(effect['time'])}".rstrip()
    limits = f"{lower} to {upper}; {view_of(effect, r.record.robust)}"
    mean = f"the risk of {name} = {r.account.event}" if r.is_risk else f"mean {name}"
    mean += f" per unit of {r.account.exposure}" if r.account.exposure else ""
    if effect["mean"] is None or not effect["lower"] <= effect["mean"] <= effect["upper"]:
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
    """For each main CACE; of many visits, for the last."""
    caces = list(filter(is_lead, r.effects))
    if len(caces) > _MOST_SENTENCES:
        caces = [effect for effect in caces if effect["time"] == caces[-1]["time"]]
    who = "people who would take any of the treatment" if r.account.doses else "compliers"
    who, found = "always-survivors" if r.account.is_truncated else who, []
    for effect in (own for own in r.headlines if scale_of(own).is_of_risks):
        found.append(
            f'Survival differed by {r.estimate(effect)} percentage points, with "'
            f'{r.arm(effect["treatment"])}" against "{r.arm(effect["reference"])}".'
        )
    for cace in caces:
        if BOUNDS in cace:
            found.append(
                f"Among {who}, the design bounds the {r.measure(cace['scale']).lower()} from "
                "{} to {} ({level} confidence interval {} to {}).".format(
                    *r.bounds(cace), level=r.level
                )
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


def _of_checks(r: Reported) -> tuple[bool, str]:
    """Whether the predictive checks put the main effects in doubt, and what they found."""
    if isinstance(r.checks, str):
        return False, f"The model was not compared with the data: {r.checks}."
    flagged = r.checks[r.checks["flagged"]]
    if flagged.empty:
        return False, f"The model passes all {len(r.checks)} predictive checks."
    names = list(dict.fromkeys(flagged["statistic"]))
    text = (
        f"The model fails {len(flagged)} of {len(r.checks)} predictive checks "
        f"({'; '.join(names[:4])}{' and others' * (len(names) > 4)})"
    )
    if r.leans_on_model:
        return True, f"{text}, and these effects depend on it."
    text += ". The main effects do not depend on that model, but what is marked model-based does."
    if set(names) & set(_ABOUT_MEANS):
        text += " A misfit of means or uptake can also be a sign that an assumption is wrong."
    return False, text


def _reason(r: Reported, found: Finding) -> str:
    if found.check != agreement.CHECK:
        return f"{found.check[0].upper()}{found.check[1:]}: {found.finding}"
    return (
        f"The model disagrees with a comparison of the arms. {found.finding} Either could be "
        "wrong; the appendix names what could make each so."
    )


def verdict(r: Reported) -> list[Block]:
    """One verdict on the diagnostics and the predictive checks together, then its reasons."""
    failed, cautions = ([f for f in r.record.findings if f.status == s] for s in (FAIL, CAUTION))
    is_in_doubt, checks = _of_checks(r)
    is_clean = not isinstance(r.checks, str) and not r.checks["flagged"].any() and not cautions
    opening = "These results passed every check." if is_clean else "Usable, with reservations."
    if failed:
        opening = r.fit.diagnostics().verdict
    elif is_in_doubt:
        opening = "Treat these effects with caution."
    sampled = "The computation converged." * r.fit.diagnostics().converged
    text = " ".join(filter(None, (opening, sampled, checks)))
    reasons = [
        _reason(r, found)
        for found in failed + cautions
        if found.scope not in SAMPLING_SCOPES or found.status == CAUTION
    ]
    blocks = [Block("alert" if failed or is_in_doubt else "verdict", text)]
    return blocks + [Block("bullets", reasons)] * bool(reasons)


def section(r: Reported) -> list[Block]:
    names = "; ".join(item["assumption"].lower() for item in assumed(r))
    return [
        *(Block("text", sentence) for sentence in sentences(r)),
        *(Block("text", sentence) for sentence in margins.sentences(r)),
        *(Block("text", line) for line in first_stage_lines(r.record)),
        Block("text", f"This assumes: {names}."),
        *verdict(r),
    ]
