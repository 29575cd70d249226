"""Checks that a converged answer is also one that the data support."""

from typing import Any

import numpy as np
from scipy.special import ndtr

from cace_pymc.results.contract import EFFECT_KEYS, IDENTIFIED, Analysis, Quantity, Reference
from cace_pymc.results.diagnostics import CAUTION, FAIL, NOT_RUN, Finding, judge
from cace_pymc.results.draws import label
from cace_pymc.results.summaries import is_constant

MIN_COMPLIERS = 10
MIN_SHARE_Z_SQUARED = 10  # the usual rule for a first-stage F
MAX_PRIOR_WEIGHT = 0.5
DISAGREEMENT_LEVELS = {CAUTION: 0.05, FAIL: 0.01}
PRIOR_DRAWS = 400
_NAMED = 3


def few_compliers(shares: list[Quantity]) -> Finding:
    def strength(share: Quantity) -> float:
        mean, variance = share.draws.mean(), max(share.draws.var(), 1e-300)
        people = mean * share.key["arm_size"]
        return min(people / MIN_COMPLIERS, mean**2 / variance / MIN_SHARE_Z_SQUARED)

    key, draws = weakest = min(shares, key=strength)
    return judge(
        "few compliers",
        "model",
        strength(weakest) < 1,
        f"The share of {key['who']} is {draws.mean():.1%} (sd {draws.std():.1%}), about "
        f"{draws.mean() * key['arm_size']:,.0f} people in the smaller arm.",
        "So few compliers leave the CACE to the model's assumptions. Lead with the ITT effect, "
        "and show how the CACE moves with the priors.",
    )


def mark_mostly_prior(analysis: Analysis, effects: list[Quantity]) -> None:
    """Set each key's "mostly_prior", by robust spreads. Ratios follow their own difference."""

    def spread(quantity: Quantity) -> float:
        return np.ptp(np.nanquantile(quantity.draws, [0.1, 0.9], method="nearest"))

    def contrast(key: dict[str, Any]) -> tuple[Any, ...]:
        return tuple(key[name] for name in EFFECT_KEYS if name != "scale")

    theta = analysis.likelihood.layout.draw_prior(PRIOR_DRAWS, np.random.default_rng(0))
    with np.errstate(all="ignore"):
        leaning = {
            contrast(after.key)
            for after, prior in zip(effects, analysis.quantities(theta).estimand, strict=True)
            if after.key["scale"] == "difference" and not is_constant(after.draws)
            if (spread(after) / spread(prior)) ** 2 > MAX_PRIOR_WEIGHT
        }
    for effect in effects:
        effect.key["mostly_prior"] = contrast(effect.key) in leaning


def rests_on_prior(keys: list[dict[str, Any]]) -> Finding:
    leaning = [key for key in keys if key["mostly_prior"] and key["scale"] == "difference"]
    if not leaning:
        return judge(
            "effect rests on its prior", "model", False, "The data narrow every prior.", ""
        )
    more = f" and {len(leaning) - _NAMED} more" if len(leaning) > _NAMED else ""
    names = "; ".join(label(key) for key in leaning[:_NAMED]) + more
    return Finding(
        "effect rests on its prior",
        "model",
        FAIL if any(key["headline"] for key in leaning) else CAUTION,
        f"The posterior keeps over half of the prior's variance for {names}.",
        "Justify the prior or weaken it, and compare priors with cace.sensitivity.",
    )


def agreement(reference: Reference | None, effects: list[Quantity]) -> Finding:
    """A Hausman comparison of each CACE with its distribution-free estimate."""
    check = "agreement with the distribution-free CACE"
    rows = [] if reference is None else reference.table.dropna(subset="se").to_dict("records")
    pairs = [
        (effect, row)
        for effect in effects
        for row in rows
        if _is_plain_cace(effect.key) and row["se"] > 0
        if all(effect.key[name] == row[name] for name in ("treatment", "reference", "time"))
        if effect.key["group"] == (row["group"] if isinstance(row.get("group"), str) else None)
    ]
    if reference is None or not pairs:
        finding = "No distribution-free estimate shares this model's assumptions."
        return Finding(check, "model", NOT_RUN, finding)

    def distance(pair: tuple[Quantity, dict[str, Any]]) -> float:
        draws, row = pair[0].draws, pair[1]
        # When the two are about equally precise, the difference of variances is mostly noise.
        variance = max(row["se"] ** 2 - draws.var(), row["se"] ** 2 / 4)
        return abs(draws.mean() - row["estimate"]) / np.sqrt(variance)

    (key, draws), row = worst = max(pairs, key=distance)
    p_value = 2 * ndtr(-distance(worst)) * len(pairs)
    fails = p_value < DISAGREEMENT_LEVELS[FAIL] and reference.same_assumptions
    return judge(
        check,
        "model",
        p_value < DISAGREEMENT_LEVELS[CAUTION],
        f"{label(key)} is {draws.mean():.3g} by the model and {row['estimate']:.3g} "
        f"(SE {row['se']:.2g}) without distributional assumptions; z = {distance(worst):.1f}.",
        "The gap is larger than chance explains, so the outcome's shape, the covariates or the "
        "priors are moving the answer. Look at fit.checks(), and report model.classical() too."
        + (" Or fit each group on its own." if key["group"] else "")
        + ("" if reference.same_assumptions else " Missing outcomes can also part the two."),
        FAIL if fails else CAUTION,
    )


def _is_plain_cace(key: dict[str, Any]) -> bool:
    wanted = {"estimand": "CACE", "stratum": "complier", "scale": "difference"}
    return key["basis"] == IDENTIFIED and all(key[name] == value for name, value in wanted.items())
