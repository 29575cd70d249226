"""A fit's tables. Its checks, its plots and then its files build on these."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from cace_pymc import _compat
from cace_pymc._docstrings import documented
from cace_pymc.errors import DataError
from cace_pymc.estimands.keys import IDENTIFIED
from cace_pymc.likelihoods.latents import Deferred, Theta, by_draw, whole
from cace_pymc.results import further_tables, prediction, subgroups, views
from cace_pymc.results.contract import Analysis
from cace_pymc.results.design import first_stage_of
from cace_pymc.results.diagnostics.verdict import Diagnostics
from cace_pymc.results.document import Block, Displayed
from cace_pymc.results.draws import spaced, theta_from
from cace_pymc.results.further import Further
from cace_pymc.results.record import Record, assess
from cace_pymc.results.report import display
from cace_pymc.results.tables import distributions, doses, estimates, first_stage, participants
from cace_pymc.results.tables.frames import result_table
from cace_pymc.results.tables.summaries import pooled
from cace_pymc.results.wording import one_set_at_a_time

_MOST_CELLS_KEPT_TWICE = 4_000_000


@documented()
class FitCore(Displayed):
    """The tables of a `Fit`."""

    def __init__(
        self,
        idata: Any,
        record: Record,
        analysis: Analysis | None,
        inputs: Sequence[Path] = (),
        deferred: Deferred | None = None,
    ) -> None:
        self.idata = idata
        """The ArviZ object."""
        self._record, self._analysis_if_kept = record, analysis
        self._inputs, self._deferred = inputs, deferred
        self._posterior: xr.Dataset = _compat.groups_of(idata)["posterior"]

    def effects(
        self, prob: float = 0.95, *, robust: bool | None = None, population: Any = None
    ) -> pd.DataFrame:
        """The CACE, the ITT effect and any others: treatment less reference, or their ratio.

        Parameters
        ----------
        population : DataFrame or path
            Other people's covariates, to average the effects over in place of the trial's. The
            effects are then model-based.

        Returns
        -------
        pandas.DataFrame
            A row for each effect, which `estimand`, `treatment`, `reference`, `stratum`, `time`,
            `group` and `scale` identify. It has the `mean`, `median`, `sd`, `lower` and `upper`
            limits, and the sampler's diagnostics. `p_positive` is the probability that a difference
            exceeds 0, or a ratio 1.

        Examples
        --------
        >>> fit.effects()["estimand"].tolist()
        ['CACE', 'ITT']
        """
        if population is not None and robust:
            raise ValueError(
                "Only the model can carry effects to another population. Leave robust=True out."
            )
        if self._asks_for_other_view(robust if population is None else False):
            return self._in_other_view.effects(prob, population=population)
        record, note = self._record, ""
        if population is None:
            frame = estimates.effects(pooled(self._posterior["estimand"]), record, prob)
        else:
            people = prediction.people_in(self._analysis, population)
            frame, record, note = prediction.effects_in(
                self._analysis, record, self._theta, people, prob
            )
        notes = [note] * bool(note) + display.effect_notes(frame, record, prob)
        if any(estimates.basis_of(k, record.robust) != IDENTIFIED for k in record.keys["estimand"]):
            notes.append(
                "Some effects lean on the prior or the outcome's shape; see fit.identification()."
            )
        return self._table(frame, " ".join(notes))

    def predict(
        self, new: Any = None, kind: str = "stratum", summary: bool = True, *, prob: float = 0.95
    ) -> Any:
        """What the model predicts for people of whom only the covariates are known.

        They are coded with the trial's own centres, spline knots and levels.

        Parameters
        ----------
        new : DataFrame or path
            A row for each person. By default they are the trial's own participants.
        kind : {"stratum", "outcome", "effect"}
            The chance of each principal stratum; the mean outcome by stratum and treatment; or the
            CACE among people with those covariates.
        summary : bool
            False gives the draws in place of a table.

        Returns
        -------
        pandas.DataFrame or xarray.DataArray
            A table with the `mean`, `median`, `sd`, `lower` and `upper` for each `row` and each
            quantity; or draws by chain, draw, row and quantity. Many rows get fewer draws.

        Examples
        --------
        >>> import pandas as pd
        >>> fit.predict(pd.DataFrame({"bdi0": [15, 30]}))["stratum"].tolist()
        ['complier', 'never-taker', 'complier', 'never-taker']
        """
        if kind not in prediction.KINDS:
            raise ValueError(f"kind must be one of {list(prediction.KINDS)}, not {kind!r}.")
        if self._asks_for_other_view(False):
            return self._in_other_view.predict(new, kind, summary, prob=prob)
        people = prediction.people_in(self._analysis, new, kind != "stratum")
        found, note = prediction.predict(
            self._analysis, self._theta, people, kind, prob if summary else None
        )
        return (
            self._table(found, note)
            if summary
            else found.assign_attrs(note=note, warning=self._warning)
        )

    def modifiers(self, prob: float = 0.95, *, robust: bool | None = None) -> pd.DataFrame:
        """How the CACE changes along each term of `modifiers`.

        In both views this is the best linear approximation among compliers to the CACE, as a
        difference in means, risks or rates. In `Dose` it is to the effect per unit of dose.

        Returns
        -------
        pandas.DataFrame
            A row for each `term`, per unit of your own column, and for each treatment or visit.
            `p_interaction` is the joint test that the CACE varies with none of the terms.

        Examples
        --------
        >>> roles = {"assigned": "arm", "received": "attended", "outcome": "bdi6"}
        >>> model = cace.TwoArm(cace.datasets.odin(), **roles, modifiers="bdi0")
        >>> fit.modifiers()["term"].tolist()
        ['bdi0']
        """
        if self._asks_for_other_view(robust):
            return self._in_other_view.modifiers(prob)
        return self._table(*further_tables.modifiers(self._record, self._record.robust, prob))

    def subgroups(self, prob: float = 0.95, *, robust: bool | None = None) -> pd.DataFrame:
        """Uptake and effects in each group of `effect_by`, and the differences between groups.

        Returns
        -------
        pandas.DataFrame
            `estimand` is "uptake" (the arms' difference in it), "ITT", "CACE", or "CACE
            difference", which is `group` less `reference_group`. `n_treatment` and `n_reference`
            are the numbers randomised. `p_interaction` tests that the groups have one CACE.

        Examples
        --------
        >>> roles = {"assigned": "arm", "received": "attended", "outcome": "bdi6"}
        >>> trial = cace.datasets.odin().eval("severe = bdi0 > 22")
        >>> model = cace.TwoArm(trial, **roles, effect_by="severe")
        >>> fit.subgroups()["estimand"].unique().tolist()
        ['uptake', 'ITT', 'CACE', 'CACE difference']
        """
        if self._asks_for_other_view(robust):
            return self._in_other_view.subgroups(prob)
        record = self._record
        if record.first_stage is None and self._analysis_if_kept is not None:
            record = replace(record, first_stage=first_stage_of(self._analysis))

        def work_out() -> dict[str, Further]:
            if self._analysis_if_kept is None:
                return {}
            draws, seed = len(pooled(self._theta)), record.run.get("random_seed", 0)
            return subgroups.stored(self._analysis, self._theta, draws, seed)

        effects = further_tables.every_effect(self._posterior, record)
        return self._table(
            *further_tables.subgroups(record, effects, record.robust, prob, work_out)
        )

    def prior_and_data(self, prob: float = 0.95, *, robust: bool | None = None) -> pd.DataFrame:
        """Each CACE by its `cace_prior`, by the data alone, and by the two together.

        Returns
        -------
        pandas.DataFrame
            Three rows for each main CACE, which `source` names. The last is as in `effects`.

        Examples
        --------
        >>> roles = {"assigned": "arm", "received": "attended", "outcome": "bdi6"}
        >>> model = cace.TwoArm(cace.datasets.odin(), **roles, cace_prior="Normal(-3, 2)")
        >>> fit.prior_and_data()["source"].tolist()
        ['prior', 'data alone', 'together']
        """
        if self._asks_for_other_view(robust):
            return self._in_other_view.prior_and_data(prob)
        record = self._record
        effects = further_tables.every_effect(self._posterior, record)
        return self._table(*further_tables.prior_and_data(record, effects, record.robust, prob))

    def non_inferiority(self, prob: float = 0.95, *, robust: bool | None = None) -> pd.DataFrame:
        """Whether each interval lies within `margin`: the CACE's, the ITT's and per protocol.

        A CACE that is only partly identified is judged by the interval around its bounds.

        Returns
        -------
        pandas.DataFrame
            A row for each analysis, with its interval, the `margin` on its scale, and whether
            non-inferiority is `shown`. It prints that as a sentence.

        Examples
        --------
        >>> roles = {"assigned": "arm", "received": "attended", "outcome": "bdi6"}
        >>> model = cace.TwoArm(cace.datasets.odin(), **roles, margin=2)
        >>> fit.non_inferiority()["estimand"].tolist()
        ['CACE', 'ITT', 'per protocol']
        """
        if self._asks_for_other_view(robust):
            return self._in_other_view.non_inferiority(prob)
        record = self._record
        effects = further_tables.every_effect(self._posterior, record)
        return self._table(*further_tables.non_inferiority(record, effects, record.robust, prob))

    def first_stage(self, prob: float = 0.95) -> pd.DataFrame:
        """The arms' difference in uptake, which every CACE divides by, with its F.

        It is from randomisation alone, and allows for the covariates, randomisation strata,
        clusters and weights as the randomisation-based effects do.

        Returns
        -------
        pandas.DataFrame
            A row for each offered arm, and for each visit and subgroup that has its own uptake.
            `measure` is "uptake" for the share treated and "dose" for the mean amount. `F` is the
            square of `mean` over `sd`; below 10, uptake is weak.

        Examples
        --------
        >>> bool(fit.first_stage()["F"].iloc[0] > 10)
        True
        """
        stages = self._record.first_stage
        stages = first_stage_of(self._analysis) if stages is None else stages
        return self._table(first_stage.table(stages, prob), first_stage.NOTE)

    def identification(self) -> pd.DataFrame:
        """Whether the design identifies each effect, which view it is in, and why.

        Returns
        -------
        pandas.DataFrame
            A row for each effect, with its `basis`, `reason` and `view`.

        Examples
        --------
        >>> fit.identification()["basis"].tolist()
        ['identified', 'identified']
        """
        return result_table(estimates.identification(self._record))

    def strata(self, prob: float = 0.95) -> pd.DataFrame:
        """The share of the population in each principal stratum, or compliance class.

        Returns
        -------
        pandas.DataFrame
            A row for each stratum, and for each visit if shares change. It is model-based.

        Examples
        --------
        >>> fit.strata()["stratum"].tolist()
        ['complier', 'never-taker']
        """
        return self._by_stratum("stratum_share", prob)

    def distributions(self, prob: float = 0.95, *, robust: bool | None = None) -> pd.DataFrame:
        """Compliers' outcome distribution, or survival, under each treatment.

        Returns
        -------
        pandas.DataFrame
            A row for each `curve` and `value`, with pointwise intervals. For a time to an event,
            `at_risk` counts everyone in that treatment's arm who is still followed and free of it.

        Examples
        --------
        >>> fit.distributions()["curve"].unique().tolist()
        ['reference', 'treatment', 'difference']
        """
        if self._asks_for_other_view(robust):
            return self._in_other_view.distributions(prob)
        found = distributions.curves(self._analysis, self._record, self._thinned(2000))
        return self._table(distributions.table(found, prob))

    def dose_response(self, prob: float = 0.95, *, robust: bool | None = None) -> pd.DataFrame:
        """The effect of each level of dose, among the people who would take it.

        Returns
        -------
        pandas.DataFrame
            A row for each level. `line` is the effect if it is proportional to the dose. `mean`
            lets it curve, which randomisation cannot confirm.

        Examples
        --------
        >>> trial = cace.simulate.dose(300, random_seed=1)
        >>> model = cace.Dose(trial, **trial.attrs["columns"])
        >>> by_level = fit.dose_response()
        """
        if self._asks_for_other_view(robust):
            return self._in_other_view.dose_response(prob)
        return self._table(doses.table(self._posterior, self._record, prob), doses.NOTE)

    def trajectories(self, prob: float = 0.95) -> pd.DataFrame:
        """Each class's mean outcome at each visit, had it stayed untreated.

        Returns
        -------
        pandas.DataFrame
            A row for each class and visit. It is model-based.

        Examples
        --------
        >>> trial = cace.simulate.longitudinal(200, random_seed=1)
        >>> model = cace.Longitudinal(trial, **trial.attrs["columns"])
        >>> means = fit.trajectories()
        """
        if not self._record.keys["trajectory"]:
            raise ValueError("This model has no class trajectories; see fit.parameters().")
        return self._by_stratum("trajectory", prob)

    def parameters(self, prob: float = 0.95) -> pd.DataFrame:
        """The model's parameters, in the units of your data.

        Returns
        -------
        pandas.DataFrame
            A row for each element, with its summary, its convergence and its `meaning`.

        Examples
        --------
        >>> "slope[bdi0]" in fit.parameters()["parameter"].tolist()
        True
        """
        return self._table(estimates.parameters(self._posterior, self._record, prob))

    def assumptions(self) -> pd.DataFrame:
        """What the effects rest on.

        Returns
        -------
        pandas.DataFrame
            Each `assumption`, its `statement`, and whether it is `testable`.

        Examples
        --------
        >>> fit.assumptions()["assumption"].iloc[0]
        'Randomisation'
        """
        return result_table(pd.DataFrame(self._record.account.assumptions))

    def diagnostics(self) -> Diagnostics:
        """The checks of the sampling, the design and the model, and one verdict on them.

        Returns
        -------
        Diagnostics
            Print it for each finding and its remedy.

        Examples
        --------
        >>> verdict = fit.diagnostics().verdict
        """
        return Diagnostics(self._record.findings)

    def membership(self) -> pd.DataFrame:
        """Each participant's probability of each principal stratum, given their own data.

        Returns
        -------
        pandas.DataFrame
            A row for each participant, and a column for each stratum.

        Examples
        --------
        >>> fit.membership().shape
        (427, 2)
        """
        return self._table(participants.membership(self._analysis.likelihood, self._thinned(4000)))

    def profile(self, prob: float = 0.95, *, random_seed: int | None = 0) -> pd.DataFrame:
        """Who the compliers are: the mean of each compliance covariate in each stratum.

        Returns
        -------
        pandas.DataFrame
            A row for each covariate and stratum, with its interval. A column that enters only
            through a spline or another transformation has rows of its own too.

        Examples
        --------
        >>> means = fit.profile()
        """
        rng, theta = np.random.default_rng(random_seed), self._thinned(1000)
        return self._table(participants.profile(self._analysis.likelihood, theta, prob, rng))

    @property
    def _analysis(self) -> Analysis:
        if self._record.account.imputations:
            raise DataError(one_set_at_a_time(self._record.account))
        if self._analysis_if_kept is None:
            raise DataError(
                "This needs the participants' data, and the fit was saved with include_data=False. "
                "Use the original fit, or a file saved with its data."
            )
        return self._analysis_if_kept

    @cached_property
    def _theta(self) -> np.ndarray:
        if self._deferred is not None:
            return whole(self._deferred)
        return theta_from(self._analysis.likelihood.layout, self._posterior)

    @property
    def _by_draw(self) -> Theta:
        return by_draw(self._theta if self._deferred is None else self._deferred)

    @cached_property
    def _in_other_view(self) -> Self:
        posterior, record = self._posterior, self._record
        groups = _compat.groups_of(self.idata)
        if record.other_findings is None:
            # Format 1 holds only the model's own view, but the other follows from the data.
            given = self._theta, posterior, groups.get("sample_stats"), record.run
            posterior, record = assess(self._analysis, record.account, *given, robust=False)
        record = record.in_other_view()
        groups["posterior"] = posterior.assign(estimand=posterior[views.VARIABLES[record.robust]])
        return type(self)(
            _compat.make_idata(groups), record, self._analysis_if_kept, self._inputs, self._deferred
        )

    def _asks_for_other_view(self, robust: bool | None) -> bool:
        if robust not in (None, True, False):
            raise ValueError(f"robust must be True, False or None, not {robust!r}.")
        return robust is not None and robust != self._record.robust

    def _thinned(self, draws: int) -> np.ndarray:
        layout, sizes = self._analysis.likelihood.layout, self._posterior.sizes
        total = sizes["chain"] * sizes["draw"]
        if self._deferred is None and total * layout.size > _MOST_CELLS_KEPT_TWICE:
            chain, draw = np.divmod(spaced(total, draws), sizes["draw"])
            parts = [
                self._posterior.isel(chain=[c], draw=draw[chain == c]) for c in np.unique(chain)
            ]
            return np.vstack([theta_from(layout, part)[0] for part in parts])
        theta = self._by_draw
        return theta[spaced(len(theta), draws)]

    @property
    def _warning(self) -> str:
        diagnostics = self.diagnostics()
        return "" if diagnostics.ok else diagnostics.verdict

    @property
    def _time_name(self) -> str:
        return self._record.account.time

    def _table(self, frame: pd.DataFrame, note: str = "") -> pd.DataFrame:
        return result_table(frame, warning=self._warning, note=note)

    def _by_stratum(self, name: str, prob: float) -> pd.DataFrame:
        return self._table(estimates.by_stratum(self._posterior, self._record, name, prob))

    def _blocks(self) -> list[Block]:
        return display.fit_blocks(self._posterior, self._record)
