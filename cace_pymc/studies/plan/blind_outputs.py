"""Keeping a blind run's files apart from real ones."""

import zipfile
from pathlib import Path

MARK = " (shuffled)"
"""Every output of a blind run has this after an outcome's name."""


def renamed(path: Path) -> Path:
    return path.with_stem(f"{path.stem}-shuffled")


def may_be_real(path: Path) -> bool:
    """Whether there is a file there that no blind run wrote."""
    if not path.is_file():
        return False
    content = path.read_bytes()
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as document:
            parts = [name for name in document.namelist() if name == "word/document.xml"]
            content = b"".join(map(document.read, parts))
    return bool(content) and MARK.encode() not in content
