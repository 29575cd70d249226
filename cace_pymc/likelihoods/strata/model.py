"""The strata mixture's data, predictions and random draws."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.likelihoods.base import (
    Likelihood,
    Replicate,
    Residuals,
    as_matrix,
    centred,
    class_probabilities,
    draw_classes,
    in_chunks,
)
from cace_pymc.likelihoods.strata import families
from cace_pymc.parameters.layout import Layout


@dataclass(frozen=True, eq=False)
class Cells:
    """How parameters give each stratum's outcome under each arm."""

    names: tuple[str, ...]
    takes: np.ndarray
    """(stratum, arm): the treatment taken."""
    coefficients: tuple[str, ...]
    """The parameters that `design` multiplies. They come first in theta."""
    design: np.ndarray
    """(group, stratum, arm, coefficient)."""
    offset: np.ndarray
    """(stratum, arm): effects of assignment that the user fixed."""
    response_of: np.ndarray
    """(stratum, arm): which element of `response` applies."""

    @property
    def uptake(self) -> np.ndarray:
        """How far a cluster's readiness to take treatment raises each stratum's log odds."""
        treated_arms = (self.takes > 0).sum(axis=1)
        return treated_arms / (self.takes.shape[1] - 1)


class StrataMixture(Likelihood):
    """Identical entries are collapsed into weighted rows; the arrays here are per row."""

    package = __package__

    def __init__(self, trial: Trial, layout: Layout, cells: Cells, shared_strata: bool) -> None:
        """With `shared_strata`, all members of a cluster belong to one stratum."""
        super().__init__(trial, layout)
        self.cells, self.classes, self.shared_strata = cells, cells.names, shared_strata
        nobody = np.zeros(len(trial.arm), dtype=int)
        cluster = nobody if trial.cluster is None else trial.cluster
        group = nobody if trial.group is None else trial.group
        received, w = trial.received, centred(trial.compliance_covariates, trial.counts)
        if shared_strata:
            received, w = _by_cluster(cluster, trial.counts, received, w)
        x = centred(trial.covariates, trial.counts)
        outcome = np.nan_to_num(trial.outcome)

        key = [cluster, trial.arm, received, trial.seen, outcome, group, *x.T, *w.T]
        first, self.row_of_entry = _distinct_rows(key)
        self.weight = np.bincount(self.row_of_entry, trial.counts)
        self.cluster, self.arm, self.received = cluster[first], trial.arm[first], received[first]
        self.seen, self.outcome = trial.seen[first], outcome[first]
        self.x, self.w = x[first], w[first]
        self.in_group = group[first] != UNKNOWN
        self.group = np.maximum(group[first], 0)
        self.sigma_of = np.arange(len(cells.names))
        if "sigma" not in layout.parameters or layout.parameters["sigma"].size == 1:
            self.sigma_of = np.zeros_like(self.sigma_of)
        self.detail_shape = (len(first), 1 + len(cells.names))

    @property
    def row_of_participant(self) -> np.ndarray:
        return self.row_of_entry[self.entry_of_participant]

    def kernel_data(self) -> dict[str, Any]:
        cells, rows = self.cells, len(self.arm)
        repeats: np.ndarray
        unit_weight: np.ndarray
        if self.shared_strata:
            start = np.append(np.unique(self.cluster, return_index=True)[1], rows)
            repeats = self.weight
            unit_weight = np.minimum(np.add.reduceat(self.weight, start[:-1]), 1.0)
        else:
            start, repeats, unit_weight = np.arange(rows + 1), np.ones(rows), self.weight
        per_row = ("arm", "received", "outcome", "seen", "group", "cluster", "x", "w", "sigma_of")
        return {name: getattr(self, name) for name in per_row} | {
            "family": families.FAMILIES.index(self.trial.family),
            "takes": cells.takes,
            "cell_design": cells.design.reshape(-1, cells.design.shape[-1]),
            "cell_offset": np.broadcast_to(cells.offset, cells.design.shape[:-1]).ravel(),
            "response_of": cells.response_of,
            "uptake": cells.uptake,
            "unit_start": start,
            "unit_weight": unit_weight,
            "largest_unit": np.diff(start).max(),
            "repeats": repeats,
            "at_shape": self.layout.offset(families.SHAPE_NAME.get(self.trial.family, "")),
        }

    def total_logp(self, p: dict[str, Any]) -> Any:
        if self.shared_strata:
            return super().total_logp(p)
        rows = np.flatnonzero(self.weight)
        outcome = np.where(self.seen, self.outcome, np.nan)
        value = as_matrix(Replicate(self.received[rows], outcome[rows]))
        return (self.weight[rows] * self.graph.logp(self, value, p, rows)).sum()

    def _predict(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Shares (stratum, draw, row), cells (draw, group, stratum, arm) and base (draw, row)."""
        p, design = self.layout.split(theta), self.cells.design
        shift = None
        if "compliance_cluster_z" in p:
            readiness = np.exp(p["compliance_cluster_sd"])[:, None] * p["compliance_cluster_z"]
            shift = self.cells.uptake[:, None, None] * readiness[:, self.cluster]
        shares = class_probabilities(p, len(theta), self.w, shift)
        cell = np.tensordot(theta[:, : design.shape[-1]], design, (1, 3)) + self.cells.offset
        base = p["slope"] @ self.x.T if "slope" in p else np.zeros((len(theta), len(self.arm)))
        if "cluster_z" in p:
            base += (np.exp(p["cluster_sd"])[:, None] * p["cluster_z"])[:, self.cluster]
        return shares, cell, base

    def stratum_totals(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each stratum's share (draw, group, stratum), and share x mean outcome under each arm.

        Both average over the trial's own covariates and clusters. Where only the offer defines
        the groups, the treated arm stands for the population, as randomisation allows.
        """
        groups, strata, arms = self.cells.design.shape[:3]
        weight = self.weight * self.in_group
        population = (self.group[:, None] == np.arange(groups)) * (weight / weight.sum())[:, None]
        masses, totals = [], []
        for chunk in in_chunks(theta, strata * len(self.arm)):
            shares, cell, base = self._predict(chunk)
            mass = (shares @ population).transpose(1, 2, 0)
            if self.trial.family in families.CONTINUOUS:
                from_covariates = ((shares * base) @ population).transpose(1, 2, 0)
                total = mass[..., None] * cell + from_covariates[..., None]
            else:
                total = np.empty(cell.shape)
                for arm in range(arms):
                    eta = cell[..., arm].transpose(2, 0, 1)[:, :, self.group] + base
                    mean = families.mean(self.trial.family, eta)
                    total[..., arm] = ((shares * mean) @ population).transpose(1, 2, 0)
            masses.append(mass)
            totals.append(total)
        return np.concatenate(masses), np.concatenate(totals)

    def _draw_strata(self, chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        rows = self.row_of_participant
        strata = draw_classes(chances[rows], rng)
        if not self.shared_strata:
            return strata
        _, first, member_of = np.unique(self.cluster[rows], return_index=True, return_inverse=True)
        return strata[first][member_of]

    def _distribution(
        self, theta: np.ndarray, cell: np.ndarray, base: np.ndarray, strata: np.ndarray
    ) -> tuple[np.ndarray, Any, Any]:
        """Each participant's mean, sigma and shape, given their stratum."""
        p, rows, family = self.layout.split(theta), self.row_of_participant, self.trial.family
        eta = cell[0, self.group[rows], strata, self.arm[rows]] + base[0, rows]
        sigma = np.exp(np.ravel(p.get("sigma", 0.0)))[self.sigma_of[strata]]
        shape = np.exp(p.get(families.SHAPE_NAME.get(family, ""), 0.0))
        return families.mean(family, eta), sigma, shape

    def simulate(self, theta: np.ndarray, rng: np.random.Generator) -> Replicate:
        p, rows = self.layout.split(theta), self.row_of_participant
        shares, cell, base = self._predict(theta[None])
        strata, arm = self._draw_strata(shares[:, 0].T, rng), self.arm[rows]
        distribution = self._distribution(theta, cell, base, strata)
        outcome = families.draw(self.trial.family, *distribution, rng)
        seen = self.seen[rows]
        if "response" in p:
            eta = p["response"][self.cells.response_of[strata, arm]]
            if "response_slope" in p:
                eta = eta + (self.x @ p["response_slope"])[rows]
            seen = rng.random(len(rows)) < families.mean("bernoulli", eta)
        unknown = self.observed.received == UNKNOWN
        received = np.where(unknown, UNKNOWN, self.cells.takes[strata, arm])
        return Replicate(received, np.where(seen, outcome, np.nan))

    def residuals(self, theta: np.ndarray, rng: np.random.Generator) -> Residuals:
        strata = self._draw_strata(self.detail(theta)[:, 1:], rng)
        mean, sigma, shape = self._distribution(theta, *self._predict(theta[None])[1:], strata)
        family, outcome = self.trial.family, self.observed.outcome
        scores = families.normal_scores(family, outcome, mean, sigma, shape, rng)
        if family in families.CONTINUOUS:
            return Residuals(strata, mean, scores, scores)
        return Residuals(strata, mean, families.pearson(family, outcome, mean, shape), scores)


def _distinct_rows(columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each distinct row's first entry, and each entry's row; `np.unique(axis=0)` is far slower."""
    order = np.lexsort(columns[::-1])
    is_new = np.arange(len(order)) == 0
    for column in columns:
        is_new[1:] |= np.diff(column[order]) != 0
    row_of_entry = np.empty_like(order)
    row_of_entry[order] = is_new.cumsum() - 1
    return order[is_new], row_of_entry


def _by_cluster(
    cluster: np.ndarray, counts: np.ndarray, received: np.ndarray, w: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Give every entry its cluster's receipt and its cluster's mean covariates."""
    clusters = cluster.max() + 1
    receipt = np.full(clusters, UNKNOWN)
    np.maximum.at(receipt, cluster[counts > 0], received[counts > 0])
    sums = np.zeros((clusters, w.shape[1]))
    np.add.at(sums, cluster, counts[:, None] * w)
    sizes = np.maximum(np.bincount(cluster, counts), 1)
    return receipt[cluster], (sums / sizes[:, None])[cluster]
