"""Measurements set against their targets, as the rows of tables."""

from collections.abc import Callable, Iterator
from statistics import median
from typing import NamedTuple

from benchmarks import scaling
from benchmarks.posteriors import Record
from benchmarks.processes import WANTED_ESS

LEAST_SPEED_UP = {"two-arm": 5, "multi-arm": 10, "switching": 30, "markov": 10}
MOST_TIME_OVER_JAGS = {"two-arm": 0.75, "switching": 1, "markov": 1}
MOST_SECONDS_BEYOND_SAMPLING = 0.5
MOST_SECONDS_FOR_FIRST_FIT = 29
MOST_TIME_FOR_TENFOLD = 12
MOST_GIGABYTES = 1
LEAST_SPEED_UP_ON_STAN = 20
# Every row has to be read, so "independent of people" is given some room.
MOST_TIME_FOR_BINARY = 1.5


class Row(NamedTuple):
    case: str
    ours: str
    target: str = ""
    met: bool | None = None
    peer: str = ""
    ratio: str = ""


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _seconds(record: Record) -> str:
    note = " (extrapolated)" if record.get("extrapolated") else ""
    return f"{figure(median(record['seconds']))} s{note}"


def _rate(runs: Record) -> float:
    return median(ess / seconds for ess, seconds in zip(runs["ess"], runs["seconds"], strict=True))


def _rate_in_words(runs: Record) -> str:
    return f"{figure(_rate(runs))} ({figure(median(runs['ess']))} in {_seconds(runs)})"


def _by_model(results: Record, measure: str) -> Iterator[tuple[str, str, Record, Record | None]]:
    for name, model in results["models"].items():
        if measure in model["ours"]:
            yield name, model["title"], model["ours"][measure], model["jags"].get(measure)


def _throughput(results: Record) -> Iterator[Row]:
    for name, title, ours, jags in _by_model(results, "runs"):
        least = LEAST_SPEED_UP[name]
        row = Row(title, _rate_in_words(ours), f"ratio at least {least}")
        if jags:
            ratio = _rate(ours) / _rate(jags)
            row = row._replace(met=ratio >= least, peer=_rate_in_words(jags), ratio=figure(ratio))
        yield row


def _against_stan(results: Record) -> Iterator[Row]:
    least = LEAST_SPEED_UP_ON_STAN
    for model in results["models"].values():
        if stan := model.get("stan"):
            ours = model["ours"]["runs"]
            ratio = _rate(ours) / _rate(stan["runs"])
            peer = (
                f"{_rate_in_words(stan['runs'])}, after {stan['compile_seconds']:.0f} s compiling"
            )
            cells = model["title"], _rate_in_words(ours), f"ratio at least {least}"
            yield Row(*cells, ratio >= least, peer, figure(ratio))


def _new_process(results: Record) -> Iterator[Row]:
    for name, title, ours, jags in _by_model(results, "new-process"):
        most = MOST_TIME_OVER_JAGS[name]
        row = Row(title, _seconds(ours), f"ratio under {most}")
        if jags:
            ratio = median(ours["seconds"]) / median(jags["seconds"])
            row = row._replace(met=ratio < most, peer=_seconds(jags), ratio=figure(ratio))
        yield row


def _refit(results: Record) -> Iterator[Row]:
    most = MOST_SECONDS_BEYOND_SAMPLING
    for _, title, ours, _ in _by_model(results, "refit"):
        yield Row(
            title,
            f"{_seconds(ours)}, {ours['compilations']} compilations",
            f"under {most} s, no compilation",
            median(ours["seconds"]) < most and not ours["compilations"],
        )


def _first_fit(results: Record) -> Iterator[Row]:
    most = MOST_SECONDS_FOR_FIRST_FIT
    for _, title, ours, _ in _by_model(results, "first-fit"):
        yield Row(
            title,
            f"{_seconds(ours)}, {'with' if ours['said_compiling'] else 'without'} a notice",
            f"at most {most} s, with a notice",
            median(ours["seconds"]) <= most and ours["said_compiling"],
        )


def _command_line(results: Record) -> Iterator[Row]:
    for name, ours in results.get("cli", {}).items():
        found = f"{_seconds(ours)}, PyMC {'' if ours['imports_pymc'] else 'not '}imported"
        yield Row(name, found, "no PyMC import", not ours["imports_pymc"])


def _growth(what: str, sizes: list[Record], most: float) -> Row:
    small, large = sizes
    ratio = median(large["seconds"]) / median(small["seconds"])
    found = f"{_seconds(small)} to {_seconds(large)}"
    found += f" (reading {figure(median(large['reading']))} s): {figure(ratio)} times"
    case = f"{what}, {small['people']:,} to {large['people']:,} people"
    return Row(case, found, f"at most {most} times", ratio <= most)


def _scaling(results: Record) -> Iterator[Row]:
    if found := results.get("scaling"):
        yield _growth(f"{scaling.COVARIATES} covariates", found["tenfold"], MOST_TIME_FOR_TENFOLD)
        yield _growth("Binary, no covariates", found["binary"], MOST_TIME_FOR_BINARY)
        yield _growth("The same, with counts=", found["table"], MOST_TIME_FOR_BINARY)
        largest = found["largest"]
        gigabytes = largest["peak_bytes"] / 1e9
        settings = ", ".join(f"{name}={value}" for name, value in largest["settings"].items())
        yield Row(
            f"{scaling.COVARIATES_IN_LARGEST} covariates, {largest['people']:,} people, "
            f"`fit({settings})`",
            f"{figure(gigabytes)} GB at peak, {figure(largest['seconds'])} s",
            f"under {MOST_GIGABYTES} GB",
            gigabytes < MOST_GIGABYTES,
        )


def _gradient(results: Record) -> Iterator[Row]:
    for design in results.get("scaling", {}).get("gradient", []):
        people, visits, seconds = design["people"], design["visits"], median(design["seconds"])
        each = figure(1e9 * seconds / people / visits)
        found = f"{figure(1e3 * seconds)} ms ({each} ns a person and visit)"
        yield Row(f"{people:,} people, {visits} visits", found)


TABLES: dict[str, Callable[[Record], Iterator[Row]]] = {
    "Effective draws per second of the worst CACE, against JAGS": _throughput,
    "The same, against Stan": _against_stan,
    f"New process to table, {WANTED_ESS:,} effective draws, against JAGS": _new_process,
    "New data and settings: time beyond sampling": _refit,
    "First fit after install": _first_fit,
    "Command line": _command_line,
    "Size of a two-arm trial": _scaling,
    "One Markov gradient": _gradient,
}
