"""How the outcome follows the dose, and the effects per unit of it."""

import numpy as np

from cace_pymc.builders.strata import cells
from cace_pymc.builders.strata.cells import Coefficient
from cace_pymc.builders.strata.effects import StrataEffects, Totals
from cace_pymc.data.dose_levels import level_means
from cace_pymc.data.trial import Trial
from cace_pymc.estimands.contrasts import Contrast
from cace_pymc.estimands.strata import StrataTable
from cace_pymc.families.base import Row
from cace_pymc.options.models import DoseOptions
from cace_pymc.options.offer import Offer
from cace_pymc.randomisation.one_outcome.estimator import StrataEstimator
from cace_pymc.randomisation.quotient import Quotient, QuotientOrReason
from cace_pymc.results.contract import Assumption, Quantity
from cace_pymc.results.diagnostics.verdict import CAUTION, Finding, judge

ESTIMAND = (
    "The complier average causal effect (CACE) is the effect of treatment, at the doses they would "
    "take, among people who would take any if offered it. Divided by their mean dose, it is the "
    "effect per unit. The intention-to-treat (ITT) effect is the effect of the offer on everyone."
)
POPULATION = "Those who would take any of the treatment if offered it"
STRATEGY = "Principal stratum: those who would take some. The effect at full dose is hypothetical"
ASSUMPTIONS = [
    Assumption(
        "Effect in proportion to the dose",
        "The effect at full dose takes each unit to do the same, in everyone. Otherwise the effect "
        "per unit is an average over the units that people took.",
    ),
    Assumption(
        "Smooth untreated outcomes",
        "Among those who would take some, the untreated outcome is close to a straight line in the "
        "dose they would take. Any curvature in the effect is what that line leaves.",
        model_only=True,
    ),
]
_CURVATURE_SD = 2.0
_NEAR_THE_FULL_DOSE = 0.1


def full_dose(trial: Trial, options: DoseOptions) -> float:
    assert trial.dose is not None
    return options.full_dose or float(np.nanmax(trial.dose[trial.counts > 0]))


def extrapolation(trial: Trial, options: DoseOptions) -> Finding:
    assert trial.dose is not None
    took, full = np.nan_to_num(trial.dose) > 0, full_dose(trial, options)
    mean = np.average(trial.dose[took], weights=trial.counts[took])
    return judge(
        "full_dose extrapolates",
        "model",
        abs(mean / full - 1) > _NEAR_THE_FULL_DOSE,
        f"Those who took any took {mean:.3g} on average, and the full dose is {full:g}.",
        "The effect at full dose takes every unit to do the same, which randomisation cannot "
        "confirm. If the benefit levels off, it is exaggerated. Lead with the CACE among those "
        "who would take any.",
        CAUTION,
    )


def coding(table: StrataTable, trial: Trial, options: DoseOptions, pools: bool) -> cells.Coding:
    """Doses are shares of the highest level's, so that the priors do not depend on their unit."""
    typical, link = level_means(trial), trial.family.link_scale
    amount, known = typical / typical[-1], trial.received >= 0
    taken, would_take = amount[table.takes], amount[table.takes[:, [1]]]
    offered = known & (trial.arm == 1)
    doses, counts = amount[trial.received[offered]], trial.counts[offered]
    mean, mean_square = counts @ doses / counts.sum(), counts @ doses**2 / counts.sum()
    refuses, levels = 1.0 * (would_take == 0), len(typical) - 1
    gaps = {"takes none": refuses - counts @ (doses == 0) / counts.sum()} if refuses.any() else {}
    gaps |= {f"per {typical[-1]:.3g} of dose": would_take - mean} if levels > 1 else {}
    own = [
        Coefficient("gap", f"untreated {link}, by the dose someone would take", gaps, "behaviour"),
        cells.in_each_group(trial, f"change in the {link} per {typical[-1]:.3g} of dose", taken),
    ]
    if (levels > 1 and pools) or levels > 2:
        # It averages zero over the offered arm, so `effect` keeps its meaning.
        bend = {"": taken * (taken - mean_square / mean)}
        meaning = "how the effect bends with the dose; positive if upwards"
        own.append(Coefficient("effect_curvature", meaning, bend, sd=_CURVATURE_SD))
    own += [cells.deviations(table)] if levels > 2 and pools else []
    offer = refuses * np.array([0, 1])
    assumed = Offer.of(options.exclusion)
    if not isinstance(assumed.untreated, float) and refuses.any():
        meaning = f"change in the {link} from an offer to someone who takes none"
        own.append(Coefficient("offer_effect", meaning, {assumed.label(0): offer}, "non_complier"))
    offset = offer * (assumed.untreated if isinstance(assumed.untreated, float) else 0.0)
    ratios = _sd_ratios(trial, options, would_take - mean, taken)
    sd_ratios = np.stack(np.broadcast_arrays(*ratios.values(), taken)[:-1], -1) if ratios else None
    more = {"uptake": would_take[:, 0], "amount": amount, "sd_ratios": sd_ratios}
    found = cells.by_coefficients(table, trial, own, offset, **more)
    return found._replace(labels=found.labels | {"sd_ratio": list(ratios)})


