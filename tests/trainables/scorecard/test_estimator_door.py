"""A scorecard's arguments and messages, in Python's own terms."""

import warnings

import numpy as np
import pytest

from opda_cli import FairSSLClassifier, InputError
from tests.people import people
from trainables.scorecard import making

FRAME = people(1200)
Y = FRAME["y"].where(FRAME.index < 300)


def fitted(X, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = FairSSLClassifier(scorecard=True, random_state=100, **options).fit(X, Y, FRAME["sex"])
    return model, " ".join(str(each.message) for each in caught)


def test_the_columns_of_an_array_go_by_their_positions():
    X = FRAME[["debt", "income", "height"]].assign(old=FRAME["income"] > FRAME["debt"]).to_numpy(float)
    model, _ = fitted(X, falling=0, rising=["x1"], free=np.array([2]), current=-1)
    declared = {each.name: each.direction for each in model.scorecard_.cards[0].columns if each.declared}
    assert (declared["x0000"], declared["x0001"], model.current_.name) == ("falling", "rising", "x0003")
    with pytest.raises(InputError, match="no column at position 4"):
        fitted(X, rising=4)


def test_advice_is_what_this_door_and_this_card_can_use(monkeypatch):
    monkeypatch.setattr(making, "card_warnings", lambda figures: ["Leave it out with --drop."])
    X = FRAME[["income", "debt", "height"]].copy()
    X.loc[::5, ["debt", "height"]] = -999
    model, said = fitted(X, max_columns=2)
    assert "height" in model.scorecard_.left_out
    assert any(each.title == "code -999" for column in model.scorecard_.cards[0].columns for each in column.bins)
    assert "missing=" not in said and "with X.drop(columns=...)" in said


@pytest.mark.parametrize(
    ("columns", "options", "words"),
    [
        (["income"], {"current": "income", "current_threshold": 0}, "no feature besides 'income'"),
        (["income", "sex"], {"current": "income", "current_threshold": 0}, "With scorecard=True.*nor is 'income'"),
        (["income", "grade"], {"rising": "grade"}, "Write each one's rank"),
    ],
)
def test_a_refusal_names_its_true_cause(columns, options, words):
    with pytest.raises(InputError, match=words):
        fitted(FRAME.assign(grade=list("ABC") * 400)[columns], **options)
