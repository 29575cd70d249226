"""Prior distributions as plain data, so that they can be printed, saved and swept."""

import ast
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, xlogy

from cace_pymc import words
from cace_pymc._docstrings import documented


class Family(NamedTuple):
    support: str
    arguments: tuple[str, ...]
    draw: Callable[..., np.ndarray]


def _draw_dirichlet(rng: np.random.Generator, size: tuple[int, ...], a: np.ndarray) -> np.ndarray:
    return rng.dirichlet(np.broadcast_to(a, size[-1:]), size[:-1])


# Names and arguments are PyMC's own.
FAMILIES = {
    "Normal": Family("real", ("mu", "sigma"), lambda r, n, mu, s: r.normal(mu, s, n)),
    "StudentT": Family(
        "real", ("nu", "mu", "sigma"), lambda r, n, nu, mu, s: mu + s * r.standard_t(nu, n)
    ),
    "Cauchy": Family("real", ("alpha", "beta"), lambda r, n, a, b: a + b * r.standard_cauchy(n)),
    "HalfNormal": Family("positive", ("sigma",), lambda r, n, s: abs(r.normal(0, s, n))),
    "HalfStudentT": Family(
        "positive", ("nu", "sigma"), lambda r, n, nu, s: s * abs(r.standard_t(nu, n))
    ),
    "HalfCauchy": Family("positive", ("beta",), lambda r, n, b: b * abs(r.standard_cauchy(n))),
    "Exponential": Family("positive", ("lam",), lambda r, n, lam: r.exponential(1 / lam, n)),
    "Gamma": Family("positive", ("alpha", "beta"), lambda r, n, a, b: r.gamma(a, 1 / b, n)),
    "InverseGamma": Family("positive", ("alpha", "beta"), lambda r, n, a, b: b / r.gamma(a, 1, n)),
    "LogNormal": Family("positive", ("mu", "sigma"), lambda r, n, mu, s: r.lognormal(mu, s, n)),
    "Beta": Family("probability", ("alpha", "beta"), lambda r, n, a, b: r.beta(a, b, n)),
    "LogitNormal": Family(
        "probability", ("mu", "sigma"), lambda r, n, mu, s: expit(r.normal(mu, s, n))
    ),
    "Dirichlet": Family("simplex", ("a",), _draw_dirichlet),
}


def _log_t(z: np.ndarray, nu: Any) -> np.ndarray:
    return -(nu + 1) / 2 * np.log1p(z**2 / nu)


# Each family's log density, less a constant.
LOG_KERNELS: dict[str, Callable[..., np.ndarray]] = {
    "Normal": lambda x, mu, s: -(((x - mu) / s) ** 2) / 2,
    "StudentT": lambda x, nu, mu, s: _log_t((x - mu) / s, nu),
    "Cauchy": lambda x, a, b: _log_t((x - a) / b, 1),
    "HalfNormal": lambda x, s: -((x / s) ** 2) / 2,
    "HalfStudentT": lambda x, nu, s: _log_t(x / s, nu),
    "HalfCauchy": lambda x, b: _log_t(x / b, 1),
    "Exponential": lambda x, lam: -lam * x,
    "Gamma": lambda x, a, b: xlogy(a - 1, x) - b * x,
    "InverseGamma": lambda x, a, b: -xlogy(a + 1, x) - b / x,
    "LogNormal": lambda x, mu, s: -(((np.log(x) - mu) / s) ** 2) / 2 - np.log(x),
    "Beta": lambda x, a, b: xlogy(a - 1, x) + xlogy(b - 1, 1 - x),
    "LogitNormal": lambda x, mu, s: -(((logit(x) - mu) / s) ** 2) / 2 - np.log(x * (1 - x)),
    "Dirichlet": lambda x, a: xlogy(a - 1, x),
}

_VALUES_SHOWN = 24


def choices(name: str, known: Any) -> str:
    """The end of an error message about a misspelt name."""
    return f"{words.nearest(name, known)} Choose from: {', '.join(known)}.".lstrip()


