"""Whether there are enough compliers for the data to support a CACE."""

from cace_pymc.correction.limits import MIN_SHARE_Z_SQUARED
from cace_pymc.results.contract import Quantity
from cace_pymc.results.diagnostics.verdict import Finding, judge

MIN_COMPLIERS = 10


def few_compliers(shares: list[Quantity]) -> Finding:
    def strength(share: Quantity) -> float:
        mean, variance = share.draws.mean(), max(share.draws.var(), 1e-300)
        people = mean * share.key["arm_size"]
        return min(people / MIN_COMPLIERS, mean**2 / variance / MIN_SHARE_Z_SQUARED)

    key, draws = weakest = min(shares, key=strength)
    return judge(
        "few compliers",
        "model",
        strength(weakest) < 1,
        f"The share of {key['who']} is {draws.mean():.1%} (sd {draws.std():.1%}), about "
        f"{draws.mean() * key['arm_size']:,.0f} people in the smaller arm.",
        "So few compliers leave the CACE to the model's assumptions. Lead with the ITT effect, "
        "and show how the CACE moves with the priors.",
    )
