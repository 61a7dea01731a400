"""Did training fail silently? The end of training is compared with the end of the warm-up."""

from dataclasses import dataclass
from statistics import fmean

import numpy as np

from trainables.config import RunConfig
from trainables.controllers.interface import BASELINE_EPOCHS
from trainables.data.table import Array, Table
from trainables.errors import listing
from trainables.names import GROUP_FLATTENING, HEALTHY, MASKING_COLLAPSE, TRIVIAL_SATURATION
from trainables.results.gaps import dp_gap, gap_noise, present_groups

FEWEST_GROUP_ROWS = 10  # the spread of fewer rows says nothing
_LEAST_SPREAD = 0.05  # a label with less than this after the warm-up has nothing to lose

EXPLANATIONS = {
    HEALTHY: "Healthy: no masking collapse, no trivial saturation, and no group flattened.",
    MASKING_COLLAPSE: "Masking collapse: the penalty wore down the model's confidence until almost no "
    "pseudo-label passed the gate, so the unlabelled rows stopped teaching it.",
    TRIVIAL_SATURATION: "Trivial saturation: the model gives nearly the same score to everyone. "
    "Its small score gap is not fairness.",
    GROUP_FLATTENING: "Group flattening: within some groups the model gives everyone nearly the same score, so it no "
    "longer tells their members apart. Its small score gap is not fairness.",
}


@dataclass(frozen=True)
class Diagnosis:
    masking_collapse: bool
    trivial_saturation: bool
    gate_never_opened: bool
    flattened: dict[str, float]  # each flattened group, with the share of its spread that is left

    @property
    def flags(self) -> dict[str, bool]:
        return {
            MASKING_COLLAPSE: self.masking_collapse,
            TRIVIAL_SATURATION: self.trivial_saturation,
            GROUP_FLATTENING: bool(self.flattened),
            "gate_never_opened": self.gate_never_opened,
        }

    @property
    def name(self) -> str:
        return next((name for name, raised in self.flags.items() if raised and name in EXPLANATIONS), HEALTHY)


def diagnose(history: list[dict[str, float]], config: RunConfig, shares: dict[str, Array]) -> Diagnosis:
    """`shares` comes from `group_spread_shares`."""
    warmup, settings = config.training.warmup_epochs, config.diagnosis
    before, after = history[:warmup][-BASELINE_EPOCHS:], history[warmup:][-BASELINE_EPOCHS:]

    def fell(signal: str, share: float) -> bool:
        return fmean(row[signal] for row in after) < share * fmean(row[signal] for row in before)

    saturated = fell("spread", settings.saturation_share)
    return Diagnosis(
        masking_collapse=fell("coverage", settings.collapse_share),
        trivial_saturation=saturated,
        gate_never_opened=not any(row["coverage"] for row in history),
        flattened={} if saturated else _flattened(shares, settings.flattening_share),
    )


def spread_shares(before: Array, after: Array) -> Array:
    """NaN where there was too little spread to begin with."""
    return np.where(before >= _LEAST_SPREAD, after / np.maximum(before, _LEAST_SPREAD), np.nan)


def group_spread_shares(before: Array, after: Array, codes: Array, table: Table) -> dict[str, Array]:
    """For each group and label, the share of the scores' spread that is left."""
    return {
        table.groups.names[group]: spread_shares(before[codes == group].std(0), after[codes == group].std(0))
        for group in present_groups(codes)
    }


def _flattened(shares: dict[str, Array], limit: float) -> dict[str, float]:
    """Scores that all shrank alike single no group out, so a group must also have half of another's share at most."""
    if not shares:
        return {}
    left = np.array(list(shares.values()))
    singled_out = (left < limit) & (left < np.nan_to_num(left).max(0) / 2)
    return {name: float(row[low].min()) for name, row, low in zip(shares, left, singled_out, strict=True) if low.any()}


def describe_flattened(flattened: dict[str, float]) -> str:
    named = listing((f"'{name}' ({share:.0%})" for name, share in sorted(flattened.items(), key=lambda x: x[1])), 12)
    return f"Flattened groups, with the share of their scores' spread that is left: {named}."


def less_equal(before: Array, after: Array, codes: Array, sizes: Array) -> str | None:
    """A warning if the gap on these decisions grew beyond noise. `sizes` are the groups' true sizes."""
    gaps = [dp_gap(decisions, codes, sizes) for decisions in (before, after)]
    if not gaps[1] > gaps[0] + gap_noise(before, codes) + gap_noise(after, codes):
        return None
    return (
        f"The penalty left decisions less equal than they were after the warm-up: on training rows their gap went from "
        f"{gaps[0]:.3f} to {gaps[1]:.3f}. To limit decisions themselves, use --max-dp."
    )
