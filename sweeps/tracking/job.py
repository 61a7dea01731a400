"""A run to be trained, with all that its tracking needs to know in advance."""

import json
import platform
from dataclasses import dataclass, field, replace
from functools import cache
from importlib.metadata import version

from sweeps.tracking.provenance import plugin_sources
from trainables import names
from trainables.config import RunConfig
from trainables.data.facts import TableFacts
from trainables.data.table import Table

_LONGEST_NAME = 240


@dataclass(frozen=True)
class Job:
    identity: str
    name: str  # in MLflow
    params: dict[str, str]
    tags: dict[str, str]
    sources: dict[str, str] = field(default_factory=dict)  # of its plug-ins, by path

    @classmethod
    def of(cls, config: RunConfig, table: Table, title: str | None = None) -> "Job":
        return cls.on(config, TableFacts.of(table), title)

    @classmethod
    def on(cls, config: RunConfig, table: TableFacts, title: str | None = None) -> "Job":
        name = config.run_name()
        identity, flat = config.identity(table.fingerprint), config.flat()
        tags = {
            names.TAG_FORMAT: str(names.TRACKING_FORMAT),
            names.TAG_METHOD: str(config.version),
            names.TAG_IDENTITY: identity,
            names.TAG_NAME: name[:_LONGEST_NAME],
            names.TAG_CONFIG: json.dumps(flat),
            names.TAG_SUMMARY: json.dumps(config.summary()),
            names.TAG_FINGERPRINT: table.fingerprint,
            names.TAG_SOURCE: table.source,
            names.TAG_ROWS: str(table.rows),
            names.TAG_BLOCKS: json.dumps([block[:30] for block in table.blocks], ensure_ascii=False),
            names.TAG_VERSIONS: _versions(),
        }
        params = {key: str(value) for key, value in flat.items()}
        return cls(identity, (title or name)[:_LONGEST_NAME], params, tags, plugin_sources(config))

    def tagged(self, tags: dict[str, str]) -> "Job":
        return replace(self, tags=self.tags | tags)


@cache
def _versions() -> str:
    packages = {name: version(name) for name in ("opda-cli", "torch", "numpy", "ray", "mlflow")}
    return json.dumps({"python": platform.python_version(), **packages})
