"""The standard error behind a trial's power, and the working that a reviewer can check.

The interval for a CACE inverts the test that the arms agree in Y - b D, so the trial succeeds when
that test rejects b = 0, or b = the margin.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from scipy import stats


class Arm(NamedTuple):
    name: str
    share: float
    """Of those randomised."""
    uptake: float
    off_protocol: float
    """The share who do not take what they were assigned."""


@dataclass(frozen=True, kw_only=True)
class Protocol:
    n: float
    effect: float
    sd: float | None
    control_risk: float | None
    complier_share: float
    control_uptake: float
    allocation: float
    dropout: float
    non_complier_dropout: float
    baseline_correlation: float
    cluster_size: float | None
    cluster_cv: float
    icc: float
    therapists: int | None
    therapist_icc: float
    margin: float
    alpha: float

    @property
    def arms(self) -> tuple[Arm, Arm]:
        offered, uptake = self.allocation / (1 + self.allocation), self.control_uptake
        return (
            Arm("control", 1 - offered, uptake, uptake),
            Arm("offered", offered, uptake + self.complier_share, 1 - uptake - self.complier_share),
        )

    @property
    def gap(self) -> float:
        """The difference between the arms that the test must detect."""
        return abs(self.effect - self.margin) * self.complier_share

    def _within(self, arm: Arm) -> tuple[float, float]:
        """The variance among those who take their own treatment, and among the rest."""
        if self.control_risk is None:
            return (float(self.sd or 0) ** 2,) * 2
        risks = self.control_risk, self.control_risk + self.effect
        untreated, treated = (risk * (1 - risk) for risk in risks)
        return (untreated, treated) if arm.name == "control" else (treated, untreated)

    def _parts(self, arm: Arm) -> tuple[float, float]:
        """S, and S with each group's part divided by its share who have an outcome."""
        own, other = self._within(arm)
        own, other = own * (1 - arm.off_protocol), other * arm.off_protocol
        return own + other, own / (1 - self.dropout) + other / (1 - self.non_complier_dropout)

    def variance(self, arm: Arm) -> float:
        """For one person randomised."""
        plain, inflated = self._parts(arm)
        size = (self.cluster_size or 0) * (1 + self.cluster_cv**2)
        by_receipt = (self.effect - self.margin) ** 2 * arm.uptake * (1 - arm.uptake)
        # A person's baseline need not explain any of what differs between clusters.
        inflated *= 1 - self.baseline_correlation**2
        return inflated * (1 - self.icc) + plain * self.icc * size + by_receipt

    @property
    def _between_therapists(self) -> float:
        if not self.therapists:
            return 0.0
        arm, odds = self.arms[1], self.therapist_icc / (1 - self.therapist_icc)
        return odds * self._within(arm)[0] * arm.uptake**2 / self.therapists

    @property
    def se(self) -> float:
        by_arm = sum(self.variance(arm) / (self.n * arm.share) for arm in self.arms)
        return math.sqrt(by_arm + self._between_therapists)

    @property
    def df(self) -> float:
        """Satterthwaite's for gamma-distributed cluster sizes; Cochran and Cox's for therapists."""
        if self.cluster_size:
            spread = self.cluster_cv**2
            evenness = (1 + spread) / ((1 + 2 * spread) * (1 + 3 * spread))
            clusters = [self.n * arm.share / self.cluster_size for arm in self.arms]
            spreads = sum(1 / (k**2 * max(k * evenness - 1, 0.5)) for k in clusters)
            return sum(1 / k for k in clusters) ** 2 / spreads
        if self.therapists:
            arm = self.arms[1]
            patients = arm.uptake * self._within(arm)[0] / (self.n * arm.share * (1 - self.dropout))
            left = 1 - self.baseline_correlation**2
            return (self.therapists - 1) * self.se**2 / (self._between_therapists + left * patients)
        return math.inf

    @property
    def critical(self) -> float:
        return float(stats.t.ppf(1 - self.alpha / 2, self.df))

    @property
    def power(self) -> float:
        return float(stats.t.cdf(self.gap / self.se - self.critical, self.df))

    def formula(self) -> list[str]:
        b, lines = "(effect - margin)" if self.margin else "effect", []
        is_normal = math.isinf(self.df)
        cdf, critical = ("Phi", "z") if is_normal else ("T", "t")
        therapists = " + tau^2 u^2 / therapists" * bool(self.therapists)
        lines += [
            f"power = {cdf}(gap / SE - {critical}), where gap = |{b}| x complier_share and "
            f"{critical} is the upper alpha / 2 point.",
            f"SE^2 = V / n in the control arm + V / n in the offered arm{therapists}.",
        ]
        within = "sd^2" if self.control_risk is None else "risk x (1 - risk)"
        has_dropout = bool(self.dropout or self.non_complier_dropout)
        seen = "W" if has_dropout else "S"
        seen += " (1 - baseline_correlation^2)" * bool(self.baseline_correlation)
        if self.cluster_size:
            seen = f"{seen} (1 - icc) + S x icc x cluster_size x (1 + cluster_cv^2)"
        lines.append(f"V = {seen} + {b}^2 u (1 - u), where u is the arm's uptake.")
        lines.append(f"S = {within}, averaged over the arm's treated and untreated.")
        if has_dropout:
            lines.append("W is S with each group's part divided by 1 - its dropout.")
        if self.therapists:
            lines.append("tau^2 = the treated's variance x therapist_icc / (1 - therapist_icc).")
        return lines

    def working(self) -> str:
        arms = "; ".join(
            f"{arm.name} arm: n = {self.n * arm.share:.4g}, u = {arm.uptake:.3g}, "
            f"V = {self.variance(arm):.4g}"
            for arm in self.arms
        )
        df = "" if math.isinf(self.df) else f" on about {self.df:.1f} degrees of freedom"
        return (
            f"{arms}. So SE = {self.se:.4g}, gap = {self.gap:.4g} and the critical value is "
            f"{self.critical:.3f}{df}, which give a power of {self.power:.3f}."
        )
