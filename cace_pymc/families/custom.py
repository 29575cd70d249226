"""A user's own outcome distribution."""

import hashlib
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from cace_pymc import _compat
from cace_pymc._docstrings import documented
from cace_pymc.errors import DataError
from cace_pymc.families.base import OutcomeFamily, Values
from cace_pymc.families.links import LINKS
from cace_pymc.families.supports import SUPPORTS
from cace_pymc.parameters.layout import Parameter
from cace_pymc.parameters.priors import FAMILIES, Prior, as_prior, choices, to_plain

_LINK_OF_SUPPORT = {"real": "identity", "positive": "log", "probability": "logit"}
_DRAWS_FOR_A_RANK = 39
_DRAWS_CHECKED = 20_000


@documented(methods=False)
class Family(OutcomeFamily):
    """An outcome distribution of your own, for `family=` in a builder of one outcome.

    Parameters
    ----------
    name : str
        What printouts call it.
    logp : callable
        `logp(y, mu, **parameters)` is the log density in PyTensor. `mu` must be the mean.
    draw : callable
        `draw(rng, mu, **parameters)` gives random outcomes from a NumPy generator.
    link : {"identity", "log", "logit"}
        The link between the mean and the linear predictor.
    support : {"real", "positive", "non-negative", "proportion", "counts"}
        The values that an outcome can have.
    parameters : dict
        Each further parameter's prior, such as `{"shape": "LogNormal(0, 1)"}`. The simulators set
        each to its prior's median, and do not use their `sd`.

    Examples
    --------
    >>> import pymc as pm
    >>> laplace = cace.Family(
    ...     "laplace",
    ...     logp=lambda y, mu, b: pm.logp(pm.Laplace.dist(mu, b), y),
    ...     draw=lambda rng, mu, b: rng.laplace(mu, b),
    ...     parameters={"b": "HalfNormal(5)"},
    ... )
    """

    def __init__(
        self,
        name: str,
        *,
        logp: Callable[..., Any],
        draw: Callable[..., np.ndarray],
        link: str = "identity",
        support: str = "real",
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self._describe(name, link, support, parameters or {})
        self._logp, self._draw = logp, draw
        self._require_mean()

    def _describe(self, name: str, link: str, support: str, priors: Mapping[str, Any]) -> None:
        supports = [known for known, found in SUPPORTS.items() if not found.is_binary]
        for what, given, known in (("link", link, LINKS), ("support", support, supports)):
            if given not in known:
                raise ValueError(f"There is no {what} {given!r}. {choices(given, known)}")
        self.name, self.link, self.support = str(name), LINKS[link], SUPPORTS[support]
        self.description = f"{name} with {'an' if self.link.is_identity else 'a'} {link} link"
        self.shapes = tuple(_parameter(own, prior, self.name) for own, prior in priors.items())

    def _require_mean(self) -> None:
        """Effects are differences in `mu`, so a median or a scale there would make them wrong."""
        mu = np.full(_DRAWS_CHECKED, self.link.mean(0.5))
        for level in (0.5, 0.1, 0.9, 0.999):
            p = {shape.name: _quantile(shape.prior, level) for shape in self.shapes}
            drawn = self.draw(np.random.default_rng(0), mu, p)
            if drawn.shape != mu.shape:
                raise ValueError("draw must return one outcome for each element of mu.")
            squares = (drawn - drawn.mean()) ** 2
            # If a few draws make most of the variance, the average says little.
            is_telling = level == 0.5 or squares.max() < 0.05 * squares.sum()
            if is_telling and not abs(drawn.mean() - mu[0]) < 6 * np.sqrt(squares.sum()) / len(mu):
                raise ValueError(
                    f"mu must be the outcome's mean, but draws with mu = {mu[0]:.3g} average "
                    f"{drawn.mean():.3g}. Write logp and draw in terms of the mean."
                )

    @cached_property
    def _fingerprint(self) -> list[float]:
        """The log density at a few points, which tells this family's code from another's."""
        _compat.arviz()
        import pytensor.tensor as pt

        y = self.support.example * np.array(
            [1, 2, 5] if self.support.is_discrete else [0.3, 1, 1.7]
        )
        p = {shape.name: pt.constant(shape.start, dtype="float64") for shape in self.shapes}
        values = self.logp(y, pt.constant(0.4, dtype="float64"), p).eval(mode="FAST_COMPILE")
        return [float(f"{value:.6g}") for value in np.nan_to_num(values, neginf=-1e300)]

    def logp(self, y: Any, eta: Any, p: Values) -> Any:
        import pytensor.tensor as pt

        inverse = {"identity": pt.as_tensor, "log": pt.exp, "logit": pt.sigmoid}
        natural = {shape.name: inverse[shape.link](p[shape.name]) for shape in self.shapes}
        return self._logp(pt.as_tensor(y), inverse[self.link.name](eta), **natural)

    def draw(self, rng: np.random.Generator, mu: np.ndarray, p: Values) -> np.ndarray:
        return np.asarray(self._draw(rng, mu, **p), dtype=float)

    def normal_scores(
        self, y: np.ndarray, mu: np.ndarray, p: Values, rng: np.random.Generator
    ) -> np.ndarray:
        """From each outcome's rank among draws, which is uniform however few they are."""
        drawn = np.array([self.draw(rng, mu, p) for _ in range(_DRAWS_FOR_A_RANK)])
        rank = (drawn < y).sum(axis=0) + rng.random(y.shape) * ((drawn == y).sum(axis=0) + 1)
        return np.where(np.isnan(y), np.nan, ndtri(rank / (_DRAWS_FOR_A_RANK + 1)))

    def to_plain(self) -> Any:
        priors = {shape.name: to_plain(shape.prior) for shape in self.shapes}
        return {
            "name": self.name,
            "link": self.link.name,
            "support": self.support.name,
            "priors": priors,
            "fingerprint": self._fingerprint,
        }

    def __repr__(self) -> str:
        digest = hashlib.sha256(repr(self.to_plain()).encode()).hexdigest()
        return f"Family({self.name!r}, {digest[:8]})"


class SavedFamily(Family):
    """All that a file knows of a user's family: enough for effects, but not for checks."""

    is_available = False

    def __init__(self, plain: Mapping[str, Any]) -> None:
        self._describe(*(plain[part] for part in ("name", "link", "support", "priors")))
        self._fingerprint = plain["fingerprint"]
        self._logp = self._draw = self._refuse

    def _refuse(self, *arguments: Any, **named: Any) -> Any:
        raise DataError(
            f"This needs the code of the family {self.name!r}, which a saved fit does not hold. "
            "Define it again, and open the file with cace.load(path, family=...)."
        )


def _quantile(prior: Prior, level: float) -> Any:
    drawn = FAMILIES[prior.family].draw(np.random.default_rng(0), (999,), *prior.arguments.values())
    return np.quantile(drawn, level)


def _parameter(name: str, given: Any, family: str) -> Parameter:
    prior = as_prior(given)
    support = FAMILIES[prior.family].support
    if support not in _LINK_OF_SUPPORT or any(value.ndim for value in prior.arguments.values()):
        raise ValueError(f"Parameter {name!r} of a family must be a single number.")
    parameter = Parameter(name, f"of the {family} family", prior, {}, _LINK_OF_SUPPORT[support])
    start = float(parameter.to_theta(_quantile(prior, 0.5)))
    return Parameter(name, parameter.meaning, prior, {}, parameter.link, start)
