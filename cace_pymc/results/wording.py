"""The words that fill a scale's or an estimand's templates, for one trial."""

from cace_pymc.results.account import Account


def words_for(account: Account) -> dict[str, str]:
    is_risk, exposure = account.event is not None, account.exposure
    measured = f"risk of {account.outcome} = {account.event}" if is_risk else account.outcome
    difference = "Risk difference" if is_risk else "Difference in means"
    return {
        "outcome": account.outcome,
        "measured": ("outcome" if ", " in measured else measured)
        + f" per {exposure}" * bool(exposure),
        "difference": f"Difference in rates per unit of {exposure}" if exposure else difference,
        "time": account.time,
        "dose": account.columns.get("received", "dose"),
        "lowest": next(iter(account.categories), ""),
        "highest": next(reversed(account.categories), ""),
    }
