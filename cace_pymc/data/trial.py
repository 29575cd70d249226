"""The validated, immutable form of a trial that everything downstream reads."""

from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from cace_pymc.data.allocation import Allocation
from cace_pymc.data.balance import arm_predictors
from cace_pymc.data.terms import Terms
from cace_pymc.families.base import OutcomeFamily, Sample

CODE_OF_ARM = np.array([2, 1])
"""With two active treatments, each arm's own in `received`. 0 stands for neither."""
DEAD, ALIVE = 0, 1
"""What `received` holds if the outcome is truncated by death."""
UNKNOWN = -1
"""In `Trial.received`, receipt that was not recorded; in `Trial.group`, no group."""

_ROWS_NAMED = 8
_ROUNDING = 1e-9


def name_some(labels: Any, noun: str) -> str:
    """Name a few labels for a message: "rows 3, 9, 12 and 40 more"."""
    shown = ", ".join(str(label) for label in labels[:_ROWS_NAMED])
    rest = len(labels) - _ROWS_NAMED
    return f"{noun}{'s' * (len(labels) != 1)} {shown}" + (f" and {rest:,} more" if rest > 0 else "")


@dataclass(frozen=True, eq=False)
class Trial:
    """One entry per participant, or per table row when there is a frequency column.

    `received` and `outcome` have shape (n,) for one outcome and (n, visits) for repeated ones.
    Every field has a form as an array or as plain JSON, so a Trial is saved without pickle.
    """

    arms: tuple[str, ...]
    """The user's arm labels: the control first, the others in natural sort order."""
    arm: np.ndarray
    """Index into `arms`."""
    received: np.ndarray
    """Index into `taken`: 0 is none, UNKNOWN is not recorded."""
    outcome: np.ndarray
    """Floats in the user's units, NaN where missing; 1 is the event of a binary outcome."""
    family: OutcomeFamily
    counts: np.ndarray
    """How many participants each entry stands for: whole numbers, possibly zero."""
    covariates: np.ndarray
    """(n, p) in the user's units, no intercept column, and of full rank together with one."""
    covariate_names: tuple[str, ...]
    compliance_covariates: np.ndarray
    compliance_covariate_names: tuple[str, ...]
    ids: np.ndarray
    """Numbers or text naming each entry: the id column, the frame's index or the file's row."""
    id_noun: str = "row"
    """What a message calls one of `ids`: "row" or "participant"."""
    columns: dict[str, str] = field(default_factory=dict)
    """The user's column name for each role given, such as {"outcome": "bdi6"}."""
    notes: tuple[str, ...] = ()
    """One sentence for everything that was interpreted while reading."""
    event: str | None = None
    """The label of the event, in a binary outcome or in `status`."""
    status: np.ndarray | None = None
    """For a time to an event: 1 for the event, 2 for a competing one, 0 if censored or missing."""
    competing: tuple[str, ...] = ()
    """The labels of the competing events."""
    exposure: np.ndarray | None = None
    """For a count: each entry's length of follow-up; 1 where there is no outcome."""
    categories: tuple[str, ...] = ()
    """For an ordinal outcome: the label of each distinct value, lowest first."""
    cluster: np.ndarray | None = None
    """Index into `clusters`."""
    clusters: tuple[str, ...] = ()
    group: np.ndarray | None = None
    """Index into `groups` (`effect_by`); UNKNOWN in every control if only the offer defines it."""
    groups: tuple[str, ...] = ()
    visits: tuple[int | float | str, ...] = ()
    """The visits' own values in time order; empty for one outcome."""
    visit: str | None = None
    """The visit of long data that a single outcome was taken from."""
    schedule: np.ndarray | None = None
    """(visits,) scheduled days since randomisation, positive and increasing."""
    day: np.ndarray | None = None
    """(n, visits) actual days; a missed visit holds its scheduled day."""
    treated_at: np.ndarray | None = None
    """(n,) day of treatment; inf for never, NaN for not known."""
    weights: np.ndarray | None = None
    """Sampling weights: none negative, in any units."""
    randomisation_stratum: np.ndarray | None = None
    """Index into `randomisation_strata`, each of which has people from every arm."""
    randomisation_strata: tuple[str, ...] = ()
    treatments: tuple[str, ...] = ()
    """`taken`, if it does not follow from the arms: dose levels, or two active treatments."""
    dose: np.ndarray | None = None
    """The amount taken; NaN if not recorded."""
    threshold: float | None = None
    """The least amount that was read as treated."""
    therapist: np.ndarray | None = None
    """Index into `therapists`; UNKNOWN for anyone with none."""
    therapists: tuple[str, ...] = ()
    baseline: dict[str, Any] | None = None
    """The covariates as they were recorded, summarised by `characteristics`."""
    earlier_outcomes: np.ndarray | None = None
    """(n, visits before `visit`), NaN where missing. They help to fill missing outcomes."""
    below_threshold: int = 0
    """How many amounts were above zero, and yet were read as untreated."""
    recorded: np.ndarray | None = None
    """(n, variable): the covariates before any imputation or formula; see `recorded_in`."""
    recipe: dict[str, Any] | None = None
    """What each of those is, and the formulas that made terms of them."""
    modifiers: np.ndarray | None = None
    """(n, term) along which the effect varies. The covariates span them."""
    modifier_names: tuple[str, ...] = ()
    has_ungrouped: bool = False
    """Whether the last of `groups` holds the people with no value, and so is not reported."""

    pooled_strata: tuple[str, ...] = ()
    """The user's labels of those that make up the last randomisation stratum, if it is a pool."""
    auxiliary: np.ndarray | None = None
    """(n, term), NaN where missing. They help to fill gaps, and adjust nothing."""
    is_truncated: bool = False
    """Whether death leaves the outcome undefined. `received` then says who survived."""
    labels: dict[str, str] = field(default_factory=dict)
    """What a report calls each column that was used; its own name if it has no label."""
    reading: dict[str, Any] = field(default_factory=dict)
    """See `Reader.choices`. Files of formats 1 and 2 have none."""

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            if isinstance(value, np.ndarray):
                own = np.array(value, order="C")
                own.flags.writeable = False
                object.__setattr__(self, spec.name, own)

    def to_plain(self) -> dict[str, Any]:
        own = {spec.name: getattr(self, spec.name) for spec in fields(self)}
        return own | {"family": self.family.to_plain()}

    @cached_property
    def allocation(self) -> Allocation:
        return Allocation(
            self.arm, self.counts, self.weights, self.randomisation_stratum, self.cluster
        )

    @property
    def taken(self) -> tuple[str, ...]:
        """What each value of `received` stands for."""
        return self.treatments or ("none", *self.arms[1:])

    @property
    def terms(self) -> tuple[Terms, Terms]:
        """The covariates of the outcome model, and those of the compliance model."""
        compliance = Terms(self.compliance_covariates, self.compliance_covariate_names)
        return Terms(self.covariates, self.covariate_names), compliance

    def with_terms(self, outcome: Terms, compliance: Terms) -> "Trial":
        return replace(
            self,
            covariates=outcome.matrix,
            covariate_names=outcome.names,
            compliance_covariates=compliance.matrix,
            compliance_covariate_names=compliance.names,
        )

    @property
    def baseline_terms(self) -> Terms:
        """The covariates of the outcome model, and any others that predict compliance."""
        outcome, compliance = self.terms
        if outcome.names == compliance.names:
            return outcome
        return outcome.extended(compliance, self.counts > 0)

    @property
    def as_modelled(self) -> "Trial":
        """Without what only the randomisation-based view can use; itself if it has none."""
        is_plain = self.weights is None and self.auxiliary is None
        return self if is_plain else replace(self, weights=None, auxiliary=None)

    @property
    def receipt_varies(self) -> bool:
        """Whether anyone's treatment changed between visits."""
        received = self.received.reshape(len(self.arm), -1)
        return bool(((received != received.max(axis=1)[:, None]) & (received != UNKNOWN)).any())

    @property
    def adhered(self) -> np.ndarray:
        """Who took what they were assigned, whenever that was recorded."""
        received = self.received.reshape(len(self.arm), -1)
        if self.dose is not None:
            received = np.minimum(received, 1)
        has_two_active = self.dose is None and len(self.taken) > len(self.arms)
        own = np.take(CODE_OF_ARM, self.arm) if has_two_active else self.arm
        is_own = received == own[:, None]
        return is_own.any(axis=1) & (is_own | (received == UNKNOWN)).all(axis=1)

    @property
    def per_protocol(self) -> "Trial | None":
        """With no weight on anyone who did not adhere. None if an arm then has no outcomes."""
        weights = self.adhered * (1.0 if self.weights is None else self.weights)
        seen = (self.counts * weights)[:, None] * self.seen.reshape(len(weights), -1)
        if not all(seen[self.arm == arm].any(axis=0).all() for arm in range(len(self.arms))):
            return None
        adherent = replace(self, weights=weights)
        if self.randomisation_stratum is None:
            return adherent
        # Strata that are left without an arm are pooled, with one more if the pool lacks it too.
        people = np.zeros((len(self.randomisation_strata), len(self.arms)))
        np.add.at(people, (self.randomisation_stratum, self.arm), self.counts * weights)
        is_pooled = (people == 0).any(axis=1)
        if is_pooled.any() and not people[is_pooled].sum(axis=0).all():
            is_pooled[np.flatnonzero(~is_pooled)[-1]] = True
        kept, stratum = np.unique(
            np.where(is_pooled, len(people), np.arange(len(people)))[self.randomisation_stratum],
            return_inverse=True,
        )
        labels = tuple((*self.randomisation_strata, "pooled")[k] for k in kept)
        return replace(adherent, randomisation_stratum=stratum, randomisation_strata=labels)

    @property
    def subgroups(self) -> tuple[str, ...]:
        """The groups whose own effects are reported."""
        return self.groups[:-1] if self.has_ungrouped else self.groups

    @property
    def modifier_basis(self) -> np.ndarray:
        """(covariate, term): it takes centred covariates to centred modifiers."""
        if self.modifiers is None:
            return np.zeros((len(self.covariate_names), 0))
        x, w = (own - own.mean(axis=0) for own in (self.covariates, self.modifiers))
        x_size, w_size = (np.linalg.norm(own, axis=0) for own in (x, w))
        basis = np.linalg.lstsq(x / x_size, w / w_size)[0]
        return np.where(abs(basis) > _ROUNDING, basis, 0.0) * w_size / x_size[:, None]

    @cached_property
    def arm_predictors(self) -> tuple[str, ...]:
        """The terms that differ between arms by more than randomisation explains."""
        return arm_predictors(
            self.baseline_terms, self.arm, self.counts, self.cluster, self.allocation
        )

    def informing(self, group: int | None) -> np.ndarray:
        """Those who inform a group's effects: its members, and controls that have no group."""
        if group is None or self.group is None:
            return np.ones(len(self.arm), dtype=bool)
        return (self.group == group) | (self.group == UNKNOWN)

    @property
    def participants(self) -> int:
        return int(self.counts.sum())

    @property
    def seen(self) -> np.ndarray:
        """Where an outcome was recorded."""
        return ~np.isnan(self.outcome)

    @property
    def sample(self) -> Sample:
        rows = self.seen & (self.counts > 0)
        status = None if self.status is None else self.status[rows]
        return Sample(self.outcome[rows], self.counts[rows], status)

    def name_rows(self, mask: np.ndarray) -> str:
        """Name the entries that `mask` marks, as the user would look them up."""
        return name_some(self.ids[mask], self.id_noun)
