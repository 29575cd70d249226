"""Results as Markdown."""

from benchmarks import agreement, targets
from benchmarks.posteriors import Record


def _table(title: str, rows: list[dict[str, str]]) -> str:
    """Columns that are empty throughout are left out."""
    columns = [name for name in rows[0] if any(row[name] for row in rows)]
    lines = [columns, ["---"] * len(columns), *([row[name] for name in columns] for row in rows)]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def _generation(results: Record) -> str:
    return f"PyMC {results['versions']['pymc'].split('.')[0]}"


def setting(results: Record) -> str:
    versions = ", ".join(f"{name} {number}" for name, number in results["versions"].items())
    length = " Runs were shortened, so the targets are only a guide." if results["quick"] else ""
    if results["jags_length"] != 1:
        length += (
            f" JAGS took {results['jags_length']:g} times its usual draws, which alters its rate."
        )
    repeats = f"Figures are medians of {results['repeats']} run(s)."
    return f"{results['hardware']}. {versions}. {repeats}{length}\n"


def agreements(results: Record) -> dict[str, agreement.Agreement]:
    return {
        f"{model['title']}, {name}": agreement.compare(
            model["ours"]["runs"]["moments"], model[peer]["runs"]["moments"]
        )
        for model in results["models"].values()
        for peer, name in (("jags", "JAGS"), ("stan", "Stan"))
        if "runs" in model["ours"] and "runs" in model.get(peer, ())
    }


def agreement_table(found: dict[str, agreement.Agreement]) -> str:
    rows = [
        {
            "case": title,
            "quantities": str(len(check.z_of_mean)),
            "largest z, means": f"{max(map(abs, check.z_of_mean.values())):.1f}",
            "largest z, sds": f"{max(map(abs, check.z_of_sd.values())):.1f}",
            "largest gap in means": f"{check.largest_gap:.2f} sd",
            "least ESS": f"{check.least_ess:,.0f}",
            "verdict": check.verdict,
            "disputed": "; ".join(check.disputed),
        }
        for title, check in found.items()
    ]
    return _table(f"Agreement (every z under {agreement.Z_LIMIT:g})", rows)


def _verdict(row: targets.Row) -> str:
    return {True: "met", False: "missed", None: "not measured" if row.target else ""}[row.met]


def _in_brief(row: targets.Row | None) -> str:
    if row is None:
        return ""
    parts = row.ours, row.ratio and f"ratio {row.ratio}", _verdict(row)
    return "; ".join(filter(None, parts))


def target_tables(results: Record, earlier: Record | None) -> str:
    tables = []
    for title, rows_of in targets.TABLES.items():
        beside = {row.case: row for row in rows_of(earlier)} if earlier else {}
        rows = [
            {
                "case": row.case,
                f"cace-pymc on {_generation(results)}": row.ours,
                "peer": row.peer,
                "ratio": row.ratio,
                "target": row.target,
                "result": _verdict(row),
                f"on {_generation(earlier or results)}": _in_brief(beside.get(row.case)),
            }
            for row in rows_of(results)
        ]
        if rows:
            tables.append(_table(title, rows))
    return "\n".join(tables)
