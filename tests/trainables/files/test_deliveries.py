"""Packed files, folders of parts, and lines around the table."""

import bz2
import gzip
import io
import lzma
import os
import tarfile
import threading
import zipfile

import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.helpers import loans, read
from trainables.errors import InputError
from trainables.files import delimited, reader, source
from trainables.files.leftovers import without_leftovers
from trainables.files.options import FileOptions
from trainables.files.reader import open_table, read_all

FRAME = loans(200)
CLEAN = FRAME.to_csv(index=False)
HEADER, *LINES = CLEAN.splitlines(keepends=True)


def zipped(content, *others):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in others:
            archive.writestr(name, "other")
        archive.writestr("export/loans.csv", content)
    return packed.getvalue()


def tarred(content):
    packed, member = io.BytesIO(), tarfile.TarInfo("loans.csv")
    member.size = len(content)
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda content: pa.compress(content, "zstd", asbytes=True),
    "zip": lambda content: zipped(content, "README.txt", "__MACOSX/export/._loans.csv"),
    "tar.gz": tarred,
}


def written(path, content):
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def rows_of(path, wanted=("sex",), **options):
    file = open_table(path, wanted, FileOptions(), **options)
    return read_all(file), file.left_out


@pytest.mark.parametrize("ending", PACKERS)
def test_a_packed_file_reads_like_the_plain_one(tmp_path, ending):
    for content in (CLEAN.encode("cp1252"), CLEAN.encode("utf-16"), FRAME.to_parquet()):
        packed = written(tmp_path / f"loans.csv.{ending}", PACKERS[ending](content))
        pd.testing.assert_frame_equal(rows_of(packed)[0], rows_of(written(tmp_path / "plain", content))[0])
    assert read(packed).table.name == "loans"


@pytest.mark.parametrize("ending", PACKERS)
def test_a_packed_file_is_refused_if_cut_or_too_large_once_unpacked(tmp_path, monkeypatch, ending):
    packed = PACKERS[ending](CLEAN.encode() * 20)
    with pytest.raises(InputError, match=r"cannot be unpacked|not a readable"):
        rows_of(written(tmp_path / "cut", packed[:-40]))
    monkeypatch.setattr(source, "MAX_BYTES", 2 * len(packed))
    with pytest.raises(InputError, match=r"larger than the limit.*once unpacked"):
        read(written(tmp_path / "large", packed))


def test_an_archive_of_several_tables_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"several files: old\.csv, export/loans\.csv"):
        rows_of(written(tmp_path / "two.zip", zipped(CLEAN, "old.csv")))


def test_a_pipe_is_read(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=written, args=(tmp_path / "pipe", gzip.compress(CLEAN.encode())), daemon=True).start()
    assert len(rows_of(tmp_path / "pipe")[0]) == 200


def test_a_folder_of_parts_is_one_table_with_its_partition_columns(tmp_path):
    frame = FRAME.assign(zip=["01730", "a/b=c"] * 100)
    frame.to_parquet(tmp_path / "parts", partition_cols=["zip", "city"])
    (tmp_path / "parts" / "_SUCCESS").touch()
    (tmp_path / "parts" / "notes.txt").write_text("hello")
    found, warnings = rows_of(tmp_path / "parts")
    expected = frame.astype({"applied": "str"})
    pd.testing.assert_frame_equal(found.sort_values("id", ignore_index=True)[frame.columns], expected)
    assert warnings == ["Not read, as they are no Parquet files: notes.txt."]
    assert list(rows_of(tmp_path / "parts", narrow=True)[0]) == ["id", "sex"]


def test_parts_keep_their_order_and_must_agree(tmp_path):
    for number in (10, 2):
        pd.DataFrame({"x": pd.array([number], f"int{8 * (1 + number // 10)}")}).to_parquet(
            tmp_path / f"{number}.parquet"
        )
    assert rows_of(tmp_path)[0]["x"].tolist() == [2, 10]
    for odd, message in (({"y": [1]}, "has the column 'x'"), ({"x": ["one"]}, "does not fit")):
        pd.DataFrame(odd).to_parquet(tmp_path / "11.parquet")
        with pytest.raises(InputError, match=message):
            rows_of(tmp_path)
    (tmp_path / "_delta_log").mkdir()
    with pytest.raises(InputError, match="Delta"):
        rows_of(tmp_path)
    with pytest.raises(InputError, match="no Parquet file"):
        rows_of(tmp_path / "_delta_log")


