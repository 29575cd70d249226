"""Comparing, sorting and quoting labels, and the words that have a plain meaning in a trial."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

_LABELS_SHOWN = 8


def _words(listed: str) -> frozenset[str]:
    return frozenset(listed.split("|"))


MISSING = _words("|.|na|n/a|n.a.|n.a|nan|nat|null|<na>|#n/a|#na|#null!|\\n|missing")
MISSING_AMONG_NUMBERS = _words("-|--|\u2013|\u2014|?|none") | {
    f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"
}
YES = _words("1|true|t|yes|y|ja|oui|si|sí|sim|wahr|vrai|verdadero")
NO = _words("0|false|f|no|n|nein|nee|nej|non|não|falsch|faux|falso")
TREATED = YES | _words("treated|treatment|received|attended|took|taken")
UNTREATED = NO | _words(
    "none|nothing|untreated|not treated|no treatment|not received|not attended|did not attend"
    "|not taken|refused|declined"
)
CONTROL_ARM = _words(
    "control|controls|ctrl|ctl|placebo|sham|usual care|care as usual|standard care"
    "|standard of care|treatment as usual|tau|waitlist|wait list|waiting list|no treatment"
    "|no intervention|untreated|none"
)
TREATED_ARM = _words("treatment|treated|treat|intervention|active|experimental")
EVENT = _words("event|died|dead|death|success|positive|present|relapse|relapsed|case|+")
BASELINE = _words("baseline|screening|pre|pretest|bl")


def tidy(text: str) -> str:
    """Text without stray or invisible spaces, and with accents in one Unicode form."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", re.sub("[\u200b-\u200f\u2060\ufeff]", "", text))
    return " ".join(text.split())


def spell(value: Any) -> str:
    """A cell or an argument as a label, so that 1, 1.0 and "1" are the same."""
    if isinstance(value, float | np.floating) and float(value).is_integer() and abs(value) < 1e16:
        return str(int(value))
    return tidy(str(value))


def fold(value: Any) -> str:
    """The form in which two labels are compared."""
    return spell(value).casefold()


def phrase(label: str) -> str:
    """A label as plain words, for looking up its meaning: "Usual_care arm" is "usual care"."""
    words = re.sub(r"(?<=\w)[\s_-]+(?=\w)", " ", fold(label))
    return re.sub(r" (arm|group)$", "", words)


def truth(label: str) -> bool | None:
    """Whether a label says yes or no; None if it says neither."""
    word = fold(label)
    return True if word in YES else False if word in NO else None


def natural_key(label: str) -> tuple[list[Any], str]:
    """Sort "week 2" before "week 10", whatever the letter case."""
    parts = re.split(r"(\d+)", label.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], label


def quoted(labels: Sequence[Any]) -> str:
    """A few labels for a message."""
    shown = ", ".join(repr(str(label)[:60]) for label in labels[:_LABELS_SHOWN])
    rest = len(labels) - _LABELS_SHOWN
    return shown + (f" and {rest:,} more" if rest > 0 else "")


def counted(count: float, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{int(count):,} {noun}{'s' * (int(count) != 1)}"


def nearest(name: Any, choices: Iterable[str]) -> str:
    """A sentence that suggests the closest choice, or nothing if none is close."""
    by_fold = {fold(choice): choice for choice in choices}
    close = get_close_matches(fold(name), by_fold, n=1)
    return f" Did you mean {by_fold[close[0]]!r}?" if close else ""
