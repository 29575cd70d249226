"""Everything about a model that is known before sampling, as plain JSON."""

import hashlib
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.data.trial import Trial
from cace_pymc.estimands.kinds import CACE, SACE, Estimand
from cace_pymc.estimands.margin import Margin
from cace_pymc.results.common_options import with_common_options
from cace_pymc.results.conduct import conduct_of
from cace_pymc.results.contract import (
    CACE_PRIOR,
    COMPLIERS,
    GAP_PRIOR,
    IGNORABILITY,
    OFFER_PRIOR,
    PRINCIPAL_STRATUM,
    Analysis,
)
from cace_pymc.results.diagnostics.design_notes import design_lines

SURVIVAL_HEADING = {"received": "survived"}


@dataclass(frozen=True)
class Account:
    title: str
    source: str
    estimand: str
    method: str
    design: list[str]
    assumptions: list[dict[str, Any]]
    omitted: list[dict[str, Any]]
    outcome: str
    time: str
    event: str | None
    participants: int
    notes: list[str]
    parameters: list[dict[str, Any]]
    """name, meaning, prior and dims of each parameter that is not a per-person latent."""
    flow: list[dict[str, Any]]
    fingerprint: str
    """Equal for fits of the same arms, receipt and outcomes."""
    modelled: str
    """What the likelihood is a density of; fits compare only if it is the same."""
    model_only: list[str] = field(default_factory=list)
    """The assumptions that randomisation-based effects do not need."""
    allocation: list[str] = field(default_factory=list)
    """The lines of `design` about weights and randomisation strata."""
    is_timed: bool = False
    """For a time to an event. `outcome` is then the status, and `time` the column of times."""
    exposure: str | None = None
    categories: list[str] = field(default_factory=list)
    doses: dict[str, float] = field(default_factory=dict)
    margin: float | None = None
    population: str = COMPLIERS
    strategy: str = PRINCIPAL_STRATUM
    columns: dict[str, str] = field(default_factory=dict)
    baseline: dict[str, Any] | None = None
    margin_scale: str | None = None
    imputations: int = 0
    """How many imputed sets were pooled."""
    competing: list[str] = field(default_factory=list)
    estimator: str = ""
    is_truncated: bool = False
    """Whether death leaves the outcome undefined, so that `received` stands for survival."""
    labels: dict[str, str] = field(default_factory=dict)
    conduct: dict[str, Any] | None = None
    """See `conduct_of`. Files of formats 1 and 2 have none."""

    @property
    def variable(self) -> str:
        """The outcome, and its event unless that goes without saying."""
        return self.outcome + f" = {self.event}" * bool(self.event)

    @property
    def receipt_heading(self) -> dict[str, str]:
        """Renames the column of a descriptive table."""
        return SURVIVAL_HEADING if self.is_truncated else {}

    @property
    def target(self) -> Estimand:
        return SACE if self.is_truncated else CACE

    @property
    def inferior_at(self) -> Margin | None:
        return Margin.of(self.margin, self.margin_scale)

    @property
    def assumes_ignorability(self) -> bool:
        return any(item["assumption"] == IGNORABILITY for item in self.assumptions)

    @property
    def shared_priors(self) -> list[dict[str, Any]]:
        """The assumptions that are priors, and act in both views."""
        names = CACE_PRIOR, OFFER_PRIOR, GAP_PRIOR
        return [own for own in self.assumptions if own["assumption"] in names]


def account_of(analysis: Analysis) -> Account:
    trial, description = analysis.trial, with_common_options(analysis)
    parameters = analysis.likelihood.layout.adjustable
    is_timed, name = trial.status is not None, trial.columns.get("outcome", "outcome")
    priors = {name: repr(p.prior) for name, p in parameters.items()}
    priors |= {"effect": "set by cace_prior"} if analysis.cace_priors else {}
    words = asdict(description)
    words["assumptions"] = [item._asdict() for item in description.assumptions]
    words["model_only"] = [a["assumption"] for a in words["assumptions"] if a.pop("model_only")]
    words["allocation"] = design_lines(trial)
    words["design"] += words["allocation"]
    return Account(
        **words,
        outcome=trial.columns.get("status", name) + (f" at {trial.visit}" if trial.visit else ""),
        time=name if is_timed else trial.columns.get("time", "visit"),
        is_timed=is_timed,
        margin=analysis.options.margin,
        margin_scale=analysis.options.margin_scale,
        columns=dict(trial.columns),
        baseline=trial.baseline,
        labels=dict(trial.labels),
        conduct=conduct_of(trial),
        categories=list(trial.categories),
        exposure=trial.columns.get("exposure"),
        event=trial.event,
        is_truncated=trial.is_truncated,
        competing=list(trial.competing),
        participants=trial.participants,
        notes=list(trial.notes),
        parameters=[
            {"name": name, "meaning": p.meaning, "prior": priors[name], "dims": list(p.coords)}
            for name, p in parameters.items()
        ],
        flow=records(analysis.describe()),
        fingerprint=_fingerprint(trial),
        modelled=f"{'survival' if trial.is_truncated else 'receipt'} and {trial.family.observation}"
        + (", and whether it was recorded" if "response" in parameters else ""),
    )


def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows as JSON values, with None for missing."""
    cells = frame.to_numpy(dtype=object, copy=True)
    cells[pd.isna(cells)] = None
    return [dict(zip(frame.columns.tolist(), map(_plain, row), strict=True)) for row in cells]


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def _fingerprint(trial: Trial) -> str:
    digest = hashlib.sha256()
    for values in (trial.arm, trial.received, trial.counts, trial.seen, trial.outcome[trial.seen]):
        digest.update(np.asarray(values, dtype="<f8").tobytes())
    if trial.status is not None:
        digest.update(trial.status.astype("<f8").tobytes())
    return digest.hexdigest()
