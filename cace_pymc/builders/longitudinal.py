"""All-or-nothing compliance with repeated outcomes (Becque et al. 2015, model 3.4)."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Unpack

import numpy as np

from cace_pymc._docstrings import documented
from cace_pymc.builders import wording
from cace_pymc.builders.base import Builder, Covariates, Priors, Shift, specifies
from cace_pymc.builders.keywords import OVER_TIME
from cace_pymc.builders.specification import Kind
from cace_pymc.builders.strata.offer import unused
from cace_pymc.builders.trajectory import description
from cace_pymc.builders.trajectory.analysis import SOURCE, TrajectoryAnalysis
from cace_pymc.builders.trajectory.clock import Clock
from cace_pymc.classical.table import join_notes
from cace_pymc.data import ReadingOptions, Table, Trial, read_repeated
from cace_pymc.estimands.strata import TWO_ARM, shown_by_data
from cace_pymc.likelihoods.trajectory.averages import row_totals
from cace_pymc.options.models import TrajectoryOptions
from cace_pymc.options.offer import Offer
from cace_pymc.options.roles import RepeatedRoles
from cace_pymc.randomisation import modifiers
from cace_pymc.randomisation.bootstrap import Bootstrap, NeedsModel
from cace_pymc.randomisation.latent_dropout import LatentDropout, visit_records
from cace_pymc.randomisation.modifiers import Equations
from cace_pymc.randomisation.one_outcome.estimator import OFFER_ALONG_MODIFIERS
from cace_pymc.randomisation.one_outcome.offer import known_gain
from cace_pymc.randomisation.quotient import QuotientOrReason
from cace_pymc.randomisation.records import histories
from cace_pymc.randomisation.shifts import with_shift
from cace_pymc.results.contract import ModelDescription


class LongitudinalAnalysis(TrajectoryAnalysis):
    name = "Longitudinal"
    receipt = "constant"
    fixes_the_offer_over_time = True
    exclusion_probe = "vary the offer's effect with cace.sensitivity(model, exclusion=[...])"

    def resolve(self) -> None:
        trial = self.trial
        self.table = table = shown_by_data(TWO_ARM, trial)
        takes = table.takes.T[trial.arm] > 0
        treated = np.repeat(takes[:, :, None], len(trial.visits), axis=2)
        starts = np.where(takes, 0.0, np.inf)
        clock, self._offer = Clock.of_visits(*trial.outcome.shape), Offer.of(self.options.exclusion)
        if self._offer.has_size and trial.family.support.is_binary:
            raise ValueError(
                "Over time, a fixed effect of the offer needs a continuous outcome. For a binary "
                "one, analyse one visit with TwoArm, which takes visit= and exclusion=."
            )
        by_class = np.array([0.0 if np.ptp(own) else self._offer.on(own[0]) for own in table.takes])
        self.resolve_starts(
            table.names, treated, starts, clock, offer_effect=by_class if by_class.any() else None
        )

    def by_design(
        self, bootstrap: Bootstrap
    ) -> Callable[[int | None], dict[str, list[QuotientOrReason]]]:
        if not self.models_dropout:
            return super().by_design(bootstrap)
        gain, sizes = None, bootstrap.offer_effects(self._offer)
        if self._offer.has_size:
            gain = known_gain(bootstrap.population, self.table, sizes)
        return LatentDropout(bootstrap, self.table, gain).effects

    def modifiers_by_randomisation(self, bootstrap: Bootstrap) -> list[Equations]:
        if self.models_dropout and self._offer.has_size:
            raise NeedsModel(OFFER_ALONG_MODIFIERS)
        if self.models_dropout:
            records = visit_records(bootstrap.population)
            return modifiers.among_responders(bootstrap, records, 1, (1, 0))
        treated, outcomes = histories(bootstrap.population, self.receipt)
        shifted = list(map(partial(with_shift, bootstrap.population), outcomes, treated))
        offer = treated[0] * -1.0 + 1.0, bootstrap.offer_effects(self._offer)
        given = bootstrap, shifted, {1: treated[0]}
        return modifiers.equations(*given, offer if self._offer.has_size else None)

    def unheeded_classically(self) -> str:
        assumed = "IV rows assume the exclusion restriction" * self._offer.has_size
        return join_notes(super().unheeded_classically(), assumed)

    def row_effects(self, theta: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        chances, totals = row_totals(self.likelihood, theta)
        complier = self.likelihood.classes.index("complier")
        gains = totals[:, :, complier, 1] - totals[:, :, complier, 0]
        return [(gain, chances[..., complier]) for gain in np.moveaxis(gains, -1, 0)]

    def description(self) -> ModelDescription:
        trial, classes = self.trial, self.likelihood.classes
        return ModelDescription(
            "Longitudinal CACE model",
            f"Yau and Little's model, as given by {SOURCE}",
            "The complier average causal effect (CACE) at a visit is the effect of treatment, at "
            "that visit, among people who would take it if offered it and not otherwise. The "
            "intention-to-treat (ITT) effect is the effect of the offer on everyone.",
            f"Participants were modelled as a mixture of principal strata ({', '.join(classes)}), "
            f"each with its own mean at every visit. {description.method(self.likelihood)}",
            [
                wording.arms_line(trial),
                wording.visits_line(trial),
                *wording.strata_lines(classes, [n for n in TWO_ARM.names if n not in classes]),
                *wording.unused_offer_lines(unused(self.options.exclusion, self.table)),
                *description.design_lines(self.likelihood),
            ],
            [
                wording.RANDOMISATION,
                *wording.two_arm_monotonicity(classes),
                wording.NO_INTERFERENCE,
                wording.offer_assumption(self._offer, "mean at every visit")
                if self._offer.has_size
                else wording.EXCLUSION,
                *description.assumptions(self.likelihood),
            ],
        )


def _read(
    table: Table, roles: RepeatedRoles, options: TrajectoryOptions, reading: Mapping[str, Any]
) -> Trial:
    return read_repeated(table, roles, reading, "constant")


@documented(OVER_TIME)
class Longitudinal(Builder):
    """A CACE at each visit, when people take the treatment at the start or never.

    Parameters
    ----------
    received : str or list of str
        The column that says who took the treatment. Wide data may have one for each visit.
    exclusion : True, float or dict
        The effect of the offer on non-compliers, at every visit. True is the exclusion restriction.
        A dict gives it separately for the "never-taker" and the "always-taker".

    References
    ----------
    Yau and Little (2001). Journal of the American Statistical Association 96, 1232-1244.

    Becque, White and Haggard (2015). Statistics in Medicine, doi:10.1002/sim.6468.

    Examples
    --------
    >>> trial = cace.simulate.longitudinal(300, random_seed=1)
    >>> model = cace.Longitudinal(trial, **trial.attrs["columns"])
    >>> effects = model.estimate(random_seed=1).effects()
    """

    @specifies(Kind(LongitudinalAnalysis, RepeatedRoles, _read))
    def __init__(
        self,
        data: Any,
        *,
        assigned: str,
        received: str | Sequence[str],
        outcome: str | Sequence[str],
        id: str | None = None,
        time: str | None = None,
        control: Any = None,
        covariates: Covariates = None,
        compliance_covariates: Covariates = None,
        priors: Priors = None,
        wishart_scale: Any = None,
        robust: bool | None = None,
        weights: str | None = None,
        randomised_within: str | Sequence[str] | None = None,
        family: str = "auto",
        variance: str = "common",
        missing: str = "mar",
        cluster: str | None = None,
        effect_by: str | None = None,
        missing_shift: Shift = None,
        modifiers: Covariates = None,
        cace_prior: Any = None,
        auxiliary: str | Sequence[str] | None = None,
        imputation_id: str | None = None,
        margin: float | None = None,
        margin_scale: str | None = None,
        exclusion: bool | float | Mapping[str, float] = True,
        **reading: Unpack[ReadingOptions],
    ) -> None:
        """Read and check the data."""
