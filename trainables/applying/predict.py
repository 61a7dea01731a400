"""Streaming a file through an exported model."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from trainables.data.table import NO_GROUP
from trainables.errors import InputError
from trainables.files.options import FileOptions
from trainables.files.output import replacing
from trainables.files.reader import open_table
from trainables.files.text import find_column, spreadsheet_safe
from trainables.judging import tallies as audit
from trainables.judging.diagnosis import EXPLANATIONS
from trainables.judging.outcome import RESULT_FILE
from trainables.model.trained import load_model
from trainables.names import HEALTHY


@dataclass
class PredictionSummary:
    rows: int = 0
    warnings: list[str] = field(default_factory=list)


def predict_file(
    folder: Path, path: Path, output: Path, keep: Sequence[str], options: FileOptions
) -> PredictionSummary:
    suffix = output.suffix.lower()
    if suffix in (".xlsx", ".xls", ".ods", ".json", ".gz", ".zip"):
        raise InputError(f"Decisions cannot be written as {suffix}. Name a .csv, .tsv or .parquet file.")
    model = load_model(folder)
    file = open_table(path, model.columns, options)
    model.match_columns(file.columns)
    kept = list(dict.fromkeys(find_column(name, file.columns) for name in keep))
    columns = [feature.column for feature in model.encoder.features]
    unseen_code = np.array([len(column.categories) if column.kind == "category" else np.nan for column in columns])
    unseen, missing = np.zeros((2, len(columns)), int)
    summary = PredictionSummary(warnings=_model_warnings(folder))
    without_group = 0

    def decided() -> Iterator[pd.DataFrame]:
        nonlocal without_group
        for chunk in file.chunks:
            cells, groups = model.read(chunk, file.parser)
            unseen[:] += (cells == unseen_code).sum(0)
            missing[:] += np.isnan(cells).sum(0)
            without_group += 0 if groups is None else int((groups == NO_GROUP).sum())
            summary.rows += len(chunk)
            yield pd.concat([chunk[kept].reset_index(drop=True), model.predict_cells(cells, groups)], axis=1)

    with replacing(output, [path, *folder.iterdir()]) as draft:
        if suffix == ".parquet":
            _write_parquet(decided(), draft)
        else:
            _write_text(decided(), draft, "\t" if suffix == ".tsv" else ",")
    for feature, other, blank in zip(model.encoder.features, unseen, missing, strict=True):
        name = feature.column.name
        if other:
            summary.warnings.append(f"'{name}': {other:,} rows hold a value that was rare or unseen in training.")
        if blank and not feature.marks_missing:
            summary.warnings.append(f"'{name}': {blank:,} rows lack a value, which never happened in training.")
    if without_group:
        summary.warnings.append(f"{without_group:,} rows have no known group, and got the shared threshold.")
    return summary


def _model_warnings(folder: Path) -> list[str]:
    try:
        result = json.loads((folder / RESULT_FILE).read_bytes())
    except (OSError, ValueError):
        return []  # the model works without its test results
    warnings = [] if result["diagnosis"] == HEALTHY else [EXPLANATIONS[result["diagnosis"]]]
    limit = result.get("limit")
    return warnings + (
        [audit.describe_limit(limit)] if limit and limit["verdict"] in (audit.MISSED, audit.TRIVIAL) else []
    )


def _write_text(frames: Iterator[pd.DataFrame], path: Path, separator: str) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for index, frame in enumerate(frames):
            header = [spreadsheet_safe(name) for name in frame.columns] if index == 0 else False
            for name in frame.select_dtypes("str"):
                frame[name] = frame[name].map(spreadsheet_safe, na_action="ignore")
            frame.to_csv(file, sep=separator, header=header, index=False)


def _write_parquet(frames: Iterator[pd.DataFrame], path: Path) -> None:
    first = pa.Table.from_pandas(next(frames), preserve_index=False)
    with pq.ParquetWriter(path, first.schema) as writer:
        writer.write_table(first)
        for frame in frames:
            writer.write_table(pa.Table.from_pandas(frame, first.schema, preserve_index=False))
