"""Covariates that give away the arm or the treatment taken."""

import numpy as np

from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.terms import redundant
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.errors import DataError
from cace_pymc.words import quoted

# Below this many on either side, a clean split happens by chance.
_FEWEST_FOR_SEPARATION = 5


def check_overlap(reader: Reader, trial: Trial) -> None:
    models = {
        trial.covariate_names: trial.covariates,
        trial.compliance_covariate_names: trial.compliance_covariates,
    }
    for names, matrix in models.items():
        if names:
            _refuse_copies(trial, matrix, names)
    if not trial.is_truncated:
        _warn_of_separation(reader, trial)


def _first_receipt(trial: Trial) -> np.ndarray:
    return trial.received.reshape(len(trial.arm), -1)[:, 0]


def _refuse_copies(trial: Trial, matrix: np.ndarray, names: tuple[str, ...]) -> None:
    present, received = trial.counts > 0, _first_receipt(trial)
    arms = trial.arm[:, None] == np.arange(1, len(trial.arms))
    taken = "survival" if trial.is_truncated else "the treatment received"
    for what, target, rows in (
        ("the assigned arm", arms, present),
        (taken, received[:, None] > 0, present & (received != UNKNOWN)),
    ):
        if not rows.any():
            continue
        for position, causes in redundant(np.hstack([matrix, target])[rows]).items():
            culprits = [names[i] for i in causes if i < len(names)]
            if position >= len(names) and culprits:
                raise DataError(
                    f"The covariates {quoted(culprits)} determine {what} exactly, so their effect "
                    "cannot be told from the treatment's. Use only covariates measured before "
                    "randomisation that vary within the arms."
                )


def _warn_of_separation(reader: Reader, trial: Trial) -> None:
    received = _first_receipt(trial)
    offered = (trial.arm > 0) & (trial.counts > 0)
    took, declined = offered & (received > 0), offered & (received == 0)
    if min(trial.counts[took].sum(), trial.counts[declined].sum()) < _FEWEST_FOR_SEPARATION:
        return
    terms = zip(trial.compliance_covariate_names, trial.compliance_covariates.T, strict=True)
    for name, values in terms:
        low, high = sorted((values[took], values[declined]), key=np.mean)
        if low.max() < high.min():
            reader.warn(
                f"Covariate {name!r} predicts compliance perfectly among those offered treatment, "
                "so only the prior limits its coefficient. Check that it was measured before "
                "randomisation, or leave it out of compliance_covariates=."
            )
        elif low.max() == high.min() and np.ptp(values[took | declined]) > 0:
            reader.notes.append(
                f"At some values of {name!r} everyone offered treatment made the same choice, so "
                "only the prior limits its coefficient in the compliance model."
            )
