"""One reading of a table: finding columns by name, giving them roles, and keeping notes."""

import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from cace_pymc.data.columns.blanks import blanks_as_no
from cace_pymc.data.columns.cells import Cells
from cace_pymc.data.columns.column import Column
from cace_pymc.data.columns.missing_codes import SCALE, blank_codes, warn_of_likely_codes
from cace_pymc.data.columns.subsets import matching_rows
from cace_pymc.data.files.table import load_table
from cace_pymc.data.numerals import is_number
from cace_pymc.errors import DataError, DataWarning, warn
from cace_pymc.options.reading import as_list, checked_options
from cace_pymc.words import fold, nearest, quoted, spell

# An id or a frequency of 99 is real, even where 99 means missing in the measurements.
_ROLES_WITHOUT_SHARED_CODES = ("id", "counts")
_ROLES_OF_THEIR_OWN = (
    *("assigned", "received", "outcome", "counts", "weights", "status", "exposure"),
    *("id", "time", "treated_at", "randomised_at"),
)


class Reader:
    def __init__(self, data: Any, reading: Mapping[str, Any]) -> None:
        self.table = load_table(data, **reading)
        self.options = {**self.table.options, **checked_options(reading)}
        self.notes = list(self.table.notes)
        self.roles: dict[str, list[str]] = {}
        self.role_names: dict[str, str] = {}
        """What the user calls a role, where that differs."""
        self.below_threshold: dict[str, int] = {}
        """In each column of receipt, the amounts above zero that were read as untreated."""
        self.treated_labels: dict[str, None] = {}
        self.event_labels: dict[str, None] = {}
        """The values that were read as treated, and as the event, as ordered sets."""
        self._columns: dict[str, Column] = {}
        codes = self.options.get("missing_codes")
        self._shared_codes = None if isinstance(codes, dict) else codes
        self.cells = Cells(self.table, self.options.get("decimal"), self.notes)
        with self.hinting_at_encoding():
            self._own_codes = self._by_column("missing_codes")
            self.blank_means = self._by_column("blank_means")
            self.labels = self.table.source.column_labels | self._by_column("labels")
            if subset := self._by_column("subset"):
                wanted = [(self.cells.column(name), values) for name, values in subset.items()]
                self.keep(matching_rows(wanted, self.notes))

    def _by_column(self, option: str) -> dict[str, Any]:
        given = self.options.get(option)
        pairs = given.items() if isinstance(given, dict) else ()
        return {self.resolve(name, option): value for name, value in pairs}

    def warn(self, message: str) -> None:
        """Warn once, and keep the warning among the notes so that reports show it."""
        if message not in self.notes:
            self.notes.append(message)
            warn(message, DataWarning)

    def final_notes(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.notes))

    def choices(self) -> dict[str, Any]:
        """What other software must be told to read the same rows and values, as plain JSON."""

        def spelled(by_column: Mapping[str, Any]) -> dict[str, list[str]]:
            return {name: list(map(spell, as_list(own))) for name, own in by_column.items()}

        used = [name for names in self.roles.values() for name in names]
        shared = dict.fromkeys(used, self._shared_codes) if self._shared_codes else {}
        return {
            "roles": {role: list(names) for role, names in self.roles.items()},
            "treated": list(self.treated_labels),
            "events": list(self.event_labels),
            "subset": spelled(self._by_column("subset")),
            "missing_codes": spelled(shared | self._own_codes),
            "blank_is_no": [name for name, means in self.blank_means.items() if means == "no"],
        }

    def columns_by_role(self) -> dict[str, str]:
        return {role: ", ".join(n) for role, n in self.roles.items() if role != "covariates"}

    def matches(self, name: Any) -> list[str]:
        """The columns called `name`: exactly, or else but for case, accents and spacing."""
        for key in (spell, fold, _loosely):
            wanted = key(name)
            if found := [column for column in self.table.columns if key(column) == wanted]:
                return found
        return []

    def resolve(self, name: Any, role: str) -> str:
        if not isinstance(name, str | int | np.integer):
            raise TypeError(f"{role} must be the name of a column, not {type(name).__name__}.")
        found, columns = self.matches(name), self.table.columns
        if not found:
            hint = nearest(name, columns) or f" The columns are {quoted(columns)}."
            if self.table.source.is_grid and 2 * sum(map(is_number, columns)) > len(columns):
                hint = (
                    f" The file has no header: its first row holds numbers ({quoted(columns)}). "
                    f"Name its {len(columns)} columns, in order, in columns=."
                )
            raise DataError(f"There is no column {name!r} ({role}).{hint}")
        if len(found) > 1:
            raise DataError(
                f"{len(found)} columns are called {name!r} ({role}). Give each its own name."
            )
        if found[0] != spell(name):
            self.notes.append(f"{name!r} is taken to be column {found[0]!r}.")
        return found[0]

    def column(self, name: Any, role: str) -> Column:
        name = self.resolve(name, role)
        if name not in self.roles.setdefault(role, []):
            self.roles[role].append(name)
        if role in _ROLES_OF_THEIR_OWN:
            # The arm may double as receipt at one visit; `require_own_receipt` judges that pair.
            spared = ("assigned", "received") if role in ("assigned", "received") else (role,)
            self.require_distinct(role, *(r for r in _ROLES_OF_THEIR_OWN if r not in spared))
        if name not in self._columns:
            self._columns[name] = self._cleaned(name, role)
        return self._columns[name]

    def measurements(self, column: Column, role: str) -> np.ndarray:
        """A column's numbers, with a warning about any that look like missing-value codes."""
        column = self.cells.without_percent_signs(column)
        numbers = column.finite_numbers(role)
        self._mention_codes(column, role)
        return numbers

    def check_categories(self, column: Column) -> None:
        """Warn if a number such as -99 is about to become a category."""
        if column.is_numeric and not column.labelled:
            self._mention_codes(column)

    def check_scale(self, column: Column) -> None:
        """Warn if a code or a label for no answer is about to get a place in an order."""
        self._mention_codes(column, SCALE)

    def _mention_codes(self, column: Column, role: str = "") -> None:
        if self._own_codes.get(column.name, self._shared_codes) != []:
            warn_of_likely_codes(column, self.warn, role)

    def missing_codes_of(self, name: str) -> list[Any]:
        return self._own_codes.get(name, self._shared_codes) or []

    def require_distinct(self, role: str, *others: str) -> None:
        for other in others:
            if shared := [n for n in self.roles.get(role, []) if n in self.roles.get(other, [])]:
                raise DataError(
                    f"Column {shared[0]!r} is given both as {self.role_names.get(other, other)} "
                    f"and as {role}. "
                    f"Choose another column for {role}."
                )

    def require_own_receipt(self) -> None:
        if set(self.roles.get("received", ())) <= set(self.roles["assigned"]):
            self.require_distinct("received", "assigned")

    def keep(self, rows: np.ndarray) -> None:
        """Go on with these rows only."""
        if not rows.all():
            self.table = replace(
                self.table, frame=self.table.frame[rows], rows=self.table.rows[rows]
            )
            self.cells.table, self._columns = self.table, {}

    @contextmanager
    def hinting_at_encoding(self) -> Iterator[None]:
        """An error that quotes accented text may be due to a wrong guess at the encoding."""
        try:
            yield
        except DataError as error:
            guess = self.table.source.guessed_encoding
            if guess is None or str(error).isascii():
                raise
            raise DataError(
                f"{error} The text was read as {guess}: if labels look garbled, give the file's "
                'encoding, such as encoding="cp1250".'
            ) from None

    def _cleaned(self, name: str, role: str) -> Column:
        shared = None if role in _ROLES_WITHOUT_SHARED_CODES else self._shared_codes
        column = self.cells.column(name)
        if remark := self.table.source.remarks.get(name):
            (self.warn if remark.is_warning else self.notes.append)(
                f"Column {name!r} {remark.text}"
            )
        if self.blank_means.get(name) == "no":
            column = blanks_as_no(column)
        column = blank_codes(column, self._own_codes.get(name, shared) or [])
        self.cells.refuse_errors(column, role)
        labels = self.table.value_labels.get(name)
        if labels and all(cell in labels for cell in self.table.frame[name][~column.missing]):
            column = replace(column, categorical=True)
        return column


def _loosely(name: Any) -> str:
    letters = unicodedata.normalize("NFKD", fold(name))
    return re.sub(r"[\s_]+", "_", "".join(c for c in letters if not unicodedata.combining(c)))
