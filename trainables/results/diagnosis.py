"""Did training fail silently? The end of training is compared with the end of the warm-up."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from trainables.config import RunConfig
from trainables.controllers.interface import BASELINE_EPOCHS
from trainables.data.table import Array, Table
from trainables.errors import listing
from trainables.limits.verdict import Inversion
from trainables.names import (
    CLOSED_COVERAGE,
    FAILURES,
    GATE_CLOSED,
    GROUP_FLATTENING,
    HEALTHY,
    INVERSION,
    MASKING_COLLAPSE,
    NEVER_LEARNT,
    TRIVIAL_SATURATION,
)
from trainables.results.gaps import dp_gap, gap_noise, present_groups

FEWEST_GROUP_ROWS = 10  # the spread of fewer rows says nothing
_LEAST_SPREAD = 0.05  # a label with less than this after the warm-up has nothing to lose

EXPLANATIONS = {
    MASKING_COLLAPSE: "Masking collapse: the penalty wore down the model's confidence until almost no "
    "pseudo-label passed the gate, so the unlabelled rows stopped teaching it.",
    TRIVIAL_SATURATION: "Trivial saturation: the model gives nearly the same score to everyone. "
    "Its small score gap is not fairness.",
    GROUP_FLATTENING: "Group flattening: within some groups the model gives everyone nearly the same score, so it no "
    "longer tells their members apart. Its small score gap is not fairness.",
    NEVER_LEARNT: "Nothing was learnt: the scores are all but constant, or no better than chance, so their small gaps "
    "are not fairness. The model needs more labels, other columns, or a weaker push toward equal rates.",
    INVERSION: "Inversion: the model evens the groups out by refusing people whom the unconstrained scores rank best. "
    "Do not use it. Loosen the limit, or add columns that tell people apart.",
}
_WHY_NO_LIMIT_COUNTS = {
    TRIVIAL_SATURATION: "the model gives nearly the same score to everyone",
    GROUP_FLATTENING: "the model no longer tells the members of some groups apart",
    NEVER_LEARNT: "the model has learnt nothing",
    INVERSION: "the model refuses people whom the unconstrained scores rank best",
}


@dataclass(frozen=True)
class Gate:
    """The share of pseudo-labels that passed it."""

    after_warmup: float
    at_the_end: float
    ever_opened: bool

    @property
    def was_closed(self) -> bool:
        return self.after_warmup < CLOSED_COVERAGE


@dataclass(frozen=True)
class Diagnosis:
    gate: Gate
    masking_collapse: bool
    trivial_saturation: bool
    flattened: dict[str, float]  # each flattened group, with the share of its spread that is left
    unlearnt_because: str | None
    inversions: tuple[Inversion, ...] = ()

    @property
    def flags(self) -> dict[str, bool]:
        return {
            MASKING_COLLAPSE: self.masking_collapse,
            TRIVIAL_SATURATION: self.trivial_saturation,
            GROUP_FLATTENING: bool(self.flattened),
            NEVER_LEARNT: bool(self.unlearnt_because),
            INVERSION: bool(self.inversions),
            GATE_CLOSED: self.gate.was_closed,
            "gate_never_opened": not self.gate.ever_opened,
        }

    @property
    def name(self) -> str:
        return next((name for name in FAILURES if self.flags[name]), HEALTHY)

    @property
    def why_no_limit_counts(self) -> str | None:
        return next((why for name, why in _WHY_NO_LIMIT_COUNTS.items() if self.flags[name]), None)


def diagnose(
    history: list[dict[str, float]], config: RunConfig, shares: dict[str, Array], unlearnt_because: str | None = None
) -> Diagnosis:
    """`shares` comes from `group_spread_shares`. A saturated model is not also called flattened or unlearnt."""
    warmup, settings = config.training.warmup_epochs, config.diagnosis

    def before_and_after(signal: str) -> tuple[float, float]:
        values = [epoch[signal] for epoch in history]
        return fmean(values[:warmup][-BASELINE_EPOCHS:]), fmean(values[warmup:][-BASELINE_EPOCHS:])

    gate = Gate(*before_and_after("coverage"), ever_opened=any(epoch["coverage"] for epoch in history))
    warm_spread, last_spread = before_and_after("spread")
    saturated = last_spread < settings.saturation_share * warm_spread
    return Diagnosis(
        gate=gate,
        masking_collapse=not gate.was_closed and gate.at_the_end < settings.collapse_share * gate.after_warmup,
        trivial_saturation=saturated,
        flattened={} if saturated else _flattened(shares, settings.flattening_share),
        unlearnt_because=None if saturated else unlearnt_because,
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


def describe_inversions(inversions: Sequence[Inversion]) -> str:
    worst = inversions[0]
    text = (
        f"In the group '{worst.group}', {worst.top:.0%} of the best tenth are selected on '{worst.label}', against "
        f"{worst.lower:.0%} of tenth {worst.lower_tenth} from the bottom."
    )
    others = [group for group in dict.fromkeys(each.group for each in inversions) if group != worst.group]
    return f"{text} The best are refused in {listing(map(repr, others), 12)} too." if others else text


def describe_closed_gate(gate: Gate) -> str:
    closed = f"The confidence gate was closed by the end of the warm-up (coverage {gate.after_warmup:.3f})"
    if gate.at_the_end >= CLOSED_COVERAGE:
        return f"{closed}, so there was nothing to collapse. Until it opened, the run was in effect supervised."
    return f"{closed}, so there was nothing to collapse: the run was in effect supervised."


def less_equal(before: Array, after: Array, codes: Array, sizes: Array) -> str | None:
    """A warning if the gap on these decisions grew beyond noise. `sizes` are the groups' true sizes."""
    gaps = [dp_gap(decisions, codes, sizes) for decisions in (before, after)]
    if not gaps[1] > gaps[0] + gap_noise(before, codes) + gap_noise(after, codes):
        return None
    return (
        f"The penalty left decisions less equal than they were after the warm-up: on training rows their gap went from "
        f"{gaps[0]:.3f} to {gaps[1]:.3f}. To limit decisions themselves, use --max-dp."
    )
