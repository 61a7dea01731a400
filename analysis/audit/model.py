"""The model whose decisions are audited, and what a filed audit says to identify it."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from trainables.errors import InputError
from trainables.names import RESULT_FILE
from trainables.records import Record, key, optional_key

if TYPE_CHECKING:
    from trainables.model.trained import Model


@dataclass(frozen=True, kw_only=True)
class AuditedModel(Record):
    """Which model made the decisions. Of one that was passed as an object, only the checksum is known."""

    folder: str | None = key("The name of its folder.", default=None)
    run: str | None = key("The name of the run that trained it.", default=None)
    weights_sha256: str = key("The SHA-256 of its weights.safetensors.")
    points_sha256: str | None = optional_key("For a scorecard, which has no weights: that of its points and cut-offs.")
    weighted: bool = key("Whether it is known to have been trained with --weight.")
    threshold: float | None = optional_key("The --threshold that it is known to have been trained with.")

    def __str__(self) -> str:
        folder = f" in '{self.folder}'" if self.folder else ""
        run = f", from the run '{self.run}'," if self.run else ""
        of, checksum = ("points", self.points_sha256) if self.points_sha256 else ("weights", self.weights_sha256)
        return f"the model{folder}{run} whose {of}' SHA-256 begins with {checksum[:16]}"


def open_models(given: Sequence[Any]) -> dict[str, Any]:
    """As fields of a `Question`. Of two, the first is the champion, and the second is audited."""
    if len(given) > 2:
        raise InputError(f"--model takes one model, or two: the one in use, and then its challenger. Not {len(given)}.")
    fields: dict[str, Any] = {}
    for name, each in zip(("model", "champion"), reversed(given), strict=False):
        fields[name], fields[f"audited_{name}"] = _open_model(each)
    return fields


def _open_model(given: Any) -> "tuple[Model, AuditedModel]":
    # Most audits have no model, and start sooner without these.
    from trainables.model.storage import WEIGHTS_FILE, Export, model_files
    from trainables.model.trained import Model
    from trainables.results.loading import load_model

    if isinstance(given, Model):
        checksum = hashlib.sha256(model_files(given)[WEIGHTS_FILE]).hexdigest()
        return given, AuditedModel(
            weights_sha256=checksum, points_sha256=_of_points(given), weighted=given.weight_column is not None
        )
    if not isinstance(given, str | Path):
        raise InputError(
            f"--model takes an exported model or its folder, not a {type(given).__name__}. Add its predictions "
            "to the table, and name them with --decision COL or --score COL."
        )
    model = load_model(given)
    files = Export.read(Path(given)).others
    result = json.loads(files.get(RESULT_FILE, "{}"))
    return model, AuditedModel(
        folder=Path(given).resolve().name,
        run=result.get("name"),
        weights_sha256=hashlib.sha256(files[WEIGHTS_FILE]).hexdigest(),
        points_sha256=_of_points(model),
        weighted=model.weight_column is not None or bool(result.get("data", {}).get("weighted")),
        threshold=result.get("config", {}).get("decision", {}).get("threshold") or None,
    )


def _of_points(model: "Model") -> str | None:
    if model.scorecard is None:
        return None
    decides_by = [model.scorecard.to_json(), model.rule.cutoffs.tolist()]
    return hashlib.sha256(json.dumps(decides_by, sort_keys=True).encode()).hexdigest()
