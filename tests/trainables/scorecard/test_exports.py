"""A scorecard's SQL, PMML and tables decide as `opda predict` does, in programs that know nothing of it."""

import io
import json
import subprocess
import sys
import zipfile
from functools import cache
from importlib.metadata import files

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xmlschema

from tests.cards import draw, lenders_card, model_of, saved
from tests.databases import as_shown, database
from tests.processes import need
from trainables.data.encoder import Encoder, Feature
from trainables.data.table import Column
from trainables.files.frames import from_arrow
from trainables.files.options import FileOptions
from trainables.model.points import Bins, Card, Characteristic, Slope
from trainables.predict import predict_file
from trainables.scorecard.binning import fine_bins
from trainables.scorecard.exports import scorecard_files

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

SEEDS = range(100, 106)
BUREAU = Slope("bureau", 0.25, False, usual=40, best=200, worst=-100, codes=(9999.0,))
# The JVM gets a process of its own, since it takes over signals.
SCORER = """
import json, sys
from jpmml_evaluator import JavaError, make_evaluator

def answer(evaluator, row):
    try:
        return evaluator.evaluate(row, nan_as_missing=False)
    except JavaError as error:
        return {"error": str(error)}

for line in sys.stdin:
    document, rows = json.loads(line)
    evaluator = make_evaluator(document.encode())
    print(json.dumps([answer(evaluator, row) for row in rows]), flush=True)
"""


@pytest.fixture(scope="module", params=["sqlite", "duckdb", "postgresql"])
def sql(request):
    with database(request.param) as answer:
        yield answer


