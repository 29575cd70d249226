"""The parameters of a family with no fixed shape, and the options that such families read."""

from dataclasses import fields, replace

import numpy as np

from cace_pymc.builders.scaling import normal
from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError
from cace_pymc.families.profiled import Profiled
from cace_pymc.likelihoods.strata.profiles import OWN, SHARED
from cace_pymc.options.models import StrataOptions
from cace_pymc.options.offer import Offer
from cace_pymc.parameters.layout import Parameter

_UNIT = 0.05
_STILL_AT_RISK = 0.1
_NEEDS = {"quantiles": 'family="flexible"', "at": "status=", "hazards": "status="}


def profile_parameters(family: Profiled, coefficients: list[Parameter]) -> list[Parameter]:
    """The first intercept has the shared shape, and every other coefficient adds its own.

    Strata that the design cannot tell apart differ only in location.
    """
    shared, added = family.shared, family.own
    meaning = "departure of the shared shape from the pooled trial's"
    parameters = [normal(SHARED, meaning, 0.0, shared.sd, _UNIT, {"degree": shared.labels})]
    for base in coefficients:
        coords = dict(base.coords)
        if base.name == "intercept":
            coords = {"other_stratum": coords.get("stratum", ())[1:]}
        is_hidden = base.name.endswith(("deviation", "curvature"))
        if is_hidden or (base.name == "effect" and not family.effects_have_shapes):
            continue
        meaning = f"change in shape that goes with {base.name}"
        parameters.append(
            normal(
                base.name + OWN, meaning, 0.0, added.sd, _UNIT, coords | {"feature": added.labels}
            )
        )
    return parameters


def settled(trial: Trial, options: StrataOptions) -> tuple[Trial, StrataOptions]:
    """With the times to report, and the family's bins or intervals."""
    family, usual = trial.family, {field.name: field.default for field in fields(options)}
    for name, needed in _NEEDS.items():
        if name not in family.takes and getattr(options, name) != usual[name]:
            raise ValueError(
                f"{name}= does not apply to the {family.name} family. It needs {needed}."
            )
    if not family.has_profile:
        return trial, options
    is_fixed = Offer.of(options.exclusion).has_size
    if options.exclusion == "equal" or (is_fixed and family.link.is_identity):
        remedy = ', or vary it for the mean with family="normal"' * family.link.is_identity
        is_plain = not isinstance(options.exclusion, dict)
        shown = repr(options.exclusion) if is_plain else " as a size or a prior"
        raise ValueError(
            f"In the {family.name} family an effect is a change of shape and not one number, so "
            f"exclusion={shown} has no meaning. Estimate the offer's effect with "
            f"exclusion=False{remedy or ', or fix it as a log hazard ratio'}."
        )
    if trial.status is not None:
        options = replace(options, at=_times(trial, options.at))
    return replace(trial, family=family.fitted_to(trial.sample, options)), options


def _times(trial: Trial, at: list[float] | None) -> list[float]:
    name, recorded = f"column {trial.columns['outcome']!r}", trial.seen & (trial.counts > 0)
    in_arms = [recorded & (trial.arm == arm) for arm in range(len(trial.arms))]
    first = trial.outcome[recorded & (trial.status == 1)].min(initial=np.inf)
    ends = [trial.outcome[rows].max() for rows in in_arms]
    if at is None:
        level = 1 - _STILL_AT_RISK
        late = min(
            np.quantile(trial.outcome[r], level, weights=trial.counts[r], method="inverted_cdf")
            for r in in_arms
        )
        step = 10.0 ** (np.floor(np.log10(late)) - 1) if late > 0 else 1.0
        rounded = float(f"{np.floor(late / step + 1e-9) * step:.2g}")
        at = [rounded if first <= rounded and rounded > 0 else float(min(ends))]
    if at[-1] > min(ends):
        raise DataError(
            f"at={at[-1]:g} is past the end of follow-up: in arm {trial.arms[np.argmin(ends)]!r} "
            f"the longest time in {name} is {min(ends):g}. Choose an earlier time, in that "
            "column's units."
        )
    if at[0] < first:
        raise DataError(
            f"Nobody has had the event by at={at[0]:g}: the first in {name} is at {first:g}. "
            "Choose a later time, in that column's units."
        )
    return at
