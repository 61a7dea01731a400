"""Other people's parts of a method: finding one by name, and carrying it to a worker."""

from trainables.plugins.bundle import Plugin
from trainables.plugins.finding import installed, resolve
from trainables.plugins.importing import Origin, own_traceback

__all__ = ["Origin", "Plugin", "installed", "own_traceback", "resolve"]
