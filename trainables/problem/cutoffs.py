"""Where scores are cut before a limit moves anything, and what that cut-off makes the most of."""

import numpy as np

from trainables.config import RunConfig
from trainables.data.table import Array
from trainables.problem.scoring import Scorer


def plain_cutoffs(config: RunConfig, scorer: Scorer, by_default: Array) -> Array:
    """For each label: the score of the user's threshold, if there is one."""
    if scorer.cutoffs is not None:
        return scorer.cutoffs
    if config.decision.threshold:
        return scorer.score_at(config.decision.threshold).clip(1e-9, 1 - 1e-9)
    return by_default


def expected_accuracy(config: RunConfig, decisions: Array, probabilities: Array, weights: Array) -> float:
    """The share of right decisions, if the probabilities are true, with each error weighted by its cost.

    Under a threshold t, a false yes costs t and a false no 1 − t. With the prevalence as t, this is balanced accuracy.
    """
    threshold = config.decision.threshold or np.average(probabilities, axis=0, weights=weights)
    worth_of_yes = probabilities * (1 - threshold)
    worth_of_no = (1 - probabilities) * threshold
    earned = weights @ (decisions * worth_of_yes + (1 - decisions) * worth_of_no)
    possible = weights @ (worth_of_yes + worth_of_no)
    return float(np.mean(earned / possible.clip(1e-12)))
