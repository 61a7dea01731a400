"""From command-line options to tables and settings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from opda_cli import options as opt
from opda_cli.typed import warn_if_typed
from trainables.config import flatten, limit_settings
from trainables.data.builtin import DATASETS, load_dataset
from trainables.data.roles import Roles
from trainables.errors import InputError, unknown_name
from trainables.files.options import table_name
from trainables.limits.kinds import choose_limit
from trainables.settings import number

if TYPE_CHECKING:
    from trainables.data.table import Table


@dataclass(frozen=True)
class TableChoice:
    datasets: Sequence[str]
    built_in: opt.BuiltIn
    own: opt.Own = field(default_factory=opt.Own)
    file: opt.File = field(default_factory=opt.File)

    @property
    def roles(self) -> Roles:
        given = {name: value for name, value in vars(self.own).items() if name != "data" and value is not None}
        return Roles(**{name: tuple(value) if isinstance(value, list) else value for name, value in given.items()})  # type: ignore[arg-type]

    @property
    def default_backbone(self) -> str:
        return "blend" if self.own.data else "fixmatch"

    def names(self, default: Sequence[str]) -> list[str]:
        path, _ = self.own.data, self.file.options()
        if path and self.datasets:
            raise InputError("Give either --dataset or --data, not both.")
        if not path and self.roles != Roles():
            raise InputError("--label, --sensitive and the other such options describe your own file. Add --data FILE.")
        names = [table_name(path)] if path else list(dict.fromkeys(self.datasets or default))
        for name in names:
            if not path and name not in DATASETS:
                raise unknown_name("dataset", name, DATASETS)
        if (self.built_in.states or self.built_in.year is not None) and (path or "acs" not in names):
            raise InputError("--state and --year select a part of the ACS. Add --dataset acs.")
        if path:
            warn_if_typed(["--data-dir"], "it holds the built-in datasets, and --data names your own file")
        else:
            warn_if_typed(["--encoding", "--decimal", "--date-order", "--sheet"], "it describes a file given as --data")
        return names

    def load(self, name: str, blind: bool = False, scorecard: bool = False) -> "Table":
        if self.own.data is None:
            states = [state.strip() for given in self.built_in.states or () for state in given.split(",")]
            return load_dataset(name, states=states, year=self.built_in.year, data_dir=self.built_in.data_dir)
        from opda_cli.views.rows_done import rows_done
        from opda_cli.views.understood import show_understood
        from trainables.data.own import read_own_data

        with rows_done("Read") as on_progress:
            reading = read_own_data(self.own.data, self.file.options(), self.roles, on_progress)
        show_understood(reading, blind, scorecard)
        return reading.table


def collect_settings(
    training: opt.Training, limits: opt.Limits, flags: Mapping[str, Any], controller: str | None = None
) -> dict[str, Any]:
    """The settings of `--set`, of the shared flags, and of a command's own `flags`."""
    assigned: dict[str, Any] = {}
    for assignment in training.assignments or ():
        key, equals, value = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, as in controller.rho=0.8, not '{assignment}'.")
        (key,) = flatten({key: value})
        if key in ("dataset", "seed"):
            raise InputError(f"Choose the {key} with its own option, not with --set.")
        if key in assigned:
            raise InputError(f"{key} is given twice. Leave one out.")
        assigned[key] = value
    limit, controller = choose_limit(**vars(limits)), controller or assigned.get("controller.name")
    shared: dict[str, Any] = {"network.name": training.network, "penalty.name": training.penalty}
    shared |= {"training.epochs": training.epochs, "data.label_fraction": training.label_fraction, **flags}
    settings = {key: value for key, value in shared.items() if value is not None}
    of_limit = limit_settings(limit, training.margin, training.group_thresholds, controller)
    if "controller.name" in of_limit:  # a shorthand, which stands for any controller that was named
        assigned.pop("controller.name", None)
    settings |= of_limit
    for key in assigned.keys() & settings.keys():
        raise InputError(f"{key} is given twice. Leave one out.")
    return settings | assigned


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
