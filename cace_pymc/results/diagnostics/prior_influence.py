"""How far the effects that the model gives depend on its priors."""

from typing import Any

import numpy as np
from scipy.special import softmax

from cace_pymc.estimands.keys import EFFECT_KEYS, is_lead, is_main
from cace_pymc.likelihoods.latents import Deferred, Theta, in_parts
from cace_pymc.options.models import Options
from cace_pymc.results.contract import Analysis, Quantities, Quantity
from cace_pymc.results.diagnostics.verdict import CAUTION, FAIL, NOT_RUN, Finding, judge
from cace_pymc.results.draws import joined, label, labels_of_some
from cace_pymc.results.priors.replacement import ReplacedPrior
from cace_pymc.results.tables.summaries import is_constant

_CELLS_AT_ONCE = 2_000_000
MAX_PRIOR_WEIGHT = 0.5
PRIOR_DRAWS, _DRAWS_OF_OWN_PRIORS = 400, 2000
_OF_EFFECTS = ("effect", "risk", "offer_effect")
WAY_TO_FLAT = 0.5
MAX_SHIFT_IN_SDS = 0.15


def prior_quantities(analysis: Analysis, draws: int, posterior: Theta) -> Quantities:
    """Any `backdrop` is held at its posterior mean. `cace_prior` acts on the main CACEs alone."""
    layout, rng = analysis.likelihood.layout, np.random.default_rng(0)
    known, values = posterior.sampled if isinstance(posterior, Deferred) else (layout, posterior)
    means, parts = values.reshape(-1, known.size).mean(axis=0), []
    for part in np.array_split(np.arange(draws), -(-draws * layout.size // _CELLS_AT_ONCE)):
        theta = layout.draw_prior(len(part), rng)
        for name in layout.slices.keys() & analysis.likelihood.backdrop:
            theta[:, layout.slices[name]] = means[known.slices[name]]
        with np.errstate(all="ignore"):
            parts.append(analysis.quantities(theta))
    found = joined(parts)
    if analysis.cace_priors:
        caces = ReplacedPrior(analysis).draw_caces(draws, rng).T
        for row, own in zip(analysis.cace_priors, caces, strict=True):
            found.estimand[row] = found.estimand[row]._replace(draws=own)
    return found


def _in_brief(draws: np.ndarray) -> dict[str, float]:
    """With extreme tails, the draws say nothing of the mean and the sd."""
    draws = draws[np.isfinite(draws)]
    lower, median, upper = np.quantile(draws, [0.025, 0.5, 0.975]).tolist()
    found = {"median": median, "lower": lower, "upper": upper}
    is_tame = np.ptp(draws) < 5 * (upper - lower)
    return found | ({"mean": float(draws.mean()), "sd": float(draws.std())} if is_tame else {})


def implied_priors(analysis: Analysis) -> list[dict[str, Any]]:
    """Before a fit: the main CACEs' keys, as `mark_mostly_prior` would give them their prior."""
    if analysis.options.priors is None or analysis.cace_priors:
        return []
    before = prior_quantities(
        analysis, _DRAWS_OF_OWN_PRIORS, analysis.likelihood.layout.start[None]
    )
    return [key | {"implied_prior": _in_brief(own)} for key, own in before.estimand if is_lead(key)]


def mark_mostly_prior(analysis: Analysis, found: Quantities, posterior: Theta) -> None:
    """Set each effect's "mostly_prior", by robust spreads, and say it of printed estimates.

    Ratios follow their own difference. If the user gave priors, a main CACE also gets the prior
    that they imply for it.
    """

    def spread(quantity: Quantity) -> float:
        return np.ptp(np.nanquantile(quantity.draws, [0.1, 0.9], method="nearest"))

    def contrast(key: dict[str, Any]) -> tuple[Any, ...]:
        return tuple(key[name] for name in EFFECT_KEYS if name != "scale")

    are_given = analysis.options.priors is not None or bool(analysis.cace_priors)
    before = prior_quantities(
        analysis, _DRAWS_OF_OWN_PRIORS if are_given else PRIOR_DRAWS, posterior
    )
    with np.errstate(all="ignore"):
        for after, prior in zip(found.derived, before.derived, strict=True):
            if after.key["show"] and (spread(after) / spread(prior)) ** 2 > MAX_PRIOR_WEIGHT:
                after.key["meaning"] = f"Mostly its prior. {after.key['meaning']}"
        prior_driven = {
            contrast(after.key)
            for after, prior in zip(found.estimand, before.estimand, strict=True)
            if is_main(after.key) and not is_constant(after.draws)
            if (spread(after) / spread(prior)) ** 2 > MAX_PRIOR_WEIGHT
        }
    for effect, prior in zip(found.estimand, before.estimand, strict=True):
        effect.key["mostly_prior"] = contrast(effect.key) in prior_driven
        if are_given and is_lead(effect.key):
            effect.key["implied_prior"] = _in_brief(prior.draws)


def _is_chosen(options: Options) -> bool:
    """Whether the user gave the effect its prior on purpose."""
    names = options.priors if isinstance(options.priors, dict) else ()
    return options.cace_prior is not None or any(name.startswith(_OF_EFFECTS) for name in names)


def rests_on_prior(effects: list[Quantity], options: Options) -> Finding:
    """`effects` are the differences that are reported as the model gives them."""
    check, prior_driven = (
        "effect rests on its prior",
        [e.key for e in effects if e.key["mostly_prior"]],
    )
    if not prior_driven:
        return judge(check, "model", False, "No reported effect is mostly its prior.", "")
    return Finding(
        check,
        "model",
        CAUTION
        if _is_chosen(options) or not any(key["headline"] for key in prior_driven)
        else FAIL,
        f"The posterior keeps over half of the prior's variance for "
        f"{labels_of_some(prior_driven)}.",
        "Justify the prior or weaken it, and compare priors with cace.sensitivity.",
    )


def weaker_prior_weights(analysis: Analysis, theta: Theta) -> np.ndarray:
    """Weights that turn the draws into those under flatter priors (Kallioinen et al. 2024)."""

    def log_ratio(part: np.ndarray) -> np.ndarray:
        return analysis.log_flat_prior(part) - analysis.likelihood.layout.log_prior(part)

    weights = softmax(WAY_TO_FLAT * np.concatenate(in_parts(theta, log_ratio, needs_latents=False)))
    # Ionides' truncation, so that no single draw decides.
    weights = np.minimum(weights, weights.mean() * np.sqrt(len(weights)))
    return weights / weights.sum()


def moves_with_prior(effects: list[Quantity], weights: np.ndarray | None) -> Finding:
    """`effects` as in `rests_on_prior`. There are no weights if the priors are not known."""
    check = "effect moves with its prior"
    effects = [e for e in effects if e.key["headline"] and not is_constant(e.draws)]
    if weights is None:
        return Finding(check, "model", NOT_RUN, "The priors were replaced outside cace-pymc.")
    if not effects:
        return judge(check, "model", False, "No main effect is taken from the model.", "")

    def beyond_noise(effect: Quantity) -> float:
        terms = (weights - weights.mean()) * (effect.draws - effect.draws.mean())
        return (abs(terms.sum()) - np.linalg.norm(terms)) / effect.draws.std()

    key, draws = worst = max(effects, key=beyond_noise)
    before, after = draws.mean(), weights @ draws
    return judge(
        check,
        "model",
        beyond_noise(worst) > MAX_SHIFT_IN_SDS,
        f"With priors halfway to flat, {label(key)} moves from {before:.3g} to {after:.3g}, by "
        f"{abs(after - before) / draws.std():.2f} sd.",
        "Flat priors would move it further. Say which priors you used, and show the effect under "
        "others: cace.sensitivity(model, priors=[...]).",
        CAUTION,
    )
