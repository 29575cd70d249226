"""Data, initial values and reported quantities for each JAGS model.

Data come straight from the frame, so the library's reader is checked too. Only prior settings and
labels are taken from the library's model.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from benchmarks.jags.runner import Draws, Program
from benchmarks.trials import Case


class _Parameters:
    def __init__(self, case: Case) -> None:
        self._by_name = case.model()._analysis.likelihood.layout.parameters

    def __getitem__(self, name: str) -> Any:
        return self._by_name[name]

    def priors(self, **names_by_family: Iterable[str]) -> dict[str, np.ndarray]:
        """Settings as `<parameter>_<argument>`, if the families are those of the .bug file."""
        settings = {}
        for family, names in names_by_family.items():
            for name in names:
                prior = self[name].prior
                if prior.family != family:
                    raise ValueError(f"JAGS has a {family} prior on {name}; the model has {prior}.")
                for argument, value in prior.arguments.items():
                    settings[f"{name}_{argument}"] = np.broadcast_to(value, self[name].shape)
        return settings

    def labelled(self, nodes: Draws, names: Iterable[str]) -> Draws:
        return {
            label: nodes[name].reshape(*nodes[name].shape[:2], -1)[..., k]
            for name in names
            for k, label in enumerate(self[name].labels())
        }


def _centred(values: np.ndarray) -> np.ndarray:
    return values - values.mean(axis=0)


def _wide(case: Case, column: str) -> np.ndarray:
    return case.frame.pivot(index="id", columns="visit", values=column).to_numpy()


def _by_visit(label: str, case: Case, draws: np.ndarray) -> Draws:
    visits = sorted(case.frame["visit"].unique())
    return {f"{label} at {visit}": draws[..., j] for j, visit in enumerate(visits)}


def two_arm(case: Case) -> Program:
    parameters, frame, roles = _Parameters(case), case.frame, case.options
    control, treatment = sorted(frame[roles["assigned"]].unique())
    offered = (frame[roles["assigned"]] == treatment).to_numpy()
    never, y = 1 - frame[roles["received"]].to_numpy(), frame[roles["outcome"]].to_numpy()
    x = _centred(frame[roles["covariates"]].to_numpy(dtype=float))
    normals = ["intercept", "effect", "slope", "compliance_slope"]

    def quantities(nodes: Draws) -> Draws:
        share = np.stack([1 - nodes["never_share"], nodes["never_share"]], axis=-1)
        found = parameters.labelled(nodes | {"share": share}, [*normals, "sigma", "share"])
        return found | {f"CACE {treatment} vs {control}": found.pop("effect")}

    data = {"people": len(y), "covariates": x.shape[1], "x": x, "y": y, "offered": offered}
    data["never"] = np.where(offered, never, np.nan)
    data |= parameters.priors(Normal=normals, LogNormal=["sigma"], Dirichlet=["share"])
    initial = {"sigma": y.std(), "never_share": never[offered].mean()}
    monitors = [*normals, "sigma", "never_share"]
    return Program("two_arm.bug", data, initial, monitors, quantities, warm_up=200, draws=2000)


def multi_arm(case: Case) -> Program:
    parameters, arms = _Parameters(case), ["control", "A", "B"]
    strata, cells = parameters["share"].coords["stratum"], parameters["risk"].coords["cell"]
    takes = np.array([[arm in stratum.split("+") for arm in arms] for stratum in strata])
    # The exclusion restriction: whoever refuses a treatment has their risk under control.
    cell = np.array(
        [
            [cells.index(f"{stratum} under {arms[a] if row[a] else 'control'}") for a in range(3)]
            for stratum, row in zip(strata, takes, strict=True)
        ]
    )
    people = case.frame.loc[case.frame.index.repeat(case.frame["n"])]
    people = people.assign(arm=people["arm"].map(arms.index)).sort_values("arm")
    arm, took = people["arm"].to_numpy(), (people["took"] != "control").to_numpy()

    def quantities(nodes: Draws) -> Draws:
        def effect(treatment: int, reference: int, who: Any) -> np.ndarray:
            risk = nodes["risk"]
            change = risk[..., cell[who, treatment]] - risk[..., cell[who, reference]]
            return np.average(change, weights=nodes["share"][..., who], axis=-1)

        found = parameters.labelled(nodes, ["risk", "share"])
        found["CACE B vs A in A+B"] = effect(2, 1, [strata.index("A+B")])
        for a in (1, 2):
            contrast = f"{arms[a]} vs control"
            found[f"ITT {contrast}"] = effect(a, 0, slice(None))
            found[f"CACE {contrast}"] = effect(a, 0, takes[:, a])
            for s in np.flatnonzero(takes[:, a]):
                found[f"CACE {contrast} in {strata[s]}"] = effect(a, 0, [s])
        return found

    data = {"people": len(arm), "controls": (arm == 0).sum(), "cells": len(cells)}
    data |= {"arm": arm + 1, "took": took, "y": people["success"], "takes": takes, "cell": cell + 1}
    data |= parameters.priors(Beta=["risk"], Dirichlet=["share"])
    first_that_fits = (takes[:, arm] == took).argmax(axis=0)
    initial, monitors = {"stratum": first_that_fits + 1}, ["risk", "share"]
    return Program("multi_arm.bug", data, initial, monitors, quantities, warm_up=300, draws=3000)


def switching(case: Case) -> Program:
    parameters, y = _Parameters(case), _wide(case, "y")
    (people, visits), offered = y.shape, _wide(case, "arm")[:, 0] == "treatment"
    # The library lists those who never switch first; the paper lists them last.
    wait = np.roll(np.arange(visits + 1), 1)
    seen_class = ((_wide(case, "received") == 0).sum(axis=1) + 1) % (visits + 1)
    names = ["class_mean", "effect", "share"]

    def quantities(nodes: Draws) -> Draws:
        effect, covariance = nodes["effect"], nodes["covariance"]
        itt = effect.copy()
        for c, waited in enumerate(wait):
            itt[..., waited:] -= nodes["share"][..., [c]] * effect[..., : visits - waited]
        found = parameters.labelled(nodes, ["class_mean", "share"])
        found |= _by_visit("CACE treatment vs control", case, effect)
        found |= _by_visit("ITT treatment vs control", case, itt)
        sd = np.sqrt(np.diagonal(covariance, axis1=-2, axis2=-1))
        found |= {f"sigma[{j + 1}]": sd[..., j] for j in range(visits)}
        for j, k in itertools.combinations(range(visits), 2):
            found[f"correlation[{j + 1}, {k + 1}]"] = (
                covariance[..., j, k] / sd[..., j] / sd[..., k]
            )
        return found

    data = {"people": people, "visits": visits, "classes": len(wait), "y": y, "arm": offered + 1}
    data["class"] = np.where(offered, np.nan, seen_class + 1)
    data["wait"] = np.column_stack([wait, np.zeros_like(wait)])
    data["inverse_scale"] = (
        2 * parameters["precision_diagonal"].prior.arguments["beta"] * np.eye(visits)
    )
    data |= parameters.priors(Normal=["class_mean", "effect"], Dirichlet=["share"])
    initial = {
        "class_mean": [y[~offered & (seen_class == c)].mean(axis=0) for c in range(len(wait))],
        "effect": y[offered].mean(axis=0) - y[~offered].mean(axis=0),
        "precision": np.diag(1 / y.var(axis=0)),
    }
    monitors = [*names, "covariance"]
    return Program("switching.bug", data, initial, monitors, quantities, warm_up=200, draws=1500)


def markov(case: Case) -> Program:
    parameters, y = _Parameters(case), _wide(case, "y")
    (people, visits), offered = y.shape, _wide(case, "arm")[:, 0] == "treatment"
    columns = case.options["compliance_covariates"]
    w = _centred(np.column_stack([_wide(case, column)[:, 0] for column in columns]))
    received, controls = _wide(case, "received"), ~offered[:, None]
    others = ["intercept", "gamma_0", "gamma_y", "alpha_0", "compliance_slope"]
    others += ["theta_t", "theta_0", "theta_y", "theta_c", "theta_yc"]
    normals = ["effect", "offer_effect", *others]

    def quantities(nodes: Draws) -> Draws:
        return (
            parameters.labelled(nodes, [*others, "sigma"])
            | _by_visit("CACE treatment vs control", case, nodes["effect"])
            | _by_visit("NACE treatment vs control in never-taker", case, nodes["offer_effect"])
        )

    data = {"people": people, "visits": visits, "covariates": len(columns), "w": w, "y": y}
    data |= {"offered": offered, "complier": np.where(controls, np.nan, received)}
    data |= {"rho": case.options["rho"], "centre": y.mean()}
    data |= parameters.priors(Normal=normals, LogNormal=["sigma"])
    # Controls start with the compliance of the offered person whose outcomes are most like theirs.
    nearest = ((y[:, None] - y[offered]) ** 2).sum(axis=-1).argmin(axis=1)
    initial = {"complier": np.where(controls, received[offered][nearest], np.nan)}
    initial |= {"unseen": y, "sigma": y.std()}
    monitors = [*normals, "sigma"]
    return Program("markov.bug", data, initial, monitors, quantities, warm_up=1000, draws=10_000)


PROGRAMS: dict[str, Callable[[Case], Program]] = {
    "two-arm": two_arm,
    "multi-arm": multi_arm,
    "switching": switching,
    "markov": markov,
}
