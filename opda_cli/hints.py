"""Commands that a user can copy."""

import os
import shlex

from trainables.names import EXPERIMENT


def command(*words: object, tracking_uri: str | None = None, experiment: str = EXPERIMENT) -> str:
    """Quoted for the shell. A store's address is repeated unless it holds a password."""
    if tracking_uri and tracking_uri != os.environ.get("MLFLOW_TRACKING_URI"):
        words += ("--tracking-uri", "URI" if "@" in tracking_uri else tracking_uri)
    if experiment != EXPERIMENT:
        words += ("--experiment", experiment)
    return shlex.join(["opda", *map(str, words)])
