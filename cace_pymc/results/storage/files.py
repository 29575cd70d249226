"""Writing a file whole or not at all."""

import os
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]


def writable(path: PathLike, inputs: Iterable[Path] = ()) -> Path:
    """Resolve a destination, and fail early if nothing could or should be written there."""
    target = Path(path).expanduser()
    if _is_stream(target):
        return target
    target = target.resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give a file name.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist; create it first.")
    if not os.access(target.parent, os.W_OK):
        raise PermissionError(f"The folder {target.parent} is not writable; choose another.")
    if target.exists():
        if any(source.exists() and target.samefile(source) for source in inputs):
            raise ValueError(f"Writing {path} would overwrite an input; choose another name.")
        # Replacing a file needs only the folder's permission, and root ignores the file's.
        if not (target.stat().st_mode & 0o222 and os.access(target, os.W_OK)):
            raise PermissionError(f"{path} is read-only; choose another name.")
    return target


def _is_stream(target: Path) -> bool:
    return target.exists() and not (target.is_file() or target.is_dir())


@contextmanager
def atomically(path: PathLike) -> Iterator[Path]:
    """Yield a scratch file that replaces `path` only if the block finishes."""
    target = writable(path)
    if _is_stream(target):
        yield target
        return
    scratch = target.with_name(f".{target.name[:20]}.{secrets.token_hex(4)}.tmp")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            scratch.chmod(target.stat().st_mode)
        scratch.replace(target)
    except OSError as error:
        hint = ". If it is open in Word, Excel or another program, close it and try again."
        cause = f"{error.strerror or error}{hint * isinstance(error, PermissionError)}"
        raise OSError(error.errno, f"{path} was not written: {cause}") from error
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with atomically(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")
