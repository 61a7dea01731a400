"""Streaming a file through an exported model."""

import json
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from trainables.data.codes import code_warnings
from trainables.data.missing import Marker, MissingValues
from trainables.data.table import Array
from trainables.errors import InputError
from trainables.files.options import FileOptions
from trainables.files.output import replacing
from trainables.files.reader import open_table
from trainables.files.text import find_column
from trainables.files.writer import OutputFormat
from trainables.model.reason_codes import ReasonCodes, read_reason_codes
from trainables.model.reasons import NO_REASON, Reasoned, ReasonFinder, sensitive_columns, sensitive_reason_warnings
from trainables.model.trained import Model
from trainables.names import RESULT_FILE
from trainables.results.loading import load_model
from trainables.results.result import RunResult


@dataclass(frozen=True)
class PredictionSummary:
    rows: int
    warnings: list[str]


def predict_file(
    folder: Path,
    path: Path,
    output: Path,
    keep: Sequence[str],
    options: FileOptions,
    reasons: int = 0,
    *,
    only_rejected: bool = False,
    reason_codes: Path | None = None,
    missing: Sequence[str] = (),
    on_progress: Callable[[int], None] | None = None,
) -> PredictionSummary:
    """The arguments mean what the flags of `opda predict` do. `on_progress` hears how many rows are done."""
    output_format = OutputFormat.of(output)
    model = load_model(folder)
    file = open_table(path, [*model.columns, *keep], options, narrow=True)
    reader = model.reader(file.columns)
    declared = MissingValues.parse(missing, file.columns)
    for name in declared.columns:
        if name not in reader.found.values():
            raise InputError(f"--missing names '{name}', a column that this model does not read. Leave it out.")
    copy_kept = file.copier(list(dict.fromkeys(find_column(name, file.columns) for name in keep)))
    codes = ReasonCodes.plain(model.columns)
    if reason_codes:
        others = [*file.columns, *_left_off_the_card(folder)]
        codes = read_reason_codes(reason_codes, model.columns, others, _without_points(model))
    decider = _Decider(model, reasons, only_rejected, codes)
    blanked: Counter[Marker] = Counter()

    def blocks() -> Iterator[pa.Table]:
        for chunk in file.chunks:
            cells, group_codes = reader.read(declared.blank(chunk, file.parser, blanked), file.parser)
            yield _side_by_side(copy_kept(chunk), decider.columns_for(cells, group_codes))
            if on_progress:
                on_progress(decider.rows)

    inputs = [path, *filter(None, [reason_codes]), *(each for each in folder.iterdir() if each.is_file())]
    with replacing(output, inputs) as draft:
        escaped = output_format.write(blocks(), draft)
    warnings = [*model.cautions, *file.left_out, *reader.notices(), *file.parser.notices()]
    for name, new_codes in reader.new_codes().items():
        warnings += code_warnings(name, new_codes)
    warnings += [*declared.unmet_warnings(blanked), *decider.warnings()]
    if escaped:
        warnings.append(
            f"{escaped:,} cells got a leading apostrophe, as a spreadsheet would run them as formulas. "
            "Write a .parquet file to keep them as they are."
        )
    return PredictionSummary(decider.rows, warnings)


def _without_points(model: Model) -> set[str]:
    if model.scorecard is None:
        return set()
    cards = model.scorecard.cards
    scoring = {each.bins.column for card in cards for each in card.characteristics if any(each.points)}
    return set(model.columns) - scoring - {card.slope.column for card in cards if card.slope}


def _left_off_the_card(folder: Path) -> list[str]:
    """The columns that a scorecard was offered in training, and did not take."""
    if not (folder / RESULT_FILE).is_file():
        return []
    figures = RunResult.from_json(json.loads((folder / RESULT_FILE).read_bytes())).scorecard
    return list(figures.left_out) if figures else []


class _Decider:
    """Makes each chunk's output columns, and counts what the user should hear of."""

    def __init__(self, model: Model, reasons: int, only_rejected: bool, codes: ReasonCodes) -> None:
        self.rows = 0
        self._model = model
        self._codes = codes
        self._finder = ReasonFinder(model, reasons, only_rejected, codes.joins) if reasons else None
        self._rows_with_sensitive_reason = 0
        self._refusals_without_a_reason = 0

    def columns_for(self, cells: Array, group_codes: Array | None) -> dict[str, Array | pa.Array]:
        model = self._model
        self.rows += len(cells)
        if self._finder is None:
            return model.outputs(model.decide(cells, group_codes))
        found = self._finder.find(cells, group_codes)
        is_sensitive = np.isin(found.reasons, self._codes.covering(sensitive_columns(model)))
        self._rows_with_sensitive_reason += int(is_sensitive.any(axis=(0, 2)).sum())
        refused = found.decided.decisions.T == 0
        self._refusals_without_a_reason += int((refused & (found.reasons[..., 0] == NO_REASON)).sum())
        return model.outputs(found.decided) | self._reason_columns(found)

    def _reason_columns(self, found: Reasoned) -> dict[str, pa.Array]:
        wordings, codes = (pa.array(texts, pa.large_string()) for texts in (self._codes.wordings, self._codes.codes))
        scorecard = self._model.scorecard
        columns = {}
        for index, label in enumerate(self._model.labels):
            for place, positions in enumerate(found.reasons[index].T):
                name, blank = f"{label.name}_reason_{place + 1}", positions == NO_REASON
                chosen = pa.array(positions, mask=blank)
                columns[name] = wordings.take(chosen)
                if len(codes):
                    columns[f"{name}_code"] = codes.take(chosen)
                if scorecard and found.points is not None:
                    decimals = scorecard.cards[index].decimals
                    points = found.points[index, :, place].round(decimals)
                    columns[f"{name}_points"] = pa.array(points if decimals else points.astype(np.int64), mask=blank)
        return columns

    def warnings(self) -> list[str]:
        found = sensitive_reason_warnings(self._model, self._rows_with_sensitive_reason)
        if self._finder and self._model.profile is None:
            found.append("This older model stores no shares, so its reference counts a column's values alike.")
        if self._refusals_without_a_reason:
            found.append(
                f"{self._refusals_without_a_reason:,} refusals have no reason, as no column counts against them. "
                "An older model cannot compare them with people just above its cut-off: train it again, with --retrain."
            )
        return found


def _side_by_side(kept: pa.Table, decided: dict[str, Array | pa.Array]) -> pa.Table:
    for name in kept.column_names:
        if name in decided:
            raise InputError(f"--keep '{name}' has the name of a column that is written. Rename it first.")
    return pa.table(dict(zip(kept.column_names, kept.columns, strict=True)) | decided)