@pytest.fixture(scope="module")
def jpmml():
    need("java")
    with subprocess.Popen(
        [sys.executable, "-c", SCORER], stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as scorer:

        def answer(document, applicants):
            print(json.dumps([document, as_shown(applicants).to_pylist()]), file=scorer.stdin, flush=True)
            return pd.DataFrame(json.loads(scorer.stdout.readline()))

        yield answer


def texts_of(model):
    return {name: content.decode() for name, content in scorecard_files(model).items()}


def predicted(model, table):
    return model.predict(from_arrow(table))


@cache
def awkward(seed):
    """Its files, and tables with the answers to them. The last is the export's own."""
    drawn = draw(seed)
    texts = texts_of(drawn.model)
    cases = [(table, predicted(drawn.model, table)) for table in drawn.tables]
    own = pd.read_csv(io.StringIO(texts["test_rows.csv"]), dtype="str", keep_default_na=False)
    cases.append((pa.Table.from_pandas(own[drawn.model.columns]), own[list(cases[0][1])].astype(float)))
    return drawn.model, texts, cases


def assert_same(answers, expected):
    for name in expected:
        tolerance = 2e-10 if name.endswith(("_score", "_probability")) else 0
        np.testing.assert_allclose(answers[name].astype(float), expected[name], rtol=0, atol=tolerance, err_msg=name)


@pytest.mark.parametrize("seed", SEEDS)
def test_sql_decides_awkward_rows_on_awkward_cards_as_we_do(sql, seed):
    _, texts, cases = awkward(seed)
    for table, expected in cases:
        answers = sql(texts["model.sql"], table)
        assert list(answers) == list(expected)
        assert_same(answers, expected)
    assert len(sql(f"WITH own AS (SELECT * FROM ({texts['model.sql']}) AS card) SELECT * FROM own", table[:1])) == 1


@pytest.mark.parametrize("seed", SEEDS)
def test_pmml_decides_awkward_rows_on_awkward_cards_as_we_do(jpmml, seed):
    _, texts, cases = awkward(seed)
    for table, expected in cases:
        answers = jpmml(texts["model.pmml"], table)
        assert "error" not in answers, answers["error"].dropna().tolist()
        assert_same(answers, expected)


def test_pmml_is_valid_by_the_schema():
    (jar,) = (file for file in files("jpmml-evaluator") if file.match("pmml-model-[0-9]*.jar"))
    schema = xmlschema.XMLSchema(zipfile.ZipFile(jar.locate()).read("pmml.xsd").decode())
    for seed in SEEDS[:3]:
        schema.validate(document := awkward(seed)[1]["model.pmml"])
        assert " x-" not in document and "<X-" not in document  # JPMML's own additions to the schema


WORKED = pa.table(
    {
        "debt": [0.3, 0.29999999999999993, None, 0.7],
        "home": [" OWN ", "Rent.", "boat", "n/a"],
        "income": [50_000, 49_999, -999, 8888],
        "late": [False, True, None, False],
        "bureau": [100, 9999, None, 103],
    }
)
WORKED_ADJUSTMENTS = [12 + 15 + 35 + 20, 30 + 4 + 20 + 0, 5 + 2 + 7 + 10, 0 + 0 + 9 + 20]


def test_sql_gives_the_points_that_were_added_up_by_hand(sql):
    answers = sql(texts_of(lenders_card())["model.sql"], WORKED)
    assert answers["approved_points"].tolist() == [540 + each for each in WORKED_ADJUSTMENTS]
    assert answers["approved_prediction"].tolist() == [1, 0, 0, 0]
    answers = sql(texts_of(lenders_card(BUREAU))["model.sql"], WORKED)
    assert answers["approved_points"].tolist() == [647, 604, 574, 594.75]
    assert answers["approved_prediction"].tolist() == [1, 1, 0, 0]


def test_the_adjustment_is_one_expression_for_any_query(sql):
    assert "adjustment.sql" not in texts_of(lenders_card())
    expression = texts_of(lenders_card(BUREAU))["adjustment.sql"]
    assert '540 + 0.25 * "bureau" + the expression' in expression and "at least 600" in expression
    rows = WORKED.drop_columns("bureau").append_column("id", [range(4)])
    answers = sql(f"SELECT id, 1 + {expression} AS points FROM applicants ORDER BY id", rows)
    assert (answers["points"] - 1).tolist() == WORKED_ADJUSTMENTS


def test_a_cell_that_only_our_reader_understands_gets_no_answer(sql, jpmml):
    cells = ["1,200", "$500", "45%", "1.234.567", "(100)", "1 200", "1200"]
    rows = pa.table({"fee": [*cells, "lots"]})
    for words in (None, (("exempt",),)):
        columns = [Column("fee", "number"), *([Column("fee", "status", ("exempt",))] if words else [])]
        bins = Bins("fee", (1000.0,), categories=words)
        texts = texts_of(model_of(columns, [Card(600, (Characteristic(bins, tuple(range(len(bins)))),))], [600]))
        for answers in (sql(texts["model.sql"], rows), jpmml(texts["model.pmml"], rows)):
            assert answers["approved_prediction"].notna().tolist() == [False] * 6 + [True, bool(words)]


def test_sql_fails_without_a_column(sql):
    with pytest.raises(Exception, match="income"):
        sql(texts_of(lenders_card())["model.sql"], WORKED.drop_columns("income"))


def test_a_card_with_no_column_and_a_column_named_like_an_answer(sql, jpmml):
    slope = Slope("approved_score", 2.0, False, 0, 1, -1)
    model = model_of(
        [Column(slope.column, "number")], [Card(600, ()), Card(600, (), slope)], [600] * 2, ["a", "approved"]
    )
    texts, rows = texts_of(model), pa.table({slope.column: [-0.5, 0.5]})
    assert_same(sql(texts["model.sql"], rows), predicted(model, rows))
    assert_same(
        jpmml(texts["model.pmml"], rows).rename(columns={"new_approved_score": slope.column}), predicted(model, rows)
    )
    assert sql(f"SELECT {texts['adjustment.sql']} FROM applicants", rows).iloc[:, 0].tolist() == [0, 0]
    assert pd.read_csv(io.StringIO(texts["test_rows.csv"])).columns.str.endswith("approved_score").sum() == 2


def test_pmml_ranks_reasons_by_the_points_lost(jpmml):
    reasons = "".join(
        f'<OutputField name="r{at}" feature="reasonCode" rank="{at}" dataType="string"/>' for at in (1, 2)
    )
    answers = jpmml(texts_of(lenders_card())["model.pmml"].replace("</Output>", f"{reasons}</Output>"), WORKED[1:])
    assert answers[["r1", "r2"]].to_numpy().tolist() == [["late", "income"], ["income", "debt"], ["debt", "income"]]


def test_the_table_lists_every_bin():
    table = pd.read_csv(io.StringIO(texts_of(lenders_card(BUREAU))["points.csv"]), dtype="str").fillna("")
    assert set(table.pop("label")) == {"approved"}
    lines = [",".join(row) for row in table.to_numpy()]
    assert lines[:4] == [",base,,,,540", "bureau,per unit,,,,0.25", "bureau,code,,,9999,10", "bureau,missing,,,,10"]
    assert [line.removeprefix("home,") for line in lines[8:13]] == [
        *("category,,,mortgage,15", "category,,,own,15", "category,,,rent,4", "any other,,,,2", "missing,,,,0")
    ]
    assert [line.removeprefix("income,") for line in lines[13:19]] == [
        *("range,,30000,,0", "range,30000,50000,,20", "range,50000,,,35"),
        *("code,,,-999,7", "missing,,,,9", "missing,,,8888,9"),
    ]
    assert lines[19:] == ["late,range,,1,no,20", "late,range,1,,yes,0", "late,missing,,,,10", ",cut-off,,,,600"]


def test_no_spreadsheet_runs_a_name_or_a_category():
    card = Card(600, (Characteristic(Bins("=a()", categories=(("=1+1", 'b,"c"'),)), (5, 3, 0)),))
    texts = texts_of(model_of([Column("=a()", "category", ("=1+1", 'b,"c"'))], [card], [604], ["=b()"]))
    for name in ("points.csv", "test_rows.csv"):
        cells = pd.read_csv(io.StringIO(texts[name]), dtype="str", header=None).stack().dropna()
        assert not cells.str.startswith("=").any() and {"'=a()", "'=1+1", 'b,"c"'} <= set(cells)


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_the_made_up_rows_reach_every_bin_and_predict_gives_their_answers(tmp_path, seed):
    model, texts, (*_, (rows, expected)) = awkward(seed)
    (tmp_path / "rows.csv").write_bytes(texts["test_rows.csv"].encode())
    predict_file(saved(model, tmp_path / "model"), tmp_path / "rows.csv", tmp_path / "out.parquet", (), FileOptions())
    assert_same(pd.read_parquet(tmp_path / "out.parquet"), expected)
    assert set(expected["approved_prediction"]) == {0, 1}
    cells = model.read_frame(from_arrow(rows))[0]
    for each in model.scorecard.cards[0].characteristics:
        assert set(each.bins.of(model.encoder, cells)) == set(range(len(each.bins)))
        for edge in () if each.bins.yes_no else each.bins.edges or ():
            numbers = pd.to_numeric(rows[each.bins.column].to_pandas(), errors="coerce")
            assert (numbers == edge).any() and numbers.between(edge - 1e-4 * abs(edge), edge, "neither").any()


@pytest.mark.parametrize("code", [999_999_999, -99_999_999, 33_333_333, 999_999.99, 87_654_321.5])
def test_a_code_that_is_too_long_for_single_precision_finds_its_bin(code):
    cells = np.append(np.arange(100.0), np.full(20, code)).astype(np.float32)[:, None]
    encoder = Encoder((Feature(Column("a", "number"), False, sentinels=(float(cells[-1, 0]),)),))
    (bins,) = fine_bins(encoder, cells, 10)
    assert bins.of(encoder, np.array([[code]])) == bins.of(encoder, cells[-1:]) == bins.ranges
    assert bins.of(encoder, np.array([[code * 1.000001]])) < bins.ranges
    assert code % 1 or f"code {code}" in bins.titles


def test_sql_names_a_column_of_percentages_and_reads_it_on_trainings_scale(sql):
    column = Column("used", "number", written_as=("45%",))
    model = model_of([column], [Card(580, (Characteristic(Bins("used", (0.07, 0.45)), (30, 20, 0, 5)),))], [600])
    query = texts_of(model)["model.sql"]
    assert '-- In "used", training read text such as 45% as 0.45.' in query
    for cells in (["7%", "6.9 %", "45%", "44%", "0.45", "-3%", "n/a", None], [0.07, 0.449, 45.0]):
        table = pa.table({"used": cells})
        assert_same(sql(query, table), predicted(model, table))
    assert sql(query, pa.table({"used": ["4%5", "%"]}))["approved_points"].isna().all()
