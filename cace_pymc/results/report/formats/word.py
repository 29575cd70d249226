"""A report as a Word document, with tables that can be edited."""

import base64
import io
import re
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Mm, Pt, RGBColor

from cace_pymc.results.document import Block, printable
from cace_pymc.results.storage.files import PathLike, atomically

_TEXT_WIDTH, _TALLEST_FIGURE, _MARGIN = 170, 200, 20
"""In millimetres, on A4."""
_LETTER, _PADDING = 1.65, 4.5
"""In millimetres, in a table."""
_SHORT_TABLE = 15
_KEPT_TOGETHER, _NO_BREAK = re.compile(r"\(.*?\)|n = "), "\N{NO-BREAK SPACE}"
_HEADINGS = {"heading": 1, "appendix": 1, "subheading": 2}


def _blank(title: str) -> Any:
    document = docx.Document()
    page, about = document.sections[0], document.core_properties
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(_MARGIN)
    about.title, about.author, about.comments = title[:255], "", ""
    about.created = about.modified = datetime.now(UTC)
    document.styles["Normal"].font.size, document.styles["Title"].font.size = Pt(10), Pt(18)
    document.styles["Normal"].font.name = "Arial"
    for name, space in (("Table Text", 2), ("Table Note", 10)):
        style = document.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style = document.styles["Normal"]
        style.font.size, spacing = Pt(8), style.paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(2), Pt(space), 1
    document.add_heading(title, 0)
    return document


def _element(parent: Any, tag: str, **attributes: str) -> Any:
    child = OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})
    parent.append(child)
    return child


def _unbroken(row: list[str], numeric: list[bool]) -> list[str]:
    if len(row) == 1:
        return row
    return [
        _KEPT_TOGETHER.sub(lambda found: found[0].replace(" ", _NO_BREAK), text)
        if is_number
        else text
        for text, is_number in zip(row, numeric, strict=True)
    ]


def _widths(headings: list[str], rows: list[list[str]]) -> list[float]:
    """Word would share the page equally. Here each column gets room for what cannot wrap, and
    the rest goes where most would."""
    least, wrapping = [], []
    for k, heading in enumerate(headings):
        cells = [row[k] for row in rows if len(row) > 1]
        word = max(len(part) for cell in (heading, *cells) for part in cell.split(" "))
        least.append(_PADDING + _LETTER * min(word, 24))
        wrapping.append((1 + max(len(heading) // 2, word, *map(len, cells)) - word) ** 0.6)
    spare = max(_TEXT_WIDTH - sum(least), 0) / sum(wrapping)
    needs = [own + spare * share for own, share in zip(least, wrapping, strict=True)]
    return [_TEXT_WIDTH * need / sum(needs) for need in needs]


def _table(document: Any, content: dict[str, Any]) -> None:
    document.add_paragraph(
        printable(content["caption"]), "Caption"
    ).paragraph_format.keep_with_next = True
    rows = [_unbroken(row, content["numeric"]) for row in content["rows"]]
    lines, widths = [content["columns"], *rows], _widths(content["columns"], rows)
    table = document.add_table(0, len(widths))
    table.autofit = False
    for column, width in zip(table.columns, widths, strict=True):
        column.width = Mm(width)
    for position, line in enumerate(lines):
        row = table.add_row()
        settings, cells = row._tr.get_or_add_trPr(), row.cells
        for tag in ("cantSplit", "tblHeader")[: 1 + (position == 0)]:
            _element(settings, tag)
        if len(line) == 1:
            cells = [cells[0].merge(cells[-1])]
        for cell, text, is_right in zip(cells, line, content["numeric"], strict=False):
            paragraph = cell.paragraphs[0]
            paragraph.style = "Table Text"
            is_heading = position == 0 or len(line) == 1
            paragraph.add_run(printable(text)).bold = is_heading
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if is_right else WD_ALIGN_PARAGRAPH.LEFT
            paragraph.paragraph_format.keep_with_next = is_heading or len(lines) < _SHORT_TABLE
            borders = _element(cell._tc.get_or_add_tcPr(), "tcBorders")
            if position == 0:
                _element(borders, "top", val="single", sz="8", color="000000")
            is_ruled = position in (0, len(lines) - 1)
            _element(
                borders, "bottom", val="single", sz="4", color="000000" if is_ruled else "DDDDDD"
            )
    document.add_paragraph(printable(content["note"]), "Table Note")


def _figure(document: Any, content: dict[str, Any]) -> None:
    paragraph, caption = document.add_paragraph(), printable(content["caption"])
    picture = paragraph.add_run().add_picture(io.BytesIO(base64.b64decode(content["png"])))
    shrink = min(1, Mm(_TEXT_WIDTH) / picture.width, Mm(_TALLEST_FIGURE) / picture.height)
    picture.width, picture.height = int(picture.width * shrink), int(picture.height * shrink)
    picture._inline.docPr.set("descr", caption)
    paragraph.paragraph_format.keep_with_next = True
    document.add_paragraph(caption, "Caption")


def write(path: PathLike, title: str, blocks: Sequence[Block]) -> None:
    document = _blank(printable(title))
    for kind, content in blocks:
        if kind in _HEADINGS:
            heading = document.add_heading(printable(content), _HEADINGS[kind])
            heading.paragraph_format.page_break_before = kind == "appendix"
        elif kind == "table":
            _table(document, content)
        elif kind == "image":
            _figure(document, content)
        elif kind == "bullets":
            for line in content:
                document.add_paragraph(printable(line), "List Bullet")
        else:
            run = document.add_paragraph().add_run(
                "Warning: " * (kind == "alert") + printable(content)
            )
            run.bold = kind in ("alert", "verdict")
            if kind == "alert":
                run.font.color.rgb = RGBColor(0xB3, 0x26, 0x1E)
    written = io.BytesIO()
    document.save(written)
    with atomically(path) as scratch:
        scratch.write_bytes(written.getbuffer())
