"""A fitted model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from cace_pymc import _compat
from cace_pymc._docstrings import documented
from cace_pymc.errors import DiagnosticsWarning, warn
from cace_pymc.options.checks import one_of
from cace_pymc.results.estimate import Estimate
from cace_pymc.results.plots import Plots
from cace_pymc.results.record import Record
from cace_pymc.results.report.display import headline
from cace_pymc.results.report.style import LENGTHS, style_for
from cace_pymc.results.small_cells import sizes_withheld, suppressed
from cace_pymc.results.storage import netcdf
from cace_pymc.results.storage.files import PathLike, writable
from cace_pymc.results.sweeps import Sensitivity
from cace_pymc.results.tables.further import SUBGROUPS

if TYPE_CHECKING:
    from cace_pymc.results.report.tipping import Sweeps

Result = TypeVar("Result", "Fit", Estimate)


@documented()
class Fit(Plots):
    """Draws from a model's posterior, and everything that is computed from them.

    Get one from `model.fit()`, `model.results(idata)` or `cace.load(path)`. Intervals are
    equal-tailed. Methods that draw at random are seeded, so they repeat unless told otherwise.

    Attributes
    ----------
    idata : arviz.InferenceData or xarray.DataTree
        The draws, for ArviZ. Its type depends on the version of PyMC.

    Examples
    --------
    >>> effects = fit.effects()
    """

    _saved_as: tuple[Path, ...] = ()
    _usual_sweeps: "Callable[[Fit, Any, float], Sweeps] | None" = None

    def report(
        self,
        path: PathLike,
        *,
        title: str | None = None,
        prob: float = 0.95,
        sensitivity: Any = None,
        include_data: bool = True,
        length: str = "full",
        labels: Mapping[str, Any] | None = None,
        decimals: int | None = None,
        p_values: bool = False,
        standardise_by: str | float = "pooled",
        better: str | None = None,
    ) -> None:
        """Write a report for a paper.

        Parameters
        ----------
        path : path
            A name that ends in .html or .docx gets the whole report. One that ends in .tex or .md
            gets the main table alone.
        title : str
            By default it names the model and the outcome.
        sensitivity : bool, list, dict or Sensitivity
            True runs the usual sensitivity analyses that apply. Or give some of their names
            ("exclusion", "missing_shift", "threshold", "association"), a dict of option to the
            values to try, or tables that `cace.sensitivity` gave.
        include_data : bool
            False leaves out the plots of individuals, and figures for fewer than five people.
        length : {"full", "short"}
            A short report has the paper's part alone, with no appendix.
        labels : dict
            What to call columns, as in `{"wt6": "Weight [kg]"}`. They replace any that the model
            was given.
        decimals : int
            For the outcome's means, risks and differences. By default there are enough to give
            the main effects' sds two significant figures.
        p_values : bool
            Whether the main table has a two-sided p-value for each effect.
        standardise_by : "pooled", "control", str or float
            The sd behind a standardised effect: the outcome's within arms, or in the reference
            arm; that of a baseline column; or a number.
        better : {"higher", "lower"}
            Which outcomes are better, so that the forest plot can say which side favours which
            arm. For an event, timed or not, it refers to the event's risk. A `margin` implies it.

        Examples
        --------
        >>> fit.report("table.md")
        """
        from cace_pymc.results.report import formats, page
        from cace_pymc.results.report.main_table import main_table
        from cace_pymc.results.report.reported import Reported

        writable(path, [*self._inputs, *self._saved_as])
        formats.require_writer(path)
        one_of("length", length, *LENGTHS)
        style = style_for(
            self._record.account,
            decimals=decimals,
            p_values=p_values,
            standardise_by=standardise_by,
            better=better,
            labels=labels,
        )
        reported = Reported(self if include_data else without_data(self), prob, style=style)
        is_asked = isinstance(sensitivity, Sensitivity) or bool(sensitivity)
        if is_asked and formats.holds_only_the_table(path):
            raise ValueError(
                "That file holds only the main table. Write sensitivity to .html or .docx."
            )
        sweeps = self._sweeps(sensitivity, prob) if is_asked else []
        formats.write(
            path,
            title or headline(reported.account),
            main_table([reported]),
            lambda: formats.numbered(page.sections([page.Analysis(reported, sweeps)], length)),
        )

    def _sweeps(self, wanted: Any, prob: float) -> "Sweeps":
        given = wanted if isinstance(wanted, list | tuple) else [wanted]
        if any(isinstance(own, Sensitivity) for own in given):
            tables = [own for own in given if isinstance(own, Sensitivity)]
            names = [own for own in given if not isinstance(own, Sensitivity)]
            return [*tables, *(self._sweeps(names, prob) if names else ())]
        if self._usual_sweeps is None:
            raise ValueError(
                "This fit was loaded, or made from your own draws, so it cannot refit its model. "
                "Run cace.sensitivity on the model, and give its tables as sensitivity=."
            )
        return self._usual_sweeps(self, wanted, prob)

    def __getstate__(self) -> dict[str, Any]:
        # Refitting holds every column of the user's file, which a copy should not carry off.
        return vars(self) | {"_usual_sweeps": None}

    def save(self, path: PathLike, *, include_data: bool = True) -> None:
        """Write the fit to a NetCDF file, which `cace.load` opens in any later release.

        Parameters
        ----------
        path : path
            The file. It is replaced only once the new one is complete.
        include_data : bool
            False leaves out the participants, and figures for fewer than five people. That is not
            anonymisation.

        Examples
        --------
        >>> fit.save("fit.nc")
        """
        target = writable(path, self._inputs)
        groups = _compat.groups_of(self.idata) | {"posterior": self._posterior}
        shared = self if include_data else without_data(self)
        netcdf.save(path, groups, shared._record, shared._analysis_if_kept)
        self._saved_as += (target,)


def open_fit(path: PathLike, restore: netcdf.Restore) -> Fit:
    groups, record, analysis = netcdf.load(path, restore)
    with netcdf.refusing_damage(path):
        fit = Fit(_compat.make_idata(groups), record, analysis)
        # A part that was edited out would otherwise fail later, and with no explanation.
        for part in (fit._blocks, fit.identification, fit.parameters, fit.assumptions):
            part()
    fit._saved_as = (Path(path).expanduser().resolve(),)
    return fit


def without_data(fit: Fit) -> Fit:
    further = dict(fit._record.further)
    if SUBGROUPS in further:
        keys = sizes_withheld(further[SUBGROUPS].keys, fit._record.account.participants)
        further[SUBGROUPS] = further[SUBGROUPS]._replace(keys=keys)
    record = replace(fit._record, account=suppressed(fit._record.account), further=further)
    groups = _compat.groups_of(fit.idata) | {"posterior": fit._posterior}
    return Fit(_compat.make_idata(groups), record, None, fit._inputs)


def record_of(fit: Fit | Estimate) -> Record:
    return fit._record


def in_view(fit: Fit, robust: bool | None) -> Fit:
    return fit if robust in (None, fit._record.robust) else fit._in_other_view


def warn_if_failed(fit: Result) -> Result:
    if fit._warning:
        warn(" ".join([fit._warning, *fit.diagnostics()._problems()]), DiagnosticsWarning)
    return fit
