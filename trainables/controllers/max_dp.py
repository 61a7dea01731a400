"""max-dp: keep the groups' selection rates within a limit. Ours, not the paper's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from trainables.controllers.interface import (
    Controller,
    ControllerSettings,
    PerLabelAndGroup,
    Signals,
    Weights,
    clip,
)
from trainables.settings import setting


@dataclass(frozen=True)
class MaxDpSettings(ControllerSettings):
    name = "max-dp"
    headline = "limit"
    limit: float = setting(0.05, "Largest allowed difference between selection rates.", above=0, below=1)
    group_thresholds: bool = setting(False, "Meet the limit with one threshold per group.")
    margin: float = setting(6.0, "Standard errors of the pool's gap kept below the limit.", at_least=0)
    gain: float = setting(1.0, "Change of a tilt per unit of selection rate.", above=0)
    look_ahead: float = setting(3.0, "Further steps of the tilt that are applied early, as damping.", at_least=0)
    min_group_rows: int = setting(30, "Groups with fewer pool rows are not steered.", at_least=1)
    health_floor: float = setting(
        0.25, "Spread and coverage are low under this share of warm-up's.", at_least=0, below=1
    )
    entropy_weight: float = setting(0.2, "λ_h once all coverage is lost.", at_least=0)
    back_off: float = setting(0.7, "Multiplies the tilts after an unhealthy epoch.", at_least=0, below=1)

    def steered(self, group_rows: Sequence[int]) -> list[int]:
        return [group for group, rows in enumerate(group_rows) if rows >= self.min_group_rows]

    def largest_gap(self, rates: PerLabelAndGroup, group_rows: Sequence[int]) -> float:
        steered = [[label[group] for group in self.steered(group_rows)] for label in rates]
        return max((max(label) - min(label) for label in steered if label), default=0.0)

    def aim(self, rates: Sequence[float], rows: Sequence[int]) -> float:
        """The gap to reach on the pool: under the limit by enough that new rows should meet it too."""
        overall = sum(rate * count for rate, count in zip(rates, rows, strict=True)) / sum(rows)
        error = math.sqrt(max(overall * (1 - overall), 0.0) * sum(1 / count for count in sorted(rows)[:2]))
        return max(self.limit - self.margin * error, 0.0)


class MaxDp(Controller[MaxDpSettings]):
    """Proximal dual ascent on "each label's selection rates lie in a band as wide as the aim".

    The multipliers, or tilts, move by the true rates on the pool. The loop applies them to a smooth
    stand-in for the decision. They are signed and sum to zero over rows, so, unlike V, they do not reward
    shrinking all scores toward the threshold. The network answers a tilt only epochs later, so the tilt
    applied looks some steps ahead, as in an augmented Lagrangian; without that it overshoots.
    """

    settings_type = MaxDpSettings
    reported = ("largest_tilt", "backing_off")
    reads_selection_rates = True

    def reset(self) -> None:
        self.tilt: list[list[float]] = []
        self.largest_tilt = self.backing_off = 0.0

    def update(self, signals: Signals) -> Weights:
        settings = self.settings
        groups = settings.steered(signals.group_rows)
        if settings.group_thresholds or len(groups) < 2:
            return Weights()
        rows = [signals.group_rows[group] for group in groups]
        self.tilt = self.tilt or [[0.0] * len(groups) for _ in signals.selection_rates]
        self.backing_off = float(not self._healthy(signals))
        applied = []
        for label, all_rates in enumerate(signals.selection_rates):
            rates = [all_rates[group] for group in groups]
            if self.backing_off:
                self.tilt[label] = ahead = [settings.back_off * tilt for tilt in self.tilt[label]]
            else:
                self.tilt[label] = self._ascend(self.tilt[label], rates, rows, settings.gain)
                ahead = self._ascend(self.tilt[label], rates, rows, settings.gain * settings.look_ahead)
            by_group = dict(zip(groups, ahead, strict=True))
            applied.append(tuple(by_group.get(group, 0.0) for group in range(len(all_rates))))
        self.largest_tilt = max(abs(tilt) for tilts in applied for tilt in tilts)
        return Weights(lambda_h=settings.entropy_weight * self._coverage_deficit(signals), tilt=tuple(applied))

    def _ascend(self, tilts: list[float], rates: list[float], rows: list[int], step: float) -> list[float]:
        pushed = [tilt + step * rate for tilt, rate in zip(tilts, rates, strict=True)]
        return outside_band(pushed, rows, step * self.settings.aim(rates, rows))

    def rank(self, signals: Signals) -> tuple[float, ...]:
        """Healthy epochs first, then those that meet the aim or come nearest, then the best on validation."""
        settings = self.settings
        groups = settings.steered(signals.group_rows)
        excess = 0.0
        if len(groups) > 1 and not settings.group_thresholds:
            rows = [signals.group_rows[group] for group in groups]
            for all_rates in signals.selection_rates:
                rates = [all_rates[group] for group in groups]
                # No epoch hits an aim of zero, so a quarter of the limit always counts as on target.
                accepted = max(settings.aim(rates, rows), settings.limit / 4)
                excess = max(excess, max(rates) - min(rates) - accepted)
        constant = sum(max(rates) == 0 or min(rates) == 1 for rates in signals.selection_rates)
        return (float(not self._healthy(signals)), constant, excess, signals.validation_loss)

    def _coverage_deficit(self, signals: Signals) -> float:
        floor = self.settings.health_floor * self.baseline["coverage"]
        return max(1 - signals.coverage / floor, 0.0) if floor > 0 else 0.0

    def _healthy(self, signals: Signals) -> bool:
        return signals.spread >= self.settings.health_floor * self.baseline["spread"]


def outside_band(values: Sequence[float], rows: Sequence[int], width: float) -> list[float]:
    """How far each value lies outside a band, placed so that these distances sum to zero over rows."""

    def distances(centre: float) -> list[float]:
        return [value - clip(value, centre - width / 2, centre + width / 2) for value in values]

    if max(values) - min(values) <= width:
        return [0.0] * len(values)
    low, high = min(values), max(values)
    for _ in range(40):
        middle = (low + high) / 2
        balance = sum(distance * count for distance, count in zip(distances(middle), rows, strict=True))
        low, high = (middle, high) if balance > 0 else (low, middle)
    return distances((low + high) / 2)
