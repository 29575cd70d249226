"""The sensitivity analyses that a trial's report is expected to have."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.builders.specification import Specification
from cace_pymc.builders.sweeps import Rows, Sweep, rows_of
from cace_pymc.data.columns.reader import Reader
from cace_pymc.estimands.keys import EFFECT_KEYS, estimand_of
from cace_pymc.estimands.kinds import AACE
from cace_pymc.options.offer import Offer
from cace_pymc.options.reading import as_list
from cace_pymc.randomisation.one_outcome.estimator import FIXED
from cace_pymc.results.estimate import every_key
from cace_pymc.results.fit import Fit, record_of
from cace_pymc.results.progress import watched
from cace_pymc.results.sweeps import Sensitivity
from cace_pymc.results.views import NAMES
from cace_pymc.sampling.settings import FIT_OPTIONS, Settings
from cace_pymc.words import nearest

_STEPS = np.array([-1, -0.5, -0.25, 0, 0.25, 0.5, 1])
_NORMAL = " These fits use the normal family, whose randomisation-based mean effect is the same."


class Planned(NamedTuple):
    sweep: Sweep
    about: str = ""


class _CannotMatter(ValueError):
    """The trial has nothing for this analysis to vary."""


def _scale(own: Specification) -> tuple[float, str]:
    """A large change in the outcome, and its units."""
    trial = own.analysis.trial
    if not trial.family.link.is_identity:
        link = trial.family.link_scale if trial.status is None else "log hazard"
        return 1.0, f"on the scale of the {link}"
    y, counts = trial.outcome.T[trial.seen.T], np.broadcast_to(trial.counts, trial.seen.T.shape)
    sd = np.sqrt(np.cov(y, fweights=counts[trial.seen.T]))
    return float(f"{sd:.1g}"), f"in the outcome's units (its SD is {sd:.3g})"


def _with_one_mean(own: Specification) -> tuple[Specification, str]:
    family = own.analysis.trial.family
    if family.has_profile and family.link.is_identity and not own.analysis.trial.categories:
        return own.varied(family="normal", quantiles=None, robust=True), _NORMAL
    return own, ""


def _offer(own: Specification) -> Planned:
    trial = own.analysis.trial
    if trial.adhered[trial.counts > 0].all():
        raise _CannotMatter("Everyone took what they were assigned.")
    if trial.visits and not own.analysis.fixes_the_offer_over_time:
        raise ValueError("This model cannot fix it. Analyse one visit with TwoArm.")
    if not own.takes("exclusion"):
        raise _CannotMatter("With two active arms, each gets an offer.")
    if trial.categories:
        raise ValueError("For an ordinal outcome it is not one number.")
    (scale, units), (own, note) = _scale(own), _with_one_mean(own)
    about = f"Being offered treatment is given an effect on non-compliers, {units}.{note}"
    own = own.varied(principal_ignorability=False) if own.takes("principal_ignorability") else own
    return Planned(Sweep.of(own, {"exclusion": (scale * _STEPS).tolist()}), about)


def _missing(own: Specification) -> Planned:
    trial = own.analysis.trial
    if own.account.imputations:
        raise ValueError("The outcomes were imputed. To vary them, impute again with a shift.")
    if trial.seen[trial.counts > 0].all():
        raise _CannotMatter("No outcome is missing.")
    (scale, units), (own, note) = _scale(own), _with_one_mean(own)
    if getattr(own.options, "missing", "mar") != "mar":
        own, note = own.varied(missing="mar"), f"{note} They start from missing at random."
    offered = trial.counts * (trial.arm > 0) @ ~trial.seen.reshape(len(trial.arm), -1).all(axis=1)
    arms = trial.arms[1:] if offered else trial.arms[:1]
    shifts = {step: dict.fromkeys(arms, step) for step in (2 * scale * _STEPS).tolist()}
    about = (
        f"In arm {', '.join(arms)}, people with no outcome are taken to differ from similar people "
        f"who have one, {units}.{note}"
    )
    return Planned(Sweep.of(own, {"missing_shift": shifts}), about)


def _threshold(own: Specification) -> Planned:
    trial = own.analysis.trial
    if trial.dose is not None:
        raise _CannotMatter("The dose model uses the whole amount, and has no cut-off.")
    if trial.threshold is None:
        raise _CannotMatter(
            "Receipt is yes or no. Give an amount with threshold=, or other columns."
        )
    reader = Reader(own.table, own.reading)
    columns = (reader.column(name, "received") for name in as_list(own.roles.received))
    amounts = np.concatenate([reader.cells.without_percent_signs(c).numbers for c in columns])
    cuts = np.quantile(amounts[amounts > 0], [0.05, 0.25, 0.5, 0.75], method="lower")
    values = sorted({trial.threshold, *(float(f"{cut:.3g}") for cut in cuts)})
    about = "People who took less than the amount are taken to get no benefit from it."
    return Planned(Sweep.of(own, {"threshold": values}), about)


def _association(own: Specification) -> Planned:
    about = "0 is independence between taking one treatment and the other, and 1 is the most."
    return Planned(Sweep.of(own, {"association": [0, 0.25, 0.5, 0.75, 0.95]}), about)


def _survivor_gap(own: Specification) -> Planned:
    about = (
        "The gap is the mean outcome of people who survive only in the protective arm, less that "
        "of always-survivors. Its values span those that the bounds allow."
    )
    return Planned(Sweep.of(own, {"survivor_gap": own.analysis.gaps_to_try()}), about)


_USUAL: dict[str, tuple[Callable[[Specification], Planned], str]] = {
    "exclusion": (_offer, "The effect of the offer itself"),
    "missing_shift": (_missing, "Missing outcomes"),
    "threshold": (_threshold, "The definition of compliance"),
    "association": (_association, "The association between the compliances"),
    "survivor_gap": (_survivor_gap, "The survivor gap"),
}


def planned(own: Specification, wanted: Any) -> list[Planned | str]:
    """Checked, but not fitted. Under True, one that matters but cannot be run gives its reason."""
    if wanted is True:
        return [plan for name in own.analysis.usual_sweeps if (plan := _if_it_applies(own, name))]
    found: list[Planned | str] = []
    for name, values in _requests(wanted):
        if values is True and name not in _USUAL:
            hint = nearest(name, _USUAL) or f" They are {', '.join(_USUAL)}."
            raise ValueError(
                f"{name!r} is not one of the usual sensitivity analyses.{hint} For another option, "
                "give the values to try."
            )
        try:
            found.append(
                _USUAL[name][0](own) if values is True else Planned(Sweep.of(own, {name: values}))
            )
        except (TypeError, ValueError) as error:
            raise ValueError(f"The sensitivity analysis of {name} cannot be run. {error}") from None
    return found


def _requests(wanted: Any) -> Iterator[tuple[str, Any]]:
    for entry in [wanted] if isinstance(wanted, Mapping) else as_list(wanted):
        if not isinstance(entry, Mapping | str):
            raise ValueError(
                f"sensitivity has {entry!r}, but takes names, such as ['exclusion'], or options "
                "with the values to try, such as {exclusion = [0, 1]} in a plan."
            )
        yield from entry.items() if isinstance(entry, Mapping) else [(entry, True)]


def _if_it_applies(own: Specification, name: str) -> Planned | str | None:
    plan, title = _USUAL[name]
    try:
        return plan(own)
    except _CannotMatter:
        return None
    except ValueError as error:
        return f"{title}. {error}"


def _without_sampling(
    model: Specification, settings: Mapping[str, Any], prob: float
) -> Rows | None:
    """None unless randomisation gives every row that a fit would have."""
    if not model.is_robust():
        return None
    given = {
        name: settings[name] for name in ("draws", "chains", "random_seed") if name in settings
    }
    estimate, offer = model.estimate(**given), Offer.of(getattr(model.options, "exclusion", True))
    estimated, found = iter(rows := rows_of(estimate, prob)), []
    for key in every_key(estimate):
        if not key["uncorrected"]:
            found.append(next(estimated))
            continue
        size = offer.on(estimand_of(key) is AACE)
        if not (rows and key["uncorrected"] == FIXED and isinstance(size, float)):
            return None
        fixed = dict.fromkeys(("mean", "median", "lower", "upper"), size)
        fixed |= {"sd": 0.0, "p_positive": float(size > 0)}
        named = {name: key[name] for name in (*EFFECT_KEYS, "basis", "headline")}
        shared = {"diagnostics_ok": rows[0]["diagnostics_ok"], "view": NAMES[False]}
        found.append(dict.fromkeys(rows[0]) | named | fixed | shared)
    return found


def run(plan: Planned, settings: Mapping[str, Any], prob: float) -> Sensitivity:
    """`settings` are keywords of `fit`."""
    (option,), fitted, first = plan.sweep.settings[0], [], None
    for model in watched(plan.sweep.models, f"Varying {option}"):
        if rows := _without_sampling(model, settings, prob):
            fitted.append(rows)
            continue
        if first is not None and option == "missing_shift" and model.options.cace_prior is None:
            own = model.with_draws_of(first)
        else:
            own = first = model.fit(model.settings(**settings, progressbar=False))
        fitted.append(rows_of(own, prob))
    table = plan.sweep.table(fitted, prob)
    table.attrs["about"] = plan.about
    return table


def _for_report(own: Specification, fit: Fit, wanted: Any, prob: float) -> list[Sensitivity | str]:
    ran = record_of(fit).run
    settings = {name: ran[name] for name in (*FIT_OPTIONS, "random_seed") if name in ran}
    return [p if isinstance(p, str) else run(p, settings, prob) for p in planned(own, wanted)]


def fit(own: Specification, settings: Settings) -> Fit:
    """A fit whose report can run these."""
    found = own.fit(settings)
    found._usual_sweeps = partial(_for_report, own)
    return found
