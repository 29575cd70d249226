"""One record, and one posterior, from those of each imputed set."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from cace_pymc.errors import DataError
from cace_pymc.estimands.keys import IDENTIFIED, is_lead, scale_of
from cace_pymc.randomisation.homogeneity import all_zero
from cace_pymc.results import bounds, views
from cace_pymc.results.account import Account
from cace_pymc.results.draws import SAMPLE_DIMS, label
from cace_pymc.results.further import Further
from cace_pymc.results.imputed import findings, rubin
from cace_pymc.results.imputed.rubin import Mixer
from cace_pymc.results.record import Record
from cace_pymc.results.tables.estimates import MISSING_INFORMATION
from cace_pymc.results.tables.first_stage import Stage
from cace_pymc.results.tables.summaries import parameter_draws, pooled

_TESTS = ("p_randomisation", "p_model")


def _one_key(keys: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """An effect rests on the most that it does in any set."""
    key = dict(keys[0])
    key["uncorrected"] = next(filter(None, (own["uncorrected"] for own in keys)), "")
    key["basis"] = next((own["basis"] for own in keys if own["basis"] != IDENTIFIED), IDENTIFIED)
    key["mostly_prior"] = any(own.get("mostly_prior") for own in keys)
    key.pop(bounds.BOUNDS, None)
    if all(bounds.BOUNDS in own for own in keys):
        key[bounds.BOUNDS] = bounds.pooled([own[bounds.BOUNDS] for own in keys])
    return key


def further(by_set: Sequence[Further], mixer: Mixer) -> Further:
    names = [list(map(label_of, own.keys)) for own in by_set]
    if differing := set().union(*names) - set(names[0]).intersection(*names):
        raise DataError(
            f"Only some imputed sets have {min(differing)}, so they cannot be pooled. Check that "
            "the imputation gives no value that the trial rules out, such as a treated control."
        )
    keys, inverted = [], {}
    model = np.empty((len(by_set) * len(by_set[0].model), len(names[0])))
    for row, own_keys in enumerate(zip(*(own.keys for own in by_set), strict=True)):
        key, lost = _one_key(own_keys), {}
        if all(row in own.inverted for own in by_set):
            inverted[row], lost[views.NAMES[True]] = mixer.inverted(
                [s.inverted[row] for s in by_set]
            )
        if len(model):
            to_scale, back = (np.log, np.exp) if scale_of(key).is_ratio else (np.asarray,) * 2
            draws, lost[views.NAMES[False]] = mixer.draws(
                to_scale([s.model[:, row] for s in by_set])
            )
            model[:, row] = back(draws)
        keys.append(key | {MISSING_INFORMATION: lost})
    return _with_joint_tests(Further(keys, model, inverted))


def label_of(key: dict[str, Any]) -> str:
    return label(key) + (f" along {key['term']}" if "term" in key else "")


def _with_joint_tests(found: Further) -> Further:
    """That a CACE varies with none of its modifiers, from their pooled draws."""
    sets: dict[str, list[int]] = {}
    for row, key in enumerate(found.keys):
        if "term" in key:
            sets.setdefault(label(key), []).append(row)
    for rows in sets.values():
        for name, robust in zip(_TESTS, (True, False), strict=True):
            slopes = [found.at(row, robust) for row in rows]
            test = all_zero([own.quotient for own in slopes if own]) if all(slopes) else None
            for row in rows:
                found.keys[row][name] = test
    return found


def _first_stage(by_set: Sequence[Stage]) -> Stage:
    means, sds = np.array([[own["mean"], own["sd"]] for own in by_set], dtype=float).T
    found = rubin.pooled(means, sds**2, max(min(own["df"] for own in by_set), 1))
    if np.isnan(sds).any():
        return by_set[0] | {"mean": float(found.mean), "sd": None}
    sd = float(np.sqrt(found.variance).round(12))
    return by_set[0] | {"mean": float(found.mean), "sd": sd, "df": float(found.df)}


def record(
    by_set: Mapping[str, Record], effects: Sequence[Further], account: Account, mixer: Mixer
) -> tuple[Record, Further]:
    """With the pooled `effects`. The convergence and the other keys are still the first set's."""
    every, joined = list(by_set.values()), further(effects, mixer)
    first, leads = every[0], filter(is_lead, joined.keys)
    lost = max((max(key[MISSING_INFORMATION].values(), default=0) for key in leads), default=0)
    enough = findings.enough_sets(len(every), lost)
    verdicts = {
        name: [*findings.pooled({k: getattr(own, name) for k, own in by_set.items()}), enough]
        for name in ("findings", "other_findings")
        if getattr(first, name) is not None
    }
    stages = zip(*(own.first_stage or [] for own in every), strict=True)
    found = replace(
        first,
        account=replace(account, omitted=first.account.omitted),
        keys=first.keys | {"estimand": joined.keys},
        findings=verdicts["findings"],
        other_findings=verdicts.get("other_findings"),
        inverted=joined.inverted,
        first_stage=list(map(_first_stage, stages)),
        further={name: further([r.further[name] for r in every], mixer) for name in first.further},
    )
    return found, joined


