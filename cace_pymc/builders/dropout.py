"""Whether follow-up differs in ways that the assumption about missing data does not cover."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.randomisation.censoring import (
    Censoring,
    follow_up_terms,
    has_terms_for_strata,
    observed_groups,
)
from cace_pymc.randomisation.population import small_blocks
from cace_pymc.randomisation.regression import NO_PENALTY, Regression, standardised
from cace_pymc.results.diagnostics.verdict import CAUTION, Finding, judge

_LEVEL = 0.01
_CHECK = "follow-up differs by receipt"
_DOUBT = (
    "If the same kind of person also leaves the other arm, where they cannot be told apart, then "
    "the effects are biased, the ITT effect included. "
)
_LATENT = (
    "missing='latent' assumes that instead, so report both: the data cannot say which is right."
)
_ELSEWHERE = (
    "missing='latent' assumes that instead, but with this model randomisation would not give the "
    "effects. For one visit or pair of arms it does, in TwoArm."
)


def _follow_up(trial: Trial) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each way to be lost: its words, receipt, and a value that rises with it (NaN if none)."""
    if trial.visits:
        yield "miss more visits", trial.received[:, 0], (~trial.seen).mean(axis=1)
        return
    yield "more often have no outcome", trial.received, 1.0 * ~trial.seen
    if trial.exposure is not None:
        yield (
            "are followed for less time",
            trial.received,
            np.where(trial.seen, -trial.exposure, np.nan),
        )
    if trial.status is not None:
        left, expected = Censoring(trial).given_covariates(observed_groups(trial, by_receipt=False))
        yield "are censored sooner", trial.received, np.where(trial.seen, left - expected, np.nan)


def _z(trial: Trial, rows: np.ndarray, took: np.ndarray, lost: np.ndarray) -> float:
    """A score test of their association among `rows`, given the covariates. Units are clusters."""
    counts = trial.counts * rows
    if not counts.any() or np.ptp(lost[counts > 0]) == 0:
        return 0.0
    x, cell = standardised(follow_up_terms(trial), counts), np.zeros(len(rows), dtype=int)
    fit = Regression(x, cell, 1, counts, np.full(x.shape[1], NO_PENALTY))
    took, lost = rows * fit.fit(np.column_stack([took, np.nan_to_num(lost)]))[2].T
    if min(np.abs(took).max(), np.abs(lost).max()) < 1e-6:
        return 0.0
    units = trial.allocation.units
    totals = units.totals(took * lost)
    # A handful of takers who all stay would have almost no variance of their own.
    under_the_null = (counts @ took**2) * (counts @ lost**2) / counts.sum()
    return float(units.copies @ totals / np.sqrt(max(units.copies @ totals**2, under_the_null)))


def findings(trial: Trial, missing: str, takes_latent: bool) -> list[Finding]:
    """`takes_latent` if randomisation would give this model's effects under that option."""
    return _by_receipt(trial, missing, takes_latent) + _by_block(trial)


def _by_block(trial: Trial) -> list[Finding]:
    """A block's level is filled in as one shift of the outcome, and censoring takes no account."""
    block = trial.allocation.stratum
    in_block = small_blocks(trial)[block]
    in_block |= trial.status is not None and not has_terms_for_strata(trial)
    if not in_block.any():
        return []
    y = trial.outcome.reshape(len(block), -1)[:, 0] if trial.status is None else trial.status > 0
    y = y / (1.0 if trial.exposure is None else trial.exposure)
    counts, y = trial.counts * ~np.isnan(y), np.nan_to_num(y)
    others, total = (np.bincount(block, own)[block] - own for own in (counts, counts * y))
    z = [
        _z(trial, rows & (trial.arm == arm), total / np.maximum(others, 1), lost)
        for _, _, lost in _follow_up(trial)
        for rows in [in_block & (others > 0) & ~np.isnan(lost)]
        for arm in range(len(trial.arms))
    ]
    p_value = min(2 * ndtr(-np.abs(z).max()) * len(z), 1.0)
    found = f"Test that follow-up is unrelated to others' outcomes in a block: p = {p_value:.2g}."
    remedy = (
        "The blocks are too small for the effects to allow fully for that, so they can be biased, "
        "above all if the effect too differs between blocks. Add the variables on which people "
        "were matched or stratified to covariates=."
    )
    return [judge("follow-up differs by block", "model", p_value < _LEVEL, found, remedy, CAUTION)]


def _by_receipt(trial: Trial, missing: str, takes_latent: bool) -> list[Finding]:
    tests = []
    for words, received, lost in _follow_up(trial) if missing == "mar" else ():
        for arm, name in enumerate(trial.arms):
            rows = (trial.arm == arm) & (received != UNKNOWN) & ~np.isnan(lost)
            commonest = np.bincount(received[rows], trial.counts[rows], 1).argmax()
            took = received > 0 if (received[rows] == 0).any() else received == commonest
            if z := _z(trial, rows, 1.0 * took, lost):
                who = "the treated" if z > 0 else "the untreated"
                if (received[rows] > 0).all():
                    who = (
                        f"those who {'took' if z > 0 else 'did not take'} {trial.taken[commonest]}"
                    )
                tests.append((abs(z), f"In arm {name!r}, {who} {words}"))
    if not tests:
        return []
    z, sentence = max(tests)
    p_value = min(2 * ndtr(-z) * len(tests), 1.0)
    found = sentence if p_value < _LEVEL else "Test that follow-up does not differ by receipt"
    remedy = _DOUBT + (_LATENT if takes_latent else _ELSEWHERE)
    return [
        judge(_CHECK, "model", p_value < _LEVEL, f"{found}: p = {p_value:.2g}.", remedy, CAUTION)
    ]
