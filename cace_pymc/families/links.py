"""From a linear predictor to a mean, and back."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

# Diffuse priors can propose rates beyond what a Poisson generator or a double can hold.
LARGEST_LOG_MEAN = 35.0


class Link(NamedTuple):
    name: str
    forward: Callable[[Any], Any]
    mean: Callable[[Any], Any]
    ceiling: float
    """No mean can reach this."""

    @property
    def is_identity(self) -> bool:
        """Then effects add on the outcome's own scale, and have no ratio."""
        return self.name == "identity"


def _exp(eta: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(eta, -LARGEST_LOG_MEAN, LARGEST_LOG_MEAN))


IDENTITY = Link("identity", np.positive, np.positive, np.inf)
LOG = Link("log", np.log, _exp, np.inf)
LOGIT = Link("logit", logit, expit, 1.0)
LINKS = {link.name: link for link in (IDENTITY, LOG, LOGIT)}
