"""MLflow's autologging patches every scikit-learn fit, and would record each of ours as the user's model."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

_AUTOLOGGING = "mlflow.utils.autologging_utils"  # never imported here: until it is loaded, nothing is patched

_lock = threading.Lock()
_open_blocks = 0  # in all threads
_pause = ExitStack()


@contextmanager
def without_autolog() -> Iterator[None]:
    """MLflow's switch holds for the whole process and does not nest, so only the last block to end turns it back."""
    global _open_blocks
    with _lock:
        autologging = sys.modules.get(_AUTOLOGGING)
        is_paused = getattr(autologging, "_AUTOLOGGING_GLOBALLY_DISABLED", False)  # as inside `cross_validate`
        if autologging and hasattr(autologging, "disable_autologging") and not is_paused:
            _pause.enter_context(autologging.disable_autologging())
        _open_blocks += 1
    try:
        yield
    finally:
        with _lock:
            _open_blocks -= 1
            if not _open_blocks:
                _pause.close()
