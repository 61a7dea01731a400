"""A scorecard as one query, in what SQLite, DuckDB and PostgreSQL have in common: no regular expression, no join."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from trainables.data.columns import how_it_was_written
from trainables.errors import printable
from trainables.files.text import MISSING
from trainables.model.points import LEAST_DOUBT, Bins, Card, Scorecard, Slope
from trainables.model.trained import Model
from trainables.scorecard.exports.reading import (
    InRange,
    IsBetween,
    IsBlank,
    IsNumber,
    IsWord,
    Reading,
    Test,
    readings,
)
from trainables.scorecard.exports.spellings import INVISIBLE, SPACES, compositions, replacements

_EXPECTS = """\
-- It runs in SQLite 3.35, PostgreSQL 12 and DuckDB, or later ones, in UTF-8. It expects these types of columns:
--   numbers       any type of number, or text such as -1234.5; never "1,234.50", "1.234" for 1234, or "$5",
--                 and "5%" only in a column that is named below
--   yes and no    booleans, 0 and 1, or words
--   categories    text, integers, floats, or decimals of up to two places. Case, spacing and accents written apart
--                 do not matter, but rare forms, such as full-width letters in a Western word, count as unseen
-- NULL, blank text and words such as "n/a" are missing values. A cell that cannot be read makes its row's answer
-- NULL, or the query fail. test_rows.csv holds made-up rows with their answers.
"""
_DIGITS = "0123456789"
_NOTHING, _LOSES_DIGITS = '"(words for nothing)"', '"(text loses digits)"'
_ROUNDER = "6755399441055744e0"  # 1.5 × 2^52, beside which a double has no fraction left
_MOST_NESTED = 9  # calls in one step, as SQLite's parser has a short stack
_LONGEST_NAME = 40  # bytes; PostgreSQL cuts a name at 63
_LONGEST_LINE = 110

Lines = list[str]  # of one expression. They are kept apart, since a name may itself hold a line break


@dataclass
class _Query:
    """Steps, each of which adds named values to those of the steps before."""

    steps: dict[str, dict[str, Lines]] = field(default_factory=dict)

    def let(self, step: str, name: str, *lines: str) -> str:
        self.steps.setdefault(step, {})[name] = list(lines)
        return name

    def text(self, table: str | None, answers: dict[str, Lines]) -> str:
        """Left to merge the steps, a database would read each cell again for every mention."""
        parts, first = [], list[str]()
        for step, values in self.steps.items():
            if values:
                parts.append(f"{step} AS MATERIALIZED (\n{_select(values, table, first, '  ')}\n)")
                table, first = step, ["*"]
        return _select(answers, f"(\nWITH {', '.join(parts)}\nSELECT * FROM {table}\n) AS steps", [], "")


def model_sql(model: Model, scorecard: Scorecard) -> str:
    """Without a closing semicolon, so that it can stand in a view or a subquery."""
    query, cells = _reading_cells(model, model.columns)
    passing = scorecard.passing_points(model.rule.cutoffs)
    answers = {}
    for index, (label, card) in enumerate(zip(model.labels, scorecard.cards, strict=True)):
        of_label = f" {index + 1}" if len(model.labels) > 1 else ""
        total = query.let("totals", f'"(total{of_label})"', *_total(query, cells, card, of_label))
        scale = scorecard.scale
        logit = f"(CAST({total} AS DOUBLE PRECISION) - {_number(scale.even)}) / {_number(scale.per_logit)}"
        logit = query.let("logits", f'"(logit{of_label})"', logit)
        score = query.let("scores", f'"(score{of_label})"', _chance(_clipped(logit, -100, 100)))
        answers[f"{label.name}_points"] = [total]
        answers[f"{label.name}_score"] = [score]
        answers[f"{label.name}_prediction"] = [f"CAST({total} >= {_number(passing[index])} AS INTEGER)"]
        if model.calibration is not None:
            inside = query.let("clipped", f'"(clipped score{of_label})"', _clipped(score, 1e-11, 1 - 1e-11))
            slope, intercept = map(_number, model.calibration[:, index])
            answers[f"{label.name}_probability"] = [_chance(f"{slope} * {_log_odds(inside)} + {intercept}")]
    last = {_name(name): answers[name] for name in model.outputs_for_an_empty_row()}
    return (
        "-- A scorecard. For each row of the table `applicants`, it gives the columns of `opda predict`.\n"
        "-- Rows come in no fixed order, so add your key to the first two SELECT lists. The card is in `points`.\n"
        f"{_EXPECTS}{_scales(cells)}{query.text('applicants', last)}\n"
    )


def adjustment_sql(model: Model, scorecard: Scorecard) -> str:
    """For each card with a slope, one expression: the points that it adds to the score in use."""
    parts = []
    for label, card, passing in zip(
        model.labels, scorecard.cards, scorecard.passing_points(model.rule.cutoffs), strict=True
    ):
        if (slope := card.slope) is None:
            continue
        query, cells = _reading_cells(model, [each.bins.column for each in card.characteristics])
        added = _sum(["0", *_characteristics(query, cells, card, "")])
        expression = query.text(None, {"adjustment": added}) if card.characteristics else "SELECT 0"
        score = _remark(slope.column)
        value = _log_odds(score) if slope.log_odds else score
        parts.append(
            f"-- One expression for any query over `applicants`: the points that adjust {score}.\n"
            f"-- {_remark(label.name)} is a yes where this, rounded to {card.decimals} decimals, is at least "
            f"{_number(passing)}:\n--   {card.base} + {_number(slope.points_per_unit)} * {value} + the expression\n"
            "-- model.sql does all of it, also for a score that is missing, a code, or a probability of 0 or 1.\n"
            f"{_EXPECTS}{_scales(cells)}({expression})\n"
        )
    return ",\n".join(parts)


@dataclass(frozen=True)
class _Cell:
    """The names under which a query holds what it has made of one column."""

    reading: Reading
    title: str

    def __call__(self, role: str) -> str:
        return _name(f"{role}({self.title})")


def _scales(cells: dict[str, _Cell]) -> str:
    """A comment on each column that training did not get as plain numbers."""
    lines = []
    for name, cell in cells.items():
        if cell.reading.quantity and (read := how_it_was_written(cell.reading.quantity)):
            percent = ', or "45%", but never 45' * cell.reading.takes_percent
            lines.append(f"-- In {_remark(name)}, {read}. Send such a plain number{percent}.\n")
    return "".join(lines)


def _reading_cells(model: Model, columns: Sequence[str]) -> tuple[_Query, dict[str, _Cell]]:
    """The steps that give each column's number and word."""
    query, of_model = _Query(), readings(model)
    cells = {name: _Cell(of_model[name], _title(name, place)) for place, name in enumerate(columns, 1)}
    for name, cell in cells.items():
        query.let("cells", cell("cell"), f"applicants.{_name(name)}")  # unqualified, SQLite would take a typo for text
    for character, title in (SPACES | INVISIBLE).items():
        query.let("cells", f'"({title})"', _text(character))
    query.let("cells", _NOTHING, *_wrapped([f"[{word}]" for word in sorted(MISSING) if not word.startswith("###")]))
    just_over_one = "CAST(CAST(1.0000000000000002e0 AS DOUBLE PRECISION) AS TEXT)"
    query.let("cells", _LOSES_DIGITS, f"CAST({just_over_one} AS DOUBLE PRECISION) = 1")
    texts = [_tidied(query, cell) for cell in cells.values()]
    for cell, text in zip(cells.values(), texts, strict=True):
        query.let("texts", cell("text"), text)
    for cell in cells.values():
        if cell.reading.takes_percent:
            query.let("fractions", cell("fraction"), *_without_percent(cell("text")))
    for cell in cells.values():
        if cell.reading.has_numbers:
            query.let("numbers", cell("number"), *_as_number(cell))
    for cell in cells.values():
        query.let("words", cell("word"), *_as_word(cell))
    query.steps["points"] = {}  # before any total, even if the first card has no column
    return query, cells


