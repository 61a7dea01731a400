"""The user's own code behind a run."""

import inspect
import os
import subprocess
from contextlib import suppress
from pathlib import Path

from trainables import names
from trainables.config import RunConfig
from trainables.plugins import Origin

_COMMIT_LINE = "# branch.oid "


def git_tags() -> dict[str, str]:
    """The current folder's commit, and whether a file in it has changed since. Empty where there is no commit."""
    command = ["git", "--no-optional-locks", "status", "--porcelain=v2", "--branch", "--untracked-files=no"]
    try:
        status = subprocess.run(command, capture_output=True, check=True, timeout=10).stdout
    except (OSError, subprocess.SubprocessError):
        return {}
    lines = status.decode(errors="replace").splitlines()
    commit = next((line.removeprefix(_COMMIT_LINE) for line in lines if line.startswith(_COMMIT_LINE)), "")
    if commit in ("", "(initial)"):
        return {}
    has_changes = any(not line.startswith("#") for line in lines)
    return {names.TAG_COMMIT: commit, names.TAG_UNCOMMITTED: str(has_changes).lower()}


def plugin_sources(config: RunConfig) -> dict[str, str]:
    """By a path such as `controller/mine.py`. Data files stay out, since they may hold people's rows."""
    sources: dict[str, str] = {}
    for section, origin in config.origins.items():
        sources |= {f"{section}/{path}": text for path, text in _sources_of(origin).items()}
    return sources


def _sources_of(origin: Origin) -> dict[str, str]:
    if origin.plugin:
        paths = [Path(source.path) for source in origin.plugin.sources]
        root = os.path.commonpath([path.parent for path in paths])
        return {Path(source.path).relative_to(root).as_posix(): source.text for source in origin.plugin.sources}
    with suppress(OSError, TypeError):  # a class that was typed at a prompt has no source
        return {f"{origin.name}.py": inspect.getsource(origin.implementation)}
    return {}
