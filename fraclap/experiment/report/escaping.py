"""Escapes users' text for Markdown, LaTeX and CSV, so that none of it is read as markup or as a formula."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from decimal import Decimal

_LATEX = {character: "\\" + character for character in "&%$#_{}"}
_LATEX |= {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
_LATEX |= {"*": "{*}", "±": r"$\pm$", "α": r"$\alpha$", "π": r"$\pi$", "∞": r"$\infty$"}
_NUMBER = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"


def one_line(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)


def markdown_code(text: str) -> str:
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    padding = " " if "`" in text else ""
    return f"{fence}{padding}{one_line(text)}{padding}{fence}"


def markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", one_line(text))


def markdown_table(rows: Sequence[Sequence[str]]) -> str:
    """Makes a table whose header is the first row. The columns line up, since a terminal shows it too."""
    cells = [list(map(markdown_text, row)) for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * (width - 1) + ":" for width in widths])
    return "\n".join("| " + " | ".join(map(str.rjust, row, widths)) + " |" for row in cells)


def latex(text: str) -> str:
    """Escapes text, and spells out the characters that pdfLaTeX may not know."""
    return "".join(
        _LATEX.get(character, character if character.isascii() else f"(U+{ord(character):04X})")
        for character in one_line(text)
    )


def latex_setting(text: str) -> str:
    """Escapes a key's value, or `key = value`. A value that is a number is set as mathematics."""
    found = re.fullmatch(f"(.* = )?({_NUMBER})", text)
    return latex(found[1] or "") + latex_result(found[2]) if found else latex(text)


def latex_result(text: str) -> str:
    """Sets the numbers in a result as mathematics. A value and its bar share a power of ten."""

    def typeset(found: re.Match[str]) -> str:
        if found["other"]:
            return latex(found["other"])
        numbers = [Decimal(each) for each in found.group("value", "bar") if each]
        power = max(map(abs, numbers)).adjusted() if "e" in found["value"] else 0
        digits = r" \pm ".join(f"{number.scaleb(-power):f}" if number else "0" for number in numbers)
        if power:
            digits = (f"({digits})" if found["bar"] else digits) + rf" \times 10^{{{power}}}"
        return f"${digits}$"

    return re.sub(f"(?P<value>{_NUMBER})(?: ± (?P<bar>{_NUMBER}))?|(?P<other>.)", typeset, text)


def csv_text(rows: Iterable[Sequence[str | float | None]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer, lineterminator="\n").writerows(map(_guarded, row) for row in rows)
    return buffer.getvalue()


def _guarded(cell: str | float | None) -> str | float | None:
    """Puts an apostrophe before a text that a spreadsheet would run as a formula. A number stays one."""
    if not isinstance(cell, str) or re.fullmatch(f"{_NUMBER}|-inf", cell):
        return cell
    return re.sub(r"(^|;)(?=\s*[=+@-])", r"\1'", one_line(cell))
