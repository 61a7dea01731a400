"""The checksums in model.json, which tie an export's files to each other.

They find damage and mix-ups. They are no signature: whoever can change a file can change its checksum too.
"""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from trainables.errors import InputError
from trainables.names import RESULT_FILE

MODEL_FILE = "model.json"
WEIGHTS_FILE = "weights.safetensors"
KEY = "checksums"


def described_with_checksums(description: Mapping[str, Any], others: Mapping[str, bytes]) -> bytes:
    """The content of model.json. Its own checksum comes last, and covers those of the other files."""
    checksums = {name: _checksum(name, content) for name, content in others.items()}
    checksums[MODEL_FILE] = _of_json({**description, KEY: checksums})
    return json.dumps({**description, KEY: checksums}, indent=1).encode()


def verify(folder: Path, description: Mapping[str, Any], others: Mapping[str, bytes]) -> None:
    """`others` holds the files that the folder has."""
    checksums = description.get(KEY)
    if not isinstance(checksums, dict):
        raise damaged(folder, MODEL_FILE, "it has lost its checksums")
    of_others = {name: checksum for name, checksum in checksums.items() if name != MODEL_FILE}
    if checksums.get(MODEL_FILE) != _of_json({**description, KEY: of_others}):
        raise damaged(folder, MODEL_FILE, "it does not match its own checksum")
    for name in of_others:
        if name not in others:
            raise damaged(folder, name, "it is missing")
    changed = [name for name, checksum in of_others.items() if _checksum(name, others[name]) != checksum]
    if changed:
        raise InputError(
            f"The checksums in {folder / MODEL_FILE} do not fit {' and '.join(changed)}. The export is damaged, or "
            "mixes the files of two models. Copy it again, or write it again with `opda export`."
        )


def damaged(folder: Path, name: str, how: str) -> InputError:
    return InputError(
        f"{folder / name} cannot be used: {how}. The export is damaged. "
        "Copy it again, or write it again with `opda export`."
    )


def _checksum(name: str, content: bytes) -> str | None:
    if name != RESULT_FILE:
        return hashlib.sha256(content).hexdigest()
    try:
        return _of_json(json.loads(content))
    except ValueError:
        return None


def _of_json(content: object) -> str:
    """Of what it says and not of its bytes, as version control may change line ends and a formatter the spaces."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
