"""What several analyses share is said once."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain

from cace_pymc.results.report.reported import Reported
from cace_pymc.words import capitalised, listed, uncapitalised


def groups(reported: Sequence[Reported], say: Callable[[Reported], str]) -> dict[str, list[str]]:
    """Each different statement, with the outcomes of which it is made."""
    found: dict[str, list[str]] = {}
    for r in reported:
        if statement := say(r):
            found.setdefault(statement, []).append(r.title)
    return found


def whose(titles: Sequence[str], reported: Sequence[Reported]) -> str:
    """Empty if they are all."""
    others = [r.title for r in reported if r.title not in titles]
    if not others:
        return ""
    return (
        f"every outcome but {listed(others)}" if len(titles) > 2 * len(others) else listed(titles)
    )


def said(reported: Sequence[Reported], say: Callable[[Reported], str]) -> Iterator[str]:
    """No statement may begin with a name, since it may lose its capital."""
    for statement, titles in groups(reported, say).items():
        if not (outcomes := whose(titles, reported)):
            yield statement
        else:
            yield f"For {outcomes}, {uncapitalised(statement)}"


def lines(reported: Sequence[Reported], say: Callable[[Reported], Sequence[str]]) -> list[str]:
    """For a list, in which each line begins with the outcomes that it is of, unless of all."""
    of_each, found = [say(r) for r in reported], []
    for line in dict.fromkeys(chain.from_iterable(of_each)):
        titles = [r.title for r, own in zip(reported, of_each, strict=True) if line in own]
        outcomes = whose(titles, reported)
        found.append(f"{capitalised(outcomes)}. " * bool(outcomes) + line)
    return found


def paragraph(reported: Sequence[Reported], *topics: Callable[[Reported], str]) -> str:
    return " ".join(sentence for topic in topics for sentence in said(reported, topic))
