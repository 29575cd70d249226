"""A fit's methods, as a paragraph for the paper."""

from cace_pymc.estimands.keys import is_target
from cace_pymc.results.account import Account
from cace_pymc.results.diagnostics.verdict import Diagnostics
from cace_pymc.results.draws import labels_of_some
from cace_pymc.results.record import Record
from cace_pymc.results.report.display import interval_name
from cace_pymc.results.views import is_randomisation_based


def _estimator(account: Account) -> str:
    if account.assumes_ignorability:
        return (
            "doubly robust principal-score estimates (Jiang, Yang and Ding, 2022), which need "
            "either the regression of receipt or that of the outcome to be right"
        )
    return "instrumental-variable contrasts of the arms' mean outcomes and receipt"


def _view_sentences(record: Record) -> str:
    account, keys = record.account, record.keys["estimand"]
    model = f"a Bayesian model following {account.source}"
    own = [key for key in keys if not is_randomisation_based(key, record.robust)]
    if len(own) == len(keys):
        return f"Effects were model-based: the posterior of {model}. {account.method}"
    censoring = account.is_timed * (
        " Censored times were allowed for by pseudo-values, under the stated assumption about "
        "censoring."
    )
    how = (
        "adjusted by regression for any baseline covariates and missing data, with uncertainty "
        "from a Bayesian bootstrap of participants or clusters, and assume no distribution for "
        "the outcome. Intervals for ratios of such contrasts inverted the test (Fieller; Anderson "
        f"and Rubin), so they hold under weak uptake.{censoring}"
    )
    if not any(is_randomisation_based(key, record.robust) for key in keys if is_target(key)):
        return (
            f"Complier effects were model-based: the posterior of {model}. {account.method} "
            f"Effects marked randomisation-based compared the arms' mean outcomes. They were {how}"
        )
    exceptions = f" The exceptions were model-based: {labels_of_some(own)}." if own else ""
    return (
        f"Effects were randomisation-based: {_estimator(account)}. They were {how}{exceptions} "
        f"Stratum shares and model-based effects came from {model}. {account.method}"
    )


def methods_paragraph(record: Record, prob: float) -> str:
    account, run, diagnostics = record.account, record.run, Diagnostics(record.findings)
    main = [key for key in record.keys["estimand"] if key["headline"]]
    unused = account.model_only * all(is_randomisation_based(key, record.robust) for key in main)
    names = [item["assumption"] for item in account.assumptions]
    assumed = "; ".join(name.lower() for name in names if name not in unused)
    priors = "".join(f" {item['statement']}" for item in account.shared_priors)
    warm_up = f" after {run['tune']:,} warm-up iterations" if "tune" in run else ""
    sampler = "Hamiltonian Monte Carlo" if run.get("fixed_tree_depth") else "the No-U-Turn sampler"
    has_plain = not all(own.has_sd for own in record.inverted_in_view.values())
    plain = ", and the plain estimate where the design gives no useful SD" * has_plain
    verdict = "The fit met" if diagnostics.converged else "The fit DID NOT meet"
    return (
        f"We estimated complier average causal effects in {account.participants:,} randomised "
        f"participants. {' '.join([_view_sentences(record), *account.allocation])} The "
        f"analysis rested on these assumptions: {assumed}.{priors} Covariates and priors were as "
        "listed in the appendix. The latent classes were summed out of the likelihood, and the "
        "posterior "
        f"was sampled with {sampler} ({run['chains']} chains of {run['draws']:,} draws"
        f"{warm_up}) in cace-pymc {run['versions']['cace-pymc']}. {verdict} our convergence "
        "criteria, which were based on rank-normalised R-hat, effective sample sizes and divergent "
        f"transitions. We report posterior means (medians for ratios{plain}) with "
        f"{interval_name(prob)}s."
    )
