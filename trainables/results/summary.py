"""What a committee reads first, on the card and in the terminal. It holds one accuracy."""

from trainables.results.comparison_words import comparison_sentences
from trainables.results.points_words import stability_sentences
from trainables.results.result import RunResult
from trainables.results.sentences import accuracy_sentences, cost_sentences, group_use_sentences

_FEWEST_LABELS = 100  # of a group, below which only a gross miss could show


def summary_sentences(result: RunResult, group_use: str | None) -> list[str]:
    """They follow the verdict."""
    return [
        *group_use_sentences(result, group_use),
        *accuracy_sentences(result),
        *(comparison_sentences(result.current) if result.current else cost_sentences(result)),
        *stability_sentences(result.scorecard),
        *_calibration_sentences(result),
    ]


def _calibration_sentences(result: RunResult) -> list[str]:
    """A miss is among the warnings."""
    if not result.calibration or any(each.off for each in result.calibration):
        return []
    sentence = "In no group do the outcomes clearly differ from the predicted chances"
    few = {each.group for each in result.calibration if each.labelled_rows < _FEWEST_LABELS}
    if not few:
        return [f"{sentence}."]
    groups = len({each.group for each in result.calibration})
    return [f"{sentence}, but too few outcomes are known to tell much for {len(few)} of the {groups} groups."]
