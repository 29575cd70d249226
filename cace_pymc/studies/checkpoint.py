"""A study's finished replicates on disk, one JSON line each, so that it can be resumed."""

import json
import os
from typing import Any

from cace_pymc.results.storage.files import PathLike, writable, write_text


class Checkpoint:
    def __init__(self, path: PathLike, identity: str) -> None:
        """`identity` differs between studies whose replicates must not be mixed."""
        self._path = writable(path)
        self.done: dict[int, Any] = {}
        header = json.dumps({"cace_pymc_study": 1, "identity": identity})
        text = self._path.read_text("utf-8", "replace") if self._path.exists() else ""
        # A kill can leave the last line unfinished; that replicate is run again.
        lines = text.split("\n")[:-1] if text else [header]
        if lines[:1] != [header]:
            raise ValueError(
                f"{path} is not a checkpoint of this study: its simulator, model, settings, seed "
                "or version of cace-pymc differ. Give another file name, or delete it to start "
                "again."
            )
        try:
            self.done = dict(map(json.loads, lines[1:]))
        except (ValueError, TypeError):
            raise ValueError(f"{path} is damaged; delete it to start again.") from None
        write_text(self._path, "".join(f"{line}\n" for line in lines))

    def add(self, index: int, result: Any) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps([index, result]) + "\n")
            file.flush()
            os.fsync(file.fileno())
