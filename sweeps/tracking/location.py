"""Where a store is, and where the files that belong to it lie."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock

from sweeps.passwords import without_password
from sweeps.tracking.library import URI_VARIABLE
from trainables import names
from trainables.config import digest
from trainables.errors import InputError
from trainables.files.output import require_writable

SQLITE = "sqlite:///"
_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")


def scheme_of(uri: str) -> str:
    """Without a database's driver. A path has the scheme `file`, also after a drive's letter."""
    found = re.match(r"([a-z][a-z0-9.-]+)(\+[^:/]+)?:", uri, re.IGNORECASE)
    return found[1].lower() if found else "file"


@dataclass(frozen=True, repr=False)
class Location:
    uri: str  # it may hold a password, so show `str(location)` instead
    experiment: str = names.EXPERIMENT

    @classmethod
    def resolve(cls, tracking_uri: str | None = None, experiment: str = names.EXPERIMENT) -> "Location":
        uri = tracking_uri or os.environ.get(URI_VARIABLE) or SQLITE + "mlflow.db"
        if scheme_of(uri) == "file" and uri != "databricks":
            raise InputError(
                f"'{without_password(uri)}' is a file store, which MLflow has retired. "
                "Use sqlite:///mlflow.db or a server."
            )
        if uri.startswith(SQLITE):
            uri = SQLITE + str(Path(uri.removeprefix(SQLITE)).resolve())
        return cls(uri, experiment)

    def __repr__(self) -> str:
        return without_password(self.uri)

    @property
    def database(self) -> Path | None:
        """The file of a SQLite store."""
        if not self.uri.startswith(SQLITE):
            return None
        return Path(self.uri.removeprefix(SQLITE))

    @property
    def is_server(self) -> bool:
        return scheme_of(self.uri) in ("http", "https")

    @property
    def is_sql(self) -> bool:
        return scheme_of(self.uri) in _DATABASES

    @property
    def is_managed(self) -> bool:
        """Databricks, or a plug-in's store. We know nothing of these, and leave them to MLflow."""
        return not (self.is_server or self.is_sql)

    @property
    def home(self) -> Path:
        return self.database.parent if self.database else Path.cwd()

    @property
    def state_folder(self) -> Path:
        """Holds what is on its way into the store. Its name must stay as it is, or waiting results would be missed."""
        store = self.database.name if self.database else re.sub(r"://[^/@]+@", "://", self.uri)
        return self.home / ".opda" / digest([store, self.experiment])[:8]

    @property
    def client_uri(self) -> str:
        """SQLAlchemy reads `?` and `%` in a path as part of the URL."""
        if not self.database:
            return self.uri
        return self.uri.replace("%", "%25").replace("?", "%3F")

    def lock(self) -> FileLock:
        return FileLock(self.home / ".opda" / "lock", is_singleton=True)  # one object, so that a holder may re-enter

    def require_writable(self) -> None:
        try:
            self.state_folder.mkdir(parents=True, exist_ok=True)
            require_writable(self.home)
            if self.database and self.database.exists():
                self.database.open("r+b").close()
        except OSError as error:
            raise InputError(
                f"Cannot write to {error.filename or self.home}: {error.strerror}. "
                "Work in a folder that you can write to, or point --tracking-uri at one."
            ) from None
