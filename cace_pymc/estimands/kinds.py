"""The estimands: which effect, and in whom."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Estimand:
    name: str
    title: str
    is_target: bool = False
    """Whether it is the effect in a principal stratum that an analysis is for."""
    is_itt: bool = False
    is_of_the_offer: bool = False
    """Whether it is the effect of assignment on people whose treatment it does not change."""
    follows_cace: bool = False
    """Whether it is worked out from the CACEs, so that a prior on those moves it too."""
    note: str = ""
    aside: str = ""
    """As those of a `Scale`."""
    stratum: str = "all"
    """The one that goes without saying."""
    in_full: str = ""


CACE = Estimand(
    "CACE", "CACE", is_target=True, stratum="complier", in_full="complier average causal effect"
)
SACE = Estimand(
    "SACE",
    "SACE",
    is_target=True,
    stratum="always-survivor",
    in_full="survivor average causal effect",
    note="The SACE is among people who would survive in either arm. A comparison of those who did "
    "survive, as in model.classical(), is not causal.",
)
SURVIVAL = Estimand("survival", "Effect on survival", is_itt=True)
ITT = Estimand(
    "ITT",
    "Intention to treat",
    is_itt=True,
    aside="By intention to treat, in everyone, the {noun} was {estimate}.",
)
NACE = Estimand("NACE", "Effect of the offer on never-takers", is_of_the_offer=True)
AACE = Estimand("AACE", "Effect of the offer on always-takers", is_of_the_offer=True)
UNDER_EXCLUSION = Estimand(
    "CACE under exclusion",
    "CACE under the exclusion restriction",
    note="The CACE rests on principal ignorability. The row beside it assumes instead that the "
    "offer does nothing for non-compliers. The data cannot say which is right.",
    aside="Under the exclusion restriction the CACE would be {estimate}.",
)
ONE_PERIOD = Estimand("one period", "Effect of the first period alone", follows_cace=True)
ESTIMANDS = {
    kind.name: kind for kind in (CACE, SACE, SURVIVAL, ITT, NACE, AACE, UNDER_EXCLUSION, ONE_PERIOD)
}
