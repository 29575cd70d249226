"""Labels in the place of columns' names."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import takewhile

from cace_pymc.options.labels import Labelled
from cace_pymc.results.account import Account
from cace_pymc.words import fold, listed, truth

_TIME_UNITS = ("hour", "day", "week", "month", "year")
_TIME_TO = re.compile(r"^(?:time|days|weeks|months|years) (?:to|until) ", re.IGNORECASE)
_DANGLING = re.compile(
    r"(?:[\s,:(-]+(?:at|after|by|in|month|week|day|year|visit))*[\s,:(-]*$", re.I
)


_LEADING = re.compile(r"^(?:(?:months?|weeks?|days?|years?|visits?|follow-up)\b[\s,:)-]*)*", re.I)


def in_units(amount: str, unit: str) -> str:
    is_one = amount == "1" and unit.removesuffix("s") in _TIME_UNITS
    return f"{amount} {unit.removesuffix('s') if is_one else unit}"


def at_time(visit: str, clock: Labelled) -> str:
    """Such as "at 6 months" or "at week 6"."""
    if clock.unit:
        return f"at {in_units(visit, clock.unit)}"
    is_noun = clock.name.lower() in (*_TIME_UNITS, "visit")
    return f"at {clock.name.lower() if is_noun else clock.name} {visit}"


def _in_common(sentences: list[list[str]]) -> list[str]:
    """The words with which they all begin."""
    places = zip(*sentences, strict=False)
    return [same[0] for same in takewhile(lambda own: len(set(own)) == 1, places)]


class Names:
    def __init__(self, labels: Mapping[str, str], roles: Mapping[str, Sequence[str]]) -> None:
        self.roles = roles
        self._labels = {name: Labelled.of(own) for name, own in labels.items() if own != name}

    def has(self, column: str) -> bool:
        return column in self._labels

    def of(self, column: str) -> Labelled:
        return self._labels.get(column, Labelled(column))

    def listed(self, columns: Sequence[str]) -> str:
        return listed(list(dict.fromkeys(self.of(column).name for column in columns)))

    def role(self, role: str) -> Labelled | None:
        """Several columns of one role are visits, and go by what their labels share."""
        if not (columns := self.roles.get(role)):
            return None
        labels = [self.of(column) for column in columns]
        if len(set(labels)) == 1:
            return labels[0]
        unit = labels[0].unit * (len({own.unit for own in labels}) == 1)
        words = [own.name.split() for own in labels]
        opening = _DANGLING.sub("", " ".join(_in_common(words)))
        ending = _LEADING.sub("", " ".join(_in_common([own[::-1] for own in words])[::-1]))
        name = max(opening, ending, key=len) * all(map(self.has, columns))
        return Labelled(name or ", ".join(own.name for own in labels), unit)

    def _swapped(self, text: str, pattern: str, shown: str) -> str:
        if not self._labels:
            return text
        columns = "|".join(map(re.escape, sorted(self._labels, key=len, reverse=True)))
        return re.sub(pattern.format(columns), lambda m: shown.format(self.of(m[1]).name), text)

    def in_term(self, term: str) -> str:
        """Of a formula, or of one of the model's terms. A level, in brackets, is left alone."""
        return self._swapped(term, r"(?<![\w\[.])`?({})`?(?![\w(.])", "{}")

    def in_prose(self, text: str) -> str:
        """Messages quote a column. After an equals sign it is code, to be typed as it stands."""
        return self._swapped(
            text, r"(?:[Cc]olumn )?(?<![=\w])'({})(?:\[[^']*\])?'", "\u201c{}\u201d"
        )

    def _outcome(self, account: Account, name: str | None) -> str:
        role = "status" if account.is_timed else "outcome"
        raw, label = ", ".join(self.roles.get(role, ())), self.role(role)
        if name is not None:
            return Labelled.of(name).name
        if label is None or not account.outcome.startswith(raw):
            return account.outcome
        # What follows the column is its visit, or the mark of a blind run.
        rest = account.outcome.removeprefix(raw)
        if (visit := re.fullmatch(r"(.*) at (-?[\d.]+)", rest)) and (clock := self.role("time")):
            rest = f"{visit[1]} {at_time(visit[2], clock)}"
        return label.name + rest

    def relabelled(self, account: Account, name: str | None) -> Account:
        """`name` is a plan's for the outcome."""
        outcome, event = self._outcome(account, name), account.event
        # Beside a competing event's code, a 1 need not mean yes.
        is_plain = outcome != account.outcome and (name is not None or not account.competing)
        is_named = event is not None and f" {fold(event)} " in f" {fold(outcome)} "
        if is_plain and event is not None and (truth(event) or (is_named and event.isalpha())):
            event = ""
        time = self.role("outcome" if account.is_timed else "time")
        columns = {role: own.name for role in account.columns if (own := self.role(role))}
        exposure = self.role("exposure")
        return replace(
            account,
            outcome=_TIME_TO.sub("", outcome) if account.is_timed else outcome,
            event=event,
            time=account.time if time is None else time.heading,
            exposure=exposure and exposure.name + f" ({exposure.unit})" * bool(exposure.unit),
            columns=account.columns | columns,
        )
