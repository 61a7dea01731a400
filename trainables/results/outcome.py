"""Everything that a finished run leaves, in a form that travels from a worker to the tracking store."""

import base64
import json
from dataclasses import dataclass, field

from trainables.results.result import RunResult


@dataclass(frozen=True)
class Outcome:
    history: list[dict[str, float]]
    result: RunResult
    files: dict[str, bytes] = field(default_factory=dict)  # the model

    @property
    def diverged(self) -> bool:
        return self.result.diverged

    def to_bytes(self) -> bytes:
        """The diagnosis on a line of its own, so that it can be read without the rest."""
        files = {name: base64.b64encode(content).decode() for name, content in self.files.items()}
        body = json.dumps({"history": self.history, "result": self.result, "files": files})
        return f"{self.result.diagnosis}\n{body}".encode()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Outcome":
        saved = json.loads(data.partition(b"\n")[2])
        files = {name: base64.b64decode(content) for name, content in saved["files"].items()}
        return cls(saved["history"], RunResult.from_json(saved["result"]), files)

    @staticmethod
    def diagnosis_in(data: bytes) -> str:
        return data[: data.index(b"\n")].decode()
