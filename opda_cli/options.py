"""The options that several commands share. Each group is declared once, as a dataclass."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from opda_cli import hints
from trainables.files.options import FileOptions

Text = str | None
Texts = list[str] | None
Number = float | None


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Shows Typer each field of a dataclass parameter as an option, and hands the command the filled dataclass."""
    declared = inspect.signature(command).parameters.values()
    groups = {each.name: each.annotation for each in declared if is_dataclass(each.annotation)}
    spread = [
        inner.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for each in declared
        for inner in (inspect.signature(each.annotation).parameters.values() if each.name in groups else [each])
    ]

    @wraps(command)
    def gathered(**values: Any) -> None:
        filled = {name: kind(*(values.pop(spec.name) for spec in fields(kind))) for name, kind in groups.items()}  # type: ignore[operator]
        command(**values, **filled)

    gathered.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    gathered.__annotations__ = {each.name: each.annotation for each in spread}
    return gathered


def _in_panel(panel: str) -> Callable[..., Any]:
    return lambda flag, value, text: Option(flag, metavar=value, help=text, rich_help_panel=panel)


_built_in, _own, _file = map(_in_panel, ("Built-in data", "Your own data", "Reading a file"))
_current, _scorecard = map(_in_panel, ("The model in use", "A scorecard"))
limit_option, _training, _ray, _tracking = map(
    _in_panel, ("A limit on decisions", "Training", "Scheduling", "Tracking")
)

DataDir = Annotated[Path | None, _built_in("--data-dir", "DIR", "Default: OPDA_DATA_DIR, else your cache folder.")]
TrackingUri = Annotated[
    Text, _tracking("--tracking-uri", "URI", "MLflow store. Default: MLFLOW_TRACKING_URI, else sqlite:///mlflow.db.")
]
Experiment = Annotated[
    Text, _tracking("--experiment", "NAME", "Default: MLFLOW_EXPERIMENT_NAME or MLFLOW_EXPERIMENT_ID, else opda.")
]
Json = Annotated[bool, Option("--json", help="Print JSON, for scripts.")]
Verbose = Annotated[bool, Option("--verbose", help="Show Ray's and MLflow's own messages.")]


@dataclass(frozen=True)
class BuiltIn:
    states: Annotated[Texts, _built_in("--state", "STATE", "ACS state, such as AL, or all. Repeatable.")] = None
    year: Annotated[int | None, _built_in("--year", "YEAR", "ACS year.")] = None
    data_dir: DataDir = None


@dataclass(frozen=True)
class Own:
    data: Annotated[Path | None, _own("--data", "FILE", "A CSV, TSV, Parquet or Excel file.")] = None
    labels: Annotated[
        Texts,
        _own("--label", "COL[=YES|YES]", "What to predict; blank or -1 if unknown. Repeatable."),
    ] = None
    sensitive: Annotated[Texts, _own("--sensitive", "COL", "The groups. Several make intersections.")] = None
    separately: Annotated[bool, _own("--separately", None, "Compare within each sensitive column by itself.")] = False
    bands: Annotated[Texts, _own("--bands", "COL=EDGE,EDGE", "Groups made of a number, as in age=25,62.")] = None
    group_chances: Annotated[
        Texts, _own("--group-chances", "NAME=COL,COL", "Groups known only as probabilities, a column for each.")
    ] = None
    drop: Annotated[Texts, _own("--drop", "COL", "Not a feature. It may be a sensitive column.")] = None
    categorical: Annotated[Texts, _own("--categorical", "COL", "Its numbers are codes, not quantities.")] = None
    unlabelled: Annotated[Texts, _own("--unlabelled", "VALUE", "A further value that means: no label.")] = None
    teacher_scores: Annotated[Texts, _own("--teacher-scores", "COL", "Learn from the scores of a model you have.")] = (
        None
    )
    unit: Annotated[Text, _own("--unit", "COL", "Identifies a person, whose rows stay together.")] = None
    split: Annotated[Text, _own("--split", "COL", "Your own split: train, validation or test.")] = None
    missing: Annotated[Texts, _own("--missing", "COL=VALUE", "A value that means: nothing here. Repeatable.")] = None
    weight: Annotated[Text, _own("--weight", "COL", "Survey or sampling weights.")] = None
    current: Annotated[Text, _current("--current", "COL[=YES]", "Its score or decision, to compare with.")] = None
    current_threshold: Annotated[
        Number, _current("--current-threshold", "SCORE", "Its cut-off. Default: the quota of --select.")
    ] = None
    current_lower_is_better: Annotated[bool, _current("--current-lower-is-better", None, "It is a risk score.")] = False


