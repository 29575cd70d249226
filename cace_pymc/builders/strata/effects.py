"""A strata mixture's effects, in both views."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from cace_pymc.builders import wording
from cace_pymc.builders.strata import curves, random_effects
from cace_pymc.estimands.contrasts import Contrast
from cace_pymc.estimands.keys import IDENTIFIED, PARTIAL, effect_key
from cace_pymc.estimands.kinds import ESTIMANDS, UNDER_EXCLUSION
from cace_pymc.estimands.strata import StrataTable
from cace_pymc.families.base import Row
from cace_pymc.likelihoods.strata.averages import over_new_providers
from cace_pymc.likelihoods.strata.model import StrataMixture
from cace_pymc.options.models import StrataOptions
from cace_pymc.randomisation.bootstrap import Bootstrap, NeedsModel
from cace_pymc.randomisation.modifiers import Equations
from cace_pymc.randomisation.one_outcome.estimator import StrataEstimator
from cace_pymc.randomisation.quotient import Quotient, QuotientOrReason
from cace_pymc.results.contract import Curves, Quantities, Quantity

Totals = tuple[np.ndarray, np.ndarray]
"""What `stratum_totals` gives."""

Value = TypeVar("Value")


class Part(NamedTuple):
    """One contrast, in everyone or in one group or cluster. It has a row for each scale."""

    contrast: Contrast
    is_known: bool
    group: int | None


class StrataEffects:
    def __init__(
        self,
        model: StrataMixture,
        options: StrataOptions,
        contrasts: list[Contrast],
        identified: list[bool],
        lists_group_itts: bool = False,
    ) -> None:
        self.model, self.trial, self.options = model, model.trial, options
        self._lists_group_itts = lists_group_itts
        self._table = StrataTable(model.cells.names, model.cells.takes)
        self._groups = self.trial.clusters if options.cluster_effects else self.trial.subgroups
        self._parts = list(self._listed(contrasts, identified))

    def _listed(self, contrasts: list[Contrast], identified: list[bool]) -> Iterator[Part]:
        for contrast, is_known in zip(contrasts, identified, strict=True):
            yield Part(contrast, is_known, None)
            if contrast.estimand == "ITT" and self._lists_group_itts:
                yield from (Part(contrast, is_known, g) for g in range(len(self._groups)))
            if contrast.estimand != "CACE":
                continue
            if self.options.principal_ignorability and contrast.headline:
                other = contrast._replace(estimand=UNDER_EXCLUSION.name, headline=False)
                yield Part(other, is_known, None)
            if contrast.headline or not self.options.cluster_effects:
                yield from (Part(contrast, is_known, g) for g in range(len(self._groups)))

    def rows(self, contrast: Contrast) -> list[Row]:
        rows = self.trial.family.rows
        if contrast.estimand == UNDER_EXCLUSION.name:
            return [row for row in rows if row.scale == "difference"]
        return [row for row in rows if contrast.estimand == "CACE" or not row.model_only]

    def _as_itt(self, contrast: Contrast) -> Contrast:
        return contrast._replace(estimand="ITT", members=tuple(range(len(self.model.classes))))

    def differences(self, values: list[Value]) -> list[Value]:
        """Of one value for each of the family's rows."""
        pairs = zip(self.trial.family.rows, values, strict=False)
        return [value for row, value in pairs if row.scale == "difference"]

    def by_model(self, totals: Totals, contrast: Contrast, group: int | None) -> list[np.ndarray]:
        """At least one array for each of `rows`."""
        if contrast.estimand != UNDER_EXCLUSION.name:
            return self.trial.family.compare(*curves.group_means(*totals, contrast, group))
        itt = self.by_model(totals, self._as_itt(contrast), group)
        share = totals[0][:, :, list(contrast.members)].sum(axis=(1, 2))
        return [draws / share for draws in self.differences(itt)]

    def by_design(
        self, design: StrataEstimator, contrast: Contrast, group: int | None
    ) -> list[QuotientOrReason]:
        if contrast.estimand != UNDER_EXCLUSION.name:
            return design.effects(contrast, group, StrataEffects.rows(self, contrast))
        itt = self.differences(self.by_design(design, self._as_itt(contrast), group))
        share = design.share(contrast, group)
        return [own if isinstance(own, str) else Quotient(own.values, share) for own in itt]

    def derived(self, totals: Totals) -> list[Quantity]:
        return []

    @cached_property
    def _by_cluster(self) -> StrataMixture:
        return random_effects.by_cluster(self.model)

    def keys(self) -> list[dict[str, Any]]:
        arms = self.trial.arms
        return [
            effect_key(
                contrast.estimand,
                arms[contrast.treatment],
                arms[contrast.reference],
                contrast.stratum,
                group=None if group is None else self._groups[group],
                time=row.time,
                scale=row.scale,
                basis=IDENTIFIED if is_known else PARTIAL,
                headline=contrast.headline and group is None,
            )
            for contrast, is_known, group in self._parts
            for row in self.rows(contrast)
        ]

    def stratum_totals(self, theta: np.ndarray) -> Totals:
        family = self.trial.family
        is_linear = family.link.is_identity and not family.has_profile
        return over_new_providers(self.model, theta, type(self.model).stratum_totals, is_linear)

    def row_totals(self, theta: np.ndarray) -> Totals:
        return self.model.row_totals(theta)

    def quantities(self, theta: np.ndarray) -> Quantities:
        overall = self.stratum_totals(theta)
        within = self._by_cluster.stratum_totals(theta) if self.options.cluster_effects else overall
        effects: list[np.ndarray] = []
        compliers: list[Quantity] = []
        for contrast, _, group in self._parts:
            compared = self.by_model(overall if group is None else within, contrast, group)
            effects += compared[: len(self.rows(contrast))]
            is_overall = contrast.estimand == "CACE" and group is None
            if is_overall and (contrast.headline or not compliers):
                compliers.append(self._complier_share(contrast, overall[0]))
        shares = [
            Quantity({"stratum": name, "time": None}, draws)
            for name, draws in zip(self.model.classes, overall[0].sum(axis=1).T, strict=True)
        ]
        derived = [*self.derived(overall), *self._heterogeneity(theta)]
        return Quantities(list(map(Quantity, self.keys(), effects)), shares, compliers, derived, [])

    def conditional(self, mass: np.ndarray, totals: np.ndarray) -> list[Quantity]:
        """Each CACE, from `row_totals`."""
        alone = mass.reshape(-1, 1, mass.shape[2]), totals.reshape(-1, 1, *totals.shape[2:])
        rows = [(part, k) for part in self._parts for k in range(len(self.rows(part.contrast)))]
        overall = (part for part in self._parts if part.group is None)
        wanted = [part for part in overall if ESTIMANDS[part.contrast.estimand].is_target]
        compared = {part: self.by_model(alone, part.contrast, None) for part in wanted}
        return [
            Quantity(key, compared[part][k].reshape(mass.shape[:2]))
            for key, (part, k) in zip(self.keys(), rows, strict=True)
            if part in compared
        ]

    @property
    def _main_caces(self) -> list[Contrast]:
        overall = (part.contrast for part in self._parts if part.group is None)
        return [own for own in overall if own.headline and own.estimand == "CACE"]

    def amounts(self) -> np.ndarray:
        """For each stratum: what its effect is divided by, for that along the modifiers."""
        return np.ones(len(self.model.classes))

    def by_row(self, theta: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        (mass, totals), found = self.model.row_totals(theta), []
        means = totals.reshape(*totals.shape[:4], -1)[..., 0]
        for contrast in self._main_caces:
            members, (arm, reference) = list(contrast.members), contrast.arms
            gain = (means[..., arm] - means[..., reference])[..., members].sum(axis=-1)
            found.append((gain, (mass * self.amounts())[..., members].sum(axis=-1)))
        return found

    def modifiers_by_randomisation(self, bootstrap: Bootstrap) -> list[Equations]:
        return StrataEstimator(self._table, self.options, bootstrap).modifiers(self._main_caces)

    def _complier_share(self, contrast: Contrast, mass: np.ndarray) -> Quantity:
        arms = self.trial.arms
        who = "compliers" + (f" with {arms[contrast.treatment]}" if len(arms) > 2 else "")
        key = {"who": who, "arm_size": wording.arm_size(self.trial, *contrast.arms)}
        return Quantity(key, mass[:, :, list(contrast.members)].sum(axis=(1, 2)))

    def _heterogeneity(self, theta: np.ndarray) -> list[Quantity]:
        if not self.model.provider_effect:
            return []
        name, layout = f"{self.model.provider_effect}_sd", self.model.layout
        key = {"parameter": "heterogeneity", "meaning": layout.parameters[name].meaning}
        return [Quantity(key | {"show": True}, np.exp(theta[:, layout.offset(name)]))]

    def by_randomisation(self, bootstrap: Bootstrap) -> list[QuotientOrReason]:
        design, found = StrataEstimator(self._table, self.options, bootstrap), []
        for contrast, _, group in self._parts:
            try:
                if group is not None and self.options.cluster_effects:
                    raise NeedsModel(random_effects.BORROWS)
                found += self.by_design(design, contrast, group)
            except NeedsModel as reason:
                found += [str(reason)] * len(self.rows(contrast))
        return found

    def curves(self, theta: np.ndarray, robust: list[bool], bootstrap: Bootstrap) -> list[Curves]:
        wanted: curves.Wanted = []
        start = 0
        for contrast, _, group in self._parts:
            own = robust[start : (start := start + len(self.rows(contrast)))]
            is_curve = contrast.estimand == "CACE" and (group is None or bool(self.trial.groups))
            if is_curve and (contrast.headline or not wanted):
                wanted.append((contrast, group, any(own)))
        return list(curves.curves(self.model, self.options, wanted, theta, bootstrap))
