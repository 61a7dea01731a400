"""An audit of anyone's decisions. The command and the Python function are two doors to `_audit`."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from analysis.audit import notices
from analysis.audit.comparing import (
    Comparison,
    compare,
    compare_within,
    count_comparisons,
    require_two_groups,
    standard_tables,
    why_void,
)
from analysis.audit.counting import Counted
from analysis.audit.model import open_models
from analysis.audit.monitoring import Monitored, monitor
from analysis.audit.pages.wording import score_text
from analysis.audit.question import Columns, Question, find_columns
from analysis.audit.record import AUDIT_FORMAT
from analysis.audit.result import Audit
from analysis.audit.rows import AuditRows, file_source, frame_source
from analysis.audit.score_report import report_scores
from analysis.audit.spool import Spool
from analysis.audit.stream import Stream
from trainables.data.group_options import as_flag_texts
from trainables.errors import InputError, listing, python_door, warn
from trainables.files.options import FileOptions
from trainables.files.text import cell_text
from trainables.limits.kinds import choose_limit

if TYPE_CHECKING:
    from trainables.model.trained import Model
    from trainables.results import current

Pairs = str | Sequence[str] | Mapping[str, Any]


def audit(
    frame: Any,
    *,
    decision: Pairs | None = None,
    score: str | None = None,
    threshold: float | None = None,
    lower_is_better: bool = False,
    model: "str | Path | Model | Sequence[str | Path | Model] | None" = None,
    current: Pairs | None = None,
    current_threshold: float | None = None,
    current_lower_is_better: bool = False,
    label: Pairs | None = None,
    sensitive: str | Sequence[str] = (),
    separately: bool = False,
    bands: Pairs = (),
    group_chances: Pairs = (),
    reference: Pairs = (),
    within: str | None = None,
    missing: Pairs = (),
    unlabelled: Any = (),
    categorical: str | Sequence[str] = (),
    count: str | None = None,
    weight: str | None = None,
    unit: str | None = None,
    standard: str | None = None,
    max_dp: float | None = None,
    min_ratio: float | None = None,
    max_eo: float | None = None,
    max_fpr: float | None = None,
    select: float | None = None,
) -> Audit:
    """Compare groups' rates in anyone's decisions, as `opda audit` does for a file.

    Parameters
    ----------
    frame
        A pandas, Polars or Arrow table, a dict of columns, or a list of records.
    decision
        The column of decisions, as `"hired"` or with its positive value as `"status=offer"`. Several values add
        up, as `["status=hired", "status=declined"]` or `{"status": ["hired", "declined"]}`.
    score
        Or a column of scores. It needs `threshold` or `standard`.
    threshold
        Scores of this and better are selected.
    lower_is_better
        For a risk score: those of `threshold` and below are selected.
    model
        Or an exported model or its folder. It brings its groups, limit, labels, missing values, weights and units.
        Of a list of two, the first is the model in use, and the second is audited beside it.
    current
        The column with the scores or decisions of the model in use, to compare with. Name a yes as for `decision`.
    current_threshold, current_lower_is_better
        For its scores: their cut-off, by default the quota, and their direction.
    label
        The column of true outcomes, named as `decision` is. It may be partly blank.
    sensitive
        The columns that make the groups. Several add their intersections.
    separately
        Judge the limit within each sensitive column by itself, and not over their intersections.
    bands
        Groups made of a number, as `{"age": [25, 62]}` or `"age=25,62"`.
    group_chances
        Groups known only as probabilities, as `{"race": ["p_white", "p_black", "p_other"]}`. A sensitive column of
        that name holds the true group of some rows.
    reference
        The group to compare with, as `{"sex": "male"}` or `"sex=male"`. By default it is the most selected group
        that is not small.
    within
        A column of jobs, offices or products. Each is audited, and they are pooled by Mantel and Haenszel's method.
    missing
        Values that mean "nothing here", as `{"race": ["Unknown", "Declined"]}` or `["race=Unknown"]`.
    unlabelled
        Further values of `label` that mean: no outcome.
    categorical
        Sensitive columns whose many numbers are codes of groups. Beside `count`, also columns that hold no total.
    count
        A column that says how many people each row stands for.
    weight
        A column of survey or sampling weights. `""` leaves a model's out.
    unit
        A column that identifies a person, whose rows are then one piece of evidence. `""` leaves a model's out.
    standard
        `"nyc-144"` adds the tables of New York City's Local Law 144.
    max_dp, min_ratio, max_eo, max_fpr
        A limit to judge: the largest gap between selection rates, their least ratio, or the largest gap between
        true- or false-positive rates. Only the last two go together.
    select
        A quota to judge: the largest share that may be selected.

    Returns
    -------
    Audit
        It also reads as the mapping that `opda audit --json` prints. Its warnings are raised as `UserWarning` too.

    Examples
    --------
    >>> from opda_cli import audit
    >>> table = {"sex": ["F", "F", "M", "M"], "hired": [1, 0, 1, 0], "people": [30, 70, 50, 50]}
    >>> found = audit(table, decision="hired", sensitive="sex", count="people")
    >>> found.to_frame()[["name", "selection_rate", "impact_ratio", "p_value", "shortfall"]].round(3)
      name  selection_rate  impact_ratio  p_value  shortfall
    0    F             0.3           0.6    0.006       20.0
    1    M             0.5           1.0      NaN        NaN
    """
    with python_door():
        models = model if isinstance(model, list | tuple) else [model]
        question = Question(
            decision=_yes_values("--decision", decision),
            score=_name("--score", score),
            threshold=threshold,
            lower_is_better=lower_is_better,
            **open_models([each for each in models if each is not None]),
            current=_one_column(_yes_values("--current", current)),
            current_threshold=current_threshold,
            current_lower_is_better=current_lower_is_better,
            label=_yes_values("--label", label),
            sensitive=_names("--sensitive", sensitive),
            separately=separately,
            bands=as_flag_texts(bands),
            group_chances=as_flag_texts(group_chances),
            reference=_pairs(reference),
            within=_name("--within", within),
            missing=_pairs(missing),
            unlabelled=[cell_text(value) for value in _several(unlabelled)],
            categorical=_names("--categorical", categorical),
            count=_name("--count", count),
            weight=_name("--weight", weight),
            unit=_name("--unit", unit),
            standard=standard,
            limit=choose_limit(max_dp=max_dp, min_ratio=min_ratio, max_eo=max_eo, max_fpr=max_fpr, select=select),
        )
        found = _audit(frame_source(frame), question)
    for text in found.warnings:
        warn(text)
    return found


def audit_file(path: Path, question: Question, options: FileOptions, on_progress: Callable[[int], None]) -> Audit:
    # Any column of a table of counts may hold totals.
    return _audit(file_source(path, question.wanted, options, on_progress, narrow=not question.count), question)


def _audit(source: AuditRows, question: Question) -> Audit:
    columns = find_columns(question, source.columns)
    with closing(Spool()) as spool, closing(Stream(question, columns, source, spool)) as stream:
        stream.read(source.chunks)
        labels = stream.counted()
        whole = compare(labels, columns)
        require_two_groups(whole, columns)
        current, on_current = _beside_current(question, columns, labels[0], stream)
        scores = report_scores(question, spool, whole.of_first_label()) if spool.people else None
        standard = standard_tables(question, whole, spool) if question.standard else None
        decisions = _what_a_yes_is(question, columns, spool)
        on_threshold = notices.threshold_warnings(question, columns, stream.threshold, spool)
        void = why_void(whole, recorded=bool(question.decision))
        within = compare_within(whole, columns.within, question, void) if columns.within else None
        monitored = Monitored()
        if question.model:
            monitored, within = monitor(question.model, stream.drift, whole, within, spool)
    first = labels[0]
    chances = whole.chance_reports()
    rates = whole.rates(whole.possible_comparisons)
    return Audit(
        format=AUDIT_FORMAT,
        source=source.name,
        decisions=decisions,
        model=question.audited_model,
        champion=question.audited_champion,
        sensitive=columns.sensitive,
        separately=columns.options.separately or None,
        weight=columns.weight,
        unit=columns.unit,
        units=first.units.people if first.units else None,
        rows=int(first.people.sum()) + first.undecided,
        rows_without_decision=first.undecided,
        rows_without_group=sum(tally.rows for tally in whole.finest[0].tallies if tally.group is None),
        groups=tuple(each for each in rates if each.name is not None),
        without_group=tuple(each for each in rates if each.name is None),
        group_chances=chances,
        comparisons=count_comparisons(rates),
        possible_comparisons=whole.possible_comparisons,
        error_rates_unknown=void,
        limit=whole.verdict(question.limit, void),
        limit_by_column=whole.verdicts_by_column(question.limit, void),
        current=current,
        within=within,
        scores=scores,
        standard=standard,
        drift=monitored.drift,
        score_distribution=monitored.score_distribution,
        outcomes=monitored.outcomes,
        warnings=(
            *on_threshold,
            *on_current,
            *notices.void_warnings(void),
            *notices.chance_warnings(chances),
            *notices.alarm_warnings(question, monitored.outcomes),
            *_warnings(question, columns, source, stream, whole),
        ),
    )


def _beside_current(
    question: Question, columns: Columns, counted: Counted, stream: Stream
) -> "tuple[current.Comparison | None, list[str]]":
    """And warnings."""
    if stream.rival is None:
        return None, []
    from analysis.audit.swap_set import beside_current  # most audits start sooner without it

    rival = stream.rival.understood(counted.tape)
    found = beside_current(question, columns, counted, rival)
    warnings = rival.warnings
    if question.champion:  # what both models notice in the rows is said once
        said = stream.warnings(counted)
        warnings = [f"Of the first model: {text}" for text in warnings if text not in said]
    return found, [*warnings, *notices.current_warnings(question, found)]


def _what_a_yes_is(question: Question, columns: Columns, spool: Spool) -> str:
    subject = columns.subjects[0]
    if question.model:
        return f"the model's decisions on {listing(repr(each.name) for each in columns.subjects)}"
    if question.threshold is not None:
        return f"'{subject.name}' of {question.threshold:.15g} or {'less' if question.lower_is_better else 'more'}"
    if question.score is not None:
        median = score_text(question.direction * spool.median)
        return f"'{subject.name}' {'below' if question.lower_is_better else 'above'} its median of {median}"
    if subject.positives:
        return f"'{subject.name}' equal to " + " or ".join(f"'{value}'" for value in subject.positives)
    return f"'{subject.name}' equal to 1, yes or true"


def _warnings(question: Question, columns: Columns, source: AuditRows, stream: Stream, whole: Comparison) -> list[str]:
    first = whole.groupings[0].counted
    warnings = list(question.model.cautions) if question.model else []
    warnings += source.left_out
    warnings += stream.warnings(first)
    if first.undecided:
        warnings.append(f"{first.undecided:,} rows have no decision, and are left out.")
    warnings += notices.model_warnings(question, columns)
    warnings += notices.count_warnings(question, columns, source, stream.rows, whole.finest[0])
    warnings += notices.unknown_group_warnings(first)
    for _, breakdown in whole.of_first_label():
        warnings += notices.reference_warnings(breakdown)
    warnings += notices.direction_warnings(question, columns, whole.breakdowns[0])
    warnings += notices.standard_warnings(question, columns)
    warnings += notices.idle_option_warnings(question, columns, stream.blanked, stream.totals.overruled)
    return warnings


def _several(given: Any) -> list[Any]:
    if given is None:
        return []
    return list(given) if pd.api.types.is_list_like(given) else [given]


def _name(flag: str, given: Any) -> str | None:
    if pd.api.types.is_list_like(given):
        raise InputError(
            f"{flag} takes the name of one column, not a {type(given).__name__}. Put the values in the table."
        )
    return None if given is None else str(given)


def _yes_values(flag: str, given: Any) -> list[str]:
    """A column's name, or `COL=VALUE` for each of its values that is a yes."""
    is_texts = isinstance(given, list | tuple) and all(isinstance(each, str) for each in given)
    if is_texts or isinstance(given, Mapping):
        return _pairs(given)
    return _several(_name(flag, given) or None)


def _one_column(texts: list[str]) -> str | None:
    """`COL=A` and `COL=B` as `COL=A|B`."""
    if len(texts) < 2:
        return texts[0] if texts else None
    names, _, values = zip(*(text.rpartition("=") for text in texts), strict=True)
    if len(set(names)) > 1 or not names[0]:
        raise InputError("--current takes one column. Name the model in use.")
    return f"{names[0]}={'|'.join(values)}"


def _names(flag: str, given: Any) -> list[str]:
    if isinstance(given, pd.Series | pd.DataFrame):
        raise InputError(f"{flag} takes names of columns, not their values. Put the values in the table.")
    return [str(name) for name in _several(given)]


def _pairs(given: Pairs) -> list[str]:
    """As the flags take them: `COL=VALUE`."""
    if not isinstance(given, Mapping):
        return [str(text) for text in _several(given)]
    return [f"{column}={cell_text(value)}" for column, values in given.items() for value in _several(values)]
