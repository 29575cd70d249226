"""The command's flags. Each model flag is a builder's keyword with hyphens."""

import argparse
from typing import Any

from cace_pymc import __version__

MODELS = ("two-arm", "multi-arm", "longitudinal", "switching", "markov")
EXAMPLES = ("odin", "vitamin-a", "three-arm", "target", "cbt")

_MANY: dict[str, Any] = {"nargs": "+", "action": "extend"}
_NUMBER: dict[str, Any] = {"type": float, "metavar": "X"}
_COUNT: dict[str, Any] = {"type": int, "metavar": "N"}
_COLUMN: dict[str, Any] = {"metavar": "COLUMN"}
_COLUMNS = _COLUMN | _MANY
_PAIRS = _MANY | {"metavar": "COLUMN=VALUE"}
_SWITCH: dict[str, Any] = {"action": argparse.BooleanOptionalAction}


def _exclusion(text: str) -> bool | float | str:
    words: dict[str, bool | str] = {"true": True, "false": False, "equal": "equal"}
    try:
        return words[text.lower()] if text.lower() in words else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError("give true, false, equal or a number") from None


# Section -> builder keyword -> (help, argparse settings).
BUILDER_FLAGS: dict[str, dict[str, tuple[str, dict[str, Any]]]] = {
    "columns": {
        "assigned": ("the randomised arm, or a 0/1 column for each arm", _COLUMNS),
        "received": ("treatment receipt; one column a visit in wide data", _COLUMNS),
        "outcome": ("the outcome; one column a visit in wide data", _COLUMNS),
        "control": ("the control arm's label", {"metavar": "LABEL"}),
        "covariates": ("baseline columns, or one quoted formula", _COLUMNS),
        "compliance_covariates": (
            "by default the same; give none for none",
            _COLUMNS | {"nargs": "*"},
        ),
        "counts": ("frequencies, if a row stands for several people", _COLUMN),
        "cluster": ("clusters or centres, given random intercepts", _COLUMN),
        "weights": ("sampling weights", _COLUMN),
        "randomised_within": ("randomisation strata", _COLUMNS),
        "effect_by": ("a separate effect for each value (two-arm)", _COLUMN),
        "id": ("the participant, in long data", _COLUMN),
        "time": ("the visit, in long data", _COLUMN),
        "visit": ("the one visit of long data to analyse", {"metavar": "LABEL"}),
        "treated_at": ("day or date of treatment; blank is never (switching)", _COLUMN),
        "day": ("actual day or date of each visit (switching)", _COLUMNS),
    },
    "model": {
        "robust": ("randomisation-based effects (the default, unless priors are given)", _SWITCH),
        "family": ("auto, normal, bernoulli, student, poisson or negative_binomial", {}),
        "exclusion": (
            "the offer's effect on non-compliers: true (none), false, equal or a number",
            {"type": _exclusion},
        ),
        "missing": ("the missing-outcome assumption", {"choices": ("mar", "latent")}),
        "variance": ("the residual variance", {"choices": ("common", "by_stratum")}),
        "absent": ("strata assumed empty (multi-arm)", _MANY | {"metavar": "STRATUM"}),
        "strata": (
            "a JSON file of {stratum: {arm: treatment taken}} (multi-arm)",
            {"metavar": "FILE"},
        ),
        "clock": (
            "how time since treatment is counted (switching)",
            {"choices": ("visits", "days")},
        ),
        "onset": ("the effect at day 0 (switching)", {"choices": ("gradual", "immediate")}),
        "schedule": ("the scheduled day of each visit (switching)", _MANY | _NUMBER),
        "control_effect_ratio": ("the effect in controls who switch, as a multiple", _NUMBER),
        "rho": ("correlation of the potential outcomes (markov)", _NUMBER),
        "priors": (
            "'paper', or entries such as 'effect=Normal(0, 5)'",
            _MANY | {"metavar": "PRIOR"},
        ),
        "prior_strength": ("lambda in the paper's priors (multi-arm)", _NUMBER),
        "wishart_scale": ("the Wishart matrix's diagonal in the paper's priors", _NUMBER),
    },
    "reading the file": {
        "event": ("the value of a binary outcome that is the event", {"metavar": "LABEL"}),
        "treated_values": ("the values of receipt that mean treated", _MANY | {"metavar": "LABEL"}),
        "missing_codes": (
            "values that mean missing, as -99 or age=99",
            _MANY | {"nargs": "*", "metavar": "CODE"},
        ),
        "impute": ("mean-impute missing covariates, with an indicator", _SWITCH),
        "sheet": ("a workbook's sheet or an R data frame, by name or by position from 0", {}),
        "columns": ("names for a file with no header", _MANY | {"metavar": "NAME"}),
        "subset": ("the rows to keep, as PARAMCD=BDI; repeat a column for several values", _PAIRS),
        "baseline": ("the visit whose outcome becomes a covariate", {"metavar": "LABEL"}),
        "blank_means": ("what a blank means in a column, as took=no or took=missing", _PAIRS),
        "encoding": ("the text encoding, such as cp1250", {}),
        "decimal": ("the decimal mark, '.' or ','", {"choices": (".", ","), "metavar": "MARK"}),
        "dayfirst": ("whether 01/02/2024 is 1 February", _SWITCH),
        "randomised_at": ("the date of randomisation", _COLUMN),
        "visits": ("the visits in order, or labels for wide data", _MANY | {"metavar": "LABEL"}),
    },
}
SAMPLING_FLAGS: dict[str, tuple[str, dict[str, Any]]] = {
    "draws": ("draws for each chain", _COUNT),
    "tune": ("warm-up iterations for each chain", _COUNT),
    "chains": ("chains (default 4)", _COUNT),
    "cores": ("chains run at once", _COUNT),
    "target_accept": ("higher takes smaller steps", _NUMBER),
    "random_seed": ("repeats a run exactly", _COUNT),
    "sampler": ("nutpie (default), pymc, numpyro or blackjax", {}),
}


