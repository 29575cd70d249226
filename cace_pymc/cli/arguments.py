"""The command's flags. Each model flag is a builder's keyword with hyphens."""

import argparse
from typing import Any

from cace_pymc._version import __version__
from cace_pymc.options.flags import COUNT, MANY, NUMBER, SWITCH, Flag, flags_of
from cace_pymc.options.models import OPTIONS
from cace_pymc.options.power import FLAGS as POWER_FLAGS
from cace_pymc.options.reading import FILE_OPTIONS, ReadingOptions
from cace_pymc.options.roles import ROLES
from cace_pymc.results.report.style import LENGTHS

MODELS = (
    "two-arm",
    "multi-arm",
    "longitudinal",
    "switching",
    "markov",
    "dose",
    "head-to-head",
    "survivors",
)
EXAMPLES = ("odin", "vitamin-a", "three-arm", "target", "cbt")

BUILDER_FLAGS = {
    "columns": flags_of(*ROLES),
    "model": flags_of(*OPTIONS),
    "reading the file": flags_of(ReadingOptions),
}
SAMPLING_FLAGS = {
    "draws": Flag("draws for each chain", COUNT),
    "tune": Flag("warm-up iterations for each chain", COUNT),
    "chains": Flag("chains (default 4)", COUNT),
    "cores": Flag("chains run at once", COUNT),
    "target_accept": Flag("higher takes smaller steps", NUMBER),
    "random_seed": Flag("repeats a run exactly", COUNT),
    "sampler": Flag("nutpie (default), pymc, numpyro or blackjax"),
}
BOOTSTRAP_FLAGS = {
    "draws": Flag("bootstrap draws for each of --chains", COUNT),
    "chains": Flag("multiplies --draws, as in fit (default 4)", COUNT),
    "random_seed": SAMPLING_FLAGS["random_seed"],
}


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def _add(parser: Any, section: str, flags: dict[str, Flag]) -> None:
    group = parser.add_argument_group(section)
    for keyword, (text, settings, _) in flags.items():
        aliases = ["--seed"] if keyword == "random_seed" else []
        required = keyword in ("assigned", "outcome")
        group.add_argument(flag(keyword), *aliases, help=text, required=required, **settings)


def _add_trial(parser: Any) -> None:
    parser.add_argument(
        "file", help="CSV, TSV, Excel, Stata, SPSS, SAS, R or Parquet; give it before the flags"
    )
    parser.add_argument("--model", choices=MODELS, default=MODELS[0], help="default: two-arm")
    for section, flags in BUILDER_FLAGS.items():
        _add(parser, section, flags)


def _sd_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _add_style(parser: Any) -> None:
    group = parser.add_argument_group("the report")
    group.add_argument("--length", choices=LENGTHS, help="short is the paper's part alone")
    group.add_argument("--decimals", type=int, metavar="N", help="for the outcome's units")
    group.add_argument(
        "--p-values", action="store_true", default=None, help="add them to the main table"
    )
    group.add_argument(
        "--standardise-by",
        type=_sd_or_name,
        metavar="SD",
        help="for a standardised effect: pooled, control, a baseline column or a number",
    )
    group.add_argument("--better", choices=("higher", "lower"), help="which outcomes are better")


def _add_output(parser: Any, fits: bool = True, has_intervals: bool = True) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "--format", choices=("text", "csv", "json"), default="text", help="what to print"
    )
    group.add_argument("--csv", metavar="FILE", help="also write the table as CSV")
    group.add_argument("--json", metavar="FILE", help="also write the results as JSON")
    if has_intervals:
        group.add_argument("--prob", default=0.95, help="the intervals' probability", **NUMBER)
    if fits:
        group.add_argument(
            "--report",
            metavar="FILE",
            help="write a report: .html or .docx; or its main table, .tex or .md",
        )
        _add_style(parser)
        group.add_argument("--save", metavar="FILE", help="save the fit as NetCDF")
        group.add_argument(
            "--no-include-data",
            dest="include_data",
            action="store_false",
            help="keep participants, and figures for under five people, out of --save and --report",
        )
        group.add_argument("--quiet", action="store_true", help="show no progress")
        group.add_argument("--strict", action="store_true", help="exit with 3 if diagnostics fail")


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cace-pymc", description="Complier average causal effects for randomised trials."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str) -> argparse.ArgumentParser:
        # No abbreviations, so that a new flag can never change the meaning of an old script.
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    fit = command("fit", "fit a model to a trial's file")
    _add_trial(fit)
    fit.add_argument(
        "--sensitivity",
        nargs="*",
        metavar="OPTION",
        help="add the usual analyses to --report, or those named: exclusion, missing-shift, "
        "threshold, association, survivor-gap",
    )
    estimate = command("estimate", "give the randomisation-based effects at once, with no sampling")
    _add_trial(estimate)
    _add(estimate, "bootstrap", BOOTSTRAP_FLAGS)
    _add_output(estimate, fits=False)
    estimate.add_argument("--strict", action="store_true", help="exit with 3 if diagnostics fail")
    example = command("example", "fit a bundled trial")
    example.add_argument("name", nargs="?", choices=EXAMPLES, default=EXAMPLES[0])
    for fitting in (fit, example):
        _add(fitting, "sampling", SAMPLING_FLAGS)
        _add_output(fitting)
    show = command("show", "show a saved fit")
    show.add_argument("file")
    for viewing in (example, show):
        viewing.add_argument("--robust", help="the view of the effects to show", **SWITCH)
    _add_output(show)
    _add_trial(command("describe", "show how a file is read, and the model, without fitting"))
    for name, text in (
        ("classical", "non-Bayesian estimates"),
        ("bounds", "identification regions"),
    ):
        tabulating = command(name, f"give a trial's {text}")
        _add_trial(tabulating)
        _add_output(tabulating, fits=False)
    sizing = command("power", "give the sample size, the power or the detectable effect")
    _add(sizing, "the protocol; leave out one of --n, --effect and --power", POWER_FLAGS)
    _add_output(sizing, fits=False, has_intervals=False)
    sizing.add_argument("--plot", metavar="FILE", help="draw the curve, as .png, .pdf or .svg")
    _add_plans(command("run", "run an analysis plan"), command("init", "draft a plan for a file"))
    return parser


def _add_plans(run: Any, init: Any) -> None:
    run.add_argument("file", metavar="PLAN", help="a TOML file")
    run.add_argument("--report", metavar="FILE", help="in place of the plan's reports", **MANY)
    run.add_argument("--length", choices=LENGTHS, help="in place of the plan's length")
    run.add_argument("--csv", metavar="FILE", help="also write every effect as CSV")
    for name, text in (
        ("--check", "check the plan and the data, and fit nothing"),
        ("--shuffle", "shuffle outcomes between people, to try the plan before unblinding"),
        ("--quiet", "show no progress"),
        ("--strict", "exit with 3 if any diagnostics fail"),
    ):
        run.add_argument(name, action="store_true", help=text)
    init.add_argument("file", help="the trial's data")
    init.add_argument("--output", default="plan.toml", metavar="PLAN", help="default: plan.toml")
    _add(init, "reading the file", {k: BUILDER_FLAGS["reading the file"][k] for k in FILE_OPTIONS})
