"""Coverage and bias over many scored trials."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.audit.features import CHANCES
from benchmarks.audit.scoring import Scored

LEAST_COVERAGE, LEVEL = 0.92, 0.05


def by_trial(results: Sequence[Scored]) -> pd.DataFrame:
    """`main` is whether the main CACE is covered, and `all` the share of its effects that are."""
    return pd.DataFrame(
        own.features
        | {
            "main": float(own.effects.query("is_main")["covers"].iloc[0]),
            "all": own.effects["covers"].mean(),
            "width_ratio": own.width_ratio,
        }
        for own in results
        if not own.refusal
    )


def by_levels(trials: pd.DataFrame, together: int) -> pd.DataFrame:
    """Each level, or pair of levels, with the p-value of a coverage of 0.92, by Bonferroni."""
    rows = []
    for names in combinations(CHANCES, together):
        for levels, own in trials.groupby(list(names)):
            label = "; ".join(f"{name}: {level}" for name, level in zip(names, levels, strict=True))
            rows.append((label, len(own), own["main"].mean(), own["all"].mean()))
    found = pd.DataFrame(rows, columns=["features", "trials", "main", "all"])
    # A share of correlated intervals varies less than one interval does, so this suits both.
    covered = (found[["main", "all"]].min(axis=1) * found["trials"]).round()
    p_value = stats.binom.cdf(covered, found["trials"], LEAST_COVERAGE)
    return found.assign(p_value=np.minimum(p_value * len(found), 1))


def by_effect(results: Sequence[Scored]) -> pd.DataFrame:
    effects = pd.concat([own.effects for own in results if len(own.effects)])
    effects["is_bounded"] = np.isfinite(effects["upper"] - effects["lower"])
    return (
        effects.groupby(["estimand", "scale"])
        .agg(
            intervals=("covers", "size"),
            coverage=("covers", "mean"),
            bounded=("is_bounded", "mean"),
        )
        .reset_index()
    )


def refusals(results: Sequence[Scored]) -> pd.DataFrame:
    reasons = pd.Series([own.refusal for own in results if own.refusal], dtype=str)
    alike = reasons.str.replace(r"\d+|'[^']*'", "_", regex=True).str[:90]
    return alike.value_counts().rename_axis("reason").reset_index(name="trials")


def biases(results: Sequence[Scored]) -> pd.DataFrame:
    """For each very large trial, its effect that lies the most sds from the truth."""
    rows = []
    for own in results:
        effects = own.effects.query("0 < sd < inf") if len(own.effects) else own.effects
        if len(effects):
            z = (effects["median"] - effects["truth"]) / effects["sd"]
            worst = effects.loc[z.abs().idxmax(), ["estimand", "scale", "truth", "median", "sd"]]
            levels = (level for level in own.features.values() if level != "none")
            rows.append({"trial": ", ".join(levels), **worst, "z": z[worst.name], "tests": len(z)})
    found = pd.DataFrame(rows)
    p_value = 2 * stats.norm.sf(found["z"].abs()) * found.pop("tests").sum()
    return found.assign(p_value=np.minimum(p_value, 1)).sort_values(
        "z", key=np.abs, ascending=False
    )
