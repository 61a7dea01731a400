"""MLflow's way into an exported model. Stored models name this module, so it must stay where it is."""

from trainables.model.trained import Model, load_model


def _load_pyfunc(path: str) -> Model:
    return load_model(path)
