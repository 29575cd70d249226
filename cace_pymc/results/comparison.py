"""Ranking fits of the same data by predictive accuracy."""

from collections.abc import Mapping, Sequence

import pandas as pd

from cace_pymc._docstrings import documented
from cace_pymc.errors import DataError
from cace_pymc.results.checking.loo import has_bins, total_se
from cace_pymc.results.fit import Fit
from cace_pymc.results.tables.frames import result_table

_ON_BINS = "One family predicts only the outcome's bin, so every fit is scored on those bins."


@documented()
def compare(fits: Mapping[str, Fit] | Sequence[Fit] | Fit, *more: Fit) -> pd.DataFrame:
    """Rank fits of one trial by their predictive accuracy, leaving out one participant at a time.

    Parameters
    ----------
    fits : dict, list or Fit
        A dict of name to fit, a list of fits, or the first fit.
    *more : Fit
        Any further fits.

    Returns
    -------
    pandas.DataFrame
        A row for each fit, best first. `elpd_diff` is its shortfall from the best, and `se_diff`
        the paired standard error of that.

    Examples
    --------
    >>> plain = cace.TwoArm(cace.datasets.odin(), **roles).fit(random_seed=1, progressbar=False)
    >>> cace.compare({"adjusted": fit, "plain": plain}).shape[0]
    2
    """
    if not isinstance(fits, Mapping):
        listed = [fits, *more] if isinstance(fits, Fit) else [*fits, *more]
        fits = {f"fit {number}": fit for number, fit in enumerate(listed, 1)}
    elif more:
        raise TypeError("Give one dict of fits, or the fits themselves, but not both.")
    if len(fits) < 2 or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise ValueError("compare needs at least two fits, as returned by model.fit().")
    with_bins = {has_bins(fit._analysis.likelihood) for fit in fits.values()}
    _require_same_data(fits, is_binned := len(with_bins) > 1)

    results = {name: fit.loo(binned=is_binned) for name, fit in fits.items()}
    ranked = sorted(results, key=lambda name: -results[name].elpd)
    best = results[ranked[0]]
    rows = []
    for name in ranked:
        loo = results[name]
        shortfall = best.pointwise["elpd"].to_numpy() - loo.pointwise["elpd"].to_numpy()
        rows.append(
            {
                "elpd": loo.elpd,
                "se": loo.se,
                "p_loo": loo.p_loo,
                "elpd_diff": best.elpd - loo.elpd,
                "se_diff": total_se(shortfall, loo.pointwise["count"].to_numpy()),
                "unreliable": loo.unreliable,
                "diagnostics_ok": fits[name].diagnostics().ok,
            }
        )
    failed = ", ".join(str(name) for name in ranked if not fits[name].diagnostics().ok)
    return result_table(
        pd.DataFrame(rows, index=pd.Index(ranked, name="model")),
        warning=failed and f"These fits failed their diagnostics: {failed}.",
        note=_ON_BINS * is_binned,
    )


def _modelled(fit: Fit, is_binned: bool) -> str:
    modelled = fit._record.account.modelled
    if not is_binned:
        return modelled
    return modelled.replace(fit._analysis.trial.family.observation, "the outcome's bin")


def _require_same_data(fits: Mapping[str, Fit], is_binned: bool) -> None:
    (first, account), *others = ((name, fit._record.account) for name, fit in fits.items())
    for name, other in others:
        if other.fingerprint != account.fingerprint:
            raise DataError(
                f"{first!r} and {name!r} were fitted to different data. Compare only fits of the "
                "same rows in the same order, with the same arms, receipt and outcome."
            )
        ours, theirs = (_modelled(fits[own], is_binned) for own in (first, name))
        if ours != theirs:
            raise DataError(
                f"{first!r} predicts {ours}, but {name!r} predicts {theirs}, "
                "so their scores are on different scales. Use cace.sensitivity to see how the "
                "choice moves the effect."
            )
