"""Taking a table out of a compressed file or an archive, whatever the file is called."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import PurePosixPath

from cace_pymc.errors import DataError
from cace_pymc.words import quoted

_COMPRESSED: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b\x08": gzip.decompress,
    rb"BZh[1-9]1AY&SY": bz2.decompress,
    rb"\xfd7zXZ\x00": lzma.decompress,
}
_PART_OF_A_WORKBOOK = ("[Content_Types].xml", "mimetype")
_NOT_A_TABLE = re.compile(r"(^|/)(\.|__MACOSX|readme|licen[cs]e)|/$|\.(pdf|docx?|md|html?)$", re.I)
_MOST_LAYERS = 3


def unwrapped(raw: bytes, name: str) -> tuple[bytes, str]:
    """The content, and the name that goes with it."""
    for _ in range(_MOST_LAYERS):
        expand = next((f for mark, f in _COMPRESSED.items() if re.match(mark, raw)), None)
        if expand:
            raw, name = expand(raw), re.sub(r"\.(gz|bz2|xz)$", "", name, flags=re.I)
        elif raw.startswith(b"PK") and (member := _only_member(raw)):
            raw, name = member
        else:
            break
    return raw, name


def _only_member(raw: bytes) -> tuple[bytes, str] | None:
    if not zipfile.is_zipfile(io.BytesIO(raw)):
        return None
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        names = archive.namelist()
        if any(name in names for name in _PART_OF_A_WORKBOOK):
            return None
        tables = [name for name in names if not _NOT_A_TABLE.search(name)]
        if len(tables) != 1:
            raise DataError(
                f"The archive must hold one table, but it holds {quoted(names) or 'nothing'}. "
                "Extract the file that you want."
            )
        return archive.read(tables[0]), PurePosixPath(tables[0]).name
