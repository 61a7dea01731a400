"""One run inside a pack: its controller, its history, and the epoch that it keeps."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from torch import Tensor

from trainables.config import RunConfig
from trainables.controllers import build_controller
from trainables.controllers.interface import (
    SCALAR_SIGNALS,
    DecisionSignals,
    Signals,
    Weights,
    checked_report,
    checked_weights,
)
from trainables.plugins import own_traceback


class Member:
    def __init__(self, config: RunConfig) -> None:
        self.config = config
        self.weights = Weights()
        self.history: list[dict[str, float]] = []
        self.diverged = False
        self.failure: str | None = None  # the traceback, if a plug-in ended the run
        self.kept_epoch = 0
        self.kept_rank: tuple[float, ...] = (math.inf,)
        with self._failing_alone():
            self.controller = build_controller(config.controller, config.training.epochs, config.training.warmup_epochs)

    @property
    def has_model(self) -> bool:
        return not self.diverged and self.kept_epoch > 0

    @property
    def steers(self) -> bool:
        return not self.diverged and self.controller.steers

    def end_epoch(self, measured: dict[str, float], decisions: DecisionSignals | None = None) -> bool:
        """Record the epoch and step the controller. True if this epoch is now the one to keep."""
        if not all(map(math.isfinite, measured.values())):
            self.fail()
            return False
        with self._failing_alone():
            # Weights and inner state are those that the epoch trained with.
            weights = {"lambda_v": self.weights.lambda_v, "lambda_h": self.weights.lambda_h}
            if decisions:
                measured = {**measured, "expected_accuracy": decisions.expected_accuracy}
                measured["decision_excess"] = max(decisions.excesses)
            self.history.append({**checked_report(self.controller), **measured, **weights})
            signals = Signals(**{name: measured[name] for name in SCALAR_SIGNALS}, decisions=decisions)  # type: ignore[arg-type]
            following, warmup = checked_weights(self.controller.step(signals)), self.config.training.warmup_epochs
            self.weights = following if len(self.history) >= warmup else Weights()  # members share the warm-up
            if len(self.history) > warmup and (rank := tuple(self.controller.rank(signals))) < self.kept_rank:
                self.kept_epoch, self.kept_rank = len(self.history), rank
                return True
        return False

    def combine(self, products: Tensor) -> Sequence[Any]:
        """Reading the products back is free on a CPU. Any other device would wait for them on every step."""
        if not self.diverged:
            with self._failing_alone():
                if products.device.type != "cpu" and self.controller.combines_tensors:
                    return [each.float() for each in self.controller.combine(*products.double())]  # type: ignore[attr-defined]
                given = self.controller.combine(*products.tolist())
                coefficients = tuple(map(float, given))
                if products.isfinite().all() and not (len(given) == 2 and all(0 <= x < math.inf for x in coefficients)):
                    raise ValueError(
                        f"combine() returned {given!r}. It must give two finite numbers, neither negative."
                    )
                return products.new_tensor(coefficients).unbind()
        return 1.0, 0.0

    def fail(self, error: BaseException | None = None) -> None:
        self.diverged, self.weights = True, Weights()
        self.failure = own_traceback(error) if error else None

    def state_dict(self) -> dict[str, Any]:
        controller = None
        if not self.diverged:
            with self._failing_alone():
                controller = json.loads(json.dumps(self.controller.state_dict()))
        plain = {name: getattr(self, name) for name in ("history", "diverged", "failure", "kept_epoch", "kept_rank")}
        return {"controller": controller, "weights": vars(self.weights), **plain}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.weights = Weights(**state["weights"])
        self.history, self.diverged, self.failure = state["history"], state["diverged"], state.get("failure")
        self.kept_epoch, self.kept_rank = state["kept_epoch"], tuple(state["kept_rank"])
        if not self.diverged:
            self.controller.load_state_dict(state["controller"])
        if not self.config.penalises:
            # Under a limit, format 1 ranked the epochs by their gap first, which prices now close.
            self.kept_rank = self.kept_rank[-1:]

    @contextmanager
    def _failing_alone(self) -> Iterator[None]:
        try:
            yield
        except (Exception, SystemExit) as error:
            self.fail(error)
