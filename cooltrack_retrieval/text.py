"""Text as columns, and users' text kept as text in TeX and in spreadsheets."""

from collections.abc import Sequence

# BibTeX counts even the braces that follow a backslash, so they are written as words.
_TEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_"}
    | {"\\": r"\textbackslash{}", "{": r"\textbraceleft{}", "}": r"\textbraceright{}"}
    | {"~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows of text as columns."""
    widths = [max(len(cell) for cell in column) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def as_tex(text: str) -> str:
    """On one line, with nothing that TeX would obey."""
    return " ".join(text.split()).translate(_TEX)


def as_cell(text: str) -> str:
    """For CSV: a spreadsheet would run text such as "=1+1" as a formula."""
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text
