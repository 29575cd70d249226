"""Comparing, sorting and quoting labels, and the words that have a plain meaning in a trial."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any, SupportsInt

import numpy as np

_LABELS_SHOWN = 8
# What keyboards and word processors substitute: full-width forms, curly quotes, invisible marks.
_AS_TYPED: dict[int, int | str | None] = {
    **{code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)},
    **dict.fromkeys((0x2018, 0x2019), "'"),
    **dict.fromkeys((0x201C, 0x201D), '"'),
    **dict.fromkeys((0xAD, 0x200B, 0x200E, 0x200F, 0x2060, 0xFEFF)),
}
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def _words(listed: str) -> frozenset[str]:
    return frozenset(listed.split("|"))


MISSING = _words("|.|na|n/a|n.a.|n.a|nan|nat|null|<na>|#n/a|#na|#null!|\\n|missing")
MISSING_AMONG_NUMBERS = _words("-|--|\u2013|\u2014|?|none") | {
    f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"
}
YES = _words("1|true|t|yes|y|ja|oui|si|sí|sim|wahr|vrai|verdadero|checked")
NO = _words("0|false|f|no|n|nein|nee|nej|non|não|falsch|faux|falso|unchecked")
TREATED = YES | _words(
    "treated|treatment|received|attended|took|taken|complied|complier|compliant|adherent"
)
UNTREATED = NO | _words(
    "none|nothing|untreated|not treated|no treatment|not received|not attended|did not attend"
    "|not taken|refused|declined|non complier|noncomplier|non compliant|noncompliant"
    "|non adherent|nonadherent"
)
CONTROL_ARM = _words(
    "control|controls|ctrl|ctl|placebo|sham|usual care|care as usual|standard care"
    "|standard of care|treatment as usual|tau|waitlist|wait list|waiting list|no treatment"
    "|no intervention|untreated|none"
)
EVENT = _words("event|died|dead|death|success|positive|present|relapse|relapsed|case|+")
_DENIALS = _words("no|not|non|none|never|without")
BASELINE = _words("baseline|screening|pre|pretest|bl")


def escaped(text: str) -> str:
    """Text with each control character written out, since files and pages cannot hold one."""
    if text.isprintable():
        return text
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def tidy(text: str) -> str:
    """Text without stray or invisible spaces, and with accents in one Unicode form."""
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.translate(_AS_TYPED))
    return escaped(" ".join(text.split()))


def spell(value: Any) -> str:
    """A cell or an argument as a label, so that 1, 1.0 and "1" are the same."""
    if isinstance(value, float | np.floating):
        number = float(value)
        return str(int(number) if number.is_integer() and abs(number) < 1e16 else value)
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


def negates(label: str, other: str) -> bool:
    """Whether a label is the other's denial: "Unresolved", "Non-responder", "No relapse"."""
    own, plain = (re.sub(r"[\W_]+", " ", fold(text)).strip() for text in (label, other))
    if re.fullmatch(rf"(un|in|im|ir|il|dis|non|not|no) ?{re.escape(plain)}", own):
        return True
    own_denies, other_denies = (bool(_DENIALS & set(text.split())) for text in (own, plain))
    return own_denies and not other_denies


def natural_key(label: str) -> tuple[list[Any], str]:
    """Sort "week 2" before "week 10", whatever the letter case."""
    parts = re.split(r"(\d+)", label.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], label


def quoted(labels: Sequence[Any]) -> str:
    """A few labels for a message."""
    shown = ", ".join(repr(str(label)[:60]) for label in labels[:_LABELS_SHOWN])
    rest = len(labels) - _LABELS_SHOWN
    return shown + (f" and {rest:,} more" if rest > 0 else "")


def listed(parts: Sequence[str], last: str = "and") -> str:
    """Such as "a, b and c"."""
    return f" {last} ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def uncapitalised(text: str) -> str:
    return text[:1].lower() + text[1:]


def counted(count: SupportsInt, noun: str) -> str:
    """Such as "1 row" or "1,200 rows"."""
    return f"{int(count):,} {noun}{'s' * (int(count) != 1)}"


def nearest(name: Any, choices: Iterable[str]) -> str:
    """A sentence that suggests the closest choice, or nothing if none is close."""
    by_fold = {fold(choice): choice for choice in choices}
    close = get_close_matches(fold(name), by_fold, n=1)
    return f" Did you mean {by_fold[close[0]]!r}?" if close else ""
