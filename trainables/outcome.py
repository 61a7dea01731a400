"""Everything that a finished run leaves, in a form that travels from a worker to the tracking store."""

import base64
import json
from dataclasses import dataclass, field
from typing import Any

from trainables.names import DIVERGED

RESULT_FORMAT = 1
RESULT_FILE = "result.json"


@dataclass(frozen=True)
class Outcome:
    history: list[dict[str, float]]
    result: dict[str, Any]  # what `opda run --json` prints
    files: dict[str, bytes] = field(default_factory=dict)  # the model

    @property
    def diverged(self) -> bool:
        return bool(self.result["diagnosis"] == DIVERGED)

    def to_bytes(self) -> bytes:
        files = {name: base64.b64encode(content).decode() for name, content in self.files.items()}
        return json.dumps({"history": self.history, "result": self.result, "files": files}).encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Outcome":
        saved = json.loads(data)
        files = {name: base64.b64decode(content) for name, content in saved["files"].items()}
        return cls(saved["history"], saved["result"], files)
