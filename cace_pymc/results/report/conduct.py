"""Sentences on who was randomised, who complied, and what is missing."""

from typing import Any

from cace_pymc.data.limits import FEW_CLUSTERS
from cace_pymc.estimands.kinds import CACE
from cace_pymc.options.labels import Labelled
from cace_pymc.randomisation.first_stage import UPTAKE
from cace_pymc.results.account import records
from cace_pymc.results.report.reported import Effect, Reported
from cace_pymc.results.report.rounding import WITHHELD, brief, fixed, percent
from cace_pymc.results.tables import first_stage
from cace_pymc.results.views import NAMES
from cace_pymc.words import counted, listed, truth, uncapitalised


def rows_of(r: Reported, arm: str) -> list[dict[str, Any]]:
    """Of the flow; of several visits, the last."""
    rows = [row for row in r.account.flow if row["arm"] == arm]
    return rows[-1:] if r.is_repeated else rows


def allocated(r: Reported, arm: str) -> int:
    return sum(row["n"] for row in rows_of(r, arm))


def randomised_clusters(r: Reported) -> dict[str, Any] | None:
    clusters = r.conduct["clusters"]
    return clusters if clusters and clusters["are_randomised"] else None


def _columns(r: Reported, role: str) -> str:
    return r.names.listed(r.names.roles.get(role, ()))


def subset(r: Reported) -> str:
    """Which rows of the file were analysed; empty if all were."""
    chosen = (r.conduct["subset"] or {}).items()
    return listed([f"{r.names.of(name).name} was {listed(own, 'or')}" for name, own in chosen])


def randomisation(r: Reported) -> str:
    """A subset may pick people, or only the rows of one outcome."""
    text = _allocation(r)
    if not subset(r):
        return text
    return (
        f"Only the records in which {subset(r)} were analysed. Among those, {uncapitalised(text)}"
    )


def _allocation(r: Reported) -> str:
    people, strata = counted(r.account.participants, "participant"), ""
    if "randomised_within" in r.names.roles:
        number = f"{r.conduct['strata']:,} " if r.conduct["strata"] else ""
        strata = f" within {number}strata of {_columns(r, 'randomised_within')}"
    if clusters := randomised_clusters(r):
        arms = [
            f"{counted(number, 'cluster')} ({counted(allocated(r, arm), 'participant')}) to "
            f"{r.arm(arm)}"
            for arm, number in clusters["by_arm"].items()
        ]
        return (
            f"The trial randomised {clusters['number']:,} clusters ({_columns(r, 'cluster')})"
            f"{strata}, with {people} in all: {listed(arms)}."
        )
    arms = [f"{allocated(r, arm):,} to {r.arm(arm)}" for arm in r.arms]
    if "cluster" not in r.account.columns:
        return f"The trial randomised {people}{strata}: {listed(arms)}."
    number = f"{r.conduct['clusters']['number']:,} " if r.conduct["clusters"] else ""
    return (
        f"The trial allocated {people} in {number}clusters ({_columns(r, 'cluster')}){strata}: "
        f"{listed(arms)}." + " Some clusters held more than one arm." * bool(number)
    )


def cluster_sizes(r: Reported) -> str:
    if not (clusters := r.conduct["clusters"]):
        return ""
    least, median, most = map(brief, clusters["sizes"])
    sizes = f"{least} to {most} participants (median {median})"
    text = f"Each cluster had {f'{most} participants' if least == most else sizes}."
    if clusters["number"] >= FEW_CLUSTERS:
        return text
    how = "widens the intervals"
    if r.leans_on_model:
        how = "a model-based interval may not fully allow for"
    return f"{text} There are few clusters ({clusters['number']}), which {how}."


def correlation(r: Reported) -> str:
    if not (clusters := r.conduct["clusters"]) or clusters["icc"] is None:
        return ""
    of = " of having the event" * r.account.is_timed + " at the last visit" * r.is_repeated
    of += " in the first imputed set" * bool(r.account.imputations)
    return f"The intracluster correlation (ICC){of} was {fixed(clusters['icc'], 3)}."


def cut_off(r: Reported) -> str:
    """The least amount that counts as treated, with its unit."""
    amount = r.names.role("received") or Labelled("")
    return f"{r.conduct['threshold']:g} {amount.unit}".rstrip()


def complier(r: Reported) -> str:
    """What counts as complying."""
    account, receipt = r.account, r.account.columns.get("received")
    who = account.population.partition(": ")[2] or account.population.lower()
    text = f"{'Always-survivors' if account.is_truncated else 'Compliers'} are {who}."
    if r.conduct["receipt_varies"]:
        return account.estimand.partition(". ")[0] + "." + _as_treated(r, receipt)
    return text if account.is_truncated or account.doses else text + _as_treated(r, receipt)


