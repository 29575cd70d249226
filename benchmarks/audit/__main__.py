"""Coverage over randomly drawn trials, and bias in one very large trial of each kind."""

import argparse
from collections.abc import Callable
from functools import partial

import pandas as pd

from benchmarks.audit import tables
from benchmarks.audit.features import CHANCES, kinds
from benchmarks.audit.scoring import Scored, drawn_trial, large_trial, modelled_trial
from cace_pymc.studies.tasks import run_tasks

_SHOWN = 10


def _run(task: Callable[[int], Scored], count: int, workers: int) -> list[Scored]:
    given = {"workers": workers, "client": None, "progressbar": False, "description": ""}
    done = dict(run_tasks(task, range(count), **given))
    return [done[index] for index in range(count)]


def _show(title: str, frame: pd.DataFrame) -> None:
    print(f"\n{title}\n{frame.round(3).to_string(index=False)}", flush=True)


def _coverage(results: list[Scored]) -> None:
    trials = tables.by_trial(results)
    ratios, pairs = trials["width_ratio"].dropna(), tables.by_levels(trials, 2)
    print(
        f"{len(trials):,} of {len(results):,} trials have a randomisation-based CACE. The main one "
        f"covers {trials['main'].mean():.3f}, and all effects {trials['all'].mean():.3f}.\n"
        f"Median width over 2SLS's, in {len(ratios)} trials: {ratios.median():.3f}.\n"
        f"{(pairs['p_value'] < tables.LEVEL).sum()} of {len(pairs):,} pairs of features are below "
        f"{tables.LEAST_COVERAGE} by more than Monte Carlo error."
    )
    _show("Trials with no randomisation-based CACE", tables.refusals(results))
    _show("By effect", tables.by_effect(results))
    _show("By feature", tables.by_levels(trials, 1))
    _show(
        "The lowest pairs of 100 trials or more",
        pairs.query("trials >= 100").nsmallest(_SHOWN, "main"),
    )
    _show("Pairs that fall short", pairs[pairs["p_value"] < tables.LEVEL])


def _of_the_model(results: list[Scored]) -> None:
    trials = tables.by_trial(results)
    print(f"In {len(trials):,} trials, the model's main CACE covers {trials['main'].mean():.3f}.")
    _show("By effect", tables.by_effect(results))
    _show("By feature", tables.by_levels(trials, 1))


def _bias(results: list[Scored]) -> None:
    found = tables.biases(results)
    biased = (found["p_value"] < tables.LEVEL).sum()
    print(f"\n{biased} of {len(found)} very large trials show a bias.")
    _show("The furthest from their truths", found.head(max(_SHOWN, (found["p_value"] < 1).sum())))
    _show("Very large trials with no randomisation-based CACE", tables.refusals(results))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.audit", description=__doc__)
    parser.add_argument("--trials", type=int, default=6000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument(
        "--part", choices=["coverage", "bias", "model"], help="by default, the first two"
    )
    parser.add_argument("--fix", nargs="+", default=[], metavar="FEATURE=LEVEL")
    options = parser.parse_args()
    fixed = {name: level for name, _, level in (own.partition("=") for own in options.fix)}
    if any(level not in CHANCES.get(name, ()) for name, level in fixed.items()):
        parser.error(f"--fix takes { ({name: list(own) for name, own in CHANCES.items()}) }.")
    if options.part == "model":
        task = partial(modelled_trial, options.seed, fixed)
        _of_the_model(_run(task, options.trials, options.workers))
        return
    if options.part != "bias":
        _coverage(_run(partial(drawn_trial, options.seed, fixed), options.trials, options.workers))
    if options.part != "coverage":
        chosen = [own for own in kinds() if (fixed | own).items() >= fixed.items()]
        task = partial(large_trial, options.seed, [own | fixed for own in chosen])
        _bias(_run(task, len(chosen), options.workers))


if __name__ == "__main__":
    main()