def flag(keyword: str) -> str:
    return "--" + keyword.replace("_", "-")


def _add(parser: Any, section: str, flags: dict[str, tuple[str, dict[str, Any]]]) -> None:
    group = parser.add_argument_group(section)
    for keyword, (text, settings) in flags.items():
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


def _add_output(parser: Any, fits: bool = True) -> None:
    group = parser.add_argument_group("output")
    group.add_argument(
        "--format", choices=("text", "csv", "json"), default="text", help="what to print"
    )
    group.add_argument("--csv", metavar="FILE", help="also write the table as CSV")
    group.add_argument("--json", metavar="FILE", help="also write the results as JSON")
    group.add_argument("--prob", default=0.95, help="the intervals' probability", **_NUMBER)
    if fits:
        group.add_argument("--report", metavar="FILE", help="write an HTML report")
        group.add_argument("--save", metavar="FILE", help="save the fit as NetCDF")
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
    example = command("example", "fit a bundled trial")
    example.add_argument("name", nargs="?", choices=EXAMPLES, default=EXAMPLES[0])
    for fitting in (fit, example):
        _add(fitting, "sampling", SAMPLING_FLAGS)
        _add_output(fitting)
    show = command("show", "show a saved fit")
    show.add_argument("file")
    for viewing in (example, show):
        viewing.add_argument("--robust", help="the view of the effects to show", **_SWITCH)
    _add_output(show)
    _add_trial(command("describe", "show how a file is read, and the model, without fitting"))
    for name, text in (
        ("classical", "non-Bayesian estimates"),
        ("bounds", "identification regions"),
    ):
        tabulating = command(name, f"give a trial's {text}")
        _add_trial(tabulating)
        _add_output(tabulating, fits=False)
    return parser
