"""Columns and rows that a naive reading would silently ruin."""

import numpy as np
import pandas as pd
import pytest

from opda_cli import InputError, make_dataset
from tests.helpers import loans, read, read_frame
from trainables.data.encoder import Encoder, fit_encoder
from trainables.data.scaling import fit_scale
from trainables.data.settings import DataSettings
from trainables.data.split import split_rows
from trainables.files.text import match_keys

random = np.random.default_rng(0)
NORMAL, INCOME = random.normal(size=3000), random.lognormal(10.5, 0.6, 3000).round()


def column(table, name, kind):
    return table.cells[:, [(each.name, each.kind) for each in table.columns].index((name, kind))]


@pytest.mark.parametrize("clean", [NORMAL, INCOME, random.integers(0, 12, 3000).astype(float)])
@pytest.mark.parametrize(("share", "wild"), [(0.0004, 1e9), (0.01, 9_999_999), (0.03, -9_999_999), (0.6, 9_999_999)])
def test_wild_values_leave_the_other_rows_inputs_alone(clean, share, wild):
    spoilt = np.arange(len(clean)) < share * len(clean)
    ours, ideal = (fit_scale(each, DataSettings()) for each in (np.where(spoilt, wild, clean), clean[~spoilt]))
    np.testing.assert_allclose(ours.standardise(clean), ideal.standardise(clean), atol=0.1)
    assert ours.sentinels == ((wild,) if share > 0.001 else ())


def test_a_heavy_tail_keeps_its_middle_apart_and_new_wild_values_are_reined_in():
    scale = fit_scale(cauchy := random.standard_cauchy(5000), DataSettings())
    assert np.ptp(np.quantile(scale.standardise(cauchy), [0.25, 0.75])) > 0.5
    assert fit_scale(NORMAL, DataSettings()).standardise(np.array([1e6, -999, 9_999_999])).tolist() == [6, 0, 0]


@pytest.mark.parametrize("share", [0.04, 0.3, 0.9])
def test_numbers_with_a_status_word_stay_numbers(tmp_path, share):
    frame, exempt = loans(), np.arange(600) < 600 * share
    table = read_frame(frame.assign(income=frame["income"].astype(str).mask(exempt, "Exempt")), tmp_path).table
    np.testing.assert_allclose(column(table, "income", "number"), frame["income"].mask(exempt), rtol=1e-6)
    assert np.isfinite(column(table, "income", "status")).tolist() == exempt.tolist()
    assert f"'income' holds 'exempt' among its values, in {exempt.sum()} rows" in table.warnings[0]


def test_retyped_codes_match_only_where_that_is_unambiguous():
    assert match_keys(["1730", "001730", "12", "012", "0012", "99"], ["01730", "012", "12"]) == [0, 0, 2, 1, -1, -1]


def test_a_rare_twin_of_a_code_is_not_taken_for_it_after_export(tmp_path):
    table = read_frame(loans().assign(zip=["12"] + ["012"] * 299 + ["7"] * 300), tmp_path, categorical=("zip",)).table
    stored = fit_encoder(table, np.arange(600), DataSettings()).without_rare_categories().features[-1].column
    assert match_keys(["12", "012"], stored.categories, stored.zeros_matter) == [-1, 0]


def test_failed_formulas_are_missing_and_serial_numbers_are_dates(tmp_path):
    frame = loans()
    clean = read_frame(frame.assign(debt=frame["debt"].mask(frame.index < 4)), tmp_path).table
    serials = (frame["applied"] - pd.Timestamp("1899-12-30")).dt.days.astype(str)
    debt = ["#DIV/0!", "#VALUE!", "#WERT!", "######", *frame["debt"][4:]]
    for share in (0.01, 0.9):
        applied = frame["applied"].dt.strftime("%Y-%m-%d").mask(frame.index < 600 * share, serials)
        assert read_frame(frame.assign(debt=debt, applied=applied), tmp_path).table.fingerprint == clean.fingerprint


@pytest.mark.parametrize(
    ("first", "last", "named"),
    [
        (",EUR,ratio,,date,,\n", "", "Row 2 looks like a row of units"),
        ("-,-,-,-,-,-,-\n", "", "Row 2 looks like a row of units"),
        ("", "Total,1,2,,,,\n", "Row 602 looks like a row of totals"),
        ("", ",{income:.2f},{debt:.2f},,,,\n", "Row 602 looks like a row of totals"),
    ],
)
def test_rows_of_units_and_totals_are_left_out_and_named(tmp_path, first, last, named):
    frame = loans()
    header, _, body = frame.to_csv(index=False).partition("\n")
    (tmp_path / "t.csv").write_text(f"{header}\n{first}{body}{last.format(**frame[['income', 'debt']].sum())}")
    table, clean = read(tmp_path / "t.csv").table, read_frame(frame, tmp_path).table
    assert table.fingerprint == clean.fingerprint and named in table.warnings[0] and not clean.warnings


def test_a_category_called_total_is_a_person(tmp_path):
    frame = loans().drop(columns="id")
    frame.insert(0, "cover", ["partial", "total"] * 300)
    assert len(read_frame(frame, tmp_path).table) == 600


