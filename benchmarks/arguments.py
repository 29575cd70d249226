"""The options of `python -m benchmarks`."""

import argparse
import json
import shutil
from pathlib import Path
from typing import Any

from benchmarks.trials import MODELS

PARTS = ("agreement", "throughput", "new-process", "refit", "first-fit", "cli", "scaling")
_SAVED = {"hardware", "versions", "quick", "jags_length", "models"}
_USUAL_JOBS2 = Path(__file__).resolve().parents[2] / "shared" / "reference" / "jobs2.csv"


def _saved_run(path: Path, parser: argparse.ArgumentParser) -> dict[str, Any]:
    try:
        saved = json.loads(path.read_text())
    except ValueError:
        saved = None
    if not (isinstance(saved, dict) and saved.keys() >= _SAVED):
        parser.error(f"{path} is not a run of these benchmarks. Make one with --json.")
    return saved


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description="Check that cace-pymc and JAGS agree, then time them against the targets.",
    )
    add = parser.add_argument
    add("--parts", nargs="+", choices=PARTS, default=PARTS, help="default: all")
    add("--models", nargs="+", choices=MODELS, default=MODELS, help="default: all")
    add("--repeats", type=int, default=3, help="runs behind each median (default: 3)")
    add("--quick", action="store_true", help="one short run of everything, to see that it works")
    add("--jags-length", type=float, default=1.0, metavar="X", help="multiply JAGS's draws by X")
    add("--full-largest", action="store_true", help="fit the largest trial at default settings")
    add("--jobs2", type=Path, metavar="CSV", help="JOBS II; without it, a simulated stand-in")
    add("--stan", action="store_true", help="also sample JOBS II and Becque with rstan")
    add("--json", type=Path, metavar="PATH", help="save the measurements")
    jags = parser.add_mutually_exclusive_group().add_argument
    jags("--no-jags", action="store_true", help="measure cace-pymc alone")
    jags(
        "--reuse",
        type=Path,
        metavar="PATH",
        help="take JAGS's results from a saved run, and show that run's figures alongside",
    )

    options = parser.parse_args()
    if options.repeats < 1 or not options.jags_length > 0:
        parser.error("--repeats and --jags-length must be positive.")
    for path in (options.jobs2, options.reuse):
        if path and not path.is_file():
            parser.error(f"There is no file {path}.")
    if options.json and not options.json.parent.is_dir():
        parser.error(f"There is no folder {options.json.parent}.")
    options.samples = not {"agreement", "throughput", "new-process"}.isdisjoint(options.parts)
    options.runs_jags = options.samples and not (options.no_jags or options.reuse)
    if options.runs_jags and not shutil.which("jags"):
        parser.error("JAGS is not on the PATH. Install it, or add --no-jags.")
    if options.stan and not shutil.which("Rscript"):
        parser.error("--stan needs R and its package rstan.")
    if options.jobs2 is None and _USUAL_JOBS2.is_file():
        options.jobs2 = _USUAL_JOBS2
    options.earlier = _saved_run(options.reuse, parser) if options.reuse else None
    if options.earlier and options.earlier["quick"] != options.quick:
        parser.error(
            "--reuse needs a run that was made with --quick if this one is, and not otherwise."
        )
    options.seeds = range(1, 2 if options.quick else options.repeats + 1)
    return options
