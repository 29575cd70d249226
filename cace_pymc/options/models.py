"""The keywords that choose a model. They are plain JSON once checked, and are saved with a fit.

A new option needs a default under which a fit that was saved without it is unchanged. A saved
fit's options are not checked again, so `checked` may turn a default of None into something else.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Annotated, Any, Self

from cace_pymc.options.checks import (
    PAPER,
    finite,
    flag_or_none,
    is_flag,
    is_prior,
    one_of,
    plain_cace_prior,
    plain_effect_prior,
    plain_exclusion,
    plain_priors,
    plain_scale,
    plain_shift,
)
from cace_pymc.options.flags import (
    LABEL,
    MANY,
    NUMBER,
    SWITCH,
    Flag,
    by_label,
    cace_prior_from,
    exclusion_entry,
    flags_of,
    matrix_from,
    number_or_text,
    priors_from,
    shift_from,
    strata_from,
)
from cace_pymc.options.reading import as_list
from cace_pymc.words import spell

if TYPE_CHECKING:
    from cace_pymc.parameters.priors import Prior

_EXCLUSION = Flag(
    "the offer's effect on non-compliers: true (none), false, equal, a number or a prior; or "
    "repeat it, with never-taker=X and always-taker=X",
    {"type": exclusion_entry, "action": "append"},
    by_label,
)


def _choice(help: str, *choices: str) -> Flag:
    return Flag(help, {"choices": choices})


_MISSING = _choice("the missing-outcome assumption", "mar", "latent")
_VARIANCE = _choice(
    "what the residual variance differs by; the last two are for doses and models over time",
    "common",
    "by_stratum",
    "by_treatment",
    "both",
)


@dataclass(frozen=True, kw_only=True)
class Options:
    robust: Annotated[
        bool | None,
        Flag("randomisation-based effects (the default, unless priors are given)", SWITCH),
    ] = None
    priors: Annotated[
        Any,
        Flag(
            "'paper', or entries such as 'effect=Normal(0, 5)'",
            MANY | {"metavar": "PRIOR"},
            priors_from,
        ),
    ] = None
    missing_shift: Annotated[
        Any,
        Flag(
            "how far missing outcomes differ from seen ones: a number, or ARM=X, treated=X",
            MANY | {"metavar": "SHIFT"},
            shift_from,
        ),
    ] = None
    cace_prior: Annotated[
        Any,
        Flag(
            "a prior on the CACE, such as 'Normal(-3, 2)'; several CACEs need one each",
            MANY | {"metavar": "PRIOR"},
            cace_prior_from,
        ),
    ] = None
    margin: Annotated[
        float | None,
        Flag("of non-inferiority; negative, or a ratio below 1, if lower is worse", NUMBER),
    ] = None
    margin_scale: Annotated[
        str | None, Flag("that of --margin, such as risk_ratio", {"metavar": "SCALE"})
    ] = None

    def checked(self) -> Self:
        for name, flag in flags_of(type(self)).items():
            if "choices" in flag.settings:
                one_of(name, getattr(self, name), *flag.settings["choices"])
        robust = flag_or_none("robust", self.robust)
        shift = plain_shift(self.missing_shift)
        if shift is not None and getattr(self, "missing", "mar") != "mar":
            raise ValueError(
                "missing_shift is a departure from missing at random, and missing='latent' is "
                "another. Give one of them."
            )
        priors, cace_prior = plain_priors(self.priors), plain_cace_prior(self.cace_prior)
        sets_effect = priors == PAPER or {"effect", "risk"} & set(priors or ())
        if cace_prior is not None and sets_effect:
            raise ValueError(
                "cace_prior replaces the prior on the effect, and priors= gives that one too. "
                "Leave one of them out."
            )
        margin = None if self.margin is None else finite("margin", self.margin)
        if margin is None and self.margin_scale is not None:
            raise ValueError("margin_scale is the scale of margin=. Give both, or neither.")
        own = replace(self, priors=priors, cace_prior=cace_prior, margin=margin)
        return replace(own, robust=robust, missing_shift=shift)

    @property
    def uses_papers_priors(self) -> bool:
        return self.priors == PAPER

    def _for_papers_priors(self, name: str, plain: Callable[[str, Any], Any]) -> Any:
        value = getattr(self, name)
        if value is not None and not self.uses_papers_priors:
            raise ValueError(f"{name} sets the paper's priors; add priors='paper'.")
        return None if value is None else plain(name, value)


@dataclass(frozen=True, kw_only=True)
class StrataOptions(Options):
    exclusion: Annotated[Any, _EXCLUSION] = True
    missing: Annotated[str, _MISSING] = "mar"
    variance: Annotated[str, _VARIANCE] = "common"
    slopes: Annotated[
        str, _choice("whether covariates' slopes differ by stratum", "common", "by_stratum")
    ] = "common"
    absent: Annotated[
        Any, Flag("strata assumed empty (multi-arm)", MANY | {"metavar": "STRATUM"})
    ] = None
    strata: Annotated[
        Any,
        Flag(
            "a JSON file of {stratum: {arm: treatment taken}} (multi-arm)",
            {"metavar": "FILE"},
            strata_from,
        ),
    ] = None
    prior_strength: Annotated[
        float | None, Flag("lambda in the paper's priors (multi-arm)", NUMBER)
    ] = None
    quantiles: Annotated[
        Any, Flag("those to compare, such as 0.5 0.9 (flexible)", MANY | NUMBER)
    ] = None
    at: Annotated[Any, Flag("the times to report (with --status)", MANY | NUMBER)] = None
    hazards: Annotated[
        str, _choice("between treatments (with --status)", "free", "proportional")
    ] = "free"
    principal_ignorability: Annotated[
        bool, Flag("covariates stand in for the exclusion restriction", SWITCH)
    ] = False
    cluster_effects: Annotated[bool, Flag("effects and compliance vary by --cluster", SWITCH)] = (
        False
    )

    def _variances(self) -> tuple[str, ...]:
        return "common", "by_stratum"

    def checked(self) -> Self:
        one_of("variance", self.variance, *self._variances())
        own, exclusion = super().checked(), plain_exclusion(self.exclusion)
        is_ignorable = flag_or_none("principal_ignorability", self.principal_ignorability, False)
        if is_ignorable and not is_flag(exclusion):
            raise ValueError(
                "principal_ignorability estimates the offer's effect. Leave exclusion= out."
            )
        return replace(
            own,
            exclusion=False if is_ignorable else exclusion,
            principal_ignorability=bool(is_ignorable),
            cluster_effects=bool(flag_or_none("cluster_effects", self.cluster_effects)),
            absent=[] if self.absent is None else [str(name) for name in as_list(self.absent)],
            strata=_plain_strata(self.strata),
            prior_strength=own._for_papers_priors("prior_strength", partial(finite, above=0)),
            quantiles=_increasing("quantiles", self.quantiles, below=1),
            at=_increasing("at", self.at),
        )


@dataclass(frozen=True, kw_only=True)
class DoseOptions(StrataOptions):
    variance: Annotated[str | None, _VARIANCE] = None  # type: ignore[assignment]
    full_dose: Annotated[float | None, Flag("the amount that was prescribed (dose)", NUMBER)] = None

    def _variances(self) -> tuple[str, ...]:
        return _VARIANCE.settings["choices"]

    def checked(self) -> Self:
        own = super(DoseOptions, replace(self, variance=self.variance or "both")).checked()
        full = None if self.full_dose is None else finite("full_dose", self.full_dose, above=0)
        return replace(_without_paper(own), full_dose=full, variance=self.variance)


@dataclass(frozen=True, kw_only=True)
class HeadToHeadOptions(StrataOptions):
    association: Annotated[
        float, Flag("between taking one treatment and the other, -1 to 1 (head-to-head)", NUMBER)
    ] = 0.5

    def checked(self) -> Self:
        association = finite("association", self.association, above=-1, below=1)
        return replace(_without_paper(super().checked()), association=association)


@dataclass(frozen=True, kw_only=True)
class SurvivorOptions(StrataOptions):
    survivor_gap: Annotated[
        Any,
        Flag(
            "the protected less the always-survivors: a number or a prior (survivors)",
            {"metavar": "GAP"},
            number_or_text,
        ),
    ] = None
    protects: Annotated[Any, Flag("the arm that protects (survivors)", LABEL)] = None

    def checked(self) -> Self:
        gap, own = self.survivor_gap, _without_paper(super().checked())
        if gap is not None:
            is_number = not (is_prior(gap) or isinstance(gap, str))
            gap = (finite if is_number else plain_effect_prior)("survivor_gap", gap)
        if {"survivor_gap", "gap"} & set(own.priors or ()) and gap is not None:
            raise ValueError("survivor_gap= and priors= both set the gap. Leave one of them out.")
        protects = None if self.protects is None else spell(self.protects)
        return replace(own, survivor_gap=gap, protects=protects)

    @property
    def gap(self) -> "float | Prior | None":
        from cace_pymc.parameters.priors import as_prior

        gap = self.survivor_gap
        return gap if gap is None or isinstance(gap, float) else as_prior(gap)


def _without_paper(options: Any) -> Any:
    if options.uses_papers_priors:
        raise ValueError("This model is from none of the four papers. Give priors as a dict.")
    return options


def _increasing(name: str, given: Any, **limit: float) -> list[float] | None:
    if given is None:
        return None
    if not (values := as_list(given)):
        raise ValueError(f"{name} is empty. Give at least one number, or leave it out.")
    return sorted({finite(f"Each value of {name}", value, above=0, **limit) for value in values})


def _plain_strata(strata: Any) -> Any:
    """Labels as text. Whether the table makes sense is judged once the arms are known."""
    if hasattr(strata, "iterrows"):
        strata = {name: row.to_dict() for name, row in strata.iterrows()}
    if isinstance(strata, Mapping):
        return {str(key): _plain_strata(value) for key, value in strata.items()}
    return None if strata is None else str(strata)


@dataclass(frozen=True, kw_only=True)
class TrajectoryOptions(Options):
    wishart_scale: Annotated[
        Any,
        Flag(
            "the paper's Wishart matrix: a number, its diagonal, or rows such as 2,1 1,2",
            MANY | {"metavar": "X"},
            matrix_from,
        ),
    ] = None
    exclusion: Annotated[Any, _EXCLUSION] = True
    missing: Annotated[str, _MISSING] = "mar"
    variance: Annotated[str, _VARIANCE] = "common"
    clock: Annotated[
        str, _choice("how time since treatment is counted (switching)", "visits", "days")
    ] = "visits"
    onset: Annotated[str, _choice("the effect at day 0 (switching)", "gradual", "immediate")] = (
        "gradual"
    )
    control_effect_ratio: Annotated[
        float, Flag("the effect in controls who switch, as a multiple", NUMBER)
    ] = 1.0
    informative_delay: Annotated[
        bool | None, Flag("late starts may depend on prognosis (switching)", SWITCH)
    ] = None
    stops: Annotated[
        bool | None, Flag("receipt is by period, and can stop (switching)", SWITCH)
    ] = None

    def checked(self) -> Self:
        own = super().checked()
        if self.onset == "immediate" and self.clock != "days":
            raise ValueError("onset applies to the days clock; add clock='days'.")
        exclusion = plain_exclusion(self.exclusion)
        sizes = exclusion.values() if isinstance(exclusion, dict) else [exclusion]
        if exclusion is not True and not all(isinstance(size, float) for size in sizes):
            raise ValueError(
                "With repeated outcomes, exclusion is True, a number, or a dict of numbers by "
                "stratum. To estimate the offer's effect or give it a prior, analyse one visit "
                "with TwoArm, which takes visit=."
            )
        return replace(
            own,
            exclusion=exclusion,
            wishart_scale=own._for_papers_priors("wishart_scale", plain_scale),
            informative_delay=flag_or_none(
                "informative_delay", self.informative_delay, not own.uses_papers_priors
            ),
            stops=flag_or_none("stops", self.stops),
            control_effect_ratio=finite("control_effect_ratio", self.control_effect_ratio),
        )


@dataclass(frozen=True, kw_only=True)
class MarkovOptions(Options):
    rho: Annotated[float, Flag("correlation of the potential outcomes (markov)", NUMBER)] = 0.5
    exclusion: Annotated[bool, _EXCLUSION] = False
    person_level: Annotated[
        bool | None, Flag("each person has a stable level of the outcome (markov)", SWITCH)
    ] = None

    def checked(self) -> Self:
        if not is_flag(self.exclusion):
            raise ValueError(
                f"For Markov, exclusion must be True or False, not {self.exclusion!r}."
            )
        rho = finite("rho", self.rho, above=-1, below=1)
        own = super().checked()
        level = flag_or_none("person_level", self.person_level, not own.uses_papers_priors)
        return replace(own, rho=rho, exclusion=bool(self.exclusion), person_level=level)


OPTIONS = (
    StrataOptions,
    DoseOptions,
    HeadToHeadOptions,
    SurvivorOptions,
    TrajectoryOptions,
    MarkovOptions,
)
