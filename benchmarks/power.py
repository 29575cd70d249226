"""`cace.power` beside the power in simulated trials, and beside Bansak's bounds."""

import argparse
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import cace_pymc as cace
from cace_pymc.studies.tasks import run_tasks

_MEANS = {"effect": 0.4, "sd": 1, "uptake": 0.7}
_RISKS = {"control_risk": 0.3, "treated_risk": 0.18, "uptake": 0.8}
_CLUSTERS = {"cluster_size": 15, "icc": 0.05}
DESIGNS: dict[str, dict[str, float]] = {
    "two means": _MEANS,
    "few compliers": _MEANS | {"effect": 0.8, "uptake": 0.3},
    "uptake in both arms": _MEANS | {"control_uptake": 0.15},
    "allocation of 2 to 1, and 20% dropout": _MEANS | {"allocation": 2, "dropout": 0.2},
    "non-compliers drop out": _MEANS | {"dropout": 0.1, "non_complier_dropout": 0.6},
    "a baseline correlation of 0.6": _MEANS | {"baseline_correlation": 0.6},
    "two risks": _RISKS,
    "equal clusters": _MEANS | _CLUSTERS,
    "two risks, in unequal clusters": _RISKS | _CLUSTERS | {"cluster_cv": 0.5},
    "20 therapists": _MEANS | {"therapists": 20, "therapist_icc": 0.05},
    "a margin on means": _MEANS | {"effect": 0, "margin": -0.35, "control_uptake": 0.1},
    "a margin on risks": _RISKS | {"treated_risk": 0.28, "margin": 0.1},
}
BANSAK = {0.6: (733.4, 559.0), 0.7: (523.0, 408.6), 0.8: (384.6, 311.0)}
"""By complier share, at most this many for 0.4 sd and 80% power; and with ordered means."""
_GAP = 0.25
"""Between compliers' and others' untreated means, in sds or log odds. The formula ignores it."""


def _trial(design: dict[str, Any], n: int, rng: np.random.Generator) -> tuple[Any, dict[str, Any]]:
    """A trial that is larger than wanted, cut down to each arm's and cluster's size."""
    rho, always = design.get("baseline_correlation", 0), design.get("control_uptake", 0)
    given = {"complier_share": design["uptake"] - always, "always_taker_share": always}
    if "sd" in design:
        given |= {"effect": design["effect"], "sd": np.sqrt(1 - rho**2), "slope": rho}
    else:
        given["risks"] = design["control_risk"], design["treated_risk"]
    if "therapists" in design:
        odds = design["therapist_icc"] / (1 - design["therapist_icc"])
        given |= {"therapists": design["therapists"], "therapist_sd": np.sqrt(odds)}
    if size := design.get("cluster_size"):
        given |= {"clusters": n // size, "icc": design["icc"]}
    frame = cace.simulate.two_arm(4 * n, **given, stratum_gap=_GAP, random_seed=rng)
    roles, is_offered = frame.attrs["columns"], frame["arm"].eq("treatment")
    if size:
        shape = max(design.get("cluster_cv", 0), 1e-3) ** -2
        sizes = np.maximum(rng.gamma(shape, size / shape, n // size).round(), 1)
        is_kept = frame.groupby("cluster").cumcount() < sizes[frame["cluster"] - 1]
    else:
        offered = round(n / (1 + 1 / design.get("allocation", 1)))
        is_kept = frame.groupby("arm").cumcount() < np.where(is_offered, offered, n - offered)
    dropout = design.get("dropout", 0)
    lost = np.where(
        frame["received"] == is_offered, dropout, design.get("non_complier_dropout", dropout)
    )
    frame["y"] = frame["y"].mask(rng.random(len(frame)) < lost)
    return frame[is_kept], roles | {"covariates": ["x"] * bool(rho), "margin": design.get("margin")}


def succeeds(name: str, n: int, index: int) -> bool:
    rng = np.random.default_rng([list(DESIGNS).index(name), index])
    frame, roles = _trial(DESIGNS[name], n, rng)
    row = cace.TwoArm(frame, **roles).estimate(draws=500, random_seed=rng).effects().iloc[0]
    return (
        max(row["p_positive"], 1 - row["p_positive"]) > 0.975
        if roles["margin"] is None
        else row["p_non_inferior"] > 0.975
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=2000)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    options, rows = parser.parse_args(), []
    running = {"workers": options.workers, "client": None, "progressbar": False, "description": ""}
    for name in options.designs:
        design = DESIGNS[name]
        n = int(cace.power(**design, power=0.8)["n"][0])
        results = run_tasks(partial(succeeds, name, n), range(options.trials), **running)
        simulated = np.mean([own for _, own in results])
        formula = cace.power(**design, n=n)["power"][0]
        rows.append({"design": name, "n": n, "formula": formula, "simulated": simulated})
    print(pd.DataFrame(rows).round(3).to_string(index=False))
    ours = cace.power(effect=0.4, sd=1, power=0.8, complier_share=list(BANSAK))
    ours[["at most", "with ordered means"]] = list(BANSAK.values())
    print(pd.DataFrame(ours).to_string(index=False))


if __name__ == "__main__":
    main()
