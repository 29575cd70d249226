"""The trajectory mixture's predictions and random draws.

Functions of `p` that speak of draws need a leading draw axis; the others take one theta.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.special import expit, log_expit, softmax

from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.likelihoods.base import (
    PREDICTOR,
    PROBABILITY,
    Likelihood,
    Replicate,
    Residuals,
    centred,
    class_probabilities,
    draw_classes,
)
from cace_pymc.likelihoods.trajectory import packing
from cace_pymc.likelihoods.trajectory.outcomes import BinaryOutcomes, NormalOutcomes, Values
from cace_pymc.likelihoods.trajectory.paths import Paths
from cace_pymc.parameters.layout import Layout

_MOST_LEARNT_IN_WARM_UP = 80
_BEYOND_THE_PAPERS = {
    "take_up",
    "response",
    "sd_ratio",
    "treated_sd_ratio",
    "cluster_z",
    "level_correlation",
    "effect_slope",
}


def untreated_means(p: Values) -> np.ndarray:
    """(..., class, visit), at average covariates."""
    if "class_mean" in p:
        return p["class_mean"]
    return p["visit_mean"][..., None, :] + p["class_deviation"]


def by_class(p: Values, name: str, classes: int) -> np.ndarray:
    """(..., class) additions: none for the first class, or for any after those that have one."""
    own = p.get(name, np.zeros(0))
    return np.pad(own, [(0, 0)] * (own.ndim - 1) + [(1, classes - 1 - own.shape[-1])])


class TrajectoryMixture(Likelihood):
    package = __package__

    def __init__(
        self, trial: Trial, layout: Layout, paths: Paths, wishart_root: np.ndarray
    ) -> None:
        super().__init__(trial, layout)
        self.paths, self.classes, self.wishart_root = paths, paths.names, wishart_root
        self.uptake = paths.ever_treated(trial.arm).sum(axis=0).mean(axis=1)
        self.x = centred(trial.covariates, trial.counts)
        self.w = centred(trial.compliance_covariates, trial.counts)
        self._modifier_basis = trial.modifier_basis
        self.is_binary = trial.family.support.is_binary
        self.outcomes = (
            BinaryOutcomes(trial) if self.is_binary else NormalOutcomes(trial, wishart_root)
        )
        self.after_gap = np.insert(~trial.seen[:, :-1], 0, False, axis=1)
        self.detail_shape = (len(trial.arm), 1 + len(paths.class_of))
        self.is_general = bool(_BEYOND_THE_PAPERS & layout.parameters.keys())
        self.is_near_normal = layout.size > _MOST_LEARNT_IN_WARM_UP and not self.has_terms
        self.needs_low_rank = bool(trial.clusters)
        if self.is_general:
            self.kernel_module = f"{__package__}.general_kernel"

    def kernel_data(self) -> dict[str, Any]:
        pack = packing.for_general_kernel if self.is_general else packing.for_kernel
        data = pack(self.trial, self.paths, self.x, self.w)
        return data | {
            "modifiers": self.modifiers(self.x)[data["unit_entry"]].T,
            "wishart": [self.wishart_root, np.linalg.inv(self.wishart_root)],
            "uptake": self.uptake - self.uptake[0],
            "at_class_mean": max(map(self.layout.offset, ("class_mean", "class_deviation"))),
        }

    def with_inputs(self, given: Mapping[str, np.ndarray]) -> Self:
        """Someone who changes arm takes the treatment times of a like member of their new one."""
        other, like = super().with_inputs(given), self._everyone.copy()
        own, new = (2 * self.group + trial.arm for trial in (self.trial, other.trial))
        for cell in np.unique(new[own != new]):
            moved = (own != new) & (new == cell)
            like[moved] = np.resize(np.flatnonzero(own == cell), moved.sum())
        paths = self.paths
        other.paths = replace(
            paths, treated=paths.treated[like], exposure_of=paths.exposure_of[like]
        )
        return other

    def cluster_effects(self, p: Values, name: str, rows: Any = slice(None)) -> Any:
        """(..., row), or zero."""
        if f"{name}_z" not in p:
            return 0.0
        return np.exp(p[f"{name}_sd"])[..., None] * p[f"{name}_z"][..., self.cluster[rows]]

    def modifiers(self, x: Any) -> Any:
        """Centred, from centred covariates in NumPy or PyTensor."""
        return x @ self._modifier_basis

    def slope_gaps(self, p: Values, rows: Any) -> Any:
        """(..., row, class, visit): what each class's own slopes on the modifiers add."""
        if "slope_gap" not in p:
            return 0.0
        gaps = np.insert(p["slope_gap"], 0, 0.0, axis=-3)
        return np.einsum("nm,...cmj->...ncj", self.modifiers(self.x[rows]), gaps)

    def class_chances(self, p: Values, rows: Any) -> np.ndarray:
        """(class, draw, row)."""
        if self.given:
            return self.given[PROBABILITY][rows].T[:, None]
        shift = self.compliance_shift(p, self.entry[rows])
        if "compliance_cluster_z" in p:
            ready = self.uptake[:, None, None] * self.cluster_effects(p, "compliance_cluster", rows)
            shift = ready if shift is None else shift + ready
        return class_probabilities(p, len(p["effect"]), self.w[rows], shift)

    def _take_up(self, p: Values, rows: Any) -> np.ndarray:
        """(draw, row, class, cell) log odds of choosing treatment."""
        own = np.zeros((len(p["effect"]), len(self.w[rows])))
        own += self.cluster_effects(p, "compliance_cluster", rows)
        if "take_up_slope" in p:
            own += p["take_up_slope"] @ self.w[rows].T
        of_class = by_class(p, "take_up_by_stratum", len(self.classes))
        return own[..., None, None] + (p["take_up"][:, None, :] + of_class[..., None])[:, None]

    def path_chances(self, p: Values, rows: Any, arm: int) -> np.ndarray:
        """(draw, row, path), were these people in that arm."""
        chances, choices = self.class_chances(p, rows).transpose(1, 2, 0), self.paths.choices
        if choices is None:
            return chances
        odds = self._take_up(p, rows).reshape(*chances.shape[:2], -1)
        declined, taken = choices.made[arm].reshape(2, odds.shape[-1], -1)
        met = (declined + taken).any(axis=1)
        logs = odds @ taken + log_expit(-odds[..., met]) @ (declined + taken)[met]
        return chances[..., choices.class_of] * choices.is_possible[arm] * np.exp(logs)

    def selection(self, p: Values, rows: Any, arm: Any, path: np.ndarray) -> Any:
        """(draw, row, ..., visit): what a path's choices say about outcomes; zero on average.

        `arm` and `path` broadcast to (row, ...).
        """
        if (choices := self.paths.choices) is None:
            return 0.0
        chance, cell = expit(self._take_up(p, rows)), choices.cell[arm, path]
        row = np.arange(chance.shape[1]).reshape(-1, *[1] * path.ndim)
        surprise = choices.treated[arm, path] - chance[:, row, choices.class_of[path, None], cell]
        surprise *= cell >= 0
        # Paths of one arm share their occasions, since those depend only on the visit.
        occasion = choices.occasion_of[choices.cell.max(axis=1)][arm]
        return np.einsum("d...t,d...tj->d...j", surprise, p["selection"][:, occasion])

    @cached_property
    def _everyone(self) -> np.ndarray:
        return np.arange(len(self.trial.arm))

    def _moments(self, theta: np.ndarray, path: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(participant, visit) means, and multiples of the residual sds."""
        p, paths, classes = self.layout.split(theta), self.paths, self.paths.class_of[path]
        exposure = paths.exposure_of[self._everyone, path]
        mean = untreated_means(p)[classes] + (paths.exposures @ p["effect"].ravel())[exposure]
        mean = mean + p.get("outcome_term", 0.0) + np.c_[self.cluster_effects(p, "cluster")]
        mean += paths.offer(self.trial.arm)[self._everyone, path, None]
        if "slope" in p:
            mean += self.x @ p["slope"]
        if "slope_gap" in p:
            mean += self.slope_gaps(p, slice(None))[self._everyone, classes]
        if "effect_slope" in p:
            moderation = self.modifiers(self.x) @ p["effect_slope"]
            mean += paths.treated[self._everyone, path] * moderation
        if self.given:
            # The parameters behind it are zero in theta.
            mean += self.given[PREDICTOR][self._everyone, classes]
        if paths.choices:
            as_draw = self.layout.split(theta[None])
            mean += self.selection(as_draw, slice(None), self.trial.arm, path)[0]
        log_scale = paths.treated[self._everyone, path] * p.get("treated_sd_ratio", 0.0)
        return mean, np.exp(log_scale + by_class(p, "sd_ratio", len(self.classes))[classes, None])

    def _response(self, p: Values, path: np.ndarray) -> np.ndarray:
        """(participant, visit) log odds of having an outcome, if the last visit had one."""
        own = by_class(p, "response_by_stratum", len(self.classes))[self.paths.class_of[path]]
        own = own + (self.x @ p["response_slope"] if "response_slope" in p else 0.0)
        treated = self.paths.treated[self._everyone, path]
        return p["response"] + own[:, None] + treated * p["response_if_treated"]

    def _prior_paths(self, theta: np.ndarray) -> np.ndarray:
        p, chances = self.layout.split(theta[None]), np.empty(self.paths.exposure_of.shape)
        for arm in (0, 1):
            if (rows := self.trial.arm == arm).any():
                chances[rows] = self.path_chances(p, rows, arm)[0]
        return chances

    def membership(self, theta: np.ndarray) -> np.ndarray:
        return super().membership(theta) @ self.paths.in_class

    def _path_given_data(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return draw_classes(super().membership(theta), rng)

    def _draw(self, theta: np.ndarray, path: np.ndarray, rng: np.random.Generator) -> Replicate:
        outcome = self.outcomes.draw(self.layout.split(theta), *self._moments(theta, path), rng)
        received = self.paths.treated[self._everyone, path].astype(int)
        return Replicate(received, outcome, stratum=self.paths.class_of[path])

    def simulate(self, theta: np.ndarray, rng: np.random.Generator) -> Replicate:
        p, path = self.layout.split(theta), draw_classes(self._prior_paths(theta), rng)
        whole = self._draw(theta, path, rng)
        if "response" not in p:
            return self._with_gaps(whole)
        missed = np.zeros(len(path), dtype=bool)
        for odds, outcome in zip(self._response(p, path).T, whole.outcome.T, strict=True):
            missed = rng.random(len(path)) >= expit(odds + missed * p["response_after_gap"])
            outcome[missed] = np.nan
        return self._with_gaps(whole)._replace(outcome=whole.outcome)

    def comparable(
        self, theta: np.ndarray, rng: np.random.Generator, with_strata: bool = False
    ) -> tuple[Replicate, Replicate]:
        trial, p, path = self.trial, self.layout.split(theta), self._path_given_data(theta, rng)
        outcome = self.outcomes.draw_given_recorded(p, *self._moments(theta, path), rng)
        received = self.paths.treated[self._everyone, path].astype(int)
        outcome = np.where(trial.seen, trial.outcome, outcome)
        filled = Replicate(received, outcome, stratum=self.paths.class_of[path])
        return filled, self._draw(theta, draw_classes(self._prior_paths(theta), rng), rng)

    def predict_recorded(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        p, trial = self.layout.split(theta), self.trial
        each = [np.full(len(trial.arm), path) for path in range(len(self.paths.class_of))]
        mean, scale = np.stack([self._moments(theta, path) for path in each], axis=-1)
        so_far, draw = self.outcomes.one_step_ahead(p, mean, scale, rng)
        so_far += np.log(np.maximum(self._prior_paths(theta), 1e-300))[:, None]
        if "response" in p:
            gap = self.after_gap * p["response_after_gap"]
            odds = np.stack([self._response(p, path) + gap for path in each], axis=-1)
            so_far += log_expit(np.where(trial.seen[..., None], odds, -odds)).cumsum(axis=1)
        received = trial.received[..., None]
        agrees = (received == UNKNOWN) | (received == self.paths.treated.swapaxes(1, 2))
        so_far[~np.logical_and.accumulate(agrees, axis=1)] = -np.inf
        return draw(draw_classes(softmax(so_far, axis=2), rng))

    def residuals(self, theta: np.ndarray, rng: np.random.Generator) -> Residuals:
        p, path = self.layout.split(theta), self._path_given_data(theta, rng)
        fitted = self.outcomes.fitted(p, *self._moments(theta, path), rng)
        return Residuals(self.paths.class_of[path], *fitted)