def _tidied(query: _Query, cell: _Cell) -> str:
    """As `name_key`, wherever that can decide if the cell is one of the column's words."""
    text, words = f"coalesce(CAST({cell('cell')} AS TEXT), '')", cell.reading.words
    if not words:
        return f'lower(trim({text}, \' \' || "(tab)" || "(line feed)" || "(return)"))'
    calls = [_replacing(f'"({title})"', " " if each in SPACES else "") for each, title in (SPACES | INVISIBLE).items()]
    calls += [_replacing(_text(old), new) for old, new in replacements(words).items()]
    calls.append(("lower", ""))
    calls += [_replacing(_text(old), new) for old, new in compositions(words).items()]
    if any(" " in word for word in words):
        calls += [_replacing("' '", " ␣"), _replacing("'␣ '", ""), _replacing("'␣'", "")]  # one space for many
    for done, (function, arguments) in enumerate(calls):
        if done and done % _MOST_NESTED == 0:
            step = f"spelling{done // _MOST_NESTED}"
            text = query.let(step, cell(step), text)
        text = f"{function}({text}{arguments})"
    return f"trim({text})"


def _replacing(old: str, new: str) -> tuple[str, str]:
    return "replace", f", {old}, {_text(new)}"


def _without_percent(text: str) -> Lines:
    """Dividing by 100 would not give the nearest double."""
    digits = f"rtrim(substr({text}, 1, length({text}) - 1))"
    return _case(f"WHEN {text} LIKE '%!%' ESCAPE '!' THEN {digits} || 'e-2'", f"ELSE {text}")


