"""A first plan, guessed from a file's columns. No guess looks at outcomes by arm."""

import json
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from cace_pymc.data.columns.column import Column
from cace_pymc.data.columns.reader import Reader
from cace_pymc.errors import DataError
from cace_pymc.results.storage.files import writable, write_text
from cace_pymc.studies.plan.reading import GUESS
from cace_pymc.words import CONTROL_ARM, UNTREATED, natural_key, phrase, truth

_NAMES = {
    "id": r"^(id|.*[ _]id|usubjid|subjid|subject|patient|participant)$",
    "time": r"^(time|a?visit|week|month|wave|redcap_event_name)$",
    "assigned": r"assign|(^|[ _])arm|random|alloc|^trt|^treat(ment)?\d?$|(^|[ _])gro?u?p$|^z$"
    r"|selected|interven|^condition|^tx$|^rx$|^offer|encourag|^invit",
    "received": r"receiv|compl|attend|adher|took|taken|therapy|started|uptake|^d$",
    "amount": r"dose|hours|sessions|receiv|compl|attend|adher",
    "any": "",
    "counts": r"^(n|count|freq|frequency)$",
    "covariates": r"^(age|sex|gender|(fe)?male|cent(re|er)|site|clinic|x)$|^base|_(base|bl|pre)$",
}
_NEVER_OUTCOMES = (
    r"^(id|.*[ _]id|(sampl\w*|survey|design|ip|p)[ _]?weights?|wt|strat(um|a)|block|cluster"
    r"|true_.*|unnamed.*|index)$"
)
_MOST_OUTCOMES = 6
"""Any others are listed too, but as comments."""
_MOST_ARMS = 5
Line = tuple[str, Any, str]
"""A key, its value, and why that was guessed."""


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")


def _lines(lines: list[Line]) -> list[str]:
    return [f"{key} = {_toml(value)}" + f"  {GUESS} {why}" * bool(why) for key, value, why in lines]


class _Columns:
    """Those that have no role yet."""

    def __init__(self, reader: Reader) -> None:
        self.left: dict[str, Column] = {}
        for name in reader.table.columns:
            try:
                self.left[name] = reader.cells.column(name)
            except DataError:
                continue

    def drop_copies_of(self, original: Column | None) -> None:
        """A column that follows from it, such as the arm in another coding, is no outcome."""
        if original is None:
            return
        own = original.levels().index
        for name, column in list(self.left.items()):
            other = column.levels().index
            known = (own >= 0) & (other >= 0)
            pairs = np.unique(np.column_stack([own, other])[known], axis=0)
            if len(pairs) == len(np.unique(own[known])):
                del self.left[name]

    def drop_blank_in_any(self, arm: Column | None) -> None:
        """What one arm never has, such as the kind of therapy, is no outcome."""
        if arm is None:
            return
        index = arm.levels().index
        for name, column in list(self.left.items()):
            if not np.bincount(index[index >= 0], ~column.missing[index >= 0]).all():
                del self.left[name]

    def take(
        self, role: str, suits: Callable[[Column], Any] = lambda column: True
    ) -> Column | None:
        for name, column in self.left.items():
            if re.search(_NAMES[role], name.lower()) and suits(column):
                return self.left.pop(name)
        return None


def _values(column: Column) -> list[str]:
    return column.levels().labels


def _has_a_control(column: Column) -> bool:
    labels = _values(column)
    names = (phrase(label) in CONTROL_ARM and truth(label) is None for label in labels)
    return 2 <= len(labels) <= _MOST_ARMS and any(names)


def _roles(columns: _Columns) -> tuple[list[Line], str]:
    """The lines of [trial], and the model for a single outcome."""
    by_name, lines, model = "from its name", list[Line](), "two-arm"
    arm = columns.take("assigned", lambda c: 2 <= len(_values(c)) <= _MOST_ARMS)
    arm = arm or columns.take("any", _has_a_control)
    lines.append(
        ("assigned", arm.name, by_name) if arm else ("assigned", "", "name the arm's column")
    )
    arms = _values(arm) if arm else []
    columns.drop_copies_of(arm)
    is_plain = any(phrase(a) in CONTROL_ARM for a in arms) or None not in map(truth, arms)
    if not is_plain:
        lines.append(("control", arms[0], f"the first of {_toml(arms)}"))
    took = columns.take("received", lambda c: len(arms) == 2 and is_plain and len(_values(c)) == 2)
    took = took or columns.take("received", lambda c: len(_values(c)) == 2 or not c.is_numeric)
    amount = None if took else columns.take("amount", lambda c: c.is_numeric)
    if took and not is_plain and set(arms) < set(_values(took)) and len(arms) == 2:
        model = "head-to-head" if UNTREATED & set(map(phrase, _values(took))) else model
    model = "multi-arm" if len(arms) > 2 else "dose" if amount else model
    found = took or amount
    lines.append(
        ("received", found.name, by_name) if found else ("received", "", "name its column")
    )
    columns.drop_copies_of(took)
    columns.drop_blank_in_any(arm)
    person = columns.take("id")
    repeats = person is not None and len(_values(person)) < (~person.missing).sum()
    if person and repeats and (time := columns.take("time")):
        lines += [("id", person.name, "its values repeat"), ("time", time.name, by_name)]
        model = "longitudinal"
    if counts := columns.take("counts", lambda c: c.is_numeric):
        lines.append(("counts", counts.name, by_name))
    return lines, model


