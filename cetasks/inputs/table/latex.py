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
    rf"(?P<form>(?:{_OPTION}{_GROUP}){{0,2}}){_OPTION}(?P<body>.*?)(?=\\end\{{\1\}}|\\enddata|\Z)",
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
# Commands on lines of their own before a row draw or space something, whatever their names.
_OWN_COMMANDS = re.compile(rf"\A(?:\s*\\(?!multic)\w+(?:{_GROUP})*[ \t]*\n(?!\s*(?:&|\Z)))+")
_SPAN = re.compile(rf"\\multicolumn\s*\{{?(\d\d?)\}}?\s*(?:{_GROUP}|[lcr])")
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
    **{"milli": "m", "micro": "u", "jansky": "Jy", "arcsecond": "arcsec"},
    **{"vartheta": "theta", "varphi": "phi"},
}
_PRINT_NOTHING = re.compile(
    r"(?:text|math)\w+|text|[mh]box|rm|it|bf|sc|em|emph|boldmath|num|ph[nsdm]|q?quad|sim|approx"
    r"|(?:dag|ddag)(?:ger)?|ast|star|h?line|tableline|\w+rule|(?:table|(?:d|two)?col)head|\w+skip|\w*size"
    r"|small|tiny|centering|rotate|decimals|(?:decimal)?colnumbers|ensuremath|makecell|thead"
    r"|(?:table|page)break|newpage|left|right|digitalasset|dotfill|si|unit"
)


def is_latex(text: str) -> bool:
    """Whether the text has a table's environment, or is mostly lines of cells between &."""
    lines = [line for line in text.split("\n", 200)[:200] if re.search(r"\d", line)]
    return bool(_TABLE.search(text)) or sum(line.count("&") > 2 for line in lines) > len(lines) / 2


def tables(text: str) -> list[list[Row]]:
    """The rows of each table in the text. Text with no environment is one table, a row a line."""
    text = re.sub(r"(?<!\\)%.*", "", text)
    if "\\decimals" in text:  # AASTeX's decimal column is two in the header, and one in the rows
        text = re.sub(r"(?<=\\multicolumn)\{?2\}?", "{1}", text)
    found = [
        [_decimals_joined(row, match["form"]) for row in _rows(text, *match.span("body"))]
        for match in _TABLE.finditer(text)
    ]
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
        bare = _OWN_COMMANDS.sub("", source)
        cells = [cell for part in re.split(r"(?<!\\)&", bare) for cell in _cells(part)]
        if any(cells):
            lead = re.match(r"(?:\s|\\(?:hline|\w+rule|tableline))*", source)
            rows.append(Row(number + (lead[0].count("\n") if lead else 0), cells))
        number += source.count("\n")
    return rows


def _decimals_joined(row: Row, form: str) -> Row:
    """A row with each pair of columns r@{.}l of the table's `form` made one number again."""
    if "@{.}" not in form:
        return row
    form = re.sub(rf"\*\{{(\d\d?)\}}({_GROUP})", lambda m: m[2][1:-1] * int(m[1]), form)
    form = re.sub(rf"(?<=[@<>!pmb]){_GROUP}|\\\w+|\[.*?\]", "", form.replace("@{.}", "."))
    cells = list(row.cells)
    for column, letter in list(enumerate(re.findall(r"[A-Za-z]\.?", form)))[::-1]:
        if letter.endswith("."):
            cells[column : column + 2] = [".".join(filter(None, cells[column : column + 2]))]
    return row._replace(cells=cells)


def _keeping_lines(replacement: str) -> Callable[[re.Match[str]], str]:
    """A substitution that keeps a match's line breaks, so that rows keep their line numbers."""
    return lambda match: replacement + "\n" * match[0].count("\n")


def _cells(source: str) -> list[str]:
    """The text of one cell, and an empty cell for each further column that it spans."""
    span = _SPAN.search(source)
    width = int(span[1]) if span else 1
    return [_printed(_SPAN.sub("", source)), *[""] * (width - 1)]


def _printed(source: str) -> str:
    text = re.sub(r"\\[,;:! ]|~", " ", re.sub(r"--(?=\$?\d)", "-", source))
    text = re.sub(r"\\([A-Za-z]+) *", _sign, text)
    text = re.sub(r"\^\s*\{?\s*deg\s*\}?", "deg", text)
    text = re.sub(r"\^\s*(\{[ A-Za-z,*]*\}|[A-Za-z*]|(?=\$))", "", text)  # a footnote's mark
    return " ".join(re.sub(r"[${}]|\\(?=[&%#_])", "", text).split())


def _sign(command: re.Match[str]) -> str:
    """An unknown command stays: it may be the author's own, for a sign or a digit."""
    return _SIGNS.get(command[1], "" if _PRINT_NOTHING.fullmatch(command[1]) else command[0])
