"""A plan's finished analyses on disk, so that an interrupted run can resume."""

import hashlib
import json
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from cace_pymc._version import __version__
from cace_pymc.builders.registry import read_fit
from cace_pymc.errors import DataWarning, warn
from cace_pymc.results.fit import Fit
from cace_pymc.results.storage.files import write_text
from cace_pymc.results.sweeps import Sensitivity
from cace_pymc.results.tables.frames import key_frame

_PREFIX = "analysis-"


def folder_for(plan: Path, is_shuffled: bool) -> Path:
    return plan.with_name(f"{plan.stem}{'-shuffled' * is_shuffled}-unfinished")


def clear(folder: Path) -> None:
    """Only what a run wrote there."""
    with suppress(OSError):
        for path in folder.glob(f"{_PREFIX}{'[0-9a-f]' * 32}.*"):
            path.unlink()
        folder.rmdir()


class Unfinished:
    def __init__(self, folder: Path | None, identity: Any) -> None:
        """`identity` differs between runs whose results must not be mixed. None keeps nothing."""
        self._folder, self._identity = folder, identity

    def _path(self, what: Any) -> Path:
        assert self._folder is not None
        digest = hashlib.sha256(repr((self._identity, __version__, what)).encode()).hexdigest()
        return self._folder / f"{_PREFIX}{digest[:32]}"

    def kept(self, what: Any) -> Fit | Sensitivity | None:
        """None if it is absent or damaged, and so has to be run."""
        if self._folder is None:
            return None
        with suppress(OSError, ValueError, KeyError, TypeError):
            if (fit := self._path(what).with_suffix(".nc")).is_file():
                return read_fit(fit)
            digest, _, text = (
                self._path(what).with_suffix(".json").read_text("utf-8").partition("\n")
            )
            if digest == hashlib.sha256(text.encode()).hexdigest():
                stored = json.loads(text)
                table = Sensitivity(key_frame(stored["rows"], stored["rows"][0]))
                table.attrs = stored["attrs"]
                return table
        return None

    def run(self, what: Any, task: Callable[[], Fit | Sensitivity]) -> Fit | Sensitivity:
        result = task()
        if self._folder is not None:
            try:
                self._folder.mkdir(exist_ok=True)
                _write(self._path(what), result)
            except OSError as error:
                warn(f"An interrupted run will not be able to resume. {error}", DataWarning)
                self._folder = None
        return result


def _write(path: Path, result: Fit | Sensitivity) -> None:
    if isinstance(result, Fit):
        result.save(path.with_suffix(".nc"))
        return
    stored = {"rows": result.to_dict("records"), "attrs": result.attrs}
    text = json.dumps(stored, default=lambda value: value.item())
    write_text(path.with_suffix(".json"), f"{hashlib.sha256(text.encode()).hexdigest()}\n{text}")
