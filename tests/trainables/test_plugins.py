"""Other people's controllers, backbones and networks."""

import json
import shutil
import sys
from dataclasses import replace
from types import ModuleType

import pytest
import torch
from torchjd.aggregation import MGDA

from opda_cli import (
    Backbone,
    Controller,
    FairnessMeter,
    FairSSLClassifier,
    InputError,
    Signals,
    Weights,
    check_controller,
    make_controller,
)
from sweeps.planning.grid_file import read_grid_file
from sweeps.planning.plans import Choices, expand, plan
from tests.helpers import ROOT, dense, loans, new_store, quick, track, train
from tests.processes import in_process
from trainables.config import RunConfig
from trainables.controllers import build_controller
from trainables.controllers.interface import SCALAR_SIGNALS
from trainables.plugins import bundle, importing
from trainables.problem.prepared import prepare
from trainables.training.pack import Pack
from trainables.tune_adapter import carried_plugins, decode_pack, encode_pack

EXAMPLE = f"{ROOT / 'examples' / 'own_controller.py'}:Mgda"
SOURCE = """
from opda_cli import Backbone, BackboneSettings, Controller, ControllerSettings, Weights, setting
from neighbour import FACTOR

class Settings(ControllerSettings):
    weight: float = setting(1.0, "λ.", at_least=0)

class Mine(Controller):
    settings_type = Settings

    def update(self, signals):
        return Weights({returned})

class Softness(BackboneSettings):
    softness: float = 2.0

class Soft(Backbone):
    settings_type = Softness

    def targets(self, logits):
        return (logits / self.settings.softness).sigmoid()
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def written(returned="FACTOR * self.settings.weight", factor=2):
        (tmp_path / "mine.py").write_text(SOURCE.format(returned=returned), encoding="utf-8")
        (tmp_path / "neighbour.py").write_text(f"FACTOR = {factor}")

    written()
    return written


def test_the_example_agrees_with_torchjd_and_passes_the_checks():
    check_controller(EXAMPLE)
    generator = torch.Generator().manual_seed(0)
    for scale in (0.05, 1, 20) * 3:
        both = torch.randn(2, 4, generator=generator, dtype=torch.float64) * torch.tensor([[1], [scale]])
        weights = make_controller(EXAMPLE).combine(*(both @ both.T).flatten()[[0, 1, 3]].tolist())
        torch.testing.assert_close(both.new_tensor(weights) @ both, MGDA(1e-9, 1000)(both), atol=1e-4, rtol=1e-3)


@pytest.mark.parametrize("name", ["mine.py:Mine", "mine:Mine"])
def test_a_plugin_trains_like_the_built_in_that_it_equals_even_where_its_files_are_absent(
    write, tmp_path, compas, name
):
    message = json.dumps(quick({"name": name, "weight": "1.5"}).to_message())
    for path in tmp_path.glob("*.py"):
        path.unlink()
    ours, static = train(compas, RunConfig.from_message(json.loads(message)), quick({"name": "static", "lambda_v": 3}))
    assert ours.files == static.files and ours.result["name"].startswith(
        "Mine · seed 100 · compas · fixmatch · weight=1.5"
    )


def test_an_edit_changes_the_identity_and_a_move_does_not(write, tmp_path):
    first = quick("mine.py:Mine").identity("data")
    assert quick(f"{tmp_path}/mine.py:Mine").identity("data") == first
    write(factor=3)
    assert quick("mine.py:Mine").identity("data") != first


def plugin_in(folder, imports="", returned="0", files=None):
    """Writes a controller that imports inside `update`, and gives its name."""
    source = "from opda_cli import Controller, Weights\nfrom pathlib import Path\nclass Mine(Controller):\n"
    source += (
        f"    def update(self, signals):\n        {imports or 'pass'}\n        return Weights(float({returned}))\n"
    )
    for name, text in {"mine.py": source, **(files or {})}.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return f"{folder / 'mine.py'}:Mine"


def weight_of(config):
    return build_controller(config.controller, 2, 1).step(Signals(0.1)).lambda_v


@pytest.mark.parametrize(
    ("imports", "returned", "files"),
    [
        ("import utils", "utils.VALUE", {"utils.py": "VALUE = {}"}),
        ("import utils.deep", "utils.deep.VALUE", {"utils/deep.py": "VALUE = {}"}),
        ("from utils import deep", "deep.VALUE", {"utils/__init__.py": "", "utils/deep.py": "VALUE = {}"}),
        (
            "from utils import VALUE",
            "VALUE",
            {"utils/__init__.py": "from .deep import *", "utils/deep.py": "VALUE = {}"},
        ),
    ],
)
def test_helpers_of_one_name_stay_apart_and_leave_the_users_own(tmp_path, monkeypatch, imports, returned, files):
    monkeypatch.setitem(sys.modules, "utils", users := ModuleType("utils"))
    configs = [
        quick(
            plugin_in(tmp_path / value, imports, returned, {name: text.format(value) for name, text in files.items()})
        )
        for value in "12"
    ]
    assert [weight_of(config) for config in configs] == [1, 2]
    assert sys.modules["utils"] is users and "utils.deep" not in sys.modules


@pytest.mark.parametrize(
    ("returned", "file"),
    [
        ("Path(__file__).with_name('weight.txt').read_text()", "weight.txt"),
        ("(Path(__file__).parent / 'tables' / 'weight.txt').read_text()", "tables/weight.txt"),
        ("open(f'{Path(__file__).parent}/weight_{1}.txt').read()", "weight_1.txt"),
        ("next((Path(__file__).parent / 'tables').iterdir()).read_text()", "tables/any"),
        ("next(Path(__file__).parent.glob('*.txt')).read_text())) \nDATA_FILES = ((['*.txt']", "listed.txt"),
    ],
)
def test_a_data_file_travels_and_counts_in_the_identity(tmp_path, returned, file):
    folder = tmp_path / "plugin"
    first = quick(plugin_in(folder, "", returned, {file: "3", "private.csv": "not the plug-in's"}))
    message = json.loads(json.dumps(first.to_message()))
    assert [path for path, _ in message["plugins"]["controller"]["data_files"]] == [str(folder / file)]
    assert quick(plugin_in(folder, "", returned, {file: "4"})).identity("data") != first.identity("data")
    shutil.rmtree(folder)
    importing.load.cache_clear(), bundle._copy_if_absent.cache_clear()  # as on another machine
    arrived = RunConfig.from_message(message)
    assert weight_of(arrived) == 3 and arrived.identity("data") == first.identity("data")


def test_a_worker_finds_a_file_that_is_named_from_the_users_folder(tmp_path, monkeypatch, compas):
    monkeypatch.chdir(tmp_path)
    config = quick(plugin_in(tmp_path, "", "open('weight.txt').read()", {"weight.txt": "3"}))
    runs, plugins = encode_pack([config]), carried_plugins([config])
    (tmp_path / "weight.txt").unlink()
    importing.load.cache_clear(), bundle._copy_if_absent.cache_clear()
    monkeypatch.chdir(tmp_path.parent)
    assert [weight_of(each) for each in decode_pack(runs, plugins)] == [3]


def test_a_log_that_a_plugin_writes_is_no_data_file(tmp_path):
    name = plugin_in(tmp_path, "log = Path(__file__).with_name('log.txt'); log.open('a').close()")
    before = quick(name).identity("data")
    (tmp_path / "log.txt").write_text("epoch 1")
    assert quick(name).identity("data") == before


def test_an_installed_plugin_goes_by_its_entry_points_name(write, tmp_path, monkeypatch):
    (tmp_path / "mine-1.dist-info").mkdir()
    (tmp_path / "mine-1.dist-info" / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (tmp_path / "mine-1.dist-info" / "entry_points.txt").write_text("[opda.controllers]\ntwice = mine:Mine\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert quick("twice").method_name() == "twice"


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ("1 / 0", "ZeroDivisionError"),
        ("float('nan')", "must be finite"),
        ("-1", "not negative"),
        ("1, surgery=True", "needs a combine"),
    ],
)
def test_a_bad_plugin_fails_its_own_run_alone(write, compas, returned, message):
    write(returned)
    failed, survivor = train(compas, quick("mine.py:Mine"), quick())
    assert failed.diverged and message in failed.result["failure"] and [survivor] == train(compas, quick())
    assert returned != "1 / 0" or 'mine.py", line 12, in update' in failed.result["failure"]
    with pytest.raises(AssertionError, match=message):
        check_controller("mine.py:Mine")


def test_the_checks_catch_state_that_a_checkpoint_would_lose():
    calls = []

    class Forgetful(Controller):
        def update(self, signals):
            calls.append(1)
            return Weights(len(calls))

    with pytest.raises(AssertionError, match="Restored from its state"):
        check_controller(Forgetful)


def test_a_plugin_backbone_with_a_setting_of_its_own(write, compas):
    gate = {"confidence": 0.6}
    ours, uda = (
        train(compas, quick(backbone=each | gate))[0]
        for each in ({"name": "mine.py:Soft", "softness": 0.4}, {"name": "uda"})
    )
    assert ours.files == uda.files
    (failed,) = train(compas, broken_backbone())
    assert "no gate today" in failed.result["failure"]


def broken_backbone():
    class Broken(Backbone):
        def gate(self, logits, threshold):
            raise RuntimeError("no gate today")

    return quick(backbone=Broken)


def test_a_plugin_joins_a_sweep_and_its_settings_work_in_grids(write, tmp_path):
    runs = plan("lambda", Choices(seeds=[0], controllers=["mine.py:Mine"], settings={"controller.weight": 3}))
    assert len(runs) == 18 and runs[-1].method_name() == "Mine weight=3"
    (tmp_path / "grid.toml").write_text(
        '[grid]\ncontroller.name = ["base", "mine.py:Mine"]\ncontroller.weight = [1, 2]\n'
        'backbone.name = ["uda", "mine.py:Soft"]\nbackbone.softness = [1, 3]'
    )
    assert len(expand(read_grid_file(tmp_path / "grid.toml").grids, Choices(seeds=[0]))) == 3 * 3


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("nope.py:Mine", "no file at"),
        ("mine.py:Min", "Did you mean 'Mine'"),
        ("mine.py:Soft", "subclass of"),
        ("nope:Mine", "no Python module"),
    ],
)
def test_a_wrong_name_is_explained(write, name, message):
    with pytest.raises(InputError, match=message):
        quick(name)


def test_reports_show_each_edit_and_never_import_it(write, tmp_path, compas, capsys):
    first = quick("mine.py:Mine")
    write(factor=3)
    track(new_store(tmp_path), compas, first, quick("mine.py:Mine"), quick(), quick("static"))
    (tmp_path / "mine.py").write_text("raise SystemExit('imported')")
    loaded = {name for name in sys.modules if name.startswith("opda_plugin")}
    code, out, _ = in_process(capsys, "report", "all", "--format", "json")
    for table in ("frontier", "main", "main-paired", "saturation", "trajectories"):
        assert sum(row["method"].startswith("Mine #") for row in json.loads(out)["tables"][table]) == 2, table
    assert code == 0 and loaded == {name for name in sys.modules if name.startswith("opda_plugin")}


def test_the_estimator_takes_the_class():
    class Steady(Controller):
        def update(self, signals):
            return Weights(0.7)

    frame = loans()
    model = FairSSLClassifier(Steady, epochs=5, backbone="fixmatch").fit(
        frame[["income"]], frame["approved"], frame["sex"]
    )
    assert model.history_["lambda_v"].tolist() == [0, 0.7, 0.7, 0.7, 0.7]


def test_the_meter_gives_the_packs_own_signals(compas):
    """The weights stand still, and the module gets the pack's batches. Its alignment comes from the probe batch."""
    config = quick(
        backbone={"name": "pseudo-label", "confidence": 0.55, "ramp_epochs": 1},
        training={"learning_rate": 1e-30, "anchor": 0, "prior": 0},
    )
    pack = Pack(prepare(compas, config), [config])
    *batches, probe = pack.engine.sampler.epoch(1)
    pack.train_epoch()
    layers = [torch.nn.Linear(*matrix.shape[::-1]) for matrix in pack.network(0, "parameters").layers[::2]]
    model = torch.nn.Sequential(layers[0], torch.nn.ReLU(), layers[1], torch.nn.ReLU(), layers[2])
    for parameter, values in zip(model.parameters(), pack.network(0, "parameters").layers, strict=True):
        parameter.data = torch.from_numpy(values).view_as(parameter)

    def step(meter, batch, probing=False):
        logits, weak = model(dense(batch.inputs)).split([64, 256])
        loss = torch.nn.functional.binary_cross_entropy_with_logits
        base = loss(logits, batch.targets.T, reduction="sum") / 64
        base = base + loss(weak, (weak > 0).float(), meter.gate(weak), reduction="sum") / 256
        men = dense(batch.inputs)[64:, -2].long()
        return meter.penalties(weak, men, base if probing else None)

    meter = FairnessMeter(model, compas.group_codes[pack.problem.split.train], confidence=0.55)
    validation = model(dense(pack.monitor.inputs)[pack.monitor.validation]), pack.monitor.positive.T
    for batch in batches:
        step(meter, batch)
    ours = meter.signals(*validation)
    _, entropy = step(meter, probe, probing=True)
    probed = vars(meter.signals(*validation))
    ours = replace(ours, **{name: probed[name] for name in SCALAR_SIGNALS if name.endswith(("alignment", "norm"))})
    (expected,) = pack.members[0].history
    assert {name: getattr(ours, name) for name in SCALAR_SIGNALS} == pytest.approx(
        {name: expected[name] for name in SCALAR_SIGNALS}, rel=2e-3
    )
    assert entropy.item() == pytest.approx(expected["entropy"], rel=1e-4)
