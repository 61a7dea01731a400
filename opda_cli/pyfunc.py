"""MLflow's way into an exported model. Stored models name this module, so it must stay where it is."""

from trainables.judging.verdict import load_model
from trainables.model import Model


def _load_pyfunc(path: str) -> Model:
    return load_model(path)
