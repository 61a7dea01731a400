"""What an audit notices about a table, where a plain reading of it would mislead."""

import math
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from analysis.audit.attributes import alone
from analysis.audit.counting import Counted
from analysis.audit.outcome_checks import Outcomes
from analysis.audit.question import OUTCOMES, Columns, Question
from analysis.audit.rows import AuditRows
from analysis.audit.spool import Spool
from trainables.counts.breakdown import Breakdown
from trainables.counts.intervals import Proportion
from trainables.counts.significance import standard_deviations
from trainables.counts.tallies import total_of
from trainables.data.missing import Marker, MissingValues
from trainables.data.rarity import FEWEST_PEOPLE, rounded
from trainables.data.weights import Flag, could_be_weights, weight_like_names
from trainables.errors import listing
from trainables.files.text import distinct, name_key
from trainables.files.values import plain_numbers
from trainables.limits.chance_record import ChanceReport
from trainables.results.current import ACCURACY, AUC, Comparison

_UNKNOWN_GROUP = re.compile(
    r"\b(unknown|undisclosed|unspecified|unreported|unstated|undeclared|unavailable|missing|refused?|declined?|"
    r"withheld|opt(ed)? out|no (answer|response|data|information)|(do not|don.?t) (know|wish|want)|"
    r"(prefers?|preferred|choose|chose|rather) not|did not (say|answer|disclose|(self )?identify)|"
    r"not (known|given|stated|specified|provided|disclosed|reported|recorded|collected|answered|available|"
    r"applicable|declared|(self )?identified))\b|^(unk|u|none|blank|\(blank\)|-[1-9]|-?99+)$"
)
_MOST_ROWS_OF_COUNTS = 100_000  # beyond this, only a column's name is reason to look at the other columns
_FULL_GRID = 0.6  # of all combinations; a table of counts may leave out those that nobody has
_CLEARLY = 3  # standard deviations
_MARKEDLY = 0.9  # of the other rate


def unknown_group_warnings(counted: Counted) -> list[str]:
    warnings = []
    for name, column in counted.sensitive.items():
        codes, keys, shown = distinct(column)
        for code, key in enumerate(keys):
            people = int(counted.people[codes == code].sum())
            if people and _UNKNOWN_GROUP.search(re.sub(r"(?<=\w)[-_]", " ", key)):
                warnings.append(
                    f"'{shown[code]}' in '{name}' ({people:,} people) is compared like any group. If it means that "
                    f"the group is unknown, add --missing '{name}={shown[code]}'."
                )
    return warnings


def reference_warnings(breakdown: Breakdown) -> list[str]:
    if not (breakdown.columns and breakdown.groups):
        return []
    reference = breakdown.reference()
    title = " & ".join(breakdown.columns)
    if reference is None:
        return [f"Nobody in '{title}' fits every --reference given, so those groups have no ratios."]
    if breakdown.is_small(reference):
        return [f"The reference of '{title}', '{reference.group}', is small, so the ratios to it say little."]
    return []


def direction_warnings(question: Question, columns: Columns, breakdown: Breakdown) -> list[str]:
    """A score that selects the wrong end, or an outcome that names the wrong side, turns every figure round."""
    outcome = columns.subjects[0].outcome
    if question.score is None or outcome is None:
        return []
    everyone = total_of(breakdown.tallies)
    if not (everyone.positive and everyone.negative):
        return []
    among_positives = Proportion(everyone.true_positive, everyone.positive)
    among_negatives = Proportion(everyone.false_positive, everyone.negative)
    is_beyond_chance = (standard_deviations(among_positives, among_negatives) or 0) < -_CLEARLY
    if not (is_beyond_chance and among_positives.value < _MARKEDLY * among_negatives.value):
        return []
    other_fix = "leave --lower-is-better out" if question.lower_is_better else "add --lower-is-better"
    return [
        f"People with a positive '{outcome.name}' are selected less often than the others. If that is the bad "
        f"outcome, name the good one, as in --label '{outcome.name}=0'. If the score runs the other way, {other_fix}."
    ]


