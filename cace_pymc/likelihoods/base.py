"""What every likelihood provides."""

import itertools
from abc import abstractmethod
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np

from cace_pymc.data.population import Population
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.likelihoods.compiled import Compiled, Integral
from cace_pymc.likelihoods.new_units import STAND_INS, WithNewUnits
from cace_pymc.parameters.layout import Layout

TERMS = ("outcome_term", "compliance_term", "stratum_term")
"""A user's own additions to the linear predictors. Kernels give no gradient for them."""
PROBABILITY, PREDICTOR, MEAN = "stratum_probability", "stratum_predictor", "stratum_mean"
MARGINAL = {"CACE": "marginal_cace", "ITT": "marginal_itt", "SACE": "marginal_sace"}
FIRST_PROBIT, SHIFT, FIRST_ITT = "first_probit", "covariate_shift", "first_marginal_itt"
PIECES = (PROBABILITY, PREDICTOR, MEAN, *MARGINAL.values(), FIRST_PROBIT, SHIFT, FIRST_ITT)
"""The quantities that a built model can have, between its parameters and its data."""
_CHUNK_CELLS = 200_000


class Replicate(NamedTuple):
    """A trial's data, one row per participant, coded as in Trial."""

    received: np.ndarray
    outcome: np.ndarray
    status: np.ndarray | None = None
    stratum: np.ndarray | None = None
    """Each one's class, if that was asked for."""

    def parts(self) -> dict[str, np.ndarray]:
        return {name: part for name, part in self._asdict().items() if part is not None}

    def at(self, index: Any) -> "Replicate":
        return Replicate(**{name: part[index] for name, part in self.parts().items()})


class Residuals(NamedTuple):
    """Fit to each participant's outcomes, given one draw of the parameters and of the classes."""

    classes: np.ndarray
    fitted: np.ndarray
    standardised: np.ndarray
    independent: np.ndarray
    """Independent standard normals if the model is right."""


