"""Tables as Markdown, CSV and LaTeX. Whatever a cell holds stays text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

Rows = Sequence[Sequence[str]]

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, these would be arguments of the line break before it
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",
    "±": r"$\pm$",
    "°": r"$^\circ$",
    "³": r"$^3$",
}
# Beyond these, pdfLaTeX stops with an error unless the document loads further fonts.
_IN_ANY_LATEX = re.compile("(?![«»ÐÞðþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲų])[ -ž\u2013\u2014…]")


def one_line(text: str) -> str:
    """Without line breaks, terminal escapes and other characters that do not print."""
    return "".join(character if character.isprintable() else " " for character in text)


def markdown_text(text: str) -> str:
    # An underscore inside a word means nothing.
    return re.sub(r"[\\`*\[\]<>|&~$#]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", one_line(text))


def latex_text(text: str) -> str:
    escaped = "".join(map(_latex_character, one_line(text)))
    return re.sub("-(?=-)", r"-\\/", escaped)  # two hyphens would make a dash


def _latex_character(character: str) -> str:
    if _IN_ANY_LATEX.match(character):
        return _LATEX.get(character, character)
    # Only XeLaTeX and LuaLaTeX have the command.
    return rf"{{\ifdefined\Umathchar{{}}{character}\else(U+{ord(character):04X})\fi}}"


def as_markdown(heading: Sequence[str], rows: Rows, align: str) -> str:
    """``align`` has ``<`` or ``>`` for each column."""
    lines = [[markdown_text(cell) for cell in row] for row in (heading, *rows)]
    lines.insert(1, ["---:" if side == ">" else "---" for side in align])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def as_latex(heading: Sequence[str], rows: Rows, align: str) -> str:
    """A ``tabular`` with the rules of the booktabs package."""
    first, *body = (" & ".join(map(latex_text, row)) + r" \\" for row in (heading, *rows))
    columns = align.replace("<", "l").replace(">", "r")
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", first, r"\midrule", *body, r"\bottomrule"]
    return "\n".join([*lines, r"\end{tabular}"])


def as_csv(heading: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_not_a_formula, row) for row in (heading, *rows))
    return buffer.getvalue()


def _not_a_formula(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    text = one_line(cell)
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@", "'")) else text
