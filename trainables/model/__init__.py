"""What is exported: scores and decisions, with no torch. Pickled estimators find `Model` here."""

from trainables.model.trained import Model

__all__ = ["Model"]
