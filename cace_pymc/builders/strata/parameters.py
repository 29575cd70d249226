"""The strata mixture's parameters and their priors."""

from dataclasses import replace

import numpy as np

from cace_pymc.builders.scaling import (
    WEAK,
    class_shares,
    normal,
    random_intercept,
    residual_sd,
    spans,
)
from cace_pymc.builders.strata.cells import DEVIATION, Coding
from cace_pymc.builders.strata.profiles import profile_parameters
from cace_pymc.data.trial import Trial
from cace_pymc.families.profiled import Profiled
from cace_pymc.options.models import StrataOptions
from cace_pymc.options.offer import Offer
from cace_pymc.parameters.layout import Parameter
from cace_pymc.parameters.priors import Prior
from cace_pymc.parameters.student import Student

# Flat over any plausible value, yet proper, so that the prior can be drawn from.
_FLAT_IN_SDS, _FLAT_IN_LOGS = 100.0, 10.0
_RISK_INTERCEPT_SD = 1.5
_MODELS_OWN = (
    "behaviour",
    "cause_slope",
    "chain",
    "cluster",
    "contrast",
    "covariate",
    "draw",
    "group",
    "participant",
    "stratum",
    "treatment",
    "complie",
    "compliance_",
    "sd_ratio",
    "therapist",
    "derived",
    "effect",
    "estimand",
    "gap",
    "intercept",
    "modifier",
    "observed",
    "offer_effect",
    "outcome_term",
    "response",
    "risk",
    "share",
    "slope",
)


def location_and_scale(trial: Trial) -> tuple[float, float]:
    """The pooled outcome on the link scale. Log odds and log rates have a natural scale of one."""
    if trial.family.has_profile:
        return 0.0, 1.0
    y, weight = trial.outcome[trial.seen], trial.counts[trial.seen]
    mean = np.average(y, weights=weight)
    if trial.exposure is not None:
        mean /= np.average(trial.exposure[trial.seen], weights=weight)
    if trial.family.link.is_identity:
        return mean, np.sqrt(np.average((y - mean) ** 2, weights=weight))
    return trial.family.link.forward(mean), 1.0


def parameters(
    trial: Trial, coding: Coding, options: StrataOptions, shared_strata: bool
) -> list[Parameter]:
    flat, strength = options.uses_papers_priors, options.prior_strength or 1.0
    family, names = trial.family, coding.cells.names
    in_units = family.link.is_identity and not family.has_profile
    location, scale = location_and_scale(trial)
    width = ((_FLAT_IN_SDS if in_units else _FLAT_IN_LOGS) if flat else WEAK) * scale
    span = spans(trial.covariates, trial.counts)
    by_covariate, link = {"covariate": trial.covariate_names}, family.link_scale
    logit_sd = _FLAT_IN_LOGS if flat else WEAK

    found = _cell_parameters(trial, coding, location, scale, width, strength)
    offer = Offer.of(options.exclusion)
    found = [_with_offer_priors(own, offer) if own.name == "offer_effect" else own for own in found]
    slope_sd = 2 * width if in_units else logit_sd
    if isinstance(family, Profiled):
        # An effect of the offer that has a prior is one number, and so has no shape.
        shaped = [own for own in found if own.name != "offer_effect" or not offer.priors]
        found += profile_parameters(family, shaped)
        # A tilt grows with the precision that the covariates leave.
        slope_sd = _FLAT_IN_LOGS if family.link.is_identity else logit_sd
    found.append(
        normal(
            "slope",
            f"change in the {link} per unit of a covariate",
            0.0,
            slope_sd / span,
            0.25 * scale / span,
            by_covariate,
        )
    )
    if trial.competing:
        meaning = "log odds that an event is the one of interest, per unit of a covariate"
        found.append(
            normal("cause_slope", meaning, 0.0, logit_sd / span, 0.25 / span, by_covariate)
        )
    shares = class_shares(trial, names[: -1 if coding.cells.tie else None], strength, logit_sd)
    if coding.cells.tie:
        meaning = shares[0].meaning.replace("stratum", f"stratum but {names[-1]!r}, among those")
        shares[0] = replace(shares[0], meaning=meaning, coords={"free_stratum": names[:-1]})
    found += shares
    if family.sigma_meaning:
        ratios = coding.labels.get("sd_ratio", [])
        by_stratum = {"stratum": names} if options.variance == "by_stratum" and not ratios else {}
        sigma = residual_sd(family.sigma_meaning, scale, by_stratum)
        found.append(sigma.with_prior(Prior("HalfNormal", width)) if flat else sigma)
        meaning, prior = "factor on the residual sd", Prior("LogNormal", 0, 0.5)
        found.append(Parameter("sd_ratio", meaning, prior, {"spread": ratios}, "log", unit=0.3))
    if taken := [shape.name for shape in family.shapes if shape.name.startswith(_MODELS_OWN)]:
        raise ValueError(
            f"The model keeps the name {taken[0]!r}; give the family's parameter another."
        )
    found += family.shapes
    if options.missing == "latent" and not trial.seen[trial.counts > 0].all():
        cells = {"response_cell": coding.labels["response"]}
        meaning = "log odds of having an outcome, per unit of a covariate"
        found += [
            Parameter(
                "response", "chance of having an outcome", Prior("Beta", 1, 1), cells, "logit"
            ),
            normal("response_slope", meaning, 0.0, logit_sd / span, 0.25 / span, by_covariate),
        ]
    if trial.cluster is not None:
        found += random_intercept(trial, "cluster", link, scale if in_units else 1.0)
        if not shared_strata and len(names) > 1:
            found += random_intercept(trial, "compliance_cluster", "log odds of uptake", 1.5)
    return found + _random_effects(trial, coding, options, scale if in_units else 1.0)


