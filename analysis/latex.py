"""LaTeX tables in the paper's layout. They compile alone and under \\input, with or without any package."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import groupby

from analysis.report import ResultTable, Row, as_text
from analysis.statistics import Difference, Mean
from analysis.titles import method_title

_ROWS_PER_TABLE = 40
_LETTERS_PER_ROW = 100  # with more, a table that is shrunk to a column cannot be read
_GREEK = {"λ": "lambda", "ρ": "rho", "τ": "tau", "π": "pi", "χ": "chi"}
_SPECIAL = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # braced, so as not to join a preceding \\
    **{char: f"$\\{name}$" for char, name in _GREEK.items()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "±": r"$\pm$",
    "·": r"$\cdot$",
    "²": r"\textsuperscript{2}",
    "–": r"\textendash{}",
    "ß": r"\ss{}",
    "ø": r"\o{}",
}
_ACCENTS = set("\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327")
_PAPER_HEADERS = {"Method": "Setting", "DP gap": "DP", "SimFair gap": "EOP"}
_HIGHER_IS_BETTER = {"utility", "macro_f1", "micro_f1", "macro_auc", "balanced_accuracy", "f1"}
_LOWER_IS_BETTER = re.compile(r"(\w+_)?gap(_large_groups)?|binary_\w+")
_RIVALS_SHARE = ("dataset", "block", "backbone", "value", "validation")
_NAMES = (*_RIVALS_SHARE, "method", "controller", "estimate", "metric", "seed", "set")  # they say whose row it is

# Inside a document, LaTeX gives all preamble commands one meaning, which makes this test true.
_OPENING = r"""\ifx\documentclass\usepackage\def\opdabegin{}\def\opdaend#1{}\else
\def\opdabegin{\documentclass{article}\usepackage[margin=2cm]{geometry}\usepackage{graphicx}%
\IfFileExists{booktabs.sty}{\usepackage{booktabs}}{}\begin{document}}
\def\opdaend#1{\clearpage\noindent#1\end{document}}\fi
\opdabegin
\providecommand{\toprule}{\hline}\providecommand{\midrule}{\hline}\providecommand{\bottomrule}{\hline}
\providecommand{\resizebox}[3]{#3}"""


def escape(text: str) -> str:
    escaped = "".join(map(_character, " ".join(text.split())))
    return re.sub("-(?=-)", "-{}", escaped)  # hyphens must not form a dash


def _character(char: str) -> str:
    if char in _SPECIAL:
        return _SPECIAL[char]
    letter, *accents = list(unicodedata.normalize("NFD", char))
    known_to_pdflatex = char.isprintable() and letter.isascii() and set(accents) <= _ACCENTS and ord(char) < 0x180
    return char if known_to_pdflatex else f"{{[}}U+{ord(char):04X}{{]}}"


def to_latex(tables: Sequence[ResultTable], notes: Sequence[str]) -> str:
    """The notes are printed only where the file is compiled alone."""
    floats = [each for table in tables for each in _floats(table)]
    ending = "\\opdaend{%\n" + "\\endgraf\\noindent\n".join(map(escape, notes)) + "}"
    return "\n\n".join([_OPENING, *floats, ending]) + "\n"


def _floats(table: ResultTable) -> Iterator[str]:
    keys = [key for key in table.columns if any(as_text(row.get(key)) for row in table.rows) and key != "reliable"]
    # What all rows share moves into the caption.
    shared = [key for key in ("backbone", "seeds", "setting") if key in keys and len(_values(table, key)) == 1]
    keys = [key for key in keys if key not in shared]
    facts = [f"{table.columns[key]}: {escape(as_text(table.rows[0][key]))}." for key in shared]
    best = _best_cells(table)
    pages = [(shown, rows) for shown in _parts(table, keys) for rows in _pages(table.rows)]
    for number, (shown, rows) in enumerate(pages, 1):
        title = table.title if number == 1 else f"{table.title}, continued"
        caption = [rf"\textbf{{{escape(title)}.}}", escape(table.caption), *facts]
        if any((id(row), key) in best for row in rows for key in shown):
            caption.append("The best mean of the reliable settings is bold.")
        if any(row.get("reliable") is False for row in rows):
            caption.append(r"$^\dagger$Unreliable: degenerate runs may flatter its means.")
        label = table.name if number == 1 else f"{table.name}-{number}"
        yield _float(" ".join(filter(None, caption)), label, _tabular(table, shown, rows, best))


def _values(table: ResultTable, key: str) -> set[str]:
    return {as_text(row.get(key)) for row in table.rows}


def _parts(table: ResultTable, keys: list[str]) -> list[list[str]]:
    """The columns of each table that a wide one is cut into. The paper's own come first, and all repeat the names."""
    widths = {key: max(map(len, [table.columns[key], *_values(table, key)])) + 2 for key in keys} | {"dataset": 10}
    names = [key for key in keys if key in _NAMES]
    in_paper = [key for key in keys if key in table.in_paper]
    parts: list[list[str]] = []
    for key in keys:
        if key in (*names, *in_paper):
            continue
        if not parts or sum(widths[each] for each in (*names, *parts[-1], key)) > _LETTERS_PER_ROW:
            parts.append([])
        parts[-1].append(key)
    return [names + part for part in (in_paper, *parts) if part]


def _pages(rows: list[Row]) -> list[list[Row]]:
    """A dataset stays on one page if it can."""
    pages: list[list[Row]] = []
    for _, group in groupby(rows, lambda row: row["dataset"]):
        section = list(group)
        if pages and len(pages[-1]) + len(section) <= _ROWS_PER_TABLE:
            pages[-1] += section
        else:
            count = -(-len(section) // _ROWS_PER_TABLE)
            size = -(-len(section) // count)
            pages += [section[start : start + size] for start in range(0, len(section), size)]
    return pages


def _float(caption: str, label: str, tabular: list[str]) -> str:
    lines = [
        r"\begin{table}[tbp]",
        r"\centering\small\setlength{\tabcolsep}{4pt}",
        rf"\caption{{{caption}}}",
        rf"\label{{tab:{label}}}",
        r"\resizebox{\ifdim\width>\columnwidth\columnwidth\else\width\fi}{!}{%",
        *tabular,
        r"}",
        r"\end{table}",
    ]
    return "\n".join(lines)


def _tabular(table: ResultTable, keys: list[str], rows: list[Row], best: set[tuple[int, str]]) -> list[str]:
    alignment = "".join("l" if any(isinstance(row.get(key), str) for row in rows) else "c" for key in keys)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\toprule", _line([_header(table, key) for key in keys])]
    for dataset, section in groupby(rows, lambda row: row["dataset"]):
        lines.append(r"\midrule")
        # Beside the rows, a name with details would take the room of the figures.
        if has_details := len(dataset) > 16:
            lines.append(_line([rf"\multicolumn{{{len(keys)}}}{{l}}{{{escape(dataset)}}}"]))
        for place, row in enumerate(section):
            name = "" if place or has_details else escape(dataset)
            lines.append(_line([name, *(_cell(row, key, (id(row), key) in best) for key in keys[1:])]))
    return [*lines, r"\bottomrule", r"\end{tabular}%"]


def _line(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _header(table: ResultTable, key: str) -> str:
    title = table.columns[key]
    arrows = {1: r" $\uparrow$", -1: r" $\downarrow$", 0: ""}
    return escape(_PAPER_HEADERS.get(title, title)) + arrows[_direction(key)]


def _direction(key: str) -> int:
    if key in _HIGHER_IS_BETTER:
        return 1
    return -1 if _LOWER_IS_BETTER.fullmatch(key) and key != "reference_gap" else 0


def _best_cells(table: ResultTable) -> set[tuple[int, str]]:
    """Each row's id and key. Means compete as they are printed, so that ties show."""
    rivals: dict[tuple[object, ...], list[Row]] = {}
    for row in table.rows:
        if row.get("reliable"):
            rivals.setdefault(tuple(row.get(key) for key in _RIVALS_SHARE), []).append(row)
    best = set()
    for rows in rivals.values():
        for key in filter(_direction, table.columns):
            means = {id(row): round(row[key].mean, 3) for row in rows if isinstance(row.get(key), Mean)}
            if len(means) > 1:
                winner = max(means.values()) if _direction(key) > 0 else min(means.values())
                best |= {(row, key) for row, mean in means.items() if mean == winner}
    return best


def _cell(row: Row, key: str, is_best: bool) -> str:
    value = row.get(key)
    if key in ("method", "controller", "minus") and value:
        dagger = r"$^\dagger$" if key == "method" and row.get("reliable") is False else ""
        return escape(method_title(value)) + dagger
    text = as_text(value, key)
    if isinstance(value, Difference | float):
        return "$" + text.replace(" (", r"\ (") + "$"
    return rf"\textbf{{{escape(text)}}}" if is_best else escape(text)
