"""MLflow's way into a model. Stored models name this module, so it must stay where it is."""

import inspect
from types import FrameType
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from mlflow.exceptions import MlflowException
from mlflow.protos.databricks_pb2 import INVALID_PARAMETER_VALUE
from mlflow.pyfunc import scoring_server

from trainables.errors import InputError
from trainables.files.frames import from_arrow
from trainables.model import Model
from trainables.results.loading import load_model

_LOADING_PACKAGES = ("mlflow", "opda_model", "opda_cli")


class _RefusedError(MlflowException, InputError):
    """The server answers this with status 400 and its message, where any other error gets a traceback."""


class _Served:
    def __init__(self, model: Model) -> None:
        self.model = model

    def get_raw_model(self) -> Model:
        return self.model

    def predict(self, rows: Any) -> pd.DataFrame:
        if isinstance(rows, pd.DataFrame) and len(rows) == 1 and all(isinstance(cell, list) for cell in rows.iloc[0]):
            rows = rows.iloc[0].to_dict()  # MLflow takes columns that are all text for one row
        try:
            return self.model.predict(rows)
        except InputError as error:
            raise _RefusedError(str(error), INVALID_PARAMETER_VALUE) from None


def _read_csv_as_text(csv_input: Any, schema: Any = None) -> pd.DataFrame:
    """Left to pandas, the code 01730 becomes a number and the category "None" a missing cell."""
    try:
        # The header is read as a row, or pandas would rename its repeats and cut longer rows to fit it.
        cells = pd.read_csv(csv_input, dtype="str", keep_default_na=False, header=None, engine="python")
    except ValueError as error:
        raise _RefusedError(f"The body is not readable as CSV: {error}", INVALID_PARAMETER_VALUE) from None
    if cells.isna().any(axis=None) or cells.iloc[0].duplicated().any():
        problem = "The body's header must name each column once, and every row must have a cell for each."
        raise _RefusedError(problem, INVALID_PARAMETER_VALUE)
    return cells[1:].set_axis(list(cells.iloc[0]), axis=1).reset_index(drop=True)


def _read_parquet_exactly(parquet_input: Any) -> pd.DataFrame:
    """Left to pandas, a date of 9999 from Spark lands in 1816, and an index is no column."""
    try:
        return from_arrow(pq.read_table(parquet_input, coerce_int96_timestamp_unit="us"))
    except (pa.ArrowException, OSError, KeyError) as error:
        raise _RefusedError(f"The body is not readable as Parquet: {error}", INVALID_PARAMETER_VALUE) from None


def _scoring_call() -> FrameType | None:
    """The call in MLflow's scoring server that is loading this very model. None if anyone else's code is."""
    frame = inspect.currentframe()
    while frame and (module := frame.f_globals.get("__name__", "")).partition(".")[0] in _LOADING_PACKAGES:
        if module == scoring_server.__name__:
            return frame
        frame = frame.f_back
    return None


def _have_cells_passed_unchanged() -> None:
    """MLflow parses a body before the model sees it, and has no public way to say how.

    So its parser is replaced, but only where it reads for this model alone. Elsewhere, or if MLflow's private
    parts have changed, MLflow's own parser stays.
    """
    call = _scoring_call()
    mlflows_parser = getattr(scoring_server, "parse_csv_input", None)
    if call is None or mlflows_parser is None:
        return

    def read_once(csv_input: Any, schema: Any = None) -> pd.DataFrame:
        scoring_server.parse_csv_input = mlflows_parser
        return _read_csv_as_text(csv_input)

    if call.f_code.co_name == "load_model_with_mlflow_config":  # `mlflow models serve`: a process for this model
        scoring_server.parse_csv_input = _read_csv_as_text
        scoring_server.parse_parquet_input = _read_parquet_exactly
    elif call.f_locals.get("content_type") == "csv":  # `mlflow models predict`, maybe in the user's process
        scoring_server.parse_csv_input = read_once


def _load_pyfunc(path: str) -> _Served:
    model = load_model(path)
    _have_cells_passed_unchanged()
    return _Served(model)
