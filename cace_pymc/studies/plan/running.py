"""Checking a whole plan, and then fitting it."""

import hashlib
import inspect
import sys
import warnings
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from cace_pymc._docstrings import documented
from cace_pymc.builders import usual_sweeps
from cace_pymc.builders.base import specification_of
from cace_pymc.builders.registry import MODELS
from cace_pymc.builders.specification import Specification
from cace_pymc.data.files.table import NO_SHEETS, load_table
from cace_pymc.errors import DataError, DataWarning, DiagnosticsWarning, first_lines, warn
from cace_pymc.options.checks import one_of
from cace_pymc.options.reading import FILE_OPTIONS, as_list
from cace_pymc.results.document import Block, Displayed, printable
from cace_pymc.results.progress import showing_progress
from cace_pymc.results.report import formats
from cace_pymc.results.report.style import OF_AN_OUTCOME, Style, style_for
from cace_pymc.results.storage.files import PathLike
from cace_pymc.studies.plan import reading, unfinished
from cace_pymc.studies.plan.blind_outputs import renamed
from cace_pymc.studies.plan.drafting import draft
from cace_pymc.studies.plan.multiplicity import ROLES
from cace_pymc.studies.plan.results import Analysed, PlanResults
from cace_pymc.words import counted


class Outcome(NamedTuple):
    model: Specification
    subgroups: dict[str, Specification]
    sweeps: list[usual_sweeps.Planned | str]
    style: Style


def _name(given: dict[str, Any], position: int) -> str:
    columns = ", ".join(map(str, as_list(given.get("status") or given.get("outcome", ()))))
    return str(given.get("name") or columns or f"outcome {position}")


def _sha256(path: Path) -> str:
    if not path.is_file():
        raise FileNotFoundError(
            f"There is no file {path}. A plan's paths start from its own folder."
        )
    with path.open("rb") as content:
        return hashlib.file_digest(content, "sha256").hexdigest()