@dataclass(frozen=True)
class Scorecard:
    scorecard: Annotated[bool, _scorecard("--scorecard", None, "A blind table of points, with SQL and PMML.")] = False
    rising: Annotated[Texts, _scorecard("--rising", "COL", "More of it never costs points. Repeatable.")] = None
    falling: Annotated[Texts, _scorecard("--falling", "COL", "More of it never earns points. Repeatable.")] = None
    free: Annotated[Texts, _scorecard("--free", "COL", "Its points may take any shape. Repeatable.")] = None
    max_columns: Annotated[int | None, _scorecard("--max-columns", "N", "Default: 15, or 6 beside --current.")] = None


@dataclass(frozen=True)
class File:
    encoding: Annotated[Text, _file("--encoding", "NAME", "Text encoding, if not UTF or Windows-1252.")] = None
    decimal: Annotated[Text, _file("--decimal", "point|comma", "The decimal mark, if unclear.")] = None
    date_order: Annotated[Text, _file("--date-order", "dmy|mdy", "Day or month first, if unclear.")] = None
    sheet: Annotated[Text, _file("--sheet", "NAME", "The workbook's sheet, if unclear.")] = None

    def options(self) -> FileOptions:
        return FileOptions(**vars(self))


@dataclass(frozen=True)
class Limits:
    max_dp: Annotated[Number, limit_option("--max-dp", "GAP", "Largest gap between groups' selection rates.")] = None
    min_ratio: Annotated[
        Number, limit_option("--min-ratio", "RATIO", "Least ratio of the lowest rate to the highest.")
    ] = None
    max_eo: Annotated[Number, limit_option("--max-eo", "GAP", "Largest gap between true-positive rates.")] = None
    max_fpr: Annotated[Number, limit_option("--max-fpr", "GAP", "Largest gap between false-positive rates.")] = None
    select: Annotated[Number, limit_option("--select", "SHARE", "A quota, alone or with one of these limits.")] = None


@dataclass(frozen=True)
class Training:
    margin: Annotated[Number, limit_option("--margin", "ERRORS", "Standard errors kept inside it. 2 confirms it.")] = (
        None
    )
    group_thresholds: Annotated[
        bool,
        limit_option("--group-thresholds", None, "Read each row's group, and do not infer it. Some laws forbid this."),
    ] = False
    network: Annotated[Text, _training("--network", "NAME", "mlp (the default), tabm, or FILE.py:Name.")] = None
    penalty: Annotated[
        Text, _training("--penalty", "NAME", "dp (the default), eop, eod, hsic, mmd, adversarial, or FILE.py:Name.")
    ] = None
    weights: Annotated[Texts, _training("--label-weight", "LABEL=W", "How much a label's fairness counts.")] = None
    epochs: Annotated[int | None, _training("--epochs", "N", "Epochs, the warm-up included. Default: 100.")] = None
    label_fraction: Annotated[Number, _training("--label-fraction", "SHARE", "Of the training labels to keep.")] = None
    assignments: Annotated[Texts, _training("--set", "KEY=VALUE", "Any constant that `opda settings` lists.")] = None
    device: Annotated[str, _training("--device", "auto|cpu|cuda", "auto uses a local GPU if it works.")] = "auto"
    retrain: Annotated[bool, _training("--retrain", None, "Train tracked runs again. The old ones stay.")] = False


@dataclass(frozen=True)
class Scheduling:
    address: Annotated[Text, _ray("--address", "HOST:PORT", "Join this Ray cluster, or auto.")] = None
    cpus_per_trial: Annotated[
        float | None, _ray("--cpus-per-trial", "N", "CPUs for each pack. Default: 1, and any idle ones here.")
    ] = None
    gpus_per_trial: Annotated[Number, _ray("--gpus-per-trial", "SHARE", "Least GPU for a pack, such as 0.25.")] = None
    max_concurrent: Annotated[int | None, _ray("--max-concurrent", "N", "Most packs at once.")] = None
    storage_path: Annotated[Text, _ray("--storage-path", "PATH|URI", "For checkpoints. All nodes must reach it.")] = (
        None
    )
    wait_for_nodes: Annotated[
        float, _ray("--wait-for-nodes", "SECONDS", "How long a cluster may take to add a node.")
    ] = 0


@dataclass(frozen=True)
class Tracking:
    tracking_uri: TrackingUri = None
    experiment: Experiment = None

    def command(self, *words: object) -> str:
        """A command to copy, which reads the same experiment."""
        experiment = ["--experiment", self.experiment] if self.experiment else []
        return hints.command(*words, *experiment, tracking_uri=self.tracking_uri)
