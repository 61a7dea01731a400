"""The classes of an estimator's `estimate_`, `alternatives_` and `choice_`, where its pickle looks for them."""

from trainables.results.result import Alternative, ChangedDecisions, Choice, Estimates, Figure

__all__ = ["Alternative", "ChangedDecisions", "Choice", "Estimates", "Figure"]
