"""The order in which strata are listed and plotted."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from trainables.files.dates import read_dates
from trainables.files.text import TEXT


def in_order(names: Sequence[str]) -> list[int]:
    """Their positions: by time if all are dates or months, and else by name, with office 2 before office 10."""
    texts = pd.Series([name.casefold() for name in names], dtype=TEXT)
    for dates in (texts, texts + " 2000"):  # a month's bare name needs a year
        for days in read_dates(dates).values():
            if not np.isnan(days).any():
                return np.argsort(days, kind="stable").tolist()
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), text) for text in texts]
    return sorted(range(len(names)), key=padded.__getitem__)
