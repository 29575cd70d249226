"""What running a plan gives, and its report."""

from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from cace_pymc._docstrings import documented
from cace_pymc.errors import DataError
from cace_pymc.results.account import records
from cace_pymc.results.document import Block, Displayed, image, text_table
from cace_pymc.results.fit import Fit, without_data
from cace_pymc.results.report import (
    answer,
    appendix,
    estimand,
    formats,
    further,
    heterogeneity,
    margins,
    people,
    tipping,
)
from cace_pymc.results.report.forest import across_outcomes
from cace_pymc.results.report.main_table import main_table
from cace_pymc.results.report.prose import methods_paragraph
from cace_pymc.results.report.reported import Reported
from cace_pymc.results.report.rounding import p_value
from cace_pymc.results.storage.files import PathLike, writable
from cace_pymc.results.sweeps import Sensitivity
from cace_pymc.results.tables.frames import result_table
from cace_pymc.studies.plan import multiplicity
from cace_pymc.studies.plan.blind_outputs import MARK, may_be_real
from cace_pymc.studies.plan.reading import Written
from cace_pymc.words import counted

_SHUFFLED = (
    "The arms were shuffled. Every result here is a dummy, and says nothing of the treatment."
)


class Analysed(NamedTuple):
    fit: Fit
    subgroups: dict[str, Fit]
    sweeps: list[Sensitivity | str]


