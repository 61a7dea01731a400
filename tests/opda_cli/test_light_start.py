"""Applying a model, auditing and asking for help load none of the heavy libraries."""

import subprocess
import sys

import pytest

from tests.helpers import ROOT

STORED = ROOT / "tests" / "stored" / "format-1"
HEAVY = {"torch", "ray", "mlflow", "sklearn", "matplotlib", "plotly"}


@pytest.mark.parametrize(
    ("words", "also_unwanted"),
    [
        (["--help"], {"pandas", "numpy"}),
        (["predict", STORED / "model", STORED / "loans.csv", "-o", "out.csv", "--reasons", "2"], {"scipy", "analysis"}),
        (
            ["audit", STORED / "loans.csv", "--model", STORED / "model", "--out", "page"],
            {"sweeps.driver", "analysis.reports"},
        ),
    ],
    ids=["help", "predict", "audit"],
)
def test_what_a_command_imports(tmp_path, monkeypatch, words, also_unwanted):
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    command = [sys.executable, "-X", "importtime", "-m", "opda_cli", *words]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    imported |= {name.partition(".")[0] for name in imported}
    assert "typer" in imported and not imported & (HEAVY | also_unwanted)
