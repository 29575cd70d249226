"""The methods, as paragraphs for the paper: one on the effects, and one on the model."""

from collections.abc import Sequence

from cace_pymc.estimands.keys import estimand_of, is_target
from cace_pymc.results.bounds import BOUNDS
from cace_pymc.results.document import Block
from cace_pymc.results.report import conduct, margins
from cace_pymc.results.report.answer import assumed, assumptions
from cace_pymc.results.report.display import interval_name
from cace_pymc.results.report.reported import Reported
from cace_pymc.results.report.together import paragraph
from cace_pymc.words import listed

_LATENT = "Latent ignorability"


def _by_design(r: Reported) -> bool:
    return not all(map(r.is_models_own, r.headlines))


def _assumes(r: Reported, name: str) -> bool:
    return any(item["assumption"] == name for item in assumed(r))


def _target(r: Reported) -> str:
    target = r.account.target
    other = "effect on survival" if r.account.is_truncated else "intention-to-treat (ITT) effect"
    return f"We estimated the {target.in_full} ({target.name}) and the {other}."


def _estimator(r: Reported) -> str:
    own = [effect for effect in r.headlines if r.is_models_own(effect)]
    model = "the posterior of the model that is described below"
    if len(own) == len(r.headlines):
        return f"Effects were model-based: {model}."
    if all(map(r.is_models_own, filter(is_target, r.headlines))):
        who = "Effects in always-survivors" if r.account.is_truncated else "Complier effects"
        return f"{who} were model-based: {model}. The others compared the arms' mean outcomes."
    how = r.account.estimator or (
        "instrumental-variable contrasts of the arms' mean outcomes and receipt, which assume no "
        "distribution for the outcome"
    )
    if r.account.assumes_ignorability:
        how = (
            "doubly robust principal-score estimates (Jiang, Yang and Ding, 2022), which need "
            "either the regression of receipt or that of the outcome to be right"
        )
    return f"Effects were randomisation-based: {how}."


def _exceptions(r: Reported) -> str:
    own = [effect for effect in r.headlines if r.is_models_own(effect)]
    if not own or all(map(r.is_models_own, filter(is_target, r.headlines))):
        return ""
    names = [
        f"the {estimand_of(e).name}'s {r.measure(e['scale']).partition(',')[0].lower()} "
        f"{r.when(e['time'])}".strip()
        for e in own
    ]
    return f"The model gave {listed(list(dict.fromkeys(names)))}."


def _covariates(r: Reported) -> str:
    if (columns := r.conduct["covariates"]) is None:
        return "The covariates were as the appendix lists them."
    if not columns:
        return "No covariate was adjusted for."
    how = "Each arm's means were adjusted by regression (Lin, 2013) for"
    if r.account.estimator or r.account.assumes_ignorability or _assumes(r, _LATENT):
        how = "Effects were adjusted by regression for"
    text = f"{how if _by_design(r) else 'The model had the covariates'} {r.names.listed(columns)}"
    formulas = [r.names.in_term(own) for own in r.conduct["formulas"] if set(own) & set("(:*")]
    text += f", by the formula {listed(formulas)}" * bool(formulas)
    if imputed := r.conduct["imputed"]:
        text += (
            f". A missing value of {r.names.listed(imputed)} was given the mean and an indicator, "
            "or a category of its own"
        )
    return f"{text}."


def _allocation(r: Reported) -> str:
    columns, parts = r.account.columns, []
    if "randomised_within" in columns and "randomised_within" not in r.names.roles:
        parts += ["Arms were compared within clusters, and the comparisons averaged."] * _by_design(
            r
        )
    elif "randomised_within" in columns:
        parts.append(
            "Arms were compared within the randomisation strata, and the comparisons averaged."
            if _by_design(r)
            else "The model allowed for the randomisation strata as covariates."
        )
    if "weights" in columns and _by_design(r):
        parts.append(f"Randomisation-based effects were weighted by {columns['weights']}.")
    if (predictors := r.conduct["arm_predictors"]) and _by_design(r):
        parts.append(
            f"Allocation depended on {listed([r.names.in_term(own) for own in predictors])}, so "
            "people were also weighted by the inverse of their estimated chance of their arm."
        )
    return " ".join(parts)