@documented()
class Prior:
    """A prior in the units of your data, named as in PyMC.

    Text such as `"Normal(0, 5)"` does the same wherever a prior is taken.

    Parameters
    ----------
    family : str
        The distribution, such as "Normal", "HalfNormal" or "Beta".
    *values : float or array_like
        Its arguments, in PyMC's order. An array has a value for each element of the parameter.
    **named : float or array_like
        Its arguments by name.

    Examples
    --------
    >>> prior = cace.Prior("Normal", mu=0, sigma=5)
    """

    def __init__(self, family: str, *values: Any, **named: Any) -> None:
        if family not in FAMILIES:
            raise ValueError(f"Unknown prior family {family!r}. {choices(family, FAMILIES)}")
        names = FAMILIES[family].arguments
        given = dict(zip(names, values, strict=False)) | named
        if len(values) + len(named) != len(names) or set(given) != set(names):
            raise ValueError(f"A {family} prior takes exactly these arguments: {', '.join(names)}.")
        self.family = family
        self.arguments = {name: np.array(given[name], dtype=float) for name in names}
        for name, value in self.arguments.items():
            is_location = name == "mu" or (family, name) == ("Cauchy", "alpha")
            if not np.isfinite(value).all() or not (is_location or (value > 0).all()):
                needed = "finite" if is_location else "positive and finite"
                raise ValueError(f"{name} of a {family} prior must be {needed}, not {value}.")

    def __repr__(self) -> str:
        shown = ", ".join(f"{name}={_brief(value)}" for name, value in self.arguments.items())
        return f"{self.family}({shown})"


def _brief(value: np.ndarray) -> str:
    flat = value.ravel()
    if flat.size and (flat == flat[0]).all():
        return f"{flat[0]:.4g}"
    rest = ", ..." if flat.size > _VALUES_SHOWN else ""
    return "[" + ", ".join(f"{v:.4g}" for v in flat[:_VALUES_SHOWN]) + rest + "]"


def to_plain(prior: Prior) -> dict[str, Any]:
    return {"family": prior.family} | {k: v.tolist() for k, v in prior.arguments.items()}


def as_prior(given: Any) -> Prior:
    """Accept a Prior, its text, its plain form, or a PyMC `.dist()` with constant arguments."""
    if isinstance(given, Prior):
        return given
    if isinstance(given, str):
        return _parse(given)
    if isinstance(given, dict) and "family" in given:
        return Prior(**given)
    if getattr(given, "owner", None) is not None:
        return _from_pymc(given)
    raise ValueError(
        f"Cannot read {given!r} as a prior. Write it as 'Normal(0, 5)' or "
        "cace.Prior('Normal', mu=0, sigma=5)."
    )


def _parse(text: str) -> Prior:
    """Read "Normal(0, sigma=5)" from its syntax tree; nothing is evaluated."""
    try:
        call = ast.parse(text.strip(), mode="eval").body
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise ValueError(text)
        values = [ast.literal_eval(node) for node in call.args]
        named = {str(word.arg): ast.literal_eval(word.value) for word in call.keywords}
    except (SyntaxError, ValueError):
        raise ValueError(
            f"Cannot read {text!r} as a prior. Write a family with numbers, such as 'Normal(0, 5)'."
        ) from None
    return Prior(call.func.id, *values, **named)


def _from_pymc(variable: Any) -> Prior:
    op = variable.owner.op
    family = type(op).__name__.removesuffix("RV").removeprefix("PyMC")
    family = {"InvGamma": "InverseGamma"}.get(family, family)
    if family not in FAMILIES or not hasattr(op, "dist_params"):
        raise ValueError(
            f"A {family} distribution cannot be given in priors=. Use one of "
            f"{', '.join(FAMILIES)}, or put any PyMC variable in its place with model.build()."
        )
    from pytensor.graph.traversal import ancestors

    inputs = op.dist_params(variable.owner)
    if any(hasattr(getattr(v.owner, "op", None), "dist_params") for v in ancestors(inputs)):
        raise ValueError("priors= takes fixed arguments. For a hierarchy, use model.build().")
    values = [np.squeeze(value.eval(mode="FAST_COMPILE")) for value in inputs]
    # PyMC holds a scale where its own signature takes a rate, and a location for HalfNormal.
    if family in ("Exponential", "Gamma"):
        values[-1] = 1 / values[-1]
    return Prior(family, *values[-len(FAMILIES[family].arguments) :])
