"""Several tables of the user's in one grid file."""

import json

import pytest

from tests.helpers import QUICK_FLAGS, loans, new_store, quick, read, track
from tests.processes import in_process

GRID = """
datasets = ["compas"]
seeds = [100]

[tables.loans]
data = "loans.csv"
label = "approved"
sensitive = "sex"

[tables.by-city]
data = "loans.csv"
label = ["sex=male"]
sensitive = ["city"]
drop = "approved"
missing = "debt=0.5"

[grid]
controller.name = "opda"
"""


@pytest.fixture
def dry_run(tmp_path, monkeypatch, capsys):
    (tmp_path / "study").mkdir()
    loans().to_csv(tmp_path / "study" / "loans.csv", index=False)
    monkeypatch.chdir(tmp_path)

    def run(*words, grid=GRID):
        (tmp_path / "study" / "grid.toml").write_text(grid)
        code, out, err = in_process(capsys, "sweep", "study/grid.toml", "--dry-run", "--json", *QUICK_FLAGS, *words)
        return err if code else {run["config"]["dataset"]: run for run in json.loads(out)}

    return run


def test_each_table_has_its_own_roles_and_backbone_and_shares_its_runs_with_opda_run(dry_run, tmp_path):
    path, store = tmp_path / "study" / "loans.csv", new_store(tmp_path)
    by_city = read(path, ("sex=male",), ("city",), drop=("approved",), missing=("debt=0.5",)).table
    track(store, by_city, quick(dataset="by-city", backbone="blend"))
    found = {name: (run["config"]["backbone"]["name"], run["done"]) for name, run in dry_run().items()}
    assert found == {"compas": ("fixmatch", False), "loans": ("blend", False), "by-city": ("blend", True)}


def test_flags_override_the_files_tables(dry_run):
    assert list(dry_run("--dataset", "by-city", "--dataset", "adult")) == ["by-city", "adult"]
    assert list(dry_run("--data", "study/loans.csv", "--label", "approved", "--sensitive", "sex")) == ["loans"]
    assert "Did you mean 'loans'" in dry_run("--dataset", "lons")


def test_a_fault_in_one_table_names_it_and_stops_the_sweep(dry_run):
    error = dry_run(grid=GRID.replace('["city"]', '["cty"]'))
    assert "The table 'by-city'" in error and "Did you mean 'city'" in error
