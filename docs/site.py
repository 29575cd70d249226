"""Hooks for `mkdocs build`, so that the same pages read well in the repository and as a site."""

import html
import inspect
import re
from pathlib import Path
from typing import Any

import griffe
from latex2mathml.converter import convert
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]
_OUTSIDE_DOCS = (
    "CITATION.cff",
    "models/**/*.md",
    "models/*/model.py",
    "notebooks/*.md",
    "notebooks/*.ipynb",
)
_FORMULA = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_files(files: Any, config: Any) -> Any:
    """The README, the model cards and the notebooks join docs/ at the site's root."""
    sources = {path: path for pattern in _OUTSIDE_DOCS for path in ROOT.glob(pattern)}
    for source, target in (sources | {ROOT / "README.md": ROOT / "index.md"}).items():
        name = target.relative_to(ROOT).as_posix()
        files.append(File.generated(config, name, abs_src_path=str(source)))
    return files


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    if Path(page.file.abs_src_path).parent == ROOT / "docs":
        return markdown.replace("](../", "](")
    return re.sub(r"\]\(((?:\.\./)*)docs/", r"](\1", markdown)


def on_page_content(content: str, **_: Any) -> str:
    """Formulas become MathML, so the site needs no script from elsewhere."""

    def mathml(found: re.Match[str]) -> str:
        return convert(html.unescape(found[2]), display="block" if found[1] == "div" else "inline")

    return _FORMULA.sub(mathml, content)


class CompletedDocstrings(griffe.Extension):
    """Shared parameters are added to docstrings on import, so the site reads them from there."""

    def on_instance(self, *, obj: Any, **_: Any) -> None:
        if obj.docstring is not None and "\nExamples\n" in obj.docstring.value:
            obj.docstring.value = inspect.cleandoc(griffe.dynamic_import(obj.path).__doc__)
