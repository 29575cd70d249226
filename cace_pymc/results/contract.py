"""What a builder hands to the results layer, which never asks which builder it serves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from cace_pymc.classical.table import join_notes
from cace_pymc.data.population import Population
from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError
from cace_pymc.estimands.margin import Margin
from cace_pymc.estimands.scales import DIFFERENCE
from cace_pymc.likelihoods.base import Likelihood
from cace_pymc.options.models import Options
from cace_pymc.parameters.priors import Prior
from cace_pymc.randomisation.bootstrap import Bootstrap
from cace_pymc.randomisation.first_stage import Uptake
from cace_pymc.randomisation.modifiers import Equations
from cace_pymc.randomisation.quotient import QuotientOrReason
from cace_pymc.randomisation.shifts import shift_matrix
from cace_pymc.results.diagnostics.verdict import Finding
from cace_pymc.results.priors.targets import targets

COMPLIERS = "Compliers: those who would take the treatment if offered it, and not otherwise"
PRINCIPAL_STRATUM = "Principal stratum: those in whom it would not occur in either arm"
IGNORABILITY = "Principal ignorability"
CACE_PRIOR, OFFER_PRIOR = "Prior on the CACE", "Prior on the effect of the offer"
GAP_PRIOR = "Prior on the survivor gap"


class Quantity(NamedTuple):
    key: dict[str, Any]
    draws: np.ndarray


class Quantities(NamedTuple):
    """Functions of the parameters. Each field becomes a variable of the posterior."""

    estimand: list[Quantity]
    stratum_share: list[Quantity]
    """Keys: stratum, time."""
    complier_share: list[Quantity]
    """The share that each CACE rests on. Keys: who, arm_size."""
    derived: list[Quantity]
    """Keys: parameter, meaning, show; leans_on, the name of any check that can mark it; and
    level and when, if it is how far the effect at that dose level departs from proportion."""
    trajectory: list[Quantity]
    """Untreated means. Keys: stratum, time."""


class Curves(NamedTuple):
    """Compliers' outcome distribution under two treatments. Each curve is (value, draw)."""

    key: dict[str, Any]
    """treatment, reference and group."""
    measure: str
    values: list[Any]
    treatment: np.ndarray
    reference: np.ndarray
    difference: np.ndarray
    at_risk: list[np.ndarray] | None
    """In the two arms."""
    share: np.ndarray | None
    """Of compliers, if the curves are from randomisation. Their first draw is then the estimate."""


class Assumption(NamedTuple):
    assumption: str
    statement: str
    testable: bool = False
    model_only: bool = False
    """Randomisation-based effects do not need it."""


@dataclass(frozen=True)
class ModelDescription:
    """The builder's own words about the model, as resolved for this trial."""

    title: str
    source: str
    estimand: str
    method: str
    design: list[str]
    assumptions: list[Assumption]
    omitted: list[dict[str, Any]] = field(default_factory=list)
    """Effects that do not apply: their keys, and a reason."""
    doses: dict[str, float] = field(default_factory=dict)
    """Each dose level's mean dose."""
    population: str = COMPLIERS
    strategy: str = PRINCIPAL_STRATUM
    """These two describe the CACE, as in ICH E9(R1)."""
    estimator: str = ""
    """What the randomisation-based effects are, if they are not the usual contrasts."""


