"""A trial with repeated outcomes resolved into a trajectory mixture, with its effects."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.builders import dropout
from cace_pymc.builders.scaling import own_terms
from cace_pymc.builders.trajectory.clock import Clock
from cace_pymc.builders.trajectory.parameters import parameters, visit_pairs, wishart_factors
from cace_pymc.builders.trajectory.refusals import refuse_conflicts
from cace_pymc.builders.wording import arm_size
from cace_pymc.classical.describe import describe
from cace_pymc.data.trial import UNKNOWN
from cace_pymc.estimands.identification import NEGLIGIBLE_SHARE
from cace_pymc.estimands.keys import IDENTIFIED, PARTIAL, effect_key
from cace_pymc.likelihoods.trajectory.averages import Averages, averages, row_totals
from cace_pymc.likelihoods.trajectory.model import TrajectoryMixture
from cace_pymc.likelihoods.trajectory.outcomes import NormalOutcomes
from cace_pymc.likelihoods.trajectory.paths import Choices, Paths
from cace_pymc.options.models import TrajectoryOptions
from cace_pymc.options.offer import Offer
from cace_pymc.parameters.layout import Layout
from cace_pymc.randomisation.bootstrap import Bootstrap, NeedsModel
from cace_pymc.randomisation.completion import Completed
from cace_pymc.randomisation.first_stage import Uptake
from cace_pymc.randomisation.over_time import Exposures, OverTime, same_visit
from cace_pymc.randomisation.quotient import QuotientOrReason
from cace_pymc.randomisation.records import histories
from cace_pymc.results.contract import Analysis, Quantities, Quantity
from cace_pymc.results.diagnostics.verdict import Finding

SOURCE = "Becque, White and Haggard (2015), Statistics in Medicine, doi:10.1002/sim.6468"


class TrajectoryAnalysis(Analysis):
    likelihood: TrajectoryMixture
    options: TrajectoryOptions
    options_type = TrajectoryOptions
    receipt: str
    """What `received` means, as in `read_repeated`."""
    exclusion_probe = "vary the offer's effect at one visit with TwoArm's exclusion="

    @property
    def switches(self) -> bool:
        """Whether receipt can change after baseline."""
        return self.receipt != "constant"

    @property
    def models_dropout(self) -> bool:
        return "response" in self.likelihood.layout.parameters

    def resolve_starts(
        self,
        classes: tuple[str, ...],
        treated: np.ndarray,
        starts: np.ndarray,
        clock: Clock,
        choices: Choices | None = None,
        offer_effect: np.ndarray | None = None,
    ) -> None:
        """`treated` and `starts` say what each participant would do on each path."""
        trial = self.trial
        self.clock, self.starts = clock, starts
        dose = np.where(trial.arm == 0, self.options.control_effect_ratio, 1.0)
        paths = Paths(classes, treated, *clock.exposures(starts, dose), choices, offer_effect)
        fits = paths.fits(trial.arm, trial.received)
        typical = [
            [self._typical_exposure(*on, a) for on in zip(starts.T, fits.T, strict=True)]
            for a in (0, 1)
        ]
        self.resolve_paths(paths, np.array(typical))

    def resolve_paths(self, paths: Paths, typical: np.ndarray) -> None:
        """`typical` is the (arm, path, visit, effect) exposure."""
        trial, options = self.trial, self.options
        refuse_conflicts(trial, options)
        terms = own_terms(trial, self.terms, {"visit": trial.visits}, paths.names)
        own = parameters(trial, paths, options, self.pools, self.receipt == "by_period")
        layout = Layout([*own, *terms], options.priors)
        if trial.group is not None:
            paths = paths.by_group(trial.group, len(trial.groups))
        wishart_root = wishart_factors(trial, options)[0]
        self.likelihood = TrajectoryMixture(trial, layout, paths, wishart_root)
        self.typical = typical * np.reshape([options.control_effect_ratio, 1], (2, 1, 1, 1))
        as_control, if_offered = paths.ever_treated(trial.arm)
        self.complies, self.bases = if_offered & ~as_control, self._bases()
        if trial.clusters:
            self.target_accept = 0.95

    def _bases(self) -> list[str]:
        """A visit's effects are not identified if a sizeable group has no outcome there."""
        trial = self.trial
        known = (trial.received != UNKNOWN).all(axis=1)
        histories = np.column_stack([trial.arm, trial.received])[known]
        groups, group_of, size = np.unique(
            histories, axis=0, return_inverse=True, return_counts=True
        )
        has_outcome = np.zeros((len(groups), len(trial.visits)), dtype=bool)
        np.logical_or.at(has_outcome, group_of.ravel(), trial.seen[known])
        share = size / np.bincount(trial.arm)[groups[:, 0]]
        silent = (~has_outcome & (share[:, None] > NEGLIGIBLE_SHARE)).any(axis=0)
        if self.switches:
            # Where controls switch, no arm shows how often each class is seen once treated.
            silent[0] |= self.models_dropout
            # Later effects are worked out from earlier ones.
            silent = np.logical_or.accumulate(silent)
        return [PARTIAL if gap else IDENTIFIED for gap in silent]

    def _typical_exposure(self, starts: np.ndarray, fits: np.ndarray, arm: int) -> np.ndarray:
        in_arm = self.trial.arm == arm
        people = in_arm & fits if (in_arm & fits).any() else in_arm
        return self.clock.typical_exposure(starts[people])

    def quantities(self, theta: np.ndarray) -> Quantities:
        trial, classes = self.trial, self.likelihood.classes
        p = self.likelihood.layout.split(theta)
        found = averages(self.likelihood, theta, self.typical, self.complies)
        share = found.share.sum(axis=1)
        complying = np.maximum(1 - share @ ~self.complies, 0)
        shares = [
            Quantity({"stratum": n, "time": None}, share[:, c]) for c, n in enumerate(classes)
        ]
        if self.switches:
            shares += [
                Quantity({"stratum": "complier", "time": time}, complying[:, j])
                for j, time in enumerate(trial.visits)
            ]
        who = f"compliers at visit {trial.visits[-1]}" if self.switches else "compliers"
        key = {"who": who, "arm_size": arm_size(trial, 0, 1)}
        trajectories = [
            Quantity({"stratum": name, "time": time}, found.untreated[:, c, j])
            for c, name in enumerate(classes)
            for j, time in enumerate(trial.visits)
        ]
        compliers = [Quantity(key, complying[:, -1])]
        draws = [
            on_scale
            for means in (*self._caces(p["effect"], found), *self._arms(found))
            for reference, treated in means.transpose(2, 1, 0)
            for on_scale in trial.family.compare(treated, reference)
        ]
        effects = list(map(Quantity, self.effect_keys(), draws))
        return Quantities(effects, shares, compliers, self._covariance(p), trajectories)

    def predictions(self, kind: str, theta: np.ndarray) -> list[Quantity]:
        trial, classes = self.trial, self.likelihood.classes
        chances, totals = row_totals(self.likelihood, theta)
        if kind == "stratum":
            return [Quantity({"stratum": n}, chances[..., c]) for c, n in enumerate(classes)]
        if kind == "outcome":
            means, treated = (
                totals / np.maximum(chances, 1e-300)[..., None, None],
                self.likelihood.paths.ever_treated(trial.arm),
            )
            # A class that starts at once in both arms is never seen untreated.
            is_seen = np.stack(
                [self.complies[:, 0] | ~treated[0, :, 0], treated.any(axis=(0, 2))], 1
            )
            return [
                Quantity(
                    {"stratum": classes[c], "treatment": trial.taken[t], "time": time},
                    means[:, :, c, t, j],
                )
                for c, t in np.argwhere(is_seen)
                for j, time in enumerate(trial.visits)
            ]
        means = (totals * self.complies[:, None]).sum(axis=2)
        means /= np.maximum(chances @ self.complies, 1e-300)[:, :, None]
        by_visit = means.transpose(3, 2, 0, 1)
        draws = [
            own
            for reference, treated in by_visit
            for own in trial.family.compare(treated, reference)
        ]
        return list(map(Quantity, self.by_visit("CACE", "complier"), draws))

    def marginals(self) -> list[Callable[..., Any]]:
        from cace_pymc.likelihoods.trajectory import marginals

        return [
            partial(marginals.means, typical=self.typical),
            partial(marginals.effects, complies=self.complies),
        ]

    def by_visit(self, estimand: str, stratum: str, **key: Any) -> list[dict[str, Any]]:
        trial, (control, treatment) = self.trial, self.trial.arms
        names = estimand, treatment, control, stratum
        return [
            effect_key(*names, time=time, scale=scale, basis=basis, **key)
            for time, basis in zip(trial.visits, self.bases, strict=True)
            for scale in trial.family.scales
        ]

    def effect_keys(self) -> list[dict[str, Any]]:
        keys = self.by_visit("CACE", "complier")
        for group in self.trial.subgroups:
            keys += self.by_visit("CACE", "complier", group=group, headline=False)
        keys += self.by_visit("ITT", "all")
        for group in self.trial.subgroups * self.lists_group_itts:
            keys += self.by_visit("ITT", "all", group=group, headline=False)
        return keys

    def _caces(self, own: np.ndarray, found: Averages) -> list[np.ndarray]:
        """(draw, [reference, treatment], visit) means: over everyone, and in each group."""
        if not (self.trial.groups or self.trial.modifier_names or self.likelihood.is_binary):
            return [np.stack([0 * own, own], axis=1)]
        totals, share = found.compliers, np.maximum(found.share @ self.complies, 1e-300)[:, :, None]
        in_groups = [totals[:, g] / share[:, g] for g in range(len(self.trial.subgroups))]
        return [totals.sum(axis=1) / share.sum(axis=1), *in_groups]

    def _arms(self, found: Averages) -> list[np.ndarray]:
        """As `_caces`, for the ITT effect."""
        share = found.share.sum(axis=2)[..., None, None]
        groups = range(len(self.trial.subgroups) * self.lists_group_itts)
        return [found.arms.sum(axis=1), *(found.arms[:, g] / share[:, g] for g in groups)]

    def _covariance(self, p: dict[str, np.ndarray]) -> list[Quantity]:
        if not isinstance(self.likelihood.outcomes, NormalOutcomes):
            return []
        root = self.likelihood.outcomes.root(p)
        sd = np.linalg.norm(root, axis=-1)
        rows = root / sd[..., None]
        later, earlier = np.tril_indices(len(self.trial.visits), -1)
        correlations = (rows @ rows.swapaxes(1, 2))[:, later, earlier]
        blocks = [("correlation", "residual correlation", visit_pairs(self.trial), correlations)]
        if "sigma" not in p:
            blocks.insert(0, ("sigma", "residual sd", list(map(str, self.trial.visits)), sd))
        return [
            Quantity({"parameter": f"{name}[{label}]", "meaning": meaning, "show": False}, draws)
            for name, meaning, labels, values in blocks
            for label, draws in zip(labels, values.T, strict=True)
        ]

    def has_identified_cace(self) -> bool:
        return IDENTIFIED in self.bases

    def describe(self, **options: Any) -> pd.DataFrame:
        return describe(self.trial, cumulative=self.receipt == "cumulative", **options)

    def classical(self, prob: float, bootstrap: int, random_seed: int | None) -> pd.DataFrame:
        from cace_pymc.classical.repeated import switching_estimates

        by_days = None
        if self.options.clock == "days":
            by_days = Clock(self.clock.knots, self.clock.visit_times).weights(
                self.clock.visit_times
            )
        return switching_estimates(
            self.trial,
            prob=prob,
            ratio=self.options.control_effect_ratio,
            lagged=self.switches,
            stops=self.receipt == "by_period",
            day_weights=by_days,
        )

    def exposures(self, treated: list[Completed]) -> Exposures:
        return same_visit(treated)

    def by_design(
        self, bootstrap: Bootstrap
    ) -> Callable[[int | None], dict[str, list[QuotientOrReason]]]:
        """A function from a group, or None for everyone, to their CACEs and ITT effects."""
        ratio = self.options.control_effect_ratio
        offer = bootstrap.offer_effects(Offer.of(self.options.exclusion))
        return OverTime(bootstrap, self.receipt, self.exposures, ratio, offer).effects

    def by_randomisation(self, bootstrap: Bootstrap) -> list[QuotientOrReason]:
        among = self.by_design(bootstrap)
        found = [among(None)]
        for group in range(len(self.trial.subgroups)):
            try:
                found.append(among(group))
            except NeedsModel as reason:
                found.append({name: [str(reason)] * len(own) for name, own in found[0].items()})
        with_itts = found if self.lists_group_itts else found[:1]
        caces = [effect for own in found for effect in own["CACE"]]
        return caces + [effect for own in with_itts for effect in own["ITT"]]

    def uptake(self, bootstrap: Bootstrap) -> list[Uptake]:
        treated = histories(bootstrap.population, self.receipt)[0]
        if not self.switches:
            return [Uptake(treated[0])]
        # Every later effect is worked out from those before it, and the first visit's gap.
        pairs = enumerate(zip(treated, self.trial.visits, strict=True))
        return [Uptake(now, time=time, divides=visit == 0) for visit, (now, time) in pairs]

    def findings(self) -> list[Finding]:
        return dropout.findings(self.trial, self.options.missing, not self.switches)
