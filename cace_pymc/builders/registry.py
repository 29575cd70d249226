"""Every builder by name, and opening the fits that they saved."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from cace_pymc._docstrings import documented
from cace_pymc.builders.base import Builder
from cace_pymc.builders.dose import Dose, DoseAnalysis
from cace_pymc.builders.head_to_head import HeadToHead, HeadToHeadAnalysis
from cace_pymc.builders.longitudinal import Longitudinal, LongitudinalAnalysis
from cace_pymc.builders.markov import Markov, MarkovAnalysis
from cace_pymc.builders.multi_arm import MultiArm, MultiArmAnalysis
from cace_pymc.builders.survivors import Survivors, SurvivorsAnalysis
from cace_pymc.builders.switching import Switching, SwitchingAnalysis
from cace_pymc.builders.two_arm import TwoArm, TwoArmAnalysis
from cace_pymc.data import Trial
from cace_pymc.errors import DataError
from cace_pymc.families import NAMES, family_named
from cace_pymc.families.base import OutcomeFamily
from cace_pymc.families.custom import Family, SavedFamily
from cace_pymc.results.contract import Analysis
from cace_pymc.results.fit import Fit, open_fit, warn_if_failed
from cace_pymc.results.storage.files import PathLike

MODELS: dict[str, tuple[type[Builder], type[Analysis]]] = {
    "two-arm": (TwoArm, TwoArmAnalysis),
    "multi-arm": (MultiArm, MultiArmAnalysis),
    "longitudinal": (Longitudinal, LongitudinalAnalysis),
    "switching": (Switching, SwitchingAnalysis),
    "markov": (Markov, MarkovAnalysis),
    "dose": (Dose, DoseAnalysis),
    "head-to-head": (HeadToHead, HeadToHeadAnalysis),
    "survivors": (Survivors, SurvivorsAnalysis),
}


@documented()
def load(path: PathLike, *, family: Family | None = None) -> Fit:
    """Open a fit that `Fit.save` wrote. No code or formula in the file is evaluated.

    Parameters
    ----------
    path : path
        The file, from this release or an earlier one.
    family : Family
        If it was fitted with your own family, that family again. Checks and cross-validation need
        it.

    Returns
    -------
    Fit
        It has the numbers that it had when it was saved.

    Examples
    --------
    >>> fit.save("fit.nc")
    >>> cace.load("fit.nc").effects().equals(fit.effects())
    True
    """
    return warn_if_failed(read_fit(path, family))


def read_fit(path: PathLike, family: Family | None = None) -> Fit:
    if not isinstance(family, Family | None):
        raise TypeError("family must be a cace.Family. A built-in family is found by itself.")
    return open_fit(path, partial(_analysis, family=family))


def _analysis(model: Mapping[str, Any], trial: dict[str, Any], family: Family | None) -> Analysis:
    kinds = {analysis.name: analysis for _, analysis in MODELS.values()}
    if model["builder"] not in kinds:
        raise DataError(f"The file holds a {model['builder']} model; upgrade cace-pymc to open it.")
    kind = kinds[model["builder"]]
    trial["family"] = _family(trial["family"], family)
    saved = Trial(**trial), kind.options_type(**model["options"])
    return kind.suited_to(*saved)(*saved, terms=model.get("terms", ()))


def _family(saved: Any, given: Family | None) -> OutcomeFamily:
    if given is not None and given.to_plain() != saved:
        raise DataError(f"The fit was saved with another family, or other code for it: {saved!r}.")
    if not isinstance(saved, str):
        return given or SavedFamily(saved)
    if saved not in NAMES:
        raise DataError(f"The file holds a {saved} outcome; upgrade cace-pymc to open it.")
    return family_named(saved)
