"""What a fit says of censoring: what it assumes, and whether covariates predict it."""

from cace_pymc.data.trial import Trial
from cace_pymc.randomisation.censoring import FOLLOWS_COVARIATES, Censoring
from cace_pymc.randomisation.regression import PLAIN_EVIDENCE
from cace_pymc.results.contract import Assumption
from cace_pymc.results.diagnostics.verdict import CAUTION, Finding, judge

_INDEPENDENT = Assumption(
    "Independent censoring",
    "Given arm, receipt and covariates, how long someone was followed says nothing about their "
    "risk.",
)
_BY_STRATUM = Assumption(
    "Censoring by stratum",
    "How long someone was followed may depend on their stratum and the treatment taken, but not on "
    "their risk, nor on an assignment that leaves the treatment unchanged. Model-based results "
    "assume instead that it says nothing about their stratum.",
)
_WHOLE_RECORDS = Assumption(
    "Censoring unrelated to receipt",
    "People who were lost to follow-up have no record of receipt. So they are taken to be like "
    "others in their arm who were still followed, whatever they took.",
)


def assumptions(trial: Trial, missing: str) -> list[Assumption]:
    if trial.status is None and trial.exposure is None:
        return []
    is_hidden = trial.status is not None and bool(Censoring(trial).hides_receipt.any())
    return [_BY_STRATUM if missing == "latent" else _INDEPENDENT, *[_WHOLE_RECORDS] * is_hidden]


def finding(trial: Trial, missing: str) -> Finding:
    p_value = Censoring(trial).p_value
    found = (
        f"Test that covariates do not predict censoring, given arm and receipt: p = {p_value:.2g}."
    )
    found += " Randomisation-based effects are weighted for it." * (p_value < FOLLOWS_COVARIATES)
    remedy = (
        "The weights cannot stand in for a kind of person of whom nobody is followed to the end, "
        "and the Kaplan-Meier estimates of classical() are not weighted. Compare the effects with "
        "the model's (robust=False), and with those at an earlier time."
    )
    remedy += " Under missing='latent' they are only approximate." * (missing == "latent")
    is_plain = p_value < PLAIN_EVIDENCE
    return judge("censoring depends on covariates", "model", is_plain, found, remedy, CAUTION)
