"""What a document is made of, and its written forms. Users' text stays text in all."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from trainables.documents.plots import Plot, lay_out
from trainables.errors import printable
from trainables.files import markdown

if TYPE_CHECKING:
    from jinja2 import Environment

_FIGURE_AND_BRACKETS = re.compile(r"([-+\d.,%*]+) (\([-+\d.,%]+(?:[–/]| to )[-+\d.,%]+\))")


@dataclass(frozen=True)
class Heading:
    text: str
    level: int = 2


@dataclass(frozen=True)
class Paragraph:
    text: str
    tone: str = ""  # good, bad or unsure for a verdict; note for small print


@dataclass(frozen=True)
class Bullets:
    items: Sequence[str]


@dataclass(frozen=True)
class Grid:
    headers: Sequence[str]
    rows: Sequence[Sequence[object]]

    @classmethod
    def of_rows(cls, rows: Sequence[Mapping[str, object]]) -> "Grid":
        """From one or more that all have the same headers."""
        return cls(list(rows[0]), [list(row.values()) for row in rows])


@dataclass(frozen=True)
class RateLine:
    name: str
    value: float
    low: float
    high: float
    small: bool


@dataclass(frozen=True)
class RatePicture:
    """A dot and an interval for each group. Markdown leaves it out, as a table follows."""

    title: str
    rows: Sequence[RateLine]
    top: float


@dataclass(frozen=True)
class Bar:
    name: str
    share: float
    value: int
    before: int


@dataclass(frozen=True)
class Bars:
    """A small table, which a page also draws. With a fourth header, it shows each value `before` too."""

    title: str
    remark: str
    headers: Sequence[str]
    bars: Sequence[Bar]
    top: int  # the value of a bar of full length

    @property
    def rows(self) -> list[list[object]]:
        rows = [[bar.name, _percent(bar.share), bar.value, bar.before] for bar in self.bars]
        return [row[: len(self.headers)] for row in rows]


Block = Heading | Paragraph | Bullets | Grid | RatePicture | Bars | Plot


def to_markdown(blocks: Sequence[Block]) -> str:
    parts = []
    for block in blocks:
        match block:
            case Heading(text, level):
                parts.append(f"{'#' * level} {markdown.escape(text)}")
            case Paragraph(text):
                parts.append(markdown.escape(text))
            case Bullets(items):
                parts.append("\n".join(f"- {markdown.escape(item)}" for item in items))
            case Grid(headers, rows):
                parts.append(markdown.table(headers, rows))
            case Bars(title, remark, headers):
                parts += [f"### {markdown.escape(title)}", markdown.escape(remark), markdown.table(headers, block.rows)]
            case Plot(name, title):
                parts.append(f"![{markdown.escape(title)}]({name})")
    return "\n\n".join(filter(None, parts)) + "\n"


def to_page(blocks: Sequence[Block]) -> str:
    """One file that needs no network and runs no script. The first block is its title."""
    return _templates().get_template("page.html.jinja").render(blocks=_with_kinds(blocks))


def to_fragment(blocks: Sequence[Block]) -> str:
    """HTML without a style of its own, for a notebook."""
    return _templates().get_template("blocks.html.jinja").render(blocks=_with_kinds(blocks))


def to_text(blocks: Sequence[Block]) -> str:
    """The paragraphs and bullets, one on a line."""
    lines = []
    for block in blocks:
        match block:
            case Paragraph(text):
                lines.append(text)
            case Bullets(items):
                lines += [f"  {item}" for item in items]
    return printable("\n".join(lines))


def to_svg(plot: Plot) -> str:
    return _templates().get_template("plot.svg.jinja").render(block=plot)


def _percent(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else f"{share:.0%}"


def _with_kinds(blocks: Sequence[Block]) -> list[tuple[str, Block]]:
    return [(type(each).__name__, each) for each in blocks]


def _in_two_lines(cell: str) -> tuple[str, str]:
    """A figure, and the interval or the counts in brackets that a page sets below it."""
    found = _FIGURE_AND_BRACKETS.fullmatch(cell)
    return (found[1], found[2]) if found else (cell, "")


def _templates() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    templates = Environment(
        loader=PackageLoader("trainables.documents"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    templates.globals.update(lay_out=lay_out, in_two_lines=_in_two_lines)
    return templates
