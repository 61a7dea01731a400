"""What pandas, R, Spark and packers write by default."""

import bz2
import datetime
import gzip
import io
import lzma
import subprocess
import sys
import tempfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.helpers import loans, read
from trainables.errors import InputError
from trainables.files import delimited, source
from trainables.files.frames import as_frame
from trainables.files.options import FileOptions
from trainables.files.output import replacing
from trainables.files.reader import open_table, read_all
from trainables.files.values import plain_dates

FRAME = loans(200).replace("Oslo", "New York")
CLEAN = FRAME.to_csv(index=False).encode()
OPEN_END = datetime.datetime(9999, 12, 31, 23, 59)
LAST_DAY = (OPEN_END - datetime.datetime(1970, 1, 1)).days


def written(folder, content):
    (folder / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / "table"


def cells_of(path, *wanted):
    return read_all(open_table(path, wanted, FileOptions()))


def as_r_writes(separator):
    text = FRAME.astype({"applied": str}).rename(index=str).to_csv(sep=separator, quoting=2, index_label=False)
    return text.replace('""', "NA")


FORMS = {
    "spaces": FRAME.to_csv(sep=" ", index=False),
    "spaces and an index": FRAME.to_csv(sep=" "),
    "aligned": FRAME.replace("New York", "New_York").fillna("NA").to_string(index=False),
    "aligned with an index": FRAME.replace("New York", "New_York").fillna("NA").to_string(),
    "row names and spaces": as_r_writes(" "),
    "row names and commas": as_r_writes(","),
    "row names and tabs": FRAME.to_csv(sep="\t", index_label=False),
    "padded xz streams": b"".join(lzma.compress(part) + bytes(2**17) for part in (CLEAN[:999], b"", CLEAN[999:])),
    "bzip2 streams": bz2.compress(CLEAN[:999]) + bz2.compress(CLEAN[999:]),
    "zstd frames": b"".join(pa.compress(part, "zstd", asbytes=True) for part in (CLEAN[:999], CLEAN[999:])),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_layout_reads_like_a_clean_file(tmp_path, form):
    clean = CLEAN.replace(b"New York", b"New_York") if "aligned" in form else CLEAN
    assert read(written(tmp_path, FORMS[form])).table.fingerprint == read(written(tmp_path, clean)).table.fingerprint


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("% loans\n" * 99 + "\n@RELATION loans\n@attribute sex {f,m}\n@data\nf\n", "ARFF"),
        (FRAME.to_csv(index=False, header=False), "no header"),
        (FRAME.to_csv(index=False, header=False, sep=" "), "no header"),
        (FRAME.set_axis(range(7), axis=1).to_csv(index=False), "Unknown column"),
        (FRAME.to_csv(index_label=False), "row names"),
        (lzma.compress(CLEAN) + lzma.compress(CLEAN)[:-30], "cannot be unpacked"),
        (bz2.compress(CLEAN) + b"BZh9" + bytes(range(99)), "cannot be unpacked"),
        ("," * 200_000, "far too long"),
        (CLEAN + b"," * 200_000, "far too long"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_the_cause_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(written(tmp_path, content))


def test_an_endless_line_is_refused_before_the_file_ends(tmp_path, monkeypatch):
    for module in (source, delimited):
        monkeypatch.setattr(module, "MAX_LINE", 2**21)
    path = written(tmp_path, gzip.compress(CLEAN + b"a" * 2**23) + b"damage that is never reached")
    for reading in (read, cells_of):
        with pytest.raises(InputError, match="far too long"):
            reading(path)


def test_a_merged_cell_belongs_to_its_rows_but_a_title_or_a_note_does_not_spread(tmp_path):
    path, ordered = tmp_path / "table.xlsx", FRAME.sort_values(["sex", "city"])
    ordered.set_index(["sex", "city", "id"]).to_excel(path, startrow=3, startcol=1)
    book = openpyxl.load_workbook(path)
    for corners, text in (("B1:H2", "Loans by sex"), ("B206:H208", "Source: made up")):
        book.active[corners.partition(":")[0]] = text
        book.active.merge_cells(corners)
    book.save(path)
    clean = written(tmp_path, ordered.to_csv(index=False))
    assert read(path).table.fingerprint == read(clean).table.fingerprint
    file = open_table(path, ["sex"], FileOptions())
    assert file.copier(["sex"])(next(file.chunks))["sex"].to_pylist() == ordered["sex"].tolist()


def test_an_index_in_parquets_metadata_is_a_column_and_no_feature(tmp_path):
    path = tmp_path / "table.parquet"
    FRAME.set_axis(pd.RangeIndex(1000, 0, -5, name="case")).to_parquet(path, row_group_size=70)
    assert cells_of(path, "case")["case"].tolist() == list(range(1000, 0, -5))
    assert read(path).dropped["case"] == "row index"
    assert read(path).table.fingerprint == read(written(tmp_path, CLEAN)).table.fingerprint
    pq.write_table(pq.read_table(path).slice(50), path)
    assert "case" not in cells_of(path)


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Berlin", "America/New_York", "+09:00"])
@pytest.mark.parametrize("spark", [False, True])
def test_far_dates_survive_parquet(tmp_path, zone, spark):
    dates = [OPEN_END, datetime.datetime(1, 1, 1), datetime.datetime(1600, 1, 1), datetime.datetime(2020, 1, 1), None]
    table = pa.table({"ends": pa.array(dates, pa.timestamp("us", zone)), "n": range(5)})
    pq.write_table(table, tmp_path / "table", use_deprecated_int96_timestamps=spark)
    days = table["ends"].cast(pa.int64()).to_numpy() / 86_400e6
    in_python = pd.DataFrame({"ends": table["ends"].to_pandas()})
    for frame in (cells_of(tmp_path / "table"), as_frame(table), as_frame(in_python)):
        assert frame["ends"].iloc[0].startswith("9999-12-31")
        np.testing.assert_allclose(plain_dates(frame["ends"]), days, rtol=0, atol=1 / 1440)


def test_an_open_end_reads_in_every_spelling(tmp_path):
    pd.DataFrame({"ends": [OPEN_END, OPEN_END.date()]}, dtype=object).to_excel(tmp_path / "table.xlsx", index=False)
    zoned = pd.Series([OPEN_END.replace(tzinfo=datetime.timezone(datetime.timedelta(hours=-5)))], dtype=object)
    spellings = ["2958465", "10000-01-01 00:59:00+01:00", "31DEC9999", *cells_of(tmp_path / "table.xlsx")["ends"]]
    spellings += as_frame({"ends": zoned})["ends"].tolist()
    np.testing.assert_allclose(plain_dates(pd.Series(spellings)), LAST_DAY, rtol=0, atol=1.3)


def test_a_served_model_reads_sparks_dates():
    from opda_cli.pyfunc import _read_parquet_exactly

    body = io.BytesIO()
    pq.write_table(pa.table({"ends": [OPEN_END]}), body, use_deprecated_int96_timestamps=True, store_schema=False)
    assert _read_parquet_exactly(body)["ends"].tolist() == [str(OPEN_END)]


def test_a_killed_commands_drafts_are_cleared_and_a_running_ones_are_not(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (out := tmp_path / "out").mkdir()
    (out / ".mine.1.partial").touch()
    script = (
        "import sys; from pathlib import Path; from trainables.files.output import replacing\n"
        "with replacing(Path(sys.argv[1])), replacing(Path('-')): print(flush=True); input()"
    )

    def drafts_after_a_command():
        with replacing(out / "next.csv") as draft:
            draft.write_bytes(CLEAN)
        cells_of(out / "next.csv")
        return sorted(path.name for path in tmp_path.rglob("*.partial"))

    command = [sys.executable, "-c", script, out / "first.csv"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as first:
        first.stdout.readline()
        assert len(drafts_after_a_command()) == 3
        first.kill()
    assert drafts_after_a_command() == [".mine.1.partial"]
