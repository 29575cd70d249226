"""The dose-response table: the effect per unit of dose, with the model's curvature added."""

import numpy as np
import pandas as pd
import xarray as xr

from cace_pymc.results.contract import IDENTIFIED, PARTIAL
from cace_pymc.results.record import Record
from cace_pymc.results.tables.frames import key_frame
from cace_pymc.results.tables.summaries import pooled, summarise

NOTE = (
    "Randomisation identifies one number, the slope of line. The curvature in mean rests on the "
    "model's assumptions about untreated outcomes, and on its priors."
)


def table(posterior: xr.Dataset, record: Record, prob: float) -> pd.DataFrame:
    if not record.account.doses:
        raise ValueError("This model has no doses. For an amount of treatment, use cace.Dose.")
    departures = {
        (key["level"], key["when"]): pooled(posterior["derived"])[:, row]
        for row, key in enumerate(record.keys["derived"])
        if "level" in key
    }
    keys, lines, curves = [], [], []
    for key, slope in zip(record.keys["estimand"], pooled(posterior["estimand"]).T, strict=True):
        if key["scale"] != "per_dose" or key["group"] is not None:
            continue
        for level, dose in record.account.doses.items():
            keys.append({"level": level, "dose": dose, "time": key["time"]})
            lines.append(slope * dose)
            curves.append(lines[-1] + departures.get((level, key["time"]), 0.0))
    line = summarise(np.column_stack(lines), prob)[["mean", "lower", "upper"]]
    frame = pd.concat(
        [
            key_frame(keys, ("level", "dose", "time")),
            summarise(np.column_stack(curves), prob),
            line.set_axis(["line", "line_lower", "line_upper"], axis=1),
        ],
        axis=1,
    )
    return frame.assign(basis=np.where(frame["dose"] > 0, PARTIAL, IDENTIFIED))
