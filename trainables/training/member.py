"""One run inside a pack: its controller, its history, and the epoch that it keeps."""

import math
from dataclasses import asdict, replace
from typing import Any

from trainables.config import RunConfig
from trainables.controllers import CONTROLLERS
from trainables.controllers.interface import SCALAR_SIGNALS, PerLabelAndGroup, Signals, Weights
from trainables.controllers.max_dp import MaxDpSettings


class Member:
    def __init__(self, config: RunConfig) -> None:
        self.config = config
        training = config.training
        kind = CONTROLLERS[config.controller.name]
        self.controller = kind(config.controller, training.epochs, training.warmup_epochs)
        self.weights = Weights()
        self.history: list[dict[str, float]] = []
        self.diverged = False
        self.kept_epoch = 0
        self.kept_rank: tuple[float, ...] = (math.inf,)

    def end_epoch(self, measured: dict[str, float], rates: PerLabelAndGroup, group_rows: tuple[int, ...]) -> bool:
        """Record the epoch and step the controller. True if this epoch is now the one to keep."""
        if not all(map(math.isfinite, measured.values())):
            self.diverged, self.weights = True, Weights()
            return False
        # Weights and inner state are those that the epoch trained with.
        row = {**measured, "lambda_v": self.weights.lambda_v, "lambda_h": self.weights.lambda_h}
        row |= self.controller.report()
        if isinstance(settings := self.config.controller, MaxDpSettings):
            row["pool_gap"] = settings.largest_gap(rates, group_rows)
        self.history.append(row)

        signals = Signals(**{name: measured[name] for name in SCALAR_SIGNALS})  # type: ignore[arg-type]
        signals = replace(signals, selection_rates=rates, group_rows=group_rows)
        self.weights = self.controller.step(signals)
        if len(self.history) <= self.config.training.warmup_epochs:
            return False
        rank = self.controller.rank(signals)
        if rank >= self.kept_rank:
            return False
        self.kept_epoch, self.kept_rank = len(self.history), rank
        return True

    def state_dict(self) -> dict[str, Any]:
        return {
            "controller": self.controller.state_dict(),
            "weights": asdict(self.weights),
            "history": self.history,
            "diverged": self.diverged,
            "kept_epoch": self.kept_epoch,
            "kept_rank": self.kept_rank,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.controller.load_state_dict(state["controller"])
        self.weights = Weights(**state["weights"])
        self.history, self.diverged = state["history"], state["diverged"]
        self.kept_epoch, self.kept_rank = state["kept_epoch"], tuple(state["kept_rank"])
