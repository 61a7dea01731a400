"""The one judge, for a trained model and for an audit: from the groups' rates to a verdict and its interval."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trainables.counts.intervals import Interval
from trainables.data.groups import name_apart
from trainables.data.table import Array
from trainables.limits import confidence
from trainables.limits.confidence import ALLOWED_RISK
from trainables.limits.groups import Attribute, Pairs, attribute_of_groups
from trainables.limits.kinds import KINDS, QUOTA, Bound, Limit
from trainables.limits.rates import Rates, measured
from trainables.limits.verdict import (
    MET,
    MISSED,
    TRIVIAL,
    UNDETERMINED,
    AttributeGap,
    EstimatedGap,
    Evidence,
    GroupEvidence,
)

_FEWEST_TO_EXTRAPOLATE = 30  # with fewer, a group's further rows are taken to count like a plain sample's


@dataclass(frozen=True, eq=False)
class Measurement:
    """One kind of rate, in each group and on each label."""

    rates: dict[str, Rates]  # by label
    groups: tuple[str, ...]
    pairs: Pairs
    rows: int
    group_rows: Array
    counted: str  # what `counts` are of
    counts: Array  # labels × groups
    share_of_table: float = 1.0  # of the table's rows or labels, the share that is evidence
    attributes: tuple[Attribute, ...] = ()  # none where all groups are compared, and known for sure

    @classmethod
    def joined(cls, parts: Sequence["Measurement"]) -> "Measurement":
        """Several attributes of the same rows, each by itself."""
        if len(parts) == 1:
            return parts[0]
        attributes = tuple(attribute for each in parts for attribute in each.attributes)
        return cls(
            rates={label: Rates.joined([each.rates[label] for each in parts]) for label in parts[0].rates},
            groups=tuple(name_apart(each.attributes[0].name, group) for each in parts for group in each.groups),
            pairs=Pairs.of_attributes(attributes),
            rows=max(each.rows for each in parts),
            group_rows=np.concatenate([each.group_rows for each in parts]),
            counted=parts[0].counted,
            counts=np.hstack([each.counts for each in parts]),
            attributes=attributes,
        )

    @property
    def labels(self) -> list[Rates]:
        return list(self.rates.values())

    def rows_among(self, kept: Array) -> int:
        """A row is in a group of each attribute, so of several attributes the fullest one counts."""
        if kept.all():
            return self.rows
        places = attribute_of_groups(self.attributes) if self.attributes else np.zeros(len(kept), int)
        return round(np.bincount(places, self.group_rows * kept).max())


@dataclass(frozen=True)
class Judge:
    """A verdict is read from its interval, so the two always agree, unless one of these reasons overrules it."""

    limit: Limit
    trivial_because: str | None = None  # then nothing counts as met
    error_rates_unknown: str | None = None  # why no bound on an error rate can be confirmed
    verdicts: int = 1  # how many such verdicts are given side by side

    @property
    def allowed_risk(self) -> float:
        """For each bound between groups."""
        return ALLOWED_RISK / max(len(self.limit.bounds), 1)

    def on_bound(self, measurement: Measurement, bound: Bound) -> Evidence:
        """What the measurement says, and what it lacks if it cannot tell."""
        evidence = self.among(measurement, bound, np.ones(len(measurement.groups), bool))
        evidence = replace(evidence, attributes=self._attribute_gaps(measurement, bound) or None)
        if evidence.verdict == MET:
            return evidence
        large_enough = confidence.confirmable_groups(measurement.labels, measurement.pairs, bound, self.allowed_risk)
        if large_enough.all() or evidence.withheld_because:
            return evidence
        counts = measurement.counts.min(axis=0)
        too_small = {measurement.groups[group]: round(counts[group]) for group in np.flatnonzero(~large_enough)}
        evidence = replace(evidence, too_small=too_small)
        if not large_enough.any():
            return evidence

        # Small groups must not hide a limit that the large ones miss.
        of_large = self.among(measurement, bound, large_enough)
        worse = min if bound.kind.is_ratio else max
        ends = zip(evidence.ends(bound.kind), of_large.ends(bound.kind), strict=True)
        low, high = (worse(each) for each in ends)
        return replace(evidence, **self._read(bound, (low, high)), judged_groups=of_large)  # type: ignore[arg-type]

    def among(self, measurement: Measurement, bound: Bound, kept: Array) -> Evidence:
        """The verdict on the groups of this mask alone."""
        labels, pairs = measurement.labels, measurement.pairs.among(kept)
        interval = confidence.interval(labels, pairs, bound.kind, self.allowed_risk, self.verdicts)
        return Evidence(
            **self._read(bound, interval),  # type: ignore[arg-type]
            rows=measurement.rows_among(kept),
            gap=measured(labels, pairs, bound.kind),
            counted=measurement.counted,
            groups=_group_evidence(measurement, kept),
        )

    def on_quota(self, shares: Rates, quota: float, rows: int) -> Evidence:
        """`shares` holds each label's share selected."""
        verdict = self._read(Bound(KINDS[QUOTA], quota), confidence.quota_interval(shares, self.verdicts))
        return Evidence(**verdict, rows=rows, gap=float(shares.values.max()), counted="rows")  # type: ignore[arg-type]

    def more_needed(self, measurement: Measurement, bound: Bound) -> dict[str, int]:
        """For each group, about how many more the table needs. Half the allowed risk leaves room to find a rule."""
        wanted = confidence.needed_trials(measurement.labels, measurement.pairs, bound, self.allowed_risk / 2)
        lacking = np.zeros(len(measurement.groups))
        for rates, counts in zip(measurement.labels, measurement.counts, strict=True):
            known = (rates.trials > 0) & (counts >= _FEWEST_TO_EXTRAPOLATE)
            count_per_trial = np.where(known, counts / rates.trials.clip(1e-9), 1)
            lacking = np.maximum(lacking, wanted * count_per_trial - counts)
        in_table = lacking / measurement.share_of_table
        return {name: _round_up(more) for name, more in zip(measurement.groups, in_table, strict=True) if more >= 1}

    def _attribute_gaps(self, measurement: Measurement, bound: Bound) -> tuple[AttributeGap, ...]:
        verdicts = self.verdicts * len(measurement.attributes)

        def gap(labels: Sequence[Rates], pairs: Pairs) -> EstimatedGap:
            interval = confidence.interval(labels, pairs, bound.kind, self.allowed_risk, verdicts)
            return EstimatedGap(measured(labels, pairs, bound.kind), interval)

        found = []
        for place, attribute in enumerate(measurement.attributes):
            pairs = measurement.pairs.among(attribute_of_groups(measurement.attributes) == place)
            of_all = gap(measurement.labels, pairs)
            estimates = {
                name: gap([rates.estimate(name) for rates in measurement.labels], pairs) for name in attribute.estimates
            }
            found.append(AttributeGap(attribute.name, of_all.gap, of_all.interval, **estimates))
        return tuple(found)

    def _read(self, bound: Bound, interval: Interval) -> dict[str, object]:
        """The fields of an `Evidence` that follow from its interval."""
        best_end, worst_end = sorted(interval, key=bound.excess)
        withheld_because = None
        if bound.excess(best_end) > 0:
            verdict = MISSED
        elif self.trivial_because:
            verdict = TRIVIAL
        elif bound.kind.needs_labels and self.error_rates_unknown:
            verdict, withheld_because = UNDETERMINED, self.error_rates_unknown
        else:
            verdict = MET if bound.excess(worst_end) <= 0 else UNDETERMINED
        return {"verdict": verdict, "interval": interval, "bound": worst_end, "withheld_because": withheld_because}


def _group_evidence(measurement: Measurement, kept: Array) -> tuple[GroupEvidence, ...]:
    found = []
    for (label, rates), counts in zip(measurement.rates.items(), measurement.counts, strict=True):
        errors = np.sqrt(rates.variances)
        for group in np.flatnonzero(kept):
            found.append(
                GroupEvidence(
                    name=measurement.groups[group],
                    label=label,
                    rate=float(rates.values[group]),
                    standard_error=float(errors[group]) if np.isfinite(errors[group]) else None,
                    count=round(counts[group]),
                )
            )
    return tuple(found)


def _round_up(count: float) -> int:
    """To two significant digits."""
    unit = 10 ** max(int(math.log10(count)) - 1, 0)
    return int(math.ceil(count / unit) * unit)
