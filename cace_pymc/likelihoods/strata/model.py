"""The strata mixture's data, predictions and random draws."""

from collections.abc import Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import expit, logsumexp

from cace_pymc.data.population import Population
from cace_pymc.data.trial import ALIVE, UNKNOWN, Trial
from cace_pymc.likelihoods.base import (
    PREDICTOR,
    PROBABILITY,
    Likelihood,
    Replicate,
    Residuals,
    as_matrix,
    centred,
    class_probabilities,
    draw_classes,
    in_chunks,
)
from cace_pymc.likelihoods.blocking import block_starts, changes, listed
from cace_pymc.likelihoods.compiled import call
from cace_pymc.likelihoods.compiling import compile_notice
from cace_pymc.likelihoods.failure import KernelUnavailable, needing
from cace_pymc.likelihoods.strata.cells import Cells
from cace_pymc.parameters.layout import Layout

# Below this many rows times draws, NumPy takes less time than loading another kernel.
_FEWEST_CELLS_FOR_A_KERNEL, _FEWEST_LATENTS_FOR_A_KERNEL = 5_000_000, 1200
PROVIDER_EFFECTS = ("therapist", "effect_cluster")
"""Random effects of treatment, each with a `_sd` and a `_z`. A model has at most one."""
_BY_ROW = (
    *("cluster", "arm", "received", "seen", "outcome", "status", "log_exposure"),
    *("x", "w", "provider", "in_group", "group"),
)