class Analysis(ABC):
    """A model resolved for one trial. It can be made again from its trial and options."""

    name: ClassVar[str]
    options_type: ClassVar[type[Options]]
    likelihood: Likelihood
    exclusion_probe: str
    """What to run if the exclusion restriction is in doubt."""
    remedy_for_misfit = "Report the effects that randomisation does determine."
    """What to do if an effect that the design does not identify rests on a wrong shape."""
    modified_scale = DIFFERENCE.name
    """The scale of the CACE that varies along the modifiers."""
    fixes_the_offer_over_time = False
    """With repeated outcomes, whether `exclusion` can be a number."""
    lists_group_itts = False
    """Whether the effects include each subgroup's ITT effect."""
    leads_with_bounds = False
    """Whether the main effect's bounds come first, even where an assumption identifies it."""
    bound_resamples = 200
    usual_sweeps: tuple[str, ...] = ("exclusion", "missing_shift", "threshold")
    refused_options: ClassVar[dict[str, str]] = {}
    """Keywords of other builders that this one does not take, and why."""
    target_accept: float = 0.8
    draws: int = 1000
    tune: int = 500
    fixed_tree_depth: int | None = None
    """Take trajectories of 2 ** this many steps, rather than stopping at a U-turn."""

    def __init__(
        self, trial: Trial, options: Any, *, terms: Sequence[str] = (), pools: bool = True
    ) -> None:
        """`terms` are the user's own. `pools` allows parameters that only a prior determines."""
        self.trial, self.options, self.terms, self.pools = trial, options, tuple(terms), pools
        self.resolve()
        self.shift = shift_matrix(self.trial, options.missing_shift)
        """By (arm, treatment taken); None if it changes nothing."""
        if options.missing_shift is not None and not self.has_identified_cace():
            raise ValueError(
                "missing_shift is carried through randomisation to the effects, and randomisation "
                "does not identify a CACE in this model. It needs exclusion=True (or "
                "principal_ignorability=True), outcomes in every group, and in HeadToHead that "
                "everyone took one of the treatments."
            )

    @classmethod
    def suited_to(cls, trial: Trial, options: Any) -> type["Analysis"]:
        """A builder can have a different analysis for some trials."""
        return cls

    @abstractmethod
    def resolve(self) -> None:
        """Set `likelihood`, and any sampler settings."""

    def chosen_from_the_data(self) -> dict[str, Any]:
        """The options that were left to the data, and that say what is estimated."""
        return {}

    def with_terms(self, terms: Sequence[str]) -> Self:
        return type(self)(self.trial, self.options, terms=terms) if terms else self

    def with_group_itts(self) -> Self:
        other = copy(self)
        other.lists_group_itts, other.cace_priors = True, {}
        return other

    @cached_property
    def cace_priors(self) -> dict[int, Prior]:
        """By row of `effect_keys`."""
        given = self.options.cace_prior
        return {} if given is None else targets(given, self.effect_keys(), self.trial)

    @property
    def margin(self) -> Margin | None:
        return Margin.of(self.options.margin, self.options.margin_scale)

    def without_priors(self) -> Self:
        """The same likelihood, with no parameter that only a prior would determine."""
        return type(self)(self.trial, replace(self.options, priors=None), pools=False)

    @abstractmethod
    def description(self) -> ModelDescription: ...

    @abstractmethod
    def effect_keys(self) -> list[dict[str, Any]]:
        """The rows of the effects table, each from `effect_key`."""

    @abstractmethod
    def quantities(self, theta: np.ndarray) -> Quantities:
        """For theta of shape (draw, element)."""

    def on(self, people: Population) -> Self:
        """Its `quantities` average over these people, and it has their `predictions`."""
        other = copy(self)
        other.likelihood = self.likelihood.on(people)
        return other

    @abstractmethod
    def predictions(self, kind: str, theta: np.ndarray) -> list[Quantity]:
        """After `on`: (draw, row) values of the "stratum", "outcome" or "effect"."""

    @abstractmethod
    def marginals(self) -> list[Callable[..., Any]]:
        """The stages that take the graph's predictors to means and marginal effects."""

    @abstractmethod
    def describe(self, **options: Any) -> pd.DataFrame: ...

    @abstractmethod
    def classical(self, prob: float, bootstrap: int, random_seed: int | None) -> pd.DataFrame: ...

    @abstractmethod
    def by_randomisation(self, bootstrap: Bootstrap) -> list[QuotientOrReason]:
        """Each of `effect_keys`, from randomisation alone, in `bootstrap.trial`."""

    @abstractmethod
    def uptake(self, bootstrap: Bootstrap) -> list[Uptake]:
        """What the first stage compares between the arms."""

    def modifiers_by_randomisation(self, bootstrap: Bootstrap) -> list[Equations]:
        """For each main CACE. Needed, with `row_effects`, if the builder takes `modifiers`."""
        raise NotImplementedError

    def row_effects(self, theta: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """After `on`, for each main CACE: what the offer adds to each (draw, row)'s outcome by
        changing their treatment, and what it adds to their treatment or dose."""
        raise NotImplementedError

    def curves(self, theta: np.ndarray, robust: list[bool], bootstrap: Bootstrap) -> list[Curves]:
        """For each main CACE. `robust` marks the effects that are from randomisation."""
        raise DataError(
            "Distributions are for models of one outcome. Analyse one visit with TwoArm."
        )

    def bounds(self, prob: Any, bootstrap: int, random_seed: int | None) -> pd.DataFrame:
        """Several `prob` give arrays of limits."""
        raise DataError("Bounds need TwoArm, MultiArm, HeadToHead or Survivors.")

    def gaps_to_try(self) -> list[float]:
        """For the usual sweep of `survivor_gap`."""
        raise ValueError("It is for Survivors.")

    def has_identified_cace(self) -> bool:
        return True

    def unheeded_classically(self) -> str:
        """A note on any option that the classical estimates know nothing of."""
        unheeded = {"missing_shift": self.shift, "cace_prior": self.options.cace_prior}
        unheeded["auxiliary"] = self.trial.auxiliary
        return join_notes(*(f"without {name}" for name, own in unheeded.items() if own is not None))

    def findings(self) -> list[Finding]:
        """Checks of this model's own assumptions that need no draws."""
        return []

    def parameter_findings(self, p: dict[str, np.ndarray], is_reported: bool) -> list[Finding]:
        """Checks of (chain, draw, ...) values. `is_reported` if a main effect is the model's."""
        return []

    def predictive_findings(self, checks: Callable[[], pd.DataFrame]) -> list[Finding]:
        """What the estimates depend on in either view. `checks` runs the predictive checks."""
        return []

    def log_flat_prior(self, theta: np.ndarray) -> np.ndarray:
        """What `layout.log_prior` would be if the priors were flat."""
        return np.zeros(len(theta))

    def usual_pool_names(self) -> dict[tuple[str, str, str], str]:
        """The usual name of each pooled CACE (treatment, reference, stratum) that has another."""
        return {}

    def residual_groups(self) -> dict[str, np.ndarray]:
        """Masks of outcomes whose residuals would not average zero if the model were wrong."""
        return {}

    def visits_before_switch(self) -> np.ndarray | None:
        """(participant, visit): 1 if they switch before the next visit, 0 if not, else -1."""
        return None
