"""People to predict for: a trial's own, or others whose covariates are coded as the trial's."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cace_pymc.data.trial import UNKNOWN, Trial


@dataclass(frozen=True, eq=False)
class Population:
    ids: np.ndarray
    covariates: np.ndarray
    compliance_covariates: np.ndarray
    group: np.ndarray
    """As in `Trial`; zero if there is no `effect_by`."""
    cluster: np.ndarray
    """UNKNOWN for a cluster that is not one of the trial's."""
    weight: np.ndarray
    entry: np.ndarray
    """Their place in the trial; UNKNOWN if they were not in it."""
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, trial: Trial) -> "Population":
        nobody = np.zeros(len(trial.arm), dtype=int)
        return cls(
            trial.ids,
            trial.covariates,
            trial.compliance_covariates,
            nobody if trial.group is None else trial.group,
            nobody if trial.cluster is None else trial.cluster,
            1.0 * trial.counts,
            np.arange(len(trial.arm)),
        )

    @property
    def is_new(self) -> bool:
        return bool((self.entry == UNKNOWN).any())

    def at(self, rows: Any) -> "Population":
        arrays: dict[str, Any] = {k: v[rows] for k, v in vars(self).items() if k != "notes"}
        return replace(self, **arrays)
