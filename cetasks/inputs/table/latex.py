r"""The rows of LaTeX tables: tabular, longtable, and the AAS journals' deluxetable.

Rows end at \\ and cells at &, wherever the lines break. Markup is reduced to the text that it
prints, so that `$\theta$ ($^\circ$)` becomes "theta (deg)". astropy's readers need one row on each
line and a header of one row, which papers seldom have.
"""

from __future__ import annotations

import re
from collections.abc import Callable

from cetasks.inputs.table.delimited import Row

_GROUP = r"\{(?:[^{}]|\{(?:[^{}]|\{(?:[^{}]|\{[^{}]*\})*\})*\})*\}"  # nested up to four deep
_OPTION = r"(?:\[[^\]]*\])?"
_TABLE = re.compile(
    r"\\begin\{((?:tabular|longtable|supertabular|xtabular|\w*deluxetable|planotable)[x*]?)\}"
    rf"(?:{_OPTION}{_GROUP}){{0,2}}{_OPTION}(?P<body>.*?)(?=\\end\{{\1\}}|\\enddata|\Z)",
    re.DOTALL,
)
# Commands whose arguments are no part of any cell.
_SILENT = re.compile(
    r"\\(?:(?:table)?caption|label|table(?:notemark|notetext|comments|refs|width|num|typesize)"
    r"|tablecolumns|tablefoot(?:mark|text)?|footnote(?:mark|text)?|tnote|textsuperscript|[hv]space"
    r"|[hv]?phantom|noalign|cline|cmidrule|rule|rowcolor|cellcolor|setlength|addlinespace|begin|end"
    rf"|cite\w*|ref)\b\*?(?:\(\w+\))?{_OPTION}(?:{_GROUP})*"
    rf"|\\multirow{_OPTION}{_GROUP}{_GROUP}|\\textcolor{_GROUP}"
)
_ROW_END = re.compile(
    rf"\\\\\*?{_OPTION}|\\(?:tabularnewline|cr|nl|startdata|end(?:first)?head|end(?:last)?foot)\b"
)
_SUBHEADING = re.compile(rf"\\(?:cutinhead|sidehead)\s*({_GROUP})")
_SPAN = re.compile(rf"\\multicolumn\s*\{{(\d\d?)\}}\s*{_GROUP}|\\(two)colhead")
# Commands that print a sign. Greek letters print their names, and other known commands nothing.
_SIGNS = {
    **dict.fromkeys(("nodata", "ldots", "dots", "cdots", "textemdash", "n"), "..."),
    **dict.fromkeys(("circ", "degr", "arcdeg", "deg", "degree", "textdegree"), "deg"),
    **dict.fromkeys(("le", "leq", "lesssim", "la", "lt", "textless"), "<"),
    **dict.fromkeys(("ge", "geq", "gtrsim", "ga", "gt", "textgreater"), ">"),
    **dict.fromkeys(("fdg", "farcs"), "."),
    **{"pm": "\xb1", "times": "\xd7", "textminus": "-", "mu": "u", "arcsec": "arcsec"},
    **{name: name for name in ("alpha", "delta", "Delta", "eta", "nu", "rho", "sigma", "chi")},
    **{name: name for name in ("theta", "Theta", "phi", "Phi", "psi", "Psi")},
    **{"vartheta": "theta", "varphi": "phi"},
}
_PRINT_NOTHING = re.compile(
    r"(?:text|math)\w+|text|[mh]box|rm|it|bf|sc|em|emph|boldmath|num|ph[nsdm]|q?quad|sim|approx"
    r"|(?:dag|ddag)(?:ger)?|ast|star|h?line|tableline|\w+rule|(?:table|d?col)head|\w+skip|\w*size"
    r"|small|tiny|centering|rotate|decimals|(?:decimal)?colnumbers|ensuremath|makecell|thead"
    r"|(?:table|page)break|newpage|left|right|digitalasset|tablewidth"
)


def is_latex(text: str) -> bool:
    """Whether the text has a table's environment, or is mostly lines of cells between &."""
    lines = [line for line in text.split("\n", 200)[:200] if re.search(r"\d", line)]
    return bool(_TABLE.search(text)) or sum(line.count("&") > 2 for line in lines) > len(lines) / 2


def tables(text: str) -> list[list[Row]]:
    """The rows of each table in the text. Text with no environment is one table, a row a line."""
    text = re.sub(r"(?<!\\)%.*", "", text)
    found = [_rows(text, *match.span("body")) for match in _TABLE.finditer(text)]
    if not found:
        if "\\tablehead" not in text:
            text = re.sub(r"(?m)(?<![&\s])[ \t]*$", r"\\\\", text)
        found = [_rows(text, 0, len(text))]
    return found


def _rows(text: str, start: int, end: int) -> list[Row]:
    body = _SILENT.sub(_keeping_lines(""), text[start:end])
    body = _SUBHEADING.sub(lambda match: rf"\\ {match[1]} \\", body)
    rows, number = [], text.count("\n", 0, start) + 1
    for source in _ROW_END.sub(_keeping_lines("\0"), body).split("\0"):
        cells = [cell for part in re.split(r"(?<!\\)&", source) for cell in _cells(part)]
        if any(cells):
            lead = re.match(r"(?:\s|\\(?:hline|\w+rule|tableline))*", source)
            rows.append(Row(number + (lead[0].count("\n") if lead else 0), cells))
        number += source.count("\n")
    return rows


def _keeping_lines(replacement: str) -> Callable[[re.Match[str]], str]:
    """A substitution that keeps a match's line breaks, so that rows keep their line numbers."""
    return lambda match: replacement + "\n" * match[0].count("\n")


def _cells(source: str) -> list[str]:
    """The text of one cell, and an empty cell for each further column that it spans."""
    span = _SPAN.search(source)
    width = int(span[1] or 2) if span else 1
    return [_printed(_SPAN.sub("", source)), *[""] * (width - 1)]


def _printed(source: str) -> str:
    text = re.sub(r"\\[,;:! ]|~", " ", source)
    text = re.sub(r"\\([A-Za-z]+) *", _sign, text)
    text = re.sub(r"\^\s*\{?\s*deg\s*\}?", "deg", text)
    text = re.sub(r"\^\s*(\{[ A-Za-z,*]*\}|[A-Za-z*]|(?=\$))", "", text)  # a footnote's mark
    return " ".join(re.sub(r"[${}]|\\(?=[&%#_])", "", text).split())


def _sign(command: re.Match[str]) -> str:
    """An unknown command stays: it may be the author's own, for a sign or a digit."""
    return _SIGNS.get(command[1], "" if _PRINT_NOTHING.fullmatch(command[1]) else command[0])
