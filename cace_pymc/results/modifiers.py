"""How the CACE varies along the modifiers: one linear approximation, in both views."""

from typing import Any

import numpy as np

from cace_pymc.data.population import Population
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.errors import DataError
from cace_pymc.estimands.keys import IDENTIFIED, NOT_IDENTIFIED, is_target
from cace_pymc.likelihoods.base import in_chunks
from cace_pymc.likelihoods.latents import Theta, whole
from cace_pymc.randomisation import homogeneity
from cace_pymc.randomisation.bootstrap import Bootstrap, NeedsModel
from cace_pymc.randomisation.modifiers import Equations, design, spreads
from cace_pymc.results.contract import Analysis
from cace_pymc.results.draws import affordable
from cace_pymc.results.further import Further
from cace_pymc.results.inverted import Inverted
from cace_pymc.results.tables.further import MODIFIERS
from cace_pymc.results.tables.summaries import pooled


def modified_keys(analysis: Analysis) -> list[dict[str, Any]]:
    return [
        key
        for key in analysis.effect_keys()
        if key["headline"] and is_target(key) and key["scale"] == analysis.modified_scale
    ]


def _equations(
    analysis: Analysis, trial: Trial, shift: np.ndarray | None, draws: int, seed: int
) -> list[Equations]:
    bootstrap = Bootstrap(trial, draws, np.random.default_rng(seed), shift)
    return analysis.modifiers_by_randomisation(bootstrap)


def by_design(analysis: Analysis, draws: int, seed: int) -> list[Equations | str]:
    """For each of `modified_keys`; or why it needs the model."""
    keys = modified_keys(analysis)
    found: list[Any] = [NOT_IDENTIFIED] * len(keys)
    try:
        if any(key["basis"] == IDENTIFIED for key in keys):
            found = _equations(analysis, analysis.trial, analysis.shift, draws, seed)
    except NeedsModel as reason:
        found = [str(reason)] * len(keys)
    pairs = zip(keys, found, strict=True)
    return [own if key["basis"] == IDENTIFIED else NOT_IDENTIFIED for key, own in pairs]


def _moves_with_the_shift(analysis: Analysis) -> list[np.ndarray]:
    """The likelihood knows nothing of `missing_shift`, so randomisation says what it does."""
    trial = analysis.trial.as_modelled
    try:
        before, after = (_equations(analysis, trial, own, 1, 0) for own in (None, analysis.shift))
    except NeedsModel as reason:
        raise DataError(
            f"missing_shift cannot reach the modifiers. {reason} Leave one of the two out."
        ) from None
    return [a.coefficients[0] - b.coefficients[0] for b, a in zip(before, after, strict=True)]


def by_model(analysis: Analysis, theta: np.ndarray) -> list[Equations]:
    """From (chain, draw, element). The first draw of each is the posterior mean."""
    people = analysis.likelihood.as_modelled(Population.of(analysis.trial))
    own, w = analysis.on(people), design(analysis.trial)
    cells = len(w) * own.likelihood.cost_of_a_row
    weighted = w * (people.weight * (people.group != UNKNOWN))[:, None] / people.weight.sum()
    squares, chunks = (weighted[:, :, None] * w[:, None]).reshape(len(w), -1), []
    for chunk in in_chunks(pooled(theta[:, affordable(theta, cells)]), cells):
        pairs = own.row_effects(chunk)
        chunks.append([np.hstack([gain @ weighted, exposed @ squares]) for gain, exposed in pairs])
    terms, found = w.shape[1], []
    for moments in np.concatenate(chunks, axis=1):
        moments = np.vstack([moments.mean(axis=0), moments])
        found.append(Equations(moments[:, :terms], moments[:, terms:].reshape(-1, terms, terms)))
    if analysis.shift is None:
        return found
    pairs_of_moves = zip(found, _moves_with_the_shift(analysis), strict=True)
    return [e._replace(numerator=e.numerator + e.matrix @ move) for e, move in pairs_of_moves]


def _tests(designed: Equations | str, modelled: Equations | None) -> dict[str, float | None]:
    """That every term's coefficient is zero, by view."""
    found: dict[str, float | None] = {"p_randomisation": None, "p_model": None}
    if isinstance(designed, Equations):
        equal = designed.numerator.T, designed.matrix[:, :, 0].T
        found["p_randomisation"] = homogeneity.p_value(*equal)
    if modelled is not None:
        b = modelled.coefficients.T
        found["p_model"] = homogeneity.p_value(b, np.eye(len(b), 1) + 0 * b)
    return found


def stored(analysis: Analysis, theta: Theta | None, draws: int, seed: int) -> dict[str, Further]:
    """For `Record.further`: each term's coefficient, per unit of the user's own."""
    trial = analysis.trial
    if trial.modifiers is None:
        return {}
    sets, per_unit = (
        modified_keys(analysis),
        np.eye(len(trial.modifier_names) + 1)[1:] / spreads(trial)[:, None],
    )
    modelled: list[Any] = [None] * len(sets) if theta is None else by_model(analysis, whole(theta))
    keys: list[dict[str, Any]] = []
    inverted, columns = {}, []
    for key, designed, own in zip(sets, by_design(analysis, draws, seed), modelled, strict=True):
        if isinstance(designed, Equations):
            for row, quotient in enumerate(designed.combinations(per_unit), len(keys)):
                inverted[row] = Inverted(quotient, df=designed.df)
        key = (
            key
            | _tests(designed, own)
            | {"uncorrected": designed if isinstance(designed, str) else ""}
        )
        keys += [key | {"term": term} for term in trial.modifier_names]
        columns.append(
            np.zeros((0, len(per_unit))) if own is None else own.coefficients[1:] @ per_unit.T
        )
    return {MODIFIERS: Further(keys, np.hstack(columns), inverted)}
