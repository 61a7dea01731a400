"""`opda predict --reason-codes`."""

from pathlib import Path

import pandas as pd
import pytest

from opda_cli import load_model
from tests.cards import lenders_card, model_of, saved
from tests.helpers import loans
from tests.processes import in_process
from trainables.data.table import Column
from trainables.errors import InputError
from trainables.model.points import Bins, Card, Characteristic, Slope
from trainables.model.reason_codes import ReasonCodes, read_reason_codes

CODES = """column,code,reason
late,01,Late payments
income,02,"Income too low, for the debt"
debt,02,
home,03,=Housing
id,04,No model reads this
"""
ROWS = """id,debt,home,income,late,bureau
1,0.3,rent,30000,yes,100
2,0.1,own,50000,no,100
3,0.1,,30000,yes,-99
"""


@pytest.fixture
def predict(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("codes.csv").write_text(CODES)
    Path("rows.csv").write_text(ROWS)
    return lambda model, *words: in_process(capsys, "predict", model, "rows.csv", "-o", "out.csv", *words)


def reasons():
    written = pd.read_csv("out.csv", dtype="str", keep_default_na=False)
    return written.filter(like="_reason_").to_numpy().tolist()


def test_a_scorecard_writes_the_points_beside_each_reason(predict, tmp_path):
    assert predict(saved(lenders_card(), tmp_path / "card"), "--reasons", 2)[0] == 0
    assert reasons() == [["late", "20", "debt", "18"], ["income", "35", "debt", "30"], ["late", "20", "home", "15"]]
    slope = Slope("bureau", 0.25, False, usual=40, best=200, worst=-100)
    predict(saved(lenders_card(slope), tmp_path / "adjusted"), "--reasons", 1, "--reasons-for", "rejected")
    assert reasons() == [["", ""], ["", ""], ["bureau", "74.75"]]


def test_joined_columns_add_up_before_they_are_ranked(predict, tmp_path):
    predict(saved(lenders_card(), tmp_path / "card"), "--reason-codes", "codes.csv")
    both, late, home = ["Income too low, for the debt", "02"], ["Late payments", "01"], ["'=Housing", "03"]
    assert reasons() == [
        [*both, "33", *late, "20", *home, "11", "", "", ""],
        [*both, "65", *late, "20", *home, "15", "", "", ""],
        [*late, "20", *both, "15", *home, "15", "", "", ""],
    ]
    assert list(pd.read_csv("out.csv"))[4:7] == [f"approved_reason_1{end}" for end in ("", "_code", "_points")]


def test_a_network_gives_the_codes_of_its_summed_contributions(predict, exported):
    loans(1500, seed=1).to_csv("rows.csv", index=False)
    Path("codes.csv").write_text("column,code\ndebt,A\nincome,B\nsex,A\n")
    warnings = predict(exported, "--reason-codes", "codes.csv", "--reasons", 2)[2]
    written = pd.read_csv("out.csv")
    with pytest.warns(UserWarning):
        parts = load_model(exported).explain(pd.read_csv("rows.csv"))
    joined = pd.DataFrame({"A": parts["debt"] + parts["sex"], "B": parts["income"]})
    toward = joined.mul(2 * written["approved_prediction"] - 1, axis=0).to_dict("records")
    expected = [sorted((code for code in row if row[code] > 0), key=row.get, reverse=True) for row in toward]
    given = [list(filter(None, row[1::2])) for row in reasons()]
    assert all(ours == theirs for ours, theirs in zip(given, expected, strict=True) if theirs)
    assert written["approved_reason_1"][written["approved_prediction"] == 0].notna().all()
    assert f"('sex') is given as a reason in {sum('A' in row for row in given):,} rows" in warnings


def test_a_column_without_points_needs_no_code(predict, tmp_path):
    columns = [Column("debt", "number"), Column("income", "number")]
    points = Characteristic(Bins("debt", (0.3,)), (30, 0, 0)), Characteristic(Bins("income", (1.0,)), (0, 0, 0))
    card = saved(model_of(columns, [Card(580, points)], [600]), tmp_path / "card")
    Path("codes.csv").write_text("column,code\ndebt,A\n")
    assert predict(card, "--reason-codes", "codes.csv", "--reasons", 2)[0] == 0
    assert reasons()[0] == ["A", "A", "30", "", "", ""]
    Path("codes.csv").write_text("column,code\nincome,A\n")
    assert "no reason for 'debt'" in predict(card, "--reason-codes", "codes.csv")[2]


def test_the_codes_are_never_written_over(predict, tmp_path):
    code, _, message = predict(
        saved(lenders_card(), tmp_path / "card"), "--reason-codes", "codes.csv", "-o", "codes.csv"
    )
    assert code == 2 and "also an input" in message and Path("codes.csv").read_text() == CODES


COLUMNS = ["a, b", "debt", "total"]


def read(folder, text):
    (folder / "codes.csv").write_text(text, encoding="utf-8")
    return read_reason_codes(folder / "codes.csv", COLUMNS, ["id"])


@pytest.mark.parametrize(
    "text",
    [
        'column,code,reason\n"a, b",R1,Één\ndebt,2,Two\ntotal,2,Two\n',
        "Our codes\n\nReason Code;Code description;Variable name;Owner\nR1;Één;A, B;x\n2;Two;DEBT;x\n2;;Total;x\n",
        "\ufeffFeatures\tReasonCode\tReasonText\r\na, b\tR1\tÉén\r\ndebt + total\t2\tTwo\r\n\t3\tX\r\nNote\t\t\r\n",
        'column,code,reason,reason (Spanish)\n"a, b",R1,Één,x\n"debt\ntotal",2,Two,y\ndebt,2,two,y\nid,,,\n',
    ],
)
def test_any_plain_way_of_writing_them(tmp_path, text):
    assert read(tmp_path, text) == ReasonCodes(["Één", "Two"], ["R1", "2"], [[0], [1, 2]])


def test_a_workbook_with_numbers_for_codes_and_a_table_with_no_codes(tmp_path):
    pd.DataFrame({"Column": COLUMNS, "Code": [1, 2.5, 1]}).to_excel(tmp_path / "codes.xlsx", index=False)
    assert read_reason_codes(tmp_path / "codes.xlsx", COLUMNS) == ReasonCodes(["1", "2.5"], ["1", "2.5"], [[0, 2], [1]])
    with pd.ExcelWriter(tmp_path / "codes.xlsx") as book:
        for sheet in ("old", "new"):
            pd.DataFrame({"Column": COLUMNS, "Code": sheet}).to_excel(book, sheet_name=sheet, index=False)
    with pytest.raises(InputError, match=r"both fit\. Save the reason codes alone"):
        read_reason_codes(tmp_path / "codes.xlsx", COLUMNS)
    found = read(tmp_path, 'column,wording\n"a, b",One\ndebt,Two\ntotal,one\n')
    assert found == ReasonCodes(["One", "Two"], (), [[0, 2], [1]])


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("dept,2,Two\ntotal,3,Three", "Row 3 of .*Unknown column 'dept'. Did you mean 'debt'"),
        ("debt,2,Two", "no reason for 'total', which the model reads"),
        ("debt,2,Two\ntotal,,", "no reason for 'total', which the model reads"),
        ("debt,2,Two\ntotal,,Three", "Row 4 of .* gives 'total' no code"),
        ("debt,2,Two\ntotal,3,", "Row 4 of .* gives the code '3' no reason"),
        ("debt,2,Two\ntotal,2,Three", "Rows 3 and 4 of .* word the code '2' in two ways"),
        ("debt,2,Two\ntotal,2,\ndebt,3,Three", "Rows 3 and 5 of .* give 'debt' two reasons"),
    ],
)
def test_a_mistake_is_named_with_its_row(tmp_path, rows, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, f'column,code,reason\n"a, b",1,One\n{rows}\n')


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("debt,R1,Debt too high\ntotal,R2,Too much\n", "needs the header column,code,reason"),
        ("column,owner\ndebt,x\n", "needs the header column,code,reason"),
        ("column,short text,long text\ndebt,x,y\n", "could each hold the reason"),
    ],
)
def test_an_unclear_header_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)