def _missing_outcomes(r: Reported) -> str:
    account = r.account
    if account.imputations:
        return (
            f"Results from {account.imputations} imputed data sets were pooled by Rubin's rules, "
            "with Barnard and Rubin's degrees of freedom."
        )
    if account.is_timed:
        curve = "Aalen-Johansen" if account.competing else "Kaplan-Meier"
        how = f"by {curve} pseudo-values" if _by_design(r) else "in the likelihood"
        return f"Censored times were allowed for {how}."
    if _assumes(r, _LATENT):
        return (
            "Missing outcomes were allowed for under latent ignorability (Frangakis and Rubin, "
            "1999), by which being missing may depend on the compliance class."
        )
    shifted = [own["statement"] for own in assumed(r) if own["assumption"].startswith("Shifted")]
    if not (shifted or _assumes(r, "Outcomes missing at random")):
        return ""
    if not _by_design(r):
        return " ".join(["Missing outcomes were integrated out of the likelihood.", *shifted])
    has_history = r.is_repeated or "time" in account.columns
    predictors = [
        *["receipt"] * (not account.is_truncated),
        *["the covariates"] * bool(r.conduct["covariates"]),
        *["the randomisation strata" if "randomised_within" in r.names.roles else "the clusters"]
        * ("randomised_within" in account.columns),
        *["earlier outcomes"] * has_history,
        *(r.names.of(column).name for column in r.names.roles.get("auxiliary", ())),
    ]
    how = f"by regression on {listed(predictors)}" if predictors else "by the mean"
    return " ".join([f"Missing outcomes were filled in within each arm, {how}.", *shifted])


def _missing_receipt(r: Reported) -> str:
    if not r.conduct["has_unknown_receipt"]:
        return ""
    how = "predicted by regression" if _by_design(r) else "summed out of the likelihood"
    return (
        f"Where {'survival' if r.account.is_truncated else 'receipt'} was not known, it was {how}."
    )


def _intervals(r: Reported) -> str:
    if not _by_design(r):
        clusters = " It had a random intercept for each cluster." * ("cluster" in r.account.columns)
        return f"Intervals are the model's {interval_name(r.prob)}s.{clusters}"
    units = "clusters" if "cluster" in r.account.columns else "participants"
    units += " and therapists" * ("therapist" in r.account.columns)
    text = (
        f"The {r.level} credible intervals came from {r.draws:,} draws of a Bayesian bootstrap of "
        f"{units}"
    )
    if not r.record.inverted:
        return f"{text}."
    return (
        f"{text}, which allowed for any filling in and was widened to a t distribution. For a "
        "ratio of contrasts the interval inverted the test (Fieller; Anderson and Rubin), so it "
        "holds when the denominator is near zero."
    )


def _models_intervals(r: Reported) -> str:
    is_mixed = _by_design(r) and any(map(r.is_models_own, r.headlines))
    return "Model-based effects have instead the model's own credible intervals." * is_mixed


def _bounds(r: Reported) -> str:
    return (
        "The bounds hold every effect that the design allows, and their interval is a confidence "
        "interval for that whole range."
    ) * any(BOUNDS in effect for effect in r.last_leads)


def _priors(r: Reported) -> str:
    return " ".join(item["statement"] for item in r.account.shared_priors)


def _estimates(r: Reported) -> str:
    has_plain = not all(own.has_sd for own in r.record.inverted_in_view.values())
    return "The plain ratio is given where the design gives no useful SD." * has_plain


def _source(r: Reported) -> str:
    return f"We fitted a Bayesian model following {r.account.source}."


def _mixture(r: Reported) -> str:
    return r.account.method.partition(". ")[0].removesuffix(".") + "."


def _outcome_model(r: Reported) -> str:
    return r.account.method.partition(". ")[2]


def _sampler(r: Reported) -> str:
    run = r.record.run
    warm_up = f" after {run['tune']:,} warm-up iterations" if "tune" in run else ""
    sampler = "Hamiltonian Monte Carlo" if run.get("fixed_tree_depth") else "the No-U-Turn sampler"
    return (
        f"The latent classes were summed out of the likelihood, and the posterior was sampled "
        f"with {sampler} ({run['chains']} chains of {run['draws']:,} draws{warm_up})."
    )


def _convergence(r: Reported) -> str:
    verdict = "met" if r.fit.diagnostics().converged else "DID NOT meet"
    return (
        f"The fit {verdict} our criteria of convergence, which were based on rank-normalised "
        "R-hat, effective sample sizes and divergent transitions."
    )


def _role_of_model(r: Reported) -> str:
    return (
        "The model served as a check, and gave only the results that are marked model-based."
    ) * (not r.leans_on_model)


def _software(r: Reported) -> str:
    return f"We used cace-pymc {r.record.run['versions']['cace-pymc']}."


def of_effects(reported: Sequence[Reported]) -> str:
    return (
        paragraph(
            reported,
            *(conduct.randomisation, _target, conduct.complier, conduct.share),
            *(
                _estimator,
                _exceptions,
                _covariates,
                _allocation,
                _missing_outcomes,
                _missing_receipt,
            ),
            *(_intervals, _models_intervals, _bounds, _priors, margins.method),
            lambda _: "Estimates are means of the draws, or for ratios medians.",
            _estimates,
        )
        + f" {assumptions(reported, 'The analysis assumed')}"
    )


def of_model(reported: Sequence[Reported]) -> str:
    model = _source, _mixture, _outcome_model
    return paragraph(reported, *model, _sampler, _convergence, _role_of_model, _software)


def section(reported: Sequence[Reported]) -> list[Block]:
    return [Block("text", of_effects(reported)), Block("text", of_model(reported))]
