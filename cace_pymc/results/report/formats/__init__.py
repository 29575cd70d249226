"""Writing a report in the format that its file's name asks for."""

from collections import Counter
from collections.abc import Callable, Iterable
from importlib.util import find_spec
from pathlib import Path

from cace_pymc.results.document import Block, template
from cace_pymc.results.plots.style import offscreen
from cace_pymc.results.report.formats import markup
from cace_pymc.results.storage.files import PathLike, write_text

_TABLE_ONLY = {".tex": markup.latex, ".md": markup.markdown}
_NOT_WRITTEN = (".pdf", ".doc", ".rtf", ".odt", ".xls", ".xlsx", ".csv", ".pptx", ".png", ".json")


def _suffix(path: PathLike) -> str:
    return Path(path).suffix.lower()


def holds_only_the_table(path: PathLike) -> bool:
    return _suffix(path) in _TABLE_ONLY


def require_writer(path: PathLike) -> None:
    if _suffix(path) in _NOT_WRITTEN:
        raise ValueError(
            f"A report cannot be written as {_suffix(path)}. Give a name that ends in .html, "
            ".docx, .tex or .md. For a PDF, print the HTML page or export the Word document."
        )
    if _suffix(path) == ".docx" and find_spec("docx") is None:
        raise ImportError("A Word report needs the word extra: pip install python-docx")


def numbered(sections: Iterable[Block]) -> list[Block]:
    """Draws the figures as it goes."""
    seen, found = Counter[str](), []
    with offscreen():
        for kind, content in sections:
            if name := {"table": "Table", "image": "Figure"}.get(kind):
                seen[name] += 1
                content = content | {"caption": f"{name} {seen[name]}. {content['caption']}"}
            found.append(Block(kind, content))
    return found


def write(path: PathLike, title: str, table: Block, whole: Callable[[], list[Block]]) -> None:
    if holds_only_the_table(path):
        write_text(path, _TABLE_ONLY[_suffix(path)](table.content))
    elif _suffix(path) == ".docx":
        from cace_pymc.results.report.formats import word

        word.write(path, title, whole())
    else:
        write_text(path, template("report.html").render(title=title, blocks=whole(), level=2))
