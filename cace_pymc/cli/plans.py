"""The subcommands for analysis plans."""

import sys
from argparse import Namespace
from functools import partial
from pathlib import Path

from cace_pymc.cli.commands import print_then_write
from cace_pymc.options.flags import sheet_from
from cace_pymc.options.reading import FILE_OPTIONS
from cace_pymc.results.report import formats
from cace_pymc.results.storage.files import writable, write_text
from cace_pymc.studies.plan import Plan, unfinished
from cace_pymc.studies.plan.blind_outputs import may_be_real, renamed


def init(arguments: Namespace) -> bool:
    given = {name: value for name in FILE_OPTIONS if (value := getattr(arguments, name))}
    given |= {"sheet": sheet_from(given["sheet"])} if "sheet" in given else {}
    Plan.draft(arguments.file, arguments.output, **given)
    print(f"Wrote {arguments.output}. Check its guesses, then: cace-pymc run {arguments.output}")
    return True


def _apart_from_real(name: str | Path, is_shuffled: bool) -> Path:
    path = Path(name).expanduser()
    while is_shuffled and may_be_real(path):
        print(f"{path} is not from a shuffled run, so {renamed(path)} is used.", file=sys.stderr)
        path = renamed(path)
    return path


def run(arguments: Namespace) -> bool:
    plan = Plan(arguments.file, shuffle=arguments.shuffle)
    reports = [
        _apart_from_real(name, arguments.shuffle) for name in arguments.report or plan.reports
    ]
    csv = arguments.csv and _apart_from_real(arguments.csv, arguments.shuffle)
    outputs = [writable(path, plan.inputs) for path in (*reports, *filter(None, [csv]))]
    if not outputs:
        raise ValueError("reports = [] would keep no result. Name a file there, or in --csv.")
    if len(set(outputs)) < len(outputs):
        raise ValueError("Two outputs have the same name. Give each its own.")
    for path in reports:
        formats.require_writer(path)
    if arguments.check:
        print(f"{plan}\n\nThe plan can be run.")
        return True
    folder = unfinished.folder_for(plan.inputs[0], arguments.shuffle)
    results = plan.run(progressbar=not arguments.quiet, checkpoint=folder)

    def report(path: Path) -> None:
        results.report(path, length=arguments.length)
        if not arguments.quiet:
            print(f"Wrote {path}.", file=sys.stderr)

    def table() -> None:
        write_text(csv, results.effects().to_csv(index=False, lineterminator="\n"))

    writers = {str(path): partial(report, path) for path in reports}
    print_then_write(f"{results}\n", ({"--csv": table} if csv else {}) | writers)
    unfinished.clear(folder)
    if results.failures:
        raise ValueError(f"Not every analysis could be run: {'; '.join(results.failures)}.")
    return results.ok
