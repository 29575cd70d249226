"""Per-participant results. Each loops over draws, so none holds draws by participants."""

import re

import numpy as np
import pandas as pd

from cace_pymc.data.recorded import recorded_in
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.likelihoods.base import Likelihood, draw_classes
from cace_pymc.results.tables.frames import key_frame
from cace_pymc.results.tables.summaries import summarise


def _index(likelihood: Likelihood, entries: np.ndarray, by_visit: bool) -> pd.Index:
    trial = likelihood.trial
    ids = pd.Index(trial.ids[entries], name=trial.columns.get("id", trial.id_noun))
    if not by_visit:
        return ids
    return pd.MultiIndex.from_product([ids, trial.visits], names=[ids.name, "time"])


def membership(likelihood: Likelihood, theta: np.ndarray) -> pd.DataFrame:
    mean = np.asarray(sum(likelihood.membership(draw) for draw in theta)) / len(theta)
    # An entry that stands for nobody may fit no stratum.
    mean[mean.sum(axis=-1) == 0] = np.nan
    index = _index(likelihood, np.arange(len(mean)), by_visit=mean.ndim == 3)
    return pd.DataFrame(mean.reshape(len(index), -1), index=index, columns=likelihood.classes)


def long_frame(likelihood: Likelihood, **columns: np.ndarray) -> pd.DataFrame:
    """One row per participant and visit, with the user's labels for arms and treatments."""
    trial, entries = likelihood.trial, likelihood.entry_of_participant
    visits = max(len(trial.visits), 1)
    frame = {"id": trial.ids[entries].repeat(visits)}
    if trial.visits:
        frame["time"] = np.tile(trial.visits, len(entries))
    frame["assigned"] = np.array(trial.arms)[trial.arm[entries]].repeat(visits)
    taken = np.array([*trial.taken, None], dtype=object)
    columns["received"] = taken[columns["received"]]  # UNKNOWN picks the None at the end
    if "stratum" in columns:
        strata = columns["stratum"].reshape(len(entries), -1)
        strata = np.broadcast_to(strata, (len(entries), visits))
        columns["stratum"] = np.array(likelihood.classes, dtype=object)[strata]
    return pd.DataFrame(frame | {name: values.ravel() for name, values in columns.items()})


def residuals(likelihood: Likelihood, theta: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    observed = likelihood.observed
    total = np.zeros((2, *observed.outcome.shape))
    for draw in theta:
        found = likelihood.residuals(draw, rng)
        total += (found.fitted, found.standardised)
    fitted, standardised = total / len(theta)
    frame = long_frame(likelihood, **observed.parts(), fitted=fitted, residual=standardised)
    return frame.dropna(subset="outcome").reset_index(drop=True)


def class_fit(
    likelihood: Likelihood, theta: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Observed means by (arm, class, visit), and the fitted ones' 2.5%, 50% and 97.5% points.

    People are shared among the classes by their chances of being in each.
    """
    trial, entries = likelihood.trial, likelihood.entry_of_participant
    outcome = trial.outcome[entries].reshape(len(entries), -1)
    seen = ~np.isnan(outcome)
    if trial.status is not None:
        outcome = 1.0 * (trial.status[entries, None] > 0)
    who, visit = np.nonzero(seen)
    shape = (len(trial.arms), len(likelihood.classes), outcome.shape[1])
    sums = np.zeros((len(theta), 3, np.prod(shape)))
    for draw, own in zip(theta, sums, strict=True):
        found = likelihood.residuals(draw, rng)
        classes = np.broadcast_to(found.classes.reshape(len(entries), -1), outcome.shape)[seen]
        cell = np.ravel_multi_index((trial.arm[entries][who], classes, visit), shape)
        for row, values in enumerate((outcome[seen], found.fitted.reshape(seen.shape)[seen], None)):
            own[row] = np.bincount(cell, values, minlength=sums.shape[-1])
    observed, fitted, people = sums.swapaxes(0, 1)
    # A mean of less than one person on average is not worth drawing.
    shown, limits = people.mean(axis=0) >= 1, np.full((3, sums.shape[-1]), np.nan)
    means = fitted[:, shown] / np.where(people > 0, people, np.nan)[:, shown]
    limits[:, shown] = np.nanquantile(means, [0.025, 0.5, 0.975], axis=0)
    observed = observed.sum(axis=0) / np.where(shown, people.sum(axis=0), np.nan)
    return observed.reshape(shape), limits.reshape(3, *shape)


def _transformed_columns(trial: Trial) -> dict[str, np.ndarray]:
    """The user's measurements that predict compliance, but are not themselves among its terms."""
    recorded, terms, found = recorded_in(trial), trial.compliance_covariate_names, {}
    for formula in recorded.formulas:
        for name, position in formula["variables"].items():
            own, word = recorded.variables[position], re.compile(rf"(?<!\w){re.escape(name)}(?!\w)")
            if (
                own.levels is None
                and not {name, own.column} & set(terms)
                and any(map(word.search, terms))
            ):
                found[own.column] = own.values
    return found


def profile(
    likelihood: Likelihood, theta: np.ndarray, prob: float, rng: np.random.Generator
) -> pd.DataFrame:
    """Covariate means by stratum. A Bayesian bootstrap adds the sampling error of the trial."""
    trial, entries = likelihood.trial, likelihood.entry_of_participant
    names, classes = trial.compliance_covariate_names, likelihood.classes
    if not names:
        raise ValueError(
            "A profile describes the covariates that the model lets compliance depend on, and "
            "this model has none. Name them in covariates= or compliance_covariates=."
        )
    own = _transformed_columns(trial)
    names, values = (*names, *own), np.column_stack([trial.compliance_covariates, *own.values()])
    is_known, values = ~np.isnan(values[entries]), np.nan_to_num(values[entries])
    means = np.empty((len(theta), len(names), len(classes) + 1))
    for mean, draw in zip(means, theta, strict=True):
        chances = likelihood.membership(draw)
        chances = (chances if chances.ndim == 2 else chances[:, 0])[entries]
        drawn = np.where(np.isnan(chances[:, 0]), UNKNOWN, draw_classes(chances, rng))
        member = np.column_stack([drawn[:, None] == np.arange(len(classes)), np.ones(len(drawn))])
        weights = member * rng.exponential(size=(len(entries), 1))
        # A class that drew nobody is described by those most likely to be in it.
        weights[:, :-1] += 1e-9 * np.nan_to_num(chances) + 1e-300
        mean[:] = values.T @ weights / (is_known.T @ weights)
    keys = [{"covariate": name, "stratum": c} for name in names for c in (*classes, "all")]
    summary = summarise(means.reshape(len(theta), -1), prob)
    return pd.concat([key_frame(keys, ("covariate", "stratum")), summary], axis=1)
