"""The study's datasets. A loader is imported by name, so that listing them stays quick."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trainables.errors import unknown_name

if TYPE_CHECKING:
    from trainables.data.download import DataFile
    from trainables.data.table import Table

PAPER_DATASETS = {
    "compas": "Recidivism in Broward County, by sex; 2 labels (ProPublica)",
    "adult": "Income, work class and occupation, by sex; 23 labels (Becker and Kohavi, UCI, CC BY 4.0)",
    "acs": "Income, work, public cover and moving, by race; 4 labels (US Census Bureau, through folktables)",
}
# No default was chosen on these.
FURTHER_DATASETS = {
    "mortgages": "Approval of a mortgage, by race; 1 label (Wooldridge's loanapp)",
    "pensions": "Access to a 401(k) plan, and having an IRA, by sex; 2 labels (Wooldridge's 401ksubs)",
    "graduation": "Finishing high school, by race; 1 label (Wooldridge's catholic)",
    "employment": "Being employed, by race; 1 label (Wooldridge's alcohol)",
    "arrests": "Any arrest in 1986, by race; 1 label (Wooldridge's crime1)",
}
DATASETS = PAPER_DATASETS | FURTHER_DATASETS
# Said wherever a dataset's figures are reported.
CAVEATS = {"acs": "These states or this sample need not be the paper's, so the figures do not check its ACS results."}


@dataclass(frozen=True)
class Selection:
    """Which part of a survey to load. Only ACS has parts."""

    states: tuple[str, ...] = ()
    year: int | None = None


def dataset_files(name: str, selection: Selection, folder: Path) -> list["DataFile"]:
    files: list[DataFile] = _loader(name).files(selection, folder)
    return files


def load_dataset(
    name: str, *, states: Sequence[str] = (), year: int | None = None, data_dir: str | Path | None = None
) -> "Table":
    """A built-in dataset, fetched if need be, to hand to `OpdaTrainable`.

    Parameters
    ----------
    name : str
        "compas", "adult", "acs", or another that `opda data list` shows.
    states : list of str
        For "acs": the states, such as ["AL"], or ["all"].
    year : int, optional
        For "acs": the survey's year.
    data_dir : str or Path, optional
        Where the files are kept. By default OPDA_DATA_DIR, else your cache folder.

    Examples
    --------
    >>> compas = load_dataset("compas")
    >>> len(compas), compas.groups.names
    (6172, ('Female', 'Male'))
    """
    from trainables.data.download import data_folder, ensure_files

    folder = data_folder(data_dir)
    paths = ensure_files(dataset_files(name, Selection(tuple(states), year), folder), folder)
    table: Table = _loader(name).load(paths)
    return table


def _loader(name: str) -> Any:
    """It has the functions `files` and `load`."""
    if name not in DATASETS:
        raise unknown_name("dataset", name, DATASETS)
    if name in FURTHER_DATASETS:
        return import_module(f"{__name__}.wooldridge").LOADERS[name]
    return import_module(f"{__name__}.{name}")
