"""Outcome distributions, one file each. Nothing elsewhere tests a family's name.

To add one, write a module that defines `FAMILY`, and list it here.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from cace_pymc.families.base import OutcomeFamily

NAMES = (
    "normal",
    "bernoulli",
    "student",
    "poisson",
    "negative_binomial",
    "gamma",
    "flexible",
    "ordinal",
    "survival",
    "competing_risks",
)


def family_named(name: str) -> "OutcomeFamily":
    return import_module(f"{__name__}.{NAMES[NAMES.index(name)]}").FAMILY
