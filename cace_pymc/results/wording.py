"""The words that fill a scale's or an estimand's templates, for one trial."""

from cace_pymc.estimands.scales import DIFFERENCE, WIN_PROBABILITY, Scale, scale_named
from cace_pymc.results.account import Account


def words_for(account: Account) -> dict[str, str]:
    is_risk, exposure = account.event is not None, account.exposure
    measured = f"risk of {account.variable}" if is_risk else account.outcome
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


def _margins_scale(account: Account) -> Scale:
    main = WIN_PROBABILITY if account.categories else DIFFERENCE.name
    return scale_named(account.margin_scale or main)


def worse(account: Account) -> str:
    """The direction of harm that the margin of non-inferiority implies."""
    assert account.inferior_at is not None
    what = _margins_scale(account).of.format(**words_for(account))
    return f"a {'higher' if account.inferior_at.higher_is_worse else 'lower'} {what}"


def harm(account: Account) -> str:
    assert account.inferior_at is not None
    scale = _margins_scale(account)
    title = scale.title.format(**words_for(account))
    return (
        f"The margin is a {title[0].lower()}{title[1:]} of "
        f"{account.inferior_at.boundary({'scale': scale.name}):g}, so {worse(account)} is taken to "
        "be worse."
    )


def one_set_at_a_time(account: Account) -> str:
    return (
        f"This needs one data set, and {account.imputations} imputed ones were given. Make a model "
        f"of one of them, with subset={{{account.columns['imputation_id']!r}: 1}} in place of "
        "imputation_id=."
    )