def test_a_large_code_set_keeps_every_code_with_enough_rows():
    table = make_dataset(loans(8000).assign(job=np.arange(8000) % 530), "approved", "sex", categorical="job")
    features = fit_encoder(table, np.arange(8000), DataSettings()).features
    assert [len(each.kept) for each in features if each.column.name == "job"] == [530]
    cells, encoder = table.cells[:600].copy(), Encoder(features)
    cells[:2, [each.name for each in table.columns].index("job")] = np.nan, 530  # missing, and unseen
    matrix = random.normal(size=(encoder.width, 3))
    entries = encoder.entries(cells)
    product = encoder.narrow(entries).dense() @ matrix[encoder.dense_inputs]
    product += sum(matrix[places] for places in encoder.wide_places(entries))
    np.testing.assert_allclose(product, encoder.encode(cells) @ matrix, atol=1e-12)


def sides(table, keys):
    split = split_rows(table, DataSettings(), 0)
    assert len(split.test) / len(table) == pytest.approx(0.2, abs=0.02)
    return [set(np.asarray(keys)[rows]) for rows in (split.train, split.validation, split.test)]


def test_copies_stay_on_one_side_even_with_new_ids(tmp_path):
    frame = pd.concat([loans(300)] * 4)
    table = read_frame(frame.assign(id=np.arange(1200)), tmp_path).table
    train, validation, test = sides(table, frame.index)
    assert not train & (validation | test) and "900 rows are copies" in table.warnings[0]


def test_honest_duplicates_are_left_alone(tmp_path):
    frame = loans(2000)[["city", "sex", "approved"]]
    table = read_frame(frame, tmp_path).table
    assert table.units is None and not table.warnings


def test_strangers_who_look_alike_count_apart_and_copies_without_labels_count_as_one(tmp_path):
    random = np.random.default_rng(0)
    level = random.integers(0, 30, 3000)
    coarse = pd.DataFrame({"grade": level, "pay_band": level // 2, "school": level // 3})
    coarse = coarse.assign(hours=random.integers(0, 40, 3000), sex=random.choice(["F", "M"], 3000))
    table = read_frame(coarse.assign(approved=random.choice(["yes", "no"], 3000)), tmp_path).table
    assert table.units.max() < 2000 and table.persons is None

    frame = loans(400)
    table = read_frame(pd.concat([frame[:200], *[frame[200:].assign(approved=None)] * 5]), tmp_path).table
    assert len(np.unique(table.persons)) == 400


def test_a_unit_stays_on_one_side_and_is_no_feature(tmp_path):
    frame = loans(1200).assign(person=np.arange(1200) // 4)
    table = read_frame(frame, tmp_path, unit="Person").table
    train, validation, test = sides(table, frame["person"])
    assert not train & (validation | test) and "person" not in [each.name for each in table.columns]


def test_a_users_own_split(tmp_path):
    frame = loans().assign(part=["Train"] * 400 + ["test"] * 200, person=np.arange(600) % 500)
    table = read_frame(frame, tmp_path, split="part", unit="person").table
    split = split_rows(table, DataSettings(), 3)
    assert split.test.tolist() == list(range(400, 600)) and len(split.validation) == 50
    assert "100 held-out rows of your split" in table.warnings[0]
    with pytest.raises(InputError, match="'tset' in row 601"):
        read_frame(frame.assign(part=["train"] * 599 + ["tset"]), tmp_path, split="part")


@pytest.mark.parametrize(
    "leak",
    [
        lambda yes: np.where(yes, "paid out", "closed"),
        lambda yes: np.where(yes, random.uniform(1, 9, 600), np.nan),
        lambda yes: random.normal(8 * yes, 1),
    ],
)
def test_a_feature_that_gives_the_label_away_is_named(tmp_path, leak):
    frame = loans()
    (warning,) = read_frame(frame.assign(later=leak(frame["approved"] == "yes")), tmp_path).table.warnings
    assert warning.startswith("'later' alone predicts 'approved'")


@pytest.mark.parametrize("label", ["y", "y=1"])
@pytest.mark.parametrize("mark", [None, "", "?", -1, "-1.0", "Unlabeled", "#N/A"])
def test_the_usual_marks_of_an_unlabelled_row(tmp_path, label, mark):
    table = read_frame(loans().assign(y=[0, 1, mark] * 200), tmp_path, labels=(label,)).table
    assert table.targets[:3, 0].tolist() == [0, 1, -1]


@pytest.mark.parametrize("label", ["y", "y=1"])
@pytest.mark.parametrize("mark", ["unknown", "pending", "None", 99, -999])
def test_a_doubtful_mark_is_refused_by_name_until_it_is_settled(tmp_path, label, mark):
    frame = loans().assign(y=[0, 1, mark] * 200)
    with pytest.raises(InputError, match=f"--unlabelled='{str(mark).lower()}'"):
        read_frame(frame, tmp_path, labels=(label,))
    assert read_frame(frame, tmp_path, labels=(label,), unlabelled=(str(mark),)).table.targets[2, 0] == -1
    assert read_frame(frame, tmp_path, labels=("y=1",), unlabelled=("",)).table.targets[2, 0] == 0
