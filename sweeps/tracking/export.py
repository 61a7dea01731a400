"""From a tracked run to a folder that `opda predict` and MLflow can load."""

import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sweeps.tracking.faults import cause_of, explained
from sweeps.tracking.mlflow_model import add_mlflow_files, holds_scorecard, may_replace
from sweeps.tracking.store import Store
from trainables.errors import InputError, listing
from trainables.files.drafts import clear_drafts, draft_folder
from trainables.files.output import keep_permissions, require_writable
from trainables.model import Model
from trainables.model.storage import MODEL_FILE, WEIGHTS_FILE, add_checksums, needs_code
from trainables.names import MODEL_ARTIFACT, RESULT_FILE
from trainables.results.card import PLOT_FILES, card_files
from trainables.results.loading import load_model
from trainables.results.result import RESULT_FORMAT, RunResult
from trainables.results.sentences import sentences
from trainables.scorecard.exports import SCORECARD_FILES


def read_result(store: Store, run_id: str) -> RunResult:
    with _artifacts(store, run_id) as folder, _explaining_damage(run_id):
        return _result_in(folder)


def check_destination(folder: Path) -> None:
    """Only an earlier export may be replaced."""
    clear_drafts(folder)
    if folder.is_file() or (folder.is_dir() and any(folder.iterdir()) and not may_replace(folder)):
        raise InputError(f"{folder} already holds other things. Export to a new or empty folder.")
    try:
        require_writable(folder)
    except OSError as error:
        raise InputError(
            f"Cannot export to {folder}: {error.strerror}. Choose a folder that you can write to."
        ) from None


def export_run(store: Store, run_id: str, folder: Path) -> None:
    check_destination(folder)
    with explained(store.location):
        status = store.client.get_run(run_id).info.status
    if status != "FINISHED":
        raise InputError(f"Run {run_id} is {status}, so it has no model. `opda runs` lists the finished ones.")
    with _artifacts(store, run_id) as stored, _explaining_damage(run_id):
        files = {name: (stored / name).read_bytes() for name in (MODEL_FILE, WEIGHTS_FILE, RESULT_FILE)}
        result = _result_in(stored)
        if needs_code(json.loads(files[MODEL_FILE])):
            raise _cannot_export(store, run_id, result)
        files |= card_files(_model_in(stored), result, run_id)
    try:
        _write_export(folder, files, run_id)
    except OSError as error:
        raise InputError(
            f"Cannot export to {folder}: {error.strerror or error}. The run is kept, so free some space or choose "
            f"another folder, and then: opda export {run_id[:8]} DIR"
        ) from None


def _cannot_export(store: Store, run_id: str, result: RunResult) -> InputError:
    local = store.artifact_folder(run_id)
    place = local / MODEL_ARTIFACT / WEIGHTS_FILE if local else f"the artifact {MODEL_ARTIFACT}/{WEIGHTS_FILE}"
    return InputError(
        f"The network '{result.config['network']['name']}' cannot be exported without its code: only a chain of "
        "linear layers, ReLUs, batch norm and dropout can. To predict with it, fit FairSSLClassifier(network=...). "
        f"Run {run_id[:8]} keeps its results, and its state_dict is in {place}"
    )


def _write_export(folder: Path, files: dict[str, bytes], run_id: str) -> None:
    """Made aside, so that a failure leaves an earlier export whole."""
    folder.mkdir(parents=True, exist_ok=True)
    with draft_folder(folder) as draft:
        for name, content in files.items():
            (draft / name).write_bytes(content)
        add_checksums(draft)  # a run that an earlier release tracked has none
        add_mlflow_files(draft, run_id)
        for name in _earlier_files(folder, draft, run_id):  # which this model may not have
            (folder / name).unlink(missing_ok=True)
        for path in list(draft.iterdir()):
            keep_permissions(folder / path.name, path)
            path.replace(folder / path.name)


def _earlier_files(folder: Path, draft: Path, run_id: str) -> tuple[str, ...]:
    """Beside a network, a file with the name of a scorecard's is the user's own."""
    if holds_scorecard(folder):
        return (*PLOT_FILES, *SCORECARD_FILES)
    if own := [name for name in SCORECARD_FILES if (folder / name).exists() and (draft / name).exists()]:
        raise InputError(
            f"{folder} holds {listing(own)}, which no export wrote. The run is kept, so move that or choose another "
            f"folder, and then: opda export {run_id[:8]} DIR"
        )
    return tuple(PLOT_FILES)


def _result_in(folder: Path) -> RunResult:
    saved: dict[str, Any] = json.loads((folder / RESULT_FILE).read_bytes())
    if saved["format"] > RESULT_FORMAT:
        raise InputError("This run was tracked by a newer opda. Upgrade to open it.")
    result = RunResult.from_json(saved)
    sentences(result)  # a part of the wrong kind fails here, and not in whoever shows it
    return result


def _model_in(folder: Path) -> Model:
    try:
        return load_model(folder)
    except InputError as error:
        # Its advice, to export the model again, cannot help: this is what exports are made from.
        raise ValueError(str(error).rpartition(". ")[0]) from None


@contextmanager
def _explaining_damage(run_id: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, FileNotFoundError) as error:
        raise InputError(
            f"The stored files of run {run_id} are damaged ({type(error).__name__}: {error}). "
            "Restore its artifact folder, or repeat the command that trained it with --retrain."
        ) from None


@contextmanager
def _artifacts(store: Store, run_id: str) -> Iterator[Path]:
    local = store.artifact_folder(run_id)
    if local and (local / MODEL_ARTIFACT / RESULT_FILE).exists():
        yield local / MODEL_ARTIFACT
        return
    with tempfile.TemporaryDirectory() as scratch:
        try:
            folder = store.client.download_artifacts(run_id, MODEL_ARTIFACT, scratch)
            (Path(folder) / RESULT_FILE).stat()
        except Exception as error:  # each kind of artifact store has errors of its own
            raise InputError(
                f"The files of run {run_id} cannot be read from {store.location}: {cause_of(error, store.location)}\n"
                "Restore its artifact folder or your access to it, or train the run again with --retrain."
            ) from None
        yield Path(folder)
