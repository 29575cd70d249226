"""The flexible family's own CACE, checks and time on real trials, beside the normal family's."""

import argparse
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import cace_pymc as cace
from benchmarks.scoreboard import USUAL

_ADJUSTED = {
    ("jobs2.csv", "depress2"): ["depress1", "econ_hard", "sex", "age"],
    ("job_corps.csv", "earny4"): ["female", "age", "educ", "mwearn"],
    ("wellness.csv", "spend"): ["spend0"],
}


def cases(scoreboard: Path) -> Iterator[tuple[str, Any, dict[str, Any], Any]]:
    """A name, the data, the roles, and any reference CACE with its SE."""
    odin = {"assigned": "arm", "received": "attended", "outcome": "bdi6"}
    yield "ODIN, adjusted", cace.datasets.odin(), odin | {"covariates": ["bdi0", "centre"]}, None
    for row in pd.read_csv(scoreboard).to_dict("records"):
        roles = {name: v for name, v in row.items() if isinstance(v, str) and name != "file"}
        data, name = pd.read_csv(scoreboard.parent / row["file"]), f"{row['file']} {row['outcome']}"
        if "weights" in roles or data[row["outcome"]].nunique() == 2:
            continue
        yield f"{name}, {row['received']}", data, roles, (row["cace"], row["cace_se"])
        if covariates := _ADJUSTED.get((row["file"], row["outcome"])):
            yield (
                f"{name}, adjusted",
                data,
                roles | {"covariates": covariates, "impute": True},
                None,
            )


def timed(data: Any, roles: dict[str, Any], family: str) -> tuple[cace.Fit, float]:
    model = cace.TwoArm(data, **roles, family=family, robust=False)
    model.fit(draws=10, tune=10, random_seed=0, progressbar=False)
    started = time.perf_counter()
    return model.fit(random_seed=0, progressbar=False), time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.flexible", description=__doc__)
    parser.add_argument("scoreboard", nargs="?", type=Path, default=USUAL)
    scoreboard = parser.parse_args().scoreboard
    if not scoreboard.is_file():
        parser.error(f"There is no file {scoreboard}; give the scoreboard's path.")
    warnings.simplefilter("ignore", cace.DiagnosticsWarning)
    warnings.simplefilter("ignore", cace.DataWarning)
    print("| case | gap in SEs | sd / SE | flagged | seconds | over normal | verdict |")
    print("|---" * 7 + "|")
    for name, data, roles, reference in cases(scoreboard):
        (fit, seconds), (_, usual) = (timed(data, roles, own) for own in ("flexible", "normal"))
        value, se = reference or fit.effects(robust=True).iloc[0][["mean", "sd"]]
        mean, sd = fit.effects().iloc[0][["mean", "sd"]]
        cells = [f"{(mean - value) / se:+.2f}", f"{sd / se:.2f}", fit.checks()["flagged"].sum()]
        cells += [f"{seconds:.1f}", f"{seconds / usual:.1f}", fit.diagnostics().verdict]
        print(f"| {' | '.join(map(str, [name, *cells]))} |", flush=True)


if __name__ == "__main__":
    main()
