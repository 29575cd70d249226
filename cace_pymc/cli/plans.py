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
from cace_pymc.studies.plan import Plan


def init(arguments: Namespace) -> bool:
    given = {name: value for name in FILE_OPTIONS if (value := getattr(arguments, name))}
    given |= {"sheet": sheet_from(given["sheet"])} if "sheet" in given else {}
    Plan.draft(arguments.file, arguments.output, **given)
    print(f"Wrote {arguments.output}. Check its guesses, then: cace-pymc run {arguments.output}")
    return True


def run(arguments: Namespace) -> bool:
    plan = Plan(arguments.file, shuffle=arguments.shuffle)
    reports = [Path(name) for name in arguments.report] if arguments.report else plan.reports
    outputs = [writable(path, plan.inputs) for path in (*reports, *filter(None, [arguments.csv]))]
    if len(set(outputs)) < len(outputs):
        raise ValueError("Two outputs have the same name. Give each its own.")
    for path in reports:
        formats.require_writer(path)
    if arguments.check:
        print(f"{plan}\n\nThe plan can be run.")
        return True
    results = plan.run(progressbar=not arguments.quiet)

    def report(path: Path) -> None:
        results.report(path)
        if not arguments.quiet:
            print(f"Wrote {path}.", file=sys.stderr)

    def table() -> None:
        write_text(arguments.csv, results.effects().to_csv(index=False, lineterminator="\n"))

    writers = {str(path): partial(report, path) for path in reports}
    print_then_write(f"{results}\n", ({"--csv": table} if arguments.csv else {}) | writers)
    if results.failures:
        raise ValueError(f"Not every analysis could be run: {'; '.join(results.failures)}.")
    return results.ok