def _as_treated(r: Reported, receipt: str | None) -> str:
    if receipt is None:
        return ""
    receipt = f"\u201c{receipt}\u201d"
    if r.conduct["threshold"] is not None:
        return (
            f" Taking the treatment means {receipt} of at least {cut_off(r)}; anyone with less "
            "counts as untreated."
        )
    values = r.conduct["treated"] or []
    if not r.conduct["receipt_is_yes_or_no"] or len(r.arms) > 2 or all(map(truth, values)):
        return f" What each person took is as recorded in {receipt}."
    values = [f"\u201c{value}\u201d" for value in values]
    return f" Taking the treatment means that {receipt} was {listed(values, 'or')}."


def stage_of(r: Reported, effect: Effect, measure: str = UPTAKE) -> first_stage.Stage | None:
    """The difference in uptake between the arms that an effect compares."""
    sides = effect["treatment"], effect["reference"], None, measure
    for stage in r.record.first_stage or ():
        is_alike = (stage["treatment"], stage["reference"], stage["group"], stage["measure"])
        if is_alike == sides and stage["time"] in (None, effect["time"]):
            return stage
    return None


def _share(r: Reported, lead: Effect) -> tuple[dict[str, Any], bool] | None:
    """Of the stratum that an effect is in, and whether randomisation alone gave that."""
    stage = stage_of(r, lead)
    is_uptake = r.conduct["receipt_is_yes_or_no"] and lead["stratum"] == CACE.stratum
    if stage and is_uptake and stage["divides"] and (r.record.robust or r.account.doses):
        return records(first_stage.table([stage], r.prob))[0], True
    for row in records(r.fit.strata(r.prob)):
        if row["stratum"] == lead["stratum"] and row["time"] in (None, lead["time"]):
            return row, False
    if stage and is_uptake:
        return records(first_stage.table([stage], r.prob))[0], True
    return None


def share(r: Reported) -> str:
    """How many complied."""
    parts, views = [], set()
    for lead in r.last_leads:
        if (found := _share(r, lead)) is None:
            continue
        row, is_by_design = found
        mean, *limits = (percent(min(max(row[k], 0), 1)) for k in ("mean", "lower", "upper"))
        whose = f" for {r.arm(lead['treatment'])}" * (len(r.last_leads) > 1)
        when = f" {r.when(row['time'])}".rstrip()
        parts.append(f"{mean}{whose}{when} ({r.level} interval {' to '.join(limits)})")
        views.add(NAMES[is_by_design])
    who = "always-survivors" if r.account.is_truncated else "compliers"
    by_model = ", by the model" * (NAMES[False] in views)
    return (
        f"The estimated share of {who}{by_model}{',' * bool(by_model)} was {listed(parts)}."
        * bool(parts)
    )


def _of_each_arm(r: Reported, people: dict[str, int | None], among: dict[str, int]) -> str:
    return listed(
        [
            f"{WITHHELD if n is None else f'{n:,} of {among[arm]:,}'}"
            + ("" if n is None or not among[arm] else f" ({percent(n / among[arm])})")
            + f" in {r.arm(arm)}"
            for arm, n in people.items()
        ]
    )


def missing(r: Reported) -> str:
    """How many outcomes."""
    rows = {arm: rows_of(r, arm) for arm in r.arms}
    if r.account.is_truncated:
        rows = {arm: [row for row in own if row["received"] != "dead"] for arm, own in rows.items()}
    among = {arm: sum(row["n"] for row in own) for arm, own in rows.items()}
    lost: dict[str, int | None] = {
        arm: among[arm] - sum(row["n_outcome"] for row in own) for arm, own in rows.items()
    }
    each = _of_each_arm(r, lost, among)
    if r.account.is_timed:
        parts = [f"There was no follow-up for {each}."] * any(lost.values())
        if early := r.conduct["censored_early"]:
            until = r.when(early["until"]).removeprefix("by ")
            censored = _of_each_arm(r, early["by_arm"], among)
            is_none = set(early["by_arm"].values()) == {0}
            parts.append(
                f"Nobody was censored before {until}."
                if is_none
                else f"Follow-up was censored before {until} for {censored}."
            )
        return " ".join(parts)
    when = f" {r.when(r.account.flow[-1]['time'])}" if r.is_repeated else ""
    if any(lost.values()):
        if r.account.is_truncated:
            return f"Leaving out those known to have died, the outcome was missing for {each}."
        return f"The outcome{when} was missing for {each}."
    if r.account.imputations:
        return "The data are imputed sets, which do not show how many outcomes were missing."
    whose = "survivor's " * r.account.is_truncated
    return f"No {whose}outcome was missing{when}."