def _with_offer_priors(parameter: Parameter, offer: Offer) -> Parameter:
    """An element that the user left free keeps its own."""
    if not (offer.priors and parameter.size):
        return parameter
    priors = [offer.priors.get(own, parameter.prior) for own in parameter.coords["non_complier"]]
    stacked = {name: [own.arguments[name] for own in priors] for name in priors[0].arguments}
    forms = list(map(Student.of, priors))
    return replace(
        parameter,
        prior=Prior(priors[0].family, **stacked),
        start=np.array([own.mu for own in forms]),
        unit=np.minimum(parameter.unit, [own.sigma for own in forms]),
    )


def _random_effects(
    trial: Trial, coding: Coding, options: StrataOptions, scale: float
) -> list[Parameter]:
    """Of treatment, by therapist or by centre."""
    effect = f"effect on the {trial.family.link_scale}"
    if trial.therapists:
        return random_intercept(trial, "therapist", effect, scale, "therapist")
    if not options.cluster_effects:
        return []
    found = random_intercept(trial, "effect_cluster", effect, scale)
    # One readiness cannot make both never-takers and always-takers rare in a centre.
    if not trial.treatments and len(trial.arms) == 2 and len(coding.cells.names) == 3:
        found += random_intercept(trial, "complier_cluster", "log odds of being a complier", 1.5)
    return found


def _cell_parameters(
    trial: Trial, coding: Coding, location: float, scale: float, width: float, strength: float
) -> list[Parameter]:
    labels, link = coding.labels, trial.family.link_scale
    at_average = ", at average covariates" if trial.covariate_names else ""
    if "risk" in labels:
        prior, cells = Prior("Beta", strength, strength), {"cell": labels["risk"]}
        return [
            Parameter("risk", f"risk of the event{at_average}", prior, cells, "logit", location)
        ]
    is_pooled, unit = "gap" in labels or bool(coding.own), 0.5 * scale
    effect_dim = "group" if trial.groups else "treatment" if is_pooled else "contrast"
    is_single = len(trial.arms) == 2 and not trial.groups and len(labels["effect"]) == 1
    intercept_width = _RISK_INTERCEPT_SD if trial.family.support.is_binary else width

    def coefficient(name: str, meaning: str, dim: str, sd: float = width) -> Parameter:
        return normal(name, meaning, 0.0, sd, min(unit, sd), {dim: labels.get(name, [])})

    meaning = f"mean {link} in the control arm{at_average}"
    by_stratum = {} if is_pooled else {"stratum": labels["intercept"]}
    found = [normal("intercept", meaning, location, intercept_width, unit, by_stratum)]
    for name, meaning, _, dim, sd in coding.own[1:]:
        own = coefficient(name, meaning, dim, width if sd is None else sd * scale)
        found.append(own if dim else replace(own, coords={}))
    if coding.own:
        return found
    effect = coefficient("effect", f"change in the {link} from treatment", effect_dim)
    deviation_sd = DEVIATION * scale
    return [
        *found,
        coefficient("gap", f"difference in the untreated {link} of those who do so", "behaviour"),
        replace(effect, coords={}) if is_single else effect,
        coefficient("intercept_deviation", "a stratum's own addition", "stratum", deviation_sd),
        coefficient("effect_deviation", "a stratum's own addition", "contrast", deviation_sd),
        coefficient(
            "offer_effect",
            f"change in the {link} from an offer that does not change the treatment taken",
            "non_complier",
        ),
    ]
