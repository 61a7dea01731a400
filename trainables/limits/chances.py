"""The judge's door for counted rows whose groups are known by their chances, and both estimates as a record."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from trainables.counts.chances import PEOPLE, SQUARED_WEIGHT, WEIGHT, ChanceCells, unmixing
from trainables.counts.intervals import Interval, around
from trainables.data.chances import ChanceColumns
from trainables.data.group_options import Source
from trainables.data.table import Array
from trainables.limits.chance_check import check_calibration, contradicts_assumption
from trainables.limits.chance_record import ChanceCheck, ChanceReport, EstimatedRate, GroupByChances
from trainables.limits.groups import Attribute, Pairs
from trainables.limits.judge import Measurement
from trainables.limits.kinds import EVERYONE, Kind, Whom
from trainables.limits.rates import KNOWN, REGRESSION, WEIGHTED, Rates
from trainables.limits.sentences import ASSUMPTION


@dataclass(frozen=True, eq=False)
class CountedChances:
    """One attribute with chances. Pass it among the `attributes` of `judge_limit`, and show its `report`."""

    source: Source
    labels: Mapping[str, ChanceCells]
    crossed: tuple[str, ...] = ()  # the names of the groups that the source's sure columns make, if it has any

    @property
    def name(self) -> str:
        return self.source.name

    def measure(self, kind: Kind) -> Measurement:
        """A group in which nobody is expected is none."""
        people = self._people(EVERYONE)[0]
        present = people > 0
        estimates = self.estimates(kind.whom)
        groups = tuple(np.array(self._groups, object)[present])
        return Measurement(
            rates={label: self._rates(cells, kind.whom, estimates, present) for label, cells in self.labels.items()},
            groups=groups,
            pairs=Pairs.of_all(len(groups)),
            rows=round(people.sum()),
            group_rows=people[present],
            counted=kind.whom.words,
            counts=self._people(kind.whom)[:, present],
            attributes=(Attribute(self.name, len(groups), estimates),),
        )

    def estimates(self, whom: Whom) -> tuple[str, ...]:
        """Those that a verdict needs. Where the rows of known group contradict the assumption, they are a third."""
        is_needed = self._estimated_rows > 0 and self._contradicted(whom)
        return (WEIGHTED, REGRESSION, KNOWN) if is_needed else (WEIGHTED, REGRESSION)

    def without_group(self) -> tuple[int, float]:
        cells = self._first
        counted = cells.sums[:, :, :-1, -1].sum(axis=2)
        counted = np.where(cells.known[:, None] >= 0, cells.sums[:, :, -1, -1], counted) * (cells.crossed[:, None] >= 0)
        left = (cells.sums[:, :, -1, -1] - counted) * (cells.decisions[:, None] >= 0)
        selected = left[cells.decisions == 1, WEIGHT].sum() / max(left[:, WEIGHT].sum(), 1e-300)
        return round(left[:, PEOPLE].sum()), float(np.clip(selected, 0, 1))

    def report(self) -> ChanceReport:
        """Each group's selection rate by both estimates, and what the rows of known group say. It needs no limit."""
        people = self._people(EVERYONE)[0]
        present = people > 0
        groups = []
        for label, cells in self.labels.items():
            rates = self._rates(cells, EVERYONE, (WEIGHTED,), present)
            weighted, regression = (_estimated_rates(rates.estimate(name)) for name in (WEIGHTED, REGRESSION))
            for place, group in enumerate(np.flatnonzero(present)):
                rows = round(float(people[group]), 1)
                groups.append(GroupByChances(self._groups[group], label, rows, weighted[place], regression[place]))
        return ChanceReport(
            name=self.name,
            columns=self._chances.columns,
            estimated_rows=self._estimated_rows,
            known_rows=round(people.sum()) - self._estimated_rows,
            groups=tuple(groups),
            assumption=ASSUMPTION,
            check=self._check(),
        )

    @property
    def _chances(self) -> ChanceColumns:
        assert self.source.chances
        return self.source.chances

    @property
    def _first(self) -> ChanceCells:
        return next(iter(self.labels.values()))

    @property
    def _groups(self) -> tuple[str, ...]:
        return self._chances.within(self.crossed)

    @property
    def _estimated_rows(self) -> int:
        return round(self._sums(self._first, EVERYONE)[:, -1, :, PEOPLE, :-1, -1].sum())

    def _sums(self, cells: ChanceCells, whom: Whom) -> Array:
        return cells.added_up(len(self.crossed) or 1, whom.outcome)

    def _people(self, whom: Whom) -> Array:
        """Labels × groups: how many of those whom a rate counts each is expected to hold."""
        of_labels = [self._sums(cells, whom)[:, :, :, PEOPLE].sum(axis=2) for cells in self.labels.values()]
        return np.array([(sums[:, :-1, -1, -1] + sums[:, -1, :-1, -1]).ravel() for sums in of_labels])

    def _contradicted(self, whom: Whom) -> bool:
        of_labels = [(self._sums(cells, EVERYONE), self._sums(cells, whom)) for cells in self.labels.values()]
        return contradicts_assumption(of_labels)

    def _check(self) -> ChanceCheck | None:
        known = self._sums(self._first, EVERYONE)[:, :-1].sum(axis=(0, 2))
        rows = round(known[:, PEOPLE, :-1, -1].sum())
        if not rows:
            return None
        groups = check_calibration(known, self._chances.groups)
        return ChanceCheck(rows, all(each.calibrated for each in groups), not self._contradicted(EVERYONE), groups)

    def _rates(self, cells: ChanceCells, whom: Whom, estimates: tuple[str, ...], present: Array) -> Rates:
        """Error rates use the shares of all rows, as chances are not calibrated among those with one outcome."""
        sums = self._sums(cells, whom)
        everyone = self._sums(cells, EVERYONE).sum(axis=2)
        count = len(self._chances.groups)
        unmixed = [unmixing(each[WEIGHT, :-1, :-1], each[SQUARED_WEIGHT, :-1, :-1]) for each in everyone[:, -1]]
        sizes = everyone[:, :-1, WEIGHT, -1, -1] + everyone[:, -1, WEIGHT, :-1, -1]
        untold = np.array([each.untold for each in unmixed]) / sizes.clip(1e-300)
        matrices = {WEIGHTED: np.eye(count), KNOWN: np.zeros((count, count))}
        beside = {name: _rates(sums, [matrices[name]] * len(sums), present) for name in estimates if name in matrices}
        regression = _rates(sums, [each.matrix for each in unmixed], present).doubting(untold.ravel()[present])
        return replace(regression, beside=beside)


def _rates(sums: Array, matrices: list[Array], present: Array) -> Rates:
    """`matrices` turn chances into shares, for each crossed group. A row of known group counts for that group."""
    totals, squares = [], []
    for of_crossed, matrix in zip(sums, matrices, strict=True):
        known, estimated = of_crossed[:-1, :, :, -1, -1], of_crossed[-1]
        totals.append(known[:, :, WEIGHT].T + estimated[:, WEIGHT, :-1, -1] @ matrix.T)
        of_known = known[:, :, SQUARED_WEIGHT].T[:, None] * np.eye(len(matrix))
        squares.append(of_known + matrix @ estimated[:, SQUARED_WEIGHT, :-1, :-1] @ matrix.T)
    refused, selected = np.hstack(totals)[:, present]
    of_refused, of_selected = (block_diag(*each)[np.ix_(present, present)] for each in zip(*squares, strict=True))
    return Rates.of_shares(refused + selected, selected, of_refused + of_selected, of_selected)


def _estimated_rates(rates: Rates) -> list[EstimatedRate]:
    intervals: list[Interval] = list(map(around, rates.values.tolist(), np.sqrt(rates.variances).tolist()))
    return list(map(EstimatedRate, rates.values.tolist(), intervals))
