"""The strata mixture in words."""

from typing import Any

from cace_pymc.builders import wording
from cace_pymc.builders.strata import censoring, ignorability, random_effects
from cace_pymc.estimands.identification import is_latent
from cace_pymc.likelihoods.strata.model import StrataMixture
from cace_pymc.options.models import StrataOptions
from cace_pymc.options.offer import Offer
from cace_pymc.results.contract import Assumption

ESTIMAND = (
    "The complier average causal effect (CACE) is the effect of a treatment among people who "
    "would take it if offered it, and not otherwise. The intention-to-treat (ITT) effect is the "
    "effect of the offer on everyone. Both are averaged over the trial's own covariates."
)


def _distribution(m: StrataMixture, options: StrataOptions) -> str:
    text = m.family.description
    if not m.family.sigma_meaning:
        return text
    if m.cells.sd_ratios is not None:
        return f"{text} with a variance that changes with the dose"
    common = options.variance in (None, "common")
    return f"{text} with {'one variance' if common else 'a variance for each stratum'}"


def method(m: StrataMixture, options: StrataOptions) -> str:
    clusters = " Clusters had random intercepts." if m.trial.cluster is not None else ""
    clusters += " Each stratum had its own covariate slopes." * (options.slopes == "by_stratum")
    clusters += " Therapists had random effects." * bool(m.trial.therapists)
    clusters += (
        " The effect of treatment varied at random between clusters." * options.cluster_effects
    )
    return (
        f"Participants were modelled as a mixture of principal strata ({', '.join(m.classes)}), "
        "with a multinomial logistic model for stratum. Within strata the outcome was "
        f"{_distribution(m, options)}.{clusters}"
    )


def design(m: StrataMixture, options: StrataOptions, has_own_times: bool) -> list[str]:
    trial = m.trial
    lines = [f"Outcome: {_distribution(m, options)}.", *wording.covariate_lines(trial)]
    if options.at and not has_own_times:
        lines.append(
            f"Effects are at {trial.columns['outcome']} {options.at[0]:g}, a time chosen from the "
            "length of follow-up. Give the times in your analysis plan as at=."
        )
    if trial.exposure is not None:
        lines.append(f"Effects are on the rate per unit of {trial.columns['exposure']}.")
    lines += wording.modifier_lines(trial)
    if options.slopes == "by_stratum":
        lines.append("Each stratum has its own slopes on the covariates, partly pooled.")
    if trial.groups:
        lines.append(f"A separate effect for each {trial.columns['effect_by']}.")
    if trial.cluster is not None:
        uptake = (
            "the outcome. Receipt never differs within a cluster, so each cluster belongs to one "
            "stratum, predicted from its mean covariates"
            if m.shared_strata
            else "the outcome and for compliance"
        )
        clusters = f"{len(trial.clusters):,} clusters ({trial.columns['cluster']})"
        lines.append(f"{clusters}, with random intercepts for {uptake}.")
    lines += random_effects.design(trial, options)
    if options.missing == "latent" and not is_latent(trial, options):
        lines.append("No outcome is missing, so missing='latent' changes nothing.")
    return lines


def assumptions(m: StrataMixture, options: StrataOptions) -> list[Assumption]:
    trial, listed = m.trial, [wording.NO_INTERFERENCE, _exclusion(m, options.exclusion)]
    if options.principal_ignorability:
        listed[1] = ignorability.ASSUMPTION
    if trial.cluster is not None:
        listed[0] = Assumption(
            "Independent clusters",
            "Nobody is affected by assignments in other clusters, or by whether others in their "
            "own cluster are treated. In the model alone, cluster intercepts are normal, and "
            "independent between the outcome and compliance.",
        )
    listed += random_effects.assumptions(trial, options)
    if "response" in m.layout.parameters:
        statement = (
            "Having an outcome may depend on stratum, treatment taken and covariates, but not on "
            "the outcome itself, nor on an assignment that leaves the treatment unchanged."
        )
        listed += [Assumption("Latent ignorability", statement), *wording.unknown_receipt(trial)]
    else:
        listed += wording.missing_at_random(trial)
    listed += censoring.assumptions(trial, options.missing)
    if not m.in_group.all():
        statement = (
            f"{trial.columns['effect_by']!r} is known only for those offered treatment, so given "
            "the covariates it is taken to be unrelated to stratum and to the untreated outcome."
        )
        listed.append(Assumption("Comparable groups", statement, testable=True))
    elif trial.groups and not options.principal_ignorability:
        statement = (
            f"The gap between strata's untreated outcomes is the same for every "
            f"{trial.columns['effect_by']!r}. If it is not, the difference shows up as a "
            "difference in effect; fit each group on its own to avoid that."
        )
        listed.append(Assumption("One gap between strata", statement, True, model_only=True))
    if "effect_deviation" in m.layout.parameters and not trial.treatments:
        statement = (
            "Differences between strata that the design cannot reveal are about as small as the "
            "priors on intercept_deviation and effect_deviation say. Partly identified effects "
            "depend on this; widen those priors to see how much."
        )
        listed.append(Assumption("Similar strata", statement, model_only=True))
    slopes = ""
    if options.slopes == "by_stratum":
        slopes = ", and each stratum has its own slopes on the covariates"
    elif trial.covariate_names:
        other = " other than the modifiers" * bool(trial.modifier_names)
        slopes = f", and covariates{other} act alike in all strata"
    statement = f"Within each stratum the outcome is {_distribution(m, options)}{slopes}."
    return [*listed, Assumption("Outcome model", statement, testable=True, model_only=True)]


def _exclusion(m: StrataMixture, exclusion: Any) -> Assumption:
    if exclusion is True:
        return wording.EXCLUSION
    if exclusion is False:
        return wording.NO_EXCLUSION
    link = m.family.link_scale
    if exclusion == "equal":
        statement = f"Assignment changes the {link} by the same amount in every stratum."
        return Assumption("Equal effects of assignment", statement)
    return wording.offer_assumption(Offer.of(exclusion), link)
