"""One verdict from those on each imputed set."""

from collections.abc import Mapping

from cace_pymc.results.diagnostics.verdict import (
    CAUTION,
    FAIL,
    NOT_RUN,
    PASS,
    SAMPLING_SCOPES,
    Finding,
    judge,
)

_SEVERITY = (NOT_RUN, PASS, CAUTION, FAIL)
_SETS_PER_UNIT_LOST = 20
"""With fewer, the interval would change much under another imputation."""


def pooled(by_set: Mapping[str, list[Finding]]) -> list[Finding]:
    """Every set must converge. Any other check is as in the middle set, since among many sets
    some will fail a test by chance."""
    checks: dict[tuple[str, str], list[tuple[str, Finding]]] = {}
    for label, findings in by_set.items():
        for own in findings:
            checks.setdefault((own.check, own.scope), []).append((label, own))
    found = []
    for (_, scope), results in checks.items():
        results.sort(key=lambda pair: -_SEVERITY.index(pair[1].status))
        place = 0 if scope in SAMPLING_SCOPES else (len(by_set) - 1) // 2
        for label, own in results[place : place + 1]:
            found.append(own._replace(finding=f"In imputed set {label}: {own.finding}"))
    return found


def enough_sets(sets: int, lost: float) -> Finding:
    wanted = round(100 * lost)
    finding = f"The fraction of missing information is up to {lost:.2f}, with {sets} imputed sets."
    remedy = (
        f"The interval allows for that, but another imputation could move it. About {wanted} sets, "
        "one for each percent, would make it repeatable."
    )
    is_few = sets < _SETS_PER_UNIT_LOST * lost
    return judge("number of imputed sets", "model", is_few, finding, remedy, CAUTION)
