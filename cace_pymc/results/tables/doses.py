"""The dose-response table: the effect per unit of dose, with the model's curvature added."""

import numpy as np
import pandas as pd
import xarray as xr

from cace_pymc.estimands.keys import IDENTIFIED, PARTIAL, scale_of
from cace_pymc.results.inverted import Inverted, summary
from cace_pymc.results.record import Record
from cace_pymc.results.tables.frames import key_frame
from cace_pymc.results.tables.summaries import pooled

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
        if "level" in key
    }
    keys, lines, curves = list[dict[str, object]](), [], []
    inverted: dict[str, dict[int, Inverted]] = {"line": {}, "curve": {}}
    for row, key in enumerate(record.keys["estimand"]):
        if not scale_of(key).is_per_dose or key["group"] is not None:
            continue
        for level, dose in record.account.doses.items():
            departure = departures.get((level, key["time"]))
            if dose and (slope := record.inverted_in_view.get(row)):
                inverted["line"][len(keys)] = slope.line(dose)
                inverted["curve"][len(keys)] = slope.line(dose, departure)
            keys.append({"level": level, "dose": dose, "time": key["time"]})
            lines.append(pooled(posterior["estimand"])[:, row] * dose)
            curves.append(lines[-1] + (0.0 if departure is None else departure))
    line = summary(np.column_stack(lines), inverted["line"], prob)[["mean", "lower", "upper"]]
    frame = pd.concat(
        [
            key_frame(keys, ("level", "dose", "time")),
            summary(np.column_stack(curves), inverted["curve"], prob),
            line.set_axis(["line", "line_lower", "line_upper"], axis=1),
        ],
        axis=1,
    )
    return frame.assign(basis=np.where(frame["dose"] > 0, PARTIAL, IDENTIFIED))
