"""Matching `cace_prior` to a model's main CACEs."""

from typing import Any

import numpy as np

from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError, DataWarning, warn
from cace_pymc.estimands.keys import is_lead, possible_range, scale_of
from cace_pymc.options.checks import is_prior
from cace_pymc.parameters.priors import Prior, as_prior
from cace_pymc.parameters.student import Student
from cace_pymc.words import counted, fold, quoted, spell


def _one_each(given: Any, labels: list[str]) -> list[Prior]:
    if isinstance(given, list):
        priors = list(map(as_prior, given))
    elif is_prior(given):
        prior = as_prior(given)
        try:
            columns = [np.ravel(own) for own in np.broadcast_arrays(*prior.arguments.values())]
        except ValueError:
            raise ValueError("The arguments of cace_prior differ in length.") from None
        priors = [Prior(prior.family, *values) for values in zip(*columns, strict=True)]
    else:
        by_label = {fold(label): as_prior(prior) for label, prior in given.items()}
        if by_label.keys() != set(map(fold, labels)):
            raise ValueError(
                f"cace_prior names {quoted(list(given))}, but needs a prior for each of "
                f"{quoted(labels)}."
            )
        priors = [by_label[fold(label)] for label in labels]
    if len(priors) != len(labels) or any(v.size > 1 for p in priors for v in p.arguments.values()):
        raise ValueError(
            f"This model has {counted(len(labels), 'main CACE')} ({quoted(labels)}), and "
            "cace_prior needs one prior for each. Give a list in that order, or a dict with those "
            "keys."
        )
    return priors


def _check_units(prior: Prior, reach: float) -> None:
    own = Student.of(prior)
    remedy = "For percentage points, divide by 100; a ratio must be turned into a difference."
    if abs(own.mu) >= reach:
        raise DataError(
            f"cace_prior is on a difference in risk, which cannot reach {own.mu:g}. {remedy}"
        )
    if own.sigma >= reach:
        opening = f"cace_prior is on a difference in risk, so a scale of {own.sigma:g} is flat."
        warn(f"{opening} {remedy}", DataWarning)


def targets(given: Any, keys: list[dict[str, Any]], trial: Trial) -> dict[int, Prior]:
    """The prior of each main CACE, by its row among `keys`."""
    rows = [row for row, key in enumerate(keys) if is_lead(key) and scale_of(key).is_plain]
    if not rows:
        raise ValueError(
            "cace_prior is on a difference, and an ordinal outcome has none. Analyse it as binary, "
            'or use its scores with family="flexible".'
        )
    if trial.status is not None and len({keys[row]["time"] for row in rows}) > 1:
        raise ValueError(
            "Risks at several times come from one curve, so they cannot have separate priors. "
            "With cace_prior, give one time in at=."
        )
    labels = [spell(keys[row]["time" if trial.visits else "treatment"]) for row in rows]
    priors = dict(zip(rows, _one_each(given, labels), strict=True))
    for row, prior in priors.items():
        _check_units(prior, possible_range(keys[row], trial)[1])
    return priors
