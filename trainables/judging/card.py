"""The card's Markdown alone."""

from typing import Any

from trainables.documents.card import CARD_FILE as CARD_FILE
from trainables.documents.card import card_files
from trainables.model.trained import Model


def model_card(model: Model, result: dict[str, Any], run_id: str) -> str:
    return card_files(model, result, run_id)[CARD_FILE].decode()
