"""Large and clustered trials, and Markov's model, beside an earlier checkout of cace-pymc.

Each fit has its own process, and the two sides take turns. Run the tests first, so that every
kernel is compiled.
"""

import argparse
import json
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import cace_pymc as cace
from benchmarks import ordinary, trials
from benchmarks.posteriors import Record
from benchmarks.targets import figure
from benchmarks.trials import Case

_ROOT = Path(__file__).resolve().parents[1]
_REFERENCE = _ROOT.parent / "shared" / "reference"


def _measure(case: Case, tree: Path = _ROOT, measure: str = "fit") -> Record:
    with tempfile.TemporaryDirectory() as folder:
        job = Path(folder, "job.pickle")
        job.write_bytes(pickle.dumps((measure, case.builder, case.frame, case.options)))
        command = [sys.executable, str(_ROOT / "benchmarks" / "one_rate.py"), str(job)]
        printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(tree)})
    return json.loads(printed)


def _in_words(run: Record) -> str:
    verdict = "" if run["converged"] else ", not converged"
    return f"ESS {figure(run['ess'])} in {figure(run['seconds'])} s{verdict}"


def _real(file: str, assigned: str, received: str, outcome: str, **options: object) -> Case:
    roles = {"assigned": assigned, "received": received, "outcome": outcome}
    return Case(f"{file}, {outcome}", "TwoArm", pd.read_csv(_REFERENCE / file), roles | options)


def _class_size() -> Case:
    frame, waves = pd.read_csv(_REFERENCE / "class_size.csv").dropna(subset="stark"), "k123"
    small = frame[[f"star{wave}" for wave in waves]]
    treated = small.eq("small").cummax(axis=1).astype(float)
    treated = treated.mask(small.isna() & treated.eq(0)).add_prefix("treated_")
    frame = frame.join(treated).assign(small=frame["stark"].eq("small"))
    roles = {"assigned": "small", "received": list(treated), "outcome": [f"read{w}" for w in waves]}
    return Case("class_size.csv", "Switching", frame, roles)


def _rate(case: Case, earlier: Path) -> list[str]:
    before, now = _measure(case, earlier), _measure(case)
    ratio = now["ess"] / now["seconds"] / (before["ess"] / before["seconds"])
    memory = f", {now['peak_bytes'] / 1e9:.2f} GB"
    return [
        case.title,
        _in_words(before),
        _in_words(now) + memory,
        f"{figure(ratio)} times as fast",
    ]


def gradients(earlier: Path) -> Iterator[list[str]]:
    covariates = {f"x{k}": np.random.default_rng(k).standard_normal(10_000) for k in range(4)}
    for family in ("normal", "bernoulli"):
        for sides, always in (("one", 0.0), ("two", 0.15)):
            frame = cace.simulate.two_arm(
                10_000, family=family, always_taker_share=always, random_seed=1
            )
            options = frame.attrs["columns"] | {"covariates": list(covariates)}
            case = Case(f"{family}, {sides}-sided", "TwoArm", frame.assign(**covariates), options)
            before, now = (_measure(case, tree, "gradient")["seconds"] for tree in (earlier, _ROOT))
            each = [f"{figure(1e5 * seconds)} ns a row" for seconds in (before, now)]
            yield [case.title, *each, f"{figure(before / now)} times as fast"]


def fits(earlier: Path) -> Iterator[list[str]]:
    young = ["female", "age", "educ", "mwearn"]
    yield _rate(
        _real("job_corps.csv", "assignment", "trainy1", "earny4", covariates=young), earlier
    )
    ill = ["age", "sex", "conscious", "sbp"]
    yield _rate(_real("stroke.csv", "aspirin", "took_aspirin", "died14", covariates=ill), earlier)
    yield _rate(_class_size(), earlier)
    yield _rate(trials.simulated_two_arm(100_000, 10), earlier)


def papers(earlier: Path) -> Iterator[list[str]]:
    for case in (trials.two_arm(_REFERENCE / "jobs2.csv"), trials.switching()):
        yield _rate(case, earlier)


