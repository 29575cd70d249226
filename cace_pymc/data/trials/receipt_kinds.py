"""What `received` can mean in a trial with one outcome."""

from typing import Any

import numpy as np

from cace_pymc.data.columns.amounts import read_amounts
from cace_pymc.data.columns.column import Column, Levels
from cace_pymc.data.columns.reader import Reader
from cace_pymc.data.columns.receipt import read_receipt, settle_blanks
from cace_pymc.data.columns.survival import read_survival, with_outcomes_of_the_living
from cace_pymc.data.columns.two_treatments import read_either_treatment
from cace_pymc.data.dose_levels import with_levels
from cace_pymc.data.trial import UNKNOWN, Trial
from cace_pymc.data.trials.design import check_uptake, check_uptake_of_both
from cace_pymc.errors import DataError
from cace_pymc.words import quoted


def _require_untreated_outcomes(trial: Trial) -> None:
    untreated = trial.counts * (trial.received == 0)
    if np.bincount(trial.arm, untreated).all() and not untreated @ trial.seen:
        raise DataError(
            f"Nobody whom column {trial.columns['received']!r} (received) marks as untreated has "
            f"an outcome in {trial.columns['outcome']!r}, so there is nothing to compare the "
            "treated with. If the column says who survived, use Survivors."
        )


class AgainstControl:
    """Each arm but the control has a treatment, which a person takes or does not."""

    many_arms = "For more than two arms, use MultiArm."
    role = "received"

    def codes(
        self, reader: Reader, column: Column, arms: Levels, arm: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        """A whole number for each cell: 0 for no treatment, UNKNOWN where blank."""
        return read_receipt(reader, column, arms, arm, weights)

    def fields(
        self, reader: Reader, codes: np.ndarray, arms: Levels, counts: np.ndarray
    ) -> dict[str, Any]:
        """Those of `Trial` that describe receipt, from each participant's code."""
        name = reader.roles["received"][0]
        return {"received": settle_blanks(reader, name, codes, arms.index, counts)}

    def with_outcomes(self, reader: Reader, trial: Trial) -> Trial:
        """Before any shuffling, so that messages name the right rows."""
        return trial

    def check(self, reader: Reader, trial: Trial) -> None:
        _require_untreated_outcomes(trial)
        check_uptake(reader, trial)

    def finished(self, trial: Trial) -> Trial:
        return trial


class EitherOfTwo(AgainstControl):
    many_arms = "Keep the two arms to compare, with subset=."

    def codes(
        self, reader: Reader, column: Column, arms: Levels, arm: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        return read_either_treatment(reader, column, arms, arm)

    def fields(
        self, reader: Reader, codes: np.ndarray, arms: Levels, counts: np.ndarray
    ) -> dict[str, Any]:
        return {"received": codes, "treatments": ("none", *arms.labels[::-1])}

    def check(self, reader: Reader, trial: Trial) -> None:
        check_uptake_of_both(reader, trial)


class Survival(AgainstControl):
    """Survival takes the place of receipt."""

    many_arms, role = EitherOfTwo.many_arms, "survived"

    def __init__(self, alive: list[Any]) -> None:
        self._alive = alive

    def codes(
        self, reader: Reader, column: Column, arms: Levels, arm: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        return read_survival(reader, column, self._alive)

    def fields(
        self, reader: Reader, codes: np.ndarray, arms: Levels, counts: np.ndarray
    ) -> dict[str, Any]:
        return {"received": codes, "treatments": ("dead", "alive"), "is_truncated": True}

    def with_outcomes(self, reader: Reader, trial: Trial) -> Trial:
        return with_outcomes_of_the_living(reader, trial)

    def check(self, reader: Reader, trial: Trial) -> None:
        """Either arm may have the more survivors."""


class Amounts(AgainstControl):
    many_arms = "Keep the control and one other arm, with subset=."

    def codes(
        self, reader: Reader, column: Column, arms: Levels, arm: np.ndarray, weights: np.ndarray
    ) -> np.ndarray:
        if given := [name for name in ("threshold", "treated_values") if name in reader.options]:
            raise DataError(
                f"{quoted(given)} would cut the amount in two, and Dose uses all of it. Leave that "
                "out, or use TwoArm."
            )
        amounts = read_amounts(reader, column)
        self._values = np.unique(np.append(amounts[~np.isnan(amounts)], 0.0))
        return np.where(np.isnan(amounts), UNKNOWN, np.searchsorted(self._values, amounts))

    def fields(
        self, reader: Reader, codes: np.ndarray, arms: Levels, counts: np.ndarray
    ) -> dict[str, Any]:
        codes = super().fields(reader, codes, arms, counts)["received"]
        return {"received": np.minimum(codes, 1), "dose": np.append(self._values, np.nan)[codes]}

    def check(self, reader: Reader, trial: Trial) -> None:
        assert trial.dose is not None
        if not trial.counts[trial.arm == 0] @ (trial.received[trial.arm == 0] > 0):
            check_uptake(reader, trial)
            return
        known = trial.counts * (trial.received != UNKNOWN)
        totals = np.bincount(trial.arm, known * np.nan_to_num(trial.dose))
        control, offered = totals / np.maximum(np.bincount(trial.arm, known), 1)
        if not offered > control:
            raise DataError(
                f"The mean of column {trial.columns['received']!r} (received) is {control:.3g} in "
                f"the control arm, {trial.arms[0]!r}, and {offered:.3g} in the other, so the offer "
                "did not raise it. Check control=, and that placebo counts as a dose of zero."
            )

    def finished(self, trial: Trial) -> Trial:
        """Levels depend on the clusters, which are read late."""
        return with_levels(trial)
