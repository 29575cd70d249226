"""What running a plan gives, and its report."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from cace_pymc._docstrings import documented
from cace_pymc.errors import DataError
from cace_pymc.options.checks import one_of
from cace_pymc.options.labels import Labelled
from cace_pymc.results.account import records
from cace_pymc.results.document import Block, Displayed, text_table
from cace_pymc.results.fit import Fit, record_of, without_data
from cace_pymc.results.report import (
    answer,
    formats,
    margins,
    page,
)
from cace_pymc.results.report.main_table import main_table
from cace_pymc.results.report.reported import Reported
from cace_pymc.results.report.rounding import p_value
from cace_pymc.results.report.style import LENGTHS, Style
from cace_pymc.results.storage.files import PathLike, writable
from cace_pymc.results.sweeps import Sensitivity
from cace_pymc.results.tables.frames import result_table
from cace_pymc.studies.plan import multiplicity
from cace_pymc.studies.plan.blind_outputs import MARK, may_be_real
from cace_pymc.studies.plan.reading import Written
from cace_pymc.words import counted

_SHUFFLED = (
    "Outcomes were shuffled between people. Every effect here is a dummy, and says nothing of the "
    "treatment. Each arm's size and uptake are real."
)


class Analysed(NamedTuple):
    fit: Fit
    subgroups: dict[str, Fit]
    sweeps: list[Sensitivity | str]
    style: Style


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
        self._drawn: dict[str, list[Block]] = {}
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

    def _failed_diagnostics(self, labelled: bool = False) -> list[str]:
        def shown(name: str, column: str | None = None) -> str:
            if labelled:
                r = self._reported[name]
                name, column = r.title, column and self._subgroup_label(name, column)
            return name + ("" if column is None else f", by {column}")

        failed = [
            shown(name, column)
            for name, column, fit in self._every_fit()
            if not fit.diagnostics().ok
        ]
        return failed + [
            f"{shown(name)}, varying {sweep.attrs['options'][0]}"
            for name, own in self._analysed.items()
            for sweep in own.sweeps
            if not isinstance(sweep, str) and not sweep["diagnostics_ok"].all()
        ]

    def _subgroup_label(self, name: str, column: str) -> str:
        labels = record_of(self._analysed[name].subgroups[column]).account.labels
        return Labelled.of(labels.get(column, column)).name

    @property
    def ok(self) -> bool:
        """Every analysis ran, and passed its diagnostics."""
        return not (self.failures or self._failed_diagnostics())

    @property
    def verdict(self) -> str:
        """A sentence that names any analysis that could not be run, or failed its diagnostics."""
        return self._verdict(labelled=False)

    def _verdict(self, labelled: bool) -> str:
        parts = [f"{what} could not be run ({why})." for what, why in self.failures.items()]
        if failed := self._failed_diagnostics(labelled):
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
        rows, mark = records(self.tests()), MARK * self._is_shuffled
        titles = {name + mark: r.title for name, r in self._reported.items()}
        is_one = len({row["treatment"] for row in rows} - {None}) == 1
        cells = [
            [
                titles.get(row["outcome"], row["outcome"])
                + ("" if is_one else f", {row['treatment']}"),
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

    def report(self, path: PathLike, *, length: str | None = None) -> None:
        """Write one report of every analysis.

        Parameters
        ----------
        path : path
            A name that ends in .html or .docx gets the whole report. One that ends in .tex or .md
            gets the main table alone.
        length : {"full", "short"}
            A short report has the paper's part alone. By default it is as the plan says.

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
        length = one_of("length", self._written.length if length is None else length, *LENGTHS)
        if self._is_shuffled and may_be_real(Path(path).expanduser()):
            raise FileExistsError(
                f"{path} is not from a shuffled run, so this one will not replace it. Choose "
                "another name."
            )
        title = self._written.title + " (shuffled outcomes)" * self._is_shuffled
        formats.write(path, title, self._table, lambda: self._whole(length))

    def _require_a_fit(self) -> None:
        if not self.fits:
            raise DataError(f"No outcome could be analysed. {self.verdict}")

    def _as_reported(self, name: str, fit: Fit, style: Style) -> Reported:
        """A name that is only the column's gives way to its label."""
        account = record_of(fit).account
        is_given = any(given.get("name") == name for given in self._written.outcomes)
        column = account.columns.get("status" if account.is_timed else "outcome", "")
        if not is_given and any(
            account.labels.get(c, c) != c for c in column.removesuffix(MARK).split(", ")
        ):
            shown = None
        else:
            label = Labelled.of(name)
            shown = label.name + MARK * self._is_shuffled + f" [{label.unit}]" * bool(label.unit)
        fit = fit if self._written.include_data else without_data(fit)
        return Reported(fit, self._written.prob, shown, style)

    @cached_property
    def _reported(self) -> dict[str, Reported]:
        self._require_a_fit()
        names = sorted(self.fits, key=lambda name: self._roles[name] or "")
        styles = {name: own.style for name, own in self._analysed.items()}
        return {name: self._as_reported(name, self.fits[name], styles[name]) for name in names}

    @cached_property
    def _table(self) -> Block:
        roles = [self._roles[name] for name in self._reported]
        return main_table(list(self._reported.values()), self._absent, roles)

    def _analysis(self, name: str, r: Reported) -> page.Analysis:
        own = self._analysed[name]
        style = replace(own.style, decimals=r.decimals(r.last_leads[0]["scale"]))
        subgroups = [self._as_reported(name, fit, style) for fit in own.subgroups.values()]
        return page.Analysis(r, own.sweeps, subgroups, self._roles[name])

    def _whole(self, length: str) -> list[Block]:
        if length not in self._drawn:
            analyses = [self._analysis(*own) for own in self._reported.items()]
            sections = page.sections(
                analyses, length, [self._table, *self._adjusted()], self._record()
            )
            self._drawn[length] = formats.numbered(chain(self._alerts(), sections))
        return self._drawn[length]

    def _alerts(self) -> Iterator[Block]:
        if self._is_shuffled:
            yield Block("alert", _SHUFFLED)
        if guesses := self._written.guesses:
            yield Block("alert", f"The plan is a draft, with {counted(guesses, 'line')} guessed.")
        if not self.ok:
            yield Block("alert", self._verdict(labelled=True))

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
            (kind, text), *reasons = answer.verdicts([r])
            blocks += [Block(kind, f"{r.title}: {text}"), *reasons]
            blocks += [Block("text", sentence) for sentence in margins.sentences(r)]
        return blocks
