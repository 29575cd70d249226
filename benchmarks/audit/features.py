"""What can differ between trials. Each feature is drawn independently of the others."""

from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

Features = dict[str, str]

ONE_OUTCOME = ("TwoArm", "MultiArm", "Dose", "HeadToHead")
DEATH = ("survivor_gap", "survivor bounds")
"""Options under which survival takes the place of receipt, and `Survivors` that of `TwoArm`."""
SWITCHING = ("Switching", "Switching with stops")

# A level that the builder cannot take becomes the first. The chances allow for that, so that every
# level ends up in a tenth of the trials, except those of "option".
CHANCES: dict[str, dict[str, float]] = {
    "builder": {"TwoArm": 23}
    | dict.fromkeys([*ONE_OUTCOME[1:], "Longitudinal", *SWITCHING, "Markov"], 11),
    "size": {"120": 1, "400": 1, "1500": 1},
    "allocation": {"1:1": 2, "3:1": 1, "1:2": 1},
    "strata": {"none": 2, "same chances": 1, "unequal chances": 1, "small blocks": 1},
    "clusters": {"none": 4, "few unequal": 1, "forty": 1, "households": 1, "centres": 1},
    "weights": {"none": 3, "sampling": 1},
    "compliers": {"75%": 2, "40%": 2, "15%": 1},
    "non-compliance": {"one-sided": 1, "two-sided": 1},
    "outcome": {"continuous": 21, "binary": 14, "ordinal": 25, "rate": 20, "time": 20},
    "shape": {"symmetric": 1, "skewed": 1, "very skewed": 1, "floor": 1, "ceiling": 1},
    "effect": {"constant": 1, "varying": 2, "zero": 1},
    "dropout": {
        "none": 11,
        "by receipt": 12,
        "by covariates": 12,
        "by history": 20,
        "by stratum": 27,
        "shifted": 20,
    },
    "receipt": {"complete": 2, "blank at random": 1, "blank for the lost": 1},
    "option": {
        "none": 0.1,
        "effect_by": 0.9,
        "quantiles": 5.5,
        "exclusion": 3.5,
        "principal_ignorability": 2,
        "therapist": 1.5,
        "cluster_effects": 9,
        "modifiers": 2,
        "exclusion prior": 5,
        "cace_prior": 0.9,
        "auxiliary": 1.7,
        "imputation_id": 4.5,
        "margin": 0.6,
        "competing": 5.5,
        "survivor_gap": 2.4,
        "survivor bounds": 6.5,
    },
    "covariates": {"linear": 1, "curved": 1, "none": 1.5},
}


_BRINGS = {
    "auxiliary": {"dropout": "by history"},
    "imputation_id": {"dropout": "by history", "receipt": "complete"},
    "survivor_gap": {"dropout": "by covariates", "outcome": "continuous"},
    "survivor bounds": {"dropout": "none"},
}
"""What an option is there for. It replaces what was drawn, unless that was fixed."""


def _is(features: Features, **allowed: str | tuple[str, ...]) -> bool:
    return all(
        features[name] in ((own,) if isinstance(own, str) else own) for name, own in allowed.items()
    )


def _not(features: Features, **barred: str | tuple[str, ...]) -> bool:
    return not any(_is(features, **{name: own}) for name, own in barred.items())


_NEEDS: dict[tuple[str, str | None], Callable[[Features], bool]] = {
    ("clusters", None): lambda f: _not(f, builder="Markov"),
    ("non-compliance", None): lambda f: _not(f, builder=("MultiArm", "Dose", "Markov")),
    ("outcome", "binary"): lambda f: _not(f, builder="Markov"),
    ("outcome", "ordinal"): lambda f: _is(f, builder=ONE_OUTCOME) and _not(f, builder="Dose"),
    ("outcome", "rate"): lambda f: _is(f, builder=ONE_OUTCOME),
    ("outcome", "time"): lambda f: _is(f, builder=ONE_OUTCOME),
    ("dropout", "by history"): lambda f: _not(f, outcome=("rate", "time")),
    ("dropout", "by stratum"): lambda f: _is(f, builder=("TwoArm", "HeadToHead", "Longitudinal")),
    ("dropout", "shifted"): lambda f: _is(f, outcome=("continuous", "rate")),
    ("option", "effect_by"): lambda f: _not(f, builder=("MultiArm", "Markov")),
    ("option", "quantiles"): lambda f: (
        _is(f, builder=ONE_OUTCOME, outcome="continuous") and _not(f, dropout="shifted")
    ),
    ("option", "exclusion"): lambda f: _is(
        f, builder=(*ONE_OUTCOME[:3], "Longitudinal"), outcome="continuous"
    ),
    ("option", "auxiliary"): lambda f: (
        _is(f, builder=ONE_OUTCOME) and _not(f, outcome=("rate", "time"))
    ),
    ("option", "imputation_id"): lambda f: _is(f, builder=ONE_OUTCOME, outcome="continuous"),
    ("option", "exclusion prior"): lambda f: _is(f, builder=ONE_OUTCOME[:3], outcome="continuous"),
    ("option", "modifiers"): lambda f: (
        _is(f, builder=(*ONE_OUTCOME, "Longitudinal")) and _not(f, outcome=("ordinal", "time"))
    ),
    ("option", "competing"): lambda f: _is(f, outcome="time"),
    ("option", "survivor_gap"): lambda f: _is(f, builder="TwoArm"),
    ("option", "survivor bounds"): lambda f: _is(
        f, builder="TwoArm", outcome=("continuous", "binary")
    ),
    ("option", "cace_prior"): lambda f: _not(f, outcome="ordinal"),
    ("option", "principal_ignorability"): lambda f: (
        _is(f, builder=ONE_OUTCOME[:2]) and _not(f, dropout="by stratum")
    ),
    ("option", "therapist"): lambda f: _is(f, builder=ONE_OUTCOME[:3]),
    ("option", "cluster_effects"): lambda f: _is(f, builder=ONE_OUTCOME, clusters="centres"),
    ("covariates", "none"): lambda f: _not(
        f, dropout="by covariates", option=("principal_ignorability", "modifiers")
    ),
}


def _is_possible(name: str, level: str, earlier: Features) -> bool:
    need = _NEEDS.get((name, level)) or _NEEDS.get((name, None))
    return need is None or need(earlier)


def drawn(rng: np.random.Generator, fixed: Features | None = None) -> Features:
    found: Features = {}
    for name, chances in CHANCES.items():
        levels, weights = list(chances), np.array(list(chances.values()))
        level = (fixed or {}).get(name, levels[rng.choice(len(levels), p=weights / weights.sum())])
        found[name] = level if _is_possible(name, level, found) else levels[0]
        brought = _BRINGS.get(found[name], {})
        is_free = all((fixed or {}).get(other, own) == own for other, own in brought.items())
        found |= brought if is_free else {name: levels[0]}
    return found


def kinds() -> Iterator[Features]:
    """Every builder, with every outcome and every way to lose records that it takes."""
    names = "builder", "outcome", "dropout", "receipt"
    for levels in product(*(CHANCES[name] for name in names)):
        kind = dict(zip(names, levels, strict=True))
        if drawn(np.random.default_rng(0), kind).items() >= kind.items():
            yield kind