def _widened(by_set: np.ndarray, mixer: Mixer) -> np.ndarray:
    """Of (set, draw) values, on a scale that keeps a share or an sd within its range."""
    if not np.isfinite(by_set).all():
        return by_set.ravel()
    if by_set.min() > 0 and by_set.max() < 1:
        return expit(mixer.draws(logit(by_set))[0])
    if by_set.min() > 0:
        return np.exp(mixer.draws(np.log(by_set))[0])
    return mixer.draws(by_set)[0]


def _worst(tables: Sequence[Any]) -> np.ndarray:
    """Of (quantity, `CONVERGENCE`) tables."""
    return np.where([True, False, False, True], np.max(tables, axis=0), np.min(tables, axis=0))


def _labels(posterior: xr.Dataset, record: Record) -> list[str]:
    return parameter_draws(posterior, record.account)[0] + list(map(label, record.keys["derived"]))


def with_posterior(
    by_set: Mapping[str, tuple[xr.Dataset, Record]], account: Account, mixer: Mixer
) -> tuple[xr.Dataset, Record]:
    """Each set's chains in turn. Parameters that only some sets have are left out."""
    posteriors, records = zip(*by_set.values(), strict=True)
    effects = [
        Further(own.keys["estimand"], pooled(views.model_draws(draws)), own.inverted)
        for draws, own in by_set.values()
    ]
    found, joined = record(dict(zip(by_set, records, strict=True)), effects, account, mixer)
    shared = set(posteriors[0]).intersection(*posteriors)
    parameters = [own for own in account.parameters if own["name"] in shared]
    names = [*(own["name"] for own in parameters), *(name for name in found.keys if name in shared)]
    posterior = xr.concat([own[names] for own in posteriors], "chain", join="inner")
    posterior = posterior.assign_coords(chain=np.arange(posterior.sizes["chain"]))
    for name, values in posterior.items():
        values = values.transpose(*SAMPLE_DIMS, ...)
        draws = values.to_numpy().reshape(len(records), len(effects[0].model), -1)
        columns = (
            joined.model.T
            if name == "estimand"
            else [_widened(own, mixer) for own in draws.transpose(2, 0, 1)]
        )
        posterior[name] = values.copy(data=np.transpose(columns).reshape(values.shape))
    keys = {
        name: [key for key in own if name in shared and label(key) in posterior[f"{name}_row"]]
        for name, own in found.keys.items()
    }
    found = replace(found, account=replace(found.account, parameters=parameters), keys=keys)
    tables = [
        dict(zip(_labels(draws, own), own.convergence["parameters"], strict=True))
        for draws, own in by_set.values()
    ]
    convergence = {
        "estimand": _worst([own.convergence["estimand"] for own in records]),
        "parameters": _worst([[own[k] for k in _labels(posterior, found)] for own in tables]),
    }
    found = replace(found, convergence=convergence)
    return views.with_views(posterior, found.inverted, found.robust), found
