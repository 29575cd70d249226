"""Whether the model's effects agree with what randomisation alone implies."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from cace_pymc.estimands.keys import estimand_of, is_lead, is_main, is_target
from cace_pymc.randomisation.quotient import Quotient, QuotientOrReason
from cace_pymc.results.contract import Quantity
from cace_pymc.results.diagnostics.verdict import CAUTION, FAIL, NOT_RUN, Finding, judge
from cace_pymc.results.draws import label
from cace_pymc.results.further import Further
from cace_pymc.results.tables.summaries import is_constant
from cace_pymc.results.views import is_randomisation_based

CHECK = "agreement with the distribution-free CACE"
DISAGREEMENT_LEVELS = {CAUTION: 0.05, FAIL: 0.01}


class _Pair(NamedTuple):
    own: Quantity
    design: Quotient

    @property
    def z(self) -> float:
        own = self.own.draws
        if self.design.is_weak:
            # The ratio has no variance, so the model's estimate is put to the test of a - b p.
            tail = 0.5 / len(own)
            return abs(ndtri(np.clip(self.design.above(own.mean()), tail, 1 - tail)))
        other = self.design.draws
        # When the two are about equally precise, the difference of variances is mostly noise.
        variance = max(abs(other.var() - own.var()), other.var() / 4)
        return abs(own.mean() - other.mean()) / np.sqrt(variance)

    @property
    def is_due_to_prior(self) -> bool:
        """Whether the model is where the user's prior would take the other estimate."""
        if (prior := self.own.key.get("implied_prior")) is None:
            return False
        other, width = self.design.draws, (prior["upper"] - prior["lower"]) / (2 * ndtri(0.975))
        weight = other.var() / (other.var() + width**2)
        expected = weight * prior["median"] + (1 - weight) * np.median(other)
        gaps = abs(self.own.draws.mean() - np.array([expected, np.median(other)]))
        return bool(gaps[0] < min(gaps[1] / 2, other.std()))

    @property
    def in_words(self) -> str:
        if self.design.is_weak:
            return f"{self.design.estimate:.3g} (with few compliers)"
        return f"{self.design.draws.mean():.3g} (SE {self.design.draws.std():.2g})"


def agreement(
    effects: list[Quantity],
    design: list[QuotientOrReason],
    robust: bool,
    probe: str,
    left_out: list[str],
) -> Finding:
    """A Hausman comparison under the same covariates, strata and missing-data assumption.

    `probe` says how to examine the exclusion restriction in this model. `left_out` names the
    options that the model cannot use, and that `design` therefore lacks.
    """
    pairs = [
        _Pair(effect, other)
        for effect, other in zip(effects, design, strict=True)
        if is_main(effect.key) and (is_target(effect.key) or estimand_of(effect.key).is_itt)
        if isinstance(other, Quotient) and not is_constant(other.draws)
    ]
    if not pairs:
        finding = "No distribution-free estimate shares this model's assumptions."
        return Finding(CHECK, "model", NOT_RUN, finding)
    # A CACE and its ITT effect part from the design together, so they count as one test.
    caces = sum(is_target(pair.own.key) for pair in pairs)
    tests = max(caces, len(pairs) - caces)

    def p_value(pair: _Pair) -> float:
        return 2 * ndtr(-pair.z) * tests

    # A gap in any effect also discredits the headline effects that only the model can give.
    reports_own = any(
        e.key["headline"] and is_main(e.key) and not is_randomisation_based(e.key, robust)
        for e in effects
    )
    worst = max(pairs, key=lambda pair: pair.z)
    key, own = worst.own
    if not reports_own:
        advice = "Be wary of the model's other outputs, such as stratum shares and parameters."
    elif not robust and not key["uncorrected"]:
        advice = "The randomisation-based effects (robust=True) assume less, so report them too."
    else:
        advice = "The estimates of model.classical() assume less, so report them too."
    without = f"Without {' or '.join(left_out)}, " * bool(left_out)
    finding = (
        f"{without}{label(key)} is {own.mean():.3g} by the model and "
        f"{worst.in_words} from randomisation alone; z = {worst.z:.1f}."
    )
    disagrees = p_value(worst) < DISAGREEMENT_LEVELS[CAUTION]
    leads = [pair for pair in pairs if is_lead(pair.own.key)]
    if leads and max(leads, key=lambda pair: pair.z).is_due_to_prior:
        remedy = f"The priors that you gave explain the gap. {advice}"
        return judge(CHECK, "model", disagrees, finding, remedy, CAUTION)
    return judge(
        CHECK,
        "model",
        disagrees,
        finding,
        "The gap is larger than chance explains, and it cannot say which view is wrong. The model "
        "can be misled by the outcome's shape (skew, ties or unequal spread), the covariates or "
        "the priors; the randomisation-based effect by a few extreme outcomes, or by how missing "
        "data were filled. A broken exclusion restriction would bias both CACEs. "
        f"{advice} Run fit.checks(), and {probe}."
        + (" Or fit each group on its own." if key["group"] else ""),
        FAIL if reports_own and p_value(worst) < DISAGREEMENT_LEVELS[FAIL] else CAUTION,
    )


def agreement_of_modifiers(found: Further | None, robust: bool) -> list[Finding]:
    """A model that is wrong about the outcome's curve in a modifier takes that for moderation."""
    if found is None or not found.inverted:
        return []
    pairs = [
        _Pair(Quantity(found.keys[row], found.model[:, row]), own.quotient)
        for row, own in found.inverted.items()
    ]
    worst = max(pairs, key=lambda pair: pair.z)
    p_value, (key, own) = 2 * ndtr(-worst.z) * len(pairs), worst.own
    finding = (
        f"{label(key)} changes by {own.mean():.3g} per unit of {key['term']} by the model, and by "
        f"{worst.in_words} from randomisation alone; z = {worst.z:.1f}."
    )
    remedy = (
        "The outcome may be curved in that column, so give a spline of it in covariates=, with "
        'slopes="by_stratum". The randomisation-based rows (robust=True) assume less.'
    )
    severity = FAIL if not robust and p_value < DISAGREEMENT_LEVELS[FAIL] else CAUTION
    disagrees = p_value < DISAGREEMENT_LEVELS[CAUTION]
    return [judge("agreement on the modifiers", "model", disagrees, finding, remedy, severity)]
