"""Tables that Python hands over, in the form that a file's rows take."""

from collections.abc import Mapping
from datetime import MAXYEAR, MINYEAR, datetime, timedelta, timezone, tzinfo
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from trainables.errors import InputError
from trainables.files.text import LARGEST_EXACT, TEXT, as_doubles, cell_text

# pandas would turn these into floats or objects wherever a cell is empty, and so round the long integers.
_NULLABLE = {
    pa.bool_(): pd.BooleanDtype(),
    **{pa.type_for_alias(f"int{bits}"): pd.api.types.pandas_dtype(f"Int{bits}") for bits in (8, 16, 32, 64)},
    **{pa.type_for_alias(f"uint{bits}"): pd.api.types.pandas_dtype(f"UInt{bits}") for bits in (8, 16, 32, 64)},
}


def to_pandas(given: Any) -> Any:
    """Another library's data frame or series, with its names and types. Anything else is returned as it is."""
    if isinstance(given, pd.DataFrame | pd.Series):
        return given
    if isinstance(given, np.ndarray | list | tuple | dict | None):
        return given
    import narwhals.stable.v2 as narwhals  # a tenth of a second, which the commands do without

    wrapped = narwhals.from_native(given, pass_through=True, allow_series=True)
    wrapped = wrapped.collect() if isinstance(wrapped, narwhals.LazyFrame) else wrapped
    if isinstance(wrapped, narwhals.Series):
        return _exactly(wrapped.to_arrow()).rename(wrapped.name)
    if isinstance(wrapped, narwhals.DataFrame):
        table = wrapped.to_arrow()
        frame = pd.DataFrame({at: _exactly(column) for at, column in enumerate(table.columns)})
        return frame.set_axis(table.column_names, axis=1)
    return given


def as_frame(given: Any) -> pd.DataFrame:
    """From a data frame, a dict of columns, a list of records, or one record."""
    given = to_pandas(given)
    if isinstance(given, pd.Series) or (
        isinstance(given, Mapping) and not any(map(pd.api.types.is_list_like, given.values()))
    ):
        given = [dict(given)]
    try:
        frame = pd.DataFrame(given, dtype=object if _is_of_lists(given) else None).rename(columns=str)
    except (ValueError, TypeError) as error:
        raise InputError(
            f"This is no table ({error}). Pass a data frame, a dict of columns or a list of records."
        ) from None
    if not frame.columns.is_unique:
        raise InputError(f"The column '{frame.columns[frame.columns.duplicated()][0]}' occurs twice. Rename one.")
    return plain_columns(frame)


def _is_of_lists(given: Any) -> bool:
    """Such cells keep their own types at first, or one None would make floats of a column's integers."""
    columns = given.values() if isinstance(given, Mapping) else [given]
    return all(isinstance(cells, list) for cells in columns)


def from_arrow(table: pa.Table) -> pd.DataFrame:
    columns = {name: _exactly(_decoded(table[name])) for name in table.column_names}
    return plain_columns(pd.DataFrame(columns, copy=False))


def plain_columns(frame: pd.DataFrame) -> pd.DataFrame:
    """Numbers stay numbers; everything else becomes text, and is read as a file's text would be."""
    plain = frame.copy(deep=False)
    for name, kind in frame.dtypes.items():
        if kind != TEXT and not (isinstance(kind, np.dtype) and kind.kind in "biuf" and kind != np.float16):
            plain[name] = _plain(frame[name]).array
    return plain


def _plain(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.ArrowDtype):
        column = _exactly(_decoded(pa.array(column)))
    if isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, pd.CategoricalDtype):
        values = pd.Series(column.cat.categories)
        texts = pd.array(_zoned_texts(values) if _is_zoned(values) else list(map(cell_text, values.array)), dtype=TEXT)
        return pd.Series(texts.take(column.cat.codes.to_numpy(), allow_fill=True))
    if column.dtype == object:
        column = _inferred(column)
    if column.dtype == object:
        return column.map(cell_text, na_action="ignore").astype(TEXT)
    if _is_zoned(column):
        return _zoned_texts(column)
    if column.dtype == np.float16:
        return pd.Series(as_doubles(column))
    return column if pd.api.types.is_numeric_dtype(column) else column.astype(TEXT)


def _is_zoned(column: pd.Series) -> bool:
    return isinstance(column.dtype, pd.DatetimeTZDtype)


def _zoned_texts(column: pd.Series) -> pd.Series:
    """A zone's rules fail at the ends of the calendar, where open-ended dates such as 9999-12-31 lie."""
    in_utc = column.dt.tz_convert(None)
    is_far = ((in_utc.dt.year <= MINYEAR) | (in_utc.dt.year >= MAXYEAR)).to_numpy()
    texts = column.mask(is_far).astype(TEXT)
    codes, instants = pd.factorize(in_utc.to_numpy()[is_far])
    texts[is_far] = np.array([_far_text(instant, column.dt.tz) for instant in instants], object)[codes]
    return texts


def _far_text(instant: np.datetime64, zone: tzinfo | None) -> str:
    """In the zone's time if that has a four-digit year, and else in UTC."""
    is_late = instant > np.datetime64("1970")
    offset = datetime(MAXYEAR if is_late else 2000, 12, 30, tzinfo=zone).utcoffset() or timedelta()
    local = (instant + np.timedelta64(offset // timedelta(seconds=1), "s")).item()
    if isinstance(local, datetime):
        return str(local.replace(tzinfo=timezone(offset)))
    return f"{np.datetime_as_string(instant, 's').replace('T', ' ')}+00:00"


def _inferred(column: pd.Series) -> pd.Series:
    """Objects that are all numbers become numbers, if that changes none of them."""
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("integer", "mixed-integer-float", "integer-na") and (column.dropna().abs() > LARGEST_EXACT).any():
        return column
    if kind in ("floating", "integer", "mixed-integer-float", "integer-na"):
        return pd.to_numeric(column)
    return column.infer_objects()


def _decoded(column: pa.Array | pa.ChunkedArray) -> pa.Array | pa.ChunkedArray:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_date(column.type):
        return column.cast(pa.string())  # Python's dates end in the year 9999
    if pa.types.is_decimal(column.type) and column.type.scale > 0:
        return column.cast(pa.string()).cast(pa.float64())  # a direct cast does not give the nearest double
    return column


def _exactly(column: pa.Array | pa.ChunkedArray) -> pd.Series:
    if pa.types.is_time64(column.type):
        column = column.cast(pa.time64("us"), safe=False)  # Python's times are no finer
    if column.type == pa.uuid():
        return pd.Series(column.to_pylist(), dtype=object)
    if column.null_count and (pa.types.is_integer(column.type) or pa.types.is_boolean(column.type)):
        return column.to_pandas(types_mapper=_NULLABLE.get)
    return column.to_pandas(integer_object_nulls=True)
