"""The manual says what the code does. tests/pipeline/test_new_user.py follows the README and the tutorials."""

import re
from dataclasses import fields
from importlib import import_module

import pytest

import opda_cli
from docs.tools import plain_keys
from docs.tools.json_keys import records
from docs.tools.references import references
from tests.helpers import ROOT, quick, train
from tests.pipeline.pages import blocks, shows
from tests.processes import in_process
from trainables.records import Record


def test_the_references_are_those_of_this_code():
    for path, text in references().items():
        assert path.read_text(encoding="utf-8") == text, "run: python -m docs.tools"


def test_every_key_of_every_record_is_described():
    kinds = Record.__subclasses__()
    for record in kinds:
        kinds += record.__subclasses__()
    ours = [record for record in kinds if not record.__module__.startswith("tests")]
    assert {record for record in ours if not record.__subclasses__()} <= set(records()) <= set(ours)
    assert not [(record, spec.name) for record in ours for spec in fields(record) if not spec.metadata.get("doc")]


def test_every_metric_is_described(compas):
    (outcome,) = train(compas, quick())
    described = set()
    for name in [*outcome.result.test, *outcome.result.validation, *outcome.result.constant_predictor]:
        name = re.sub(r"^block_\d+", "block_N", name)
        while suffix := re.search("(_floor|_large_groups)$", name):
            described.add(f"GAP{suffix[0]}")
            name = name.removesuffix(suffix[0])
        described.add(name)
    assert described == set(plain_keys.METRICS)


def test_each_public_name_is_in_the_reference():
    page = (ROOT / "docs" / "reference" / "python.md").read_text(encoding="utf-8")
    for name in opda_cli.__all__:
        assert getattr(opda_cli, name).__name__ == name and f"\n## {name}\n" in page


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_python_page_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert in_process(capsys, "data", "example")[0] == 0
    made = {}
    for _, code in blocks("docs/python.md", "python"):
        exec(code, made)
    assert made["model"].limit_["verdict"] == "met" and made["model"].choice_ and made["model"].alternatives_
    assert made["found"].limit.verdict != "missed"
    assert made["search"].best_score_ > 0.75


def test_the_code_that_the_development_page_names_exists_and_has_those_versions():
    page = (ROOT / "docs" / "development.md").read_text(encoding="utf-8")
    named = re.findall(r"(?:\| (\w+) \| )?`([\w/]+)\.py(?::(\w+))?`", page)
    assert len(named) > 30
    for version, path, name in named:
        if not (ROOT / f"{path}.py").exists():
            path = f"trainables/{path}"
        assert (ROOT / f"{path}.py").exists()
        if name:
            found = getattr(import_module(path.replace("/", ".")), name)
            assert version in ("", str(found))


def test_an_excerpt_may_differ_in_figures_but_not_in_words():
    printed = "The limit of 0.8 was met:\n on 1,200 rows. Healthy."
    assert shows("limit of 0.9 was met: on 7 rows …", printed) and shows("The limit … Healthy.", printed)
    assert shows("aim 1 *  0.9 … aim 0  0.8", "aim 1  0.7\naim 0 *  0.9")
    assert not shows("The limit of 0.8 was missed", printed) and not shows("Healthy … The limit", printed)
