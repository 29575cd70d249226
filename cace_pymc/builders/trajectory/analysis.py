"""A trial with repeated outcomes resolved into a trajectory mixture, with its effects."""

from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.builders import wording
from cace_pymc.builders.scaling import own_terms
from cace_pymc.builders.strata.identification import NEGLIGIBLE_SHARE
from cace_pymc.builders.trajectory.clock import Clock
from cace_pymc.builders.trajectory.parameters import parameters, visit_pairs
from cace_pymc.classical.describe import describe
from cace_pymc.correction.bootstrap import Bootstrap, Corrected
from cace_pymc.correction.completion import Completed
from cace_pymc.correction.over_time import Exposures, effects_by_visit, same_visit
from cace_pymc.data.trial import UNKNOWN
from cace_pymc.likelihoods.trajectory.model import Paths, TrajectoryMixture, covariance_root
from cace_pymc.options.models import TrajectoryOptions
from cace_pymc.parameters.layout import Layout
from cace_pymc.results.contract import (
    IDENTIFIED,
    PARTIAL,
    Analysis,
    Assumption,
    Quantities,
    Quantity,
    effect,
)

SOURCE = "Becque, White and Haggard (2015), Statistics in Medicine, doi:10.1002/sim.6468"


class TrajectoryAnalysis(Analysis):
    likelihood: TrajectoryMixture
    options: TrajectoryOptions
    options_type = TrajectoryOptions
    switches: bool
    """Whether receipt can change after baseline."""
    exclusion_probe = "vary the offer's effect at one visit with TwoArm's exclusion="

    def resolve_classes(
        self, classes: tuple[str, ...], treated: np.ndarray, starts: np.ndarray, clock: Clock
    ) -> None:
        """`treated` and `starts` say what each participant would do in each class."""
        trial = self.trial
        self.clock, self.starts = clock, starts
        self.ratio = self.options.control_effect_ratio
        dose = np.where(trial.arm == 0, self.ratio, 1.0)
        paths = Paths(classes, treated, *clock.exposures(starts, dose))
        terms = own_terms(trial, self.terms, {"visit": trial.visits}, classes)
        layout = Layout(
            [*parameters(trial, classes, self.options, self.pools), *terms], self.options.priors
        )
        self.likelihood = TrajectoryMixture(trial, layout, paths)

        self.bases, fits = self._bases(), paths.fits(trial.received)
        offered, control = (
            np.array([self._typical_exposure(fits, arm, c) for c in range(len(classes))])
            for arm in (1, 0)
        )
        self.itt_weights = offered - self.ratio * control
        in_arm = [treated[trial.arm == arm] for arm in (0, 1)]
        self.complies = in_arm[1].any(axis=0) & ~in_arm[0].any(axis=0)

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
            # Later effects are worked out from earlier ones.
            silent = np.logical_or.accumulate(silent)
        return [PARTIAL if gap else IDENTIFIED for gap in silent]

    def _typical_exposure(self, fits: np.ndarray, arm: int, c: int) -> np.ndarray:
        in_arm = self.trial.arm == arm
        people = in_arm & fits[:, c] if (in_arm & fits[:, c]).any() else in_arm
        return self.clock.typical_exposure(self.starts[people, c])

    def quantities(self, theta: np.ndarray) -> Quantities:
        trial, classes = self.trial, self.likelihood.classes
        (control, treatment), visits = trial.arms, trial.visits
        p = self.likelihood.layout.split(theta)
        share, means = self.likelihood.class_summaries(theta)
        itt = np.einsum("dc,cjk,dk->dj", share, self.itt_weights, p["effect"], optimize=True)
        complying = np.maximum(1 - share @ ~self.complies, 0)

        effects = [
            effect(
                draws[:, j], estimand, treatment, control, stratum, time=time, basis=self.bases[j]
            )
            for estimand, stratum, draws in (("CACE", "complier", p["effect"]), ("ITT", "all", itt))
            for j, time in enumerate(visits)
        ]
        shares = [
            Quantity({"stratum": n, "time": None}, share[:, c]) for c, n in enumerate(classes)
        ]
        if self.switches:
            shares += [
                Quantity({"stratum": "complier", "time": time}, complying[:, j])
                for j, time in enumerate(visits)
            ]
        who = f"compliers at visit {visits[-1]}" if self.switches else "compliers"
        key = {"who": who, "arm_size": wording.arm_size(trial, 0, 1)}
        trajectories = [
            Quantity({"stratum": name, "time": time}, means[:, c, j])
            for c, name in enumerate(classes)
            for j, time in enumerate(visits)
        ]
        compliers = [Quantity(key, complying[:, -1])]
        return Quantities(effects, shares, compliers, self._covariance(p), trajectories)

    def _covariance(self, p: dict[str, np.ndarray]) -> list[Quantity]:
        root = covariance_root(p)
        sd = np.linalg.norm(root, axis=-1)
        rows = root / sd[..., None]
        later, earlier = np.tril_indices(len(self.trial.visits), -1)
        correlations = (rows[:, later] * rows[:, earlier]).sum(axis=-1)
        blocks = [("correlation", "residual correlation", visit_pairs(self.trial), correlations)]
        if "sigma" not in p:
            blocks.insert(0, ("sigma", "residual sd", list(map(str, self.trial.visits)), sd))
        return [
            Quantity({"parameter": f"{name}[{label}]", "meaning": meaning, "show": False}, draws)
            for name, meaning, labels, values in blocks
            for label, draws in zip(labels, values.T, strict=True)
        ]

    def describe(self, **options: Any) -> pd.DataFrame:
        return describe(self.trial, cumulative=self.switches, **options)

    def classical(self, prob: float, bootstrap: int, random_seed: int | None) -> pd.DataFrame:
        from cace_pymc.classical.repeated import switching_estimates

        return switching_estimates(self.trial, prob=prob, ratio=self.ratio, lagged=self.switches)

    def exposures(self, treated: list[Completed]) -> Exposures:
        return same_visit(treated)

    def corrected(self, bootstrap: Bootstrap, theta: np.ndarray) -> list[Corrected]:
        receipt = "cumulative" if self.switches else "constant"
        found = effects_by_visit(bootstrap, receipt, self.exposures, self.ratio)
        return found["CACE"] + found["ITT"]

    def outcome_assumptions(self) -> list[Assumption]:
        statement = (
            "Within each class the outcomes are multivariate normal, with one unstructured "
            "covariance for all classes and both arms."
        )
        outcome_model = Assumption("Outcome model", statement, testable=True, model_only=True)
        return [*wording.missing_at_random(self.trial), outcome_model]
