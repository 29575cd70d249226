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
_PADDING, _NARROWEST = 2.6, 26
"""In millimetres, in a table."""
_SIZES, _MM_A_POINT = (8, 7.5, 7, 6.5), 0.3528
_NARROW, _WIDE = frozenset(" \u00a0.,;:()[]/!|'fijlrtI-"), frozenset("%mwMW@\u221e")
_SHORT_TABLE = 15
_BRACKETED = re.compile(r"\((?:n = [\d,]+|[\d.]+% \w+)\)")
_NO_BREAK = "\N{NO-BREAK SPACE}"
_HEADINGS = {"heading": 1, "appendix": 1, "subheading": 2}
_TYPE = {
    "Normal": (9.5, 0, 5),
    "Title": (16, 0, 8),
    "Heading 1": (12, 10, 4),
    "Heading 2": (10, 6, 2),
    "Caption": (9, 4, 4),
    "Table Text": (8, 1, 1),
    "Table Note": (7.5, 2, 8),
    "Code": (7.5, 0, 6),
}
"""Each style's size, and the space before and after it, in points."""


def _blank(title: str) -> Any:
    document = docx.Document()
    page, about = document.sections[0], document.core_properties
    page.page_width, page.page_height = Mm(210), Mm(297)
    page.left_margin = page.right_margin = page.top_margin = page.bottom_margin = Mm(_MARGIN)
    about.title, about.author, about.comments = title[:255], "", ""
    about.created = about.modified = datetime.now(UTC)
    styles = document.styles
    styles["Normal"].font.name = "Arial"
    for name in ("Table Text", "Table Note", "Code"):
        styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH).base_style = styles["Normal"]
    for name, (size, before, after) in _TYPE.items():
        styles[name].font.size, spacing = Pt(size), styles[name].paragraph_format
        spacing.space_before, spacing.space_after, spacing.line_spacing = Pt(before), Pt(after), 1
    styles["Code"].font.name = "Courier New"
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    _element(_element(footer._p, "fldSimple", instr="PAGE"), "r")
    document.add_heading(title, 0)
    return document


def _element(parent: Any, tag: str, **attributes: str) -> Any:
    child = OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})
    parent.append(child)
    return child


def _unbroken(row: list[str], numeric: list[bool]) -> list[str]:
    if len(row) == 1:
        return row
    pairs = zip(row, numeric, strict=True)
    return [text.replace(" ", _NO_BREAK) if is_number else text for text, is_number in pairs]


def _length(text: str, size: float) -> float:
    """In millimetres; a little more than Arial takes."""
    ems = sum(
        0.32 if c in _NARROW else 0.9 if c in _WIDE else 0.72 if c.isupper() else 0.58 for c in text
    )
    return _MM_A_POINT * size * ems


def _layout(headings: list[str], rows: list[list[str]]) -> tuple[list[float], float]:
    """The columns' widths, and the type's size. Word would share the page equally. Here each
    column gets room for what cannot wrap, and the rest goes where most would."""
    columns = list(zip(headings, *(row for row in rows if len(row) > 1), strict=True))
    for size in _SIZES:
        words = [max(_length(w[:30], size) for c in own for w in c.split(" ")) for own in columns]
        whole = [
            max(_length(own[0], size) / 2, *(_length(c, size) for c in own[1:] or own))
            for own in columns
        ]
        least = [
            _PADDING + max(word, min(text, _NARROWEST))
            for word, text in zip(words, whole, strict=True)
        ]
        if sum(least) <= _TEXT_WIDTH:
            break
    wrapping = [
        4 + max(text + _PADDING - own, 0) ** 0.8 for text, own in zip(whole, least, strict=True)
    ]
    spare = max(_TEXT_WIDTH - sum(least), 0) / sum(wrapping)
    needs = [own + spare * share for own, share in zip(least, wrapping, strict=True)]
    return [_TEXT_WIDTH * need / sum(needs) for need in needs], size


def _table(document: Any, content: dict[str, Any]) -> None:
    document.add_paragraph(
        printable(content["caption"]), "Caption"
    ).paragraph_format.keep_with_next = True
    rows = [_unbroken(row, content["numeric"]) for row in content["rows"]]
    headings = [
        _BRACKETED.sub(lambda m: m[0].replace(" ", _NO_BREAK), h) for h in content["columns"]
    ]
    lines, (widths, size) = [headings, *rows], _layout(headings, rows)
    table = document.add_table(0, len(widths))
    table.autofit = False
    margins = OxmlElement("w:tblCellMar")
    table._tbl.tblPr.find(qn("w:tblLayout")).addnext(margins)
    for side in ("left", "right"):
        _element(margins, side, w=str(Mm(_PADDING / 2 - 0.2).twips), type="dxa")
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
            run = paragraph.add_run(printable(text))
            run.bold, run.font.size = is_heading, Pt(size)
            paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT if is_right else WD_ALIGN_PARAGRAPH.LEFT
            paragraph.paragraph_format.keep_with_next = is_heading or len(lines) < _SHORT_TABLE
            borders = _element(cell._tc.get_or_add_tcPr(), "tcBorders")
            if position == 0:
                _element(borders, "top", val="single", sz="8", color="000000")
            is_ruled = position in (0, len(lines) - 1)
            _element(
                borders, "bottom", val="single", sz="4", color="000000" if is_ruled else "DDDDDD"
            )
            if is_right and not is_heading:
                _element(cell._tc.tcPr, "noWrap")
    document.add_paragraph(printable(content["note"]), "Table Note")


def _figure(document: Any, content: dict[str, Any]) -> None:
    paragraph, caption = document.add_paragraph(), printable(content["caption"])
    picture = paragraph.add_run().add_picture(io.BytesIO(base64.b64decode(content["png"])))
    shrink = min(1, Mm(_TEXT_WIDTH) / picture.width, Mm(_TALLEST_FIGURE) / picture.height)
    picture.width, picture.height = int(picture.width * shrink), int(picture.height * shrink)
    paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
    picture._inline.docPr.set("descr", caption)
    paragraph.paragraph_format.keep_with_next = True
    document.add_paragraph(caption, "Caption")


def _contents(document: Any, blocks: Sequence[Block]) -> None:
    document.add_paragraph().add_run("Contents").bold = True
    for place, (kind, heading) in enumerate(blocks):
        if _HEADINGS.get(kind) == 1:
            paragraph = document.add_paragraph(style="List Bullet")
            link = _element(paragraph._p, "hyperlink", anchor=f"part{place}")
            link.append(paragraph.add_run(printable(heading))._r)


def write(path: PathLike, title: str, blocks: Sequence[Block]) -> None:
    document = _blank(printable(title))
    for place, (kind, content) in enumerate(blocks):
        if kind in _HEADINGS:
            heading = document.add_heading(printable(content), _HEADINGS[kind])
            heading.paragraph_format.page_break_before = kind == "appendix"
            _element(heading._p, "bookmarkStart", id=str(place), name=f"part{place}")
            _element(heading._p, "bookmarkEnd", id=str(place))
        elif kind == "contents":
            _contents(document, blocks)
        elif kind == "code":
            document.add_paragraph("\n".join(map(printable, content)), "Code")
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
