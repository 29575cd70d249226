"""One warm, timed fit, by whichever cace-pymc is on the path: `python one_rate.py JOB.pickle`."""

import inspect
import json
import pickle
import sys
import time
import timeit
import warnings
from pathlib import Path
from typing import Any

from one_fit import peak_bytes

import cace_pymc as cace


def _timed(work: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def main(job_file: str) -> None:
    warnings.simplefilter("ignore")
    measure, builder, frame, options = pickle.loads(Path(job_file).read_bytes())

    # An earlier checkout may lack an option that is only being turned off.
    known = inspect.signature(getattr(cace, builder)).parameters
    options = {
        name: value for name, value in options.items() if name in known or value is not False
    }

    def fit(**settings: Any) -> Any:
        return getattr(cace, builder)(frame, **options).fit(progressbar=False, **settings)

    if measure == "gradient":
        likelihood = getattr(cace, builder)(frame, **options)._analysis.likelihood
        theta = likelihood.layout.start + 0.3 * likelihood.layout.unit
        runs = timeit.repeat(lambda: likelihood.value_and_gradient(theta), number=50, repeat=21)
        print(json.dumps({"seconds": sorted(runs)[10] / 50}))
        return
    fit(draws=10, tune=10, chains=1, random_seed=0)
    seconds, found = _timed(lambda: fit(random_seed=1))
    parameters = found.parameters()
    transitions = parameters["ess_bulk"][parameters["parameter"].str.startswith("theta_")]
    result = {
        "seconds": seconds,
        "ess": min([found.effects()["ess_bulk"].min(), *transitions]),
        "converged": bool(found.diagnostics().converged),
        "peak_bytes": peak_bytes(),
    }
    if measure == "checking":
        page = Path(job_file).with_suffix(".html")
        steps = {"checks": found.checks, "loo": found.loo, "report": lambda: found.report(page)}
        result |= {name: _timed(step)[0] for name, step in steps.items()}
    if measure == "report":
        page = Path(job_file).with_suffix(".html")
        result |= {"report": _timed(lambda: found.report(page))[0], "peak_bytes": peak_bytes()}
    if measure == "sweeps":
        found._sweeps({"exclusion": [0, 1]}, 0.95)
        result["sweeps"] = _timed(lambda: found._sweeps(True, 0.95))[0]
    print(json.dumps(result))


if __name__ == "__main__":
    main(sys.argv[1])