@documented()
class Plan(Displayed):
    """An analysis plan in TOML. Making one checks all of it against the data, and fits nothing.

    Parameters
    ----------
    path : path
        The plan's file.
    shuffle : bool
        Whether to shuffle the outcomes between people, so that the plan can be tried before
        unblinding.

    Examples
    --------
    >>> trial = cace.simulate.two_arm(random_seed=1)
    >>> trial[["arm", "received", "y"]].to_csv("a.csv", index=False)
    >>> cace.Plan.draft("a.csv", "plan.toml")
    >>> plan = cace.Plan("plan.toml", shuffle=True)
    """

    def __init__(self, path: PathLike, *, shuffle: bool = False) -> None:
        self._written = written = reading.read(Path(path).expanduser())
        self._shuffle, self._data_sha256 = bool(shuffle), _sha256(written.data)
        self._outcomes: dict[str, Outcome] = {}
        names = [_name(given, position) for position, given in enumerate(written.outcomes, 1)]
        problems = [
            f"Several outcomes are called {name!r}. Give each its own name."
            for name in dict.fromkeys(names)
            if names.count(name) > 1
        ]
        for name, given in zip(names, written.outcomes, strict=True):
            found: list[str] = []
            if outcome := self._checked(dict(given), found):
                self._outcomes[name] = outcome
            problems += [f"{name}: {problem}" for problem in found]
        if problems:
            lines = "".join(f"\n- {printable(problem)}" for problem in problems)
            lines = " Any outcome by arm is a shuffled one." * self._shuffle + lines
            raise DataError(
                f"The plan has {counted(len(problems), 'problem')}; nothing was fitted.{lines}"
            )
        for report in written.reports:
            formats.require_writer(report)
        if written.guesses:
            warn(
                f"The plan has {counted(written.guesses, 'line')} marked as a guess. Check each, "
                "and delete its mark.",
                DataWarning,
            )

    @staticmethod
    def draft(data: PathLike, path: PathLike, **file_options: Any) -> None:
        """Write a first plan for a file of data, with each guess marked.

        Parameters
        ----------
        data : path
            The trial's file.
        path : path
            The plan's file, which must be new.
        **file_options : dict
            `sheet`, `encoding` and `columns`, as a builder takes them.

        Examples
        --------
        >>> trial = cace.simulate.two_arm(random_seed=1)
        >>> trial[["arm", "received", "y"]].to_csv("a.csv", index=False)
        >>> cace.Plan.draft("a.csv", "plan.toml")
        """
        draft(Path(data).expanduser(), Path(path).expanduser(), file_options)

    def _checked(self, given: dict[str, Any], problems: list[str]) -> Outcome | None:
        def attempt(make: Any, *arguments: Any, **keywords: Any) -> Any:
            try:
                return make(*arguments, **keywords)
            except (TypeError, ValueError, ImportError) as error:
                problems.append(str(error))
                return None

        given.pop("name", None)
        if "role" in given:
            attempt(one_of, "role", given.pop("role"), *ROLES)
        elif any("role" in other for other in self._written.outcomes):
            problems.append(
                'Other outcomes have a role, so give it role = "primary" or "secondary".'
            )
        subgroups, sensitivity = (
            as_list(given.pop("subgroups", ())),
            given.pop("sensitivity", False),
        )
        shown = {key: given.pop(key) for key in OF_AN_OUTCOME if key in given}
        if (model := attempt(self._model, given)) is None:
            return None
        return Outcome(
            model,
            {str(column): attempt(self._subgroup, model, column) for column in subgroups},
            (attempt(usual_sweeps.planned, model, sensitivity) if sensitivity else None) or [],
            attempt(style_for, model.account, p_values=self._written.p_values, **shown),
        )

    def _model(self, given: dict[str, Any]) -> Specification:
        builder: Any = MODELS[one_of("model", given.pop("model", "two-arm"), *MODELS)][0]
        for name, parameter in inspect.signature(builder).parameters.items():
            is_needed = (
                parameter.kind is parameter.KEYWORD_ONLY and parameter.default is parameter.empty
            )
            if is_needed and name not in given:
                raise ValueError(f'Name a column in {name} = "...", there or under [trial].')
        if misplaced := given.keys() & set(reading.TOP_KEYS):
            raise ValueError(
                f"{min(misplaced)} belongs at the top of the plan, before any [table]."
            )
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", NO_SHEETS)
            table = load_table(
                self._written.data, **{k: given[k] for k in FILE_OPTIONS if k in given}
            )
        if "sheet" in given and not table.source.has_sheets:
            raise ValueError(f"{NO_SHEETS} Leave it out.")
        table = replace(table, shuffle=self._written.seed if self._shuffle else None)
        own = specification_of(builder(table, **given))
        own.settings(**self._written.sampling)
        # A model that is refused only when fitted says so here.
        assert own.account
        return own

    @staticmethod
    def _subgroup(model: Specification, column: str) -> Specification:
        if not model.takes("effect_by"):
            raise ValueError("This model has no subgroups. Add an outcome with subset= for each.")
        return model.varied(effect_by=column)

    def run(self, *, progressbar: bool = True, checkpoint: PathLike | bool = True) -> PlanResults:
        """Fit every analysis. One that fails is recorded, and the rest go on.

        Parameters
        ----------
        checkpoint : bool or path
            Where each analysis is kept as it finishes, so that an interrupted run resumes if the
            plan, the data and the version are unchanged. True is a folder beside the plan, which is
            removed when the run ends. A folder that you name stays, and False keeps nothing. The
            files hold participants' data.

        Returns
        -------
        PlanResults
            The fits, their table of effects and their report.

        Examples
        --------
        >>> trial = cace.simulate.two_arm(random_seed=1)
        >>> trial[["arm", "received", "y"]].to_csv("a.csv", index=False)
        >>> cace.Plan.draft("a.csv", "plan.toml")
        >>> results = cace.Plan("plan.toml").run(progressbar=False)
        """
        usual = unfinished.folder_for(self._written.path, self._shuffle)
        folder = Path(checkpoint).expanduser() if not isinstance(checkpoint, bool) else usual
        identity = self._written.sha256, self._data_sha256, self._shuffle
        with showing_progress(progressbar):
            results = self._run(
                unfinished.Unfinished(folder if checkpoint else None, identity), progressbar
            )
        if checkpoint is True:
            unfinished.clear(usual)
        if not results.ok:
            warn(results.verdict, DiagnosticsWarning)
        return results

    def _run(self, finished: unfinished.Unfinished, progressbar: bool) -> PlanResults:
        written, results = self._written, {}
        settings: dict[str, Any] = written.sampling | {"random_seed": written.seed}
        steps = sum(
            1 + len(o.subgroups) + sum(not isinstance(sweep, str) for sweep in o.sweeps)
            for o in self._outcomes.values()
        )
        attempts, failures = Counter[str](), {}

        def attempt(what: str, task: Any, *arguments: Any) -> Any:
            # One option can be varied twice, so the name alone would not tell the sweeps apart.
            key = what, attempts[what]
            attempts[what] += 1
            kept = finished.kept(key)
            if progressbar:
                line = printable(what) + " (kept from the interrupted run)" * (kept is not None)
                print(f"[{attempts.total()}/{steps}] {line}", file=sys.stderr, flush=True)
            try:
                return finished.run(key, partial(task, *arguments)) if kept is None else kept
            except Exception as error:
                failures[what] = f"{type(error).__name__}: {first_lines(error)}"
                return None

        def fit(model: Specification) -> Any:
            return model.fit(model.settings(**settings, progressbar=False))

        for name, outcome in self._outcomes.items():
            if (main := attempt(name, fit, outcome.model)) is None:
                continue
            results[name] = own = Analysed(main, {}, [], outcome.style)
            for column, model in outcome.subgroups.items():
                if found := attempt(f"{name}, by {column}", fit, model):
                    own.subgroups[column] = found
            for plan in outcome.sweeps:
                swept = plan
                if not isinstance(plan, str):
                    what = f"{name}, varying {next(iter(plan.sweep.settings[0]))}"
                    swept = attempt(what, usual_sweeps.run, plan, settings, written.prob)
                own.sweeps.extend([] if swept is None else [swept])  # type: ignore[list-item]
        pairs = zip(self._outcomes, written.outcomes, strict=True)
        roles = {name: given.get("role") for name, given in pairs}
        return PlanResults(written, self._data_sha256, self._shuffle, roles, results, failures)

    @property
    def reports(self) -> list[Path]:
        """The files that the plan asks for. With `shuffle`, their names say so."""
        return [renamed(path) if self._shuffle else path for path in self._written.reports]

    @property
    def inputs(self) -> list[Path]:
        """The plan's file and the data's, which no output may replace."""
        return [self._written.path, self._written.data]

    def _blocks(self) -> list[Block]:
        """With no outcome by arm, so that it can be read before unblinding."""
        blocks = [Block("title", self._written.title)]
        for name, (model, subgroups, sweeps, _) in self._outcomes.items():
            lines = [*model.account.design, *model.account.notes]
            lines += [f"Subgroups by {column}." for column in subgroups]
            for plan in sweeps:
                if isinstance(plan, str):
                    lines.append(f"Not varied: {plan}")
                    continue
                (option,) = plan.sweep.settings[0]
                values = ", ".join(str(setting[option]) for setting in plan.sweep.settings)
                lines.append(f"Varying {option}: {values}.")
            blocks += [Block("heading", f"{name}: {model.account.title}"), Block("bullets", lines)]
        return blocks
