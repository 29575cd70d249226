"""Whether censoring is as unrelated to risk as the randomisation-based curves need."""

from cace_pymc.correction.regression import PLAIN_EVIDENCE
from cace_pymc.data.trial import Trial
from cace_pymc.results.diagnostics.verdict import CAUTION, Finding, judge


def finding(trial: Trial) -> Finding:
    from cace_pymc.classical.follow_up import censoring_follows_covariates

    p_value = censoring_follows_covariates(trial, max(row.time or 0 for row in trial.family.rows))
    return judge(
        "censoring depends on covariates",
        "model",
        p_value < PLAIN_EVIDENCE,
        f"Test that covariates do not predict censoring, given arm and receipt: p = {p_value:.2g}.",
        "Randomisation-based and Kaplan-Meier estimates are biased if those covariates also "
        "predict the event. The model allows for that: compare with robust=False.",
        CAUTION,
    )