def idle_option_warnings(
    question: Question, columns: Columns, blanked: Counter[Marker], overruled: set[str]
) -> list[str]:
    """On options that were given, and changed nothing. In the `overruled` columns, --categorical kept a total."""
    warnings = []
    read = set(map(name_key, question.wanted))
    markers = [marker for marker in columns.missing.markers if name_key(marker[0]) in read]
    warnings += MissingValues(tuple(markers)).unmet_warnings(blanked)
    if unread := [name for name in columns.missing.columns if name_key(name) not in read]:
        warnings.append(f"--missing has no effect on {listing(map(repr, unread))}, which this audit does not read.")
    if question.unlabelled and not any(subject.outcome for subject in columns.subjects):
        warnings.append(
            "--unlabelled has no effect, as it applies only to the outcomes of --label COL. For a value that means "
            "no decision, use --missing COL=VALUE."
        )
    grouping = set(map(name_key, filter(None, [*columns.sensitive, columns.within, *overruled])))
    if idle := [name for name in question.categorical if name_key(name) not in grouping]:
        warnings.append(f"--categorical has no effect on {listing(map(repr, idle))}, which is not a sensitive column.")
    return warnings


def standard_warnings(question: Question, columns: Columns) -> list[str]:
    if question.standard is None:
        return []
    warnings = []
    if len(columns.sensitive) != 2:
        warnings.append(
            "The New York rule asks for tables by sex, by race and ethnicity, and by both. Give --sensitive twice: "
            "a column of sex, and one that holds race and ethnicity together."
        )
    if columns.unit:
        warnings.append(f"The rule's tables count every row as an applicant, also where '{columns.unit}' repeats.")
    if columns.reference:
        warnings.append("The rule's tables divide by the highest rate. --reference applies only to the other tables.")
    return warnings


def threshold_warnings(question: Question, columns: Columns, threshold: float | None, spool: Spool) -> list[str]:
    """On a threshold beyond every score. The lowest and the highest are one person's each, and are not quoted."""
    if threshold is None:
        return []
    low, high = sorted(question.direction * spool.at_ranks(np.array([1, spool.people])))
    if low <= threshold <= high:
        return []
    side = "above" if threshold > high else "below"
    who = "everyone" if (threshold > high) == question.lower_is_better else "nobody"
    typical = rounded(question.direction * spool.median, 2) + 0.0
    text = (
        f"The threshold of {threshold:g} is {side} every score in '{columns.subjects[0].name}', so {who} is "
        f"selected. A typical score is {typical:g}."
    )
    if threshold > high and high <= 2 and 1 < threshold <= 100:
        text += f" A percentage is read as a fraction, so for {threshold:g}% use --threshold {threshold / 100:g}."
    elif 0 < threshold < 1 and low <= 100 * threshold <= high <= 100:
        text += f" If the scores are percentages, use --threshold {100 * threshold:g}."
    return [text]


def current_warnings(question: Question, current: Comparison) -> list[str]:
    """A model that is read the wrong way round, or cut on another scale, would lose any comparison."""
    if question.current is None:
        return []
    if current.selection_rate in (0, 1):
        who = "everyone" if current.selection_rate else "nobody"
        return [f"--current '{current.name}' selects {who}. Check its yes, or the scale of --current-threshold."]
    highest = [current.intervals[name][1] for name in (AUC, ACCURACY) if name in current.intervals]
    if min(highest, default=1) >= 0.5:
        return []
    fix = "leave --current-lower-is-better out" if question.current_lower_is_better else "add --current-lower-is-better"
    return [
        f"--current '{current.name}' does worse than chance, so it may point the wrong way. If it is a score, {fix}. "
        f"If it holds decisions, name their yes, as in --current '{current.name}=VALUE'. Or check the label's yes."
    ]


