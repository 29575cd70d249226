"""What a builder hands to the results layer, which never asks which builder it serves."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from cace_pymc.correction.bootstrap import Bootstrap
from cace_pymc.correction.first_stage import Uptake
from cace_pymc.correction.quotient import Corrected
from cace_pymc.correction.shifts import shift_matrix
from cace_pymc.data.trial import Trial
from cace_pymc.errors import DataError
from cace_pymc.likelihoods.base import Likelihood
from cace_pymc.options.models import Options
from cace_pymc.results.diagnostics.verdict import Finding

EFFECT_KEYS = ("estimand", "treatment", "reference", "stratum", "time", "group", "scale")
MAIN_SCALES = ("difference", "win_probability")
IDENTIFIED = "identified"
PARTIAL = "partly identified"
NOT_IDENTIFIED = "Randomisation alone does not determine it."
COMPLIERS = "Compliers: those who would take the treatment if offered it, and not otherwise"
PRINCIPAL_STRATUM = "Principal stratum: those in whom it would not occur in either arm"
IGNORABILITY = "Principal ignorability"
UNDER_EXCLUSION = "CACE under exclusion"
"""The estimand that is set beside a CACE that rests on principal ignorability."""


def is_main(key: Mapping[str, Any]) -> bool:
    """Whether an effect is on its outcome's leading scale, which the checks and sentences use."""
    return key["scale"] in MAIN_SCALES


def is_ratio(scale: str) -> bool:
    return scale.endswith("_ratio")


def is_quantile(scale: str) -> bool:
    return scale.startswith(("median", "quantile"))


def no_effect(scale: str) -> float:
    return 0.5 if scale == "win_probability" else 1.0 * is_ratio(scale)


def possible_range(key: Mapping[str, Any], trial: Trial) -> tuple[float, float]:
    """The least and the most that an effect could be."""
    scale, is_risk = key["scale"], trial.family.support.is_binary or trial.status is not None
    if is_ratio(scale):
        return 0.0, np.inf
    if scale == "win_probability":
        return 0.0, 1.0
    if scale == "restricted_mean":
        return -key["time"], key["time"]
    return (-1.0, 1.0) if is_risk and scale == "difference" else (-np.inf, np.inf)


def excludes_no_effect(row: Mapping[str, Any], prob: float) -> bool:
    """Of a row of effects. An unbounded interval can have a gap, which its limits do not show."""
    if row["sd"] == np.inf:
        return abs(row["p_positive"] - 0.5) > prob / 2
    return not row["lower"] <= no_effect(row["scale"]) <= row["upper"]


class Quantity(NamedTuple):
    key: dict[str, Any]
    draws: np.ndarray


def effect_key(
    estimand: str,
    treatment: str,
    reference: str,
    stratum: str,
    *,
    time: Any = None,
    group: str | None = None,
    scale: str = "difference",
    basis: str = IDENTIFIED,
    headline: bool = True,
) -> dict[str, Any]:
    """A row of the effects table. `headline` marks the effects that the analysis is for."""
    key = (estimand, treatment, reference, stratum, time, group, scale)
    return dict(zip(EFFECT_KEYS, key, strict=True), basis=basis, headline=headline)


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
class Story:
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
    margin: float | None = None
    """Of non-inferiority."""
    population: str = COMPLIERS
    strategy: str = PRINCIPAL_STRATUM
    """These two describe the CACE, as in ICH E9(R1)."""


class Analysis(ABC):
    """A model resolved for one trial. It can be made again from its trial and options."""

    name: ClassVar[str]
    options_type: ClassVar[type[Options]]
    likelihood: Likelihood
    exclusion_probe: str
    """What to run if the exclusion restriction is in doubt."""
    if_misshapen = "Report the effects that randomisation does determine."
    """What to do if an effect that the design does not identify rests on a wrong shape."""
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

    def with_terms(self, terms: Sequence[str]) -> Self:
        return type(self)(self.trial, self.options, terms=terms) if terms else self

    def without_priors(self) -> Self:
        """The same likelihood, with no parameter that only a prior would determine."""
        return type(self)(self.trial, replace(self.options, priors=None), pools=False)

    @abstractmethod
    def story(self) -> Story: ...

    @abstractmethod
    def effect_keys(self) -> list[dict[str, Any]]:
        """The rows of the effects table, each from `effect_key`."""

    @abstractmethod
    def quantities(self, theta: np.ndarray) -> Quantities:
        """For theta of shape (draw, element)."""

    @abstractmethod
    def describe(self, **options: Any) -> pd.DataFrame: ...

    @abstractmethod
    def classical(self, prob: float, bootstrap: int, random_seed: int | None) -> pd.DataFrame: ...

    @abstractmethod
    def corrected(self, bootstrap: Bootstrap) -> list[Corrected]:
        """Each of `effect_keys`, from randomisation alone, in `bootstrap.trial`."""

    @abstractmethod
    def uptake(self, bootstrap: Bootstrap) -> list[Uptake]:
        """What the first stage compares between the arms."""

    def curves(self, theta: np.ndarray, robust: list[bool], bootstrap: Bootstrap) -> list[Curves]:
        """For each main CACE. `robust` says which effects of `quantities` are corrected."""
        raise DataError(
            "Distributions are for models of one outcome. Analyse one visit with TwoArm."
        )

    def has_identified_cace(self) -> bool:
        return True

    def unheeded_classically(self) -> str:
        """A note on any option that the classical estimates know nothing of."""
        return "without missing_shift" * (self.shift is not None)

    def findings(self) -> list[Finding]:
        """Checks of this model's own assumptions that need no draws."""
        return []

    def shape_findings(self, theta: np.ndarray, is_reported: bool) -> list[Finding]:
        """Checks of (chain, draw, element). `is_reported` if a main effect is the model's own."""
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
