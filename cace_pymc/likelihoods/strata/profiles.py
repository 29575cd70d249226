"""The strata mixture for a family with no fixed shape."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from cace_pymc.data.trial import Trial
from cace_pymc.families.life_table import CENSORED, LifeTable
from cace_pymc.families.profiled import Profiled
from cace_pymc.families.survival import Survival
from cace_pymc.likelihoods.base import Residuals
from cace_pymc.likelihoods.strata.averages import averages
from cace_pymc.likelihoods.strata.cells import Cells
from cace_pymc.likelihoods.strata.integral import IntegrableMixture
from cace_pymc.likelihoods.strata.model import Prediction
from cace_pymc.parameters.layout import Layout

SHARED, OWN = "shared_shape", "_shape"
"""The parameter that all strata share, and the ending of each coefficient's own features."""


class ProfileMixture(IntegrableMixture):
    family: Profiled
    needs_low_rank, backdrop = True, (SHARED,)

    def __init__(self, trial: Trial, layout: Layout, cells: Cells, shared_strata: bool) -> None:
        super().__init__(trial, layout, cells, shared_strata)
        self.kernel_module = f"{self.package}.profile_kernel"
        family, design = self.family, cells.design
        self.loadings: dict[str, tuple[np.ndarray, np.ndarray]] = {}
        """By parameter: (group, stratum, arm, element) weights, and a (feature, bin) basis."""
        if SHARED in layout.parameters:
            self.loadings[SHARED] = np.ones((*design.shape[:3], 1)), family.shared.values
        for name in cells.coefficients:
            if (own := layout.parameters.get(name + OWN)) is not None:
                elements = own.size // len(family.own.labels)
                weights = design[..., layout.slices[name]][..., -elements:]
                self.loadings[own.name] = weights, family.own.values

    def kernel_data(self) -> dict[str, Any]:
        return super().kernel_data() | self.profile_data(np.arange(len(self.arm)))

    def profile_data(self, rows: np.ndarray) -> dict[str, Any]:
        places, sources, values = [np.zeros(0, int)], [np.zeros(0, int)], [np.zeros(0)]
        for name, (weights, basis) in self.loadings.items():
            weights = weights.reshape(-1, weights.shape[-1])
            cell, element = (index[:, None, None] for index in np.nonzero(weights))
            feature, bin = np.indices(basis.shape)
            places.append((cell * basis.shape[1] + bin).ravel())
            sources.append((self.layout.offset(name) + element * len(basis) + feature).ravel())
            values.append((weights[cell, element] * basis).ravel())
        return (
            super().profile_data(rows)
            | self.family.kernel_data(
                self.outcome[rows], None if self.status is None else self.status[rows]
            )
            | {
                "is_binned": self.seen[rows],
                "profile_group": self.group[rows],
                "cause_x": self.x[rows if self.trial.competing else rows[:0]].T,
                "profile_offset": self.family.offset,
                "profile_place": np.concatenate(places),
                "profile_source": np.concatenate(sources),
                "profile_value": np.concatenate(values),
            }
        )

    def _profiles(self, theta: np.ndarray) -> np.ndarray:
        """(draw, group, stratum, arm, bin)."""
        found = np.zeros((len(theta), *self.cells.design.shape[:3], 1)) + self.family.offset
        for name, (weights, basis) in self.loadings.items():
            own = theta[:, self.layout.slices[name]].reshape(len(theta), 1, 1, -1, len(basis))
            found += weights @ (own @ basis)
        return found

    def in_cells(self, theta: np.ndarray) -> dict[str, Any]:
        return {"profile": self._profiles(theta)[..., None, :]}

    def stratum_totals(self, theta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With a last axis for the family's `measures`."""
        return averages(self, theta, self.family.measures, self.family.width)

    def _others(self, theta: np.ndarray, strata: np.ndarray) -> dict[str, Any]:
        rows = self.row_of_participant
        profile = self._profiles(theta[None])[0, self.group[rows], strata, self.arm[rows]]
        shift = self.cause_shift(theta[None])
        return {"profile": profile} | ({} if shift is None else {"cause_shift": shift[0, rows]})

    def _draw_outcomes(
        self, theta: np.ndarray, predicted: Prediction, strata: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray | None]:
        y = super()._draw_outcomes(theta, predicted, strata, rng)[0]
        if not isinstance(self.family, Survival):
            return y, None
        end = self._ends_of_follow_up(rng)
        status = self.family.draw_status(rng, y, self._others(theta, strata))
        return np.minimum(y, end), status * (y <= end)

    @cached_property
    def _censoring(self) -> LifeTable:
        time, counts, status = self.trial.sample
        assert status is not None
        return LifeTable(time, status == CENSORED, counts)

    def _ends_of_follow_up(self, rng: np.random.Generator) -> np.ndarray:
        """Each person's own if it was seen, or else drawn from those that outlast their record."""
        table, (time, status) = self._censoring, self.observed[1:3]
        assert time is not None
        ends = np.append(table.times, np.nanmax(time))
        still = np.append(1.0, table.survival(table.times))
        level = still[np.searchsorted(table.times, np.nan_to_num(time))] * rng.random(len(time))
        drawn = ends[np.searchsorted(-still[1:], -level)]
        return np.where((status == 0) & ~np.isnan(time), time, drawn)

    def residuals(self, theta: np.ndarray, rng: np.random.Generator) -> Residuals:
        strata, rows = self._draw_strata(self.detail(theta)[:, 1:], rng), self.row_of_participant
        eta, p = self._eta(self.predict(theta[None]), strata), self._others(theta, strata)
        p["status"] = self.observed.status
        fitted, quantile = self.family.residuals(self.outcome[rows], eta, p, rng)
        scores = np.where(self.seen[rows], ndtri(np.clip(quantile, 1e-15, 1 - 1e-15)), np.nan)
        return Residuals(strata, fitted, scores, scores)
