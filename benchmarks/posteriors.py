"""Timed runs of any sampler, reduced to the same summaries by the same ArviZ functions."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from benchmarks.jags import runner
from benchmarks.jags.runner import Draws
from benchmarks.trials import Case
from cace_pymc import _compat

Record = dict[str, Any]
"""A measurement, in a form that JSON can hold."""


def draws_of(fit: Any) -> Draws:
    """Every scalar parameter, model-based effect and derived quantity, by label."""
    posterior, found = fit.idata.posterior, {}
    for name, parameter in fit._analysis_if_kept.likelihood.layout.adjustable.items():
        values = posterior[name].to_numpy()
        values = values.reshape(*values.shape[:2], -1)
        found |= {label: values[..., k] for k, label in enumerate(parameter.labels())}
    for name in ("estimand_model", "derived"):
        if name in posterior:
            values = posterior[name].to_numpy()
            labels = posterior[posterior[name].dims[-1]].to_numpy()
            found |= {str(label): values[..., k] for k, label in enumerate(labels)}
    return found


def _ess(draws: np.ndarray, method: str) -> float:
    return float(_compat.arviz().ess(draws, method=method))


def worst_cace_ess(draws: Draws) -> float:
    """The smallest bulk ESS among the CACEs on the difference scale."""
    differences = [name for name in draws if name.startswith("CACE") and "ratio)" not in name]
    return min(_ess(draws[name], "bulk") for name in differences)


def moments(draws: np.ndarray) -> Record:
    """Mean and sd, each with its Monte Carlo standard error."""
    mean, sd = float(draws.mean()), float(draws.std(ddof=1))
    squares, ess = (draws - mean) ** 2, _ess(draws, "mean")
    error_of_variance = float(squares.std() / np.sqrt(_ess(squares, "mean")))
    return {
        "mean": mean,
        "mean_error": sd / ess**0.5,
        "sd": sd,
        "sd_error": error_of_variance / (2 * sd),
        "ess": ess,
    }


Sampler = Callable[[int], tuple[float, Draws]]
"""From a seed to seconds and draws."""


def in_turns(samplers: dict[str, Sampler], seeds: Sequence[int]) -> dict[str, Record]:
    """The sides alternate, so that a slow spell of the machine falls on all of them."""
    rounds = [[sample(seed) for sample in samplers.values()] for seed in seeds]
    return dict(zip(samplers, map(_summary, zip(*rounds, strict=True)), strict=True))


def _summary(timed: Sequence[tuple[float, Draws]]) -> Record:
    seconds, runs = zip(*timed, strict=True)
    return {
        "seconds": list(seconds),
        "ess": [worst_cace_ess(run) for run in runs],
        "draws": next(iter(runs[0].values())).size,
        "moments": {name: moments(np.concatenate([run[name] for run in runs])) for name in runs[0]},
    }


def library_sampler(case: Case, draws: int | None) -> Sampler:
    def sample(seed: int) -> tuple[float, Draws]:
        start = time.perf_counter()
        fit = case.model().fit(
            draws=draws, cores=runner.CHAINS, random_seed=seed, progressbar=False
        )
        return time.perf_counter() - start, draws_of(fit)

    warm_up(case)
    return sample


def warm_up(case: Case) -> None:
    """Import and compile everything that a fit needs."""
    case.model().fit(draws=20, tune=20, chains=2, random_seed=0, progressbar=False)
