"""The subcommands. Each returns whether its results passed their diagnostics."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc import _compat
from cace_pymc.builders import usual_sweeps
from cace_pymc.builders.base import Builder, specification_of
from cace_pymc.builders.registry import read_fit
from cace_pymc.cli import examples, models
from cace_pymc.cli.advice import in_flags
from cace_pymc.cli.arguments import BOOTSTRAP_FLAGS, POWER_FLAGS, SAMPLING_FLAGS, flag
from cace_pymc.errors import check_prob
from cace_pymc.results.account import records
from cace_pymc.results.document import Block, as_text, table
from cace_pymc.results.estimate import Estimate, estimate_blocks
from cace_pymc.results.fit import Fit, in_view, record_of
from cace_pymc.results.priors.combination import DATA_ALONE
from cace_pymc.results.record import Record
from cace_pymc.results.report import display, formats
from cace_pymc.results.report.style import OF_AN_OUTCOME, style_for
from cace_pymc.results.storage.files import writable, write_text
from cace_pymc.results.tables.estimates import basis_of, view_of
from cace_pymc.results.tables.further import MODIFIERS
from cace_pymc.studies import power as sizing


def fit(arguments: Namespace) -> bool:
    _check_outputs(arguments)
    return _fit(models.from_flags(arguments), arguments)


def estimate(arguments: Namespace) -> bool:
    _check_outputs(arguments)
    given = {k: v for k in BOOTSTRAP_FLAGS if (v := getattr(arguments, k)) is not None}
    result = specification_of(models.from_flags(arguments)).estimate(**given)
    tables = {"identification": result.identification()}
    return _present(result, arguments, partial(estimate_blocks, result), tables, {})


def example(arguments: Namespace) -> bool:
    _check_outputs(arguments)
    about, model = examples.example(arguments.name)
    print(about, file=sys.stdout if arguments.format == "text" else sys.stderr, flush=True)
    return _fit(model, arguments)


def show(arguments: Namespace) -> bool:
    _check_outputs(arguments)
    return _present_fit(read_fit(arguments.file), arguments)


def describe(arguments: Namespace) -> bool:
    print(models.from_flags(arguments))
    return True


def classical(arguments: Namespace) -> bool:
    _check_outputs(arguments)
    return _tabulate(models.from_flags(arguments).classical(arguments.prob), arguments)


def bounds(arguments: Namespace) -> bool:
    _check_outputs(arguments)
    return _tabulate(models.from_flags(arguments).bounds(arguments.prob), arguments)


def power(arguments: Namespace) -> bool:
    _check_outputs(arguments)
    found = sizing.power(**{k: v for k in POWER_FLAGS if (v := getattr(arguments, k)) is not None})
    formula = found.attrs["formula"]
    blocks = [table(found), *(Block("text", line) for line in formula)]

    def draw(path: str) -> None:
        from cace_pymc.results.plots.style import offscreen

        with offscreen():
            found.plot_curve().figure.savefig(Path(path).expanduser(), dpi=200)

    _emit(arguments, blocks, found, {"power": _rows(found), "formula": formula}, {"plot": draw})
    return True


def _check_outputs(arguments: Namespace) -> None:
    """Before any work, so that a long fit is not lost and no input is overwritten."""
    check_prob(getattr(arguments, "prob", 0.95))
    given = [getattr(arguments, name, None) for name in ("file", "strata")]
    inputs, outputs = [Path(path).expanduser() for path in given if path], set()
    inputs += [path.with_suffix(".sas7bcat") for path in inputs[:1] if path.name]
    for name in ("csv", "json", "report", "save", "plot"):
        if path := getattr(arguments, name, None):
            if (target := writable(path, inputs)) in outputs:
                raise ValueError(f"{flag(name)} would overwrite {path}; choose another name.")
            outputs.add(target)
    report = getattr(arguments, "report", None)
    if report:
        formats.require_writer(report)
    if not getattr(arguments, "include_data", True) and not (report or arguments.save):
        raise ValueError("--no-include-data acts on --save and --report. Give one of them.")
    if (style := _style(arguments)) and not report:
        raise ValueError(f"{flag(next(iter(style)))} acts on the report. Give --report.")
    is_whole = report and not formats.holds_only_the_table(report)
    if getattr(arguments, "sensitivity", None) is not None and not is_whole:
        raise ValueError("--sensitivity adds to the report. Give --report, as .html or .docx.")


def _style(arguments: Namespace) -> dict[str, Any]:
    names = "length", "p_values", *OF_AN_OUTCOME
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def _sensitivity(arguments: Namespace) -> list[str] | bool:
    names = getattr(arguments, "sensitivity", None)
    return names is not None and ([name.replace("-", "_") for name in names] or True)


def _fit(model: Builder, arguments: Namespace) -> bool:
    given = {k: v for k in SAMPLING_FLAGS if (v := getattr(arguments, k)) is not None}
    own = specification_of(model)
    style_for(own.account, **{k: v for k, v in _style(arguments).items() if k != "length"})
    if wanted := _sensitivity(arguments):
        usual_sweeps.planned(own, wanted)
    settings = own.settings(progressbar=not arguments.quiet, **given)
    return _present_fit(usual_sweeps.fit(own, settings), arguments)


def _with_labels(result: Fit | Estimate, prob: float) -> pd.DataFrame:
    record, effects = record_of(result), result.effects(prob)
    effects["basis"] = [basis_of(key, record.robust) for key in record.keys["estimand"]]
    effects["diagnostics"] = "passed" if result.diagnostics().ok else "FAILED"
    effects["view"] = [view_of(key, record.robust) for key in record.keys["estimand"]]
    return effects


def _present_fit(result: Fit, arguments: Namespace) -> bool:
    result, prob = in_view(result, arguments.robust), arguments.prob
    tables = {"strata": result.strata(prob), "parameters": result.parameters(prob)}
    writers: dict[str, Callable[[str], None]] = {
        "save": partial(result.save, include_data=arguments.include_data),
        "report": partial(
            result.report,
            prob=prob,
            sensitivity=_sensitivity(arguments),
            include_data=arguments.include_data,
            **_style(arguments),
        ),
    }
    blocks = partial(display.fit_blocks, _compat.groups_of(result.idata)["posterior"])
    return _present(result, arguments, blocks, tables, writers)


def _present(
    result: Fit | Estimate,
    arguments: Namespace,
    blocks_of: Callable[[Record, float], list[Block]],
    tables: Mapping[str, pd.DataFrame],
    writers: dict[str, Callable[[str], None]],
) -> bool:
    record, diagnostics, prob = record_of(result), result.diagnostics(), arguments.prob
    effects, stages = _with_labels(result, prob), record.first_stage
    asked_for = {
        "modifiers": MODIFIERS in record.further,
        "subgroups": "effect_by" in record.account.columns,
        "prior_and_data": DATA_ALONE in record.further,
        "non_inferiority": record.account.margin is not None,
    }
    tables = {**tables, **{k: getattr(result, k)(prob) for k, own in asked_for.items() if own}}
    content = {
        "model": record.account.title,
        "outcome": record.account.outcome,
        "event": record.account.event,
        "interval": display.interval_name(prob),
        "effects": _rows(effects),
        "effects_note": effects.attrs["note"],
        "first_stage": stages and _rows(result.first_stage(prob)),
        "design": record.account.design,
        **{name: _rows(frame) for name, frame in tables.items()},
        "diagnostics": {
            "ok": diagnostics.ok,
            "verdict": diagnostics.verdict,
            "checks": _rows(diagnostics.table),
        },
        "assumptions": record.account.assumptions,
        "notes": record.account.notes,
        "run": record.run,
    }
    findings = [found._replace(remedy=in_flags(found.remedy)) for found in record.findings]
    reworded = replace(record, findings=findings)
    blocks = blocks_of(reworded, prob)
    if "subgroups" in tables:
        groups = tables["subgroups"].drop(columns=["treatment", "reference", "median"])
        blocks += [Block("heading", "Subgroups"), table(groups, expendable=("view", "sd"))]
    blocks += [Block("heading", "How the data were read"), Block("bullets", record.account.notes)]
    if arguments.format != "text":
        print(as_text(display.verdict_blocks(reworded)), file=sys.stderr)
    _emit(arguments, blocks, effects, content, writers)
    return diagnostics.ok


def _tabulate(frame: pd.DataFrame, arguments: Namespace) -> bool:
    _emit(arguments, [table(frame)], frame, {arguments.command: _rows(frame)}, {})
    return True


def _rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """JSON has no infinity, so it is null like any other figure that does not exist."""
    return records(frame.mask(frame.isin([np.inf, -np.inf])))


def _emit(
    arguments: Namespace,
    blocks: list[Block],
    frame: pd.DataFrame,
    content: Any,
    writers: dict[str, Callable[[str], None]],
) -> None:
    forms = {
        "text": as_text(blocks) + "\n",
        "csv": frame.to_csv(index=False, lineterminator="\n"),
        "json": json.dumps(content, indent=2, allow_nan=False) + "\n",
    }
    tables = {name: partial(write_text, text=forms[name]) for name in ("csv", "json")}
    wanted = {
        flag(name): partial(write, path)
        for name, write in (tables | writers).items()
        if (path := getattr(arguments, name))
    }
    print_then_write(forms[arguments.format], wanted)


def print_then_write(text: str, writers: Mapping[str, Callable[[], None]]) -> None:
    """Each file is written whatever became of the others."""
    unprinted, problems = None, []
    try:
        print(text, end="", flush=True)
    except OSError as error:
        unprinted = error
    for name, write in writers.items():
        try:
            write()
        except Exception as error:  # A report can fail in any of its plots.
            problems.append(f"{name} failed: {error}")
    if problems:
        raise OSError(" ".join(problems))
    if unprinted:
        raise unprinted