def _series(columns: _Columns) -> dict[str, list[str]]:
    """Columns such as score0, score3 and score6, in order; any other is a series of one."""
    found: dict[str, list[str]] = {}
    for name, column in columns.left.items():
        distinct = len(_values(column))
        is_design = any(re.search(p, name.lower()) for p in (_NEVER_OUTCOMES, _NAMES["assigned"]))
        if distinct == 2 or (distinct > 2 and (column.is_numeric or column.order)):
            if is_design and (distinct <= _MOST_ARMS or re.search(_NEVER_OUTCOMES, name.lower())):
                continue
            found.setdefault(re.sub(r"[ _]?\d+$", "", name) or name, []).append(name)
    return {stem: sorted(names, key=natural_key) for stem, names in found.items()}


def _outcome(
    stem: str, names: list[str], columns: _Columns, model: str, shared: list[str]
) -> list[Line]:
    lines, baseline = list[Line](), []
    if len(names) > 1:
        baseline = [name for name in names if re.search(r"(?<!\d)0+$", name)][:1]
        names = [name for name in names if name not in baseline]
    is_wide = len(names) > 1 and model == "two-arm"
    if is_wide or model != "two-arm":
        why = "it has a column for each visit" if is_wide else "from the arms and receipt"
        lines.append(("model", "longitudinal" if is_wide else model, why))
    lines.append(("outcome", names if is_wide else names[-1], "it has no other role"))
    last = columns.left[names[-1]]
    family, why = ("bernoulli", "two values") if len(_values(last)) == 2 else ("normal", "numbers")
    if family == "normal" and not last.is_numeric:
        family, why = "ordinal", "ordered categories"
    elif family == "normal" and not is_wide and model != "longitudinal":
        family, why = "flexible", 'numbers, of any shape; for ordered categories, "ordinal"'
    lines.append(("family", family, f"it has {why}"))
    if baseline:
        lines.append(("covariates", shared + baseline, "a name that ends in 0 is the baseline"))
        if np.any(columns.left[baseline[0]].missing):
            lines.append(("impute", True, "the baseline has blanks"))
    return [("name", stem, ""), *lines]


def _text(data: str, reader: Reader, file_options: dict[str, Any]) -> str:
    columns = _Columns(reader)
    shared, model = _roles(columns)
    covariates = list(iter(lambda: columns.take("covariates", lambda c: len(_values(c)) > 1), None))
    names = [column.name for column in covariates]
    if names:
        shared.append(("covariates", names, "from their names; all must precede randomisation"))
    if any(column.missing.any() for column in covariates):
        shared.append(("impute", True, "some covariates have blanks"))
    shared += [(key, value, "") for key, value in file_options.items()]
    series = _series(columns)
    # What is measured several times is more likely an outcome than what is measured once.
    likely = sorted(series, key=lambda stem: len(series[stem]) == 1)
    repeated = sum(len(own) > 1 for own in series.values())
    chosen = min(repeated or len(likely), _MOST_OUTCOMES)
    text = [
        "# A draft. Check each line that is marked as a guess, then delete its mark.",
        f"# The file's columns: {_toml(reader.table.columns)}",
        *_lines(
            [("title", "Complier average causal effects", ""), ("data", data, ""), ("seed", 1, "")]
        ),
        '# reports = ["report.html", "report.docx"]',
        '# multiplicity = "holm"',
        "",
        "[trial]  # what every outcome shares",
        *_lines(shared),
    ]
    for position, stem in enumerate(likely):
        table = ["[[outcomes]]", *_lines(_outcome(stem, series[stem], columns, model, names))]
        if position < chosen:
            text += ["", *table, '# role = "primary"', '# subgroups = ["a column"]']
            text.append("# sensitivity = true")
        else:
            text += ["", "# These could be outcomes too. Uncomment any that is."] * (
                position == chosen
            )
            text += ["", *(f"# {line.partition(GUESS)[0].rstrip()}" for line in table)]
    if not likely:
        text += ["", "[[outcomes]]", *_lines([("outcome", "", "name its column")])]
    return "\n".join(text) + "\n"


def draft(data: Path, path: Path, file_options: dict[str, Any]) -> None:
    if writable(path, [data]).is_file():
        raise FileExistsError(f"{path} exists already. Choose another name, or remove it.")
    reader = Reader(data, file_options)
    try:
        relative = Path(os.path.relpath(data.resolve(), path.resolve().parent))
    except ValueError:  # on another Windows drive
        relative = data.resolve()
    write_text(path, _text(relative.as_posix(), reader, file_options))
