"""nutpie's NUTS on the fused kernels. Chains run as threads, with no Python in the loop."""

import dataclasses
import sys
import time
from typing import Any

import numpy as np
import xarray as xr

from cace_pymc import _compat
from cace_pymc.errors import first_lines
from cace_pymc.likelihoods.compiled import Compiled
from cace_pymc.likelihoods.compiling import compile_notice
from cace_pymc.likelihoods.failure import needing
from cace_pymc.sampling import laplace
from cace_pymc.sampling.pull import NO_PULL, Pull
from cace_pymc.sampling.settings import MAX_TREE_DEPTH, Settings

# A low-rank mass matrix pays for itself only in small models, and in those that ask for it.
_MOST_PARAMETERS_FOR_LOW_RANK = 150
_SECONDS_TO_JUDGE, _LONG_FIT = 5, 30
_ROUTE = "The direct route to nutpie"

_STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "maxdepth_reached": "reached_max_treedepth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}


def sample(
    likelihood: Compiled, settings: Settings, pull: Pull = NO_PULL
) -> tuple[np.ndarray, xr.Dataset]:
    """Theta as (chain, draw, element), and the sampler's statistics under PyMC's names."""
    with compile_notice("the likelihood", settings.progressbar), needing(_ROUTE):
        guide = None
        if likelihood.is_near_normal:
            from cace_pymc.sampling.posterior_kernel import density

            guide = laplace.approximation(
                likelihood, density(likelihood, pull), settings.random_seed
            )
        model = _as_nutpie_model(likelihood, pull, guide)
    is_small = likelihood.layout.size <= _MOST_PARAMETERS_FOR_LOW_RANK
    low_rank = guide is None and (is_small or likelihood.needs_low_rank)
    try:
        with needing(_ROUTE, (AttributeError, ImportError, LookupError, TypeError)):
            return _run(model, settings, low_rank)
    except RuntimeError as error:
        raise type(error)(first_lines(error)) from error.__cause__


def say_that_it_is_slow(how_long: str) -> None:
    print(
        f"This fit will take {how_long}. model.estimate() gives the default effects at once.",
        file=sys.stderr,
        flush=True,
    )


def _finished(running: Any, settings: Settings) -> Any:
    """The trace. The pace so far is judged from time to time, until it shows a long fit."""
    started, total = time.monotonic(), settings.chains * (settings.tune + settings.draws)
    while settings.progressbar:
        try:
            return running.wait(timeout=_SECONDS_TO_JUDGE)
        except TimeoutError:
            done = sum(chain.num_rows for chain in running.inspect().get_arrow_trace()[0])
        if (time.monotonic() - started) * total > _LONG_FIT * done:
            say_that_it_is_slow("over half a minute at its present pace")
            break
    return running.wait()


def _run(model: Any, settings: Settings, low_rank: bool) -> tuple[np.ndarray, xr.Dataset]:
    nutpie = _compat.nutpie()
    # Not blocking, because nutpie's blocking call swallows Ctrl-C and returns a partial trace.
    running = nutpie.sample(
        model,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=settings.cores,
        seed=settings.random_seed,
        target_accept=settings.target_accept,
        # Both or neither: a minimum alone skips U-turn checks in only part of a trajectory, which
        # is not reversible.
        mindepth=settings.fixed_tree_depth or 0,
        maxdepth=settings.fixed_tree_depth or MAX_TREE_DEPTH,
        progress_bar=settings.progressbar,
        return_raw_trace=True,
        blocking=False,
        **(_compat.low_rank_adaptation(nutpie.sample) if low_rank else {}),
    )
    try:
        draws, statistics = _finished(running, settings).get_arrow_trace()
    except KeyboardInterrupt:
        running.cancel()
        raise
    return _after_warm_up(draws, "theta", settings), _sample_stats(statistics, settings)


def _after_warm_up(chains: list[Any], name: str, settings: Settings) -> np.ndarray:
    """One column of each chain's Arrow batch. nutpie's own conversion copies the warm-up too."""
    import pyarrow as pa

    kept = [pa.array(chain.column(name))[settings.tune :] for chain in chains]
    if [len(column) - column.null_count for column in kept] != [settings.draws] * settings.chains:
        raise RuntimeError(f"The sampler did not return every draw of {name}; fit again.")
    if not pa.types.is_nested(kept[0].type):
        return np.stack([column.to_numpy(zero_copy_only=False) for column in kept])
    return np.stack([column.flatten().to_numpy().reshape(settings.draws, -1) for column in kept])


def _sample_stats(chains: list[Any], settings: Settings) -> xr.Dataset:
    coords = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    fixed = ("tree_depth", "reached_max_treedepth") if settings.fixed_tree_depth else ()
    statistics = {
        ours: (tuple(coords), _after_warm_up(chains, theirs, settings))
        for theirs, ours in _STATISTICS.items()
        if ours not in fixed
    }
    return xr.Dataset(statistics, coords)


def _as_nutpie_model(likelihood: Compiled, pull: Pull, guide: laplace.Laplace | None) -> Any:
    _compat.nutpie()
    from nutpie.compile_pymc import CompiledPyMCModel

    from cace_pymc.sampling import posterior_kernel

    size, packed = likelihood.layout.size, posterior_kernel.pack(likelihood, pull, guide)

    def scattered(seed: int) -> np.ndarray:
        """So that chains can reveal a second mode."""
        return np.random.default_rng(seed).uniform(-1, 1, size)

    used = {
        "compiled_logp_func": posterior_kernel.log_posterior,
        "compiled_expand_func": posterior_kernel.expand,
        "initial_point_func": guide.start if guide else scattered,
        "user_data": packed.table,
        "shared_data": {"kept alive": (packed, likelihood.kernel)},
        "n_expanded": size,
        "shape_info": (["theta"], [slice(size)], [(size,)]),
        "_n_dim": size,
        "_shapes": {"theta": (size,)},
        "_coords": {},
        "dims": {},
    }
    unused = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
    return CompiledPyMCModel(**(unused | used))
