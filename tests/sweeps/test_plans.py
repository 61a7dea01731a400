from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweeps.planning.grid_file import read_grid_file
from sweeps.planning.packing import MAX_MEMBERS, largest_pack, make_packs
from sweeps.planning.plans import PLANS, Choices, expand, plan
from tests.helpers import ROOT, quick
from trainables.errors import InputError

ONE_SEED = Choices(seeds=[0])


@pytest.mark.parametrize(
    ("name", "runs"), [("seeds", 9), ("lambda", 17), ("target", 18), ("sensitivity", 18), ("backbones", 30)]
)
def test_sizes_and_that_paper_holds_every_sweep(name, runs):
    assert len(plan(name, Choices())) == 10 * runs
    assert set(plan(name, ONE_SEED)) < set(plan("paper", ONE_SEED))


def test_sensitivity_moves_one_constant_at_a_time_and_its_references_add_no_pack():
    runs = plan("sensitivity", ONE_SEED)
    alone = plan("sensitivity", Choices(seeds=[0], controllers=["opda"]))
    assert Counter(len(run.changes()) for run in alone) == {0: 1, 1: 12}
    assert Counter(run.controller.name for run in runs) == {"opda": 13, "base": 1, "static": 4}
    assert {run.pack_key() for run in runs} == {run.pack_key() for run in alone}


@pytest.mark.parametrize("name", PLANS)
def test_short_sweeps_are_valid(name):
    assert {run.training.epochs for run in plan(name, Choices(seeds=[0], settings={"training.epochs": 21}))} == {21}


def test_a_setting_reaches_the_controllers_that_have_it():
    runs = plan("seeds", Choices(seeds=[0], settings={"controller.rho": 0.5, "controller.limit": 0.1}))
    assert {run.controller.name for run in runs if "controller.rho" in run.changes()} == {
        "ema-p",
        "pi",
        "dual-asc",
        "opda",
        "opda-lite",
    }
    assert runs[-1].method_name() == "max-dp limit=0.1"


@pytest.mark.parametrize(
    ("name", "choices", "message"),
    [
        ("lamda", ONE_SEED, "Did you mean 'lambda'"),
        ("paper", Choices(seeds=range(10**9)), "at most 50,000"),
        ("lambda", Choices(settings={"controller.lambda_v": 2}), "would change nothing"),
        ("lambda", Choices(settings={"controller.target": 0.2}), "would change nothing"),
        ("lambda", Choices(controllers=["pi"]), "holds no run"),
        ("lambda", Choices(settings={"training.epoch": 30}), "Did you mean"),
    ],
)
def test_refusals(name, choices, message):
    with pytest.raises(InputError, match=message):
        plan(name, choices)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_grid_file(tmp_path, encoding):
    text = "seeds = [7]\n[set]\ntraining.epochs = 30\n"
    text += '[[grid]]\ncontroller.name = ["base", "opda"]\ncontroller.rho = [0.8, 0.9]\n[[grid]]\ncontroller = "pi"'
    (tmp_path / "grid.toml").write_text(text, encoding=encoding)
    file = read_grid_file(tmp_path / "grid.toml")
    runs = expand(file.grids, Choices(seeds=file.seeds, settings=file.settings))
    assert [run.method_name() for run in runs] == ["base", "opda rho=0.8", "opda", "pi target=0.5"]
    assert {(run.seed, run.training.epochs) for run in runs} == {(7, 30)}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[grid", "not valid TOML"),
        ("sedes = 3", "Did you mean 'seeds'"),
        ("seeds = 3", r"needs a \[grid\]"),
        ("[grid]\ncontroller.rho = []", "is empty"),
        ("[grid]\ncontroller.target = [1]", "holds none of those"),
        ('tables = ["a.csv"]\n[grid]', "a section of its own"),
        ('[grid]\n[tables.adult]\ndata = "a.csv"', "built-in dataset's name"),
        ('[grid]\n[tables.a]\ndata = "a.csv"\nlabel = "y"', r"\[tables.a\].*sensitive ="),
        ('[grid]\n[tables.a]\nlabels = "y"', "Did you mean 'label'"),
        ('[grid]\n[tables.a]\ndata = ["a", "b"]\nlabel = "y"\nsensitive = "s"', "data takes one value"),
        ('[grid]\n[tables.a]\ndata = "a"\nlabel = "y"\nsensitive = "s"\ndecimal = "dot"', "decimal mark"),
    ],
)
def test_bad_grid_files(tmp_path, text, message):
    (tmp_path / "grid.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        read_grid_file(tmp_path / "grid.toml")


@given(name=st.sampled_from(["lambda", "sensitivity", "paper"]), seeds=st.integers(1, 2), workers=st.integers(1, 40))
def test_packs_hold_every_run_once_and_keep_the_workers_busy(compas, name, seeds, workers):
    runs = plan(name, Choices(seeds=range(seeds)))
    packs = make_packs(runs, {"compas": compas}, workers)
    assert Counter(run for pack in packs for run in pack) == Counter(runs)
    assert all(len({run.pack_key() for run in pack}) == 1 and len(pack) <= MAX_MEMBERS for pack in packs)
    assert len(packs) > min(workers, len(runs)) / 2


def test_a_wide_network_gets_smaller_packs(compas):
    assert largest_pack(quick(training={"hidden_units": 2048}), compas) < 3


def test_a_parts_setting_goes_to_the_networks_and_penalties_that_have_it():
    own = f"{ROOT / 'tests' / 'own_parts.py'}:Normed"
    grid = {"network.name": ["mlp", own], "network.depth": [1, 3], "network.width": [8]}
    runs = expand([grid | {"penalty.name": ["dp", "hsic"], "penalty.bandwidth": [0.1, 0.2]}], Choices(seeds=[0]))
    assert len({run.pack_key() for run in runs}) == len(runs) == 3 * 3
    with pytest.raises(InputError, match="would change nothing"):
        plan("lambda", Choices(settings={"network.heads": 4}))
