"""Opening an exported model."""

import json
from dataclasses import replace
from pathlib import Path

from trainables.errors import InputError
from trainables.model.checksums import damaged
from trainables.model.storage import Export
from trainables.model.trained import Model
from trainables.names import RESULT_FILE
from trainables.results.result import RunResult
from trainables.results.sentences import cautions


def load_model(folder: str | Path) -> Model:
    """Open an exported model. It needs neither PyTorch, Ray nor MLflow.

    Parameters
    ----------
    folder : str or Path
        What `opda run --export` or `opda export` wrote, in this version or an earlier one.

    Returns
    -------
    Model
        Its predictions repeat, as warnings, what the run's verdict held against it.

    Raises
    ------
    InputError
        If a file is missing, damaged or from another export. The message names the file.

    Examples
    --------
    >>> model = load_model("model")
    >>> [label.name for label in model.labels]
    ['approved']
    """
    export = Export.read(Path(folder))
    model = export.model()
    if RESULT_FILE not in export.others:  # an older export works without it
        return model
    try:
        result = RunResult.from_json(json.loads(export.others[RESULT_FILE]))
        limit = result.limit.to_limit() if result.limit else None
        return replace(model, cautions=cautions(result), limit=limit)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise damaged(export.folder, RESULT_FILE, f"it is not a run's result ({error})") from None
