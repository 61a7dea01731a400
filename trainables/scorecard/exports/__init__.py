"""A scorecard for other programs: its points as a table, as SQL and as PMML, and rows to test them on."""

from trainables.model.trained import Model
from trainables.scorecard.exports.made_up_rows import made_up_rows
from trainables.scorecard.exports.pmml import pmml
from trainables.scorecard.exports.points_table import points_table
from trainables.scorecard.exports.sql import adjustment_sql, model_sql

_WRITERS = {
    "points.csv": points_table,
    "model.sql": model_sql,
    "adjustment.sql": adjustment_sql,
    "model.pmml": pmml,
    "test_rows.csv": made_up_rows,
}
SCORECARD_FILES = tuple(_WRITERS)


def scorecard_files(model: Model) -> dict[str, bytes]:
    """None for a network. Only a card that adjusts the model in use has an adjustment."""
    if model.scorecard is None:
        return {}
    texts = {name: write(model, model.scorecard) for name, write in _WRITERS.items()}
    return {name: text.encode() for name, text in texts.items() if text}
