"""JAGS through its command line, with a process for each chain."""

import hashlib
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

CHAINS = 2
Draws = dict[str, np.ndarray]
"""Each array starts with the axes (chain, draw)."""


@dataclass(frozen=True, eq=False)
class Program:
    file: str
    data: dict[str, Any]
    initial: dict[str, Any]
    monitors: list[str]
    quantities: Callable[[Draws], Draws]
    """Turns the monitored nodes into scalars, under the library's labels."""
    warm_up: int
    draws: int
    """For each chain in the throughput runs."""
    glm: bool = True

    @property
    def source(self) -> str:
        return Path(__file__).with_name(self.file).read_text()

    def fingerprint(self) -> str:
        """Changes with the model, priors or data, but not with their last digits."""
        return hashlib.sha256((self.source + r_dump(self.data, digits=6)).encode()).hexdigest()


def r_dump(values: Mapping[str, Any], digits: int = 17) -> str:
    lines = []
    for name, value in values.items():
        if isinstance(value, str):
            lines.append(f'"{name}" <- "{value}"')
            continue
        array = np.asarray(value, dtype=float)
        cells = ("NA" if np.isnan(v) else f"{v:.{digits}g}" for v in array.ravel(order="F"))
        text = f"c({', '.join(cells)})"
        if array.ndim > 1:
            text = f"structure({text}, .Dim = c({', '.join(map(str, array.shape))}))"
        lines.append(f'"{name}" <- {text}')
    return "\n".join(lines) + "\n"


def version() -> str:
    banner = subprocess.run(["jags"], input="exit\n", capture_output=True, text=True, check=True)
    return banner.stdout.split("JAGS ")[1].split()[0]


def sample(program: Program, draws: int, seed: int) -> tuple[float, Draws]:
    """Seconds from starting JAGS until its last chain is on disk, and the draws."""
    with tempfile.TemporaryDirectory() as temporary:
        folders = [Path(temporary, str(chain)) for chain in range(CHAINS)]
        for chain, folder in enumerate(folders):
            _write_job(folder, program, draws, seed * CHAINS + chain)
        start = time.perf_counter()
        with ThreadPoolExecutor(CHAINS) as pool:
            list(pool.map(_run, folders))
        seconds = time.perf_counter() - start
        chains = [_read_coda(folder) for folder in folders]
    nodes = {name: np.stack([chain[name] for chain in chains]) for name in program.monitors}
    return seconds, program.quantities(nodes)


def _write_job(folder: Path, program: Program, draws: int, seed: int) -> None:
    generator = {".RNG.name": "base::Mersenne-Twister", ".RNG.seed": seed}
    commands = [
        *(["load glm"] if program.glm else []),
        'model in "model.bug"',
        'data in "data.R"',
        "compile, nchains(1)",
        'parameters in "initial.R"',
        "initialize",
        # Samplers adapt during the first half of the first update.
        f"update {program.warm_up}",
        *(f"monitor {name}" for name in program.monitors),
        f"update {draws}",
        "coda *",
        "exit",
    ]
    folder.mkdir()
    (folder / "model.bug").write_text(program.source)
    (folder / "data.R").write_text(r_dump(program.data))
    (folder / "initial.R").write_text(r_dump(program.initial | generator))
    (folder / "script").write_text("\n".join(commands) + "\n")


def _run(folder: Path) -> None:
    done = subprocess.run(["jags", "script"], cwd=folder, capture_output=True, text=True)
    if done.returncode or not (folder / "CODAindex.txt").exists():
        raise RuntimeError(f"JAGS failed:\n{done.stdout}\n{done.stderr}")


def _read_coda(folder: Path) -> dict[str, np.ndarray]:
    values = pd.read_csv(folder / "CODAchain1.txt", sep=r"\s+", header=None)[1].to_numpy()
    elements: dict[str, dict[tuple[int, ...], np.ndarray]] = {}
    for line in (folder / "CODAindex.txt").read_text().splitlines():
        label, first, last = line.split()
        name, _, position = label.rstrip("]").partition("[")
        index = tuple(int(k) for k in position.split(",") if k)
        elements.setdefault(name, {})[index] = values[int(first) - 1 : int(last)]
    return {
        name: np.column_stack([found[index] for index in sorted(found)]).reshape(-1, *max(found))
        for name, found in elements.items()
    }