# Where each stands: below the header, in the middle, or at the end.
NO_RECORDS = [
    (0, "--,------,----,----,-------,---,--------"),
    (0, ",EUR,share,,date,,"),
    (0, "Number,What do you earn?,Debt?,Where?,When?,Your sex?,Outcome\nQ1,Q2,Q3,Q4,Q5,Q6,Q7"),
    (100, "Subtotal,4500000,51,,,,"),
    (100, "Oslo Total,4500000,51,,,,"),
    (100, "Page 1 of 2,,,,,,"),
    (100, "Page 1 of 2"),
    (100, "# checked up to here"),
    (200, "Total,9000000,102,,,,"),
    (200, "Total,9000000"),
    (200, "Overall,45000,0.5,,,,\nStd. dev,9000,0.3,,,,\nMax,80000,1,,,,"),
    (200, "InputFile: the loan book,,,,,,"),
    (200, "Acme Bank,,,,,,"),
    (200, "Acme Bank, all rights reserved"),
    (200, "(200 rows affected)"),
    (200, "TRAILER,200"),
    (200, "```"),
    (200, "TRAILER,200,,,,,"),
    (200, "Generated on,2024-05-01,,,,,"),
    (200, "Note: one, two, three, four, five, six, seven"),
    (200, "Total,9000000,102,,,,\n\n* Provisional figures,,,,,,\nEnd of report"),
    (200, "\nSummary,,,,,,\ngroup,rate,,,,,\nfemale,0.3,,,,,\nmale,0.6,,,,,"),
]


@pytest.mark.parametrize(("place", "lines"), NO_RECORDS)
@pytest.mark.parametrize("narrow", [False, True])
def test_a_line_that_is_no_record_is_left_out_and_named(tmp_path, monkeypatch, place, lines, narrow):
    if narrow:
        monkeypatch.setattr(reader, "_CHUNK_CELLS", 600)
    content = "".join([HEADER, *LINES[:place], lines, "\n", *LINES[place:]])
    found, warnings = rows_of(written(tmp_path / "table.csv", content), ("sex", "approved"), narrow=narrow)
    assert found["id"].tolist() == [str(number) for number in range(1, 201)]
    numbers = [number for number, line in enumerate(lines.split("\n"), place + 2) if line]
    assert sorted(int(text.split()[1]) for text in warnings) == numbers


@pytest.mark.parametrize("place", [0, 100, 199])
@pytest.mark.parametrize(
    "cells",
    [
        {"name": "Ann Lee"},
        {"name": "Max", "amount": 5, "sex": "male"},
        {"name": "Mary Page", "sex": "female"},
        {"name": "Total Care Ltd", "claim": "Theft", "sex": "male"},
        {"name": "Bo Ek", "claim": "Total loss", "amount": 5},
        {"claim": "Total loss", "amount": 5},
    ],
    ids=str,
)
def test_a_sparse_record_is_still_a_person(place, cells):
    records = [
        {"name": f"Person no{number}", "claim": ["Theft", "Total loss"][number % 2], "amount": number, "sex": sex}
        for number, sex in enumerate(FRAME["sex"])
    ]
    records[place] = cells
    assert without_leftovers(pd.DataFrame(records, columns=["name", "claim", "amount", "sex"]))[1] == []


def test_many_such_lines_are_counted_and_a_repeated_header_is_none(tmp_path):
    content = HEADER + "".join(line + "Subtotal,1,2,,,,\n" * (at % 10 == 5) for at, line in enumerate(LINES))
    found, warnings = rows_of(written(tmp_path / "table.csv", content + "\ufeff" + HEADER.upper() + LINES[0]))
    assert len(found) == 201 and len(warnings) == 11 and warnings[-1] == "In all, 20 such rows were left out."


@given(
    rows=st.lists(
        st.lists(
            st.sampled_from(["a", "", " b", '"c,d"', '" e"', ' "f"', '"g\nh"', '"i""j"', 'k"l', '"m" ']),
            min_size=3,
            max_size=3,
        ),
        max_size=8,
    ),
    end=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    size=st.integers(1, 60),
)
def test_arrow_reads_a_block_as_the_csv_module_does(tmp_path_factory, rows, end, size):
    path = written(tmp_path_factory.getbasetemp() / "block.csv", end.join(["x,y,z", *map(",".join, rows)]))
    text = delimited.TextFile(source.InputFile(path), "utf-8", ",")
    header, *expected = text.rows()
    found = []
    for part in text.chunks(header, header[1], header[1], size):
        found += part if isinstance(part, list) else zip(part.index, part.to_numpy().tolist(), strict=True)
    assert found == expected


def test_an_option_that_does_not_apply_is_not_ignored(tmp_path):
    FRAME.drop(columns="applied").to_parquet(tmp_path / "table.parquet")
    with pytest.raises(InputError, match="--sheet does not apply"):
        read(written(tmp_path / "table.csv", CLEAN), sheet="Data")
    with pytest.raises(InputError, match="--encoding does not apply"):
        read(tmp_path / "table.parquet", encoding="cp1250")
    warnings = read(tmp_path / "table.parquet", decimal="comma", date_order="dmy").table.warnings
    assert [text.split(" had no effect")[0] for text in warnings] == ["--decimal", "--date-order"]
    assert not read(tmp_path / "table.csv", decimal="point", date_order="dmy").table.warnings
