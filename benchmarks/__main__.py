"""Check agreement, take the measurements, and print them. Progress goes to stderr."""

import itertools
import json
import sys
import warnings
from argparse import Namespace
from functools import partial

import cace_pymc as cace
from benchmarks import arguments, machine, posteriors, processes, refitting, report, scaling, trials
from benchmarks.jags import runner
from benchmarks.jags.programs import PROGRAMS
from benchmarks.posteriors import Record
from benchmarks.stan.runner import REARRANGED, Stan
from benchmarks.targets import MOST_TIME_OVER_JAGS
from benchmarks.trials import Case

_QUICK_DRAWS, _QUICK_SHARE_OF_JAGS = 300, 0.2


def _say(doing: str) -> None:
    print(f"{doing}...", file=sys.stderr, flush=True)


def _saved_jags(name: str, case: Case, earlier: Record) -> Record:
    saved = earlier["models"].get(name, {}).get("jags", {})
    if saved.get("fingerprint") != PROGRAMS[name](case).fingerprint():
        sys.exit(f"The saved run has no JAGS results for the present data and priors of {name}.")
    return saved


def _sample_both(name: str, case: Case, model: Record, options: Namespace) -> None:
    _say(f"{case.title}: sampling")
    samplers = {"ours": posteriors.library_sampler(case, _QUICK_DRAWS if options.quick else None)}
    program = PROGRAMS[name](case)
    if options.runs_jags:
        length = options.jags_length * (_QUICK_SHARE_OF_JAGS if options.quick else 1)
        samplers["jags"] = partial(runner.sample, program, max(10, round(length * program.draws)))
        model["jags"] = {"fingerprint": program.fingerprint()}
    if options.stan and name in REARRANGED:
        stan = Stan(name, program)
        samplers["stan"], model["stan"] = stan.sample, {"compile_seconds": stan.compile_seconds}
    for side, runs in posteriors.in_turns(samplers, options.seeds).items():
        model[side]["runs"] = runs


def _time_model(name: str, case: Case, model: Record, options: Namespace) -> None:
    ours, jags, seeds = model["ours"], model["jags"], options.seeds
    if "new-process" in options.parts and name in MOST_TIME_OVER_JAGS:
        _say(f"{case.title}: new processes")
        timers = [(ours, partial(processes.library_time_to_table, case))]
        if options.runs_jags:
            timers.append((jags, partial(processes.jags_time_to_table, PROGRAMS[name](case))))
        for seed, (side, timer) in itertools.product(seeds, timers):
            found, earlier = timer(side["runs"], seed), side.get("new-process", {"seconds": []})
            side["new-process"] = found | {"seconds": earlier["seconds"] + found["seconds"]}
    if "refit" in options.parts:
        _say(f"{case.title}: new data and settings")
        ours["refit"] = refitting.refits(case, seeds, _QUICK_DRAWS if options.quick else None)
    if "first-fit" in options.parts and name == "two-arm":
        _say(f"{case.title}: first fit")
        runs = [processes.fit_in_new_process(case, empty_caches=True, random_seed=s) for s in seeds]
        ours["first-fit"] = {
            "seconds": [run["seconds"] for run in runs],
            "said_compiling": all(run["said_compiling"] for run in runs),
        }


def _blank_results(cases: dict[str, Case], options: Namespace) -> Record:
    versions, reuses = machine.versions(), options.earlier and options.samples
    models = {
        name: {
            "title": case.title,
            "ours": {},
            "jags": _saved_jags(name, case, options.earlier) if reuses else {},
        }
        for name, case in cases.items()
    }
    if reuses:
        versions["JAGS"] = options.earlier["versions"]["JAGS"]
        if options.earlier["hardware"] != machine.hardware():
            print(f"Warning: JAGS was timed on {options.earlier['hardware']}.", file=sys.stderr)
    elif options.runs_jags:
        versions["JAGS"] = runner.version()
    length = options.earlier["jags_length"] if reuses else options.jags_length
    run = {"repeats": len(options.seeds), "quick": options.quick, "jags_length": length}
    return {"hardware": machine.hardware(), "versions": versions, **run, "models": models}


def _measure(cases: dict[str, Case], results: Record, options: Namespace) -> int:
    if options.samples:
        for name, case in cases.items():
            _sample_both(name, case, results["models"][name], options)
    if checks := report.agreements(results):
        print(report.agreement_table(checks), flush=True)
        if any(check.disputed for check in checks.values()):
            print("The posteriors differ, so their timings are not compared.", file=sys.stderr)
            return 1
    if set(options.parts) == {"agreement"}:
        return 0
    for name, case in cases.items():
        _time_model(name, case, results["models"][name], options)
    if "cli" in options.parts:
        _say("Command line")
        results["cli"] = processes.command_line(len(options.seeds))
    if "scaling" in options.parts:
        _say("Scaling")
        results["scaling"] = scaling.measure(options.seeds, options.quick, options.full_largest)
    print(report.target_tables(results, options.earlier))
    return 0


def main() -> int:
    options = arguments.parse()
    # The tables report effective draws themselves, and warm-up fits are meant to be too short.
    warnings.simplefilter("ignore", cace.DiagnosticsWarning)
    cases = {k: v for k, v in trials.benchmark_cases(options.jobs2).items() if k in options.models}
    results = _blank_results(cases, options)
    print(report.setting(results), flush=True)
    if options.jobs2 is None and "two-arm" in cases:
        print("JOBS II was not given (--jobs2): a simulated trial of its size stands in.\n")
    try:
        return _measure(cases, results, options)
    finally:
        # An interrupted run keeps what it has measured.
        if options.json:
            options.json.write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    sys.exit(main())
