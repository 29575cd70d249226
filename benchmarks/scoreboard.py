"""Fit each analysis in a scoreboard of real trials, and print ours beside its reference figures.

The scoreboard is a CSV file with the columns file, assigned, received, outcome, weights,
randomised_within, cluster, cace, cace_se, itt and itt_se. The trials' files lie beside it.
"""

import argparse
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import cace_pymc as cace

MOST_GAP_IN_SES, MOST_SD_ERROR = 0.25, 0.15
_ROLES = ("assigned", "received", "outcome", "weights", "randomised_within", "cluster")
USUAL = Path(__file__).resolve().parents[2] / "shared" / "reference" / "scoreboard.csv"


def variants(outcome: pd.Series) -> Iterator[dict[str, str]]:
    """Every family and variance option, other than the default, that the outcome allows."""
    values = outcome.dropna()
    if values.nunique() == 2:
        yield {"family": "normal"}
        return
    yield {"family": "flexible"}
    yield {"family": "student"}
    yield {"variance": "by_stratum"}
    yield {"family": "student", "variance": "by_stratum"}
    if (values >= 0).all() and (values % 1 == 0).all():
        yield {"family": "poisson"}
        yield {"family": "negative_binomial"}


def compare(row: dict[str, Any], fit: cace.Fit) -> tuple[list[str], bool]:
    """The cells of one line, and whether both effects are within the limits."""
    cells, agrees = [], True
    for estimand in ("CACE", "ITT"):
        ours, own = (
            table[table["estimand"] == estimand].iloc[0]
            for table in (fit.effects(), fit.effects(robust=False))
        )
        value, se = row[estimand.lower()], row[f"{estimand.lower()}_se"]
        gap, ratio = (ours["mean"] - value) / se, ours["sd"] / se
        agrees &= abs(gap) <= MOST_GAP_IN_SES and abs(ratio - 1) <= MOST_SD_ERROR
        cells += [f"{value:.4g} ({se:.3g})", f"{ours['mean']:.4g} ({ours['sd']:.3g})"]
        cells += [f"{gap:+.2f}", f"{ratio:.2f}", f"{own['mean']:.4g} ({own['sd']:.3g})"]
    return cells, agrees


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scoreboard", description=__doc__)
    parser.add_argument("scoreboard", nargs="?", type=Path, default=USUAL)
    parser.add_argument("--variants", action="store_true", help="the other families and variances")
    options = parser.parse_args()
    if not options.scoreboard.is_file():
        parser.error(f"There is no file {options.scoreboard}; give the scoreboard's path.")
    warnings.simplefilter("ignore", cace.DiagnosticsWarning)
    warnings.simplefilter("ignore", cace.DataWarning)

    parts = ("reference", "ours", "gap in SEs", "sd / SE", "model-based")
    names = ["analysis", *(f"{e} {part}" for e in ("CACE", "ITT") for part in parts), "result"]
    print(f"| {' | '.join(names)} |\n{'|---' * len(names)}|")
    missed = 0
    for row in pd.read_csv(options.scoreboard).to_dict("records"):
        roles = {role: row[role] for role in _ROLES if isinstance(row[role], str)}
        data = pd.read_csv(options.scoreboard.parent / row["file"])
        for variant in variants(data[row["outcome"]]) if options.variants else [{}]:
            fit = cace.TwoArm(data, **roles, **variant).fit(random_seed=0, progressbar=False)
            cells, agrees = compare(row, fit)
            missed += not agrees and fit.diagnostics().converged
            name = " ".join([row["file"], *list(roles.values())[1:], *variant.values()])
            result = f"{'Agrees' if agrees else 'MISSES'}. {fit.diagnostics().verdict}"
            print(f"| {' | '.join([name, *cells, result])} |", flush=True)
    print(f"\n{missed} converged fits are outside the limits.")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
