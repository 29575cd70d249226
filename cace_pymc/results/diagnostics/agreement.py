"""Whether the model's effects agree with what randomisation alone implies."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from cace_pymc.correction.bootstrap import Corrected
from cace_pymc.results.contract import Quantity, is_main
from cace_pymc.results.diagnostics.verdict import CAUTION, FAIL, NOT_RUN, Finding, judge
from cace_pymc.results.draws import label
from cace_pymc.results.tables.summaries import is_constant
from cace_pymc.results.views import is_corrected

CHECK = "agreement with the distribution-free CACE"
DISAGREEMENT_LEVELS = {CAUTION: 0.05, FAIL: 0.01}


class _Pair(NamedTuple):
    own: Quantity
    design: np.ndarray

    @property
    def z(self) -> float:
        # When the two are about equally precise, the difference of variances is mostly noise.
        variance = max(abs(self.design.var() - self.own.draws.var()), self.design.var() / 4)
        return abs(self.own.draws.mean() - self.design.mean()) / np.sqrt(variance)


def agreement(
    effects: list[Quantity], design: list[Corrected], robust: bool, probe: str, is_weighted: bool
) -> Finding:
    """A Hausman comparison under the same covariates, strata and missing-data assumption.

    `probe` says how to examine the exclusion restriction in this model.
    """
    pairs = [
        _Pair(effect, draws)
        for effect, draws in zip(effects, design, strict=True)
        if is_main(effect.key) and effect.key["estimand"] in ("CACE", "ITT")
        if not isinstance(draws, str) and not is_constant(draws)
    ]
    if not pairs:
        finding = "No distribution-free estimate shares this model's assumptions."
        return Finding(CHECK, "model", NOT_RUN, finding)
    # A CACE and its ITT effect part from the design together, so they count as one test.
    caces = sum(pair.own.key["estimand"] == "CACE" for pair in pairs)
    tests = max(caces, len(pairs) - caces)

    def p_value(pair: _Pair) -> float:
        return 2 * ndtr(-pair.z) * tests

    # A gap in any effect also discredits the headline effects that only the model can give.
    reports_own = any(
        e.key["headline"] and is_main(e.key) and not is_corrected(e.key, robust) for e in effects
    )
    worst = max(pairs, key=lambda pair: pair.z)
    (key, own), draws = worst
    if not reports_own:
        advice = (
            "The randomisation-based effects stand, but be wary of the model's other outputs, such "
            "as stratum shares, parameters and any effect marked model-based."
        )
    elif not robust and not key["uncorrected"]:
        advice = "Report the randomisation-based effects (robust=True) instead."
    else:
        advice = "Report the estimates of model.classical() instead."
    return judge(
        CHECK,
        "model",
        p_value(worst) < DISAGREEMENT_LEVELS[CAUTION],
        f"{'Without weights, ' * is_weighted}{label(key)} is {own.mean():.3g} by the model and "
        f"{draws.mean():.3g} (SE {draws.std():.2g}) from randomisation alone; z = {worst.z:.1f}.",
        f"The gap is larger than chance explains. {advice} The likely causes are the outcome's "
        "shape (skew, ties or unequal spread), the covariates, the priors, or a broken exclusion "
        f"restriction, which would bias either CACE. Run fit.checks(), and {probe}."
        + (" Or fit each group on its own." if key["group"] else ""),
        FAIL if reports_own and p_value(worst) < DISAGREEMENT_LEVELS[FAIL] else CAUTION,
    )
