"""The files that make a folder with a trained model an MLflow model, which loads with or without opda installed."""

import io
import json
import platform
import zipfile
from functools import cache
from importlib.metadata import version
from importlib.resources import files
from pathlib import Path
from typing import Any

from sweeps.tracking.library import import_mlflow
from trainables.model.storage import Export, needs_code
from trainables.model.trained import Model
from trainables.scorecard.exports import scorecard_files

DESCRIPTION_FILE = "MLmodel"
_LOADER = "opda_model"
_FIRST_LOADER = "opda_cli.pyfunc"  # which the first release named
_IS_SCORECARD = "opda_scorecard"
_CODE = "code.zip"
_EXAMPLE = "input_example.json"
_BODY = "serving_input_example.json"
_ENVIRONMENTS = {"conda": "conda.yaml", "virtualenv": "python_env.yaml"}
_REQUIRED = ("mlflow", "narwhals", "numpy", "pandas", "pyarrow", "python-calamine", "safetensors")
_NEEDS_TORCH = ("training", "conclusions", "estimator", "tune_adapter.py")
_OUTPUT_TYPES = {"float64": "double", "int8": "integer", "int64": "long"}
_MADE_UP = {"number": 1.0, "date": "2000-01-01", "time": "12:00:00"}


def add_mlflow_files(folder: Path, run_id: str) -> None:
    """Weights that need their network's code get none, since nothing could load them. A scorecard adds its own."""
    export = Export.read(folder)
    if needs_code(export.description):
        return
    mlflow, model = import_mlflow(), export.model()
    example = {"columns": model.columns, "data": [_made_up_row(model)]}
    about_example = {
        "artifact_path": _EXAMPLE,
        "serving_input_path": _BODY,
        "type": "dataframe",
        "pandas_orient": "split",
    }
    description = mlflow.models.Model(
        run_id=run_id,
        signature=_signature(model),
        saved_input_example_info=about_example,
        metadata={_IS_SCORECARD: True} if model.scorecard else None,
    )
    mlflow.pyfunc.add_to_model(
        description, _LOADER, code=_CODE, conda_env=_ENVIRONMENTS["conda"], python_env=_ENVIRONMENTS["virtualenv"]
    )
    texts = {
        _EXAMPLE: json.dumps(example),
        _BODY: json.dumps({"dataframe_split": example}),
        DESCRIPTION_FILE: description.to_yaml(),
    }
    contents = _shared_files() | scorecard_files(model) | {name: text.encode() for name, text in texts.items()}
    for name, content in contents.items():
        (folder / name).write_bytes(content)


def may_replace(folder: Path) -> bool:
    """Whether opda exported this folder, and nobody has since added a file that an export would write."""
    lines = _description_lines(folder)
    added = any((folder / name).exists() for name in (_CODE, _EXAMPLE, _BODY, *_ENVIRONMENTS.values()))
    return f"loader_module: {_LOADER}" in lines or (f"loader_module: {_FIRST_LOADER}" in lines and not added)


def holds_scorecard(folder: Path) -> bool:
    return f"{_IS_SCORECARD}: true" in _description_lines(folder)


def _description_lines(folder: Path) -> list[str]:
    path = folder / DESCRIPTION_FILE
    return [line.strip() for line in path.read_text("utf-8", "replace").splitlines()] if path.is_file() else []


def _signature(model: Model) -> Any:
    mlflow = import_mlflow()
    schema = mlflow.types.schema
    decided = model.outputs_for_an_empty_row()
    # A fixed type would have MLflow refuse cells that the model reads: a word among numbers, or a retyped code.
    inputs = [schema.ColSpec(schema.AnyType(), name) for name in model.columns]
    outputs = [schema.ColSpec(_OUTPUT_TYPES[values.dtype.name], name) for name, values in decided.items()]
    return mlflow.models.ModelSignature(schema.Schema(inputs), schema.Schema(outputs))


def _made_up_row(model: Model) -> list[Any]:
    """Fixed numbers and dates, and the first of the categories that the model's own file lists."""
    cells: dict[str, Any] = dict(zip(model.groups.columns, next(iter(model.groups.keys), ()), strict=False))
    cells |= {each.column: each.edges[0] for each in model.group_options.bands}
    for column in (feature.column for feature in model.encoder.features):
        if column.kind in _MADE_UP:
            cells[column.name] = _MADE_UP[column.kind]
        else:
            cells.setdefault(column.name, next(iter(column.categories), "other"))
    return [cells[name] for name in model.columns]


@cache
def _shared_files() -> dict[str, bytes]:
    python, pins = platform.python_version(), [f"{name}=={version(name)}" for name in _REQUIRED]
    environments = {
        "conda": {"name": "opda-model", "channels": ["conda-forge"]}
        | {"dependencies": [f"python={python}", "pip", {"pip": pins}]},
        "virtualenv": {"python": python, "build_dependencies": ["pip"], "dependencies": ["-r requirements.txt"]},
    }
    # JSON is YAML too.
    texts = {_ENVIRONMENTS[kind]: json.dumps(content, indent=1) for kind, content in environments.items()}
    texts["requirements.txt"] = "\n".join(pins)
    return {_CODE: _code()} | {name: f"{text}\n".encode() for name, text in texts.items()}


def _code() -> bytes:
    """No package index has opda, so a model carries the code that applies it."""
    archive, package = io.BytesIO(), Path(str(files("trainables")))
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as code:
        code.writestr(f"{_LOADER}.py", files("sweeps.tracking").joinpath("model_loader.py").read_bytes())
        code.writestr("library/opda_cli/__init__.py", "")
        code.writestr("library/opda_cli/pyfunc.py", files("opda_cli").joinpath("pyfunc.py").read_bytes())
        for path in sorted(package.rglob("*.py")):
            if (inner := path.relative_to(package)).parts[0] not in _NEEDS_TORCH:
                code.writestr(f"library/trainables/{inner.as_posix()}", path.read_bytes())
    return archive.getvalue()