class StrataMixture(Likelihood):
    """Identical entries are collapsed into weighted rows; the arrays here are per row."""

    package = __package__

    def __init__(self, trial: Trial, layout: Layout, cells: Cells, shared_strata: bool) -> None:
        """With `shared_strata`, all members of a cluster belong to one stratum."""
        super().__init__(trial, layout)
        self.cells, self.classes, self.shared_strata = cells, cells.names, shared_strata
        self.family, self.uptake = trial.family, cells.uptake[: -1 if cells.tie else None]
        self.provider_effect = next(
            (name for name in PROVIDER_EFFECTS if f"{name}_z" in layout.parameters), ""
        )
        # Exposure and a therapist go with receipt, and are not modelled.
        self.keeps_receipt = trial.exposure is not None or trial.therapist is not None
        cluster, group = self.cluster, self.group
        provider = cluster if trial.therapist is None else trial.therapist
        received, w = trial.received, centred(trial.compliance_covariates, trial.counts)
        if shared_strata:
            received, w = _by_cluster(cluster, trial.counts, received, w)
        x = centred(trial.covariates, trial.counts)
        outcome = np.where(trial.seen, trial.outcome, self.family.support.example)
        outcome = self.family.coarsened(outcome)

        # Sorted so that a block, and a cluster that shares a stratum, is a run of rows.
        key = [trial.arm, received, cluster * shared_strata, trial.seen, group, cluster, outcome]
        key += [own for own in (trial.status, trial.exposure, trial.therapist) if own is not None]
        key += [*x.T, *w.T, *[np.arange(len(x))] * self.has_terms]
        first, self.row_of_entry = _distinct_rows(key)
        self.entry = first
        self.weight = np.bincount(self.row_of_entry, trial.counts)
        self.cluster, self.arm, self.received = cluster[first], trial.arm[first], received[first]
        self.seen, self.outcome = trial.seen[first], outcome[first]
        self.status = None if trial.status is None else trial.status[first]
        self.log_exposure = np.log(() if trial.exposure is None else trial.exposure[first])
        self.x, self.w, self.provider = x[first], w[first], provider[first]
        self.in_group = group[first] != UNKNOWN
        self.group = np.maximum(group[first], 0)
        self.sigma_design = _sigma_design(layout, cells)
        self.detail_shape = (len(first), 1 + len(cells.names))

    @cached_property
    def row_of_participant(self) -> np.ndarray:
        return self.row_of_entry[self.entry_of_participant]

    def by_entry(self) -> Self:
        other = copy(self)
        for name in _BY_ROW:
            if (values := getattr(self, name)) is not None and len(values):
                setattr(other, name, values[self.row_of_entry])
        other.entry = other.row_of_entry = np.arange(len(self.row_of_entry))
        other.weight = 1.0 * self.trial.counts
        return other

    def with_inputs(self, given: Mapping[str, np.ndarray]) -> Self:
        other = super().with_inputs(given)
        other.arm = other.trial.arm
        if (~self.in_group & (other.arm > 0)).any():
            raise ValueError(
                f"The offer defines the groups of {self.trial.columns['effect_by']!r}, so controls "
                "have none to be offered. Use fit.predict on rows that name a group."
            )
        return other

    def on(self, people: Population) -> Self:
        other = super().on(people)
        other.in_group, other.group = other.group != UNKNOWN, np.maximum(other.group, 0)
        other.arm, other.provider = 0 * other.group, other.cluster
        if self.trial.therapists:
            other.provider = len(self.trial.therapists) + np.arange(len(other.arm)) % other.copies
        return other

    def as_modelled(self, people: Population) -> Population:
        w, known = people.compliance_covariates.copy(), people.cluster != UNKNOWN
        if self.shared_strata and known.any():
            members = people.at(known)
            w[known] = _by_cluster(members.cluster, members.weight, members.group, w[known])[1]
        return replace(people, compliance_covariates=w)

    def kernel_data(self) -> dict[str, Any]:
        from cace_pymc.likelihoods.strata.blocks import compiled_block

        cells, rows, block = self.cells, len(self.arm), self.family.block
        starts, repeats, unit_weight = self.units()
        unit = np.searchsorted(starts, np.arange(rows), side="right") - 1
        own = (
            "outcome",
            "log_exposure",
            "seen",
            "group",
            "cluster",
            "entry",
            "provider",
            "shared_strata",
        )
        return (
            {name: getattr(self, name) for name in own}
            | self._blocks(starts)
            | self._interaction_data()
            | {
                "family_block": compiled_block(block).address if block else 0,
                "takes": cells.takes,
                "uptake": cells.uptake,
                "complies": cells.complies,
                "amount": cells.amount,
                "tie": cells.tie.strata if cells.tie else (),
                "tie_offset": cells.tie[1:] if cells.tie else (),
                "sigma_design": self.sigma_design.reshape(cells.takes.size, -1),
                "at_provider_sd": self.layout.offset(f"{self.provider_effect}_sd"),
                "at_provider_z": self.layout.offset(f"{self.provider_effect}_z"),
                "cell_design": cells.design.reshape(-1, cells.design.shape[-1]),
                "cell_offset": np.broadcast_to(cells.offset, cells.design.shape[:-1]).ravel(),
                "response_of": cells.response_of,
                "unit": unit,
                "unit_start": np.append(starts, rows),
                "unit_weight": unit_weight,
                "unit_cluster": self.cluster[starts],
                "unit_entry": self.entry[starts],
                "repeats": repeats,
                "x": self.x.T,
                "w": self.w[starts].T,
                "at_shape": max(
                    (self.layout.offset(p.name) for p in self.family.shapes), default=-1
                ),
            }
        )

    def _interaction_data(self) -> dict[str, Any]:
        """The weight of each element of theta in each cell's slope on each covariate, sparsely."""
        cells = self.cells.takes.size
        parts = [np.zeros((4, 0))]
        for own in self.cells.interactions:
            whole = np.einsum("ce,jt->cjet", own.weights.reshape(cells, -1), own.basis)
            cell, column, element = found = np.nonzero(whole := whole.reshape(*whole.shape[:2], -1))
            source = self.layout.offset(own.parameter) + element
            parts.append(np.array([cell, column, source, whole[found]]))
        entries = np.hstack(parts)
        cell, column, source, weight = entries[:, np.argsort(entries[0], kind="stable")]
        return {
            "interaction_start": np.searchsorted(cell, np.arange(cells + 1)),
            "interaction_column": column,
            "interaction_source": source,
            "interaction_weight": weight,
        }

    def units(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Runs of rows in one stratum: their starts, each row's repeats in its run, and weights."""
        if not self.shared_strata:
            return np.arange(len(self.arm)), np.ones(len(self.arm)), self.weight
        starts = np.flatnonzero(changes(self.arm, self.received, self.cluster))
        return starts, self.weight, np.minimum(np.add.reduceat(self.weight, starts), 1.0)

    def fitting(self, rows: Any) -> np.ndarray:
        """(row, stratum): whether the stratum agrees with the receipt that was recorded."""
        received = self.received[rows, None]
        return (received == UNKNOWN) | (received == self.cells.takes.T[self.arm[rows]])

    def summed_out(self, log_share: np.ndarray, density: np.ndarray) -> np.ndarray:
        """`detail` in NumPy, from (row, stratum) log probabilities and log densities."""
        starts, repeats, _ = self.units()
        unit = np.searchsorted(starts, np.arange(len(repeats)), side="right") - 1
        own, fits = np.where(repeats[:, None] > 0, density, 0.0), self.fitting(starts)
        summed = np.add.reduceat(repeats[:, None] * np.where(fits[unit], own, 0.0), starts)
        joint = np.where(fits, log_share[starts] + summed, -np.inf)[unit]
        total = logsumexp(joint, axis=1)
        # Within a shared stratum, a member's density is conditional on the others.
        others = logsumexp(np.where(fits[unit], joint - own, -np.inf), axis=1)
        members = np.add.reduceat(repeats, starts)[unit]
        posterior = np.nan_to_num(np.exp(joint - total[:, None]))
        return np.column_stack([np.where(members > 1, total - others, total), posterior])

    def _blocks(self, starts: np.ndarray) -> dict[str, Any]:
        seen = self.seen[starts] | self.shared_strata
        units = block_starts(starts, self.arm[starts], self.received[starts], seen)
        rows, fits = starts[units], self.fitting(starts[units])
        after = np.append(units[1:], len(starts))
        return {
            "blocks": np.column_stack(
                [units, after, self.arm[rows], np.add.reduceat(self.seen.astype(int), rows)]
            ),
            "block_strata": listed(fits),
            "largest_block": np.diff(rows, append=len(self.arm)).max(),
        }

    def total_logp(self, p: dict[str, Any]) -> Any:
        if self.shared_strata:
            return super().total_logp(p)
        rows = np.flatnonzero(self.weight)
        outcome = np.where(self.seen, self.outcome, np.nan)
        value = as_matrix(Replicate(self.received, outcome, self.status))[rows]
        return (self.weight[rows] * self.graph.logp(self, value, p, rows)).sum()

    def predict(self, theta: np.ndarray) -> "Prediction":
        p, design = self.layout.split(theta), self.cells.design
        if self.given:
            shares, eta = self.given[PROBABILITY].T[:, None], self.given[PREDICTOR][None]
            own = np.indices(self.cells.takes.shape)[0]
            return Prediction(shares, np.zeros((1, *design.shape[:3])), 0 * eta[..., 0], eta, own)
        if tie := self.cells.tie:
            for name, axis in (("share", 1), ("compliance_slope", 1), ("compliance_term", 2)):
                p |= {name: tie.extended(p[name], axis, name == "share")} if name in p else {}
        shift = self.compliance_shift(p, self.entry)
        for name, loading in self.compliance_intercepts():
            own = loading[:, None, None] * _scaled(p, name)[:, self.cluster]
            shift = own if shift is None else shift + own
        shares = class_probabilities(p, len(theta), self.w, shift)
        cell = np.tensordot(theta[:, : design.shape[-1]], design, (1, 3)) + self.cells.offset
        base = p["slope"] @ self.x.T if "slope" in p else np.zeros((len(theta), len(self.arm)))
        if "cluster_z" in p:
            base += _scaled(p, "cluster")[:, self.cluster]
        term = p["outcome_term"][:, self.entry] if "outcome_term" in p else None
        if self.provider_effect:
            own = (_scaled(p, self.provider_effect)[:, self.provider] * (self.provider >= 0))[
                ..., None
            ]
            term = own * self.cells.amount + (0.0 if term is None else term)
        if self.cells.interactions or "stratum_term" in p:
            return Prediction(shares, cell, base, *self._by_stratum(p, term))
        return Prediction(shares, cell, base, term, self.cells.takes)

    def _by_stratum(
        self, p: dict[str, np.ndarray], by_treatment: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """`Prediction.term` and its `column`, for each stratum and treatment that it can take."""
        takes = self.cells.takes
        pairs = np.arange(len(takes))[:, None] * len(self.cells.amount) + takes
        _, first, column = np.unique(pairs, return_index=True, return_inverse=True)
        stratum, arm = np.unravel_index(first, takes.shape)
        parts = [] if by_treatment is None else [by_treatment[..., takes[stratum, arm]]]
        if "stratum_term" in p:
            parts.append(p["stratum_term"][:, self.entry][..., stratum])
        for own in self.cells.interactions:
            slopes = own.weights[stratum, arm] @ p[own.parameter].reshape(-1, *own.shape)
            parts.append(self.x @ own.basis @ slopes.swapaxes(1, 2))
        return sum(parts[1:], parts[0]), column.reshape(takes.shape)

    def compliance_intercepts(self) -> list[tuple[str, np.ndarray]]:
        """The clusters' random intercepts for compliance, and their weights in each stratum."""
        both = ("compliance_cluster", self.cells.uptake), ("complier_cluster", self.cells.complies)
        return [pair for pair in both if f"{pair[0]}_z" in self.layout.parameters]

    def log_sigma(self, theta: np.ndarray) -> np.ndarray:
        """(..., stratum, arm)."""
        at, design = self.layout.offset("sigma"), self.sigma_design
        return np.tensordot(theta[..., at : at + design.shape[-1]], design, (-1, -1))

    def stratum_totals(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each stratum's share (draw, group, stratum), and share x mean outcome under each arm.

        Both average over the trial's own covariates and clusters. Where only the offer defines
        the groups, the treated arm stands for the population, as randomisation allows.
        """
        groups, strata, arms = self.cells.design.shape[:3]
        weight, link = self.weight * self.in_group, self.family.link
        is_large = len(theta) * len(weight) > _FEWEST_CELLS_FOR_A_KERNEL
        if self.has_kernel and (is_large or theta.shape[1] > _FEWEST_LATENTS_FOR_A_KERNEL):
            with suppress(KernelUnavailable):
                return self._compiled_totals(theta, weight / weight.sum())
        population = (self.group[:, None] == np.arange(groups)) * (weight / weight.sum())[:, None]
        masses, totals = [], []
        for chunk in in_chunks(theta, strata * len(self.arm)):
            shares, cell, base, term, column = self.predict(chunk)
            mass = (shares @ population).transpose(1, 2, 0)
            if link.is_identity and term is None:
                from_covariates = ((shares * base) @ population).transpose(1, 2, 0)
                total = mass[..., None] * cell + from_covariates[..., None]
            else:
                total = np.empty(cell.shape)
                for arm in range(arms):
                    eta = cell[..., arm].transpose(2, 0, 1)[:, :, self.group] + base
                    if term is not None:
                        eta += term.transpose(2, 0, 1)[column[:, arm]]
                    total[..., arm] = ((shares * link.mean(eta)) @ population).transpose(1, 2, 0)
            masses.append(mass)
            totals.append(total)
        return np.concatenate(masses), np.concatenate(totals)

    def _compiled_totals(
        self, theta: np.ndarray, population: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        with compile_notice("the averages over covariates"), needing("The compiled average"):
            from cace_pymc.likelihoods.strata import totals

            link = totals.LINKS.index(self.family.link.name)
            packed = self._packed(totals.Data, link=link, population=population)
        groups, strata, arms = self.cells.design.shape[:3]
        found = np.zeros((len(theta), groups, strata, arms + 1))
        for draw, out in zip(theta, found, strict=True):
            call(totals.totals.address, packed, draw, out, None)
        return found[..., -1], found[..., :-1]

    def row_totals(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `stratum_totals`, with each person of `on` in place of each group."""
        shares, cell, base, term, column = self.predict(theta)
        eta, mass = cell[:, self.group] + base[..., None, None], shares.transpose(1, 2, 0)
        eta = eta if term is None else eta + term[..., column]
        p = {}
        if self.family.has_profile:
            p["profile"] = self.in_cells(theta)["profile"][:, self.group]
        if (shift := self.cause_shift(theta)) is not None:
            p["cause_shift"] = shift[..., None, None, None]
        measures = self.family.measures(eta[..., None], p)[:, :, :, :, 0]
        totals = np.expand_dims(mass, tuple(range(3, measures.ndim))) * measures
        return self.per_person(mass), self.per_person(totals)

    def cause_shift(self, theta: np.ndarray) -> np.ndarray | None:
        """(draw, row): what covariates add to the log odds that an event is the one of interest."""
        own = self.layout.slices.get("cause_slope")
        return None if own is None else theta[:, own] @ self.x.T

    def _draw_strata(self, chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        rows = self.row_of_participant
        strata = draw_classes(chances.T.take(rows, axis=1).T, rng)
        if not self.shared_strata:
            return strata
        _, first, member_of = np.unique(self.cluster[rows], return_index=True, return_inverse=True)
        return strata[first][member_of]

    def _eta(self, predicted: "Prediction", strata: np.ndarray) -> np.ndarray:
        """Each participant's, given their stratum."""
        rows = self.row_of_participant
        eta = predicted.cell[0, self.group[rows], strata, self.arm[rows]] + predicted.base[0, rows]
        if predicted.term is not None:
            eta += predicted.term[0, rows, predicted.column[strata, self.arm[rows]]]
        return eta + self.log_exposure[rows] if len(self.log_exposure) else eta

    def _others(self, theta: np.ndarray, strata: np.ndarray) -> dict[str, Any]:
        """The family's other parameters for each participant."""
        p = self.layout.split(theta)
        others = {shape.name: shape.to_natural(p[shape.name]) for shape in self.family.shapes}
        if self.family.sigma_meaning:
            others["sigma"] = np.exp(self.log_sigma(theta))[
                strata, self.arm[self.row_of_participant]
            ]
        return others

    def in_cells(self, theta: np.ndarray) -> dict[str, Any]:
        """The family's other parameters, to go with a (draw, group, stratum, arm, node) eta."""
        p, names = self.layout.to_natural(theta), [shape.name for shape in self.family.shapes]
        found = {name: p[name].reshape(len(theta), 1, -1, 1, 1) for name in names}
        if "sigma" in p:
            found["sigma"] = np.exp(self.log_sigma(theta))[:, None, :, :, None]
        return found

    def _draw_outcomes(
        self,
        theta: np.ndarray,
        predicted: "Prediction",
        strata: np.ndarray,
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray | None]:
        """With their status, if they have one."""
        mean = self.family.link.mean(self._eta(predicted, strata))
        return self.family.draw(rng, mean, self._others(theta, strata)), None

    def response_chances(self, p: dict[str, np.ndarray]) -> np.ndarray:
        """(row, stratum)."""
        eta = p["response"][self.cells.response_of.T[self.arm]]
        return expit(
            eta + (self.x @ p["response_slope"])[:, None] if "response_slope" in p else eta
        )

    def simulate(self, theta: np.ndarray, rng: np.random.Generator) -> Replicate:
        return self._afresh(theta, rng)._replace(stratum=None)

    def _afresh(self, theta: np.ndarray, rng: np.random.Generator) -> Replicate:
        p, rows, predicted = (
            self.layout.split(theta),
            self.row_of_participant,
            self.predict(theta[None]),
        )
        strata = self._draw_strata(predicted.shares[:, 0].T, rng)
        outcome, status = self._draw_outcomes(theta, predicted, strata, rng)
        seen = self.seen[rows]
        if "response" in p:
            seen = rng.random(len(rows)) < self.response_chances(p)[rows, strata]
        unknown = self.observed.received == UNKNOWN
        received = np.where(unknown, UNKNOWN, self.cells.takes[strata, self.arm[rows]])
        if self.trial.is_truncated:
            was_alive = self.observed.received == ALIVE
            would_respond = rng.random(len(rows)) < seen[was_alive].mean()
            seen = (received == ALIVE) & np.where(was_alive, seen, would_respond)
        status = None if status is None else status * seen
        return Replicate(received, np.where(seen, outcome, np.nan), status, strata)

    def comparable(
        self, theta: np.ndarray, rng: np.random.Generator, with_strata: bool = False
    ) -> tuple[Replicate, Replicate]:
        again = (self._given_receipt if self.keeps_receipt else self._afresh)(theta, rng)
        if not with_strata:
            return self.observed, again._replace(stratum=None)
        strata = self._draw_strata(self.detail(theta)[:, 1:], rng.spawn(1)[0])
        return self.observed._replace(stratum=strata), again

    def predict_recorded(self, theta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._given_receipt(theta, rng).outcome

    def _given_receipt(self, theta: np.ndarray, rng: np.random.Generator) -> Replicate:
        p, predicted = self.layout.split(theta), self.predict(theta[None])
        chances = predicted.shares[:, 0].T * self.fitting(slice(None))
        if "response" in p and not self.shared_strata:
            chances *= self.response_chances(p)
        strata = self._draw_strata(chances, rng)
        outcome, status = self._draw_outcomes(theta, predicted, strata, rng)
        seen = self.seen[self.row_of_participant]
        status = None if status is None else status * seen
        return Replicate(self.observed.received, np.where(seen, outcome, np.nan), status, strata)

    def residuals(self, theta: np.ndarray, rng: np.random.Generator) -> Residuals:
        strata, y = self._draw_strata(self.detail(theta)[:, 1:], rng), self.observed.outcome
        mean = self.family.link.mean(self._eta(self.predict(theta[None]), strata))
        others = self._others(theta, strata)
        scores, variance = (
            self.family.normal_scores(y, mean, others, rng),
            self.family.variance(mean, others),
        )
        usual = scores if variance is None else (y - mean) / np.sqrt(np.maximum(variance, 1e-300))
        return Residuals(strata, mean, usual, scores)


class Prediction(NamedTuple):
    shares: np.ndarray
    """(stratum, draw, row)."""
    cell: np.ndarray
    """(draw, group, stratum, arm)."""
    base: np.ndarray
    """(draw, row)."""
    term: np.ndarray | None
    """(draw, row, column): whatever else differs both by row and by stratum or arm."""
    column: np.ndarray
    """(stratum, arm): which column of `term` applies."""


def _scaled(p: dict[str, np.ndarray], name: str) -> np.ndarray:
    """(draw, cluster) random effects."""
    return np.exp(p[f"{name}_sd"])[:, None] * p[f"{name}_z"]


def _sigma_design(layout: Layout, cells: Cells) -> np.ndarray:
    """(stratum, arm, element), over `sigma` and the `sd_ratio` that follows it."""
    strata, arms = cells.takes.shape
    size = layout.parameters["sigma"].size if "sigma" in layout.parameters else 0
    own = np.eye(strata)[:, None].repeat(arms, 1) if size > 1 else np.ones((strata, arms, size))
    return own if cells.sd_ratios is None else np.concatenate([own, cells.sd_ratios], axis=-1)


def _distinct_rows(columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each distinct row's first entry, and each entry's row; `np.unique(axis=0)` is far slower."""
    order = np.lexsort(columns[::-1])
    is_new = changes(*(column[order] for column in columns))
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
    sizes = np.maximum(np.bincount(cluster, counts), np.finfo(float).tiny)
    return receipt[cluster], (sums / sizes[:, None])[cluster]
