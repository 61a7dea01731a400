import numpy as np
import pandas as pd
import pytest
from pytest import approx
from sklearn.preprocessing import StandardScaler

from opda_cli import InputError, load_dataset
from tests.processes import in_process
from trainables.config import DataSettings
from trainables.data.download import data_folder
from trainables.data.encoder import fit_encoder
from trainables.data.split import split_rows
from trainables.data.table import Column, Groups, Label, Table


def test_compas(compas):
    assert len(compas) == 6172 and compas.targets.sum(0).tolist() == [2809, 692]
    assert not [
        column for column in compas.columns if any(word in column.name for word in ("name", "dob", "score", "recid"))
    ]


def test_adult(adult):
    assert adult.targets.shape == (48_842, 23) and adult.targets[:, 0].sum() == 11_687 and adult.targets.min() == 0
    assert not {"workclass", "occupation", "fnlwgt", "income"} & {column.name for column in adult.columns}


@pytest.mark.parametrize(
    ("name", "rows", "groups", "fingerprint"),
    [
        ("mortgages", 1989, 3, "089973e8"),
        ("pensions", 9275, 2, "2542c13c"),
        ("graduation", 5970, 4, "e216eb7c"),
        ("employment", 9822, 2, "ce5dedd7"),
        ("arrests", 2725, 3, "96a5ec31"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_further_tables_keep_their_content_and_hide_their_labels(name, rows, groups, fingerprint):
    if not (data_folder() / "wooldridge").is_dir():
        pytest.skip("the further tables have not been fetched")
    table = load_dataset(name)
    assert (len(table), len(table.groups.names), table.fingerprint[:8]) == (rows, groups, fingerprint)
    split = split_rows(table, DataSettings(), 100)
    assert len(split.labelled) == max(200, round(0.05 * len(split.train)))


def test_acs_sample(acs):
    assert sorted(np.bincount(acs.group_codes)) == [1, 8, 22, 25, 29, 466, 1770]
    assert acs.targets.mean(0) == approx([0.306, 0.869, 0.150, 0.153], abs=6e-4)
    assert [column.name for column in acs.columns if column.kind == "number"] == ["AGEP", "WKHP"]


def test_acs_from_2019_with_several_states_and_a_damaged_file(tmp_path):
    folder = tmp_path / "acs" / "2019" / "1-Year"
    folder.mkdir(parents=True)
    columns = "COW SCHL MAR OCCP POBP RELSHIPP WKHP SEX RAC1P PWGTP ESR PUBCOV MIG".split()  # noqa: SIM905
    frame = pd.DataFrame({**{name: [1, 2, 1] for name in columns}, "AGEP": [30, 40, 12], "PINCP": [60_000, 900, 900]})
    for code in ("01", "06"):
        frame.to_csv(folder / f"psam_p{code}.csv", index=False)
    table = load_dataset("acs", states=["ca", "AL"], year=2019, data_dir=tmp_path)
    assert (len(table), table.source) == (4, "ACS 2019, AL, CA")
    (folder / "psam_p06.csv").write_text("<html>Not found</html>")
    with pytest.raises(InputError, match=r"psam_p06\.csv is damaged"):
        load_dataset("acs", states=["CA"], year=2019, data_dir=tmp_path)


@pytest.mark.parametrize(("dataset", "labelled"), [("compas", 216), ("acs", 200)])
def test_the_split_is_a_stratified_partition(request, dataset, labelled):
    table = request.getfixturevalue(dataset)
    split = split_rows(table, DataSettings(), 3)
    assert sorted([*split.train, *split.validation, *split.test]) == list(range(len(table)))
    assert len(split.labelled) == labelled and set(split.labelled) <= set(split.train)
    strata = 2 * table.group_codes + table.targets[:, 0]
    for part, share in ((split.validation, 0.1), (split.test, 0.2)):
        assert np.bincount(strata[part], minlength=strata.max() + 1) == approx(share * np.bincount(strata), abs=1.2)


def test_the_encoder_learns_from_its_rows_alone():
    columns = (Column("x", "number"), Column("c", "category", ("common", "rare", "unseen")))
    cells = np.array([*([x, 0] for x in range(30)), [30, 1], [np.nan, np.nan], [10_000, 2]], np.float32)
    table = Table("t", columns, cells, (Label("y", "y"),), np.zeros((33, 1)), Groups((), (), ()), np.zeros(33))
    inputs = fit_encoder(table, np.arange(32), DataSettings(min_category_rows=2)).encode(cells)
    standard = np.nan_to_num(StandardScaler().fit(cells[:32, :1]).transform(cells[:, :1]))[:, 0]
    assert inputs[:, 0] == approx(standard.clip(max=6))
    assert inputs[-4:, 1:].tolist() == [[0, 1, 0, 0], [0, 0, 1, 0], [1, 0, 0, 1], [0, 0, 1, 0]]


def test_a_long_tail_goes_on_a_log_scale(compas):
    features = {each.column.name: each for each in fit_encoder(compas, np.arange(len(compas)), DataSettings()).features}
    assert features["priors_count"].log_unit == 1 and features["age"].log_unit is None


def test_the_example_is_adult_with_few_outcomes_and_replaces_nothing_else(adult, tmp_path, capsys):
    assert in_process(capsys, "data", "example", tmp_path / "new")[0] == 0
    people, applicants = (pd.read_csv(tmp_path / "new" / name) for name in ("people.csv", "applicants.csv"))
    assert [*people["id"], *applicants["id"]] == list(range(1, len(adult) + 1))
    assert list(people) == [*applicants, "high_income"]
    known = people["high_income"].dropna()
    assert len(known) == 1000 and list(known == "yes") == list(adult.targets[known.index, 0] == 1)

    assert in_process(capsys, "data", "example", tmp_path / "new")[0] == 0
    (tmp_path / "applicants.csv").write_text("mine")
    code, _, error = in_process(capsys, "data", "example", tmp_path)
    assert code == 2 and "would be lost" in error
    assert (tmp_path / "applicants.csv").read_text() == "mine" and not (tmp_path / "people.csv").exists()