@documented()
class PlanResults(Displayed):
    """The fits of a plan. Get one from `Plan.run()`.

    Examples
    --------
    >>> trial = cace.simulate.two_arm(random_seed=1)
    >>> trial[["arm", "received", "y"]].to_csv("a.csv", index=False)
    >>> cace.Plan.draft("a.csv", "plan.toml")
    >>> results = cace.Plan("plan.toml").run(progressbar=False)
    >>> list(results.fits)
    ['y']
    """

    def __init__(
        self,
        written: Written,
        data_sha256: str,
        is_shuffled: bool,
        roles: dict[str, str | None],
        analysed: dict[str, Analysed],
        failures: dict[str, str],
    ) -> None:
        self._written, self._is_shuffled, self._analysed = written, is_shuffled, analysed
        self._roles, self._ran = roles, datetime.now(UTC)
        self._absent = [name for name in roles if name not in analysed]
        self.fits = {name: own.fit for name, own in analysed.items()}
        """Each outcome's main fit, by name."""
        self.failures = failures
        """The error of each analysis that could not be run."""
        self.hashes = {"plan": written.sha256, "data": data_sha256}
        """SHA-256 of the two files."""

    def _every_fit(self) -> Iterator[tuple[str, str | None, Fit]]:
        for name, own in self._analysed.items():
            yield name, None, own.fit
            yield from ((name, column, fit) for column, fit in own.subgroups.items())

    def _failed_diagnostics(self) -> list[str]:
        failed = [
            name + ("" if column is None else f", by {column}")
            for name, column, fit in self._every_fit()
            if not fit.diagnostics().ok
        ]
        return failed + [
            f"{name}, varying {sweep.attrs['options'][0]}"
            for name, own in self._analysed.items()
            for sweep in own.sweeps
            if not isinstance(sweep, str) and not sweep["diagnostics_ok"].all()
        ]

    @property
    def ok(self) -> bool:
        """Every analysis ran, and passed its diagnostics."""
        return not (self.failures or self._failed_diagnostics())

    @property
    def verdict(self) -> str:
        """A sentence that names any analysis that could not be run, or failed its diagnostics."""
        parts = [f"{what} could not be run ({why})." for what, why in self.failures.items()]
        if failed := self._failed_diagnostics():
            parts.append(f"These failed their diagnostics: {'; '.join(failed)}.")
        return " ".join(parts) or "Every analysis ran, and passed its diagnostics."

    def effects(self) -> pd.DataFrame:
        """The effects of every analysis, in one table.

        Returns
        -------
        pandas.DataFrame
            The columns `outcome` and `subgroups`, and then those of `Fit.effects`.

        Examples
        --------
        >>> trial = cace.simulate.two_arm(random_seed=1)
        >>> trial[["arm", "received", "y"]].to_csv("a.csv", index=False)
        >>> cace.Plan.draft("a.csv", "plan.toml")
        >>> results = cace.Plan("plan.toml").run(progressbar=False)
        >>> effects = results.effects()
        """
        self._require_a_fit()
        parts = []
        for name, column, fit in self._every_fit():
            own, known = pd.DataFrame(fit.effects(self._written.prob)), fit.identification()
            own.insert(0, "outcome", name + MARK * self._is_shuffled)
            own.insert(1, "subgroups", pd.Series([column] * len(own), dtype=object))
            own = own.assign(
                basis=known["basis"], diagnostics_ok=fit.diagnostics().ok, view=known["view"]
            )
            own = own.assign(role=self._roles[name]) if self._roles[name] else own
            parts.append(own if column is None else own[own["group"].notna()])
        rows = [row for part in parts for row in part.to_dict("records")]
        return result_table(pd.DataFrame(rows), warning="" if self.ok else self.verdict)

    def tests(self) -> pd.DataFrame:
        """The test of each outcome's main CACE, with Holm's adjustment if the plan asks for it.

        Returns
        -------
        pandas.DataFrame
            Each `outcome`, its `role`, the `hypothesis` that is tested, its `p_value` and `p_holm`.

        Examples
        --------
        >>> trial = cace.simulate.two_arm(random_seed=1)
        >>> trial[["arm", "received", "y"]].to_csv("a.csv", index=False)
        >>> cace.Plan.draft("a.csv", "plan.toml")
        >>> cace.Plan("plan.toml").run(progressbar=False).tests()["hypothesis"].tolist()
        ['no effect']
        """
        self._require_a_fit()
        written = self._written
        frame = multiplicity.table(self.fits, self._roles, written.prob, written.is_adjusted)
        frame["outcome"] += MARK * self._is_shuffled
        return result_table(frame, warning="" if self.ok else self.verdict, note=multiplicity.NOTE)

    def _adjusted(self) -> list[Block]:
        if not self._written.is_adjusted:
            return []
        rows = records(self.tests())
        is_one = len({row["treatment"] for row in rows} - {None}) == 1
        cells = [
            [
                row["outcome"] + ("" if is_one else f", {row['treatment']}"),
                row["role"] or "",
                row["hypothesis"] or "not analysed",
                *(
                    "" if row[name] is None else p_value(row[name])
                    for name in ("p_value", "p_holm")
                ),
            ]
            for row in rows
        ]
        columns = ["Outcome", "Role", "Hypothesis tested", "p", "p, adjusted"]
        caption = "Tests that allow for the number of outcomes."
        return [text_table(columns, cells, caption, multiplicity.NOTE, left=3)]

    def report(self, path: PathLike) -> None:
        """Write one report of every analysis.

        Parameters
        ----------
        path : path
            A name that ends in .html or .docx gets the whole report. One that ends in .tex or .md
            gets the main table alone.

        Examples
        --------
        >>> trial = cace.simulate.two_arm(random_seed=1)
        >>> trial[["arm", "received", "y"]].to_csv("a.csv", index=False)
        >>> cace.Plan.draft("a.csv", "plan.toml")
        >>> results = cace.Plan("plan.toml").run(progressbar=False)
        >>> results.report("table.md")
        """
        writable(path, [self._written.path, self._written.data])
        formats.require_writer(path)
        if self._is_shuffled and may_be_real(Path(path).expanduser()):
            raise FileExistsError(
                f"{path} is not from a shuffled run, so this one will not replace it. Choose "
                "another name."
            )
        title = self._written.title + " (shuffled arms)" * self._is_shuffled
        formats.write(path, title, self._table, lambda: self._whole)

    def _require_a_fit(self) -> None:
        if not self.fits:
            raise DataError(f"No outcome could be analysed. {self.verdict}")

    def _as_reported(self, name: str, fit: Fit) -> Reported:
        fit = fit if self._written.include_data else without_data(fit)
        return Reported(fit, self._written.prob, name + MARK * self._is_shuffled)

    @cached_property
    def _reported(self) -> dict[str, Reported]:
        self._require_a_fit()
        names = sorted(self.fits, key=lambda name: self._roles[name] or "")
        return {name: self._as_reported(name, self.fits[name]) for name in names}

    @cached_property
    def _table(self) -> Block:
        roles = [self._roles[name] for name in self._reported]
        return main_table(list(self._reported.values()), self._absent, roles)

    @cached_property
    def _whole(self) -> list[Block]:
        return formats.numbered(self._sections())

    def _alerts(self) -> Iterator[Block]:
        if self._is_shuffled:
            yield Block("alert", _SHUFFLED)
        if guesses := self._written.guesses:
            yield Block("alert", f"The plan is a draft, with {counted(guesses, 'line')} guessed.")
        if not self.ok:
            yield Block("alert", self.verdict)

    def _sections(self) -> Iterator[Block]:
        reported = self._reported
        yield from self._alerts()
        yield Block("heading", "The answer")
        for name, r in reported.items():
            role = self._roles[name]
            yield Block("subheading", r.outcome + f" ({role} outcome)" * bool(role))
            yield from answer.section(r)
        yield Block("heading", "Participants")
        flows: list[object] = []
        for r in reported.values():
            if (stages := people.stages(r)) not in flows:
                flows.append(stages)
                yield people.flow(r, f" for {r.outcome}")
        yield from people.baseline(list(reported.values()))
        yield Block("heading", "Effects")
        yield self._table
        yield from self._adjusted()
        caption = "Effects on each outcome, on its own scale. No interval allows for their number."
        yield image(across_outcomes(list(reported.values())), caption)
        for name, r in reported.items():
            yield Block("heading", r.outcome)
            yield from self._outcome(name, r)
        yield Block("heading", "Record of the analysis")
        yield self._record()
        for r in reported.values():
            yield Block("appendix", f"Appendix: {r.outcome}")
            yield from appendix.section(r)

    def _outcome(self, name: str, r: Reported) -> Iterator[Block]:
        _, subgroups, sweeps = self._analysed[name]
        yield from further.other_effects(r, f"Further effects on {r.outcome}.")
        yield from further.figures(r)
        yield from margins.table(r)
        yield from heterogeneity.section(r)
        yield Block("subheading", "What was estimated")
        yield from estimand.section(r)
        for column, fit in subgroups.items():
            yield Block("subheading", f"Subgroups by {column}")
            within = self._as_reported(name, fit)
            yield from heterogeneity.subgroups(within)
            yield from answer.verdict(within)
        yield from tipping.section(r, sweeps)
        yield Block("subheading", "Methods paragraph, to adapt")
        yield Block("text", methods_paragraph(r.record, r.prob))

    def _record(self) -> Block:
        written = self._written
        rows = [
            ["Plan", f"{written.path.name}, SHA-256 {self.hashes['plan']}"],
            ["Data", f"{written.data.name}, SHA-256 {self.hashes['data']}"],
            ["Seed", str(written.seed)],
            ["Run", f"{self._ran:%Y-%m-%d %H:%M} UTC"],
        ]
        return text_table(["", "Value"], rows, "What this report was made from.", left=2)

    def _blocks(self) -> list[Block]:
        blocks = [Block("title", self._written.title), *self._alerts()]
        if not self.fits:
            return blocks
        blocks += [self._table, *self._adjusted()]
        for r in self._reported.values():
            (kind, text), *reasons = answer.verdict(r)
            blocks += [Block(kind, f"{r.outcome}: {text}"), *reasons]
            blocks += [Block("text", sentence) for sentence in margins.sentences(r)]
        return blocks
