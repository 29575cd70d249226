"""A table as LaTeX or Markdown. Nothing in a cell is read as a command."""

import re
import textwrap
import unicodedata
from typing import Any

from cace_pymc.results.document import printable
from cace_pymc.results.report.reported import LEANS, MODELS_OWN
from cace_pymc.results.report.rounding import MINUS

_CHARACTERS_ON_A_LINE, _LINES_ON_A_PAGE, _LINES_UNDER_A_HEADING = 70, 38, 6
_LATIN_LOOKING = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))  # noqa: RUF001
_SYMBOLS = {
    0x2248: "approx",
    0x2260: "neq",
    0x2192: "rightarrow",
    0x2190: "leftarrow",
    0x2191: "uparrow",
    0x2193: "downarrow",
    0x221E: "infty",
    0x2206: "Delta",
    0x3F5: "epsilon",
    0x3D1: "vartheta",
    0x3D5: "phi",
    0x3C2: "varsigma",
    0xB5: "mu",
}


def _beyond_pdflatex() -> dict[str, str]:
    """Greek letters, raised and lowered digits and the usual symbols, as mathematics."""
    commands = {}
    for code in (*range(0x391, 0x3A2), *range(0x3A3, 0x3AA), *range(0x3B1, 0x3CA)):
        *_, case, _, name = unicodedata.name(chr(code)).replace("LAMDA", "LAMBDA").split()
        commands[code] = name.title() if case == "CAPITAL" else name.lower()
    written = {chr(code): f"$\\{name}$" for code, name in (commands | _SYMBOLS).items()}
    for code in (0x2070, *range(0x2074, 0x207C), *range(0x2080, 0x208C)):
        plain = unicodedata.normalize("NFKC", chr(code)).replace(MINUS, "-")
        written[chr(code)] = f"${'^' if code < 0x2080 else '_'}{{{plain}}}$"
    return written | _LATIN_LOOKING


_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | _beyond_pdflatex()
    | {character: f"{{{character}}}" for character in "[]*`-"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        MINUS: "$-$",
        "\N{THIN SPACE}": r"\,",
        "\N{NARROW NO-BREAK SPACE}": r"\,",
        "\N{PRIME}": "$'$",
        "\N{DOUBLE PRIME}": "$''$",
        MODELS_OWN: r"\textsuperscript{\dag}",
        LEANS: r"\textsuperscript{\ddag}",
        "\N{GREATER-THAN OR EQUAL TO}": r"$\geq$",
        "\N{LESS-THAN OR EQUAL TO}": r"$\leq$",
    }
)
_MARKDOWN = re.compile(r"[\\`*_\[\]<>|#&~$!@^{}]|:(?=//|\w+:)|(?<=www)\.")


def latex(table: dict[str, Any]) -> str:
    def plain(text: str) -> str:
        return printable(text).translate(_LATEX)

    def line(cells: list[str]) -> str:
        if len(cells) == 1:
            heading = rf"\textbf{{{plain(cells[0])}}}"
            return rf"\multicolumn{{{width}}}{{p{{0.95\linewidth}}}}{{{heading}}} \\"
        return " & ".join(map(plain, cells)) + r" \\"

    width, lines = len(table["columns"]), [r"% Needs \usepackage{booktabs,tabularx}"]
    pages = _in_pages(table["rows"], width)
    for page, rows in enumerate(pages):
        lines += [
            r"\begin{table}[htbp]",
            *[r"\addtocounter{table}{-1}"] * (page > 0),
            rf"\caption{{{plain(table['caption'])}{' (Continued.)' * (page > 0)}}}",
            r"\footnotesize",
            r"\newcolumntype{Y}{>{\raggedright\arraybackslash}X}",
            rf"\begin{{tabularx}}{{\linewidth}}{{{'Y' * width}}}",
            r"\toprule",
            line(table["columns"]),
            r"\midrule",
            *map(line, rows),
            r"\bottomrule",
            r"\end{tabularx}",
            *[rf"\par\smallskip {plain(table['note'])}"] * (page + 1 == len(pages)),
            r"\end{table}",
        ]
    return "\n".join(lines) + "\n"


def _in_pages(rows: list[list[str]], width: int) -> list[list[list[str]]]:
    """A float cannot break across pages. Each page repeats the heading that it falls under."""
    pages: list[list[list[str]]] = [[]]
    used, heading = 0, None
    for row in rows:
        fits = _CHARACTERS_ON_A_LINE // (1 if len(row) == 1 else width)
        height = max(len(textwrap.wrap(cell, fits)) for cell in row)
        # A heading needs room for some of its rows.
        if used + height + _LINES_UNDER_A_HEADING * (len(row) == 1) > _LINES_ON_A_PAGE:
            pages.append([heading] if heading and len(row) > 1 else [])
            used = len(pages[-1])
        heading = row if len(row) == 1 else heading
        pages[-1].append(row)
        used += height
    return pages


def markdown(table: dict[str, Any]) -> str:
    def plain(text: str) -> str:
        return _MARKDOWN.sub(lambda found: f"&#{ord(found[0])};", printable(text))

    def line(cells: list[str]) -> str:
        shown = [f"**{plain(cells[0]).strip()}**"] if len(cells) == 1 else list(map(plain, cells))
        return f"| {' | '.join(shown + [''] * (len(table['columns']) - len(shown)))} |"

    rule = "|" + "|".join("--:" if is_right else ":--" for is_right in table["numeric"]) + "|"
    grid = [line(table["columns"]), rule, *map(line, table["rows"])]
    return "\n".join([plain(table["caption"]), "", *grid, "", plain(table["note"])]) + "\n"
