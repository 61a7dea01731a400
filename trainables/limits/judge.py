"""A trained model's verdict: the pool is the evidence, and the test rows are a check that can take "met" away."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from trainables.data.table import Array
from trainables.limits import confidence
from trainables.limits.confidence import ALLOWED_RISK, Rates
from trainables.limits.kinds import Bound
from trainables.limits.verdict import (
    MET,
    MISSED,
    TRIVIAL,
    UNDETERMINED,
    Evidence,
    GroupEvidence,
    LimitVerdict,
)

_FEWEST_ROWS_TO_MISS = 4  # with fewer, a normal tail would let one person's decision make a limit "missed"


@dataclass(frozen=True, eq=False)
class Measurement:
    """One kind of rate on the evidence's rows."""

    rates: dict[str, Rates]  # by label
    groups: tuple[str, ...]
    rows: int
    group_rows: Array
    counted: str  # what `counts` are of
    counts: Array  # labels × groups
    share_of_table: float  # of the table's rows or labels, the share that is evidence

    def among(self, groups: Array) -> "Measurement":
        return replace(
            self,
            rates={label: rates.among(groups) for label, rates in self.rates.items()},
            groups=tuple(self.groups[group] for group in groups),
            rows=int(self.group_rows[groups].sum()),
            group_rows=self.group_rows[groups],
            counts=self.counts[:, groups],
        )


def weigh(measurement: Measurement, bound: Bound, allowed_risk: float, trivial: bool) -> Evidence:
    """What the measurement says of a bound between groups, and what it lacks if it cannot tell."""
    evidence = _weigh(measurement, bound, allowed_risk, trivial)
    labels = list(measurement.rates.values())
    large_enough = confidence.confirmable_groups(labels, bound, allowed_risk)
    if evidence.verdict == MET or len(large_enough) == len(measurement.groups):
        return evidence
    counts = measurement.counts.min(axis=0)
    too_small = {name: int(counts[group]) for group, name in enumerate(measurement.groups) if group not in large_enough}
    evidence = replace(evidence, too_small=too_small, more_needed=_more_needed(measurement, bound, allowed_risk))
    if len(large_enough) == 0:
        return evidence
    return replace(evidence, judged_groups=_weigh(measurement.among(large_enough), bound, allowed_risk, trivial))


def weigh_quota(shares: Sequence[Rates], quota: float, rows: int, trivial: bool) -> Evidence:
    """`shares` holds each label's share selected, as the rate of one group."""
    values = np.concatenate([share.values for share in shares])
    errors = np.sqrt(np.concatenate([share.variances for share in shares]))
    bound = float((values - ndtri(ALLOWED_RISK / len(shares)) * errors).max())
    beyond = (values + ndtri(ALLOWED_RISK / 2 / len(shares)) * errors).max() > quota
    verdict = _verdict(beyond=beyond, trivial=trivial, confirmed=bound <= quota)
    return Evidence(verdict=verdict, rows=rows, gap=float(values.max()), bound=min(bound, 1.0), counted="rows")


def withheld(evidence: Evidence, reason: str) -> Evidence:
    """Rows that cannot speak for everyone can show a limit to be missed, but never to be met."""
    if evidence.verdict in (MISSED, TRIVIAL):
        return evidence
    return replace(evidence, verdict=UNDETERMINED, withheld_because=reason, judged_groups=None, more_needed=None)


def on_evidence(counted: LimitVerdict, evidence: Evidence, trivial_because: str | None, tested: bool) -> LimitVerdict:
    """One part of a limit. `counted` holds the figures of the test rows, or without them of the training rows."""
    judged = replace(counted, verdict=evidence.verdict, evidence=evidence, trivial_because=None)
    if evidence.verdict == TRIVIAL:
        judged = replace(judged, trivial_because=trivial_because)
    if not tested:
        return judged
    judged = replace(judged, test_verdict=counted.verdict)
    if counted.verdict == MISSED:
        # Where the two disagree, the truth lies near the limit, and neither verdict is safe.
        return replace(judged, verdict=UNDETERMINED if evidence.verdict == MET else MISSED, trivial_because=None)
    if counted.verdict == TRIVIAL and evidence.verdict == MET:
        return replace(judged, verdict=TRIVIAL, trivial_because=counted.trivial_because)
    return judged


def _weigh(measurement: Measurement, bound: Bound, allowed_risk: float, trivial: bool) -> Evidence:
    labels = list(measurement.rates.values())
    confirmed = confidence.risk(labels, bound) <= allowed_risk
    return Evidence(
        verdict=_verdict(beyond=_is_beyond(measurement, bound), trivial=trivial, confirmed=confirmed),
        rows=measurement.rows,
        gap=confidence.measured(labels, bound.kind),
        bound=confidence.confidence_bound(labels, bound.kind, allowed_risk),
        counted=measurement.counted,
        groups=_group_rates(measurement),
    )


def _verdict(beyond: bool, trivial: bool, confirmed: bool) -> str:
    if beyond:
        return MISSED
    if trivial:
        return TRIVIAL
    return MET if confirmed else UNDETERMINED


def _is_beyond(measurement: Measurement, bound: Bound) -> bool:
    """Whether some pair's whole 95% interval is, widened after Bonferroni."""
    labels = list(measurement.among(np.flatnonzero(measurement.group_rows >= _FEWEST_ROWS_TO_MISS)).rates.values())
    groups = len(labels[0].values)
    ordered_pairs = max(len(labels) * groups * (groups - 1), 2)
    z = -ndtri(ALLOWED_RISK / ordered_pairs)
    return any(
        (confidence.pair_excesses(rates, bound) > z * confidence.pair_errors(rates, bound)).any() for rates in labels
    )


def _group_rates(measurement: Measurement) -> tuple[GroupEvidence, ...]:
    found = []
    for (label, rates), counts in zip(measurement.rates.items(), measurement.counts, strict=True):
        for group, name in enumerate(measurement.groups):
            error = math.sqrt(rates.variances[group])
            found.append(
                GroupEvidence(
                    name=name,
                    label=label,
                    rate=float(rates.values[group]),
                    standard_error=error if math.isfinite(error) else None,
                    count=int(counts[group]),
                )
            )
    return tuple(found)


def _more_needed(measurement: Measurement, bound: Bound, allowed_risk: float) -> dict[str, int]:
    """A variance falls as one over the count. Half the allowed risk leaves room for a rule to be found."""
    wanted_variance = confidence.needed_variance(list(measurement.rates.values()), bound, allowed_risk / 2)
    lacking = np.zeros(len(measurement.groups))
    for rates, counts in zip(measurement.rates.values(), measurement.counts, strict=True):
        # Of a group with next to no rows, we assume the variance of a plain sample at the overall rate.
        variance_of_one = np.full(len(counts), rates.overall * (1 - rates.overall))
        known = np.isfinite(rates.variances) & (counts >= 30)
        variance_of_one[known] = rates.variances[known] * counts[known]
        lacking = np.maximum(lacking, variance_of_one / wanted_variance - counts)
    in_table = lacking / measurement.share_of_table
    return {name: _round_up(more) for name, more in zip(measurement.groups, in_table, strict=True) if more >= 1}


def _round_up(count: float) -> int:
    """To two significant digits."""
    unit = 10 ** max(int(math.log10(count)) - 1, 0)
    return int(math.ceil(count / unit) * unit)
