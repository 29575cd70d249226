"""What another package must be told to run the nearest standard analysis."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from cace_pymc.classical.standard import Standard
from cace_pymc.classical.table import Row
from cace_pymc.data.trial import Trial
from cace_pymc.words import spell


class Language(Protocol):
    def column(self, name: str) -> str: ...

    def is_one_of(self, name: str, values: Sequence[str]) -> str: ...

    def days_between(self, start: str, end: str) -> str: ...


def is_numeral(label: str) -> bool:
    return bool(re.fullmatch(r"-?[0-9]+(\.[0-9]+)?", label))


class Recipe(NamedTuple):
    trial: Trial
    arm: int
    standard: Standard

    def columns(self, role: str) -> list[str]:
        return self.trial.reading["roles"].get(role, [])

    def column(self, role: str) -> str:
        """Empty if there is none; of several visits, the last."""
        return next(reversed(self.columns(role)), "")

    @property
    def kept(self) -> dict[str, list[str]]:
        """The values that the rows used have, by column."""
        trial, kept = self.trial, dict(self.trial.reading["subset"])
        if time := self.column("time"):
            kept[time] = [spell(trial.visits[-1] if trial.visits else trial.visit)]
        if len(trial.arms) > 2:
            kept[self.column("assigned")] = [trial.arms[0], trial.arms[self.arm]]
        return kept

    @property
    def is_two_stage(self) -> bool:
        has_receipt = self.column("received") and not self.column("treated_at")
        is_defined = self.standard.two_stage and math.isfinite(self.standard.two_stage["se"])
        return bool(is_defined and has_receipt and self.trial.status is None)

    @property
    def expected(self) -> Row:
        two_stage = self.standard.two_stage if self.is_two_stage else None
        return self.standard.cox or two_stage or self.standard.itt

    @property
    def strata(self) -> list[str]:
        is_used = self.standard.has_strata and self.trial.status is None
        return self.columns("randomised_within") * is_used

    @property
    def blank_is_no(self) -> dict[str, str]:
        """The variables in which a blank is a zero, and the columns that they are made from."""
        made = {
            "treated": self.column("received") * self.is_two_stage,
            "event": self.column("status"),
        }
        made["y"] = self.column("outcome") * (self.trial.status is None)
        return {k: own for k, own in made.items() if own in self.trial.reading["blank_is_no"]}

    def variables(self, language: Language) -> dict[str, tuple[str, str]]:
        """Each variable that the analysis needs: its expression, and its column."""
        trial, reading = self.trial, self.trial.reading
        assigned, outcome, received = map(self.column, ("assigned", "outcome", "received"))
        y = language.column(outcome)
        if trial.status is not None and (start := self.column("randomised_at")):
            y = language.days_between(start, outcome)
        elif trial.status is None and trial.event is not None:
            y = language.is_one_of(outcome, reading["events"])
        elif exposure := self.column("exposure"):
            y += f" / {language.column(exposure)}"
        found = {"offered": (language.is_one_of(assigned, [trial.arms[self.arm]]), assigned)}
        found["y"] = y, outcome
        if status := self.column("status"):
            found["event"] = language.is_one_of(status, reading["events"]), status
        if not self.is_two_stage:
            return found
        taken = language.column(received)
        if trial.threshold is not None:
            taken = f"1 * ({taken} >= {trial.threshold:g})"
        elif trial.dose is None:
            taken = language.is_one_of(received, reading["treated"])
        return found | {"treated": (taken, received)}
