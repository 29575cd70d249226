"""The randomisation-based effects alone, with no sampling."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc._docstrings import documented
from cace_pymc.estimands.keys import is_target
from cace_pymc.results import further_tables, modifiers, non_inferiority, subgroups
from cace_pymc.results.account import Account
from cace_pymc.results.bounds import with_bounds
from cace_pymc.results.contract import Analysis
from cace_pymc.results.design import Design
from cace_pymc.results.diagnostics.credibility import few_compliers, impossible_effects
from cace_pymc.results.diagnostics.design_notes import design_findings
from cace_pymc.results.diagnostics.verdict import Diagnostics
from cace_pymc.results.document import Block, Displayed
from cace_pymc.results.further import Further
from cace_pymc.results.priors import combination
from cace_pymc.results.record import Record
from cace_pymc.results.report import display
from cace_pymc.results.tables import estimates, first_stage
from cace_pymc.results.tables.frames import result_table
from cace_pymc.results.tables.summaries import CONVERGENCE

_UNUSED_PRIORS = (
    "The priors that you gave act only on model-based effects, and so on none of these."
)


@documented()
class Estimate(Displayed):
    """The effects that randomisation alone gives. Get one from `model.estimate()`.

    They equal those of a fit with the same seed and number of draws. Effects that need the model,
    such as a hazard ratio, are named when it prints, and in `identification`.

    Examples
    --------
    >>> estimate = model.estimate(random_seed=1)
    >>> effects = estimate.effects()
    """

    def __init__(
        self, whole: Record, group_itts: Callable[[], dict[str, Further]], has_priors: bool
    ) -> None:
        """`whole` lists every effect, whether or not randomisation gives it."""
        self._whole, self._group_itts, self._has_priors = whole, group_itts, has_priors
        self._every_key, kept = whole.keys["estimand"], list(whole.inverted.values())
        shape = len(kept), whole.run["draws"]
        self._draws = np.reshape([own.quotient.draws for own in kept], shape).T
        nothing = np.zeros((0, len(self._every_key)))
        self._effects = Further(self._every_key, nothing, whole.inverted)
        self._record = replace(
            whole,
            keys={"estimand": [self._every_key[row] for row in whole.inverted]},
            convergence={"estimand": np.full((len(kept), len(CONVERGENCE)), np.nan)},
            inverted=dict(enumerate(kept)),
        )

    def effects(self, prob: float = 0.95) -> pd.DataFrame:
        """The randomisation-based rows of `Fit.effects`.

        Returns
        -------
        pandas.DataFrame
            The columns of `Fit.effects`. Nothing was sampled, so `r_hat`, `ess_bulk` and `ess_tail`
            are empty.

        Examples
        --------
        >>> estimate = model.estimate(random_seed=1)
        >>> estimate.effects()["estimand"].tolist()
        ['CACE', 'ITT']
        """
        frame = estimates.effects(self._draws, self._record, prob)
        notes = [*display.effect_notes(frame, self._record, prob), *self._what_is_left()]
        return self._table(frame, " ".join(notes))

    def identification(self) -> pd.DataFrame:
        """Every effect that a fit would give, and why any of them needs the model.

        Returns
        -------
        pandas.DataFrame
            As `Fit.identification`. Rows whose `view` is "model-based" are not in `effects`.

        Examples
        --------
        >>> estimate = model.estimate(random_seed=1)
        >>> estimate.identification()["view"].unique().tolist()
        ['randomisation-based']
        """
        record = replace(self._record, keys={"estimand": self._every_key})
        return result_table(estimates.identification(record))

    def first_stage(self, prob: float = 0.95) -> pd.DataFrame:
        """The arms' difference in uptake, with its F.

        Returns
        -------
        pandas.DataFrame
            As `Fit.first_stage`.

        Examples
        --------
        >>> estimate = model.estimate(random_seed=1)
        >>> uptake = estimate.first_stage()
        """
        frame = first_stage.table(self._record.first_stage or [], prob)
        return result_table(frame, note=first_stage.NOTE)

    def modifiers(self, prob: float = 0.95) -> pd.DataFrame:
        """How the CACE changes along each term of `modifiers`.

        Returns
        -------
        pandas.DataFrame
            The randomisation-based rows of `Fit.modifiers`.

        Examples
        --------
        >>> roles = {"assigned": "arm", "received": "attended", "outcome": "bdi6"}
        >>> model = cace.TwoArm(cace.datasets.odin(), **roles, modifiers="bdi0")
        >>> model.estimate(random_seed=1).modifiers()["term"].tolist()
        ['bdi0']
        """
        return self._table(*further_tables.modifiers(self._record, True, prob))

    def subgroups(self, prob: float = 0.95) -> pd.DataFrame:
        """Uptake and effects in each group of `effect_by`, and the differences between groups.

        Returns
        -------
        pandas.DataFrame
            The randomisation-based rows of `Fit.subgroups`.

        Examples
        --------
        >>> roles = {"assigned": "arm", "received": "attended", "outcome": "bdi6"}
        >>> trial = cace.datasets.odin().eval("severe = bdi0 > 22")
        >>> model = cace.TwoArm(trial, **roles, effect_by="severe")
        >>> by_severity = model.estimate(random_seed=1).subgroups()
        """
        given = self._record, self._effects, True, prob
        return self._table(*further_tables.subgroups(*given, self._group_itts))

    def prior_and_data(self, prob: float = 0.95) -> pd.DataFrame:
        """Each CACE by its `cace_prior`, by the data alone, and by the two together.

        Returns
        -------
        pandas.DataFrame
            The randomisation-based rows of `Fit.prior_and_data`.

        Examples
        --------
        >>> roles = {"assigned": "arm", "received": "attended", "outcome": "bdi6"}
        >>> model = cace.TwoArm(cace.datasets.odin(), **roles, cace_prior="Normal(-3, 2)")
        >>> model.estimate(random_seed=1).prior_and_data()["source"].tolist()
        ['prior', 'data alone', 'together']
        """
        return self._table(*further_tables.prior_and_data(self._record, self._effects, True, prob))

    def non_inferiority(self, prob: float = 0.95) -> pd.DataFrame:
        """Whether each interval lies within `margin`: the CACE's, the ITT's and per protocol.

        Returns
        -------
        pandas.DataFrame
            The rows of `Fit.non_inferiority` that need no model.

        Examples
        --------
        >>> roles = {"assigned": "arm", "received": "attended", "outcome": "bdi6"}
        >>> model = cace.TwoArm(cace.datasets.odin(), **roles, margin=2)
        >>> model.estimate(random_seed=1).non_inferiority()["shown"].tolist()
        [True, True, True]
        """
        return self._table(*further_tables.non_inferiority(self._record, self._effects, True, prob))

    def _table(self, frame: pd.DataFrame, note: str) -> pd.DataFrame:
        return result_table(frame, warning=self._warning, note=note)

    def diagnostics(self) -> Diagnostics:
        """The checks of the design. Those of the model and its sampler need a fit.

        Returns
        -------
        Diagnostics
            Print it for each finding and its remedy.

        Examples
        --------
        >>> estimate = model.estimate(random_seed=1)
        >>> estimate.diagnostics().ok
        True
        """
        return Diagnostics(self._record.findings)

    @property
    def _warning(self) -> str:
        diagnostics = self.diagnostics()
        return "" if diagnostics.ok else diagnostics.verdict

    def _what_is_left(self) -> list[str]:
        notes = display.left_to_the_model(self._every_key, "Needs the model, and so fit()")
        return notes + [_UNUSED_PRIORS] * self._has_priors

    def _blocks(self) -> list[Block]:
        return estimate_blocks(self, self._record, 0.95)


def estimate_of(analysis: Analysis, account: Account, draws: int, seed: int) -> Estimate:
    design = Design(analysis, draws, seed)
    further = design.data_alone([])
    for table in (modifiers, non_inferiority):
        further |= table.stored(analysis, None, draws, seed)
    findings = [
        *few_compliers(analysis.trial, design.first_stage, False),
        *analysis.findings(),
        *impossible_effects(design.impossible),
        *combination.findings(further.get(combination.DATA_ALONE), True),
        *design_findings(analysis.trial, design.first_stage, []),
    ]
    whole = Record(
        replace(account, omitted=[*account.omitted, *design.omitted]),
        {"estimand": [key | {"mostly_prior": False} for key in with_bounds(design.keys, analysis)]},
        {},
        findings,
        {"draws": draws, "random_seed": seed},
        robust=True,
        inverted=design.inverted,
        first_stage=design.first_stage,
        further=further,
    )
    group_itts = partial(subgroups.stored, analysis, None, draws, seed)
    return Estimate(whole, group_itts, analysis.options.priors is not None)


def every_key(estimate: Estimate) -> list[dict[str, Any]]:
    """With the effects that need the model."""
    return estimate._every_key


def require_cace(estimate: Estimate) -> Estimate:
    """For sweeps and studies, where a table without the CACE would be taken for a result."""
    caces = list(filter(is_target, estimate._every_key))
    if all(key["uncorrected"] for key in caces):
        raise ValueError(
            f"The {caces[0]['estimand']} needs the model, so leave sample=False out. "
            f"{caces[0]['uncorrected']}"
        )
    return estimate


def estimate_blocks(estimate: Estimate, record: Record, prob: float) -> list[Block]:
    """`record` is the estimate's own, perhaps reworded."""
    blocks = [*display.opening_blocks(record), *display.bounds_blocks(estimate._every_key, prob)]
    blocks.append(Block("heading", "Effects (randomisation-based)"))
    if record.keys["estimand"]:
        blocks += display.effect_blocks(estimate._draws, None, record, prob)
    blocks += [Block("text", note) for note in estimate._what_is_left()]
    blocks += display.further_blocks(record, estimate._effects, prob)
    return blocks + display.closing_blocks(record)
