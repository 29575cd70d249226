"""A user's own statistics: the frame and the parameters that they see, and what they may return."""

import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from cace_pymc.data.recorded import recorded_in
from cace_pymc.likelihoods.base import Likelihood, Replicate
from cace_pymc.options.reading import as_list
from cace_pymc.results.draws import SAMPLE_DIMS
from cace_pymc.results.tables.participants import long_frame

UserStatistics = Mapping[str, Callable[..., Any]]
Key = tuple[Any, ...]
"""As the first fields of `Statistic`."""
_IN_THE_TABLE = ("assigned", "received", "time")
_TAKEN = ("id", "outcome", "status", "stratum", *_IN_THE_TABLE)


class Draw(Mapping[str, Any]):
    """One draw of each variable: a number, a Series, a DataFrame or, beyond that, an array."""

    def __init__(self, posterior: xr.Dataset, position: int) -> None:
        self._posterior = posterior
        self._at = dict(zip(SAMPLE_DIMS, divmod(position, posterior.sizes["draw"]), strict=True))

    def __getitem__(self, name: str) -> Any:
        if name not in self._posterior.data_vars:
            raise KeyError(f"The draw has no {name!r}. It has: {', '.join(self)}.")
        value = self._posterior[name].isel(self._at, missing_dims="ignore")
        if value.ndim in (1, 2):
            return value.to_pandas().copy()
        return value.to_numpy().copy() if value.ndim else value.item()

    def __iter__(self) -> Iterator[str]:
        return map(str, self._posterior.data_vars)

    def __len__(self) -> int:
        return len(self._posterior.data_vars)


def _wants_the_draw(function: Any) -> bool:
    """It does if it cannot be called with the frame alone."""
    with suppress(ValueError):  # Some built-in functions have no signature.
        try:
            inspect.signature(function).bind(None)
        except TypeError:
            return True
    return False


def _baseline_columns(likelihood: Likelihood) -> dict[str, Any]:
    trial = likelihood.trial
    found = recorded_in(trial).columns()
    for role, codes, labels in (
        ("cluster", trial.cluster, trial.clusters),
        ("effect_by", trial.group, trial.groups),
        ("randomised_within", trial.randomisation_stratum, trial.randomisation_strata),
        ("therapist", trial.therapist, trial.therapists),
    ):
        if codes is not None and role in trial.columns:
            found.setdefault(trial.columns[role], pd.Categorical.from_codes(codes, labels))
    if trial.exposure is not None:
        found.setdefault(trial.columns["exposure"], trial.exposure)
    rows = likelihood.entry_of_participant.repeat(max(len(trial.visits), 1))
    return {name + "_covariate" * (name in _TAKEN): values[rows] for name, values in found.items()}


class OwnStatistics:
    def __init__(
        self, likelihood: Likelihood, statistics: UserStatistics, by: str | Sequence[str] | None
    ) -> None:
        if not isinstance(statistics, Mapping) or not all(map(callable, statistics.values())):
            raise TypeError('statistics must be a dict of functions, such as {"name": function}.')
        self._likelihood, self._by = likelihood, [] if by is None else as_list(by)
        self._statistics = {name: (f, _wants_the_draw(f)) for name, f in statistics.items()}
        if self._by and not statistics:
            raise ValueError(
                "by= splits your own statistics, and none was given. The built-in ones are always "
                "split by arm, receipt and visit."
            )
        self._baseline = pd.DataFrame(_baseline_columns(likelihood) if statistics else {})

    def __bool__(self) -> bool:
        return bool(self._statistics)

    @property
    def names(self) -> list[str]:
        return list(self._statistics)

    def of(self, data: Replicate, draw: Draw) -> Iterator[tuple[str, Key, float]]:
        """Each value, after the name of the statistic that gave it."""
        frame = pd.concat([long_frame(self._likelihood, **data.parts()), self._baseline], axis=1)
        if absent := [name for name in self._by if name not in frame]:
            raise ValueError(f"by names {absent[0]!r}. {_columns_of(frame)}")
        parts = frame.groupby(self._by, observed=True) if self._by else [((), frame)]
        for values, part in parts:
            group = dict(zip(self._by, values, strict=True))
            place = [group.pop(name, None) for name in _IN_THE_TABLE]
            where = [f"{name} = {value}" for name, value in group.items()]
            for name in self._statistics:
                for labels, value in self._values(name, part, draw):
                    inside = ", ".join([*where, *map(str, labels)])
                    yield name, (f"{name}[{inside}]" if inside else name, *place), value

    def _values(self, name: str, frame: pd.DataFrame, draw: Draw) -> list[tuple[Any, float]]:
        function, wants_the_draw = self._statistics[name]
        try:
            found = function(frame.copy(), *[draw] * wants_the_draw)
        except Exception as error:
            error.add_note(f"That came from your statistic {name!r}. {_columns_of(frame)}")
            raise
        is_several = isinstance(found, pd.Series | Mapping)
        try:
            pairs = [
                (label if isinstance(label, tuple) else (label,), value)
                for label, value in (found.items() if is_several else [((), found)])
            ]
            values = [(label, np.nan if pd.isna(v) else float(v)) for label, v in pairs]
        except (TypeError, ValueError):
            values = []
        if len(dict(values)) != (len(found) if is_several else 1):
            raise TypeError(
                f"The statistic {name!r} must return a number, or a Series of numbers with a "
                f"different label for each, but it returned a {type(found).__name__} that is not."
            )
        return values


def _columns_of(frame: pd.DataFrame) -> str:
    hint = " Hidden classes are imputed only after a fit." * ("stratum" not in frame)
    return f"The frame has only the columns {', '.join(map(repr, frame.columns))}.{hint}"
