"""How cost grows with the size of the trial."""

import time
import timeit
from collections.abc import Sequence

from benchmarks import trials
from benchmarks.posteriors import Record, warm_up
from benchmarks.processes import fit_in_new_process
from benchmarks.trials import Case

COVARIATES, COVARIATES_IN_LARGEST = 4, 10
# A default fit of the largest trial takes minutes.
_SHORT_FIT = {"chains": 2, "tune": 150, "draws": 200}
_BINARY_SIZES = (1000, 100_000)
_MARKOV_DESIGNS = ((100, 4), (1000, 4), (10_000, 4), (1000, 8), (1000, 12))


def _fit_times(case: Case, seeds: Sequence[int]) -> Record:
    found: Record = {"reading": [], "seconds": []}
    warm_up(case)
    for seed in seeds:
        start = time.perf_counter()
        model = case.model()
        read = time.perf_counter()
        model.fit(random_seed=seed, progressbar=False)
        found["reading"].append(read - start)
        found["seconds"].append(time.perf_counter() - start)
    return found | {"people": model._analysis.trial.participants}


def _gradient_times(people: int, visits: int, repeats: int) -> Record:
    likelihood = trials.markov(n=people, visits=visits).model()._analysis.likelihood
    likelihood = likelihood.integrals()[0]
    timer = timeit.Timer(lambda: likelihood.value_and_gradient(likelihood.layout.start))
    timer.timeit(1)
    calls = timer.autorange()[0]
    seconds = [total / calls for total in timer.repeat(repeats, calls)]
    return {"people": people, "visits": visits, "seconds": seconds}


def measure(seeds: Sequence[int], quick: bool, full_largest: bool) -> Record:
    small, largest = (200, 5000) if quick else (1000, 100_000)
    tenfold = [trials.simulated_two_arm(people, COVARIATES) for people in (small, 10 * small)]
    large_trial = trials.simulated_two_arm(largest, COVARIATES_IN_LARGEST)
    settings = {} if full_largest else _SHORT_FIT
    # Once only: it is the longest run, and peak memory hardly varies.
    large_fit = fit_in_new_process(large_trial, random_seed=seeds[0], **settings)
    return {
        "tenfold": [_fit_times(case, seeds) for case in tenfold],
        "binary": [_fit_times(trials.binary_two_arm(n), seeds) for n in _BINARY_SIZES],
        "table": [_fit_times(trials.binary_table(n), seeds) for n in _BINARY_SIZES],
        "largest": large_fit | {"people": largest, "settings": settings},
        "gradient": [_gradient_times(*design, len(seeds)) for design in _MARKOV_DESIGNS],
    }
