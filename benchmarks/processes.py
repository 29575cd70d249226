"""What a user waits for in a new process, imports included."""

import json
import math
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from benchmarks.jags import runner
from benchmarks.jags.runner import CHAINS, Program
from benchmarks.posteriors import Record, worst_cace_ess
from benchmarks.trials import Case
from cace_pymc.cli import BAD_INPUT

WANTED_ESS = 1000
LONGEST_JAGS_RUN = 60.0
# ESS varies from run to run, so both sides aim a little high.
_MARGIN = 1.15
_ATTEMPTS = 5


def _timed(command: Sequence[str], status: int = 0, **environment: str) -> tuple[float, Any]:
    start = time.perf_counter()
    done = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    seconds = time.perf_counter() - start
    if done.returncode != status:
        raise RuntimeError(f"{' '.join(command)} exited with {done.returncode}:\n{done.stderr}")
    return seconds, done


def fit_in_new_process(case: Case, *, empty_caches: bool = False, **settings: Any) -> Record:
    with tempfile.TemporaryDirectory() as folder:
        data, job_file = Path(folder, "trial.csv"), Path(folder, "job.json")
        case.frame.to_csv(data, index=False)
        job = {"builder": case.builder, "file": str(data), "options": case.options}
        job_file.write_text(json.dumps(job | {"settings": settings}))
        caches = {
            "NUMBA_CACHE_DIR": f"{folder}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
        }
        command = [sys.executable, str(Path(__file__).with_name("one_fit.py")), str(job_file)]
        seconds, done = _timed(command, 0, **(caches if empty_caches else {}))
    found = json.loads(done.stdout.splitlines()[-1])
    return found | {"seconds": seconds, "said_compiling": "Compiling" in done.stderr}


def _draws_needed(runs: Record) -> int:
    per_draw = statistics.median(runs["ess"]) / runs["draws"]
    return math.ceil(_MARGIN * WANTED_ESS / per_draw / CHAINS)


def _until_enough(sample: Callable[[int], tuple[float, float]], draws: int) -> Record:
    """Time a run to the wanted ESS. One that falls short is lengthened, and not counted."""
    for _ in range(_ATTEMPTS):
        seconds, ess = sample(draws)
        if ess >= WANTED_ESS:
            return {"seconds": [seconds], "extrapolated": False}
        draws = math.ceil(draws * min(2, _MARGIN * WANTED_ESS / ess))
    raise RuntimeError(f"{_ATTEMPTS} ever longer runs reached an ESS of only {ess:.0f}.")


def library_time_to_table(case: Case, runs: Record, seed: int) -> Record:
    def sample(draws: int) -> tuple[float, float]:
        found = fit_in_new_process(case, draws=draws, chains=CHAINS, random_seed=seed)
        return found["seconds"], found["ess"]

    return _until_enough(sample, _draws_needed(runs))


def jags_time_to_table(program: Program, runs: Record, seed: int) -> Record:
    def sample(draws: int) -> tuple[float, float]:
        seconds, found = runner.sample(program, draws, seed)
        return seconds, worst_cace_ess(found)

    # Warm-up is paid once, and an extrapolation needs no margin.
    draws, measured = _draws_needed(runs), runs["draws"] / CHAINS
    growth = (program.warm_up + draws / _MARGIN) / (program.warm_up + measured)
    expected = statistics.median(runs["seconds"]) * growth
    if expected > LONGEST_JAGS_RUN:
        return {"seconds": [expected], "extrapolated": True}
    return _until_enough(sample, draws)


def command_line(repeats: int) -> Record:
    script = shutil.which("cace-pymc", path=Path(sys.executable).parent)
    program = [script] if script else [sys.executable, "-m", "cace_pymc"]
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        faulty = Path(folder, "trial.csv")
        rows = [f"{i % 2},{i % 2 * (i % 3 > 0):d},{i / 7 if i != 5 else '3..1'}" for i in range(40)]
        faulty.write_text("\n".join(["arm,took,score", *rows]))
        roles = ["--assigned", "arm", "--received", "took", "--outcome", "score"]
        for name, arguments, status in (
            ("`cace-pymc --help`", ["--help"], 0),
            ("a data error", ["fit", str(faulty), *roles], BAD_INPUT),
        ):
            command = [*program, *arguments]
            trace = _timed(command, status, PYTHONPROFILEIMPORTTIME="1")[1].stderr
            imported = {
                line.rpartition("|")[2].strip().split(".")[0] for line in trace.splitlines()
            }
            seconds = [_timed(command, status)[0] for _ in range(repeats)]
            found[name] = {"seconds": seconds, "imports_pymc": "pymc" in imported}
    return found
