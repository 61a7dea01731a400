"""What every report returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from trainables.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Row = dict[str, Any]  # cells by column, on their way into a data frame, a table or JSON


@dataclass(frozen=True)
class ResultTable:
    name: str
    title: str
    columns: dict[str, str]  # key and header; the first is always the dataset
    rows: list[Row]  # besides its cells, a row may say which `run_ids` are behind it, and whether they are `reliable`
    caption: str = ""  # what a paper says after the title
    in_paper: tuple[str, ...] = ()  # the metrics of the paper's own table; in LaTeX, others get a second table
    on_screen: bool = True  # False: too long for a terminal

    @property
    def run_ids(self) -> set[str]:
        return {run_id for row in self.rows for run_id in row.get("run_ids", ())}

    def by_dataset(self) -> dict[str, list[list[str]]]:
        """The cells as text, without the dataset's column."""
        sections: dict[str, list[list[str]]] = {}
        for row in self.rows:
            cells = [as_text(row.get(key), key) for key in list(self.columns)[1:]]
            sections.setdefault(row["dataset"], []).append(cells)
        return sections

    @property
    def headers(self) -> list[str]:
        return list(self.columns.values())[1:]


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    figure: "Figure"
    run_ids: set[str]


@dataclass(frozen=True)
class Report:
    tables: list[ResultTable]
    notes: list[str]
    pictures: list[Picture] = field(default_factory=list)


class NothingToShowError(InputError):
    def __init__(self, report: str, sweep: str, why: str = "") -> None:
        super().__init__(f"No finished runs fit the {report} report. {why}Train some with: opda sweep {sweep}")


def numbered(name: str, index: int) -> str:
    """The name of a figure that continues in further files."""
    return f"{name}-{index + 1}" if index else name


def as_text(value: Any, key: str = "") -> str:
    if value is None:
        return ""
    if key == "value" and isinstance(value, float):  # a setting's, and no figure
        return f"{value:g}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.3f}" if abs(value) >= 0.01 or value == 0 else f"{value:.4f}"
    return str(value)
