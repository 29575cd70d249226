"""Who shares a cluster and a randomisation stratum, and who gets each arm."""

from typing import NamedTuple

import numpy as np

from benchmarks.audit.features import Features

LEVELS_OF_STRATA = np.array([-1.2, 0.0, 1.2])
_BLOCKS = {"1:1": (1, 1), "3:1": (1, 3), "1:2": (2, 1)}
_FEW, _MANY, _SD_OF_LOG_SIZE = (12, 20), 40, 0.8


class Allocation(NamedTuple):
    arm: np.ndarray
    cluster: np.ndarray
    stratum: np.ndarray


def arms_of(features: Features) -> int:
    return 3 if features["builder"] == "MultiArm" else 2


def _clusters(kind: str, members: int, scale: int, rng: np.random.Generator) -> np.ndarray:
    """A cluster for each member, numbered from 0 with none empty."""
    if kind == "none":
        return np.arange(members)
    if kind == "households":
        return np.repeat(np.arange(members), rng.integers(1, 4, members))[:members]
    count = scale * (_MANY if kind == "forty" else rng.integers(*_FEW))
    sizes = rng.lognormal(0, 0.1 if kind == "forty" else _SD_OF_LOG_SIZE, count)
    return np.unique(rng.choice(count, members, p=sizes / sizes.sum()), return_inverse=True)[1]


def _randomised(features: Features, units: int, rng: np.random.Generator) -> tuple[np.ndarray, ...]:
    """Each unit's arm and stratum."""
    controls, offered = _BLOCKS[features["allocation"]]
    arms, kind = arms_of(features), features["strata"]
    block = np.repeat(np.arange(arms), [controls, *[offered] * (arms - 1)])
    stratum = np.zeros(units, dtype=int)
    if kind == "small blocks":
        stratum = np.minimum(np.arange(units) // len(block), units // len(block) - 1)
    elif kind != "none":
        stratum = np.arange(units) % len(LEVELS_OF_STRATA)
    arm = np.empty(units, dtype=int)
    order = np.lexsort((rng.random(units), stratum))
    for label, members in enumerate(np.split(order, np.bincount(stratum).cumsum()[:-1])):
        own = block
        if kind == "unequal chances":
            own = np.append(block, [[0], [], range(1, arms)][label]).astype(int)
        every_arm_first = own[np.argsort([list(own[:k]).count(a) for k, a in enumerate(own)])]
        arm[members] = np.resize(every_arm_first, len(members))
    return arm, stratum


def allocated(features: Features, people: int, scale: int, rng: np.random.Generator) -> Allocation:
    """`scale` multiplies the number of clusters, for a very large trial."""
    if features["clusters"] != "centres":
        cluster = _clusters(features["clusters"], people, scale, rng)
        arm, stratum = _randomised(features, cluster.max() + 1, rng)
        return Allocation(arm[cluster], cluster, stratum[cluster])
    arm, stratum = _randomised(features, people, rng)
    together = stratum if features["strata"] == "small blocks" else np.arange(people)
    return Allocation(arm, _clusters("centres", together.max() + 1, scale, rng)[together], stratum)
