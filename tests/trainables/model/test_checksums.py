"""A damaged or mixed export is refused, with the name of the file."""

import json
import shutil

import pytest

from opda_cli import InputError, audit, load_model
from opda_cli.pyfunc import _load_pyfunc
from tests.helpers import ROOT, loans
from trainables.files.options import FileOptions
from trainables.model.storage import add_checksums
from trainables.predict import predict_file

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

OLDER = ROOT / "tests" / "stored" / "format-2" / "model"
FILES = ["model.json", "weights.safetensors", "result.json"]


def one_digit_changed(content):
    at = max(content.rfind(b"0.1"), content.rfind(b"0.4")) + 2 if content.startswith(b"{") else len(content) - 9
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


DAMAGE = {
    "cut": lambda content: content[: len(content) // 2],
    "emptied": lambda content: b"",
    "zeroed": lambda content: content[:-500] + bytes(500),
    "one digit": one_digit_changed,
}


@pytest.fixture
def copy(exported, tmp_path):
    return shutil.copytree(exported, tmp_path / "copy")


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("damage", [*DAMAGE, "removed", "another model's"])
def test_each_file_is_covered(copy, name, damage):
    if damage == "removed":
        (copy / name).unlink()
    elif damage == "another model's":
        shutil.copy(OLDER / name, copy)
    else:
        (copy / name).write_bytes(DAMAGE[damage]((copy / name).read_bytes()))
    with pytest.raises(InputError, match=name):
        load_model(copy)


def test_every_door_refuses(copy, tmp_path):
    (copy / "result.json").write_text("{}")
    doors = [
        lambda: predict_file(copy, tmp_path / "new.csv", tmp_path / "out.csv", (), FileOptions()),
        lambda: audit(loans(), model=copy),
        lambda: _load_pyfunc(str(copy)),
        lambda: add_checksums(copy),
    ]
    for door in doors:
        with pytest.raises(InputError, match=r"result\.json"):
            door()


@pytest.mark.parametrize("change", [{"checksums": None}, {"format": 2}])
def test_checksums_cannot_be_lost_by_half(copy, change):
    (copy / "model.json").write_text(json.dumps(json.loads((copy / "model.json").read_text()) | change))
    with pytest.raises(InputError, match=r"model\.json"):
        load_model(copy)


def test_other_line_ends_and_indentation_are_no_damage(copy, exported):
    for name in ("model.json", "result.json"):
        (copy / name).write_text(json.dumps(json.loads((copy / name).read_text()), indent=4), newline="\r\n")
    assert load_model(copy).predict(loans(5)).equals(load_model(exported).predict(loans(5)))


def test_an_older_export_is_refused_if_cut_and_can_be_given_checksums(tmp_path):
    folder = shutil.copytree(OLDER, tmp_path / "older")
    whole = (folder / "result.json").read_bytes()
    (folder / "result.json").write_bytes(whole[:100])
    with pytest.raises(InputError, match=r"result\.json"):
        load_model(folder)
    (folder / "result.json").write_bytes(whole)
    add_checksums(folder)
    assert load_model(folder).limit == load_model(OLDER).limit
    (folder / "weights.safetensors").write_bytes(DAMAGE["zeroed"]((folder / "weights.safetensors").read_bytes()))
    with pytest.raises(InputError, match=r"weights\.safetensors"):
        load_model(folder)
