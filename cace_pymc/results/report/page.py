"""A fit as one self-contained HTML page."""

import base64
import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cace_pymc.results.document import Block, table, template
from cace_pymc.results.plots import Plots
from cace_pymc.results.plots.style import offscreen
from cace_pymc.results.report import display
from cace_pymc.results.report.prose import effect_sentences, methods_paragraph
from cace_pymc.results.storage.files import PathLike, write_text

_MOST_CHECK_ROWS = 30


def write_report(fit: Plots, path: PathLike, title: str | None, prob: float) -> None:
    with offscreen():
        blocks = list(_sections(fit, prob))
    title = title or display.headline(fit._record.account)
    write_text(path, template("report.html").render(title=title, blocks=blocks))


def _image(axes: Any, caption: str) -> Block:
    png = io.BytesIO()
    np.ravel(axes)[0].figure.savefig(png, format="png", dpi=140)
    return Block("image", {"png": base64.b64encode(png.getvalue()).decode(), "caption": caption})


def _sections(fit: Plots, prob: float) -> Iterator[Block]:
    record, account, diagnostics = fit._record, fit._record.account, fit.diagnostics()
    has_data = fit._analysis_if_kept is not None
    yield Block("text" if diagnostics.ok else "alert", diagnostics.verdict)

    yield Block("heading", f"Effects ({display.view_name(record)})")
    yield Block("bullets", effect_sentences(record, fit.effects(prob), prob))
    yield from display.effect_blocks(fit._posterior, record, prob)
    if has_data and fit._analysis.trial.family.has_profile:
        yield _image(fit.plot_distributions(prob=prob), "Compliers' outcomes under each treatment.")
        if fit._analysis.trial.categories:
            yield table(fit.distributions(prob).drop(columns=["median", "measure"]))
    if fit.effects()["time"].notna().any() and not account.is_timed:
        yield _image(fit.plot_effects_over_time(prob=prob), "Effects at each visit.")
    yield _image(fit.plot_effects(prob=prob), "The effects beside other estimates.")
    yield from display.strata_blocks(fit._posterior, record, prob)
    if record.keys["trajectory"]:
        yield _image(fit.plot_trajectories(), "Each class's mean outcome had it stayed untreated.")

    yield Block("heading", "Participant flow")
    yield table(pd.DataFrame(account.flow))
    if account.notes:
        yield Block("heading", "How the data were read")
        yield Block("bullets", account.notes)

    yield Block("heading", "Estimand and assumptions")
    yield Block("text", account.estimand)
    yield display.assumptions_block(account)
    yield Block("heading", "Model and priors")
    yield Block("bullets", account.design)
    yield display.priors_block(account)
    if has_data:
        yield _image(fit.plot_prior_posterior(), "Prior and posterior of the model-based CACE.")

    yield Block("heading", "Diagnostics")
    yield from diagnostics._blocks()
    yield _image(fit.plot_rank(), "Ranks of the draws in each chain; flat if the chains agree.")

    yield Block("heading", "Predictive checks")
    if has_data and not fit._analysis.trial.family.is_available:
        yield Block("text", "Not available: this fit was opened without the code of its family.")
    elif has_data:
        yield from _checks(fit)
    else:
        yield Block("text", "Not available: this fit was saved without participants' data.")

    yield Block("heading", "Methods paragraph, to adapt")
    yield Block("text", methods_paragraph(record, prob))
    yield Block("heading", "Software and seed")
    versions = ", ".join(f"{name} {number}" for name, number in record.run["versions"].items())
    settings = ", ".join(
        f"{k} = {v}" for k, v in record.run.items() if k != "versions" and v is not None
    )
    yield Block("bullets", [versions, settings])


def _checks(fit: Plots) -> Iterator[Block]:
    found = fit.checks()
    summary = f"{found['flagged'].sum()} of {len(found)} checks are flagged. {found.attrs['note']}"
    yield Block("alert" if found["flagged"].any() else "text", summary)
    if len(found) > _MOST_CHECK_ROWS:
        yield Block("text", "The most extreme are shown; fit.checks() gives them all.")
        extremity = (found["p_value"] - 0.5).abs() + found["flagged"]
        found = found.loc[extremity.nlargest(max(15, found["flagged"].sum())).index]
    yield table(found.round({"p_value": 3}))
    yield _image(fit.plot_predictive(), "Observed outcomes against replicates from the model.")
    yield _image(fit.plot_fitted(), "Observed and fitted means, with hidden classes estimated.")
    if fit._record.account.event is None:
        yield _image(fit.plot_residuals(), "Standardised residuals against fitted values.")
