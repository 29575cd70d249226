"""The verdict on a fit."""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import pandas as pd

from cace_pymc._docstrings import documented
from cace_pymc.results.document import Block, Displayed, table

PASS, CAUTION, FAIL, NOT_RUN = "pass", "caution", "fail", "not run"
_FINDINGS_QUOTED = 3
SAMPLING_SCOPES = ("effects", "parameters", "sampler")


class Finding(NamedTuple):
    check: str
    scope: str
    """effects, parameters or sampler for convergence; model for what more draws cannot mend."""
    status: str
    finding: str
    remedy: str = ""


class Postponed:
    """Findings that are worked out when they are first read, copied or pickled."""

    def __init__(self, findings: Callable[[], list[Finding]]) -> None:
        self._findings = cache(findings)

    def __iter__(self) -> Iterator[Finding]:
        return iter(self._findings())

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (self._findings(),)


def judge(
    check: str, scope: str, bad: bool, finding: str, remedy: str, severity: str = FAIL
) -> Finding:
    return Finding(check, scope, severity if bad else PASS, finding, remedy if bad else "")


@documented()
class Diagnostics(Displayed):
    """The checks of a fit or an estimate. Get one from `fit.diagnostics()`.

    Examples
    --------
    >>> diagnostics = fit.diagnostics()
    >>> cautions = diagnostics.table.query("status == 'caution'")
    """

    def __init__(self, findings: list[Finding]) -> None:
        self._findings = findings

    @property
    def table(self) -> pd.DataFrame:
        """Each check, its status ("pass", "caution", "fail" or "not run"), finding and remedy."""
        return pd.DataFrame(self._findings, columns=Finding._fields)

    @property
    def ok(self) -> bool:
        """No check failed."""
        return not self._with(FAIL)

    @property
    def converged(self) -> bool:
        """No check of the sampling failed; checks of the model itself may have."""
        return all(found.scope not in SAMPLING_SCOPES for found in self._with(FAIL))

    @property
    def verdict(self) -> str:
        """One sentence that names any check that failed or gave a caution."""
        failed, cautions = (
            ", ".join(dict.fromkeys(found.check for found in self._with(status)))
            for status in (FAIL, CAUTION)
        )
        if failed:
            return f"This fit failed its diagnostics ({failed}); do not report it as it stands."
        if cautions:
            return f"Diagnostics passed, with a caution ({cautions})."
        return "Diagnostics passed."

    def __bool__(self) -> bool:
        return self.ok

    def _with(self, status: str) -> list[Finding]:
        return [found for found in self._findings if found.status == status]

    def _problems(self) -> list[str]:
        """Each remedy once, after the first few findings that call for it."""
        by_remedy: dict[str, list[str]] = {}
        for found in self._with(FAIL) + self._with(CAUTION):
            by_remedy.setdefault(found.remedy, []).append(found.finding)
        return [
            " ".join([*dict.fromkeys(findings[:_FINDINGS_QUOTED]), remedy])
            for remedy, findings in by_remedy.items()
        ]

    def _summary(self) -> list[Block]:
        problems = self._problems()
        verdict = Block("text" if self.ok else "alert", self.verdict)
        return [verdict, Block("bullets", problems)] if problems else [verdict]

    def _blocks(self) -> list[Block]:
        return [*self._summary(), table(self.table.drop(columns="remedy"))]
