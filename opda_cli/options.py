"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Option

_BUILT_IN, _OWN, _FILE = "Built-in data", "Your own data", "Reading a file"
_TRAINING, _FAIRNESS, _RAY, _TRACKING = "Training", "Fairness", "Scheduling", "Tracking"

States = Annotated[
    list[str] | None,
    Option("--state", help="ACS state, such as AL, or all. Repeatable.", rich_help_panel=_BUILT_IN),
]
Year = Annotated[int | None, Option(help="ACS year.", rich_help_panel=_BUILT_IN)]
DataDir = Annotated[
    Path | None,
    Option(help="Data folder. Default: OPDA_DATA_DIR, else your cache folder.", rich_help_panel=_BUILT_IN),
]

Data = Annotated[Path | None, Option(help="A CSV, TSV, Parquet or Excel file.", rich_help_panel=_OWN)]
Labels = Annotated[
    list[str] | None,
    Option(
        "--label",
        metavar="COL[=POSITIVE]",
        help="What to predict. Blank cells are unlabelled. Repeatable.",
        rich_help_panel=_OWN,
    ),
]
Sensitive = Annotated[
    list[str] | None,
    Option(metavar="COL", help="The groups. Several make intersections.", rich_help_panel=_OWN),
]
Drop = Annotated[
    list[str] | None,
    Option(metavar="COL", help="Not a feature. It may be a sensitive column.", rich_help_panel=_OWN),
]
Categorical = Annotated[
    list[str] | None,
    Option(metavar="COL", help="Its numbers are codes, not quantities.", rich_help_panel=_OWN),
]

Encoding = Annotated[str | None, Option(help="Text encoding, if not UTF or Windows-1252.", rich_help_panel=_FILE)]
Decimal = Annotated[
    str | None, Option(metavar="point|comma", help="The decimal mark, if unclear.", rich_help_panel=_FILE)
]
DateOrder = Annotated[
    str | None, Option(metavar="dmy|mdy", help="Day or month first, if unclear.", rich_help_panel=_FILE)
]
Sheet = Annotated[str | None, Option(help="The workbook's sheet, if unclear.", rich_help_panel=_FILE)]

Epochs = Annotated[
    int | None, Option(help="Epochs, the 20 of warm-up included. Default: 100.", rich_help_panel=_TRAINING)
]
LabelFraction = Annotated[float | None, Option(help="Share of the training labels to keep.", rich_help_panel=_TRAINING)]
Set = Annotated[
    list[str] | None,
    Option(
        "--set",
        metavar="KEY=VALUE",
        help="Any constant that `opda settings` lists.",
        rich_help_panel=_TRAINING,
    ),
]
Device = Annotated[
    str,
    Option(metavar="auto|cpu|cuda", help="auto uses a local GPU if there is one.", rich_help_panel=_TRAINING),
]

MaxDp = Annotated[
    float | None,
    Option(help="Limit on the difference between groups' selection rates.", rich_help_panel=_FAIRNESS),
]
GroupThresholds = Annotated[
    bool,
    Option(
        "--group-thresholds",
        help="Meet --max-dp with one threshold per group. Some laws forbid this.",
        rich_help_panel=_FAIRNESS,
    ),
]
Penalty = Annotated[
    str | None,
    Option(
        metavar="dp|eop|eod",
        help="Demographic parity, equal opportunity or equalized odds.",
        rich_help_panel=_FAIRNESS,
    ),
]
LabelWeights = Annotated[
    list[str] | None,
    Option(
        "--label-weight",
        metavar="LABEL=W",
        help="How much a label's fairness counts. Default: 1.",
        rich_help_panel=_FAIRNESS,
    ),
]

Address = Annotated[str | None, Option(help="Join the Ray cluster at HOST:PORT, or auto.", rich_help_panel=_RAY)]
CpusPerTrial = Annotated[float, Option(help="CPUs reserved for each pack.", rich_help_panel=_RAY)]
GpusPerTrial = Annotated[float | None, Option(help="Share of a GPU for each pack, such as 0.25.", rich_help_panel=_RAY)]
MaxConcurrent = Annotated[int | None, Option(help="Most packs at once.", rich_help_panel=_RAY)]
StoragePath = Annotated[
    str | None, Option(help="Folder or URI for checkpoints that all nodes reach.", rich_help_panel=_RAY)
]
WaitForNodes = Annotated[
    float,
    Option(metavar="SECONDS", help="How long a cluster may take to add a fitting node.", rich_help_panel=_RAY),
]

TrackingUri = Annotated[
    str | None,
    Option(
        help="MLflow store. Default: MLFLOW_TRACKING_URI, else sqlite:///mlflow.db.",
        rich_help_panel=_TRACKING,
    ),
]
Experiment = Annotated[str, Option(help="MLflow experiment.", rich_help_panel=_TRACKING)]

Json = Annotated[bool, Option("--json", help="Print JSON, for scripts.")]
Verbose = Annotated[bool, Option("--verbose", help="Show Ray's and MLflow's own messages.")]
