"""The keywords that choose a model. They are plain JSON once checked, and are saved with a fit.

A new option needs a default under which a fit that was saved without it is unchanged.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

from cace_pymc.options.checks import PAPER, finite, is_flag, one_of, plain_exclusion, plain_priors
from cace_pymc.options.flags import (
    MANY,
    NUMBER,
    SWITCH,
    Flag,
    exclusion_from,
    flags_of,
    priors_from,
    strata_from,
)
from cace_pymc.options.reading import as_list

_EXCLUSION = Flag(
    "the offer's effect on non-compliers: true (none), false, equal or a number",
    {"type": exclusion_from},
)


def _choice(help: str, *choices: str) -> Flag:
    return Flag(help, {"choices": choices})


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

    def checked(self) -> Self:
        for name, flag in flags_of(type(self)).items():
            if "choices" in flag.settings:
                one_of(name, getattr(self, name), *flag.settings["choices"])
        if self.robust is not None and not is_flag(self.robust):
            raise ValueError(f"robust must be True, False or None, not {self.robust!r}.")
        robust = None if self.robust is None else bool(self.robust)
        return replace(self, robust=robust, priors=plain_priors(self.priors))

    @property
    def uses_papers_priors(self) -> bool:
        return self.priors == PAPER

    def _for_papers_priors(self, name: str) -> float | None:
        value = getattr(self, name)
        if value is not None and not self.uses_papers_priors:
            raise ValueError(f"{name} sets the paper's priors; add priors='paper'.")
        return None if value is None else finite(name, value, above=0)


@dataclass(frozen=True, kw_only=True)
class StrataOptions(Options):
    exclusion: Annotated[bool | float | str, _EXCLUSION] = True
    missing: Annotated[str, _choice("the missing-outcome assumption", "mar", "latent")] = "mar"
    variance: Annotated[str, _choice("the residual variance", "common", "by_stratum")] = "common"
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

    def checked(self) -> Self:
        own = super().checked()
        return replace(
            own,
            exclusion=plain_exclusion(self.exclusion),
            absent=[] if self.absent is None else [str(name) for name in as_list(self.absent)],
            strata=_plain_strata(self.strata),
            prior_strength=own._for_papers_priors("prior_strength"),
        )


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
        float | None, Flag("the Wishart matrix's diagonal in the paper's priors", NUMBER)
    ] = None
    clock: Annotated[
        str, _choice("how time since treatment is counted (switching)", "visits", "days")
    ] = "visits"
    onset: Annotated[str, _choice("the effect at day 0 (switching)", "gradual", "immediate")] = (
        "gradual"
    )
    control_effect_ratio: Annotated[
        float, Flag("the effect in controls who switch, as a multiple", NUMBER)
    ] = 1.0

    def checked(self) -> Self:
        own = super().checked()
        if self.onset == "immediate" and self.clock != "days":
            raise ValueError("onset applies to the days clock; add clock='days'.")
        return replace(
            own,
            wishart_scale=own._for_papers_priors("wishart_scale"),
            control_effect_ratio=finite("control_effect_ratio", self.control_effect_ratio),
        )


@dataclass(frozen=True, kw_only=True)
class MarkovOptions(Options):
    rho: Annotated[float, Flag("correlation of the potential outcomes (markov)", NUMBER)] = 0.5
    exclusion: Annotated[bool, _EXCLUSION] = False

    def checked(self) -> Self:
        if not is_flag(self.exclusion):
            raise ValueError(
                f"For Markov, exclusion must be True or False, not {self.exclusion!r}."
            )
        rho = finite("rho", self.rho, above=-1, below=1)
        return replace(super().checked(), rho=rho, exclusion=bool(self.exclusion))


OPTIONS = (StrataOptions, TrajectoryOptions, MarkovOptions)
