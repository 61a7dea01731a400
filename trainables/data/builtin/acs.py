"""ACSIncome (US Census Bureau; the task is from folktables, Ding et al., 2021), with the paper's four labels.

folktables supplies the features, the filter and the state codes. Its downloader has no timeout and its
post-processing turns missing codes into zeros, so neither is used.
"""

from pathlib import Path

import pandas as pd
from folktables import ACSIncome, adult_filter
from folktables.load_acs import _STATE_CODES

from trainables.data.builtin import Selection
from trainables.data.builtin.assemble import assemble
from trainables.data.download import DataFile
from trainables.data.table import Table
from trainables.errors import InputError, listing, unknown_name

DEFAULT_STATE, DEFAULT_YEAR = "CA", 2018
_QUANTITIES = ("AGEP", "WKHP")
_NEEDED = [*ACSIncome.features, "PINCP", "PWGTP", "ESR", "PUBCOV", "MIG"]
_RACES = {
    1: "White",
    2: "Black",
    3: "American Indian",
    4: "Alaska Native",
    5: "American Indian or Alaska Native, other",
    6: "Asian",
    7: "Pacific Islander",
    8: "Another race",
    9: "Two or more races",
}


def files(selection: Selection, folder: Path) -> list[DataFile]:
    """With no choice made, the one year that the folder holds is used, else California in 2018."""
    held = {
        year: present
        for year in sorted(int(path.name) for path in folder.glob("acs/[0-9][0-9][0-9][0-9]"))
        if (present := [state for state in _STATE_CODES if (folder / _file(state, year).path).is_file()])
    }
    if selection == Selection() and len(held) == 1:
        selection = Selection(tuple(*held.values()), *held)
    year = DEFAULT_YEAR if selection.year is None else selection.year
    if not 2014 <= year < 2100 or year == 2020:
        raise InputError(f"There is no 1-year ACS for {year}. Choose a year from 2014 on, other than 2020.")
    states = {state.upper() for state in selection.states or [DEFAULT_STATE]}
    if states == {"ALL"}:
        states = set(_STATE_CODES)
    for state in states - set(_STATE_CODES):
        raise unknown_name("state", state, [*_STATE_CODES, "all"])
    return [_file(state, year) for state in sorted(states)]


def load(paths: list[Path]) -> Table:
    frame = pd.concat([_read(path) for path in paths], ignore_index=True)
    labels = {
        "income_over_50k": frame["PINCP"] > 50_000,
        "employed": frame["ESR"] == 1,
        "pubcov": frame["PUBCOV"] == 1,
        "migrated": frame["MIG"] != 1,
    }
    frame = frame.assign(**labels, race=frame["RAC1P"].map(_RACES))
    year = int(paths[0].parent.parent.name)
    states = {Path(_file(state, year).path).name: state for state in _STATE_CODES}
    source = f"ACS {year}, {listing([states[path.name] for path in paths])}"
    categorical = [name for name in ACSIncome.features if name not in _QUANTITIES]
    return assemble("acs", source, frame, ACSIncome.features, [(name, None) for name in labels], "race", categorical)


def _file(state: str, year: int) -> DataFile:
    name = f"psam_p{_STATE_CODES[state]}.csv" if year >= 2017 else f"ss{year % 100}p{state.lower()}.csv"
    url = f"https://www2.census.gov/programs-surveys/acs/data/pums/{year}/1-Year/csv_p{state.lower()}.zip"
    return DataFile(f"acs/{year}/1-Year/{name}", url, zipped=True)


def _read(path: Path) -> pd.DataFrame:
    try:
        wanted = {*_NEEDED, "RELSHIPP"}  # RELP's name since 2019
        frame = pd.read_csv(path, usecols=lambda name: name in wanted, skipinitialspace=True, dtype="float32")
        frame = adult_filter(frame.rename(columns={"RELSHIPP": "RELP"})[_NEEDED])
    except (ValueError, KeyError):
        frame = pd.DataFrame()
    if frame.empty:
        raise InputError(f"{path} is damaged, or not an ACS person file. Delete it, and it will be fetched again.")
    return frame