def _as_number(cell: _Cell) -> Lines:
    """NULL for any other text."""
    reading = cell.reading
    text = cell("fraction" if reading.takes_percent else "text")
    is_no_number = [
        f"WHEN rtrim(ltrim(ltrim({text}, '+-'), '.{_DIGITS}'), '{_DIGITS}') NOT IN ('', 'e', 'e+', 'e-')",
        f"  OR ltrim({text}, '+-.') = ltrim({text}, '+-.{_DIGITS}') OR {text} LIKE '%.%.%' OR {text} LIKE '%e'",
        "THEN NULL",
    ]
    # By way of text, a narrow float is the decimal that it shows. But SQLite writes only 15 digits of a double.
    directly = f"WHEN {_LOSES_DIGITS} AND {text} = CAST({cell('cell')} AS TEXT) THEN {_double(cell('cell'))}"
    may_be_boolean = reading.truths or not reading.quantity  # which PostgreSQL refuses to cast
    return _case(*is_no_number, *([] if may_be_boolean else [directly]), f"ELSE {_double(text)}")


def _as_word(cell: _Cell) -> Lines:
    """As `value_key`: empty for a missing value."""
    text, reading = cell("text"), cell.reading
    lines = []
    if any(word.lstrip("+-").isdigit() for word in reading.words):
        fraction = f"ltrim(ltrim({text}, '+-'), '{_DIGITS}')"
        lines.append(f"WHEN {fraction} IN ('.0', '.00', ',0', ',00') AND {fraction} <> ltrim({text}, '+-')")
        lines.append(f"THEN rtrim(rtrim({text}, '0'), '.,')")
    if reading.quantity:
        lines.append(f"WHEN {cell('number')} IS NOT NULL THEN {text}")  # which spares most cells the search below
        lines.append(f"WHEN {text} = 'none' THEN ''")
    lines.append(f"WHEN replace({_NOTHING}, '[' || {text} || ']', '') <> {_NOTHING} THEN ''")
    lines.append(f"WHEN {text} LIKE '###%' AND ltrim({text}, '#') = '' THEN ''")
    return _case(*lines, f"ELSE rtrim({text}, '.')")


def _total(query: _Query, cells: dict[str, _Cell], card: Card, of_label: str) -> Lines:
    terms = [str(card.base)]
    if card.slope:
        value = _slope_value(query, cells[card.slope.column], card.slope, of_label)
        terms.append(f"{_number(card.slope.points_per_unit)} * {value}")
    total = _sum([*terms, *_characteristics(query, cells, card, of_label)])
    if not card.decimals:
        return total
    unit = f"1e{card.decimals}"
    # The databases' own round() disagree on halves.
    return [
        "(((",
        *_indented(total),
        f") * {unit} + {_ROUNDER}) - {_ROUNDER}) / {unit} /* rounded, with halves to even */",
    ]


def _characteristics(query: _Query, cells: dict[str, _Cell], card: Card, of_label: str) -> list[str]:
    names = []
    for each in card.characteristics:
        cell = cells[each.bins.column]
        points = _by_bin(cell, each.bins, list(map(str, each.points)))
        names.append(query.let("points", cell(f"points{of_label}"), *points))
    return names


