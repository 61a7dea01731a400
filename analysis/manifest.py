"""`manifest.json`: how each file in a folder of reports was made."""

import hashlib
import json
import platform
from collections.abc import Iterable, Mapping, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from trainables.files.output import replacing, require_ours

MANIFEST_FORMAT = 1
_NAME = "manifest.json"
_MARK = "opda_manifest"
_PACKAGES = ("opda-cli", "numpy", "pandas", "scipy", "matplotlib")

Json = dict[str, Any]


def check_manifest(folder: Path) -> None:
    """Refuses, before anything is written, a folder that holds someone else's."""
    require_ours(folder / _NAME, f'"{_MARK}"'.encode(), "manifest of a report")


def write_manifest(
    folder: Path, files: Mapping[Path, Iterable[str]], runs: pd.DataFrame, command: str, stores: Sequence[str]
) -> Path:
    """`files` gives the ids of the runs behind each. Those of earlier commands stay listed while they are unchanged."""
    made = {
        "command": command,
        "stores": list(stores),
        "versions": {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}},
    }
    facts = runs[["run_id", "dataset", "fingerprint", "source", "rows", "versions"]].set_index("run_id")
    entries = _still_true(folder)
    for path, run_ids in files.items():
        behind = facts.loc[sorted(run_ids)]
        entries[path.name] = {
            "sha256": _hash(path),
            **made,
            "data": behind.drop(columns="versions").drop_duplicates().to_dict("records"),
            "trained_with": [json.loads(text) for text in behind["versions"].unique()],
            "runs": behind.index.tolist(),
        }
    with replacing(folder / _NAME) as draft:
        document = {_MARK: MANIFEST_FORMAT, **made, "files": dict(sorted(entries.items()))}
        draft.write_text(json.dumps(document, indent=1) + "\n", encoding="utf-8")
    return folder / _NAME


def _still_true(folder: Path) -> Json:
    try:
        listed = json.loads((folder / _NAME).read_bytes())["files"]
        present = (path for path in folder.iterdir() if path.name in listed and path.is_file())
        return {path.name: listed[path.name] for path in present if listed[path.name]["sha256"] == _hash(path)}
    except (OSError, ValueError, LookupError, TypeError):  # there is none yet, or it was damaged
        return {}


def _hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()
