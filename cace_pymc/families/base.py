"""What the rest of the package can ask of an outcome distribution."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import ndtri

from cace_pymc.families.links import Link
from cace_pymc.families.supports import Support
from cace_pymc.parameters.layout import Parameter

VALUE, D_ETA, D_SIGMA, D_SHAPE = range(4)
"""The first axis of a block function's output: the log density, then its derivatives."""

Block = Callable[[np.ndarray, np.ndarray, np.ndarray, float, np.ndarray], None]
"""(y[row], eta[stratum, row], log_sigma[stratum], log_shape, out[4, stratum, row]).

numba compiles it, so it may use only `math`, loops and the functions of `special.py`.
"""
Values = Mapping[str, Any]
"""`sigma` and the shape parameters by name."""


class Doubt(NamedTuple):
    """A check of whether the model's own effect means what it seems to."""

    check: str
    is_raised: bool
    finding: str
    remedy: str


class Row(NamedTuple):
    """One way in which two groups' outcomes are compared."""

    scale: str
    time: Any = None
    model_only: str = ""
    """Why randomisation cannot give it. Such a row comes last, and is for a CACE alone."""
    cause: int = 1
    """For a time to an event, the status of the events that it counts."""


class Sample(NamedTuple):
    """The recorded outcomes of all arms."""

    outcome: np.ndarray
    counts: np.ndarray
    status: np.ndarray | None


class Proportionality(NamedTuple):
    gaps: np.ndarray
    """(point, draw). If one ratio holds throughout, they average a multiple of `direction`."""
    direction: np.ndarray
    remedy: str
    is_assumed: bool = False
    times: np.ndarray | None = None

    def until(self, time: float) -> "Proportionality":
        kept = slice(None) if self.times is None else self.times <= time
        return self._replace(gaps=self.gaps[kept], direction=self.direction[kept], times=None)


