"""What new data and settings cost, for a model already fitted in this process."""

import time
from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from typing import Any
from unittest import mock

from numba.core import event

from benchmarks.posteriors import Record, warm_up
from benchmarks.trials import Case

_NEW_SETTINGS: dict[str, dict[str, Any]] = {
    "TwoArm": {"priors": {"effect": "StudentT(4, 0, 1)"}},
    "MultiArm": {"prior_strength": 2.0},
    "Switching": {"control_effect_ratio": 0.8},
    "Markov": {"rho": 0.5},
}


def refits(case: Case, seeds: Sequence[int], draws: int | None) -> Record:
    warm_up(case)
    changed = replace(case, options=case.options | _NEW_SETTINGS[case.builder])
    runs = [_refit(changed.thinned(seed), seed, draws) for seed in seeds]
    return {"seconds": [run[0] for run in runs], "compilations": sum(run[1] for run in runs)}


def _refit(case: Case, seed: int, draws: int | None) -> tuple[float, int]:
    """Seconds spent outside the sampler, and the functions that numba or PyTensor compiled."""
    from pytensor.compile import FunctionMaker

    # The chains run from the making of nutpie's sampler until it starts to convert their trace.
    sampler, moments = import_module("nutpie.sample")._BackgroundSampler, []

    def noting_when(method: str) -> Any:
        original = getattr(sampler, method)

        def noted(*arguments: Any, **keywords: Any) -> Any:
            moments.append(time.perf_counter())
            return original(*arguments, **keywords)

        return mock.patch.object(sampler, method, noted)

    create = FunctionMaker.create
    with (
        noting_when("__init__"),
        noting_when("_extract"),
        mock.patch.object(FunctionMaker, "create", autospec=True, side_effect=create) as pytensor,
        event.install_recorder("numba:run_pass") as numba,
    ):
        start = time.perf_counter()
        case.model().fit(draws=draws, random_seed=seed, progressbar=False)
        seconds = time.perf_counter() - start
    passes = [step.data for _, step in numba.buffer if step.is_start]
    functions = {(step["qualname"], step["args"]) for step in passes}
    return seconds - (sum(moments[1::2]) - sum(moments[::2])), len(functions) + pytensor.call_count
