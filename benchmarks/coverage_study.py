"""Coverage of 95% intervals for the CACE, and its RMSE, in both views of simulated trials."""

import argparse
import warnings
from functools import partial

import numpy as np

import cace_pymc as cace
from benchmarks import compliance_scenarios, scenarios
from cace_pymc.builders.base import specification_of
from cace_pymc.results import inverted
from cace_pymc.results.design import Design
from cace_pymc.results.record import as_designed
from cace_pymc.sampling import nuts
from cace_pymc.studies.tasks import run_tasks, task_seeds

SCENARIOS = scenarios.SCENARIOS | compliance_scenarios.SCENARIOS
_BOOTSTRAP_DRAWS, _DRAWS, _TUNE = 1000, 500, 200


def _summary(draws: np.ndarray) -> list[float]:
    return [draws.mean(), *np.quantile(draws, [0.025, 0.975])]


def errors(name: str, fitted: int, family: str | None, index: int) -> np.ndarray:
    """(view, CACE, [mean, lower, upper]) less the truth; randomisation-based first.

    Only the first `fitted` trials need sampling, and any other with an effect left to the model.
    """
    data_seed, seed = task_seeds(0, index)
    with warnings.catch_warnings(action="ignore", category=cace.DataWarning):
        model, truths = SCENARIOS[name](np.random.default_rng(data_seed))
        own = specification_of(model)
        own = own.varied(family=family) if family else own
    analysis = own.analysis
    design = Design(analysis, _BOOTSTRAP_DRAWS, seed)
    rows = [row for row, key in enumerate(design.keys) if key["headline"]][: len(truths)]
    summary = np.full((2, len(rows), 3), np.nan)
    if index < fitted or not design.inverted.keys() >= set(rows):
        settings = own.settings(_DRAWS, _TUNE, 1, None, seed, False, cores=1)
        effects = analysis.quantities(nuts.sample(analysis.likelihood, settings)[0][0]).estimand
        effects = as_designed(effects, design, analysis.shift is not None)
        summary[:] = [_summary(effects[row].draws) for row in rows]
    for position, row in enumerate(rows):
        if found := design.inverted.get(row):
            table = inverted.summary(found.quotient.draws[:, None], {0: found}, 0.95)
            summary[0, position] = table.loc[0, ["mean", "lower", "upper"]]
    return summary - np.array(truths)[:, None]


def _figures(found: np.ndarray, fitted: int) -> list[str]:
    """Each CACE's coverage, and the RMSE over all of them in the trials that have both views."""
    covered = ((found[..., 1] < 0) & (found[..., 2] > 0)).mean(axis=0)
    rmse = np.sqrt(np.mean(found[:fitted, :, 0] ** 2))
    return [", ".join(f"{share:.3f}" for share in covered), f"{rmse:.3f}"]


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.coverage_study", description=__doc__
    )
    parser.add_argument("--trials", type=int, default=2000, help="for the randomisation-based view")
    parser.add_argument("--fitted", type=int, default=400, help="of those, how many to sample")
    parser.add_argument("--family", help="in place of each scenario's own")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--scenarios", nargs="+", choices=SCENARIOS, default=list(SCENARIOS))
    options = parser.parse_args()
    if not 0 < options.fitted <= options.trials:
        parser.error("--fitted must be from 1 to the number of --trials.")
    print("| scenario | coverage | RMSE | model-based: coverage | RMSE |\n|---|---|---|---|---|")
    for name in options.scenarios:
        done = run_tasks(
            partial(errors, name, options.fitted, options.family),
            range(options.trials),
            workers=options.workers,
            client=None,
            progressbar=False,
            description="",
        )
        found = np.array([result for _, result in sorted(done, key=lambda pair: pair[0])])
        cells = _figures(found[:, 0], options.fitted)
        cells += _figures(found[: options.fitted, 1], options.fitted)
        print(f"| {' | '.join([name, *cells])} |", flush=True)


if __name__ == "__main__":
    main()