def alarm_warnings(question: Question, outcomes: Outcomes | None) -> list[str]:
    if OUTCOMES in question.fail_on and outcomes is None:
        return [f"Fewer than {FEWEST_PEOPLE} people have an outcome yet, so --fail-on outcomes had nothing to check."]
    return []


def chance_warnings(reports: Sequence[ChanceReport] | None) -> list[str]:
    return [text for report in alone(reports) for text in report.warnings()]


def void_warnings(why: str | None) -> list[str]:
    if why is None:
        return []
    return [
        f"The outcomes depend on the decision: {why}. That voids the true- and false-positive rates, and no limit on "
        "them can be confirmed. Precision and calibration describe only those whose outcome is real and known. "
        "Selection rates and their ratios stand."
    ]


def model_warnings(question: Question, columns: Columns) -> list[str]:
    """On what the model was trained with, and this audit lacks."""
    model = question.model
    if not (model and question.audited_model):
        return []
    warnings = []
    if not model.profile:
        warnings.append("This older model stores no summary of its training rows, so drift cannot be checked.")
    if model.calibration is None and columns.subjects[0].outcome:
        warnings.append("This older model gives no probabilities, so its outcomes cannot be checked against them.")
    if question.audited_model.weighted and question.weight is None and not (columns.weight or columns.count):
        which = f"the weights in '{model.weight_column}'" if model.weight_column else "weights that it does not name"
        fix = "The tables of --standard take none." if question.standard else "If this table has any, add --weight COL."
        warnings.append(f"The model was trained with {which}, but here every row counts alike. {fix}")
    if model.unit_column and question.unit is None and not columns.unit:
        warnings.append(
            f"In training, '{model.unit_column}' told which rows are one person's. Here each row counts as a person. "
            "If people have several rows, add --unit COL."
        )
    return warnings


def count_warnings(
    question: Question, columns: Columns, source: AuditRows, rows: int, breakdown: Breakdown
) -> list[str]:
    """On a column that seems to say how many people each row stands for."""
    if columns.count or columns.weight:
        return []
    read = set(map(name_key, question.wanted))
    unread = [name for name in source.columns if name_key(name) not in read]
    by_name = {name: flag for name, flag in weight_like_names(source.columns).items() if name in unread}
    # In a full table of counts, every group has the same rows with the same decisions.
    groups = breakdown.groups
    all_alike = len(groups) > 1 and len({(group.rows, group.selected) for group in groups}) == 1 and groups[0].selected
    if not unread or (rows > _MOST_ROWS_OF_COUNTS and not by_name and not all_alike):
        return []
    head = source.head()
    unread = [name for name in unread if name in head]
    by_shape = _beside_a_grid(head, unread)
    if all_alike and not by_shape and not by_name:
        by_shape = [name for name in unread if could_be_weights(head[name], "--count")][-1:]
    suspects: dict[str, Flag] = dict.fromkeys(by_shape, "--count")
    suspects |= by_name
    looks = {"--count": "a count of people", "--weight": "a survey weight"}
    return [
        f"'{name}' looks like {looks[flag]}, but each row was counted as one person. If it is, add {flag} '{name}'."
        for name, flag in suspects.items()
        if name in head and could_be_weights(head[name], flag) and not _numbers_the_rows(head[name])
    ]


def _beside_a_grid(head: pd.DataFrame, candidates: list[str]) -> list[str]:
    """The columns without which the rows are most combinations of the others' values, each of them once."""
    sizes = head.nunique(dropna=False).to_dict()
    found = []
    for name in candidates:
        others = [other for other in head.columns if other != name]
        combinations = math.prod(sizes[other] for other in others)
        if _FULL_GRID * combinations <= len(head) <= combinations and not head.duplicated(others).any():
            found.append(name)
    return found


def _numbers_the_rows(column: pd.Series) -> bool:
    return bool((np.diff(np.sort(plain_numbers(column))) == 1).all())
