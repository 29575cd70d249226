"""Randomisation-based effects without sampling, and populations whose effects are known exactly."""

import numpy as np
import pandas as pd

from cace_pymc.results.design import Design
from cace_pymc.results.draws import label

COLUMNS = {"assigned": "arm", "received": "took", "outcome": "y"}


def quotients(model, draws=4000):
    """Each effect, or the reason for none, by its label less the names of two arms."""
    analysis = model._analysis
    design = Design(analysis, draws, 0)
    arms = " {1} vs {0}".format(*analysis.trial.arms) if len(analysis.trial.arms) == 2 else "\0"
    return {
        label(key).replace(arms, ""): key["uncorrected"] or design.inverted[row].quotient
        for row, key in enumerate(design.keys)
    }


def corrected(model, draws=4000):
    found = quotients(model, draws)
    return {name: each if isinstance(each, str) else each.draws for name, each in found.items()}


def means(model):
    found = corrected(model, 400)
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
