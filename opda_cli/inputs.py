"""From command-line options to tables and settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trainables.config import flatten
from trainables.data.builtin import DATASETS, load_dataset
from trainables.errors import InputError, unknown_name
from trainables.files.options import FileOptions
from trainables.settings import number

if TYPE_CHECKING:
    from trainables.data.table import Table


@dataclass(frozen=True)
class Source:
    datasets: Sequence[str]
    states: Sequence[str]
    year: int | None
    data_dir: Path | None
    file: Path | None = None
    labels: Sequence[str] = ()
    sensitive: Sequence[str] = ()
    drop: Sequence[str] = ()
    categorical: Sequence[str] = ()
    options: FileOptions = field(default_factory=FileOptions)

    def names(self, default: Sequence[str]) -> list[str]:
        if self.file and self.datasets:
            raise InputError("Give either --dataset or --data, not both.")
        if not self.file and (self.labels or self.sensitive or self.drop or self.categorical):
            raise InputError("--label, --sensitive, --drop and --categorical describe your own file. Add --data FILE.")
        names = [self.file.stem] if self.file else list(dict.fromkeys(self.datasets or default))
        for name in names:
            if not self.file and name not in DATASETS:
                raise unknown_name("dataset", name, DATASETS)
        if (self.states or self.year is not None) and (self.file or "acs" not in names):
            raise InputError("--state and --year select a part of the ACS. Add --dataset acs.")
        return names

    def load(self, name: str) -> "Table":
        if self.file is None:
            states = [state.strip() for given in self.states for state in given.split(",")]
            return load_dataset(name, states=states, year=self.year, data_dir=self.data_dir)
        from opda_cli.views.understood import show_understood
        from trainables.data.own import OwnData, read_own_data

        lists = (tuple(each) for each in (self.labels, self.sensitive, self.drop, self.categorical))
        reading = read_own_data(OwnData(self.file, self.options, *lists))
        show_understood(reading)
        return reading.table


def collect_settings(assignments: Sequence[str] | None, flags: Mapping[str, Any]) -> dict[str, Any]:
    """`--set` assignments, and the settings of those flags that were given."""
    settings = {key: value for key, value in flags.items() if value is not None}
    for assignment in assignments or ():
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, as in controller.rho=0.8, not '{assignment}'.")
        (key,) = flatten({key: value})
        if key in ("dataset", "seed"):
            raise InputError(f"Choose the {key} with its own option, not with --set.")
        if key in settings:
            raise InputError(f"{key} is given twice. Leave one out.")
        settings[key] = value
    return settings


def label_weights(assignments: Sequence[str] | None, table: "Table") -> dict[str, Any]:
    """The setting for `--label-weight`. A block's name stands for all of its labels."""
    from trainables.files.text import name_key

    weights = [1.0] * len(table.labels)
    for assignment in assignments or ():
        name, equals, value = assignment.rpartition("=")
        if not equals:
            raise InputError(f"--label-weight takes LABEL=WEIGHT, not '{assignment}'.")
        matches = [
            at
            for at, label in enumerate(table.labels)
            if name_key(name) in (name_key(label.name), name_key(label.block))
        ]
        if not matches:
            raise unknown_name("label", name, (text for label in table.labels for text in (label.block, label.name)))
        for at in matches:
            weights[at] = number(f"The weight of '{name}'", value, float, at_least=0)
    return {"penalty.label_weights": tuple(weights)} if set(weights) != {1.0} else {}
