"""A fitted estimator's attributes as plain lists and dicts. MLflow's default format takes no frame or record."""

from typing import Any

import pandas as pd

from trainables.limits.verdict import LimitVerdict
from trainables.records import Record
from trainables.results.current import Comparison
from trainables.results.result import Alternative, Choice, Estimates, GroupCalibration
from trainables.results.scorecard import ScorecardFigures

_RECORDS: dict[str, type[Record]] = {
    "estimate_": Estimates,
    "limit_": LimitVerdict,
    "choice_": Choice,
    "current_": Comparison,
    "scorecard_": ScorecardFigures,
}
_LISTS_OF_RECORDS: dict[str, type[Record]] = {"alternatives_": Alternative, "calibration_": GroupCalibration}


def history_frame(epochs: Any) -> pd.DataFrame:
    frame = pd.DataFrame(epochs)
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1, name="epoch"))


def as_stored(state: dict[str, Any]) -> dict[str, Any]:
    stored = {name: value.to_json() if isinstance(value, Record) else value for name, value in state.items()}
    if "history_" in state:
        stored["history_"] = state["history_"].to_dict("list")
    for name in _LISTS_OF_RECORDS.keys() & state.keys():
        stored[name] = [each.to_json() for each in state[name]]
    return stored


def restored(stored: dict[str, Any]) -> dict[str, Any]:
    """Earlier versions stored the frame and the records themselves, which read the same way."""
    state = stored | {name: kind.from_json(stored[name]) for name, kind in _RECORDS.items() if stored.get(name)}
    if "history_" in stored:
        state["history_"] = history_frame(stored["history_"])
    for name in _LISTS_OF_RECORDS.keys() & stored.keys():
        state[name] = [_LISTS_OF_RECORDS[name].from_json(each) for each in stored[name]]
    return state
