"""Stan through rstan, on the data, priors and starting values of the JAGS programs."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.jags.runner import Draws, Program, r_dump

_HERE, _CHAINS = Path(__file__).parent, 4


def _two_arm(data: dict[str, Any]) -> dict[str, Any]:
    order, offered = np.argsort(~data["offered"], kind="stable"), data["offered"]
    rows = {"x": data["x"][order], "y": data["y"][order], "never": data["never"][offered]}
    return rows | {"offered": offered.sum()}


def _switching(data: dict[str, Any]) -> dict[str, Any]:
    is_control, y = data["arm"] == 1, data["y"]
    return {
        "controls": is_control.sum(),
        "treated": (~is_control).sum(),
        "y_control": y[is_control],
        "y_treated": y[~is_control],
        "in_class": np.eye(data["classes"])[data["class"][is_control].astype(int) - 1],
        "exposure": np.vstack([np.eye(data["visits"], k=-wait) for wait in data["wait"][:, 0]]),
    }


REARRANGED = {"two-arm": _two_arm, "switching": _switching}


class Stan:
    """Making one compiles the model."""

    def __init__(self, name: str, program: Program) -> None:
        self._program, self._temporary = program, tempfile.TemporaryDirectory()
        self._folder = folder = Path(self._temporary.name)
        shutil.copy(_HERE / program.file.replace(".bug", ".stan"), folder / "model.stan")
        data = program.data | REARRANGED[name](program.data)
        complete = {k: v for k, v in data.items() if not np.isnan(np.asarray(v, float)).any()}
        (folder / "data.R").write_text(r_dump(complete))
        (folder / "initial.R").write_text(r_dump(program.initial))
        self.compile_seconds = self._run()

    def _run(self, *seed: str) -> float:
        command = ["Rscript", str(_HERE / "run.R"), str(self._folder), *seed]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"Stan failed:\n{done.stdout}\n{done.stderr}")
        return float(done.stdout.split()[-1])

    def sample(self, seed: int) -> tuple[float, Draws]:
        seconds, table = self._run(str(seed)), pd.read_csv(self._folder / "draws.csv")
        nodes = {}
        for name in self._program.monitors:
            columns = [label for label in table if label.partition("[")[0] == name]
            last = columns[-1].partition("[")[2].rstrip("]") or "1"
            shape = tuple(map(int, last.split(",")))
            # R lists an array's elements with the first index changing fastest.
            values = table[columns].to_numpy().reshape(-1, *shape[::-1])
            values = values.transpose(0, *range(len(shape), 0, -1))
            nodes[name] = values.reshape(_CHAINS, -1, *shape)
        return seconds, self._program.quantities(nodes)
