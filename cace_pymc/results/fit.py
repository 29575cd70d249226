"""A fitted model."""

from pathlib import Path

from cace_pymc import _compat
from cace_pymc.errors import DiagnosticsWarning, warn
from cace_pymc.results.plots import Plots
from cace_pymc.results.record import Record
from cace_pymc.results.storage import netcdf
from cace_pymc.results.storage.files import PathLike, writable


class Fit(Plots):
    """Draws from a model's posterior, and everything computed from them.

    Get one from `model.fit()`, `model.results(idata)` or `cace.load(path)`. Intervals are
    equal-tailed. Methods that draw at random are seeded, so they repeat unless told otherwise.
    """

    _saved_as: tuple[Path, ...] = ()

    def report(self, path: PathLike, *, title: str | None = None, prob: float = 0.95) -> None:
        """Write one self-contained HTML page."""
        from cace_pymc.results.report.page import write_report

        writable(path, [*self._inputs, *self._saved_as])
        write_report(self, path, title, prob)

    def save(self, path: PathLike, *, include_data: bool = True) -> None:
        """Write a NetCDF file for `cace.load`. `include_data=False` leaves participants out."""
        target = writable(path, self._inputs)
        groups = _compat.groups_of(self.idata) | {"posterior": self._posterior}
        netcdf.save(path, groups, self._record, self._analysis_if_kept if include_data else None)
        self._saved_as += (target,)


def open_fit(path: PathLike, restore: netcdf.Restore) -> Fit:
    groups, record, analysis = netcdf.load(path, restore)
    fit = Fit(_compat.make_idata(groups), record, analysis)
    fit._saved_as = (Path(path).expanduser().resolve(),)
    return fit


def record_of(fit: Fit) -> Record:
    return fit._record


def in_view(fit: Fit, robust: bool | None) -> Fit:
    return fit if robust in (None, fit._record.robust) else fit._in_other_view


def warn_if_failed(fit: Fit) -> Fit:
    if fit._warning:
        warn(" ".join([fit._warning, *fit.diagnostics()._problems()]), DiagnosticsWarning)
    return fit
