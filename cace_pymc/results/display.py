"""What a model and a fit show of themselves."""

import pandas as pd
import xarray as xr

from cace_pymc.results import estimates
from cace_pymc.results.account import Account
from cace_pymc.results.contract import IDENTIFIED
from cace_pymc.results.diagnostics import Diagnostics
from cace_pymc.results.document import Block, table
from cace_pymc.results.draws import label
from cace_pymc.results.record import Record


def interval_name(prob: float) -> str:
    return f"{100 * prob:g}% equal-tailed credible interval"


def headline(account: Account) -> str:
    outcome = account.outcome + ("" if account.event is None else f" = {account.event}")
    return f"{account.title}: {outcome}, {account.participants:,} participants"


def priors_block(account: Account) -> Block:
    frame = pd.DataFrame(account.parameters)[["name", "prior", "meaning"]]
    return table(frame.rename(columns={"name": "parameter"}))


def assumptions_block(account: Account) -> Block:
    return Block("bullets", [f"{a['assumption']}: {a['statement']}" for a in account.assumptions])


def model_blocks(account: Account) -> list[Block]:
    blocks = [Block("title", headline(account)), Block("bullets", account.design)]
    blocks += [Block("heading", "Participants"), table(pd.DataFrame(account.flow))]
    if account.notes:
        blocks += [Block("heading", "How the data were read"), Block("bullets", account.notes)]
    blocks += [Block("heading", "Priors"), priors_block(account)]
    return [*blocks, Block("heading", "Assumptions"), assumptions_block(account)]


def effect_blocks(posterior: xr.Dataset, record: Record, prob: float) -> list[Block]:
    effects = estimates.effects(posterior, record, prob)
    bases = [estimates.basis_of(key) for key in record.keys["estimand"]]
    shown = effects.drop(columns=["median", "ess_tail", "mcse"])
    notes = [f"lower, upper: {interval_name(prob)}."]
    if shown["scale"].eq("difference").all():
        shown = shown.drop(columns="scale")
    else:
        notes[0] += " For a ratio, p_positive is the probability that it exceeds 1."
    if len(shown[["treatment", "reference"]].drop_duplicates()) == 1:
        treatment, reference = shown.pop("treatment")[0], shown.pop("reference")[0]
        notes[0] = f'Each effect is "{treatment}" against "{reference}". {notes[0]}'
    if set(bases) != {IDENTIFIED}:
        shown["basis"] = bases
        notes += [f"{b}: {text}" for b, text in estimates.BASES.items() if b in bases][
            IDENTIFIED in bases :
        ]
    notes += [f"Left out: {label(key)}. {key['reason']}" for key in record.account.omitted]
    if len(record.keys["stratum_share"]) == 1:
        notes.append("Compliance is perfect, so the CACE equals the ITT effect.")
    return [
        table(shown, expendable=("ess_bulk", "r_hat", "p_positive")),
        *(Block("text", note) for note in notes),
    ]


def strata_blocks(posterior: xr.Dataset, record: Record, prob: float) -> list[Block]:
    strata = estimates.by_stratum(posterior, record, "stratum_share", prob)
    blocks = [Block("heading", "Stratum shares"), table(strata.drop(columns="median"))]
    wanted = [key["parameter"] for key in record.keys["derived"] if key["show"]]
    if wanted:
        rows = estimates.parameters(posterior, record, prob).query("parameter in @wanted")
        columns = ["parameter", "mean", "sd", "lower", "upper", "meaning"]
        blocks += [Block("heading", "Further estimates"), table(rows[columns])]
    return blocks


def fit_blocks(posterior: xr.Dataset, record: Record, prob: float = 0.95) -> list[Block]:
    diagnostics = Diagnostics(record.findings)
    blocks = [Block("title", headline(record.account))]
    if not diagnostics.ok:
        blocks.append(Block("alert", diagnostics.verdict))
    blocks += [Block("heading", "Effects"), *effect_blocks(posterior, record, prob)]
    blocks += strata_blocks(posterior, record, prob)
    return [*blocks, Block("heading", "Diagnostics"), *diagnostics._summary()]
