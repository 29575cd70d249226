"""Ordinary trials that are hard to fit quickly: many visits, households and Markov's defaults."""

import numpy as np

import cace_pymc as cace
from benchmarks.trials import Case


def diary(builder: str, visits: int, people: int = 300, missed: float = 0.15) -> Case:
    """Visits are missed at random, so almost everyone has a pattern of their own."""
    effects, rng = np.linspace(1, 0.3, visits), np.random.default_rng(2)
    frame = cace.simulate.longitudinal(people, effects=effects, random_seed=1)
    options = frame.attrs["columns"]
    if builder == "Switching":
        # The control arm's compliers start at any visit, or never.
        start = rng.integers(2, visits + 2, people + 1)[frame["id"]]
        lag = (frame["visit"] - start).where(frame["arm"].eq("control"), -1)
        has_started = frame["true_stratum"].eq("complier") & (lag >= 0)
        frame["received"] = frame["received"].mask(has_started, 1)
        frame["y"] += has_started * effects[lag.clip(lower=0)]
    frame["y"] = frame["y"].mask(rng.random(len(frame)) < missed)
    return Case(f"{builder}, {people} people, {visits} visits", builder, frame, options)


def households(family: str = "normal", people: int = 6000) -> Case:
    """Of one to four people, who are randomised together and comply one by one."""
    rng = np.random.default_rng(1)
    frame = cace.simulate.two_arm(
        4 * people,
        family=family,
        always_taker_share=0.15,
        slope=0.5,
        uptake_slope=0.5,
        clusters=people,
        cluster_sd=0.5,
        cluster_uptake_sd=0.7,
        random_seed=1,
    )
    options = frame.attrs["columns"] | {"covariates": ["x", "age"]}
    sizes = rng.choice([1, 2, 3, 4], people + 1, p=[0.48, 0.33, 0.14, 0.05])
    frame = frame[frame.groupby("cluster").cumcount() < sizes[frame["cluster"]]].head(people)
    frame = frame.assign(age=rng.normal(size=people))
    return Case(f"{people:,} people in households, {family}", "TwoArm", frame, options)


def repeated_in_clusters(is_clustered: bool) -> Case:
    frame = cace.simulate.longitudinal(900, dropout=0.1, random_seed=1)
    options = frame.attrs["columns"] | ({"cluster": "site"} if is_clustered else {})
    order = frame.drop_duplicates("id").sort_values("arm", kind="stable")["id"]
    frame["site"] = frame["id"].map(dict(zip(order, np.arange(900) // 3, strict=True)))
    frame["y"] += 0.4 * np.random.default_rng(2).normal(size=300)[frame["site"]]
    title = "Longitudinal, 900 people" + " in 300 clusters" * is_clustered
    return Case(title, "Longitudinal", frame, options)


def therapy() -> Case:
    """With a threshold of sessions and missing outcomes, so that every usual sweep applies."""
    frame = cace.simulate.dose(500, sessions=8, slope=0.5, follow_up=0.8, random_seed=1)
    options = {"assigned": "arm", "received": "received", "outcome": "y", "covariates": ["x"]}
    return Case("a therapy trial of 500", "TwoArm", frame, options | {"threshold": 4})


def markov(people: int, visits: int = 3) -> Case:
    frame = cace.simulate.markov(people, visits=visits, random_seed=1)
    return Case(
        f"Markov, {people} people, {visits} visits", "Markov", frame, frame.attrs["columns"]
    )