def _sd_ratios(
    trial: Trial, options: DoseOptions, would_take: np.ndarray, taken: np.ndarray
) -> dict[str, np.ndarray]:
    variance, found = options.variance or "both", {}
    if variance in ("by_stratum", "both") and np.ptp(would_take):
        found["would take the highest level"] = would_take
    if variance in ("by_treatment", "both"):
        found["took the highest level"] = taken
    return found if trial.family.sigma_meaning else {}


class DoseEffects(StrataEffects):
    """Each difference among those who take any is followed by two that allow for the dose."""

    options: DoseOptions

    def rows(self, contrast: Contrast) -> list[Row]:
        rows = super().rows(contrast)
        times = [row.time for row in rows if row.scale == "difference"]
        scales = ("per_dose", "full_dose") * (contrast.estimand == "CACE")
        return rows + [Row(scale, time) for time in times for scale in scales]

    @property
    def _doses(self) -> tuple[float, float]:
        return 1.0, full_dose(self.trial, self.options)

    def amounts(self) -> np.ndarray:
        return level_means(self.trial)[self.model.cells.takes[:, 1]]

    def _mean_dose(self, mass: np.ndarray, group: int | None) -> np.ndarray:
        """Among those who would take any."""
        dose = self.amounts()
        shares = mass.sum(axis=1) if group is None else mass[:, group]
        return np.maximum(shares @ dose, 1e-300) / np.maximum(shares @ (dose > 0), 1e-300)

    def by_model(self, totals: Totals, contrast: Contrast, group: int | None) -> list[np.ndarray]:
        values = super().by_model(totals, contrast, group)
        if contrast.estimand != "CACE":
            return values
        mean_dose = self._mean_dose(totals[0], group)
        return values + [
            own * dose / mean_dose for own in self.differences(values) for dose in self._doses
        ]

    def by_design(
        self, design: StrataEstimator, contrast: Contrast, group: int | None
    ) -> list[QuotientOrReason]:
        values = super().by_design(design, contrast, group)
        if contrast.estimand != "CACE":
            return values
        # In units of the full dose, so that what counts as zero does not depend on the user's.
        gap = design.dose_gap(group) / self._doses[1]
        return values + [
            own if isinstance(own, str) else Quotient(own.numerator * dose / self._doses[1], gap)
            for own in self.differences(values)
            for dose in self._doses
        ]

    def derived(self, totals: Totals) -> list[Quantity]:
        """How far each level's effect departs from proportion."""
        if "effect_curvature" not in self.model.layout.parameters:
            return []
        typical, level = level_means(self.trial), self.model.cells.takes[:, 1]
        times = [row.time for row in self.trial.family.rows if row.scale == "difference"]

        def among(members: np.ndarray) -> np.ndarray:
            contrast = Contrast("CACE", 1, 0, "", tuple(members), (1, 0))
            return np.array(self.differences(StrataEffects.by_model(self, totals, contrast, None)))

        per_dose, found = among(np.flatnonzero(level)) / self._mean_dose(totals[0], None), []
        meaning = "effect at this level less what proportion gives; rests on the model"
        for s in np.flatnonzero(level)[::-1]:
            label = self.trial.taken[level[s]]
            departures = among(s[None]) - per_dose * typical[level[s]]
            for time, draws in zip(times, departures, strict=True):
                name = f"departure[{label}]" + (f" at {time:g}" if time else "")
                key = {"parameter": name, "meaning": meaning, "show": False}
                found.append(Quantity(key | {"level": label, "when": time}, draws))
        return found