class OutcomeFamily(ABC):
    name: str
    description: str
    """Completes "The outcome is ..."."""
    link: Link
    support: Support
    sigma_meaning: str | None = None
    """What `sigma` is, if the family has one. It can then differ by stratum."""
    shapes: tuple[Parameter, ...] = ()
    """Further parameters. A block function can have one."""
    block: Block | None = None
    """Without one or a profile, `fit()` samples the PyTensor graph."""
    has_profile = False
    causes: tuple[int, ...] = ()
    """For a time to an event: the values of its status that end follow-up."""
    ratio_check = ""
    """What must hold for a reported ratio to apply at every cut point or time."""
    takes: tuple[str, ...] = ()
    """The options that only this family reads."""
    simulated_options: tuple[tuple[str, Any], ...] = ()
    """What a builder needs to read this family's simulated trials."""
    points: np.ndarray | None = None
    """Where `curve` is shown, if the family has a choice of its own."""

    def fitted_to(self, sample: Sample, options: Any) -> Self:
        """With anything that depends on the trial settled."""
        return self

    def coarsened(self, y: np.ndarray) -> np.ndarray:
        """One value for all outcomes that have the same likelihood."""
        return y

    @abstractmethod
    def logp(self, y: Any, eta: Any, p: Values) -> Any:
        """In PyTensor. Like `eta`, `p` is on the link scales."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, mu: np.ndarray, p: Values) -> np.ndarray: ...

    def cdf(self, y: np.ndarray, mu: np.ndarray, p: Values) -> np.ndarray:
        """Needed unless `normal_scores` is replaced."""
        raise NotImplementedError

    def simulate(self, rng: np.random.Generator, mu: np.ndarray, sd: float) -> np.ndarray:
        """A typical member of the family, for the simulators."""
        return self.draw(rng, mu, self.typical)

    def true_effects(
        self, treated: np.ndarray, reference: np.ndarray, weight: np.ndarray, sd: float
    ) -> list[dict[str, Any]]:
        """In `simulate`, for people with these linear predictors and weights that sum to one."""
        return [{"value": weight @ (self.link.mean(treated) - self.link.mean(reference))}]

    def curve(self, points: np.ndarray, eta: np.ndarray, p: Values) -> np.ndarray:
        """The chance of at most each point, or of outlasting a time, on a new last axis."""
        others = {name: np.expand_dims(value, -1) for name, value in p.items()}
        return self.cdf(points, self.link.mean(eta)[..., None], others)

    def mean_graph(self, eta: Any, p: Values) -> Any:
        """The outcome's mean in PyTensor; None if it has none."""
        import pytensor.tensor as pt

        return {"identity": pt.as_tensor, "log": pt.exp, "logit": pt.sigmoid}[self.link.name](eta)

    def measures(self, eta: np.ndarray, p: Values) -> np.ndarray:
        """What `compare` takes; if the family has a profile, on a new last axis."""
        return self.link.mean(eta)

    def expected(self, measures: np.ndarray) -> list[tuple[dict[str, Any], np.ndarray]]:
        """What is predicted of the outcome, with its key, from what `compare` takes."""
        return [({}, measures)]

    def proportionality(self, treated: np.ndarray, reference: np.ndarray) -> Proportionality:
        """For draws as in `compare`. Needed if there is a `ratio_check`."""
        raise NotImplementedError

    @property
    def observation(self) -> str:
        """What the likelihood is a density of."""
        return f"a {'discrete' if self.support.is_discrete else 'continuous'} outcome"

    @property
    def typical(self) -> Values:
        return {shape.name: shape.to_natural(np.array(shape.start)) for shape in self.shapes}

    def variance(self, mu: np.ndarray, p: Values) -> np.ndarray | None:
        """Given if Pearson's residuals are the usual ones for this family."""
        return None

    def doubts(self, p: Values) -> list[Doubt]:
        """`p` holds posterior draws."""
        return []

    def normal_scores(
        self, y: np.ndarray, mu: np.ndarray, p: Values, rng: np.random.Generator
    ) -> np.ndarray:
        """Quantile residuals, randomised if discrete: standard normal under the model."""
        quantile = self.cdf(y, mu, p)
        if self.support.is_discrete:
            below = np.where(y < 1, 0.0, self.cdf(np.maximum(y - 1, 0), mu, p))
            quantile = below + rng.random(y.shape) * (quantile - below)
        return ndtri(np.clip(quantile, 1e-15, 1 - 1e-15))

    @property
    def is_available(self) -> bool:
        """False for a user's family read from a file, which holds no code."""
        return True

    def to_plain(self) -> Any:
        return self.name

    @property
    def link_scale(self) -> str:
        if self.link.name == "log":
            return "log rate" if self.support.is_discrete else "log mean"
        return "outcome" if self.link.is_identity else "log odds"

    @property
    def scales(self) -> tuple[str, ...]:
        """Those on which effects are reported."""
        if self.link.is_identity:
            return ("difference",)
        if self.support.is_binary:
            return "difference", "risk_ratio", "odds_ratio"
        return "difference", "rate_ratio" if self.support.is_discrete else "mean_ratio"

    @property
    def rows(self) -> list[Row]:
        return [Row(scale) for scale in self.scales]

    @property
    def unbinned(self) -> Self:
        """The family as randomisation uses it, which has no need to cut the outcome coarsely."""
        return self

    def totals(self, total: np.ndarray, share: np.ndarray) -> list[np.ndarray | None]:
        """For each of `rows`, a group's share times the figure that the row compares.

        `total` is its share times what `compare` takes. None if the figure is not a mean.
        """
        return [total] * len(self.rows)

    def compare(self, treated: np.ndarray, reference: np.ndarray) -> list[np.ndarray]:
        """Two groups' means, or their (measure, draw) if it has a profile, for each of `rows`."""
        found = [treated - reference]
        if not self.link.is_identity:
            # A stratum with almost nobody in it can have a mean that rounds to 0 or 1.
            treated, reference = np.clip([treated, reference], 1e-100, self.link.ceiling - 1e-15)
            found.append(treated / reference)
        if "odds_ratio" in self.scales:
            found.append(treated / reference * (1 - reference) / (1 - treated))
        return found