def draw_classes(probabilities: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One index along the last axis for each set of (unnormalised) probabilities."""
    # NumPy is slow along a short last axis.
    *cumulative, total = itertools.accumulate(np.moveaxis(probabilities, -1, 0))
    threshold = rng.random(np.shape(total)) * total
    return sum((part <= threshold for part in cumulative), np.zeros(np.shape(total), dtype=int))


def centred(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    return values - counts @ values / counts.sum()


def as_matrix(data: Replicate) -> np.ndarray:
    """Receipt, outcome, "seen" and any status. PyMC would impute NaN, so missing is 0, unseen."""
    seen, status = ~np.isnan(data.outcome), [] if data.status is None else [data.status]
    return np.column_stack([data.received, np.where(seen, data.outcome, 0.0), seen, *status])


def class_probabilities(
    p: dict[str, np.ndarray], draws: int, w: np.ndarray, shift: np.ndarray | None = None
) -> np.ndarray:
    """Multinomial-logit probabilities as (class, draw, row); class first keeps NumPy fast."""
    if "share" not in p:
        return np.ones((1, draws, len(w)))
    odds = np.zeros((p["share"].shape[1] + 1, draws, len(w)))
    if "compliance_slope" in p:
        np.matmul(p["compliance_slope"].transpose(1, 0, 2), w.T, out=odds[1:])
    odds[1:] += p["share"].T[:, :, None]
    if shift is not None:
        odds += shift
    odds -= odds.max(axis=0)
    np.exp(odds, out=odds)
    odds /= odds.sum(axis=0)
    return odds


def in_chunks(theta: np.ndarray, cells_per_draw: int) -> list[np.ndarray]:
    """Split draws so that no draws-by-participants array outgrows the processor's cache."""
    step = max(1, _CHUNK_CELLS // max(1, cells_per_draw))
    return [theta[first : first + step] for first in range(0, len(theta), step)]


class Likelihood(Compiled):
    """A likelihood bound to one trial."""

    package: str
    """The package that holds this likelihood's graph.py and kernel.py."""
    classes: tuple[str, ...]
    uptake: np.ndarray
    """How far a readiness to take treatment raises each class's log odds."""
    has_kernel = True
    keeps_receipt = False
    """Whether the replicates of `comparable` have the trial's own receipt."""
    backdrop: tuple[str, ...] = ()
    """Parameters whose vague priors would put everyone in one bin, and so hide any effect."""
    detail_shape: tuple[int, ...]
    """(rows, columns) of the kernel's optional output; column 0 is a row's log-likelihood."""
    x: np.ndarray
    w: np.ndarray
    """The outcome's covariates and those of compliance, less `centres`."""
    given: Mapping[str, np.ndarray] = MappingProxyType({})
    """What a PyMC model has worked out for each row, to be used in place of the parameters'."""
    copies = 1
    """How many rows in turn stand for each person of `on`."""

    def __init__(self, trial: Trial, layout: Layout) -> None:
        self.trial, self.layout, self.kernel_module = trial, layout, f"{self.package}.kernel"
        self.row_of_entry = np.arange(len(trial.arm))
        self.has_terms = any(name in layout.parameters for name in TERMS)
        people = Population.of(trial)
        self.group, self.cluster, self.weight = people.group, people.cluster, people.weight
        self.entry = people.entry

    @property
    def centres(self) -> list[np.ndarray]:
        counts = self.trial.counts
        return [counts @ own.matrix / counts.sum() for own in self.trial.terms]

    def by_entry(self) -> Self:
        """With a row for each entry of the trial, in order."""
        return self

    def with_inputs(self, given: Mapping[str, np.ndarray]) -> Self:
        """For `simulate`. `given` holds each entry's arm, and the graph's `predictors`."""
        other = copy(self)
        other.given, other.trial = given, replace(self.trial, arm=given["arm"].astype(int))
        other.x, other.w = (
            given.get("covariates", self.x),
            given.get("compliance_covariates", self.w),
        )
        return other

    def as_modelled(self, people: Population) -> Population:
        """With any covariate that the model takes from a person's whole cluster."""
        return people

    def on(self, people: Population) -> Self:
        """For averages and predictions among these people. Their own data are not there."""
        if self.has_terms and people.is_new:
            raise ValueError(
                "Your own terms have values only for the trial's rows, so this fit cannot predict "
                "for others. Use pm.set_data on your PyMC model, or make the terms covariates."
            )
        other = copy(self)
        if (people.cluster == UNKNOWN).any() or self.trial.therapists:
            other.layout, other.copies = WithNewUnits(self.layout), STAND_INS
        people = people.at(np.arange(len(people.ids)).repeat(other.copies))
        stand_in = len(self.trial.clusters) + np.arange(len(people.ids)) % other.copies
        other.cluster = np.where(people.cluster == UNKNOWN, stand_in, people.cluster)
        other.x, other.w = (
            people.covariates - self.centres[0],
            people.compliance_covariates - self.centres[1],
        )
        other.group, other.weight, other.entry = people.group, people.weight, people.entry
        other.has_kernel = False
        return other

    @property
    def cost_of_a_row(self) -> int:
        """Roughly the work of predicting for one person of `on`, against the simplest model's."""
        return self.copies * max(len(self.trial.visits), 1) * getattr(self.trial.family, "width", 1)

    def per_person(self, values: np.ndarray) -> np.ndarray:
        """(draw, row, ...) values, averaged over each person's `copies`."""
        return values.reshape(len(values), -1, self.copies, *values.shape[2:]).mean(axis=2)

    def integrals(self) -> list[Integral]:
        """This likelihood with its latents integrated out, from coarse to fine, if that pays."""
        return []

    @abstractmethod
    def simulate(self, theta: np.ndarray, rng: np.random.Generator) -> Replicate:
        """New receipt and outcomes for the trial's participants, in their own arms."""

    @abstractmethod
    def predict_recorded(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """New outcomes, given whatever may have decided that the trial's own were recorded.

        That is each person's receipt and earlier outcomes, so these compare with the data alone.
        """

    def compliance_shift(self, p: dict[str, np.ndarray], entries: Any) -> np.ndarray | None:
        """The user's term as (class, draw, entry)."""
        if "compliance_term" not in p:
            return None
        return np.insert(p["compliance_term"][:, entries], 0, 0.0, axis=-1).transpose(2, 0, 1)

    @abstractmethod
    def residuals(self, theta: np.ndarray, rng: np.random.Generator) -> Residuals: ...

    @cached_property
    def entry_of_participant(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.trial.arm)), self.trial.counts)

    @property
    def observed(self) -> Replicate:
        trial = self.trial
        return Replicate(trial.received, trial.outcome, trial.status).at(self.entry_of_participant)

    @abstractmethod
    def comparable(
        self, theta: np.ndarray, rng: np.random.Generator, with_strata: bool = False
    ) -> tuple[Replicate, Replicate]:
        """The trial's data and a replicate, with one distribution if the model is right.

        Where dropout can follow earlier outcomes, those who stay are a selected group that a
        replicate would not copy. Such models fill the trial's gaps and leave the replicate whole.
        Both halves have a `stratum` if it is asked for, and asking changes no other draw.
        """

    def _with_gaps(self, data: Replicate) -> Replicate:
        received, outcome = self.observed[:2]
        return Replicate(
            np.where(received == UNKNOWN, UNKNOWN, data.received),
            np.where(np.isnan(outcome), np.nan, data.outcome),
        )

    @property
    def graph(self) -> Any:
        return import_module(f"{self.package}.graph")

    def total_logp(self, p: dict[str, Any]) -> Any:
        """The whole trial's log-likelihood in PyTensor."""
        return self.graph.logp(self, as_matrix(self.observed), p).sum()

    def detail(self, theta: np.ndarray) -> np.ndarray:
        detail = np.zeros(self.detail_shape)
        self._call(theta, detail)
        return detail

    @property
    def pointwise_cost(self) -> int:
        """Roughly the work or memory of one `pointwise` call, in rows."""
        return self.detail_shape[0]

    def pointwise(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """One participant's log-likelihood for each distinct row; see `row_of_entry`."""
        return self.detail(theta)[:, 0]

    def membership(self, theta: np.ndarray) -> np.ndarray:
        """Each entry's class probabilities given their own data, classes last."""
        return self.detail(theta)[self.row_of_entry, 1:]
