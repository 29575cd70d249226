"""Controls who switch to treatment during follow-up (Becque et al. 2015, models 4.2 and 4.5)."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np

from cace_pymc._docstrings import documented
from cace_pymc.builders import wording
from cace_pymc.builders.base import Builder, Covariates, Priors, Shift, specifies
from cace_pymc.builders.keywords import OVER_TIME
from cace_pymc.builders.specification import Kind
from cace_pymc.builders.trajectory import description
from cace_pymc.builders.trajectory.analysis import SOURCE, TrajectoryAnalysis
from cace_pymc.builders.trajectory.clock import Clock
from cace_pymc.builders.trajectory.exposures import by_days, by_visits
from cace_pymc.builders.trajectory.late_starts import with_delays
from cace_pymc.builders.trajectory.periods import PeriodsAnalysis
from cace_pymc.builders.trajectory.switch_times import (
    lost_before_a_possible_late_start,
    start_days,
    start_visits,
    switch_classes,
)
from cace_pymc.data import UNKNOWN, ReadingOptions, Table, Trial, read_repeated
from cace_pymc.data.layouts.histories import stoppers
from cace_pymc.options.models import TrajectoryOptions
from cace_pymc.options.roles import RepeatedRoles
from cace_pymc.randomisation.completion import Completed
from cace_pymc.randomisation.over_time import Exposures
from cace_pymc.results.contract import Analysis, Assumption, ModelDescription
from cace_pymc.results.diagnostics.verdict import CAUTION, Finding

_SMALLEST_EASY_CLASS = 10


class SwitchingAnalysis(TrajectoryAnalysis):
    name = "Switching"
    receipt = "cumulative"

    @classmethod
    def suited_to(cls, trial: Trial, options: Any) -> type[Analysis]:
        return PeriodsAnalysis if options.stops or stoppers(trial.received).any() else cls

    def resolve(self) -> None:
        trial, options = self.trial, self.options
        self.classes = classes = switch_classes(trial)
        paths, choices = (
            with_delays(trial, classes) if options.informative_delay else (classes, None)
        )
        if options.clock == "days":
            assert trial.schedule is not None and trial.day is not None
            clock = Clock(trial.schedule, trial.day, options.onset == "immediate")
            starts = start_days(trial, paths)
        else:
            clock, starts = Clock.of_visits(*trial.outcome.shape), start_visits(paths)
        self.resolve_starts(classes.names, paths.treated, starts, clock, choices)

        known = classes.fits[classes.fits.sum(axis=1) == 1].sum(axis=0)
        if known[1:].min(initial=_SMALLEST_EASY_CLASS) < _SMALLEST_EASY_CLASS:
            # A tiny class can adopt different members of the treated arm, and moves slowly.
            self.target_accept, self.draws = max(self.target_accept, 0.9), 2000
            # The other parameters would turn a trajectory back before that class had moved.
            self.fixed_tree_depth = 5 if self.likelihood.is_near_normal else None

    def exposures(self, treated: list[Completed]) -> Exposures:
        in_days = self.options.clock == "days"
        return by_days(self.trial, self.clock, treated) if in_days else by_visits(treated)

    def findings(self) -> list[Finding]:
        trial, found = self.trial, super().findings()
        if not self.likelihood.paths.choices and (lost := lost_before_a_possible_late_start(trial)):
            finding = (
                f"{lost} in the treated arm were lost untreated, and others started that late."
            )
            remedy = (
                "They are taken for late starters or for never-takers, whichever were more common. "
                "Trace their treatment if you can; the ITT effects depend on it most."
            )
            found.append(Finding("unknown late starts", "model", CAUTION, finding, remedy))
        if "received" not in trial.columns:
            unseen = (trial.arm == 0) & (trial.received[:, -1] == 0) & ~trial.seen[:, -1]
            if unseen.any():
                finding = (
                    f"{unseen.sum()} controls with no final outcome count as never treated, "
                    f"because {trial.columns['treated_at']} is blank."
                )
                remedy = (
                    "That biases the effects unless treatment was recorded after people left. "
                    "Give received= as well, blank where it is not known."
                )
                found.append(Finding("blank treatment days", "model", CAUTION, finding, remedy))
        return found

    def residual_groups(self) -> dict[str, np.ndarray]:
        """Switchers by time since treatment, in half intervals: a test of the time course."""
        if self.options.clock != "days":
            return {}
        fits = self.likelihood.paths.fits(self.trial.arm, self.trial.received)
        knots = np.append(0.0, self.clock.knots)
        switched = (self.trial.arm == 0) & (fits.sum(axis=1) == 1)
        lag = self.clock.visit_times - self.starts[np.arange(len(fits)), fits.argmax(axis=1), None]
        edges = np.sort(np.concatenate([knots, (knots[1:] + knots[:-1]) / 2]))
        return {
            f"controls {low:g} to {high:g} days after switching": (
                switched[:, None] & self.trial.seen & (low < lag) & (lag <= high)
            )
            for low, high in itertools.pairwise(edges)
        }

    def visits_before_switch(self) -> np.ndarray:
        received = self.trial.received
        at_risk = (self.trial.arm[:, None] == 0) & (received[:, :-1] == 0)
        return np.where(at_risk, received[:, 1:], UNKNOWN)

    def description(self) -> ModelDescription:
        trial, names, unit = self.trial, self.classes.names, self.options.clock
        return ModelDescription(
            "Treatment-switching CACE model",
            SOURCE,
            "The complier average causal effect (CACE) at a visit is the effect of treatment at "
            "the start, among people who as controls would still be untreated at that visit. The "
            "intention-to-treat (ITT) effect is the effect of the offer on everyone.",
            "Participants were modelled as a mixture of classes defined by when they would start "
            "treatment as controls. Each class had its own untreated mean at every visit, and "
            f"the effect depended on the {unit} since treatment. "
            + description.method(self.likelihood),
            [
                wording.arms_line(trial),
                wording.visits_line(trial),
                self._clock_line(),
                *wording.strata_lines(names, self.classes.left_out, self._is_perfect()),
                *description.design_lines(self.likelihood),
            ],
            [
                wording.RANDOMISATION,
                wording.NO_DEFIERS,
                wording.NO_INTERFERENCE,
                *self._timing_assumptions(),
                *description.assumptions(self.likelihood),
            ],
        )

    def _is_perfect(self) -> bool:
        return bool(np.allclose(self.typical[1] - self.typical[0], np.eye(len(self.trial.visits))))

    def _clock_line(self) -> str:
        if self.options.clock == "visits":
            return "Clock: visits since treatment, which is taken to come just after a visit."
        days = ", ".join(f"{day:g}" for day in self.clock.knots)
        onset = "is immediate" if self.clock.immediate else "rises from zero at day 0"
        return (
            f"Clock: days since treatment. The CACEs are the effects at days {days}; the effect "
            f"{onset}, is linear between those days, and is held after the last."
        )

    def _timing_assumptions(self) -> list[Assumption]:
        trial, offered = self.trial, self.trial.arm == 1
        size = description.relative_effect(self.options.control_effect_ratio)
        found = [
            wording.EXCLUSION._replace(statement="Untreated outcomes do not depend on assignment."),
            Assumption(
                "One time course",
                f"Treatment has {size} in controls who switch as in the treated arm, and the "
                "effect depends only on the time since treatment, in every class.",
            ),
        ]
        late = offered & (trial.received == 0).any(axis=1) & (trial.received == 1).any(axis=1)
        if late.any():
            says = "is taken to say nothing about their class or outcome"
            if self.likelihood.paths.choices:
                says = "may depend on their class and on their untreated outcomes"
            statement = (
                f"{late.sum()} in the treated arm started late. Each takes the lag they really "
                f"had, and the delay {says}."
            )
            found.append(Assumption("Late treatment", statement, model_only=True))
        if "never-taker" in self.classes.names:
            statement = "People never treated in the treated arm would not be treated as controls."
            if not self.likelihood.paths.choices:
                statement += (
                    " Those lost while untreated count among them, unless late starts were more "
                    "common."
                )
            found.append(Assumption("Never-takers", statement, model_only=True))
        unrecorded = trial.treated_at is not None and np.isnan(trial.treated_at).any()
        if self.options.clock == "days" and unrecorded:
            statement = "An unknown day of treatment is typical of its interval between visits."
            found.append(Assumption("Unknown treatment days", statement))
        return found


def _read(
    table: Table, roles: RepeatedRoles, options: TrajectoryOptions, reading: Mapping[str, Any]
) -> Trial:
    receipt: Any = "by_period" if options.stops else "cumulative"
    in_days = options.clock == "days"
    return read_repeated(table, roles, reading, receipt, in_days, may_stop=options.stops is None)


@documented(OVER_TIME)
class Switching(Builder):
    """A CACE at each visit, when people in either arm can start treatment at any time.

    Parameters
    ----------
    received : str or list of str
        The column that says who had been treated by each visit; for wide data, one for each visit.
    treated_at : str
        In place of `received`, or as well: the column of the day or date of treatment. A blank
        means never.
    day : str or list of str
        The column of each visit's actual day or date; for wide data, one for each visit.
    schedule : list of float
        The scheduled day of each visit, if `time` does not give it.
    clock : {"visits", "days"}
        The unit in which time since treatment is counted.
    onset : {"gradual", "immediate"}
        On the days clock, whether the effect rises from zero or is there at once.
    control_effect_ratio : float
        The effect in controls who switch, as a multiple of that in the treated arm.
    informative_delay : bool
        Whether late starts in the treated arm may depend on prognosis. By default they may, unless
        `priors="paper"`.
    stops : bool
        True if `received` means treated in this period, so that people can stop. By default it is
        True if at least three people in each arm stop.

    References
    ----------
    Becque, White and Haggard (2015). Statistics in Medicine, doi:10.1002/sim.6468.

    Examples
    --------
    >>> trial = cace.simulate.switching(300, random_seed=1)
    >>> model = cace.Switching(trial, **trial.attrs["columns"])
    >>> effects = model.estimate(random_seed=1).effects()
    """

    @specifies(Kind(SwitchingAnalysis, RepeatedRoles, _read))
    def __init__(
        self,
        data: Any,
        *,
        assigned: str,
        outcome: str | Sequence[str],
        received: str | Sequence[str] | None = None,
        id: str | None = None,
        time: str | None = None,
        control: Any = None,
        covariates: Covariates = None,
        compliance_covariates: Covariates = None,
        priors: Priors = None,
        wishart_scale: Any = None,
        treated_at: str | None = None,
        day: str | Sequence[str] | None = None,
        schedule: Sequence[float] | None = None,
        clock: str = "visits",
        onset: str = "gradual",
        control_effect_ratio: float = 1.0,
        robust: bool | None = None,
        weights: str | None = None,
        randomised_within: str | Sequence[str] | None = None,
        family: str = "auto",
        variance: str = "common",
        missing: str = "mar",
        cluster: str | None = None,
        effect_by: str | None = None,
        informative_delay: bool | None = None,
        stops: bool | None = None,
        missing_shift: Shift = None,
        cace_prior: Any = None,
        auxiliary: str | Sequence[str] | None = None,
        imputation_id: str | None = None,
        margin: float | None = None,
        margin_scale: str | None = None,
        **reading: Unpack[ReadingOptions],
    ) -> None:
        """Read and check the data."""