def _slope_value(query: _Query, cell: _Cell, slope: Slope, of_label: str) -> str:
    value = cell("number")
    if slope.log_odds:
        value = _log_odds(_clipped(value, LEAST_DOUBT, 1 - LEAST_DOUBT))
    bins = cell.reading.slope_bins(slope)
    values = [value, *[_number(slope.usual)] * (len(bins) - 1)]
    return query.let("points", cell(f"value{of_label}"), *_by_bin(cell, bins, values))


def _by_bin(cell: _Cell, bins: Bins, values: Sequence[str]) -> Lines:
    return _case(*(f"WHEN {_holds(cell, test)} THEN {values[place]}" for test, place in cell.reading.tests(bins)))


def _holds(cell: _Cell, test: Test) -> str:
    number, word = cell("number"), cell("word")
    match test:
        case IsNumber(numbers):
            return _among(number, map(_number, numbers))
        case IsBetween(least, most):
            return f"{number} BETWEEN {_number(least)} AND {_number(most)}"
        case InRange(least, under):
            if under is not None:
                return f"{number} < {_number(under)}"
            return f"{number} IS NOT NULL" if least is None else f"{number} >= {_number(least)}"
        case IsWord(words, unpadded):
            either = [_among(word, map(_text, words))] if words else []
            either += [_among(f"ltrim({word}, '0')", map(_text, unpadded))] if unpadded else []
            return " OR ".join(either)
        case IsBlank():
            return f"{word} = ''"
    # What may be a number in another notation gets no answer, rather than that of a word.
    marks = "+-−().,''’ %$€£¥₹"
    is_word = f"ltrim({word}, '{marks}{_DIGITS}') <> '' OR ltrim({word}, '{marks}') = ''"
    return is_word if cell.reading.quantity else f"{word} <> ''"


def _select(values: dict[str, Lines], table: str | None, first: list[str], margin: str) -> str:
    inner = f"\n{margin}  "
    items = [*first, *(f"{inner.join(lines)} AS {name}" for name, lines in values.items())]
    return f"{margin}SELECT{inner}{f',{inner}'.join(items)}" + (f"\n{margin}FROM {table}" if table else "")


def _case(*lines: str) -> Lines:
    return ["CASE", *_indented(lines), "END"]


def _indented(lines: Iterable[str]) -> Lines:
    return [f"  {line}" for line in lines]


def _sum(terms: Sequence[str]) -> Lines:
    return [terms[0], *(f"+ {term}" for term in terms[1:])]


def _wrapped(pieces: Iterable[str]) -> Lines:
    """One text, over several lines."""
    rows = [""]
    for piece in pieces:
        if len(rows[-1] + piece) > _LONGEST_LINE:
            rows.append("")
        rows[-1] += piece
    return [_text(rows[0]), *(f"|| {_text(row)}" for row in rows[1:])]


def _among(value: str, choices: Iterable[str]) -> str:
    return f"{value} IN ({', '.join(choices)})"


def _clipped(value: str, low: float, high: float) -> str:
    least, most = _number(low), _number(high)
    return f"CASE WHEN {value} < {least} THEN {least} WHEN {value} > {most} THEN {most} ELSE {value} END"


def _log_odds(chance: str) -> str:
    return f"ln({chance} / (1 - {chance}))"


def _chance(logit: str) -> str:
    return f"round(1 / (1 + exp(-({logit}))) * 1e10) / 1e10"


def _double(value: str) -> str:
    return f"CAST({value} AS DOUBLE PRECISION)"


def _number(value: float) -> str:
    """Without an exponent, DuckDB takes it for a decimal, and a long one does not become the nearest double."""
    text = repr(float(value)).removesuffix(".0")
    return f"{text}e0" if len(text) > 15 and "e" not in text else text


def _text(text: str) -> str:
    """SQL has no way to write a NUL, and PostgreSQL none to store it."""
    return "'" + text.replace("'", "''").replace("\0", "\ufffd") + "'"


def _name(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _remark(name: str) -> str:
    """For a comment, which a line break would end."""
    return _name(" ".join(printable(name).split()))


def _title(name: str, place: int) -> str:
    is_plain = re.fullmatch(r"\w[\w .-]*", name) and len(name.encode()) <= _LONGEST_NAME
    return name if is_plain else f"#{place}"
