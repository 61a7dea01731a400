"""From counted cells to comparisons: of the whole table, of each stratum, and as a standard lays them out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from analysis.audit.attributes import count_chances, divided
from analysis.audit.counting import MOST_STRATA, Counted, Grouping
from analysis.audit.order import in_order
from analysis.audit.outcomes import why_error_rates_are_void
from analysis.audit.question import Columns, Question
from analysis.audit.spool import Spool
from analysis.audit.standards import CITATION, SCORING_RATE, Standard, standard_table
from analysis.audit.strata import Pooled, Stratum, Within, across_strata
from trainables.counts.breakdown import Breakdown, GroupFigures
from trainables.counts.chances import ChanceCells
from trainables.counts.measures import SELECTION_RATE
from trainables.counts.tallies import Tally
from trainables.data.chances import ChanceColumns
from trainables.data.group_options import Source
from trainables.data.settings import DataSettings
from trainables.data.table import Array, Groups
from trainables.errors import InputError, listing, unknown_name
from trainables.files.text import distinct, match_keys, value_key
from trainables.limits.chance_record import ChanceReport
from trainables.limits.chances import CountedChances
from trainables.limits.counted import CountedAttribute, CountedGroups, judge_limit
from trainables.limits.kinds import KINDS, Limit
from trainables.limits.verdict import LimitVerdict

_SMALL_GROUP_ROWS = DataSettings().small_group_rows
_EVERY_INTERSECTION_UP_TO = 3  # sensitive columns


@dataclass(frozen=True)
class Comparison:
    """Some rows, broken down for every label by each sure column, and last by all of them together."""

    groupings: Sequence[Grouping]
    breakdowns: Sequence[Breakdown]
    sources: Sequence[Source]  # of the attributes that a limit is judged in
    chances: Mapping[Source, CountedChances]  # each attribute of --group-chances alone, and as `sources` have it

    @property
    def attributes(self) -> list[CountedAttribute]:
        """As the judge takes them: none if the groups are simply the intersections. A blank column is left out."""
        if len(self.sources) == 1 and not self.chances:
            return []
        sure = [each for each in self.sources if not each.chances and self.by(each.columns)[0].groups]
        counted = [CountedGroups(each.name, _tallies(self.by(each.columns))) for each in sure]
        return [*counted, *(self.chances[each] for each in self.sources if each.chances)]

    @property
    def finest(self) -> list[Breakdown]:
        return self.by(self.breakdowns[-1].columns)

    @property
    def possible_comparisons(self) -> int:
        return sum(each.possible_comparisons for each in self.breakdowns)

    def by(self, columns: tuple[str, ...]) -> list[Breakdown]:
        return [each for each in self.breakdowns if each.columns == columns]

    def rates(self, comparisons: int) -> list[GroupFigures]:
        return [rates for each in self.breakdowns for rates in each.rates(comparisons)]

    def of_first_label(self) -> list[tuple[Grouping, Breakdown]]:
        pairs = zip(self.groupings, self.breakdowns, strict=True)
        return [(grouping, each) for grouping, each in pairs if grouping.counted is self.groupings[0].counted]

    def verdict(self, limit: Limit | None, void: str | None, verdicts: int = 1) -> LimitVerdict | None:
        """`void` says why error rates are, and `verdicts` how many stand beside it."""
        return _verdict(self.finest, self.attributes, limit, void, verdicts)

    def verdicts_by_column(self, limit: Limit | None, void: str | None) -> dict[str, LimitVerdict]:
        """Of each sure column and each attribute of chances, if they are several."""
        columns = self.finest[0].columns
        alone = [each for source, each in self.chances.items() if not source.columns]
        if len(columns) + len(alone) < 2:
            return {}
        verdicts = {name: _verdict(self.by((name,)), [], limit, void) for name in columns}
        verdicts |= {each.name: _verdict(self.finest, [each], limit, void, columns=()) for each in alone}
        return {name: verdict for name, verdict in verdicts.items() if verdict}

    def has_two_groups(self) -> bool:
        if self.attributes:
            return any(len(each.measure(KINDS["max-dp"]).pairs) for each in self.attributes)
        return len(self.finest[0].groups) > 1

    def chance_reports(self) -> tuple[ChanceReport, ...] | None:
        return tuple(each.report() for each in self.chances.values()) or None


def compare(labels: Sequence[Counted], columns: Columns) -> Comparison:
    options = columns.options
    groupings = [counted.grouping(view, options) for view in _views(columns.sensitive) for counted in labels]
    reference = {name: _reference_key(labels[0], name, value) for name, value in columns.reference.items()}
    breakdowns = [
        Breakdown(
            tallies=each.tallies(each.counted.sums, each.counted.squares),
            small_group_rows=_SMALL_GROUP_ROWS,
            columns=each.groups.columns,
            named=_fitting(each.groups, reference),
        )
        for each in groupings
    ]
    sources = options.sources(columns.sensitive)
    counts = {each: [count_chances(counted, each) for counted in labels] for each in options.chances}
    return Comparison(groupings, breakdowns, sources, _divided(sources, groupings[-len(labels) :], counts))


def require_two_groups(whole: Comparison, columns: Columns) -> None:
    if not whole.has_two_groups():
        names = listing(name for each in whole.sources for name in each.name.split(" & "))
        fix = " Check the edges of --bands: a percentage is read as a fraction." if columns.options.bands else ""
        raise InputError(
            f"Rows with a decision hold fewer than two groups of '{names}'. There is nothing to compare.{fix}"
        )
    with_people = [each.name for each in whole.attributes if each.measure(KINDS["max-dp"]).groups]
    if whole.attributes and (empty := [each.name for each in whole.sources if each.name not in with_people]):
        raise InputError(f"No row with a decision has a group of '{empty[0]}'. Leave it out, or fill it in.")


def why_void(whole: Comparison, recorded: bool) -> str | None:
    """Why the error rates of these rows mean nothing, if they do. `recorded` decisions came before the outcomes."""
    return why_error_rates_are_void(_tallies(whole.finest), recorded)


def count_comparisons(rates: Sequence[GroupFigures]) -> int:
    return sum(each.p_value is not None for each in rates)


def compare_within(whole: Comparison, column: str, question: Question, void: str | None) -> Within:
    first = whole.groupings[0].counted
    parts = _strata(whole, column, alone=True)
    # One person's rows in several strata are one piece of evidence when those are pooled.
    parts_to_pool = _strata(whole, column, alone=False) if first.units else parts
    possible = sum(part.possible_comparisons for part in parts.values())
    judged = {name: part for name, part in parts.items() if question.limit and part.has_two_groups()}
    verdicts = {
        name: part.verdict(question.limit, void or why_void(part, bool(question.decision)), len(judged))
        for name, part in judged.items()
    }
    strata = []
    for name, part in parts.items():
        rates = part.rates(possible)
        strata.append(
            Stratum(
                name=name,
                rows=sum(tally.rows for tally in part.breakdowns[0].tallies),
                groups=tuple(each for each in rates if each.name is not None),
                without_group=tuple(each for each in rates if each.name is None),
                limit=verdicts.get(name),
                group_chances=part.chance_reports(),
            )
        )
    pooled: list[Pooled] = []
    pooled_groups = sum(len(each.groups) - 1 for each in whole.breakdowns)
    for place, breakdown in enumerate(whole.breakdowns):
        in_strata = [part.breakdowns[place] for part in parts_to_pool.values()]
        pooled += across_strata(breakdown, in_strata, whole.possible_comparisons, pooled_groups)
    return Within(
        column=column,
        rows_without_stratum=int(first.people.sum()) - sum(stratum.rows for stratum in strata),
        comparisons=sum(count_comparisons(stratum.groups) for stratum in strata),
        possible_comparisons=possible,
        strata=tuple(strata),
        pooled=tuple(pooled),
    )


def standard_tables(question: Question, whole: Comparison, spool: Spool) -> Standard:
    """A score gets scoring rates. Decisions get selection rates, also those that a threshold makes of a score."""
    tables = []
    median = None
    if question.score is not None:
        median = question.direction * spool.median + 0.0
        sums = spool.sums_between(np.array([spool.just_above_median]), len(whole.groupings[0].places))
        for grouping, breakdown in whole.of_first_label():
            tables.append(standard_table(replace(breakdown, tallies=grouping.tallies(sums)), SCORING_RATE))
    if question.score is None or question.threshold is not None:
        tables += [standard_table(breakdown, SELECTION_RATE) for breakdown in whole.breakdowns]
    return Standard(
        name=str(question.standard), citation=CITATION, median=median, unknown=tables[-1].unknown, tables=tuple(tables)
    )


def _verdict(
    breakdowns: Sequence[Breakdown],
    attributes: Sequence[CountedAttribute],
    limit: Limit | None,
    void: str | None,
    verdicts: int = 1,
    columns: Sequence[str] | None = None,
) -> LimitVerdict | None:
    """`breakdowns` has one for each label. `columns` are by default theirs."""
    if limit is None:
        return None
    return judge_limit(
        _tallies(breakdowns),
        limit,
        _SMALL_GROUP_ROWS,
        verdicts=verdicts,
        error_rates_unknown=f"the error rates are void, as {void}" if void else None,
        columns=breakdowns[0].columns if columns is None else columns,
        attributes=attributes,
    )


def _divided(
    sources: Sequence[Source],
    finest: Sequence[Grouping],
    counts: Mapping[ChanceColumns, Sequence[ChanceCells]],
    kept: Sequence[Array] | None = None,
) -> dict[Source, CountedChances]:
    alone = [Source((), chances) for chances in counts]
    wanted = dict.fromkeys([*alone, *sources])
    return {source: divided(source, finest, counts[source.chances], kept) for source in wanted if source.chances}


def _tallies(breakdowns: Sequence[Breakdown]) -> list[Tally]:
    return [tally for each in breakdowns for tally in each.tallies]


def _views(sensitive: tuple[str, ...]) -> list[tuple[str, ...]]:
    """Each column alone, the intersections of some, and last that of all."""
    sizes = range(1, len(sensitive)) if len(sensitive) <= _EVERY_INTERSECTION_UP_TO else [1]
    partial = [view for size in sizes for view in combinations(sensitive, size)]
    return [*partial, sensitive]


def _reference_key(counted: Counted, column: str, value: str) -> str:
    _, keys, shown = distinct(counted.sensitive[column][counted.people > 0])
    (place,) = match_keys([value_key(value)], keys)
    if place < 0:
        raise unknown_name(f"group of '{column}' for --reference:", value, shown)
    return keys[place]


def _fitting(groups: Groups, reference: dict[str, str]) -> set[str] | None:
    """The groups that hold every named value. None if no value of their columns is named."""
    named = {place: reference[column] for place, column in enumerate(groups.columns) if column in reference}
    if not named:
        return None
    fitting = set()
    for name, keys in zip(groups.names, groups.keys, strict=True):
        if all(keys[place] == key for place, key in named.items()):
            fitting.add(name)
    return fitting


def _strata(whole: Comparison, column: str, alone: bool) -> dict[str, Comparison]:
    """The same breakdowns for each stratum in which someone has a decision. `alone`, a unit ends with its stratum."""
    codes = []
    squares = {}
    for grouping in whole.groupings:
        counted = grouping.counted
        of_cells, _, names = distinct(counted.strata)  # every label's cells hold the same strata
        codes.append(of_cells)
        if counted not in squares:
            squares[counted] = counted.units.squares(of_cells) if counted.units and alone else counted.squares
    decided: Array = codes[0][whole.groupings[0].counted.people > 0]
    occurring = np.unique(decided[decided >= 0]).tolist()
    if not 0 < len(occurring) <= MOST_STRATA:
        raise InputError(
            f"--within '{column}' has {len(occurring):,} values among the rows with a decision, and takes 1 to "
            f"{MOST_STRATA:,}. Name a column of jobs, offices or products."
        )
    labels = len(whole.finest)
    finest = list(zip(whole.groupings[-labels:], codes[-labels:], strict=True))
    counts = {
        source.chances: [count_chances(each.counted, source.chances, of_cells) for each, of_cells in finest]
        for source in whole.sources
        if source.chances and alone
    }
    strata = {}
    for code in [occurring[place] for place in in_order([names[code] for code in occurring])]:
        breakdowns = [
            replace(breakdown, tallies=each.tallies(each.counted.sums, squares[each.counted], of_cells == code))
            for each, breakdown, of_cells in zip(whole.groupings, whole.breakdowns, codes, strict=True)
        ]
        kept = [of_cells == code for _, of_cells in finest]
        chances = _divided(whole.sources, whole.groupings[-labels:], counts, kept) if counts else {}
        strata[names[code]] = Comparison(whole.groupings, breakdowns, whole.sources, chances)
    return strata
