"""One replicate of a study: simulate, fit, and set each estimate beside its truth."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from cace_pymc._version import __version__
from cace_pymc.builders.base import Builder, specification_of
from cace_pymc.builders.survivors import Survivors
from cace_pymc.builders.sweeps import rows_of
from cace_pymc.errors import DataWarning, first_lines
from cace_pymc.estimands.keys import EFFECT_KEYS, IDENTIFIED
from cace_pymc.estimands.kinds import ESTIMANDS
from cace_pymc.results.account import records
from cace_pymc.results.bounds import BOUNDS, interval
from cace_pymc.results.estimate import Estimate, require_cace
from cace_pymc.results.fit import Fit, record_of
from cace_pymc.results.sweeps import is_conclusive
from cace_pymc.sampling.threads import one_thread
from cace_pymc.studies.performance import REJECTS
from cace_pymc.studies.tasks import task_seeds
from cace_pymc.studies.truths import Row, as_truths, matching

_FIELDS = ("method", *EFFECT_KEYS, "truth", "estimate", "median", "se", "lower", "upper")


def failure(reason: str) -> list[Row]:
    return [dict.fromkeys(_FIELDS) | {"method": "model", "converged": None, "problem": reason}]


def has_failed(rows: list[Row]) -> bool:
    return rows[0]["converged"] is None


@dataclass(frozen=True)
class Replicator:
    simulator: Callable[..., Any]
    builder: Callable[..., Builder]
    simulator_options: Mapping[str, Any]
    builder_options: Mapping[str, Any]
    fit_options: Mapping[str, Any]
    truth: Any
    prob: float
    random_seed: int
    sample: bool = True

    def _data(self, index: int) -> Any:
        seed = task_seeds(self.random_seed, index)[0]
        return self.simulator(random_seed=seed, **self.simulator_options)

    def _model(self, data: Any) -> Builder:
        is_class = isinstance(self.builder, type)
        columns = getattr(data, "attrs", {}).get("columns", {}) if is_class else {}
        # Each replicate would repeat them; `identity` lets the first one's through.
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            return self.builder(data, **(columns | dict(self.builder_options)))

    def identity(self, tries: int) -> str:
        """A digest of what decides the results. Also fails early on a mistake in the set-up."""
        import joblib

        for index in range(tries):
            try:
                data = self._data(index)
                model = self._model(data)
            except Exception:
                if index + 1 == tries:
                    raise
                continue
            break
        own = specification_of(model)
        own.varied()
        (own.settings if self.sample else own.without_sampling)(**self.fit_options)
        settings: tuple[Any, ...] = (
            *(sorted(options.items()) for options in (self.simulator_options, self.fit_options)),
            *(own.account, own.options, self._truths(data)),
            *(index, self.prob, self.random_seed, __version__),
        )
        settings += () if self.sample else ("without sampling",)
        if isinstance(self.simulator, partial):
            settings += (self.simulator.args, sorted(self.simulator.keywords.items()))
        # A function's address differs from one process to the next.
        written = re.sub(r" at 0x\w+", "", repr(settings))
        # So do a sum's last digits, with the number of threads.
        written = re.sub(r"\d+\.\d{12,}", lambda found: f"{float(found[0]):.10g}", written)
        return joblib.hash((written, own.analysis.trial.to_plain()))

    def _truths(self, data: Any) -> list[Row]:
        truth = getattr(data, "attrs", {}).get("truth", []) if self.truth is None else self.truth
        return as_truths(truth, "SACE" if self.builder is Survivors else "CACE")

    def __call__(self, index: int) -> list[Row]:
        # One thread, so that sums round alike whatever the number of workers.
        with one_thread():
            return self._run(index)

    def _run(self, index: int) -> list[Row]:
        rows: list[Row] = []
        truths: list[Row] = []
        try:
            data = self._data(index)
            truths, model = self._truths(data), self._model(data)
            rows += self._classical(model)
            rows[:0] = self._fitted(model, task_seeds(self.random_seed, index)[1], truths)
        except Exception as error:
            rows[:0] = failure(f"{type(error).__name__}: {first_lines(error)}")
        return [
            row | {"truth": float(truth["value"]) if truth else None}
            for row, truth in zip(rows, matching(rows, truths), strict=True)
        ]

    def _classical(self, model: Builder) -> Iterator[Row]:
        account = specification_of(model).account
        margin = account.inferior_at
        for row in records(model.classical(self.prob, bootstrap=0)):
            # As-treated and per-protocol estimates are judged against the CACE they are taken for.
            estimand = ESTIMANDS.get(row["estimand"] or account.target.name)
            if estimand is None or not (estimand.is_target or estimand.is_itt):
                continue
            key = {"estimand": estimand.name, "stratum": estimand.stratum}
            key["scale"] = row.get("scale", "difference")
            own = {"median": row["estimate"], "converged": None}
            if margin is not None and margin.applies_to(key) and row["lower"] is not None:
                own[REJECTS] = margin.is_met_by(row | key)
            own["problem"] = row["note"] if row["lower"] is None else None
            yield {name: row.get(name) for name in _FIELDS} | key | own

    def _fitted(self, model: Builder, seed: int, truths: list[Row]) -> list[Row]:
        own, parameters = specification_of(model), list[Row]()
        result: Fit | Estimate
        if self.sample:
            options: dict[str, Any] = {"random_seed": seed, "progressbar": False, "cores": 1}
            result = own.fit(own.settings(**self.fit_options, **options))
            table = result.parameters(self.prob).rename(columns={"parameter": "estimand"})
            table = table[table["estimand"].isin([truth.get("estimand") for truth in truths])]
            parameters = records(pd.DataFrame(table))
        else:
            result = require_cace(own.without_sampling(**self.fit_options)(random_seed=seed))
        diagnostics = result.diagnostics()
        status = {
            "converged": diagnostics.converged,
            "problem": None if diagnostics.ok else diagnostics.verdict,
        }
        rows = rows_of(result, self.prob)
        for row, key in zip(rows, record_of(result).keys["estimand"], strict=True):
            if own.analysis.leads_with_bounds and BOUNDS in key and key["basis"] != IDENTIFIED:
                row["lower"], row["upper"] = interval(key, self.prob)
        effects = _with_usual_pools(rows, model)
        return [
            {name: row.get(name) for name in _FIELDS}
            | {"method": "model", "estimate": row["mean"], "se": row["sd"], **status}
            | ({REJECTS: is_conclusive(row, self.prob)} if "p_positive" in row else {})
            for row in (*effects, *parameters)
        ]


def _with_usual_pools(effects: list[Row], model: Builder) -> Iterator[Row]:
    """A pool that shrank to one stratum is both, and must match the pools of other replicates."""
    usual = specification_of(model).analysis.usual_pool_names()
    for row in effects:
        name = usual.get((row["treatment"], row["reference"], row["stratum"]))
        if name and row["estimand"] == "CACE":
            yield row | {"stratum": name}
        yield row
