"""The benchmark trials, and the options they are fitted with."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

import cace_pymc as cace

MODELS = ("two-arm", "multi-arm", "switching", "markov")
_JOBS_PEOPLE = 899
_JOBS_COVARIATES = ["depress1", "econ_hard", "sex", "age"]


@dataclass(frozen=True, eq=False)
class Case:
    title: str
    builder: str
    frame: pd.DataFrame
    options: dict[str, Any]

    def model(self) -> Any:
        return getattr(cace, self.builder)(self.frame, **self.options)

    def thinned(self, seed: int) -> Self:
        """New data of another size: about a tenth of the participants are left out."""
        rng, frame = np.random.default_rng(seed), self.frame
        if counts := self.options.get("counts"):
            return replace(self, frame=frame.assign(**{counts: rng.binomial(frame[counts], 0.9)}))
        person = pd.factorize(frame[self.options["id"]] if "id" in self.options else frame.index)[0]
        return replace(self, frame=frame[(rng.random(person.max() + 1) < 0.9)[person]])


def simulated_two_arm(people: int, covariates: int) -> Case:
    frame = cace.simulate.two_arm(people, slope=0.5, uptake_slope=0.5, random_seed=1)
    noise = np.random.default_rng(2).standard_normal((covariates - 1, people))
    others = {f"x{k}": values for k, values in enumerate(noise, start=2)}
    options = frame.attrs["columns"] | {"covariates": ["x", *others]}
    return Case(f"{people:,} simulated people", "TwoArm", frame.assign(**others), options)


def two_arm(jobs2: Path | None) -> Case:
    if jobs2 is None:
        stand_in = simulated_two_arm(_JOBS_PEOPLE, len(_JOBS_COVARIATES))
        return replace(stand_in, title="Simulated stand-in for JOBS II")
    roles = {"assigned": "treat", "received": "comply", "outcome": "depress2"}
    return Case("JOBS II", "TwoArm", pd.read_csv(jobs2), roles | {"covariates": _JOBS_COVARIATES})


def binary_two_arm(people: int) -> Case:
    frame = cace.simulate.two_arm(people, family="bernoulli", random_seed=1)
    return Case(f"{people:,} simulated people", "TwoArm", frame, frame.attrs["columns"])


def binary_table(people: int) -> Case:
    """The same trial as a table of frequencies."""
    case = binary_two_arm(people)
    roles = [case.options[role] for role in ("assigned", "received", "outcome")]
    table = case.frame.value_counts(roles).rename("n").reset_index()
    return replace(case, frame=table, options=case.options | {"counts": "n"})


def multi_arm() -> Case:
    roles = {"assigned": "arm", "received": "took", "outcome": "success", "counts": "n"}
    return Case("Long 3.4", "MultiArm", cace.datasets.three_arm(), roles | {"priors": "paper"})


def switching() -> Case:
    frame = cace.simulate.switching(random_seed=1)
    return Case("Becque 6", "Switching", frame, frame.attrs["columns"] | {"priors": "paper"})


def markov(**design: int) -> Case:
    frame = cace.simulate.markov(**design, random_seed=1)
    return Case("Gao 4", "Markov", frame, frame.attrs["columns"] | {"person_level": False})


def benchmark_cases(jobs2: Path | None) -> dict[str, Case]:
    return dict(zip(MODELS, (two_arm(jobs2), multi_arm(), switching(), markov()), strict=True))
