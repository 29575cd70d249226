"""The manual's table of which options combine is what the builders do."""

import inspect
from functools import cache, partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cace_pymc as cace

PAGE = Path(__file__).parents[1] / "docs" / "combinations.md"
SIMULATORS = {
    cace.TwoArm: cace.simulate.two_arm,
    cace.MultiArm: cace.simulate.multi_arm,
    cace.Dose: cace.simulate.dose,
    # Everyone takes a treatment, so that the CACE is identified, as some options need.
    cace.HeadToHead: partial(cace.simulate.head_to_head, uptake=(1, 1), switch_share=(0.1, 0.1)),
    cace.Survivors: cace.simulate.survivors,
    cace.Longitudinal: cace.simulate.longitudinal,
    cace.Switching: cace.simulate.switching,
    cace.Markov: cace.simulate.markov,
}
CACES = {cace.MultiArm: 2, cace.Longitudinal: 3, cace.Switching: 5, cace.Markov: 4}
OUTCOMES = {
    "a binary outcome": {"outcome": "event"},
    '`family="flexible"`': {"outcome": "y", "family": "flexible"},
    '`family="ordinal"`': {"outcome": "grade", "family": "ordinal"},
    "`status`": {"outcome": "days", "status": "event"},
    "`status` with `competing`": {"outcome": "days", "status": "grade", "event": 1, "competing": 2},
    "`exposure`": {"outcome": "grade", "exposure": "days"},
}
OPTIONS = OUTCOMES | {
    "a fixed `exclusion`": {"exclusion": 0.2},
    '`exclusion="equal"`': {"exclusion": "equal"},
    "`exclusion=False`": {"exclusion": False},
    "`exclusion` as a prior": {"exclusion": "Normal(0, 0.2)"},
    "`principal_ignorability`": {"principal_ignorability": True},
    '`missing="latent"`': {"missing": "latent"},
    "`missing_shift`": {"missing_shift": 0.5},
    '`variance="by_stratum"`': {"variance": "by_stratum"},
    '`slopes="by_stratum"`': {"slopes": "by_stratum"},
    "`modifiers`": {"modifiers": "age"},
    "`cace_prior`": {"cace_prior": "Normal(0, 0.2)"},
    "`auxiliary`": {"auxiliary": "interim"},
    "`imputation_id`": {"imputation_id": "set"},
    "`margin`": {"margin": 0.1},
    "`effect_by`": {"effect_by": "sex"},
    "`cluster`": {"cluster": "centre"},
    "`cluster_effects`": {"cluster": "centre", "cluster_effects": True},
    "`therapist`": {"therapist": "therapist"},
    "`randomised_within`": {"randomised_within": "region"},
    "`weights`": {"weights": "weight"},
    "`robust=False`": {"robust": False},
}


@cache
def trial(builder):
    frame, rng = SIMULATORS[builder](240, random_seed=1), np.random.default_rng(2)
    roles = frame.attrs["columns"]
    person = frame["id"].factorize()[0] if "id" in frame else np.arange(len(frame))
    for name, levels in {"sex": 2, "centre": 12, "therapist": 8, "region": 3, "weight": 2}.items():
        frame[name] = 1 + rng.integers(levels, size=len(frame))[person]
    frame["age"], frame["interim"] = rng.normal(size=(2, len(frame)))[:, person]
    frame["event"] = rng.integers(2, size=len(frame))
    frame["grade"] = rng.integers(5, size=len(frame))
    frame["days"] = rng.uniform(1, 9, size=len(frame))
    frame.loc[
        (rng.random(len(frame)) < 0.1) | frame["y"].isna(), ["y", "event", "grade", "days"]
    ] = np.nan
    # Its CACE is otherwise not identified, which some options need.
    identified = {"exclusion": True} if builder is cace.Markov else {}
    return frame, roles | {"covariates": ["age"]} | identified


def accepts(builder, *labels):
    frame, keywords = trial(builder)
    for label in labels:
        keywords = keywords | OPTIONS[label]
    if not keywords.keys() - {"event"} <= inspect.signature(builder).parameters.keys():
        return False
    if "imputation_id" in keywords:
        frame = pd.concat([frame.assign(set=1), frame.assign(set=2)])
    if "cace_prior" in keywords and builder in CACES:
        keywords["cace_prior"] = [keywords["cace_prior"]] * CACES[builder]
    try:
        builder(frame, **keywords)
    except ValueError:
        return False
    return True


def are_alternatives(first, second):
    one, other = OPTIONS[first], OPTIONS[second]
    return {first, second} <= OUTCOMES.keys() or any(one[k] != other[k] for k in one.keys() & other)


def table():
    refused = {
        frozenset(pair)
        for pair in combinations(OPTIONS, 2)
        if not are_alternatives(*pair) and not accepts(cace.TwoArm, *pair)
    }
    rows = ["| option | builders that take it | `TwoArm` refuses it with |", "|---|---|---|"]
    for label in OPTIONS:
        takers = [f"`{builder.__name__}`" for builder in SIMULATORS if accepts(builder, label)]
        builders = "all" if len(takers) == len(SIMULATORS) else ", ".join(takers)
        clashes = ", ".join(other for other in OPTIONS if frozenset([label, other]) in refused)
        rows.append(f"| {label} | {builders} | {clashes or 'nothing'} |")
    return "\n".join(rows)


@pytest.mark.filterwarnings("ignore::cace_pymc.DataWarning")
def test_the_table_is_true():
    assert (true := table()) in PAGE.read_text("utf-8"), f"The table should be:\n{true}"
