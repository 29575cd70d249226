"""A fit's results and methods as sentences."""

from typing import Any

import pandas as pd

from cace_pymc.results.contract import IDENTIFIED
from cace_pymc.results.diagnostics import Diagnostics
from cace_pymc.results.display import interval_name
from cace_pymc.results.document import number
from cace_pymc.results.estimates import BASES, basis_of
from cace_pymc.results.record import Record


def effect_sentences(record: Record, effects: pd.DataFrame, prob: float) -> list[str]:
    return [
        _sentence(record, key, row, prob)
        for key, row in zip(record.keys["estimand"], effects.to_dict("records"), strict=True)
        if key["headline"] and key["scale"] == "difference" and key["estimand"] == "CACE"
    ]


def _sentence(record: Record, key: dict[str, Any], row: dict[str, Any], prob: float) -> str:
    account = record.account
    name = "outcome" if ", " in account.outcome else account.outcome
    what, factor, unit = f"mean {name}", 1, ""
    if account.event is not None:
        what, factor, unit = f"the risk of {name} = {account.event}", 100, " percentage points"
    size, lower, upper = (
        number(factor * value, factor * row["sd"])
        for value in (abs(row["mean"]), row["lower"], row["upper"])
    )
    when = "" if key["time"] is None else f" at visit {key['time']}"
    caveat = "" if basis_of(key) == IDENTIFIED else f" {BASES[basis_of(key)]}"
    return (
        f"Among compliers, {what}{when} was an estimated {size}{unit} "
        f'{"higher" if row["mean"] > 0 else "lower"} with "{key["treatment"]}" than with '
        f'"{key["reference"]}" ({interval_name(prob)} for the difference: {lower} to {upper}).'
        f"{caveat}"
    )


def methods_paragraph(record: Record, prob: float) -> str:
    account, run, diagnostics = record.account, record.run, Diagnostics(record.findings)
    assumed = "; ".join(item["assumption"].lower() for item in account.assumptions)
    warm_up = f" after {run['tune']:,} warm-up iterations" if "tune" in run else ""
    sampler = "Hamiltonian Monte Carlo" if run.get("fixed_tree_depth") else "the No-U-Turn sampler"
    verdict = "The fit met" if diagnostics.converged else "The fit DID NOT meet"
    return (
        f"We estimated complier average causal effects in {account.participants:,} randomised "
        f"participants with a Bayesian model following {account.source}. {account.method} The "
        f"analysis rested on these assumptions: {assumed}. Covariates and priors were as listed "
        "above. The latent classes were summed out of the likelihood, and the posterior was "
        f"sampled with {sampler} ({run['chains']} chains of {run['draws']:,} draws"
        f"{warm_up}) in cace-pymc {run['versions']['cace-pymc']}. {verdict} our convergence "
        "criteria, which were based on rank-normalised R-hat, effective sample sizes and divergent "
        f"transitions. We report posterior means with {interval_name(prob)}s."
    )
