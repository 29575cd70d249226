"""What every likelihood provides."""

import itertools
from abc import abstractmethod
from functools import cached_property
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.likelihoods.compiled import Compiled, Integral
from cace_pymc.parameters.layout import Layout

TERMS = ("outcome_term", "compliance_term")
"""A user's own additions to the linear predictors. Kernels give no gradient for them."""
_CHUNK_CELLS = 200_000


class Replicate(NamedTuple):
    """A trial's data, one row per participant, coded as in Trial."""

    received: np.ndarray
    outcome: np.ndarray
    status: np.ndarray | None = None

    def parts(self) -> dict[str, np.ndarray]:
        return {name: part for name, part in self._asdict().items() if part is not None}

    def at(self, index: Any) -> "Replicate":
        return Replicate(*(part[index] for part in self.parts().values()))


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

    def __init__(self, trial: Trial, layout: Layout) -> None:
        self.trial, self.layout, self.kernel_module = trial, layout, f"{self.package}.kernel"
        self.row_of_entry = np.arange(len(trial.arm))
        self.has_terms = any(name in layout.parameters for name in TERMS)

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

    def comparable(
        self, theta: np.ndarray, rng: np.random.Generator
    ) -> tuple[Replicate, Replicate]:
        """The trial's data and a replicate, with one distribution if the model is right.

        Where dropout can follow earlier outcomes, those who stay are a selected group that a
        replicate would not copy. Such models fill the trial's gaps and leave the replicate whole.
        """
        return self.observed, self.simulate(theta, rng)

    def _with_gaps(self, data: Replicate) -> Replicate:
        received, outcome, _ = self.observed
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
