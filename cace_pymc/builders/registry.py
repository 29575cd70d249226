"""Every builder by name, and opening the fits that they saved."""

from pathlib import Path

from cace_pymc import _compat
from cace_pymc.builders.base import Builder
from cace_pymc.builders.longitudinal import Longitudinal, LongitudinalAnalysis
from cace_pymc.builders.markov import Markov, MarkovAnalysis
from cace_pymc.builders.multi_arm import MultiArm, MultiArmAnalysis
from cace_pymc.builders.switching import Switching, SwitchingAnalysis
from cace_pymc.builders.two_arm import TwoArm, TwoArmAnalysis
from cace_pymc.results.contract import Analysis
from cace_pymc.results.fit import Fit
from cace_pymc.results.storage import netcdf
from cace_pymc.results.storage.files import PathLike

MODELS: dict[str, tuple[type[Builder], type[Analysis]]] = {
    "two-arm": (TwoArm, TwoArmAnalysis),
    "multi-arm": (MultiArm, MultiArmAnalysis),
    "longitudinal": (Longitudinal, LongitudinalAnalysis),
    "switching": (Switching, SwitchingAnalysis),
    "markov": (Markov, MarkovAnalysis),
}


def load(path: PathLike) -> Fit:
    """Open a fit written by `fit.save`. No code or formula in the file is evaluated."""
    return read_fit(path)._warn_if_failed()


def read_fit(path: PathLike) -> Fit:
    analyses = {analysis.name: analysis for _, analysis in MODELS.values()}
    groups, record, analysis = netcdf.load(path, analyses)
    fit = Fit(_compat.make_idata(groups), record, analysis)
    fit._saved_as.append(Path(path).expanduser().resolve())
    return fit
