"""The keywords that say what the data's columns are. Only the readers use them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from cace_pymc.families import NAMES
from cace_pymc.options.flags import COLUMN, COLUMNS, LABEL, MANY, NUMBER, Flag, one_or_many

Columns = str | Sequence[str]


def _columns(help: str, nargs: str = "+") -> Flag:
    return Flag(help, COLUMNS | {"nargs": nargs}, one_or_many)


@dataclass(frozen=True, kw_only=True)
class Roles:
    assigned: Annotated[Columns, _columns("the randomised arm, or a 0/1 column for each arm")]
    received: Annotated[Any, _columns("treatment receipt; one column a visit in wide data")] = None
    outcome: Annotated[Any, _columns("the outcome; one column a visit in wide data")]
    control: Annotated[Any, Flag("the control arm's label", LABEL)] = None
    covariates: Annotated[Columns | None, _columns("baseline columns, or one quoted formula")] = (
        None
    )
    compliance_covariates: Annotated[
        Columns | None, _columns("by default the same; give none for none", "*")
    ] = None
    id: Annotated[str | None, Flag("the participant, in long data", COLUMN)] = None
    time: Annotated[str | None, Flag("the visit, in long data", COLUMN)] = None
    weights: Annotated[str | None, Flag("sampling weights", COLUMN)] = None
    randomised_within: Annotated[Columns | None, _columns("randomisation strata")] = None
    family: Annotated[Any, Flag(f"the outcome's: auto, {', '.join(NAMES)}")] = "auto"
    cluster: Annotated[str | None, Flag("clusters or centres, given random intercepts", COLUMN)] = (
        None
    )
    effect_by: Annotated[str | None, Flag("a separate effect for each value", COLUMN)] = None
    modifiers: Annotated[
        Columns | None, _columns("baseline columns, or one formula, along which the CACE varies")
    ] = None

    auxiliary: Annotated[
        Columns | None, _columns("columns that help to fill gaps, and adjust nothing")
    ] = None
    imputation_id: Annotated[str | None, Flag("numbers stacked imputed data sets", COLUMN)] = None

    @property
    def measured(self) -> dict[str, Any]:
        return {"outcome": self.outcome, "received": self.received}


@dataclass(frozen=True, kw_only=True)
class OneOutcomeRoles(Roles):
    counts: Annotated[
        str | None, Flag("frequencies, if a row stands for several people", COLUMN)
    ] = None
    status: Annotated[
        str | None, Flag("whether the time in --outcome ended in the event", COLUMN)
    ] = None
    competing: Annotated[
        Any, Flag("the values of --status that are competing events", MANY | LABEL)
    ] = None
    exposure: Annotated[str | None, Flag("the length of follow-up behind a count", COLUMN)] = None
    therapist: Annotated[
        str | None, Flag("the therapist or group of those who were treated", COLUMN)
    ] = None
    visit: Annotated[Any, Flag("the one visit of long data to analyse", LABEL)] = None


@dataclass(frozen=True, kw_only=True)
class SurvivorRoles(OneOutcomeRoles):
    survived: Annotated[Any, Flag("who was alive for the outcome (survivors)", COLUMN)] = None
    alive: Annotated[Any, Flag("the values of --survived that mean alive", MANY | LABEL)] = None


@dataclass(frozen=True, kw_only=True)
class RepeatedRoles(Roles):
    treated_at: Annotated[
        str | None, Flag("day or date of treatment; blank is never (switching)", COLUMN)
    ] = None
    day: Annotated[Columns | None, _columns("actual day or date of each visit (switching)")] = None
    schedule: Annotated[Any, Flag("the scheduled day of each visit (switching)", MANY | NUMBER)] = (
        None
    )


ROLES = (SurvivorRoles, RepeatedRoles)
