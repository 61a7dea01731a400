"""The directions that a user declares for a scorecard's columns, checked against the table."""

from trainables.data.table import Table
from trainables.errors import InputError, unknown_name
from trainables.files.text import name_key
from trainables.model.points import Direction
from trainables.networks import ScorecardSettings

_KIND_WORDS = {"category": "categories, which have no order here", "date": "dates", "time": "times"}
_AS_RANKS = (
    "Write each one's rank in its place, such as 1 for the grade C, 2 for B and 3 for A, and give the direction for "
    "those ranks. In pandas, that is column.map(dict(C=1, B=2, A=3)).astype(float)."
)
_AS_NUMBERS = "Turn it into a number, such as an age in months."


def declared_directions(table: Table, settings: ScorecardSettings) -> dict[str, Direction]:
    """By the table's own spelling of each column. The table has no sensitive features any more."""
    columns = {name_key(column.name): column for column in table.columns if column.kind != "status"}
    if all(column.kind in ("date", "time") for column in columns.values()):
        raise InputError("A scorecard takes no dates or times, and the table has no other feature. Add some.")
    asked: dict[Direction, tuple[str, ...]] = {
        "rising": settings.rising,
        "falling": settings.falling,
        "free": settings.free,
    }
    declared: dict[str, Direction] = {}
    for direction, names in asked.items():
        for name in names:
            if name_key(name) in map(name_key, table.groups.columns):
                raise InputError(f"--{direction} '{name}' is sensitive, and so never on a scorecard. Leave it out.")
            if table.current and name_key(name) == name_key(table.current.column.name):
                raise InputError(f"--{direction} '{name}' names --current, which has its own direction. Leave it out.")
            if (column := columns.get(name_key(name))) is None:
                raise unknown_name(f"feature for --{direction}:", name, (each.name for each in columns.values()))
            if column.kind in ("date", "time") or (column.kind == "category" and direction != "free"):
                raise InputError(
                    f"--{direction} '{name}' needs numbers, and that column holds {_KIND_WORDS[column.kind]}. "
                    f"{_AS_RANKS if column.kind == 'category' else _AS_NUMBERS}"
                )
            if declared.setdefault(column.name, direction) != direction:
                raise InputError(f"'{name}' is given as both --{declared[column.name]} and --{direction}. Choose one.")
    return {name: direction for name, direction in declared.items() if columns[name_key(name)].kind == "number"}
