"""Tables that Python hands over, in the form that a file's rows take."""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as narwhals
import pandas as pd

from trainables.errors import InputError
from trainables.files.text import cell_text


def to_pandas(given: Any) -> Any:
    """Another library's data frame or series, with its names and types. Anything else is returned as it is."""
    if isinstance(given, pd.DataFrame | pd.Series):
        return given
    wrapped = narwhals.from_native(given, pass_through=True, allow_series=True)
    wrapped = wrapped.collect() if isinstance(wrapped, narwhals.LazyFrame) else wrapped
    return wrapped.to_pandas() if isinstance(wrapped, narwhals.DataFrame | narwhals.Series) else given


def as_frame(given: Any) -> pd.DataFrame:
    """From a data frame, a dict of columns, a list of records, or one record."""
    given = to_pandas(given)
    if isinstance(given, pd.Series) or (
        isinstance(given, Mapping) and not any(map(pd.api.types.is_list_like, given.values()))
    ):
        given = [dict(given)]
    try:
        frame = pd.DataFrame(given).rename(columns=str)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"This is no table ({error}). Pass a data frame, a dict of columns or a list of records."
        ) from None
    if not frame.columns.is_unique:
        raise InputError(f"The column '{frame.columns[frame.columns.duplicated()][0]}' occurs twice. Rename one.")
    return plain_columns(frame)


def plain_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Numbers stay numbers; everything else becomes text, and is read as a file's text would be."""
    if (frame.dtypes == "object").any():
        frame = frame.infer_objects()
        for name in frame.columns[frame.dtypes == "object"]:
            frame[name] = frame[name].map(cell_text, na_action="ignore").astype("str")
    return frame.astype({name: "str" for name, kind in frame.dtypes.items() if not pd.api.types.is_numeric_dtype(kind)})
