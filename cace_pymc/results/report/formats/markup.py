"""A table as LaTeX or Markdown. Nothing in a cell is read as a command."""

import re
from typing import Any

from cace_pymc.results.document import printable
from cace_pymc.results.report.reported import LEANS, MODELS_OWN
from cace_pymc.results.report.rounding import MINUS

_LATEX = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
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

    width = len(table["columns"])
    lines = [
        r"% Needs \usepackage{booktabs,tabularx}",
        r"\begin{table}[htbp]",
        rf"\caption{{{plain(table['caption'])}}}",
        r"\footnotesize",
        r"\newcolumntype{Y}{>{\raggedright\arraybackslash}X}",
        rf"\begin{{tabularx}}{{\linewidth}}{{{'Y' * width}}}",
        r"\toprule",
        line(table["columns"]),
        r"\midrule",
        *map(line, table["rows"]),
        r"\bottomrule",
        r"\end{tabularx}",
        rf"\par\smallskip {plain(table['note'])}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def markdown(table: dict[str, Any]) -> str:
    def plain(text: str) -> str:
        return _MARKDOWN.sub(lambda found: f"&#{ord(found[0])};", printable(text))

    def line(cells: list[str]) -> str:
        shown = [f"**{plain(cells[0]).strip()}**"] if len(cells) == 1 else list(map(plain, cells))
        return f"| {' | '.join(shown + [''] * (len(table['columns']) - len(shown)))} |"

    rule = "|" + "|".join("--:" if is_right else ":--" for is_right in table["numeric"]) + "|"
    grid = [line(table["columns"]), rule, *map(line, table["rows"])]
    return "\n".join([plain(table["caption"]), "", *grid, "", plain(table["note"])]) + "\n"
