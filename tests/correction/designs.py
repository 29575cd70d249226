"""Randomisation-based effects without sampling, and populations whose effects are known exactly."""

import numpy as np
import pandas as pd

from cace_pymc.results import views
from cace_pymc.results.draws import label

COLUMNS = {"assigned": "arm", "received": "took", "outcome": "y"}


def corrected(model, draws=4000, theta=None):
    """Each effect's draws, or the reason for none, by its label less the names of two arms."""
    analysis = model._analysis
    theta = np.tile(analysis.likelihood.layout.start if theta is None else theta, (draws, 1))
    effects = analysis.quantities(theta[:1]).estimand
    found = views.correct(analysis, effects, theta, 0).reported
    arms = " {1} vs {0}".format(*analysis.trial.arms) if len(analysis.trial.arms) == 2 else "\0"
    return {label(e.key).replace(arms, ""): each for e, each in zip(effects, found, strict=True)}


def means(model, **options):
    found = corrected(model, 400, **options)
    return {name: each if isinstance(each, str) else each.mean() for name, each in found.items()}


def population(cells, size=1e11):
    """Frequencies so large that no noise is left. Each cell is (arm, took, share, mean, seen).

    Outcomes are 0 or 1, in proportions that give the mean.
    """
    rows = [
        (arm, took, y, round(size * share * part))
        for arm, took, share, mean, seen in cells
        for y, part in ((1, seen * mean), (0, seen * (1 - mean)), (np.nan, 1 - seen))
    ]
    return pd.DataFrame(rows, columns=["arm", "took", "y", "n"]).query("n > 0").assign(w=1.0)


def skewed(n=600, seed=0):
    """Two-sided, with a skewed outcome, a predictive covariate and a true CACE of 1."""
    rng = np.random.default_rng(seed)
    arm, kind, x = np.arange(n) % 2, rng.choice(3, n, p=[0.25, 0.6, 0.15]), rng.normal(size=n)
    took = np.choose(kind, [0, arm, 1])
    y = rng.gamma(1, 1 + 0.5 * kind) + took + 2 * x
    return pd.DataFrame({"arm": arm, "took": took, "y": y, "x": x, "kind": kind})
