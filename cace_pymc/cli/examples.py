"""The bundled trials, ready to fit."""

from typing import Any

from cace_pymc import datasets
from cace_pymc.builders.base import Builder
from cace_pymc.builders.registry import MODELS


def example(name: str) -> tuple[str, Builder]:
    """What the bundled trial is, and its model."""
    frame = getattr(datasets, name.replace("-", "_"))()
    about, model, columns = {
        "odin": (
            "The ODIN trial, reconstructed from the tables of Dunn et al. (2003).",
            "two-arm",
            _roles("arm", "attended", "bdi6", covariates=["bdi0", "centre"]),
        ),
        "vitamin-a": (
            "The vitamin A trial of Sommer and Zeger (1991).",
            "two-arm",
            _roles("assigned", "received", "survived", counts="n"),
        ),
        "three-arm": (
            "The hypothetical trial of Long et al. (2010).",
            "multi-arm",
            _roles("arm", "took", "success", counts="n"),
        ),
        "target": ("A simulated trial shaped like TARGET.", "switching", {}),
        "cbt": ("A simulated trial shaped like the CBT study.", "markov", {}),
    }[name]
    make: Any = MODELS[model][0]
    return about, make(frame, **(columns or frame.attrs["columns"]))


def _roles(assigned: str, received: str, outcome: str, **more: Any) -> dict[str, Any]:
    return {"assigned": assigned, "received": received, "outcome": outcome, **more}