def sweeps(earlier: Path) -> Iterator[list[str]]:
    case = ordinary.therapy()
    before, now = (_measure(case, tree, "sweeps")["sweeps"] for tree in (earlier, _ROOT))
    each = [f"{figure(seconds)} s" for seconds in (before, now)]
    yield [f"the usual sweeps of {case.title}", *each, f"{figure(before / now)} times as fast"]


def memory(earlier: Path) -> Iterator[list[str]]:
    run = _measure(case := ordinary.diary("Switching", 30), _ROOT, "report")
    yield [f"{case.title}, and its report", "", _in_words(run), f"{run['peak_bytes'] / 1e9:.2f} GB"]


def markov(earlier: Path) -> Iterator[list[str]]:
    for people in (300, 800):
        yield _rate(ordinary.markov(people), earlier)


def visits(earlier: Path) -> Iterator[list[str]]:
    for builder in ("Longitudinal", "Switching"):
        cases = (ordinary.diary(builder, 30, 400, missed) for missed in (0, 0.15))
        without, gaps = (_measure(case, _ROOT, "gradient")["seconds"] for case in cases)
        each = [f"{figure(1e3 * seconds)} ms" for seconds in (without, gaps)]
        yield [
            f"{builder}'s gradient at 30 visits, without and with gaps",
            *each,
            figure(gaps / without),
        ]
        yield _rate(ordinary.diary(builder, 12), earlier)


def _against(plain: Record, case: Case) -> list[str]:
    run = _measure(case)
    cells = _in_words(plain), f"{_in_words(run)}, {run['peak_bytes'] / 1e9:.2f} GB"
    return [case.title, *cells, f"{figure(run['seconds'] / plain['seconds'])} times as long"]


def _oregon(outcome: str, **options: object) -> Case:
    design = {"randomised_within": "numhh", "cluster": "household"}
    return _real("oregon.csv", "selected", "insured", outcome, **design, **options)


def households(earlier: Path) -> Iterator[list[str]]:
    for case in (ordinary.households(), *map(_oregon, ("rx", "dep_dx", "chol"))):
        yield _rate(case, earlier)


def clusters(earlier: Path) -> Iterator[list[str]]:
    """The first column is the same trial with the normal family, or without its clusters."""
    yield _against(_measure(_oregon("rx")), _oregon("rx", family="flexible"))
    normal = _measure(ordinary.households())
    for family in ("flexible", "ordinal", "survival"):
        yield _against(normal, ordinary.households(family))
    yield _against(
        _measure(ordinary.repeated_in_clusters(False)), ordinary.repeated_in_clusters(True)
    )


def checking(earlier: Path) -> Iterator[list[str]]:
    """The first column is the fit."""
    run, steps = (
        _measure(trials.simulated_two_arm(10_000, 4), _ROOT, "checking"),
        ("checks", "loo", "report"),
    )
    ratio = figure(sum(run[step] for step in steps) / run["seconds"])
    parts = ", ".join(f"{step} {figure(run[step])} s" for step in steps)
    yield ["checking 10,000 people", _in_words(run), parts, f"{ratio} times as long"]


PARTS: dict[str, Callable[[Path], Iterator[list[str]]]] = {
    part.__name__: part
    for part in (
        *(gradients, fits, papers, markov, visits, households, clusters),
        *(sweeps, memory, checking),
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.large", description=__doc__)
    parser.add_argument("earlier", type=Path, help="the other checkout")
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options = parser.parse_args()
    if not (options.earlier / "cace_pymc").is_dir():
        parser.error(f"{options.earlier} is not a checkout of cace-pymc.")
    if {"fits", "papers", "households", "clusters"} & set(
        options.parts
    ) and not _REFERENCE.is_dir():
        parser.error(f"The real trials are not in {_REFERENCE}; leave out the parts that use them.")
    print("| case | compared with | now | ratio |\n|---|---|---|---|")
    for part in options.parts:
        for cells in PARTS[part](options.earlier.resolve()):
            print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
