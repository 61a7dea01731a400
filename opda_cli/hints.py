"""Commands that a user can copy."""

import os
import shlex

from sweeps.passwords import without_password


def command(*words: object, tracking_uri: str | None = None) -> str:
    """Quoted for the shell. A store's address is repeated unless it holds a password."""
    if tracking_uri and tracking_uri != os.environ.get("MLFLOW_TRACKING_URI"):
        words += ("--tracking-uri", tracking_uri if tracking_uri == without_password(tracking_uri) else "URI")
    return shlex.join(["opda", *map(str, words)])
